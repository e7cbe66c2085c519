"""The one form in which every method sees a placement problem.

A *column* is a sensor that could be added: a site, a type and, where a site holds several of a
type, a copy. A *row* is a target in one modality. Existing sensors are already taken out of the
demands and the limits. `None` stands for the plain case, which kernels then skip.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import DTypeLike

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE, AnyArray, Scalar, is_traced, namespace
from sensorjax.core.bits import Flags
from sensorjax.core.incumbent import Instance, Score
from sensorjax.core.memory import require_memory
from sensorjax.core.relation import Packed, Relation, from_pairs, stacked_rows, take
from sensorjax.core.tracing.loops import SHORT_AXIS, native_on_cpu

if TYPE_CHECKING:
    from sensorjax.placement.problem import PlacementProblem


class Model(eqx.Module, Instance[AnyArray]):
    covers: Relation
    """Rows × columns. A target's rows are adjacent."""
    demand: Int[AnyArray, " rows"] | None
    weight: Float[AnyArray, " targets"] | None
    cost: Float[AnyArray, " columns"] | None
    allowed: Bool[AnyArray, " columns"] | None
    conflicts: Relation | None
    """Columns × columns."""
    groups: Relation | None
    """Groups × columns: at most `room` of a group's columns are chosen. Sites come first."""
    room: Int[AnyArray, " groups"] | None
    site: Int[AnyArray, " columns"] | None
    """Each column's site group, where a site has several columns."""
    budget: Float[AnyArray, ""] | None
    partial: bool = eqx.field(static=True)
    """Whether the goal is the most weight, rather than every target."""
    single: bool = eqx.field(static=True)
    """Whether no demand is above 1."""
    modalities: int = eqx.field(static=True)
    alpha: Float[AnyArray, ""] | None = None
    """That of a `MinProduct`."""
    excused: Bool[AnyArray, " targets"] | None = None
    """The targets that a full cover may leave out. Their demands are 0."""

    @property
    def maximise(self) -> bool:
        return self.partial and self.alpha is None

    def objective(self, covered: Flags, cost: Scalar, sensors: Scalar) -> Float[AnyArray, ""]:
        if self.alpha is not None:
            return ((~covered).count() + self.alpha) * sensors
        return self.weight_of(covered) if self.partial else namespace(cost).asarray(cost)

    def score(self, answer: AnyArray) -> Score:
        raise NotImplementedError("A traced method offers one plan, which needs no score.")

    def everything(self) -> Bool[AnyArray, " columns"]:
        return np.ones(self.covers.shape[1], bool) if self.allowed is None else self.allowed

    def covered(self, chosen: Bool[AnyArray, " columns"]) -> Flags:
        """The targets whose demands are all met."""
        covers = self.covers
        if self.single and self.modalities == 1 and isinstance(covers, Packed):
            union = bits.union
            if is_traced(covers, chosen) and all(0 < size <= SHORT_AXIS for size in covers.shape):
                union = native_on_cpu(union)  # or XLA repeats its last steps for each bit read
            seen = union(covers.words, bits.pad_to(chosen, covers.words.shape[1]))
            return Flags(seen, covers.shape[0]) | self.settled()
        return self._met(covers.count(chosen))

    def settled(self) -> Flags:
        """The targets that need no new sensor."""
        return self._met(np.zeros(self.covers.shape[0], np.int32))

    def _met(self, depth: AnyArray) -> Flags:
        met = depth >= (1 if self.demand is None else self.demand)
        return Flags.of(met.reshape(-1, self.modalities).all(1))

    def weight_of(self, targets: Flags) -> Float[AnyArray, ""]:
        if self.weight is None:
            return targets.count().astype(float)
        return namespace(targets, self.weight).where(targets.dense(), self.weight, 0).sum()

    def cost_of(self, chosen: Bool[AnyArray, " columns"]) -> Float[AnyArray, ""]:
        xp = namespace(chosen, self.cost)
        if self.cost is None:
            return xp.sum(chosen, dtype=np.int32).astype(float)
        return xp.where(chosen, self.cost, 0).sum()

    def per_row(self, values: AnyArray) -> AnyArray:
        return values if self.modalities == 1 else values.repeat(self.modalities)

    def packed(self) -> Model:
        """The same with every relation bit-packed, and the columns padded to whole vectors."""
        covers = self.covers.to_packed()
        width = covers.words.shape[1]

        def widened(relation: Relation | None, rows: int | None = None) -> Packed | None:
            if relation is None:
                return None
            words = relation.to_packed().words
            rows = rows or relation.shape[0]
            return Packed(bits.pad_to(words, bits.word_count(rows)), (rows, width))

        return dataclasses.replace(
            self,
            covers=widened(covers),
            conflicts=widened(self.conflicts, width),
            groups=widened(self.groups),
            cost=None if self.cost is None else bits.pad_to(self.cost, width, 1),
            allowed=None if self.allowed is None else bits.pad_to(self.allowed, width),
            site=None if self.site is None else bits.pad_to(self.site, width),
        )


