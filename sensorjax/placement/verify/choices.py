"""Reading a plan, in any of the forms that `verify` and `evaluate` take, as counts of sensors."""

import numpy as np

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.solution import Placement

_MOST_COUNTED = 2**40
"""A greater count, or infinity, is read as this. Sums of such counts still fit in 64 bits."""


def plan_counts(plan: Choice, shape: tuple[int, ...]) -> Counts:
    """Read a `Placement`, a mask of sites, site indices, or counts of this `shape`."""
    if isinstance(plan, Solution):
        return _claimed_counts(plan, shape)
    return _bare_counts(plan, shape)


def _claimed_counts(plan: Solution, shape: tuple[int, ...]) -> Counts:
    if not isinstance(plan, Placement):
        raise ValueError(f"This problem needs a Placement, not a {type(plan).__name__}.")
    if np.ndim(plan.status):
        raise ValueError(
            "This is a batch of plans: verify each, as plans[i], with its own problem."
        )
    if np.shape(plan.counts) != shape or np.shape(plan.selected) != shape[:1]:
        raise ValueError(
            f"The plan's counts have shape {np.shape(plan.counts)}, and the problem has {shape} "
            "sites × types: verify a plan with the problem that it solves."
        )
    return np.rint(np.nan_to_num(plan.counts)).clip(-1, _MOST_COUNTED).astype(int)


def _bare_counts(plan: Choice, shape: tuple[int, ...]) -> Counts:
    array = np.asarray(plan)
    if array.shape == shape and array.dtype.kind in "biu":
        return array.astype(int)

    sites, types = shape
    if types == 1 and array.dtype == bool and array.shape == (sites,):
        return array.astype(int)[:, None]
    is_list = array.ndim == 1 and (array.dtype.kind in "iu" or not array.size)
    if types == 1 and is_list and np.all((array >= 0) & (array < sites)):
        return np.bincount(array.astype(int), minlength=sites)[:, None]
    raise ValueError(
        f"plan has shape {array.shape} and dtype {array.dtype}: give a Placement, counts of "
        f"shape {shape} or, with one type, a mask or indices of the {sites} sites."
    )
