"""`Auto`: tabu search, with an integer program beside it for the proof."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from jaxtyping import PRNGKeyArray

from sensorjax.breach.exact import solve_exactly
from sensorjax.breach.incumbent import Incumbent
from sensorjax.breach.patterns import can_list_groups, solve_by_groups
from sensorjax.breach.program import entries
from sensorjax.breach.search import SHORT_SEARCH, TabuSearch
from sensorjax.core.method import Deadline
from sensorjax.core.programs import Outcome, Program, solve_from_start

_ENTRIES_PER_SECOND = 20_000  # HiGHS gets nowhere on a program that is larger for its time
_FEW_SENSORS = 16  # for which the paper's program is solved at once
_IMPORT_SECONDS = 2.0  # for CVXPY, which the table of groups needs


def improve(incumbent: Incumbent, deadline: Deadline, key: PRNGKeyArray) -> None:
    """Work until a proof or the deadline."""
    incumbent.tell()
    if incumbent.proved or deadline.passed:
        return
    search, narrow = TabuSearch(incumbent, key), can_list_groups(incumbent.network)
    steps = search.default_steps
    quick_proof = narrow or incumbent.network.sensors <= _FEW_SENSORS
    search.run(min(steps, SHORT_SEARCH) if quick_proof else steps, deadline)
    if incumbent.proved or deadline.passed:
        return
    # At first the search keeps its news to itself, so that an early proof does not hang on a race.
    stop, apart = threading.Event(), deadline.share(0.3, 3.0)
    pool = ThreadPoolExecutor(1, thread_name_prefix="sensorjax-breach")
    proof = pool.submit(_prove, incumbent, deadline, stop)
    try:
        wait([proof], timeout=apart.left / 2 if quick_proof else 0)
        while not (incumbent.proved or deadline.passed):
            search.take_round(deadline)
            if proof.done():
                proof.result()
            if not incumbent.proved and (apart.passed or proof.done()):
                search.offer()
            incumbent.tell()
    finally:
        stop.set()
        pool.shutdown(wait=False)
        wait([proof], timeout=0.3)  # for its last bound; HiGHS cannot be stopped at every point
        if not incumbent.proved:
            search.offer()
    incumbent.tell()


def _prove(incumbent: Incumbent, deadline: Deadline, stop: threading.Event) -> None:
    def solver(program: Program, start: Any, report: Any) -> Outcome:
        if stop.is_set():
            return Outcome()
        return solve_from_start(program, deadline, start, stop=stop.is_set, report=report)

    network = incumbent.network
    if (
        network.sensors > _FEW_SENSORS
        and can_list_groups(network)
        and deadline.left > _IMPORT_SECONDS
    ):
        solve_by_groups(incumbent, lambda: Deadline(0) if stop.is_set() else deadline, solver)
    spans = min(incumbent.objective, network.slots) if network.goal == "longest" else 1
    if entries(network) * spans <= _ENTRIES_PER_SECOND * min(deadline.left, 3600):
        solve_exactly(incumbent, deadline, solver)
