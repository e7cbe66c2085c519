"""Each part of the engine, under every mix of rules, against trying every plan."""

import numpy as np
import pytest

from sensorjax.core.deadline import Deadline
from sensorjax.cover import auto, component
from sensorjax.cover.branch_and_bound import branch_and_bound
from sensorjax.cover.exact import solve_exactly
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.presolve import presolve
from sensorjax.cover.search.method import search_instance
from tests.cover.cases import Small, run_of, solved

pytestmark = [
    pytest.mark.quick,
    pytest.mark.usefixtures("no_enumeration"),
    pytest.mark.parametrize("partial", [False, True]),
]
NEVER = Deadline(None)


def test_branch_and_bound(partial):
    outcomes = set()
    for seed in range(600):
        case = Small(seed, partial)
        if partial and case.instance.modalities > 1:
            continue
        branch_and_bound(case.instance, run := run_of(case.instance), NEVER, 10)
        answer = run.result()
        assert case.is_optimal(answer.answer), seed
        assert (answer.bound == np.inf) == (case.best is None), seed
        assert (answer.bound == np.inf) or answer.bound == pytest.approx(
            case.best[not partial], 1e-9, 0
        )
        outcomes.add(answer.bound == np.inf)
    assert outcomes == {False, not partial}


def test_presolve_keeps_the_optimum_and_reaches_a_fixed_point(partial):
    before = after = 0
    for seed in range(300):
        case = Small(seed, partial)
        if (presolved := presolve(case.instance, NEVER)) is None:
            assert case.best is None, seed
            continue
        rest = presolved.rest
        backend = "highs" if rest.modalities > 1 else "auto"
        assert case.is_optimal(
            presolved.lift(solved(solve_exactly, rest, backend=backend).answer)
        ), seed
        assert presolve(rest, NEVER).rest.entries == rest.entries, seed
        before, after = before + case.instance.entries, after + rest.entries
    assert after < 0.8 * before


def test_search_finds_the_optimum_with_a_true_bound(partial):
    missed_by_search = missed_by_greedy = 0
    for seed in range(200):
        case = Small(seed, partial)
        answer = solved(search_instance, case.instance, seed, steps=3000, chains=1)
        assert case.bound_holds(answer.bound), seed
        missed_by_search += not case.is_optimal(answer.answer)
        missed_by_greedy += not case.is_optimal(greedy_plan(case.instance))
    assert missed_by_search <= 3 < 10 < missed_by_greedy


@pytest.mark.parametrize("tiny", [10**6, -1])
def test_the_portfolio_proves_the_optimum_without_branch_and_bound(partial, tiny, monkeypatch):
    monkeypatch.setattr(auto, "branch_and_bound", lambda *_: False)
    monkeypatch.setattr(component, "_TINY", tiny)
    for seed in range(1000, 1100):
        case = Small(seed, partial)
        answer = solved(auto.solve_automatically, case.instance, seed)
        assert case.is_optimal(answer.answer), seed
        assert (answer.bound == np.inf) == (case.best is None), seed
        assert (answer.bound == np.inf) or np.isclose(
            answer.bound, case.best[not partial], 1e-9, 0
        ), seed
