"""`Exact`, `Search` and `Auto`, for `MinBreach`."""

import contextlib

from jaxtyping import PRNGKeyArray

from sensorjax.breach.auto import improve
from sensorjax.breach.bounds import lower_bound
from sensorjax.breach.exact import solve_exactly
from sensorjax.breach.incumbent import Incumbent
from sensorjax.breach.network import Network
from sensorjax.breach.problem import MinBreach
from sensorjax.breach.repair import repair
from sensorjax.breach.report import report
from sensorjax.breach.search import SHORT_SEARCH, TabuSearch
from sensorjax.breach.solution import BreachSchedule
from sensorjax.breach.traced.search import traced_search
from sensorjax.core.arrays import is_traced
from sensorjax.core.method import Deadline, Progress
from sensorjax.core.programs import program_backend, solve_program


def exact(
    problem: MinBreach, deadline: Deadline, key: PRNGKeyArray, *, backend: str
) -> BreachSchedule:
    """A short search comes first: it may meet the bound, and it stands if time runs out."""
    incumbent = Incumbent(Network.of(problem), deadline=deadline)
    if not incumbent.proved:
        TabuSearch(incumbent, key, 1).run(SHORT_SEARCH, deadline.share(0.25))
    solve_exactly(
        incumbent,
        deadline,
        lambda program, *_: solve_program(program, deadline, program_backend(backend)),
    )
    return _report(problem, incumbent)


def search(
    problem: MinBreach,
    deadline: Deadline,
    key: PRNGKeyArray,
    *,
    steps: int | None,
    chains: int | None,
) -> BreachSchedule:
    network = Network.of(problem)
    steps, chains = (None if count is None else int(count) for count in (steps, chains))
    if is_traced(network, key):
        bound = lower_bound(network)
        best = traced_search(network, repair(network), bound, key, steps, chains)
        return report(problem, network, best, bound)
    incumbent = Incumbent(network, deadline=deadline)
    if not incumbent.proved:
        tabu = TabuSearch(incumbent, key, chains)
        tabu.run(tabu.default_steps if steps is None else steps, deadline)
    return _report(problem, incumbent)


def auto(
    problem: MinBreach, deadline: Deadline, key: PRNGKeyArray, *, progress: Progress | None
) -> BreachSchedule:
    incumbent = Incumbent(Network.of(problem), progress, deadline)
    with contextlib.suppress(KeyboardInterrupt):
        improve(incumbent, deadline, key)
    return _report(problem, incumbent)


def _report(problem: MinBreach, incumbent: Incumbent) -> BreachSchedule:
    return report(problem, incumbent.network, incumbent.assignment, incumbent.bound)
