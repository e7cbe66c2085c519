"""`Greedy`, `Search`, `Exact` and `Auto` for `MinImpact`: what each does with an `ImpactSolver`."""

import functools
import math

from sensorjax.core.incumbent import Run
from sensorjax.core.portfolio import Allowance
from sensorjax.core.threads import core_count
from sensorjax.cover.instance import Chosen
from sensorjax.facility.impact.enumeration import enumerate_impacts
from sensorjax.facility.impact.instance import ImpactInstance
from sensorjax.facility.impact.solver import ImpactSolver
from sensorjax.facility.trial import by_proof, by_search

_TINY = 2000
"""HiGHS ends at once on a program of so few entries."""
_ENTRIES_PER_SECOND = 3000
"""HiGHS gets through about so many entries in a second."""
_LEAST_SECONDS = 5
"""A program that should take no longer than this is always worth a try."""
# Beyond so many seconds, or so many rows, HiGHS is no match for the search.
_MOST_SECONDS = 300
_MOST_ROWS = 50_000

_SEARCH_ROUNDS = 6
"""The rounds of a `Search` that has no time limit to use."""
_EXACT_ROUNDS = 10
"""The most rounds before `Exact` turns to HiGHS."""

# The search for a plan that reaches every target: its steps for each column, and its chains.
_COVER_STEPS = 100
_COVER_CHAINS = 2

# HiGHS's time for one try at a proof in `Auto`, and for a core in `Auto` and in `Exact`.
_PROOF_TIME = Allowance(0.6)
_CORE_TIME = Allowance(0.25, seconds=20)
_EXACT_CORE_TIME = Allowance(0.25)


def solve_greedily(instance: ImpactInstance, run: Run[Chosen], *, by_penalty: bool) -> None:
    """Offer the greedy plan."""
    if by_penalty:
        raise ValueError('merit is "ratio", which is for covers: MinImpact takes Greedy().')
    if not run.proved:
        ImpactSolver(instance, run).start()


def search_instance(
    instance: ImpactInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """Search for so many `steps` or, without them, until the time limit or a proof."""
    if run.proved:
        return
    solver = ImpactSolver(instance, run)

    if steps is None:
        cover_steps = _COVER_STEPS * instance.columns.columns
        steps_per_round = None
        rounds = _SEARCH_ROUNDS if run.deadline.unlimited else math.inf
    else:
        cover_steps = steps
        steps_per_round = math.ceil(steps / _SEARCH_ROUNDS)
        rounds = _SEARCH_ROUNDS

    cover_chains = chains or _COVER_CHAINS
    solver.start(
        functools.partial(by_search, steps=cover_steps, chains=cover_chains, seed=run.seed)
    )
    while solver.can_take_round and solver.rounds < rounds:
        solver.take_round(chains or 1, steps_per_round)


def solve_automatically(instance: ImpactInstance, run: Run[Chosen]) -> None:
    """Take rounds, and let HiGHS try once its program is small, and whenever that has halved.

    Until then HiGHS looks for plans in a core, for as long as that takes little time.
    """
    if run.proved:
        return
    solver = ImpactSolver(instance, run)
    solver.start(by_proof)
    if run.done or enumerate_impacts(instance, run):
        return
    size_tried = math.inf
    cores_are_quick = True

    while solver.can_take_round:
        solver.take_round(chains=max(core_count() - 1, 1))  # the bound takes one core
        table = solver.table
        is_clustered = table.demand.error > 0
        if run.done or is_clustered or table.rows > _MOST_ROWS:
            continue

        program = solver.program()
        solvable = _solvable_size(run.deadline.left) if solver.has_stalled else _TINY
        if program.size <= min(solvable, size_tried / 2):
            deadline = _PROOF_TIME.of(run.deadline)
            if program.size <= _TINY:
                could_do_more = solver.prove(program, deadline)
            else:
                could_do_more = solver.prove_beside_search(program, deadline)
            if not could_do_more:  # HiGHS's tolerances leave the rest open
                _enumerate_if_open(instance, run)
                return
            size_tried = program.size if solver.table is table else math.inf

        elif solver.has_stalled and cores_are_quick:
            core = solver.core_program()
            if core.size <= solvable:
                deadline = _CORE_TIME.of(run.deadline)
                solver.prove_beside_search(core, deadline)
                cores_are_quick = not deadline.passed


def solve_exactly(instance: ImpactInstance, run: Run[Chosen], *, backend: str) -> None:
    """Solve the integer program, and again with longer lists if its optimum needs them."""
    if run.proved:
        return
    solver = ImpactSolver(instance, run, exact=True)
    solver.start(functools.partial(by_proof, backend=backend))
    if backend == "auto":
        if run.done or enumerate_impacts(instance, run):
            return
        _shrink_program(solver)

    could_do_more = True
    while could_do_more and not run.done:
        could_do_more = solver.prove(solver.program(), run.deadline, backend)
    _enumerate_if_open(instance, run)


def _enumerate_if_open(instance: ImpactInstance, run: Run[Chosen]) -> None:
    if not run.done:
        enumerate_impacts(instance, run, last_resort=True)


def _shrink_program(solver: ImpactSolver) -> None:
    """Take a few rounds, since a better plan and a better bound leave HiGHS fewer pairs."""
    while solver.can_take_round:
        solver.take_round(chains=1)
        if solver.rounds >= _EXACT_ROUNDS or solver.program().size <= _TINY:
            return
        if solver.has_stalled:
            core = solver.core_program()
            if core.size <= _solvable_size(_LEAST_SECONDS):
                solver.prove(core, _EXACT_CORE_TIME.of(solver.run.deadline))


def _solvable_size(seconds: float) -> float:
    """Return the entries of the largest program that is worth trying in so many seconds."""
    return _ENTRIES_PER_SECOND * max(min(seconds, _MOST_SECONDS), _LEAST_SECONDS)
