"""Placement on regions, with every face listed and with witnesses added lazily."""

import itertools
import re

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given, settings

import sensorjax as sj
from sensorjax.geometry.targets import areas as rows
from tests.geometry.shapes import (
    degenerate_field,
    depth_at,
    is_pruned,
    random_field,
    random_polygon,
    seeds,
)
from tests.helpers import lowers_for_cuda

SQUARE = shapely.box(0, 0, 1, 1)
QUARTERS = list(itertools.product([0.25, 0.75], repeat=2))
METHODS = [sj.Greedy(), sj.Search(), sj.Rounding(samples=0), sj.Exact(), sj.Auto(), sj.Hexagons()]


@pytest.fixture
def lazy(monkeypatch):
    """Small fields are treated as crowded."""
    return lambda: monkeypatch.setattr(rows, "MOST_ARCS", 300)


def ample_field(seed):
    polygon = random_polygon(np.random.default_rng(seed))
    sensors = [sj.Sensor(radius=1.5, cost=2), sj.Sensor(radius=2.2, cost=3)]
    return sj.Field(sites=sj.lattice_sites(polygon, spacing=1.15), targets=polygon, sensors=sensors)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_the_unit_square(method):
    plan = sj.solve(sj.MinCost(sj.Field(sites=QUARTERS, targets=SQUARE, radius=0.3536)), method)
    assert (plan.status, plan.objective, plan.covered) == (sj.Status.OPTIMAL, 4, None)

    field = sj.Field(sites=QUARTERS, targets=SQUARE, radius=0.3535)
    plan = sj.solve(sj.MinCost(field), method)
    assert plan.status == sj.Status.INFEASIBLE
    assert "radius 0.3536 would reach the whole region" in plan.explain()
    for text in (plan.explain(), str(sj.verify(sj.MinCost(field), [0, 1, 2, 3]))):
        point = np.array(re.findall(r"point \((\S+), (\S+)\)", text)[0], float)
        assert SQUARE.covers(shapely.Point(point)) and depth_at(field, [1] * 4, point) == 0


@settings(max_examples=20)
@given(seeds)
def test_a_pruned_plan_loses_no_sensor_without_a_hole(seed):
    random = np.random.default_rng(seed)
    for field in (random_field(random, 60), degenerate_field(random)):
        q = int(random.integers(1, 3))
        plan = sj.solve(sj.MinCost(field, q=q), sj.Greedy())
        if plan.valid:
            assert sj.uncovered_point(field, plan, q) is None and is_pruned(field, plan, q)
        else:
            longest = np.argmax([sensor.radius for sensor in field.sensors])
            everything = np.eye(len(field.sensors), dtype=int)[[longest] * field.n_sites]
            assert sj.uncovered_point(field, everything, q) is not None


@pytest.mark.parametrize("seed", range(3))
def test_optima_match_brute_force_over_the_exact_check(seed):
    random = np.random.default_rng(seed)
    sites, cost = random.uniform(2, 8, (7, 2)), random.integers(1, 5, 7)
    field = sj.Field(sites=sites, targets=random_polygon(random), radius=5.0, cost=cost)
    plans = np.array(list(itertools.product([False, True], repeat=7)))
    least = min(cost @ plan for plan in plans if sj.uncovered_point(field, plan) is None)
    assert sj.solve(sj.MinCost(field), sj.Exact()).objective == least
    most = max(field.target_set.covered_weight(plan, 2) for plan in plans if cost @ plan <= 6)
    plan = sj.solve(sj.MaxCoverage(field, budget=6, q=2), sj.Exact())
    assert plan.status == sj.Status.OPTIMAL and plan.objective == pytest.approx(most)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "rules", [{}, {"q": 2, "existing": [0], "forbidden": [3], "separation": 0.5}]
)
def test_lazy_witnesses_reach_the_same_optimum(seed, rules, lazy):
    field = ample_field(seed)
    problem = sj.MinCost(field, **rules)
    best = sj.solve(problem, sj.Exact())
    lazy()
    assert problem.field.target_set.excess(np.inf, weighted=problem.maximise) > 1
    for method in (sj.Exact(), sj.Auto()):
        plan = sj.solve(problem, method, time_limit=600)
        assert (plan.status, plan.objective) == (sj.Status.OPTIMAL, best.objective)
    plan = sj.solve(problem, sj.Greedy())
    assert plan.bound <= best.objective <= plan.objective
    assert rules or is_pruned(field, plan, 1)


