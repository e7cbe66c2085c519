"""A breach problem as the methods see it, and the measures of an assignment of sensors to slots."""

from __future__ import annotations

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Scalar, namespace
from sensorjax.core.incumbent import INVALID, Instance, Score
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import matmul

if TYPE_CHECKING:
    from sensorjax.breach.problem import MinBreach

Assignment = Int[AnyArray, " sensors"]
"""Each sensor's slot. A sensor that is left over from full slots has the number of slots."""

_EXACT_BITS = 22  # float32 adds whole numbers exactly up to 2²⁴, and a swap has four terms
_MOST_BY_PRODUCT = 64  # slots; with more, a scatter beats a matrix product


class BreachInstance(eqx.Module, Instance[Assignment]):
    """Who sees what. A target that is watched in several modalities has a column for each."""

    sees: Bool[AnyArray, "sensors targets"]
    weights: Float[AnyArray, " targets"]
    slots: int = eqx.field(static=True)
    bandwidth: int = eqx.field(static=True)
    goal: str = eqx.field(static=True)
    unit_weights: bool = eqx.field(static=True)

    @staticmethod
    def of(problem: MinBreach) -> BreachInstance:
        field = problem.points
        slots = problem.slots
        sensors = field.n_sites
        types = len(field.sensors)
        modalities = len(field.modalities)
        targets = field.n_targets * modalities
        require_memory(
            4.0 * types * sensors * targets + 40.0 * slots * (sensors + targets),
            f"A schedule of {slots:,} slots for {sensors:,} sensors and {targets:,} targets",
            "split the field into parts",
        )
        sees = field.covers.to_dense().T
        if types > 1:
            sees = namespace(sees).any(sees.reshape(sensors, types, targets), 1)
        return BreachInstance(
            np.ascontiguousarray(sees) if isinstance(sees, np.ndarray) else sees,
            field.weights.repeat(modalities) / modalities,
            slots,
            min(problem.bandwidth, max(sensors, 1)),
            problem.goal,
            field.unit_weights,
        )

    @property
    def sensors(self) -> int:
        return self.sees.shape[0]

    @property
    def targets(self) -> int:
        return self.sees.shape[1]

    @property
    def capacity(self) -> int:
        """More than the sensors if some slots are short, and fewer if some sensors rest."""
        return self.slots * self.bandwidth

    @property
    def padded_sensors(self) -> int:
        """With a sensor that sees nothing in each free place, so that every move is a swap."""
        return max(self.capacity, self.sensors)

    def padded(self, assignment: Assignment) -> Int[AnyArray, " padded_sensors"]:
        """The assignment, followed by the slot of each free place."""
        xp = namespace(assignment)
        slots = self.slots
        free = self.bandwidth - (assignment[None, :] == xp.arange(slots)[:, None]).sum(1)
        spare = xp.arange(self.padded_sensors - self.sensors)[:, None] >= xp.cumsum(free)[None, :]
        return xp.concatenate([assignment, spare.sum(1)]).astype(np.int32)

    @property
    def blind(self) -> Bool[AnyArray, " targets"]:
        """The targets that matter and that no sensor sees."""
        return (self.weights > 0) & ~self.sees.any(0)

    def scaled_weights(self) -> Float[AnyArray, " targets"]:
        """The weights, scaled and rounded up to whole numbers that float32 adds exactly. Choices
        made by them are the same on any device and in a batch of any size."""
        xp = namespace(self.weights)
        if self.unit_weights or self.goal == "longest":
            return (self.weights > 0).astype(np.float32)
        _, exponent = xp.frexp(self.weights.sum())
        return xp.ceil(xp.ldexp(self.weights, _EXACT_BITS - exponent)).astype(np.float32)

    def sizes(self, weights: Float[AnyArray, " targets"]) -> Float[AnyArray, " sensors"]:
        """How much of `weights` each sensor sees, with no copy of the matrix in floats."""
        if namespace(self, weights) is np:
            return np.einsum("st,t->s", self.sees, weights)
        return jnp.where(self.sees, weights[None, :], 0).sum(1)

    def seen(self, assignment: Assignment) -> Bool[AnyArray, "slots targets"]:
        if namespace(self, assignment) is np or self.slots > _MOST_BY_PRODUCT:
            return depth(self.sees, assignment, self.slots) > 0
        active = jnp.arange(self.slots)[:, None] == assignment[None, :]
        return (active[:, :, None] & self.sees[None]).any(1)

    def score(self, answer: Assignment) -> Score:
        """The objective, and then the total breach."""
        objective, total = measure(self.goal, ~self.seen(answer), self.weights, self.slots)
        return (float(objective), float(total)) if objective < np.inf else INVALID

    def objective(self, assignment: Assignment) -> Float[AnyArray, ""]:
        return measure(self.goal, ~self.seen(assignment), self.weights, self.slots)[0]


def depth(
    sees: Bool[AnyArray, "sensors targets"], assignment: Assignment, slots: int
) -> Float[AnyArray, "slots targets"]:
    """How many sensors of each slot see each target."""
    if namespace(sees, assignment) is np:
        sees = np.asarray(sees)
        assignment = np.asarray(assignment)
        counts = np.zeros((slots, sees.shape[1]), np.float32)
        for slot in range(slots):
            sees[assignment == slot].sum(0, dtype=np.float32, out=counts[slot])
        return counts
    if slots > _MOST_BY_PRODUCT:
        return jax.ops.segment_sum(sees.astype(np.int32), assignment, slots).astype(np.float32)
    active = jax.nn.one_hot(assignment, slots, dtype=np.float32, axis=0)
    return matmul(active, sees.astype(np.float32))


def slot_breach(
    unseen: Bool[AnyArray, "slots targets"], weights: Float[AnyArray, " targets"]
) -> Float[AnyArray, " slots"]:
    return namespace(unseen, weights).where(unseen, weights[None, :], 0).sum(1)


def longest_breach(
    unseen: Bool[AnyArray, "rows targets"], weights: Float[AnyArray, " targets"], slots: Scalar
) -> Float[AnyArray, ""]:
    """The most slots in a row that miss a target of any weight, as the first `slots` repeat."""
    xp = namespace(unseen, weights, slots)
    now = xp.arange(len(unseen), dtype=np.int32)[:, None]
    sighting = xp.where(unseen | (now >= slots), -1, now)
    final = sighting.max(0, initial=-1)
    last = xp.maximum.accumulate(sighting, 0) if sighting.size else sighting
    runs = xp.where(now < slots, now - xp.where(last < 0, final[None, :] - slots, last), 0)
    longest = xp.where(final < 0, xp.inf, runs.max(0, initial=0))
    return xp.where(weights > 0, longest, 0).max(initial=0)


def measure(
    goal: str,
    unseen: Bool[AnyArray, "rows targets"],
    weights: Float[AnyArray, " targets"],
    slots: Scalar,
) -> tuple[Float[AnyArray, ""], Float[AnyArray, ""]]:
    """The objective, and the total breach. Rows past `slots` must have nothing unseen."""
    breach = slot_breach(unseen, weights)
    if goal == "longest":
        return longest_breach(unseen, weights, slots).astype(breach.dtype), breach.sum()
    return breach.sum() if goal == "total" else breach.max(initial=0), breach.sum()
