"""A breach problem as the methods see it, and the measures of an assignment of sensors to slots."""

from __future__ import annotations

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, Real

from sensorjax.breach.base import BreachProblem
from sensorjax.core.arrays import AnyArray, Scalar, is_traced, namespace
from sensorjax.core.incumbent import INVALID, Instance, Score
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import matmul

Assignment = Int[AnyArray, " sensors"]
"""Each sensor's slot. A sensor that is left over from full slots has the number of slots."""

_EXACT_BITS = 22
"""The bits in the sum of the scaled weights. Float32 has 24, and a swap adds four terms."""

_MOST_SLOTS_BY_PRODUCT = 64
"""With more slots than this, a scatter beats a matrix product."""


class Breach(NamedTuple):
    """How much a schedule leaves unseen."""

    objective: Float[AnyArray, ""]
    """The total, the worst or the longest breach, as the goal says."""
    total: Float[AnyArray, ""]
    """The total breach, which settles ties between equal objectives."""


class BreachInstance(eqx.Module, Instance[Assignment]):
    """Who sees what. A target that is watched in several modalities has a column for each."""

    sees: Bool[AnyArray, "sensors targets"]
    weights: Float[AnyArray, " targets"]
    slots: int = eqx.field(static=True)
    bandwidth: int = eqx.field(static=True)
    goal: str = eqx.field(static=True)
    unit_weights: bool = eqx.field(static=True)

    @staticmethod
    def of(problem: BreachProblem) -> BreachInstance:
        """The instance in which a site sees whatever a sensor of any type would see from there."""
        field = problem.points
        slots = problem.slots
        sensors = field.n_sites
        types = len(field.sensors)
        modalities = len(field.modalities)
        targets = field.n_targets * modalities

        matrix_bytes = 4.0 * types * sensors * targets
        schedule_bytes = 40.0 * slots * (sensors + targets)
        require_memory(
            matrix_bytes + schedule_bytes,
            f"A schedule of {slots:,} slots for {sensors:,} sensors and {targets:,} targets",
            "split the field into parts",
        )

        sees = field.covers.to_dense().T
        if types > 1:
            sees = namespace(sees).any(sees.reshape(sensors, types, targets), 1)
        if isinstance(sees, np.ndarray):
            sees = np.ascontiguousarray(sees)
        return BreachInstance(
            sees=sees,
            weights=field.weights.repeat(modalities) / modalities,
            slots=slots,
            bandwidth=min(problem.bandwidth, max(sensors, 1)),
            goal=problem.goal,
            unit_weights=field.unit_weights,
        )

    @property
    def sensors(self) -> int:
        return self.sees.shape[0]

    @property
    def targets(self) -> int:
        return self.sees.shape[1]

    @property
    def capacity(self) -> int:
        """The places in all slots. With more than sensors some stay free; with fewer, some rest."""
        return self.slots * self.bandwidth

    @property
    def padded_sensors(self) -> int:
        """The sensors, and a blind dummy in each free place, so that every move is a swap."""
        return max(self.capacity, self.sensors)

    @property
    def blind(self) -> Bool[AnyArray, " targets"]:
        """The targets that matter and that no sensor sees."""
        return (self.weights > 0) & ~self.sees.any(0)

    def degrees(self) -> Int[AnyArray, " targets"]:
        """How many sensors see each target."""
        return self.sees.sum(0, dtype=np.int32)

    def padded(self, assignment: Assignment) -> Int[AnyArray, " padded_sensors"]:
        """The assignment, followed by the slot of each dummy sensor."""
        xp = namespace(assignment)
        slot_sizes = (assignment[None, :] == xp.arange(self.slots)[:, None]).sum(1)
        free_up_to = xp.cumsum(self.bandwidth - slot_sizes)
        dummies = xp.arange(self.padded_sensors - self.sensors)
        dummy_slots = (dummies[:, None] >= free_up_to[None, :]).sum(1)
        return xp.concatenate([assignment, dummy_slots]).astype(np.int32)

    def scaled_weights(self) -> Float[AnyArray, " targets"]:
        """The weights, scaled and rounded up to whole numbers that float32 adds exactly.

        Choices made by them are the same on any device and in a batch of any size.
        """
        if self.unit_weights or self.goal == "longest":
            return (self.weights > 0).astype(np.float32)
        xp = namespace(self.weights)
        _, exponent = xp.frexp(self.weights.sum())
        return xp.ceil(xp.ldexp(self.weights, _EXACT_BITS - exponent)).astype(np.float32)

    def weight_seen(self, weights: Real[AnyArray, " targets"]) -> Real[AnyArray, " sensors"]:
        """How much of `weights` each sensor sees, with no copy of the matrix in floats."""
        if is_traced(self, weights):
            return jnp.where(self.sees, weights[None, :], 0).sum(1)
        return np.einsum("st,t->s", self.sees, weights)

    def seen(self, assignment: Assignment) -> Bool[AnyArray, "slots targets"]:
        """The targets that each slot sees."""
        if is_traced(self, assignment) and self.slots <= _MOST_SLOTS_BY_PRODUCT:
            active = jnp.arange(self.slots)[:, None] == assignment[None, :]
            return (active[:, :, None] & self.sees[None]).any(1)
        return depth(self.sees, assignment, self.slots) > 0

    def breach(self, assignment: Assignment) -> Breach:
        return measure(self.goal, ~self.seen(assignment), self.weights, self.slots)

    def objective(self, assignment: Assignment) -> Float[AnyArray, ""]:
        return self.breach(assignment).objective

    def score(self, answer: Assignment) -> Score:
        objective, total = self.breach(answer)
        if objective < np.inf:
            return float(objective), float(total)
        return INVALID


