"""The loop that all the heuristics share: choose a cover, run it, and spend its sensors' energy."""

import abc
import functools
from collections.abc import Iterator
from typing import ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int, PyTree, Real, UInt32

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, is_traced
from sensorjax.core.deadline import Deadline
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.loops import put
from sensorjax.lifetime.instance import Network, Slots, SparseNetwork, TracedNetwork
from sensorjax.placement.model import Model
from sensorjax.placement.traced import run_bitwise

State = TypeVar("State")
"""The arrays that a rule carries from one slot to the next."""

_BYTES_PER_FLAG = 4
"""For each sensor in each slot, allowing for the copies that are made of a schedule."""


class Slot(NamedTuple):
    """Who is awake in one slot, and for how long."""

    awake: Bool[AnyArray, " columns"]
    duration: Real[AnyArray, ""]


class SlotRule(abc.ABC, Generic[State]):
    """How to choose each slot. A rule holds only settings, and its arrays are in its state."""

    bitwise: ClassVar[bool] = False
    """Whether `step` keeps to the rules of a native kernel when no row needs several sensors."""

    @abc.abstractmethod
    def step(self, network: Network, state: State) -> tuple[State, Slot]:
        """Choose the next slot, and return it with the state after it.

        Once the network is dead, the duration is 0 and the state stays as it is.
        """

    def batches(self, network: SparseNetwork, state: State) -> Iterator[tuple[State, Slots]]:
        """Yield the slots of a concrete network, some at a time.

        A rule that has a kernel for this needs `step` only for traced networks.
        """
        while True:
            state, slot = self.step(network, state)
            yield state, Slots(slot.awake[None], np.reshape(slot.duration, 1))


def run_slots(
    rule: SlotRule[State], network: Network, state: State, most_slots: int, deadline: Deadline
) -> tuple[State, Slots]:
    """Run slots until the network is dead, and return them with the last state.

    A traced network has room for `most_slots`. A concrete one takes as many as it needs, unless the
    deadline cuts it short.
    """
    if isinstance(network, TracedNetwork):
        return _traced_slots(rule, network, state, most_slots)
    return _concrete_slots(rule, network, state, deadline)


def run_down(
    network: Network, energy: Float[AnyArray, " columns"], cover: Bool[AnyArray, " columns"]
) -> tuple[Float[AnyArray, " columns"], Slot]:
    """Run a disjoint cover until its weakest battery is empty. All its sensors then retire."""
    xp = network.xp
    weakest = xp.where(cover, energy, np.inf).min()
    energy_left = xp.where(cover, 0, energy)
    return energy_left, Slot(cover, xp.where(cover.any(), weakest, 0))


def slot_sums(
    values: Float[AnyArray, " slots"], active: Bool[AnyArray, "slots columns"]
) -> Float[AnyArray, " columns"]:
    """For each sensor, the sum of `values` over the slots in which it is awake."""
    if is_traced(values, active):  # a matrix product would round differently in each batch size
        return jnp.where(active, values[:, None], 0).sum(0)
    slot, sensor = np.nonzero(active)
    return np.bincount(sensor, values[slot], active.shape[1]).astype(float)


def _concrete_slots(
    rule: SlotRule[State], network: SparseNetwork, state: State, deadline: Deadline
) -> tuple[State, Slots]:
    """Collect the rule's batches, up to the first that ends in an empty slot."""
    batches = rule.batches(network, state)
    actives = []
    durations = []
    slots = 0
    while True:
        state, batch = next(batches)
        active, duration = batch.without_padding()
        actives.append(active)
        durations.append(duration)

        slots += len(duration)
        size = _BYTES_PER_FLAG * slots * network.columns
        require_memory(size, "This schedule", "use fewer sensors or longer slots")

        is_alive = batch.duration[-1] > 0
        if not is_alive or deadline.passed:
            return state, Slots(np.concatenate(actives), np.concatenate(durations))


class _Filling(NamedTuple, Generic[State]):
    """A schedule that is being filled under a trace."""

    slot: Int[Array, ""]
    is_alive: Bool[Array, ""]
    state: State
    words: UInt32[Array, "slots words"]
    """The sensors that are awake in each slot, as bits."""
    duration: Float[Array, " slots"]


def _traced_slots(
    rule: SlotRule[State], network: TracedNetwork, state: State, most_slots: int
) -> tuple[State, Slots]:
    """Run the loop in JAX, and as one native kernel where the rule allows."""
    fill = functools.partial(_fill_slots, rule, max(most_slots, 1))
    if rule.bitwise:
        fill = functools.partial(run_bitwise, fill)
    inputs = (network.model, network.battery, network.share, state, np.int32(most_slots))
    state, words, duration = fill(*jax.tree.map(jnp.asarray, inputs))

    # Whole words unpack twice as fast, so the barrier keeps the cut to size apart.
    padded = jax.vmap(lambda row: bits.unpack(row, bits.WORD * len(row)))(words)
    active = lax.optimization_barrier(padded)[:, : len(network.battery)]
    return state, Slots(active, duration)


def _fill_slots(
    rule: SlotRule[State],
    room: int,
    model: Model,
    battery: Float[Array, " columns"],
    share: Float[Array, " rows"] | None,
    state: State,
    most_slots: Int[Array, ""],
) -> tuple[State, UInt32[Array, "slots words"], Float[Array, " slots"]]:
    """Fill up to `most_slots` of `room` slots. A native kernel takes the network as its arrays."""
    network = TracedNetwork(model, battery, share)

    def unfinished(filling: _Filling[State]) -> Bool[Array, ""]:
        return filling.is_alive & (filling.slot < most_slots)

    def fill_slot(filling: _Filling[State]) -> _Filling[State]:
        state, slot = rule.step(network, filling.state)
        words = put(filling.words, filling.slot, bits.pack(slot.awake))
        duration = put(filling.duration, filling.slot, slot.duration)
        return _Filling(filling.slot + 1, _any_lane(slot.duration > 0), state, words, duration)

    words = jnp.zeros((room, bits.word_count(len(battery))), jnp.uint32)
    start = _Filling(jnp.int32(0), jnp.bool(True), state, words, jnp.zeros(room, battery.dtype))
    filled = lax.while_loop(unfinished, fill_slot, start)
    return filled.state, filled.words, filled.duration


@custom_vmap
def _any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """Return `flag`, or under `vmap` whether it holds in any lane.

    A loop on this condition keeps one counter for all lanes and writes its results in place, where
    a condition per lane would copy them on every pass. Its body must leave finished lanes alone.
    """
    return flag


@_any_lane.def_vmap
def _any_lane_of_batch(
    size: int, batched: PyTree, flags: Bool[Array, " lanes"]
) -> tuple[Bool[Array, ""], bool]:
    return _any_lane(flags.any()), False
