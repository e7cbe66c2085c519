"""Lagrange multipliers of a traced model, for a bound and for weights that steer the search.

Demands, limits and the budget are moved into the objective; conflicts are left out, which only
weakens the bound. All multipliers give a valid bound. They are found by projected subgradient steps
in primal-dual form (Chambolle and Pock's, with Halpern's anchoring and restarts), which need only
matrix products, and no step size to be tuned to a known answer.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sensorjax.core.arrays import AnyArray, rounding_slack
from sensorjax.core.tracing.loops import select
from sensorjax.placement.model import Model


@dataclasses.dataclass(frozen=True)
class LagrangianParameters:
    """The numbers that tune the primal-dual method. The bound is valid whatever they are.

    A variable's *scale* is a guess at its size, and its steps are in proportion to that.
    """

    first_share: float = 0.5
    """In a partial cover, a multiplier starts at this share of its row's weight per sighting."""

    usage_exponent: int = 8
    """A column's estimated usage is what it earns over what it is charged, to this power."""

    usage_weight: float = 0.1
    """How much of its estimated usage is added to a column's scale."""

    least_column_scale: float = 1e-4
    """The scale of a column that is neither used nor likely to be, so that it can still move."""

    target_scale: float = 0.3
    """The scale of the share of a target that counts as covered."""

    least_row_share: float = 1e-3
    """The share of the first multipliers that stays in the rows' scales, should all fall to 0."""

    least_group_share: float = 0.1
    """The share of a typical column's earnings that is added to each group's scale."""

    most_rebalance: float = 10
    """The greatest factor by which a restart changes the balance of dual and primal steps."""


class Primal(NamedTuple):
    """The variables of the linear relaxation, or a number for each of them."""

    usage: Float[Array, " columns"]
    """How much of each column is chosen, from 0 to 1."""
    covered: Float[Array, " targets"]
    """In a partial cover, how much of each target counts as covered, from 0 to 1."""


class Dual(NamedTuple):
    """The multipliers of the demands, the limits and the budget, or a number for each of them."""

    row: Float[Array, " rows"]
    group: Float[Array, " groups"]
    budget: Float[Array, ""]


class Point(NamedTuple):
    """A value, a scale or a step size for every variable and every multiplier."""

    primal: Primal
    dual: Dual


class DualBound(NamedTuple):
    """Multipliers, and the bound that they give on the least cost or the most weight."""

    dual: Dual
    bound: Float[Array, ""]


class _Iterate(NamedTuple):
    """Where the method stands at a restart."""

    point: Point
    balance: Float[Array, ""]
    """The size of dual steps over that of primal ones."""


class _Halpern(NamedTuple):
    """The state of the loop between two restarts."""

    steps_taken: Int[Array, ""]
    anchored: Point
    """The point to step from, which has been pulled towards the anchor."""
    stepped: Point
    """The result of the last plain step, which is within all its limits."""


