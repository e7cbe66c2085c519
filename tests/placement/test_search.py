"""`Search`, on concrete and on traced problems."""

import jax
import numpy as np
import pytest

import sensorjax as sj
from sensorjax.placement.methods import search
from sensorjax.placement.model import build_model
from sensorjax.placement.traced.local_search import ChainSettings, ChainStart, local_search
from sensorjax.placement.traced.search_parameters import SearchParameters
from tests.cover.cases import disc_field, weighted_cover
from tests.helpers import lowers_for_cuda
from tests.placement.cases import problem_of, random_points, rich_cases
from tests.placement.reference import brute_force
from tests.placement.test_methods import assert_sound


@pytest.mark.parametrize("budget", [None, 40])
def test_finds_the_optimum_that_greedy_misses(budget):
    missed = 0
    for seed in range(4):
        field = weighted_cover(seed)
        problem = sj.MinCost(field) if budget is None else sj.MaxCoverage(field, budget=budget)
        best, plan = (
            sj.solve(problem, sj.Exact()),
            sj.solve(problem, sj.Search(steps=10_000, chains=2)),
        )
        assert plan.objective == best.objective
        assert plan.gap < 0.15
        missed += sj.solve(problem, sj.Greedy()).objective != best.objective
    assert missed


def test_the_same_key_gives_the_same_plan():
    problem = sj.MinCost(disc_field(9, 300, 12))
    first, again, other = (
        sj.solve(problem, sj.Search(steps=60), key=k).selected for k in (1, 1, 2)
    )
    assert first.tolist() == again.tolist() != other.tolist()


def test_every_option_at_once():
    cases = list(rich_cases())
    assert len(cases) > 3
    for case in cases:
        problem, best = problem_of(case, "coverage"), brute_force(case, "coverage")
        assert_sound(problem, plan := sj.solve(problem, sj.Search(steps=3000)), best)
        assert plan.objective == pytest.approx(best[0])


@pytest.mark.parametrize("in_arrays", [False, True])
def test_batched_search_meets_exact_on_the_papers_fields(in_arrays, monkeypatch):
    if in_arrays:  # as on a GPU
        monkeypatch.setattr(search, "by_engine_on_cpu", lambda _, __, by_arrays, *___: by_arrays())

    def problem(sites, targets, separation):
        field = sj.Field(sites=sites, targets=targets, radius=30.01)
        return sj.MaxCoverage(field, separation=separation)

    def trial(*arguments):
        return sj.solve(problem(*arguments), sj.Search())

    arguments = (*random_points(7, 22, dtype=np.float32), np.arange(22.0) % 11 * 5.01)
    plans, found = sj.batched(trial, chunk_size=4)(*arguments), 0
    for i, lane in enumerate(zip(*arguments, strict=True)):
        assert sj.verify(problem(*lane), plans[i]).ok
        best = sj.solve(problem(*lane), sj.Exact())
        found += (plans.objective[i], plans.cost[i]) == (best.objective, best.cost)
    assert found >= 20


def test_the_traced_walk_finds_the_optimum_at_any_temperature():
    (sites,), (targets,) = random_points(3, 1, 20, 40)
    field = sj.Field(sites=sites, targets=targets, radius=30)
    problem = sj.MaxCoverage(field, separation=35, budget=4, type_limit=3)
    model = jax.tree.map(jax.numpy.asarray, build_model(problem).packed())
    best = sj.solve(problem, sj.Exact())
    walk = jax.jit(local_search, static_argnames="parameters")
    for temperature in (0.0, 300.0):
        start = ChainStart(np.zeros(32, bool), np.full(40, 1024, np.float32), np.uint32(1))
        settings = ChainSettings(
            np.int32(1500), np.full(40, 64, np.float32), np.full(2, temperature, np.float32)
        )
        chosen = walk(model, start, settings, SearchParameters()).chosen[:20]
        verdict = sj.verify(problem, np.asarray(chosen))
        assert (verdict.ok, verdict.objective) == (True, best.objective)


def test_a_large_traced_field_is_searched_and_still_lowers_for_cuda():
    field = disc_field(0, 1100, 12)

    def trial(budget):
        return sj.solve(sj.MaxCoverage(field, budget=budget), sj.Search(steps=3000, chains=1))

    plan, problem = jax.jit(trial)(60.0), sj.MaxCoverage(field, budget=60)
    assert sj.verify(problem, jax.tree.map(np.asarray, plan)).ok
    assert plan.objective > sj.solve(problem, sj.Greedy()).objective
    assert lowers_for_cuda(trial, np.float32(60))


@pytest.mark.parametrize("rules", [{}, {"budget": 200}])
def test_a_search_of_many_areas_repeats_and_beats_greedy(rules):
    problem = (sj.MaxCoverage if rules else sj.MinCost)(disc_field(2, 4000, 12), **rules)
    first, again = (sj.solve(problem, sj.Search(steps=100_000, chains=2)) for _ in range(2))
    assert first.selected.tolist() == again.selected.tolist()
    assert first.gap < 0.06
    assert abs(first.objective / sj.solve(problem, sj.Greedy()).objective - 1) > 0.01
