"""The family of `MinImpact`: what each method does with the solver."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

from sensorjax.core.incumbent import Run
from sensorjax.core.problem import Family, Needs, Reduction
from sensorjax.core.threads import core_count
from sensorjax.cover.instance import Chosen
from sensorjax.facility.assembly import evaluate_choice, solution_of
from sensorjax.facility.impact.instance import ImpactInstance
from sensorjax.facility.impact.solver import ImpactSolver
from sensorjax.facility.trial import by_proof, by_search

if TYPE_CHECKING:
    from sensorjax.facility.impact.problem import MinImpact

# HiGHS ends at once on a program of so few entries, and gets through about so many in a second.
_TINY = 2000
_ENTRIES_PER_SECOND = 3000
_MOST_SECONDS, _MOST_ROWS = 300, 50_000  # beyond which HiGHS is no match for the search
_EARLY_ROUNDS = 4
_SEARCH_ROUNDS = 6
_EXACT_ROUNDS = 10
_COVER_STEPS = 100  # for each column, in the search for a plan that reaches every target
_CHECK_SECONDS_PER_ROW = 5e-6


def _reduce(problem: MinImpact, needs: Needs) -> Reduction[Chosen]:
    instance = ImpactInstance(problem)
    solution = functools.partial(solution_of, instance, prune=needs.prune)
    return Reduction(instance, solution, None, _CHECK_SECONDS_PER_ROW * len(instance.rows))


def _greedy(instance: ImpactInstance, run: Run[Chosen], *, by_penalty: bool) -> None:
    if by_penalty:
        raise ValueError('merit is "ratio", which is for covers: MinImpact takes Greedy().')
    if not run.proved:
        ImpactSolver(instance, run).start()


def _search(
    instance: ImpactInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """Without a number of `steps`, a time limit is used in full, unless a proof comes."""
    if run.proved:
        return
    solver = ImpactSolver(instance, run)
    endless = steps is None and not run.deadline.unlimited
    length = _COVER_STEPS * instance.columns.columns if steps is None else steps
    solver.start(functools.partial(by_search, steps=length, chains=chains or 2, seed=run.seed))
    each = None if steps is None else -(-steps // _SEARCH_ROUNDS)
    while run.best is not None and not run.done and (endless or solver.rounds < _SEARCH_ROUNDS):
        solver.take_round(chains or 1, each)


def _auto(instance: ImpactInstance, run: Run[Chosen]) -> None:
    """HiGHS has a try once its program is small, and another whenever that has halved. Until then
    it looks for plans in a core, for as long as that takes little time."""
    if run.proved:
        return
    solver = ImpactSolver(instance, run)
    tried = math.inf
    mixes = True
    solver.start(by_proof)
    while run.best is not None and not run.done:
        solver.take_round(max(core_count() - 1, 1))
        table = solver.table
        ripe = solver.stalled and solver.rounds > _EARLY_ROUNDS
        if run.done or table.rows.error or len(table.fallback) > _MOST_ROWS:
            continue
        program = solver.program()
        small = (
            _ENTRIES_PER_SECOND * max(min(run.deadline.left, _MOST_SECONDS), 5) if ripe else _TINY
        )
        if program.size <= min(small, tried / 2):
            prove = solver.prove_and_search if program.size > _TINY else solver.prove
            if not prove(program, run.deadline.share(0.6)):  # its tolerances leave the rest open
                return
            tried = program.size if solver.table is table else math.inf
        elif ripe and mixes and (core := solver.core_program()).size <= small:
            solver.prove_and_search(core, deadline := run.deadline.share(0.25, most=20))
            mixes = not deadline.passed


def _exact(instance: ImpactInstance, run: Run[Chosen], *, backend: str) -> None:
    if run.proved:
        return
    solver = ImpactSolver(instance, run, exact=True)
    solver.start(functools.partial(by_proof, backend=backend))
    while backend == "auto" and run.best is not None and not run.done:
        solver.take_round(1)
        if solver.rounds >= _EXACT_ROUNDS or solver.program().size <= _TINY:
            break
        ripe = solver.stalled and solver.rounds > _EARLY_ROUNDS
        if ripe and (core := solver.core_program()).size <= 5 * _ENTRIES_PER_SECOND:
            solver.prove(core, run.deadline.share(0.25))
    while not run.done and solver.prove(solver.program(), run.deadline, backend):
        pass


IMPACT = Family(
    functools.partial(evaluate_choice, ImpactInstance),
    _reduce,
    _auto,
    _exact,
    _search,
    greedy=_greedy,
    traceable=False,
)
