"""The loop that all the heuristics share: choose a cover, run it, and spend its sensors' energy."""

import abc
import functools
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, PyTree

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Scalar, is_traced
from sensorjax.core.deadline import Deadline
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.loops import put
from sensorjax.lifetime.instance import Network, Slots, SparseNetwork, TracedNetwork
from sensorjax.placement.model import Model
from sensorjax.placement.traced import run_bitwise


class SlotState(NamedTuple):
    """What a rule carries from one slot to the next."""

    energy: AnyArray
    """What each sensor has left."""
    length: Scalar
    """The longest that a slot may last."""
    multiplier: Float[AnyArray, " columns"] | None = None
    by_row: Float[AnyArray, " rows"] | None = None
    """A number for each row, for the rule's own use."""
    memory: PyTree = None
    """Arrays for the rule's own use."""


class SlotRule(eqx.Module):
    """How to choose each slot. A rule has only static fields."""

    bitwise: ClassVar[bool] = False
    """Whether `step` keeps to the rules of a native kernel when no row needs several sensors."""

    @abc.abstractmethod
    def step(self, network: Any, residual: SlotState) -> tuple[SlotState, AnyArray, AnyArray]:
        """What is left after the next slot, who is awake in it, and for how long. The duration is 0
        once the network is dead, and the state then stays as it is."""

    def runs(
        self, network: SparseNetwork, residual: SlotState
    ) -> Iterator[tuple[SlotState, Slots]]:
        """The slots of a concrete network, some at a time. A rule that has a kernel for this needs
        `step` only for traced networks."""
        while True:
            residual, awake, duration = self.step(network, residual)
            yield residual, Slots(awake[None], np.reshape(duration, 1))


def slot_sums(values: AnyArray, active: AnyArray) -> Float[AnyArray, " columns"]:
    """For each sensor, the sum of `values` over the slots in which it is awake."""
    if is_traced(values, active):  # a matrix product would round differently in each batch size
        return jnp.where(active, values[:, None], 0).sum(0)
    slot, sensor = np.nonzero(active)
    return np.bincount(sensor, values[slot], active.shape[1]).astype(float)


def run_slots(
    rule: SlotRule, network: Network, residual: SlotState, slots: int, deadline: Deadline
) -> tuple[SlotState, Slots]:
    """Run slots until the network is dead. A traced network has room for so many `slots`. A
    concrete one takes as many as it needs, unless the deadline cuts it short."""
    if isinstance(network, TracedNetwork):
        return _traced_slots(rule, slots, network, residual)
    runs = rule.runs(network, residual)
    found = []
    count = 0
    while True:
        residual, (active, duration) = next(runs)
        found.append((active[duration > 0], duration[duration > 0]))
        count += len(found[-1][1])
        size = 4 * count * network.columns
        require_memory(size, "This schedule", "use fewer sensors or longer slots")
        if not duration[-1] > 0 or deadline.passed:
            return residual, Slots(*map(np.concatenate, zip(*found, strict=True)))


def _traced_slots(
    rule: SlotRule, slots: int, network: TracedNetwork, residual: SlotState
) -> tuple[SlotState, Slots]:
    kernel = functools.partial(_run_slots, rule, max(slots, 1))
    columns = len(network.battery)
    model, *rest = jax.tree.map(
        jnp.asarray, (network.model, network.battery, network.share, residual, np.int32(slots))
    )
    if rule.bitwise:
        kernel = functools.partial(run_bitwise, kernel)
    residual, words, duration = kernel(model, *rest)
    # Whole words unpack twice as fast, so the barrier keeps the cut to size apart.
    active = jax.vmap(lambda row: bits.unpack(row, bits.WORD * len(row)))(words)
    return residual, Slots(lax.optimization_barrier(active)[:, :columns], duration)


def _run_slots(
    rule: SlotRule,
    slots: int,
    model: Model,
    battery: AnyArray,
    share: AnyArray,
    residual: SlotState,
    most: Scalar,
) -> tuple[SlotState, Array, Array]:
    def run_slot(carry: tuple) -> tuple:
        slot, _, residual, words, durations = carry
        residual, awake, duration = rule.step(TracedNetwork(model, battery, share), residual)
        words = put(words, slot, bits.pack(awake))
        durations = put(durations, slot, duration)
        return slot + 1, any_lane(duration > 0), residual, words, durations

    words = jnp.zeros((slots, bits.word_count(len(battery))), jnp.uint32)
    start = (jnp.int32(0), jnp.bool(True), residual, words, jnp.zeros(slots, battery.dtype))
    return lax.while_loop(lambda carry: carry[1] & (carry[0] < most), run_slot, start)[2:]


@custom_vmap
def any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """`flag`, or under `vmap` whether it holds in any lane.

    A loop on this condition keeps one counter for all lanes and writes its results in place, where
    a condition per lane would copy them on every pass. Its body must leave finished lanes alone.
    """
    return flag


@any_lane.def_vmap
def _any_lane_of_batch(size: int, batched: PyTree, flags: Array) -> tuple[Array, bool]:
    return any_lane(flags.any()), False
