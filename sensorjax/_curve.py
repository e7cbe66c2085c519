"""`coverage_curve`: one call for a run of budgets."""

import contextlib
from typing import cast

import numpy as np
from jaxtyping import Float

from sensorjax._driver import deadline_of
from sensorjax._solve import MethodLike, method_for, solve, solve_until
from sensorjax.core import checks
from sensorjax.core.arrays import KeyLike, Numbers, is_traced
from sensorjax.placement.curve import CoverageCurve, curve_of, spread_budgets, with_budget
from sensorjax.placement.methods.greedy import Greedy
from sensorjax.placement.problem import MaxCoverage
from sensorjax.placement.solution import Placement


def coverage_curve(
    problem: MaxCoverage,
    budgets: Numbers | None = None,
    method: MethodLike | None = None,
    *,
    time_limit: float | None = None,
    key: KeyLike = None,
) -> CoverageCurve:
    """The best coverage at each of several budgets, each with its checked plan and its bound.

    Args:
        problem: A concrete `MaxCoverage`.
        budgets: By default up to 12, rising evenly to the problem's own budget or, if it has none,
            to the cost of covering all that can be covered.
        method: As for `solve`.
        time_limit: In seconds, for the whole curve. After Ctrl-C, the budgets that are still to
            do get the last plan that was found.
        key: As for `solve`.

    Returns:
        A curve with `budgets`, `plans`, `shares` and `budget_for(share)`.

    Example:
        >>> field = sj.Field.from_matrix([[1, 0], [1, 0], [0, 1]])
        >>> sj.coverage_curve(sj.MaxCoverage(field)).plans.objective.tolist()
        [2.0, 3.0]
    """
    if not isinstance(problem, MaxCoverage) or is_traced(problem, budgets):
        raise ValueError("problem must be a concrete MaxCoverage, as in MaxCoverage(field).")
    method = method_for(problem, method)
    deadline = deadline_of(time_limit, method.default_time_limit)
    rising = _usual_budgets(problem) if budgets is None else _checked_budgets(budgets)

    plans: list[Placement] = []
    with contextlib.suppress(KeyboardInterrupt):
        for index, budget in enumerate(rising):
            budgets_left = len(rising) - index
            turn = deadline.share(1 / budgets_left)
            plan = solve_until(with_budget(problem, budget), method, turn, key)
            plans.append(cast("Placement", plan))
            if turn.ended:
                break
    if not plans:
        raise KeyboardInterrupt
    return curve_of(rising, plans)


def _checked_budgets(budgets: Numbers) -> Float[np.ndarray, " budgets"]:
    """The given budgets in rising order, with no repeats."""
    listed = checks.as_floats("budgets", budgets).reshape(-1)
    if not len(listed):
        raise checks.argument_error("budgets", "is empty: give at least one, or leave it out.")
    return np.unique(checks.amounts("budgets", listed, per=("plan", len(listed))))


def _usual_budgets(problem: MaxCoverage) -> Float[np.ndarray, " budgets"]:
    most = problem.budget
    if most is None or not np.isfinite(most):
        most = solve(with_budget(problem, np.inf), Greedy()).cost
    return spread_budgets(problem, float(most))
