"""The one form in which every method sees a placement problem.

A *column* is a sensor that could be added: a site, a type and, where a site holds several of a
type, a copy. A *row* is a target in one modality. Existing sensors are already taken out of the
demands and the limits. `None` stands for the plain case, which kernels then skip.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import DTypeLike

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE, AnyArray, Scalar, is_traced, namespace
from sensorjax.core.bits import Flags
from sensorjax.core.incumbent import Instance, Score
from sensorjax.core.memory import require_memory
from sensorjax.core.relation import Packed, Relation, from_pairs, stacked_rows, take
from sensorjax.core.tracing.loops import SHORT_AXIS, native_on_cpu
from sensorjax.geometry.field import Field
from sensorjax.geometry.sensing import empty_relation
from sensorjax.placement.base import PlacementProblem
from sensorjax.placement.rules.problem import ProblemWithRules
from sensorjax.placement.rules.restrictions import Groups, Restrictions
from sensorjax.placement.rules.rule_set import RuleSet

_BYTES_PER_COLUMN = 64
_BYTES_PER_CONFLICT = 16.0


class Model(eqx.Module, Instance[AnyArray]):
    """A placement problem as arrays, concrete or traced. An answer is a mask of columns.

    The host gets a batch of models as one, with a first axis of lanes. The methods take one lane.
    """

    covers: Relation
    """Rows × columns. A target's rows are adjacent."""
    demand: Int[AnyArray, "*lanes rows"] | None
    weight: Float[AnyArray, "*lanes targets"] | None
    cost: Float[AnyArray, "*lanes columns"] | None
    allowed: Bool[AnyArray, "*lanes columns"] | None
    conflicts: Relation | None
    """Columns × columns."""
    groups: Relation | None
    """Groups × columns: at most `room` of a group's columns are chosen. Sites come first."""
    room: Int[AnyArray, "*lanes groups"] | None
    site: Int[AnyArray, "*lanes columns"] | None
    """Each column's site group, where a site has several columns."""
    budget: Float[AnyArray, " *lanes"] | None
    partial: bool = eqx.field(static=True)
    """Whether the goal is the most weight, rather than every target."""
    single: bool = eqx.field(static=True)
    """Whether no demand is above 1."""
    modalities: int = eqx.field(static=True)
    alpha: Float[AnyArray, " *lanes"] | None = None
    """The `alpha` of a `MinProduct`."""
    left_out: Bool[AnyArray, "*lanes targets"] | None = None
    """The targets that a full cover need not see. Their demands are 0."""

    @property
    def maximise(self) -> bool:
        return self.partial and self.alpha is None

    def objective(self, covered: Flags, cost: Scalar, sensors: Scalar) -> Float[AnyArray, ""]:
        """The objective of a plan with these `covered` targets, this cost and so many sensors."""
        if self.alpha is not None:
            return ((~covered).count() + self.alpha) * sensors
        if self.partial:
            return self.weight_of(covered)
        return namespace(cost).asarray(cost)

    def score(self, answer: AnyArray) -> Score:
        raise NotImplementedError("A traced method offers one plan, which needs no score.")

    def everything(self) -> Bool[AnyArray, " columns"]:
        """Every column that is allowed, whether or not they could all be chosen at once."""
        if self.allowed is None:
            return np.ones(self.covers.shape[1], bool)
        return self.allowed

    def covered(self, chosen: Bool[AnyArray, " columns"]) -> Flags:
        """The targets whose demands are all met."""
        covers = self.covers
        if not (self.single and self.modalities == 1 and isinstance(covers, Packed)):
            return self._met(covers.count(chosen))

        union = bits.union
        if is_traced(covers, chosen) and all(0 < size <= SHORT_AXIS for size in covers.shape):
            union = native_on_cpu(union)  # or XLA repeats its last steps for each bit read
        seen = union(covers.words, bits.pad_to(chosen, covers.words.shape[1]))
        return Flags(seen, covers.shape[0]) | self.settled()

    def settled(self) -> Flags:
        """The targets that need no new sensor."""
        return self._met(np.zeros(self.covers.shape[0], np.int32))

    def _met(self, depth: Int[AnyArray, " rows"]) -> Flags:
        demand = 1 if self.demand is None else self.demand
        return Flags.of((depth >= demand).reshape(-1, self.modalities).all(1))

    def weight_of(self, targets: Flags) -> Float[AnyArray, ""]:
        if self.weight is None:
            return targets.count().astype(float)
        return namespace(targets, self.weight).where(targets.dense(), self.weight, 0).sum()

    def cost_of(self, chosen: Bool[AnyArray, " columns"]) -> Float[AnyArray, ""]:
        xp = namespace(chosen, self.cost)
        if self.cost is None:
            return xp.sum(chosen, dtype=np.int32).astype(float)
        return xp.where(chosen, self.cost, 0).sum()

    def per_row(self, values: Shaped[AnyArray, " targets"]) -> Shaped[AnyArray, " rows"]:
        """Each target's value, repeated for each of its rows."""
        return values if self.modalities == 1 else values.repeat(self.modalities)

    def packed(self) -> "Model":
        """This model with every relation bit-packed, and the columns padded to whole vectors."""
        covers = self.covers.to_packed()
        width = covers.words.shape[1]

        def widened(relation: Relation | None, rows: int | None = None) -> Packed | None:
            if relation is None:
                return None
            rows = rows or relation.shape[0]
            words = bits.pad_to(relation.to_packed().words, bits.word_count(rows))
            return Packed(words, (rows, width))

        def padded(values: AnyArray | None, fill: float = 0) -> AnyArray | None:
            return None if values is None else bits.pad_to(values, width, fill)

        return dataclasses.replace(
            self,
            covers=widened(covers),
            conflicts=widened(self.conflicts, width),
            groups=widened(self.groups),
            cost=padded(self.cost, 1),
            allowed=padded(self.allowed),
            site=padded(self.site),
        )


