"""The family of `MinRadius`: what each method does with the search over radii."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from sensorjax.core.incumbent import Run
from sensorjax.core.problem import Choice, Family, Needs, Reduction
from sensorjax.core.solution import Verdict
from sensorjax.core.threads import core_count
from sensorjax.cover.instance import Chosen
from sensorjax.facility.radius.bisection import Bisection
from sensorjax.facility.radius.instance import RadiusInstance
from sensorjax.facility.report import evaluate_choice, solution_of
from sensorjax.facility.solution import FacilityPlacement
from sensorjax.facility.trial import by_greedy, by_proof

if TYPE_CHECKING:
    from sensorjax.facility.problem import FacilityProblem

_PROVABLE = 400_000  # entries of a cover, beyond which all of the time is better spent on search
_SEARCH_FAILURES = 6
_SEARCH_CHAINS = 2
_CHECK_SECONDS_PER_ROW = 5e-6


def _kind(problem: FacilityProblem) -> type[RadiusInstance]:
    if problem.field.target_set.is_listed:
        return RadiusInstance
    from sensorjax.facility.radius.region import RegionInstance  # Shapely is slow to load

    return RegionInstance


def _evaluate(
    problem: FacilityProblem, choice: Choice, verdict: Verdict | None
) -> FacilityPlacement:
    return evaluate_choice(_kind(problem), problem, choice, verdict)


def _reduce(problem: FacilityProblem, needs: Needs) -> Reduction[Chosen]:
    instance = _kind(problem)(problem)
    solution = functools.partial(solution_of, instance, prune=needs.prune)
    return Reduction(instance, solution, None, _CHECK_SECONDS_PER_ROW * len(instance.rows))


def _greedy(instance: RadiusInstance, run: Run[Chosen], *, by_penalty: bool) -> None:
    Bisection(instance, run).start(functools.partial(by_greedy, by_penalty=by_penalty))


def _bounded(instance: RadiusInstance, run: Run[Chosen]) -> Bisection:
    bisection = Bisection(instance, run)
    bisection.start(by_greedy)
    bisection.raise_bound(run.deadline.share(0.2))
    return bisection


def _search(
    instance: RadiusInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """Without a number of `steps`, a time limit is used in full, unless a proof comes."""
    endless = steps is None and not run.deadline.unlimited
    bisection = _bounded(instance, run)
    bisection.descend(_SEARCH_FAILURES, chains or _SEARCH_CHAINS, steps)
    while endless and not run.done:
        bisection.descend(1, chains or _SEARCH_CHAINS)


def _auto(instance: RadiusInstance, run: Run[Chosen]) -> None:
    bisection = _bounded(instance, run)
    chains = max(core_count(), 2)
    bisection.descend(2, chains)
    while not run.done:
        worth_it = run.best is None or run.deadline.unlimited or bisection.size <= _PROVABLE
        if worth_it and not bisection.prove(by_proof, 0.5):
            return
        bisection.descend(2, chains)


def _exact(instance: RadiusInstance, run: Run[Chosen], *, backend: str) -> None:
    if backend == "auto":
        bisection = _bounded(instance, run)
        bisection.descend(2, _SEARCH_CHAINS)
    else:
        (bisection := Bisection(instance, run)).start(by_greedy)
    bisection.prove(functools.partial(by_proof, backend=backend), 1)


RADIUS = Family(_evaluate, _reduce, _auto, _exact, _search, greedy=_greedy, traceable=False)
