"""`Auto`: tabu search, with an integer program beside it for the proof."""

from concurrent.futures import wait

from sensorjax.breach.formulation import entries
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.methods.exact import close_gap
from sensorjax.breach.methods.patterns import can_list_groups, solve_by_groups
from sensorjax.breach.methods.search import start_search
from sensorjax.breach.tabu.chains import SHORT_SEARCH
from sensorjax.core import threads
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run

_ENTRIES_PER_SECOND = 20_000  # HiGHS gets nowhere on a program that is larger for its time
_FEW_SENSORS = 16  # for which the paper's program is solved at once
_IMPORT_SECONDS = 2.0  # for CVXPY, which the table of groups needs


def auto(network: BreachInstance, run: Run[Assignment]) -> None:
    if (search := start_search(network, run)) is None:
        return
    deadline = run.deadline
    steps = search.default_steps
    quick_proof = can_list_groups(network) or network.sensors <= _FEW_SENSORS
    search.run(min(steps, SHORT_SEARCH) if quick_proof else steps, deadline)
    if run.done:
        return
    # At first the search offers nothing, so that an early proof does not depend on which thread
    # is faster.
    proving = deadline.share(1)
    withholding = deadline.share(0.3, 3.0)
    proof = threads.start(lambda: _prove(network, run, proving))
    try:
        wait([proof], timeout=withholding.left / 2 if quick_proof else 0)
        while not run.done:
            search.take_round(deadline)
            if proof.done():
                proof.result()
            if not run.proved and (withholding.passed or proof.done()):
                search.offer()
    finally:
        proving.end()
        if not run.proved:
            search.offer()
            wait([proof], timeout=0.2)  # for its last bound


def _prove(network: BreachInstance, incumbent: Incumbent[Assignment], deadline: Deadline) -> None:
    many = network.sensors > _FEW_SENSORS
    if many and can_list_groups(network) and deadline.left > _IMPORT_SECONDS:
        solve_by_groups(network, incumbent, deadline)
    spans = min(incumbent.objective, network.slots) if network.goal == "longest" else 1
    if entries(network) * spans <= _ENTRIES_PER_SECOND * min(deadline.left, 3600):
        close_gap(network, incumbent, deadline)