def budget_slack(dtype: DTypeLike) -> float:
    """By what share a sum of costs in `dtype` may pass the budget."""
    return max(TOLERANCE / 2, 4 * float(np.finfo(dtype).eps))


def build_model(problem: PlacementProblem) -> Model:
    """The model of a problem of points. It refuses the rules that a model cannot express."""
    if problem.requirements:
        raise ValueError(
            f"{problem.requirements[0]} has no relaxation here. Only solve and evaluate take it: "
            "drop it."
        )
    return model_without_requirements(problem)


def model_without_requirements(problem: PlacementProblem) -> Model:
    """The model of a problem of points, less any rules that a model cannot express."""
    field = problem.field
    rules = problem.rules
    columns = _columns(field, rules)
    covers = field.covers
    if rules.copies > 1:
        covers = take(covers, slice(None), _option_of_column(rules))

    has_weights = problem.goal == "coverage" and not field.unit_weights
    left_out = problem.left_out
    return Model(
        covers=covers,
        demand=_demand(problem, left_out),
        weight=field.weights if has_weights else None,
        partial=problem.goal != "cost",
        single=problem.most_q <= 1,
        modalities=len(field.modalities),
        alpha=problem.product_alpha,
        left_out=left_out,
        **columns._asdict(),
    )


def model_without_rows(field: Field, rules: RuleSet) -> Model:
    """The costs and the rules alone, for a problem that makes rows of its own."""
    columns = _columns(field, rules)
    return Model(
        covers=empty_relation((0, rules.columns)),
        demand=None,
        weight=None,
        partial=False,
        single=True,
        modalities=1,
        **columns._asdict(),
    )


def new_sensors(
    problem: ProblemWithRules, counts: Int[AnyArray, "sites types"]
) -> Int[AnyArray, "sites types"]:
    """The new sensors of a plan whose `counts` include the existing ones."""
    return counts if problem.existing is None else counts - problem.existing


