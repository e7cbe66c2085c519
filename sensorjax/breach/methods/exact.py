"""`Exact`: closing the gap with the integer program."""

import functools
import math

from sensorjax.breach import formulation
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.methods.enumeration import enumerate_schedules
from sensorjax.breach.methods.search import start_search
from sensorjax.breach.tabu.chains import SHORT_SEARCH
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.core.programs.program import Outcome
from sensorjax.core.programs.solve import MOST_CUTS, solve_program

_SEARCH_SHARE = 0.25
"""The part of the time left that the first search may take."""

_LARGE_FALL = 4
"""If the objective falls by more than this factor, the weights were capped too high for a proof."""


def exact(network: BreachInstance, run: Run[Assignment], *, backend: str) -> None:
    """Try every schedule if they are few. Otherwise search briefly, and then solve the program.

    The search may meet the bound, and its answer stands if time runs out.
    """
    tabu = start_search(network, run, chains=1)
    if tabu is None:
        return
    if backend == "auto" and enumerate_schedules(network, run, run.deadline):
        return
    tabu.run(SHORT_SEARCH, run.deadline.share(_SEARCH_SHARE))
    close_gap(network, run, run.deadline, backend)


def close_gap(
    network: BreachInstance,
    incumbent: Incumbent[Assignment],
    deadline: Deadline,
    backend: str = "highs",
) -> None:
    """Improve the incumbent and its bound until they meet, or the solver gives up."""
    while not (incumbent.proved or deadline.passed):
        reached = incumbent.objective
        merged = formulation.merged(network, reached)
        if network.goal == "longest":
            _bisect(merged, incumbent, deadline, backend)
            return

        _minimise(merged, incumbent, reached, deadline, backend)
        if incumbent.objective >= reached / _LARGE_FALL:
            break
    enumerate_schedules(network, incumbent, deadline, last_resort=True)


def _minimise(
    network: BreachInstance,
    incumbent: Incumbent[Assignment],
    reached: float,
    deadline: Deadline,
    backend: str,
) -> None:
    """Solve the program for the total or the worst breach, starting from the incumbent."""
    is_narrowed = False

    def offer_outcome(outcome: Outcome) -> None:
        if outcome.x is not None:
            incumbent.offer(formulation.assignment_of(network, outcome.x))
        # The whole program has points, so a claim that it has none can only come from rounding.
        if is_narrowed or not outcome.infeasible:
            incumbent.offer_bound(min(outcome.bound, incumbent.objective))

    if network.goal == "total":
        program = formulation.total_program(network)
    else:
        program = formulation.worst_program(network)
    program = formulation.without_symmetry(network, program)

    start = None
    if incumbent.best is not None:
        start = formulation.point_of(network, incumbent.best)
    solve = functools.partial(solve_program, deadline=deadline, backend=backend, reached=reached)
    outcome = solve(program, start=start, notify=offer_outcome)
    if network.goal == "total" or incumbent.objective < reached / _LARGE_FALL:
        return

    # The worst slot's rows are rounded. So a proof must show that nothing else comes close.
    is_narrowed = True
    for _ in range(MOST_CUTS):
        if incumbent.proved or outcome.x is None or not outcome.finished:
            return
        optimum = formulation.assignment_of(network, outcome.x)
        program = formulation.without_worst_slot(network, program, optimum, incumbent.objective)
        outcome = solve(program, notify=offer_outcome)


def _bisect(
    network: BreachInstance, incumbent: Incumbent[Assignment], deadline: Deadline, backend: str
) -> None:
    """Find the least longest breach, by asking whether a length halfway to the bound can be had."""
    while not (incumbent.proved or deadline.passed):
        best_so_far = min(incumbent.objective, network.slots)
        halfway = int(incumbent.bound + best_so_far - 1) // 2
        program = formulation.longest_program(network, halfway)
        program = formulation.without_symmetry(network, program)
        outcome = solve_program(program, deadline, backend)

        if outcome.infeasible:
            if halfway + 1 < network.slots:
                incumbent.offer_bound(halfway + 1)
            else:  # a breach as long as the cycle never ends
                incumbent.offer_bound(math.inf)
            continue

        if outcome.x is not None:
            incumbent.offer(formulation.assignment_of(network, outcome.x))
        if incumbent.objective > halfway:  # the solver gave up
            return
