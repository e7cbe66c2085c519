"""Trying every plan of a small `MinImpact`."""

import functools

import numpy as np
from jaxtyping import Float

from sensorjax.core.incumbent import Run
from sensorjax.cover.enumeration import PerPlan, Plans, enumerate_plans
from sensorjax.cover.instance import Chosen
from sensorjax.facility.impact.instance import ImpactInstance


def enumerate_impacts(
    instance: ImpactInstance, run: Run[Chosen], *, last_resort: bool = False
) -> bool:
    """Settle the instance if it has few plans, and return whether that was done."""
    columns = instance.columns

    @functools.cache
    def impacts_alone(column: int) -> Float[np.ndarray, " rows"]:
        return instance.impacts(np.arange(columns.columns) == column)

    def objectives(plans: Plans) -> PerPlan:
        impacts = np.tile(instance.fallback, (len(plans), 1))
        for column, has_column in enumerate(plans.T):
            impacts[has_column] = np.minimum(impacts[has_column], impacts_alone(column))
        return (instance.weight * impacts).sum(1) / instance.total

    rows = len(instance.rows)
    return enumerate_plans(columns, objectives, rows, run, run.deadline, last_resort=last_resort)
