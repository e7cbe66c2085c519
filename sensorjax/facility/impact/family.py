"""The family of `MinImpact`."""

import functools

from sensorjax.core.problem import Family, Needs, Reduction
from sensorjax.cover.instance import Chosen
from sensorjax.facility.assembly import evaluate_choice, solution_of
from sensorjax.facility.impact import methods
from sensorjax.facility.impact.base import ImpactProblem
from sensorjax.facility.impact.instance import ImpactInstance

_CHECK_SECONDS_PER_ROW = 5e-6


def _reduce(problem: ImpactProblem, needs: Needs) -> Reduction[Chosen]:
    instance = ImpactInstance(problem)
    solution = functools.partial(solution_of, instance, prune=needs.prune)
    return Reduction(instance, solution, None, _CHECK_SECONDS_PER_ROW * len(instance.rows))


IMPACT = Family(
    functools.partial(evaluate_choice, ImpactInstance),
    _reduce,
    methods.solve_automatically,
    methods.solve_exactly,
    methods.search_instance,
    greedy=methods.solve_greedily,
    traceable=False,
)
