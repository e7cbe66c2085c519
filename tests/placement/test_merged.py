"""Fields of many targets and few sites, which store each kind of target once."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sensorjax as sj
from sensorjax.core.relation import Merged
from sensorjax.geometry import neighbours as masks
from sensorjax.soft.linear import linear
from tests.placement.cases import problem_of, random_case
from tests.placement.reference import brute_force
from tests.placement.test_methods import assert_sound


@pytest.fixture
def always_merged(monkeypatch):
    monkeypatch.setattr(masks, "_TARGETS_PER_BLOCK", 0)
    monkeypatch.setattr(masks, "_MERGING_RATIO", 0)


@pytest.mark.quick
@pytest.mark.parametrize("goal", ["cost", "coverage"])
def test_every_option_against_brute_force(goal, always_merged):
    for seed in range(150):
        case = random_case(seed)
        problem, best = problem_of(case, goal), brute_force(case, goal)
        assert isinstance(problem.field.covers, Merged)
        expected = case.sees.transpose(2, 0, 3, 1).reshape(problem.field.covers.shape)
        assert np.array_equal(problem.field.covers.to_dense(), expected)
        assert_sound(problem, sj.solve(problem, sj.Greedy()), best)
        assert_sound(problem, plan := sj.solve(problem), best)
        assert plan.status == (sj.Status.OPTIMAL if best else sj.Status.INFEASIBLE), seed


def test_a_crowd_is_stored_by_kind_and_solved_as_if_it_were_not():
    rng = np.random.default_rng(0)
    sites, targets, weights = (
        rng.random((15, 2)),
        rng.random((70_000, 2)),
        rng.integers(9, size=70_000),
    )
    covers = np.linalg.norm(targets[:, None] - sites, axis=-1) <= 0.3
    merged = sj.Field(sites=sites, targets=targets, radius=0.3, weights=weights)
    plain = sj.Field.from_matrix(covers, weights=weights)
    assert merged.covers.distinct.shape[0] == len(np.unique(covers, axis=0))
    assert np.array_equal(merged.depth(np.arange(15) % 3), covers @ (np.arange(15) % 3))
    for method in (sj.Greedy(), sj.Auto()):
        plans = [sj.solve(sj.MaxCoverage(field, budget=3), method) for field in (merged, plain)]
        assert plans[0].selected.tolist() == plans[1].selected.tolist()
    plan = sj.solve(sj.MinProduct(merged, alpha=500))
    assert plan.objective == sj.solve(sj.MinProduct(plain, alpha=500)).objective


def test_traced_and_soft_work_read_it_too(always_merged):
    rng = np.random.default_rng(1)
    sites, targets = rng.random((9, 2)), rng.random((200, 2))
    merged = sj.Field(sites=sites, targets=targets, radius=0.4)
    plain = sj.Field.from_matrix(merged.covers.to_dense())

    def results(field):
        problem = sj.MaxCoverage(field, budget=3, separation=0)
        plans = [sj.solve(problem, m) for m in (sj.Greedy(), sj.Search(steps=500), sj.Exact())]
        relaxed = linear(field.covers)(jnp.arange(9.0))
        return jnp.r_[jnp.array([plan.objective for plan in plans]), relaxed]

    found, expected = jax.jit(results)(merged), results(plain)
    assert found.tolist() == expected.tolist()
