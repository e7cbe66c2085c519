"""Candidate sites, and the connectivity of plans."""

import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from scipy.sparse.csgraph import connected_components

import sensorjax as sj
from tests.geometry.shapes import random_polygon, seeds


@pytest.mark.parametrize(("radius", "count"), [(4, 362), (5, 242), (4.5, 313), (5.5, 207)])
def test_the_papers_site_counts(radius, count):
    assert len(sj.scattered_sites(shapely.box(0, 0, 35, 35), radius=radius)) == count


def test_random_sites_are_seeded_and_uniform_in_the_region():
    region = shapely.box(0, 0, 30, 10) | shapely.box(50, 0, 60, 10)
    sites = sj.scattered_sites(region, radius=0.5, seed=1)
    drawn = sites[-int(1200 / (np.pi / 4)) :]
    assert shapely.intersects_xy(region, *drawn.T).all()
    assert np.mean(drawn[:, 0] < 40) == pytest.approx(0.75, abs=0.04)
    assert (sites == sj.scattered_sites(region, radius=0.5, seed=1)).all()
    assert (sites != sj.scattered_sites(region, radius=0.5, seed=2)).any()


@pytest.mark.parametrize("outside", [0, 0.3, 2])
def test_a_lattice_reaches_all_of_the_region_and_no_further_than_asked(outside):
    region = random_polygon(np.random.default_rng(0))
    sites = sj.lattice_sites(region, spacing=1, outside=outside)
    assert outside - 0.3 <= shapely.distance(region, shapely.points(sites)).max() <= outside + 1e-9
    field = sj.Field(sites=sites, targets=region, radius=0.5**0.5)
    assert sj.uncovered_point(field, np.ones(len(sites), bool)) is None


@pytest.mark.parametrize(("geographic", "scale", "radius"), [(False, 1, 0.25), (True, 1e-4, 2.5)])
def test_crossings_see_all_that_any_place_can(geographic, scale, radius):
    random = np.random.default_rng(0)
    targets = 40 + scale * random.random((12, 2))
    crossings = sj.crossing_sites(np.r_[targets, targets], radius=radius, geographic=geographic)
    best, anywhere = (
        sj.Field(sites=s, targets=targets, radius=radius, geographic=geographic).covers.to_dense()
        for s in (crossings, 40 + scale * random.random((3000, 2)))
    )
    assert (best[:, 12:].sum(0) >= 2).all() and anywhere.sum(0).max() > 2
    assert (anywhere[:, :, None] <= best[:, None, :]).all(0).any(1).all()


def parts(points, reach):
    return connected_components(np.hypot(*(points[:, None] - points).T) <= reach)[0]


@settings(max_examples=60)
@given(seeds)
def test_connectivity_matches_brute_force(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 11))
    points = random.random((count, 2)) + np.c_[0.6 * (np.arange(count) % 2), np.zeros(count)]
    reach = random.uniform(0.5, 1.2)
    splits = (
        size
        for size in range(count - 1)
        for lost in itertools.combinations(range(count), size)
        if parts(np.delete(points, lost, 0), reach) > 1
    )
    degree = next(splits, count - 1)
    found = sj.connectivity(sj.Field(sites=points, targets=[], radius=1), [True] * count, reach)
    assert (found.degree, found.failures) == (degree, max(degree - 1, 0))
    assert (found.connected, found.components) == (degree > 0, parts(points, reach))
    if 0 < degree < count - 1:
        assert len(found.cut) == degree and parts(np.delete(points, found.cut, 0), reach) > 1


def test_the_weak_spot_may_be_the_sensor_with_fewest_links():
    cluster = np.array([[1, 0], [1, 0], *[[1.5, 0]] * 5])
    field = sj.Field(sites=np.r_[[[0, 0]], cluster, -cluster], targets=[], radius=1)
    assert sj.connectivity(field, np.ones(15, bool), 1).cut.tolist() == [0]
    for count in (0, 1):
        found = sj.connectivity(field, np.arange(15) < count, 1)
        assert (found.connected, found.components, found.failures) == (True, count, 0)


@pytest.mark.parametrize("q", [1, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_q_cover_of_a_convex_region_is_q_connected_at_twice_the_range(q, seed):
    region = random_polygon(np.random.default_rng(seed), 14).convex_hull
    field = sj.Field(sites=sj.lattice_sites(region, spacing=1), targets=region, radius=1.5)
    plan = sj.solve(sj.MinCost(field, q=q, site_limit=q), sj.Greedy())
    assert sj.connectivity(field, plan, 3).degree >= q
    least = sj.radio_tree(field, plan).range
    assert sj.connectivity(field, plan, least).connected
    assert not sj.connectivity(field, plan, least * 0.999).connected


def test_the_theorem_fails_for_covered_points():
    field = sj.Field.grid((2, 1), spacing=10, radius=1)
    assert not sj.connectivity(field, sj.solve(sj.MinCost(field), sj.Greedy()), 2).connected
