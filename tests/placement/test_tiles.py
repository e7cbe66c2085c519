"""Hexagons, shifting, and divide and conquer."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings

import sensorjax as sj
from sensorjax.placement.methods.tiles import TopView
from tests.geometry.shapes import is_pruned, random_polygon, seeds
from tests.helpers import EDGE_SIZES

TILED = [sj.Hexagons(), sj.Shifting(2), sj.DivideAndConquer()]
FACTORS = [(sj.Hexagons(prune=False), 3)] + [
    (sj.Shifting(shifts, prune=False), 1 + 1 / shifts) for shifts in (1, 2, 3)
]
SENSORS = [sj.Sensor(radius=0.6, cost=2), sj.Sensor(radius=1.0, cost=3)]


def assert_factors_hold(problem):
    best = sj.solve(problem, sj.Exact())
    for method, factor in FACTORS:
        plan = sj.solve(problem, method)
        assert plan.valid == best.valid
        if best.valid:
            assert plan.bound <= best.objective <= plan.objective <= factor * plan.bound + 1e-9
    return best.valid


@settings(max_examples=8)
@given(seeds)
def test_factors_hold_on_points(seed):
    random = np.random.default_rng(seed)
    sites = random.uniform(0, [12, 3], (60, 2))
    targets = sites[:30] + random.uniform(-0.3, 0.3, (30, 2))
    q = np.minimum(random.integers(1, 3, 30), (np.hypot(*(sites[:, None] - targets).T) < 1).sum(1))
    field = sj.Field(sites=sites, targets=targets, sensors=SENSORS)
    assert assert_factors_hold(sj.MinCost(field, q=q, existing=[0]))


@pytest.mark.parametrize("seed", range(3))
def test_factors_hold_on_regions(seed):
    polygon = random_polygon(np.random.default_rng(seed), 9)
    field = sj.Field(sites=sj.lattice_sites(polygon, spacing=0.9), targets=polygon, sensors=SENSORS)
    assert assert_factors_hold(sj.MinCost(field))
    for method in TILED:
        assert seed or is_pruned(field, sj.solve(sj.MinCost(field), method), 1)


def test_factors_hold_on_the_earth_and_in_three_dimensions():
    random = np.random.default_rng(0)
    places = random.uniform([179.9, 70], [180.1, 70.03], (80, 2))
    cloud = random.uniform(0, [12, 4, 2], (80, 3))
    for field in (
        sj.Field(sites=places, targets=places, radius=500, geographic=True),
        sj.Field(sites=cloud, targets=cloud, radius=1),
    ):
        assert assert_factors_hold(sj.MinCost(field))


def test_no_disc_meets_two_hexagons_of_a_colour_or_three_strips():
    points = np.random.default_rng(0).uniform(0, 12, (3000, 2))
    view = TopView(points, points, 2.0)
    near = np.hypot(*(points[:300, None] - points).T).T < 1
    for method, most in ((sj.Hexagons(), 3), (sj.Shifting(1), 2), (sj.Shifting(3), 2)):
        for tile, colour, _ in method.tilings(view):
            assert max(len(set(tile[disc])) for disc in near) == most
            assert all(len(set(tile[disc])) == len(set(colour[disc])) for disc in near)


def test_divide_and_conquer_repeats_the_best_square():
    square = sj.solve(sj.MinCost(sj.Field.grid((5, 5), radius=1)), sj.Exact()).objective
    problem = sj.MinCost(sj.Field.grid((15, 10), radius=1))
    plan = sj.solve(problem, sj.DivideAndConquer(side=5, prune=False))
    assert (
        plan.objective == 6 * square and plan.bound <= sj.solve(problem, sj.Shifting(1)).objective
    )


@pytest.mark.parametrize("method", TILED, ids=str)
@pytest.mark.parametrize("size", EDGE_SIZES)
def test_edge_sizes(method, size):
    plan = sj.solve(sj.MinCost(sj.Field.grid((size, 1), radius=1)), method)
    assert plan.bound <= -(-size // 3) <= plan.objective <= 2 * -(-size // 3)


@pytest.mark.parametrize("method", TILED, ids=str)
def test_rules_that_tie_tiles_together_are_repaired_or_reported(method):
    field = sj.Field.grid((12, 4), sensors=[sj.Sensor(radius=1), sj.Sensor(radius=1.5, cost=1.2)])
    problem = sj.MinCost(field, separation=1.1, type_limit=[50, 3])
    plan = sj.solve(problem, method)
    assert plan.valid and plan.bound <= sj.solve(problem, sj.Exact()).objective
    assert not sj.solve(sj.MinCost(field, separation=30), method).valid
    assert sj.solve(sj.MinCost(field), method, time_limit=0).valid


def test_bad_use_is_refused():
    with pytest.raises(ValueError, match="l is 0"):
        sj.Shifting(0)
    with pytest.raises(ValueError, match="side is 0"):
        sj.DivideAndConquer(side=0)
    region = sj.Field(sites=[[0, 0]], targets=shapely.box(0, 0, 1, 1), radius=2)
    for problem in (sj.MinCost(sj.Field.from_matrix(np.eye(2))), sj.MaxCoverage(region)):
        with pytest.raises(ValueError, match="These can: Auto"):
            sj.solve(problem, sj.Hexagons())
