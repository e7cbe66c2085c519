"""Greedy rules for building one cover.

A *critical* cover grows from its poorest target outwards. It is the inner loop of Greedy-MSC (lines
7 to 19 in Cardei et al.), and of Slijepcevic and Potkonjak's heuristic. A *cheap* cover is the
usual greedy set cover, at given costs.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Real

from sensorjax.core.arrays import AnyArray, Condition
from sensorjax.lifetime.instance import Network, TracedNetwork, smallest
from sensorjax.lifetime.kernels.greedy import CoverBuilder
from sensorjax.placement.model import Model
from sensorjax.placement.traced import scores_for
from sensorjax.placement.traced.greedy import GreedyBuilder, construct
from sensorjax.placement.traced.scores import At, PlanState, pick


class _Growing(NamedTuple):
    """A critical cover that is being built under a trace."""

    plan: PlanState
    need: Int[Array, " rows"]
    critical_row: Int[AnyArray, ""]
    """The row to serve next, or the number of rows once all are met."""


class _Shedding(NamedTuple):
    """A cheap cover that is being pruned."""

    cover: Bool[AnyArray, " columns"]
    saving: Float[Array, " columns"]
    """What dropping each of its sensors would save."""


def critical_cover(
    network: Network,
    reach: Float[AnyArray, " rows"],
    energy: Float[AnyArray, " columns"],
    allowed: Bool[AnyArray, " columns"],
    cost: Float[AnyArray, " columns"] | None = None,
    worth: Float[AnyArray, " rows"] | None = None,
    *,
    prune: bool = False,
) -> Bool[AnyArray, " columns"]:
    """Build a critical cover, which is empty if there is none.

    Until every demand is met, it takes the unmet row of least `reach`. Of that row's `allowed`
    columns it adds the one that gains the most `worth` for its `cost`. More `energy` breaks ties.
    """
    if isinstance(network, TracedNetwork):
        model = network.placement(allowed, cost)
        cover, _ = traced_critical_cover(model, reach, energy, worth, prune=prune)
        return cover

    builder = CoverBuilder.of(network, critical=True, prune=prune)
    builder.order[:] = np.argsort(reach, kind="stable")
    builder.energy[:] = energy
    if worth is not None:
        # The builder takes no worth above 1. Scaling by a power of two changes no comparison.
        _, exponent = np.frexp(worth.max())
        builder = builder._replace(worth=np.ldexp(worth, -exponent))
    return builder.cover(np.where(allowed, 1.0 if cost is None else cost, np.inf))


def traced_critical_cover(
    model: Model,
    reach: Real[AnyArray, " rows"],
    energy: Real[AnyArray, " columns"],
    worth: Float[AnyArray, " rows"] | None = None,
    *,
    prune: bool = False,
    most_energy: int | None = None,
    possible: Condition | None = None,
) -> tuple[Bool[AnyArray, " columns"], Int[AnyArray, " rows"]]:
    """Build a critical cover under a trace. Returns it, and how many picks saw each row.

    Two hints save work: `most_energy`, a limit on `energy` if that holds integers, and whether a
    cover is `possible` at all.
    """
    if possible is None:
        uncoverable = ~model.covered(model.everything())
        possible = ~uncoverable.any()
    scores = scores_for(model, reweighted=worth is not None, drops=prune)
    covers = model.covers
    energy_levels = _energy_levels(model, most_energy)

    def rank(plan: PlanState, at: At) -> tuple[Array, ...]:
        gain = scores.gain(plan, at)
        free = scores.free(plan, at)
        tie_break = pick(energy, at)
        if model.cost is not None:
            return free, gain / scores.cost(at), tie_break
        if energy_levels is not None and gain.dtype == np.int32:
            return free, gain * energy_levels + tie_break
        return free, gain, tie_break

    def has_unmet_row(state: _Growing) -> Bool[AnyArray, ""]:
        return state.critical_row < len(reach)

    def serve(state: _Growing) -> _Growing:
        row = jnp.asarray(state.critical_row)
        column = scores.best_in_row(covers, row, lambda at: rank(state.plan, at))
        need = state.need - covers.column(column).astype(np.int32)
        plan = scores.flip(state.plan, column, 1)
        return _Growing(plan, need, _critical_row(reach, need, row_index))

    row_index = np.arange(len(reach), dtype=np.int32)
    demand = scores.demand() * possible  # with no cover to find, the loop ends at once
    empty_plan = scores.start(None if worth is None else jnp.asarray(worth))
    start = _Growing(empty_plan, demand, _critical_row(reach, demand, row_index))
    plan, need, _ = lax.while_loop(has_unmet_row, serve, start)
    if prune:
        plan = GreedyBuilder(scores).complete(plan, np.False_)
    return plan.chosen, demand - need


def _critical_row(
    reach: Real[AnyArray, " rows"], need: Int[Array, " rows"], row_index: Int[np.ndarray, " rows"]
) -> Int[AnyArray, ""]:
    """The first unmet row of least `reach`, or the number of rows if all are met."""
    highest = np.inf if reach.dtype.kind == "f" else np.iinfo(reach.dtype).max
    is_poorest = reach == smallest(jnp.where(need > 0, reach, highest))
    return smallest(jnp.where((need > 0) & is_poorest, row_index, len(reach)))


def _energy_levels(model: Model, most_energy: int | None) -> int | None:
    """How many values an energy can take, if a gain, an energy and an index fit in one int32.

    One `max` then settles all three.
    """
    if most_energy is None:
        return None
    rows, columns = model.covers.shape
    levels = most_energy + 1
    if ((rows + 1) * levels) << columns.bit_length() >= 2**31:
        return None
    return levels


def cheap_cover(
    network: TracedNetwork,
    cost: Float[AnyArray, " columns"],
    allowed: Bool[AnyArray, " columns"],
    penalty: Float[AnyArray, " rows"] | None = None,
) -> Bool[AnyArray, " columns"]:
    """Build a greedy cover that meets every demand that it can.

    With a `penalty` for leaving each row unmet, which may be infinite, it then sheds the sensors
    that cost more than they save.
    """
    model = network.placement(allowed, cost)
    cover = construct(model, None)
    if penalty is None:
        return cover
    column_index = np.arange(len(cost))

    def with_savings(cover: Bool[AnyArray, " columns"]) -> _Shedding:
        demand = network.demand
        barely_met = model.covers.count(cover) == demand
        # Of several sensors that a row needs, each answers for its part of the penalty.
        penalty_each = jnp.where(barely_met, penalty / jnp.maximum(demand, 1), 0)
        avoided = network.column_sums(jnp.where(demand > 0, penalty_each, 0))
        return _Shedding(cover, jnp.where(cover, cost - avoided, -np.inf))

    def can_save(state: _Shedding) -> Bool[Array, ""]:
        return state.saving.max() > 0

    def shed(state: _Shedding) -> _Shedding:
        kept = column_index != state.saving.argmax()
        return with_savings(state.cover & kept)

    return lax.while_loop(can_save, shed, with_savings(cover)).cover
