"""Probabilistic plans against every subset of the sites."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import sensorjax as sj
from sensorjax.soft import MinCostDetection

pytestmark = pytest.mark.usefixtures("no_enumeration")

METHODS = [sj.Greedy(), sj.Greedy(merit="ratio"), sj.Rounding(samples=0), sj.Exact(), sj.Auto()]


def random_problem(seed):
    rng = np.random.default_rng(seed)
    targets, sites = rng.integers(1, 7), rng.integers(2, 9)
    chances = rng.random((targets, sites)) * (rng.random((targets, sites)) < 0.8)
    chances[chances > 0.9] = 1
    level = rng.choice([0, 0.5, 0.8, 0.95, 1], targets, p=[0.1, 0.3, 0.3, 0.25, 0.05])
    cost, existing = rng.integers(0, 6, sites) + seed % 2 * rng.random(sites), [0][: seed % 3]
    clash = [(0, 1)] if seed % 4 == 0 else None
    best = np.inf
    for plan in map(np.array, itertools.product([False, True], repeat=sites)):
        enough = np.all(1 - np.prod(1 - chances[:, plan], 1) >= level)
        if enough and plan[existing].all() and not (clash and plan[:2].all()):
            best = min(best, cost @ plan - cost[existing].sum())
    matrix = sparse.csr_array(chances) if seed % 2 else chances
    return MinCostDetection(
        matrix, level=level, cost=cost, existing=existing, conflicts=clash
    ), best


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_against_brute_force(method):
    for seed in range(60):
        problem, best = random_problem(seed)
        plan = sj.solve(problem, method)
        assert plan.bound <= best + 1e-7 and plan.objective >= best - 1e-7, seed
        assert plan.explain()
        if isinstance(method, sj.Exact | sj.Auto):
            assert plan.status == (sj.Status.OPTIMAL if best < np.inf else sj.Status.INFEASIBLE)
        for site in np.flatnonzero(plan.selected & plan.valid):
            assert not sj.verify(problem, plan.selected & (np.arange(len(plan.selected)) != site))


def test_greedy_counts_no_more_than_the_need():
    problem = MinCostDetection([[0.999999, 0.6], [0, 0.6]], level=0.5)
    assert sj.solve(problem, sj.Greedy(prune=False)).selected.tolist() == [False, True]


def test_a_level_that_is_just_met_or_just_missed():
    for method in (sj.Greedy(), sj.Exact(), sj.Rounding(samples=8)):
        met, missed = (
            sj.solve(MinCostDetection([[0.9] * 4], level=level), method).objective
            for level in (0.999, 0.9990001)
        )
        assert (met, missed) == (3, 4)


def test_verify_and_explain_name_the_target():
    problem = MinCostDetection([[0.9, 0.9], [0.5, 0.5]], level=0.8)
    assert "Target 1 is detected with probability 0.75, not 0.8" in str(sj.verify(problem, [0, 1]))
    plan = sj.solve(problem)
    assert plan.status == sj.Status.INFEASIBLE and "target 1" in plan.explain()


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (33, 31)])
def test_empty_and_larger_input(shape):
    plan = sj.solve(MinCostDetection(np.full(shape, 0.5), level=0.75))
    assert plan.objective == (0 if not shape[0] else 2 if shape[1] else np.inf)


def test_bad_input():
    with pytest.raises(ValueError, match=r"probabilities\[0, 1\] is 2"):
        MinCostDetection([[0.5, 2]], level=0.5)
    with pytest.raises(ValueError, match=r"0\.9 for 90%"):
        MinCostDetection([[0.5]], level=90)
    for method in (sj.Search(), sj.Gradient()):
        with pytest.raises(ValueError, match=r"These can: Auto\(\), Exact\(\), Greedy\(\), Round"):
            sj.solve(MinCostDetection([[0.5]], level=0.5), method)