class TracedLagrangian:
    """The Lagrangian relaxation of a model, and the method that improves its multipliers.

    It minimises `cost_factor × cost − weight_factor × covered weight`. One factor is 1, and the
    other is 0.
    """

    def __init__(self, model: Model, parameters: LagrangianParameters | None = None) -> None:
        self.model = model
        self.parameters = parameters or LagrangianParameters()
        self.covers: Any = model.covers
        self.groups: Any = model.groups

        self.weight_factor = 1.0 if model.partial else 0.0
        self.cost_factor = 1 - self.weight_factor

        rows, columns = model.covers.shape
        self.allowed = _floats_or_ones(model.allowed, columns)
        self.cost = _floats_or_ones(model.cost, columns)
        self.demand = _floats_or_ones(model.demand, rows)
        self.room = _floats_or_ones(model.room, 0)
        self.weight = _floats_or_ones(model.weight, rows // model.modalities) * self.weight_factor

        # Without a finite budget, its constraint reads 0 ≤ 0.
        budget = jnp.inf if model.budget is None else model.budget
        self.budgeted_cost = jnp.where(budget < jnp.inf, self.cost, 0)
        self.budget = jnp.where(budget < jnp.inf, budget, 0)

        self.has_demand = self.demand > 0
        self.first_dual = self._first_dual()

    def solve(self, epochs: tuple[int, ...]) -> DualBound:
        """Return the best multipliers at the end of any epoch. `epochs` are numbers of steps."""

        def run_epoch(
            carry: tuple[_Iterate, DualBound], steps: Array
        ) -> tuple[tuple[_Iterate, DualBound], None]:
            iterate, best = carry
            iterate = self._improved(iterate, steps)
            found = self._with_bound(iterate.point.dual)
            best = select(self._is_tighter(found.bound, best.bound), found, best)
            return (iterate, best), None

        nothing_chosen = Primal(jnp.zeros_like(self.allowed), jnp.zeros_like(self.weight))
        first = _Iterate(Point(nothing_chosen, self.first_dual), balance=jnp.ones(()))
        start = (first, self._with_bound(self.first_dual))
        end, _ = lax.scan(run_epoch, start, jnp.array(epochs, np.int32))
        _, best = end
        return best

    # The relaxation

    def _with_bound(self, dual: Dual) -> DualBound:
        """Evaluate the Lagrangian, by setting to 1 just the variables of negative reduced cost."""
        from_columns = (jnp.minimum(self._reduced_costs(dual), 0) * self.allowed).sum()
        from_targets = jnp.minimum(self._target_costs(dual), 0).sum() * self.weight_factor
        from_demands = (dual.row * self.demand).sum() * self.cost_factor
        from_limits = -(dual.group * self.room).sum() - dual.budget * self.budget
        terms = [from_columns, from_targets, from_demands, from_limits]

        # In float32, each term is lowered by what rounding may have added to it.
        dtype = from_columns.dtype
        margin = 0.0 if dtype == np.float64 else rounding_slack(dtype)
        least = jnp.asarray(sum(term - margin * abs(term) for term in terms))
        return DualBound(dual, -least if self.model.partial else least)

    def _is_tighter(self, bound: Float[Array, ""], other: Float[Array, ""]) -> Bool[Array, ""]:
        return bound < other if self.model.partial else bound > other

    def _reduced_costs(self, dual: Dual) -> Float[Array, " columns"]:
        """Return how much choosing each column would add to the Lagrangian."""
        charges = self._group_charges(dual) + dual.budget * self.budgeted_cost
        return self.cost_factor * self.cost + charges - self.covers.column_sums(dual.row)

    def _target_costs(self, dual: Dual) -> Float[Array, " targets"]:
        """Return how much counting each target as covered would add to the Lagrangian."""
        return self._per_target(dual.row * self.demand) - self.weight

    def _per_target(self, values: Float[Array, " rows"]) -> Float[Array, " targets"]:
        """Add up the values of each target's rows."""
        if self.model.modalities == 1:
            return values
        return values.reshape(-1, self.model.modalities).sum(axis=1)

    def _group_charges(self, dual: Dual) -> Float[Array, " columns"] | float:
        if self.groups is None:
            return 0.0
        return self.groups.column_sums(dual.group)

    def _group_loads(self, usage: Float[Array, " columns"]) -> Float[Array, " groups"]:
        if self.groups is None:
            return self.room  # which is empty
        return self.groups.row_sums(usage)

    # The first multipliers

    def _first_dual(self) -> Dual:
        if self.model.partial:
            row_weight = self.model.per_row(self.weight)
            row = self.parameters.first_share * _inverse(self.demand) * row_weight

            # The budget's multiplier is what a unit of cost earns on average.
            total_earnings = (self.covers.column_sums(row) * self.allowed).sum()
            total_cost = (self.budgeted_cost * self.allowed).sum()
            budget = total_earnings * _inverse(total_cost)
        else:
            # A row's is the harmonic mean of what its columns cost for each row that they cover.
            wanted = self.has_demand.astype(float)
            rows_per_cost = self.covers.column_sums(wanted) * _inverse(self.cost) * self.allowed
            column_counts = self.covers.row_sums(self.allowed)
            row = wanted * column_counts * _inverse(self.covers.row_sums(rows_per_cost))
            budget = 0.0
        return Dual(row, group=jnp.zeros_like(self.room), budget=jnp.asarray(budget, float))

    # The steps

    def _improved(self, iterate: _Iterate, steps: Int[Array, ""]) -> _Iterate:
        """Take `steps` steps anchored at `iterate`, and rebalance by how far each side moved."""
        anchor = iterate.point
        sizes = self._step_sizes(anchor)
        balanced_sizes = Point(
            jax.tree.map(lambda size: size / iterate.balance, sizes.primal),
            jax.tree.map(lambda size: size * iterate.balance, sizes.dual),
        )

        def advance(last: _Halpern) -> _Halpern:
            stepped = self._step(last.anchored, balanced_sizes)
            pull = 1 / (last.steps_taken + 2)

            # Halpern's iteration: go twice as far as the step, and then back towards the anchor.
            def anchored(new: Array, old: Array, at_anchor: Array) -> Array:
                return (1 - pull) * (2 * new - old) + pull * at_anchor

            point = jax.tree.map(anchored, stepped, last.anchored, anchor)
            return _Halpern(last.steps_taken + 1, point, stepped)

        first = _Halpern(jnp.int32(0), anchor, anchor)
        point = lax.while_loop(lambda last: last.steps_taken < steps, advance, first).stepped

        primal_move = _squared_distance(point.primal, anchor.primal, sizes.primal)
        dual_move = _squared_distance(point.dual, anchor.dual, sizes.dual)
        return _Iterate(point, self._rebalanced(iterate.balance, primal_move, dual_move))

    def _step(self, point: Point, sizes: Point) -> Point:
        """Take one primal-dual step: the variables move first, and the multipliers answer."""
        primal, dual = point
        usage = primal.usage - sizes.primal.usage * self._reduced_costs(dual)
        usage = jnp.clip(usage, 0, self.allowed)

        # The multipliers answer to where the variables would be after a second, equal step.
        covered = primal.covered
        demand_ahead = self.demand
        if self.model.partial:
            covered = covered - sizes.primal.covered * self._target_costs(dual)
            covered = jnp.clip(covered, 0, 1)
            demand_ahead *= self.model.per_row(2 * covered - primal.covered)
        usage_ahead = 2 * usage - primal.usage

        violations = Dual(
            row=demand_ahead - self.covers.row_sums(usage_ahead),
            group=self._group_loads(usage_ahead) - self.room,
            budget=(self.budgeted_cost * usage_ahead).sum() - self.budget,
        )

        def ascend(multiplier: Array, size: Array, violation: Array) -> Array:
            return jnp.maximum(multiplier + size * violation, 0)

        return Point(Primal(usage, covered), jax.tree.map(ascend, dual, sizes.dual, violations))

    def _rebalanced(
        self, balance: Float[Array, ""], primal_move: Float[Array, ""], dual_move: Float[Array, ""]
    ) -> Float[Array, ""]:
        """Move the balance halfway, by logarithms, to the ratio of the distances moved.

        Both moves are squared distances. If either is 0, nothing changes.
        """
        both_moved = (primal_move > 0) & (dual_move > 0)
        dual_move = jnp.where(both_moved, dual_move, 1)
        primal_move = jnp.where(both_moved, primal_move, 1)
        ratio = jnp.sqrt(dual_move / primal_move)

        most = self.parameters.most_rebalance
        change = jnp.clip(jnp.sqrt(ratio / balance), 1 / most, most)
        return jnp.where(both_moved, balance * change, balance)

    # The step sizes

    def _step_sizes(self, point: Point) -> Point:
        """Return a diagonal preconditioner, which is stable whatever the scales are.

        A variable's step is its scale over the summed scales of the multipliers that act on it, and
        the other way round for a multiplier.
        """
        column_scale = self._column_scales(point)
        target_scale = self.parameters.target_scale * self.weight_factor
        dual_scale, earnings = self._dual_scales(point.dual, column_scale)

        budget_charges = dual_scale.budget * self.budgeted_cost
        on_columns = earnings + self._group_charges(dual_scale) + budget_charges
        on_targets = self._per_target(dual_scale.row * self.demand)
        primal = Primal(column_scale * _inverse(on_columns), target_scale * _inverse(on_targets))

        on_dual = Dual(
            row=self.covers.row_sums(column_scale) + target_scale * self.demand,
            group=self._group_loads(column_scale),
            budget=(self.budgeted_cost * column_scale).sum(),
        )
        dual = jax.tree.map(lambda scale, total: scale * _inverse(total), dual_scale, on_dual)
        return Point(primal, dual)

    def _column_scales(self, point: Point) -> Float[Array, " columns"]:
        """Give the longest steps to the few columns whose reduced costs are near 0."""
        parameters = self.parameters
        earnings = self.covers.column_sums(point.dual.row)
        charges = self._reduced_costs(point.dual) + earnings
        share_earned = jnp.where(earnings >= charges, 1, earnings * _inverse(charges))
        estimated_usage = share_earned**parameters.usage_exponent

        scale = point.primal.usage + parameters.usage_weight * estimated_usage
        return self.allowed * (scale + parameters.least_column_scale)

    def _dual_scales(
        self, dual: Dual, column_scale: Float[Array, " columns"]
    ) -> tuple[Dual, Float[Array, " columns"]]:
        """Return the multipliers' scales, and what each column would earn at those of the rows."""
        parameters = self.parameters
        typical = self.first_dual if self.model.partial else dual
        total = (typical.row + parameters.least_row_share * self.first_dual.row).sum()
        mean = total / jnp.maximum(self.has_demand.sum(), 1)
        row = jnp.where(self.has_demand, typical.row + mean, 0)

        earnings = self.covers.column_sums(row)
        mean_earnings = (earnings * column_scale).sum() * _inverse(column_scale.sum())
        group = dual.group + parameters.least_group_share * mean_earnings
        return Dual(row, group, typical.budget), earnings


def _floats_or_ones(values: AnyArray | None, length: int) -> Float[Array, " length"]:
    if values is None:
        return jnp.ones(length)
    return jnp.asarray(values, float)


def _squared_distance(
    one: Primal | Dual, other: Primal | Dual, sizes: Primal | Dual
) -> Float[Array, ""]:
    """Measure in the preconditioner's norm, where each square is divided by its step size."""
    total = 0
    for values, other_values, size in zip(one, other, sizes, strict=True):
        total += ((values - other_values) ** 2 * _inverse(size)).sum()
    return jnp.asarray(total)


def _inverse(values: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return `1 / values` where they are positive, and 0 elsewhere."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)
