"""The family of `MinImpact`."""

import functools

from sensorjax.core.problem import Family, Needs, Reduction
from sensorjax.cover.instance import Chosen
from sensorjax.facility.assembly import evaluate_choice, solution_of
from sensorjax.facility.impact import methods
from sensorjax.facility.impact.base import ImpactProblem
from sensorjax.facility.impact.instance import ImpactInstance

_CHECK_SECONDS_PER_ROW = 5e-6
"""The time that checking a plan takes after the search, for each row."""


def _reduce(problem: ImpactProblem, needs: Needs) -> Reduction[Chosen]:
    instance = ImpactInstance(problem)
    solution = functools.partial(solution_of, instance, prune=needs.prune)
    return Reduction(instance, solution, check_seconds=_CHECK_SECONDS_PER_ROW * len(instance.rows))


IMPACT = Family(
    functools.partial(evaluate_choice, ImpactInstance),
    _reduce,
    auto=methods.solve_automatically,
    exact=methods.solve_exactly,
    search=methods.search_instance,
    greedy=methods.solve_greedily,
    traceable=False,
)
