"""The family of `MinRadius`: what each method does with the search over radii."""

import functools

from sensorjax.core.incumbent import Run
from sensorjax.core.problem import Family, Needs, Reduction
from sensorjax.core.threads import core_count
from sensorjax.cover.instance import Chosen
from sensorjax.facility.assembly import evaluate_choice, solution_of
from sensorjax.facility.problem import FacilityProblem
from sensorjax.facility.radius.bisection import Bisection
from sensorjax.facility.radius.instance import RadiusInstance
from sensorjax.facility.radius.shapes import ShapesInstance
from sensorjax.facility.trial import by_greedy, by_proof
from sensorjax.geometry.targets.base import ExactShapes

_BOUND_TIME = 0.2
"""The share of the time that goes to the Lagrangian bound, before any search."""
_PROOF_TIME = 0.5
"""The share of the time left that `Auto` gives to each try at a proof."""
_MOST_PROVABLE_ENTRIES = 400_000
"""With more entries in a cover than this, all of the time is better spent on search."""
_SEARCH_FAILURES = 6
"""`Search` ends after so many radii at which it found no plan."""
_FAILURES_BEFORE_PROOF = 2
"""`Auto` and `Exact` turn from search to proof after so many."""
_USUAL_CHAINS = 2
_CHECK_SECONDS_PER_ROW = 5e-6


def _instance_of(problem: FacilityProblem) -> RadiusInstance:
    # Two algorithms part here: points are all known, and those of exact shapes are generated.
    target_set = problem.field.target_set
    if isinstance(target_set, ExactShapes):
        return ShapesInstance(problem, target_set)
    return RadiusInstance(problem)


def _reduce(problem: FacilityProblem, needs: Needs) -> Reduction[Chosen]:
    instance = _instance_of(problem)
    solution = functools.partial(solution_of, instance, prune=needs.prune)
    return Reduction(instance, solution, check_seconds=_CHECK_SECONDS_PER_ROW * len(instance.rows))


def _greedy(instance: RadiusInstance, run: Run[Chosen], *, by_penalty: bool) -> None:
    Bisection(instance, run).start(functools.partial(by_greedy, by_penalty=by_penalty))


def _with_plan_and_bound(instance: RadiusInstance, run: Run[Chosen]) -> Bisection:
    bisection = Bisection(instance, run)
    bisection.start(by_greedy)
    bisection.raise_bound(run.deadline.share(_BOUND_TIME))
    return bisection


def _search(
    instance: RadiusInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """Without a number of `steps`, a time limit is used in full, unless a proof comes."""
    uses_all_time = steps is None and not run.deadline.unlimited
    chains = chains or _USUAL_CHAINS
    bisection = _with_plan_and_bound(instance, run)
    bisection.descend(_SEARCH_FAILURES, chains, steps)
    while uses_all_time and not run.done:
        bisection.descend(1, chains)


def _auto(instance: RadiusInstance, run: Run[Chosen]) -> None:
    """Take turns between search and proof, for as long as a proof is in reach."""
    bisection = _with_plan_and_bound(instance, run)
    chains = max(core_count(), _USUAL_CHAINS)
    bisection.descend(_FAILURES_BEFORE_PROOF, chains)
    while not run.done:
        must_prove = run.best is None or run.deadline.unlimited
        if must_prove or bisection.entries <= _MOST_PROVABLE_ENTRIES:
            ran_out_of_time = bisection.prove(by_proof, _PROOF_TIME)
            if not ran_out_of_time:
                return
        bisection.descend(_FAILURES_BEFORE_PROOF, chains)


def _exact(instance: RadiusInstance, run: Run[Chosen], *, backend: str) -> None:
    if backend == "auto":
        bisection = _with_plan_and_bound(instance, run)
        bisection.descend(_FAILURES_BEFORE_PROOF, _USUAL_CHAINS)
    else:
        bisection = Bisection(instance, run)
        bisection.start(by_greedy)
    bisection.prove(functools.partial(by_proof, backend=backend), 1)


RADIUS = Family(
    functools.partial(evaluate_choice, _instance_of),
    _reduce,
    auto=_auto,
    exact=_exact,
    search=_search,
    greedy=_greedy,
    traceable=False,
)