def test_lazy_witnesses_find_a_hole_that_no_site_can_fill(lazy):
    sites = np.indices((8, 8)).reshape(2, -1).T
    spike = shapely.box(0, 0, 7, 7) | shapely.Polygon([(7, 3), (8.51, 3), (7, 3.01)])
    problem = sj.MinCost(sj.Field(sites=sites, targets=spike, radius=1.5))
    lazy()
    for method in (sj.Greedy(), sj.Exact(), sj.Auto()):
        plan = sj.solve(problem, method)
        assert plan.status == sj.Status.INFEASIBLE and "point (8.5" in plan.explain()


def test_ctrl_c_keeps_the_best_lazy_plan(lazy):
    told = []

    def interrupt(objective, bound):
        told.append(objective)
        raise KeyboardInterrupt

    lazy()
    plan = sj.solve(sj.MinCost(ample_field(0)), sj.Auto(progress=interrupt), time_limit=600)
    assert plan.valid and len(told) == 1
    assert plan.objective <= told[0]  # a better plan may come while the search is stopping


def test_a_crowded_area_is_chosen_on_a_sample_and_measured_exactly(lazy):
    problem = sj.MaxCoverage(ample_field(1), budget=5)
    listed = sj.solve(problem, sj.Greedy())
    lazy()
    plan = sj.solve(problem, sj.Greedy())
    assert plan.objective == pytest.approx(problem.field.target_set.covered_weight(plan.counts))
    assert plan.objective > 0.95 * listed.objective and plan.bound >= listed.objective
    assert "Too few" not in plan.explain()


def test_a_density_draws_the_sensor():
    field = sj.Field(sites=QUARTERS, targets=SQUARE, radius=0.2, weights=lambda p: p @ [1, 2])
    plan = sj.solve(sj.MaxCoverage(field, budget=1), sj.Greedy())
    assert plan.selected.tolist() == [False, False, False, True]
    assert plan.objective == pytest.approx(2.25 * 0.04 * np.pi, rel=1e-4)
    assert "18.8% of the weight" in plan.explain()


def test_modalities_and_stacked_sensors():
    sensors = [
        sj.Sensor(radius={"heat": 0.36, "sound": 0.2}, cost=1),
        sj.Sensor(radius={"sound": 1.1}, cost=10),
    ]
    field = sj.Field(sites=QUARTERS, targets=SQUARE, sensors=sensors)
    plan = sj.solve(sj.MinCost(field, q={"heat": 2, "sound": 1}, site_limit=3), sj.Exact())
    assert plan.counts.sum(0).tolist() == [8, 1]
    assert sj.uncovered_point(field, plan, {"sound": 2}) is not None


def test_an_empty_region_needs_nothing():
    field = sj.Field(sites=QUARTERS, targets=shapely.Polygon(), radius=1)
    for problem in (sj.MinCost(field), sj.MaxCoverage(field)):
        plan = sj.solve(problem, sj.Greedy())
        assert (plan.status, plan.objective) == (sj.Status.OPTIMAL, 0) and plan.explain()


def test_a_budget_may_be_traced_but_the_sites_may_not():
    field = sj.Field(sites=QUARTERS, targets=SQUARE, radius=0.2)

    def area(budget):
        return sj.solve(sj.MaxCoverage(field, budget=budget), sj.Greedy()).objective

    areas = jax.jit(jax.vmap(area))(np.arange(3.0))
    np.testing.assert_allclose(areas, np.arange(3) * 0.04 * np.pi, rtol=1e-5)
    assert lowers_for_cuda(area, 1.0)
    with pytest.raises(ValueError, match="close over the field"):
        jax.jit(lambda f: sj.solve(sj.MinCost(f), sj.Greedy()))(field)
    with pytest.raises(ValueError, match="cannot be traced"):
        jax.jit(lambda r: sj.Field(sites=QUARTERS, targets=SQUARE, radius=r))(1.0)


def test_what_needs_a_list_of_targets_is_refused():
    field = sj.Field(sites=QUARTERS, targets=SQUARE, radius=1)
    for call, message in (
        (lambda: sj.MinProduct(field), "a region has no count"),
        (lambda: sj.MinCost(field, q=[1, 2]), "give a single number"),
        (lambda: field.depth([True] * 4), "with_targets"),
        (lambda: sj.uncovered_point(sj.Field.grid((1, 1), radius=1), [0]), "has no region"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
