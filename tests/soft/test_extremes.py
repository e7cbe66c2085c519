"""Bounds and proofs with costs and weights from 1e-12 to 1e20."""

import itertools

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax import soft

KINDS = {
    "spread": lambda random, n: 10 ** random.uniform(-12, 20, n),
    "nearly equal": lambda random, n: 1e7 + random.integers(0, 9, n),
    "tiny": lambda random, n: 1e-12 * random.integers(1, 9, n),
    "one huge": lambda random, n: np.r_[1e20, random.integers(1, 9, n - 1)],
}
PLANS = np.array(list(itertools.product([False, True], repeat=7)))


def assert_true_claims(solution, best, sign):
    assert sign * solution.bound <= sign * best + 1e-9 * best
    assert solution.status != sj.Status.OPTIMAL or abs(solution.objective - best) <= 1e-9 * best


@pytest.mark.parametrize("kind", KINDS)
def test_relaxations_against_brute_force(kind):
    random = np.random.default_rng(1)
    for _ in range(5):
        covers = random.random((9, 7)) < 0.35
        covers[np.arange(9), random.integers(7, size=9)] = True
        cost, weights = KINDS[kind](random, 7), KINDS[kind](random, 9)
        field = sj.Field.from_matrix(covers, cost=cost, weights=weights)
        seen, spent, budget = PLANS @ covers.T, PLANS @ cost, 2.001 * np.median(cost)
        for problem, best, sign in (
            (sj.MinCost(field), spent[seen.all(1)].min(), 1),
            (sj.MaxCoverage(field, budget=budget), (seen @ weights)[spent <= budget].max(), -1),
        ):
            assert sign * soft.lp_bound(problem) <= sign * best + 1e-9 * best
            assert_true_claims(sj.solve(problem, sj.Gradient(steps=10, chains=1)), best, sign)


@pytest.mark.parametrize("weights", [[1e-12, 2e-12, 2.5e-12], [1e20, 1e20, 0.3], [0.3, 0.3, 1e20]])
def test_the_most_weight_of_points(weights):
    layout = soft.cover_most(
        [[0, 0], [1, 0], [9, 0]], count=1, radius=1, weights=weights, restarts=2
    )
    best = max(weights[0] + weights[1], weights[2])
    assert layout.objective == best
    assert_true_claims(layout, best, -1)


def test_a_small_share_of_a_large_region_is_not_called_optimal():
    """Two discs that must share a small square cover less than their bound of 2π."""
    region, within = shapely.box(0, 0, 1e5, 1e5), shapely.box(10, 10, 10.1, 10.1)
    layout = soft.cover_most(region, count=2, radius=1, within=within, restarts=1, time_limit=0)
    assert layout.objective < 4
    assert layout.status == sj.Status.FEASIBLE
    assert layout.bound == pytest.approx(2 * np.pi)


@pytest.mark.parametrize("cost", [1e-12, 1e20])
def test_refining_proves_only_what_is_so(cost):
    points = [[0, 0], [3, 0], [20, 0]]
    problem = sj.MinCost(sj.Field(sites=points, targets=points, radius=2, cost=cost))
    assert_true_claims(soft.refine(problem, [0, 1, 2], time_limit=0), 2 * cost, 1)
    assert soft.refine(problem, [0, 1, 2], patience=1).objective == 2 * cost
