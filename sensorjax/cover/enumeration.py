"""Trying every plan, where the rules and the budget leave few."""

import functools
import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.deadline import Deadline
from sensorjax.core.enumeration import most_candidates, prove_among
from sensorjax.core.incumbent import Incumbent
from sensorjax.cover.instance import Chosen, CoverInstance

Plans = Bool[np.ndarray, "plans columns"]
PerPlan = Float[np.ndarray, " plans"]

_MOST_COLUMNS = 128
_CELLS_PER_ENTRY = 1 / 8
"""An entry of a product of matrices takes about this share of the time of a cell."""


def enumerate_covers(
    instance: CoverInstance,
    incumbent: Incumbent[Chosen],
    deadline: Deadline,
    *,
    last_resort: bool = False,
) -> bool:
    """Settle the instance if it has few plans, and return whether that was done."""
    if not instance.partial:
        instance = instance.replace(budget=min(instance.budget, incumbent.objective))
    losses = functools.partial(_losses, instance)
    return enumerate_plans(
        instance, losses, cells_of(instance), incumbent, deadline, last_resort=last_resort
    )


def enumerate_plans(
    columns: CoverInstance,
    least_losses: Callable[[Plans], PerPlan],
    cells_each: int,
    incumbent: Incumbent[Chosen],
    deadline: Deadline,
    *,
    last_resort: bool,
) -> bool:
    """Find the plan of least loss and then least cost, if the plans are few. Return whether so.

    Args:
        columns: The costs, the rules and the budget.
        least_losses: For some plans, a loss that each cannot beat.
        cells_each: The numbers that `least_losses` works out for each plan.
    """
    if deadline.passed:
        return False
    cells_each += columns.columns
    plans = _allowed_plans(columns, most_candidates(cells_each, last_resort=last_resort))
    if plans is None:
        return False

    def least_scores(some: Plans) -> tuple[PerPlan, PerPlan]:
        return least_losses(some), some @ columns.cost

    return prove_among(plans, least_scores, cells_each, incumbent, deadline)


def cells_of(instance: CoverInstance) -> int:
    """Estimate the work of `covered_by` for one plan."""
    return max(instance.rows, int(_CELLS_PER_ENTRY * instance.entries))


def covered_by(instance: CoverInstance, plans: Plans) -> Bool[np.ndarray, "plans targets"]:
    """Mark the targets that each plan covers."""
    depth = plans.astype(float) @ instance.covers.T
    is_met = depth >= instance.demand
    return np.asarray(is_met.reshape(len(plans), instance.targets, instance.modalities).all(2))


def _losses(instance: CoverInstance, plans: Plans) -> PerPlan:
    covered = covered_by(instance, plans)
    if instance.partial:
        return -(covered @ instance.weight)
    return np.where(covered.all(1), plans @ instance.cost, math.inf)


def _allowed_plans(instance: CoverInstance, most: int) -> Plans | None:
    """List the plans that keep the rules and the budget, unless there are over `most`.

    Every part of such a plan is one too, so they can be built up a column at a time.
    """
    if instance.columns > _MOST_COLUMNS or instance.columns >= most:
        return None
    counters = instance.counters
    fillers = counters.fillers.to_scipy(instance.columns).toarray().astype(np.float32)

    plans = np.zeros((1, instance.columns), bool)
    spent = np.zeros(1)
    for column, cost in enumerate(instance.cost):
        needed = counters.depends_on.at(column)
        may_add = instance.affords(spent + cost)
        may_add &= (plans @ fillers[needed].T < counters.room[needed]).all(1)
        if len(plans) + may_add.sum() > most:
            return None

        longer = plans[may_add]
        longer[:, column] = True
        plans = np.concatenate([plans, longer])
        spent = np.concatenate([spent, spent[may_add] + cost])
    return plans
