"""`evaluate`, concrete and traced, against `verify` on random choices."""

import jax
import numpy as np
import pytest
import shapely

import sensorjax as sj
from tests.placement.cases import problem_of, random_case


def assert_agree(problem, choices):
    """Returns how many of the choices are valid."""
    with jax.enable_x64(True):
        traced = jax.jit(jax.vmap(lambda choice: sj.evaluate(problem, choice)))(choices)
        traced = jax.tree.map(np.asarray, traced)
    for lane in range(len(traced.status)):
        choice = jax.tree.map(lambda part, lane=lane: part[lane], choices)
        verdict = sj.verify(problem, choice)
        for solution in (sj.evaluate(problem, choice), traced[lane]):
            assert solution.valid == verdict.ok == sj.verify(problem, solution).ok
            assert solution.valid or solution.status == sj.Status.INVALID
            assert not verdict.ok or solution.objective == pytest.approx(verdict.objective)
    return int(traced.valid.sum())


@pytest.mark.parametrize("goal", ["cost", "coverage"])
def test_placements_under_every_rule(goal):
    valid = 0
    for seed in range(14):
        problem, random = problem_of(random_case(seed), goal), np.random.default_rng(seed)
        best = sj.solve(problem, sj.Exact()).counts
        changes = random.choice([0, 1, -1], (12, *best.shape), p=[0.88, 0.07, 0.05])
        valid += assert_agree(problem, (best[None] + changes).clip(0))
    assert 15 < valid < 150


@pytest.mark.quick
@pytest.mark.parametrize("sites", [0, 1, 31, 32, 33])
def test_masks_and_indices(sites):
    random = np.random.default_rng(sites)
    field = sj.Field(sites=random.random((sites, 2)), targets=random.random((9, 2)), radius=0.5)
    assert_agree(sj.MinProduct(field, separation=0.1), random.random((6, sites)) < 0.1)
    if sites:
        assert assert_agree(sj.MaxCoverage(field, budget=1), random.integers(sites, size=(6, 1)))
        assert not jax.jit(lambda i: sj.evaluate(sj.MaxCoverage(field), i).valid)(np.array([sites]))


@pytest.mark.parametrize("kind", [sj.MinCost, sj.MaxCoverage])
def test_regions(kind):
    square = shapely.box(0, 0, 3, 3)
    field = sj.Field(sites=sj.lattice_sites(square, spacing=1), targets=square, radius=1.3)
    assert assert_agree(kind(field), np.random.default_rng(0).random((8, 9)) < 0.8)


@pytest.mark.parametrize("rules", [{}, {"share": 0.6}, {"disjoint": True}, {"q": 2}])
def test_lifetimes(rules):
    random = np.random.default_rng(0)
    problem = sj.MaxLifetime(sj.Field.from_matrix(random.random((2, 7)) < 0.8), **rules)
    choices = random.random((40, 3, 7)) < 0.35, random.choice([0, 0.3, 0.6], (40, 3))
    assert 0 < assert_agree(problem, choices) < 40


@pytest.mark.parametrize("goal", ["total", "worst", "longest"])
@pytest.mark.parametrize("full_slots", [False, True])
def test_breaches(goal, full_slots):
    random = np.random.default_rng(0)
    field = sj.Field.from_matrix(random.random((4, 5)) < 0.7)
    problem = sj.MinBreach(field, bandwidth=2, goal=goal, full_slots=full_slots)
    slots = random.integers(3, size=(40, 1, 5))
    assert 0 < assert_agree(problem, slots == np.arange(problem.slots)[None, :, None]) < 40
