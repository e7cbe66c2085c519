"""`Exact` and `Auto`, for `MinCostDetection`."""

import contextlib

from jaxtyping import PRNGKeyArray

from sensorjax.core.method import Deadline, Progress
from sensorjax.cover.exact import solve_exactly
from sensorjax.placement.detection import MinCostDetection
from sensorjax.placement.greedy import Greedy
from sensorjax.placement.solution import Placement


def exact(
    problem: MinCostDetection, deadline: Deadline, key: PRNGKeyArray, *, backend: str
) -> Placement:
    return problem.place(lambda instance: solve_exactly(instance, deadline, backend))


def auto(
    problem: MinCostDetection, deadline: Deadline, key: PRNGKeyArray, *, progress: Progress | None
) -> Placement:
    """Greedy, and then the integer program."""
    plan = first = Greedy().run(problem, deadline, key)
    with contextlib.suppress(KeyboardInterrupt):
        if progress:
            progress(float(plan.objective), float(plan.bound))
        if plan.gap > 0 and not deadline.passed:
            plan = exact(problem, deadline.share(0.95), key, backend="highs")
        if progress and (plan.objective, plan.bound) != (first.objective, first.bound):
            progress(float(plan.objective), float(plan.bound))
    return plan