def budget_slack(dtype: DTypeLike) -> float:
    """By what share a sum of costs in `dtype` may pass the budget."""
    return max(TOLERANCE / 2, 4 * float(np.finfo(dtype).eps))


def build_model(problem: PlacementProblem) -> Model:
    if problem.requirements:
        raise ValueError(
            f"{problem.requirements[0]} has no relaxation here. Only solve and evaluate take it: "
            "drop it."
        )
    return model_of_rules(problem)


def model_of_rules(problem: PlacementProblem) -> Model:
    """It leaves out the problem's `requirements`."""
    field = problem.field
    copies = problem.copies
    sites = field.n_sites
    types = len(field.sensors)
    require_memory(64 * sites * types * copies, "So many sensors a site", "lower q or capacity")
    option = np.arange(sites * types).repeat(copies)
    site = option // types
    stacked = types * copies > 1
    xp = namespace(problem)

    demand = None if problem.unit_q else problem.q.reshape(-1)
    if problem.existing is not None:
        seen = field.depth(problem.existing).reshape(-1)
        demand = xp.maximum(problem.q.reshape(-1) - seen, 0)
    if (excused := problem.excused()) is not None:
        demand = problem.q.reshape(-1) if demand is None else demand
        demand = xp.where(excused.repeat(len(field.modalities)), 0, demand)
    restrictions = problem.restrictions()
    conflicts = restrictions.conflicts
    spare = restrictions.spare
    if conflicts is not None and stacked:
        pairs = sites**2 if is_traced(conflicts) else conflicts.to_scipy().nnz
        size = 16.0 * pairs * (types * copies) ** 2
        require_memory(size, "Conflicts among so many sensors a site", "lower q or capacity")
        conflicts = take(conflicts, site, site)
    groups = [(take(members, slice(None), option), room) for members, room in restrictions.groups]
    if stacked:
        by_site = from_pairs(site, np.arange(len(site)), (sites, len(site)))
        groups.insert(0, (by_site, restrictions.site_room))
    return Model(
        covers=field.covers if copies == 1 else take(field.covers, slice(None), option),
        demand=demand,
        weight=None if field.unit_weights or problem.goal != "coverage" else field.weights,
        cost=None if field.unit_cost else field.costs.reshape(-1)[option],
        allowed=None
        if spare is None
        else (np.arange(copies)[None, None, :] < spare[:, :, None]).reshape(-1),
        conflicts=conflicts,
        groups=stacked_rows([members for members, _ in groups]) if groups else None,
        room=xp.concatenate([room for _, room in groups]).astype(np.int32) if groups else None,
        site=site.astype(np.int32) if stacked else None,
        budget=problem.budget,
        partial=problem.goal != "cost",
        single=problem.most_q <= 1,
        modalities=len(field.modalities),
        alpha=getattr(problem, "alpha", None),
        excused=excused,
    )


def new_sensors(problem: PlacementProblem, counts: Int[AnyArray, "sites types"]) -> AnyArray:
    """Of a plan whose `counts` include the existing sensors."""
    return counts if problem.existing is None else counts - problem.existing


def columns_of(
    problem: PlacementProblem, counts: Int[AnyArray, "sites types"]
) -> Bool[AnyArray, " columns"]:
    new = new_sensors(problem, counts)
    return (np.arange(problem.copies)[None, None, :] < new[:, :, None]).reshape(-1)