def depth(
    sees: Bool[AnyArray, "sensors targets"], assignment: Assignment, slots: int
) -> Float[AnyArray, "slots targets"]:
    """How many sensors of each slot see each target."""
    if not is_traced(sees, assignment):
        sees = np.asarray(sees)
        assignment = np.asarray(assignment)
        counts = np.zeros((slots, sees.shape[1]), np.float32)
        for slot in range(slots):
            sees[assignment == slot].sum(0, dtype=np.float32, out=counts[slot])
        return counts

    if slots > _MOST_SLOTS_BY_PRODUCT:
        return jax.ops.segment_sum(sees.astype(np.int32), assignment, slots).astype(np.float32)
    active = jax.nn.one_hot(assignment, slots, dtype=np.float32, axis=0)
    return matmul(active, sees.astype(np.float32))


def slot_breach(
    unseen: Bool[AnyArray, "slots targets"], weights: Float[AnyArray, " targets"]
) -> Float[AnyArray, " slots"]:
    """The weight that each slot leaves unseen."""
    xp = namespace(unseen, weights)
    return xp.where(unseen, weights[None, :], 0).sum(1)


def longest_breach(
    unseen: Bool[AnyArray, "rows targets"], weights: Float[AnyArray, " targets"], slots: Scalar
) -> Float[AnyArray, ""]:
    """The longest run of slots that miss a target of any weight. The first `slots` rows repeat."""
    xp = namespace(unseen, weights, slots)
    now = xp.arange(len(unseen), dtype=np.int32)[:, None]
    sighting = xp.where(unseen | (now >= slots), -1, now)
    final_sighting = sighting.max(0, initial=-1)

    latest = sighting
    if sighting.size:
        latest = xp.maximum.accumulate(sighting, 0)
    # Before a target's first sighting, the latest is the final one of the cycle before.
    latest = xp.where(latest < 0, final_sighting[None, :] - slots, latest)

    unseen_for = xp.where(now < slots, now - latest, 0)
    longest = xp.where(final_sighting < 0, xp.inf, unseen_for.max(0, initial=0))
    return xp.where(weights > 0, longest, 0).max(initial=0)


def measure(
    goal: str,
    unseen: Bool[AnyArray, "rows targets"],
    weights: Float[AnyArray, " targets"],
    slots: Scalar,
) -> Breach:
    """The breach of a schedule. Rows past `slots` must have nothing unseen."""
    by_slot = slot_breach(unseen, weights)
    if goal == "total":
        objective = by_slot.sum()
    elif goal == "worst":
        objective = by_slot.max(initial=0)
    else:
        objective = longest_breach(unseen, weights, slots).astype(by_slot.dtype)
    return Breach(objective, by_slot.sum())
