"""Closing the gap with the integer program."""

import math

from sensorjax.breach import formulation
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.methods.search import start_search
from sensorjax.breach.tabu.chains import SHORT_SEARCH
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.core.programs.program import Outcome
from sensorjax.core.programs.solve import solve_program


def exact(network: BreachInstance, run: Run[Assignment], *, backend: str) -> None:
    """A short search comes first: it may meet the bound, and it stands if time runs out."""
    if tabu := start_search(network, run, 1):
        tabu.run(SHORT_SEARCH, run.deadline.share(0.25))
        close_gap(network, run, run.deadline, backend)


def close_gap(
    network: BreachInstance,
    incumbent: Incumbent[Assignment],
    deadline: Deadline,
    backend: str = "highs",
) -> None:
    """Improve the incumbent and its bound until they meet, or the solver gives up."""
    if incumbent.proved or deadline.passed:
        return
    merged = formulation.merged(network, reached := incumbent.objective)
    if merged.goal == "longest":
        _bisect(merged, incumbent, deadline, backend)
        return

    def note(outcome: Outcome) -> None:
        if outcome.x is not None:
            incumbent.offer(formulation.assignment_of(merged, outcome.x))
        if math.isfinite(outcome.bound):
            incumbent.offer_bound(outcome.bound)

    build = formulation.total_program if merged.goal == "total" else formulation.worst_program
    program = formulation.without_symmetry(merged, build(merged))
    start = None if incumbent.best is None else formulation.point_of(merged, incumbent.best)
    solve_program(program, deadline, backend, start=start, reached=reached, report=note)
    if incumbent.objective < reached / 4:  # the weights were capped too high for a proof
        close_gap(network, incumbent, deadline, backend)


def _bisect(
    network: BreachInstance, incumbent: Incumbent[Assignment], deadline: Deadline, backend: str
) -> None:
    while not (incumbent.proved or deadline.passed):
        longest = int(incumbent.bound + min(incumbent.objective, network.slots) - 1) // 2
        program = formulation.without_symmetry(
            network, formulation.longest_program(network, longest)
        )
        outcome = solve_program(program, deadline, backend)
        if outcome.infeasible:
            incumbent.offer_bound(longest + 1 if longest + 1 < network.slots else math.inf)
            continue
        if outcome.x is not None:
            incumbent.offer(formulation.assignment_of(network, outcome.x))
        if incumbent.objective > longest:
            return
