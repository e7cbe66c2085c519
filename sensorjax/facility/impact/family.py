"""The family of `MinImpact`: what each method does with the portfolio."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

from sensorjax.core.incumbent import Run
from sensorjax.core.problem import Family, Needs, Reduction
from sensorjax.core.threads import core_count
from sensorjax.cover.instance import Chosen
from sensorjax.facility.impact.instance import ImpactInstance
from sensorjax.facility.impact.portfolio import Portfolio
from sensorjax.facility.report import evaluate_choice, solution_of
from sensorjax.facility.trial import by_proof, by_search

if TYPE_CHECKING:
    from sensorjax.facility.impact.problem import MinImpact

# Entries of the integer program, up to which HiGHS ends at once, and may end within seconds.
_TINY, _SMALL = 2000, 100_000
_SEARCH_ROUNDS, _EXACT_ROUNDS = 6, 8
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
        Portfolio(instance, run).start()


def _search(
    instance: ImpactInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """Without a number of `steps`, a time limit is used in full, unless a proof comes."""
    if run.proved:
        return
    portfolio, endless = Portfolio(instance, run), steps is None and not run.deadline.unlimited
    length = _COVER_STEPS * instance.columns.columns if steps is None else steps
    portfolio.start(functools.partial(by_search, steps=length, chains=chains or 2, seed=run.seed))
    each = None if steps is None else -(-steps // _SEARCH_ROUNDS)
    while run.best is not None and not run.done and (endless or portfolio.rounds < _SEARCH_ROUNDS):
        portfolio.take_round(chains or 1, each)


def _auto(instance: ImpactInstance, run: Run[Chosen]) -> None:
    """HiGHS has a try when the bound has stalled, and another whenever its program has halved."""
    if run.proved:
        return
    portfolio, largest = Portfolio(instance, run), _SMALL
    portfolio.start(by_proof)
    while run.best is not None and not run.done:
        portfolio.take_round(max(core_count() - 1, 1))
        if run.done or portfolio.table.rows.error:
            continue
        program, table = portfolio.program(), portfolio.table
        if program.size <= min(_TINY, largest):
            more = portfolio.prove(program, run.deadline.share(0.5))
        elif portfolio.stalled and portfolio.rounds > 3 and program.size <= largest:
            more = portfolio.prove_and_search(program, run.deadline.share(0.6))
        else:
            continue
        if not more:  # its tolerances leave the rest open
            return
        largest = program.size // 2 if portfolio.table is table else _SMALL


def _exact(instance: ImpactInstance, run: Run[Chosen], *, backend: str) -> None:
    if run.proved:
        return
    portfolio = Portfolio(instance, run, exact=True)
    portfolio.start(functools.partial(by_proof, backend=backend))
    while backend == "auto" and run.best is not None and not run.done:
        portfolio.take_round(1)
        ready = portfolio.stalled and portfolio.rounds > 3
        if ready or portfolio.rounds >= _EXACT_ROUNDS or portfolio.program().size <= _TINY:
            break
    while not run.done and portfolio.prove(portfolio.program(), run.deadline, backend):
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