def cost_of_new(
    problem: ProblemWithRules, counts: Int[AnyArray, "sites types"]
) -> Float[AnyArray, ""]:
    """The cost of a plan's new sensors. An existing one that is missing earns nothing."""
    new = new_sensors(problem, counts)
    costs = problem.field.costs
    return namespace(new, costs).where(new > 0, new * costs, 0).sum()


def columns_of(
    problem: ProblemWithRules, counts: Int[AnyArray, "sites types"]
) -> Bool[AnyArray, " columns"]:
    """A plan's new sensors, as a mask of the model's columns."""
    return _first_copies(new_sensors(problem, counts), problem.copies)


def _first_copies(counts: Int[AnyArray, "sites types"], copies: int) -> Bool[AnyArray, " columns"]:
    return (np.arange(copies)[None, None, :] < counts[:, :, None]).reshape(-1)


def _demand(
    problem: PlacementProblem, left_out: Bool[AnyArray, " targets"] | None
) -> Int[AnyArray, " rows"] | None:
    """How many new sensors each row needs, unless that is 1 throughout."""
    if problem.unit_q and problem.existing is None and left_out is None:
        return None
    field = problem.field
    xp = namespace(problem)
    demand = problem.q.reshape(-1)
    if problem.existing is not None:
        demand = xp.maximum(demand - field.depth(problem.existing).reshape(-1), 0)
    if left_out is not None:
        demand = xp.where(left_out.repeat(len(field.modalities)), 0, demand)
    return demand


class _Columns(NamedTuple):
    """The fields of a `Model` that do not depend on the targets."""

    cost: Float[AnyArray, " columns"] | None
    allowed: Bool[AnyArray, " columns"] | None
    conflicts: Relation | None
    groups: Relation | None
    room: Int[AnyArray, " groups"] | None
    site: Int[AnyArray, " columns"] | None
    budget: Float[AnyArray, ""] | None


def _option_of_column(rules: RuleSet) -> Int[np.ndarray, " columns"]:
    sites, types = rules.shape
    return np.arange(sites * types).repeat(rules.copies)


def _columns(field: Field, rules: RuleSet) -> _Columns:
    """Restate the restrictions, which speak of sites and options, in terms of columns."""
    require_memory(
        _BYTES_PER_COLUMN * rules.columns, "So many sensors a site", "lower q or capacity"
    )
    restrictions = rules.restrictions()
    option = _option_of_column(rules)
    conflicts = restrictions.conflicts
    groups = [
        Groups(take(members, slice(None), option), room) for members, room in restrictions.groups
    ]

    site = None
    _, types = rules.shape
    if types * rules.copies > 1:  # a site has several columns
        site = (option // types).astype(np.int32)
        groups.insert(0, _site_groups(restrictions, site))
        if conflicts is not None:
            conflicts = _between_columns(conflicts, site, types * rules.copies)

    members = room = None
    if groups:
        members = stacked_rows([group.members for group in groups])
        rooms = [group.room for group in groups]
        room = namespace(rooms).concatenate(rooms).astype(np.int32)

    spare = restrictions.spare
    return _Columns(
        cost=None if field.unit_cost else field.costs.reshape(-1)[option],
        allowed=None if spare is None else _first_copies(spare, rules.copies),
        conflicts=conflicts,
        groups=members,
        room=room,
        site=site,
        budget=rules.budget,
    )


def _site_groups(restrictions: Restrictions, site: Int[np.ndarray, " columns"]) -> Groups:
    """A group for each site, of that site's columns."""
    sites, _ = restrictions.shape
    members = from_pairs(site, np.arange(len(site)), (sites, len(site)))
    return Groups(members, restrictions.site_room)


def _between_columns(
    conflicts: Relation, site: Int[np.ndarray, " columns"], per_site: int
) -> Relation:
    """The conflicts between sites, as conflicts between all of their columns."""
    sites, _ = conflicts.shape
    pairs = sites**2 if is_traced(conflicts) else conflicts.to_scipy().nnz
    size = _BYTES_PER_CONFLICT * pairs * per_site**2
    require_memory(size, "Conflicts among so many sensors a site", "lower q or capacity")
    return take(conflicts, site, site)
