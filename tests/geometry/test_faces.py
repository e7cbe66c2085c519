"""The witnesses, the exact check and dense sampling, against one another."""

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import sensorjax as sj
from tests.geometry.shapes import (
    degenerate_field,
    dense_sample,
    depth_at,
    random_field,
    random_polygon,
    seeds,
)
from tests.helpers import EDGE_SIZES

SQUARE = shapely.box(0, 0, 1, 1)
makers = st.sampled_from([random_field, degenerate_field])


def assert_all_agree(field, random):
    polygon, witnesses = field.region.polygon, field.target_set.listed()
    sample = np.vstack(dense_sample(polygon, 60)[:2])
    for share in (0.3, 0.7, 1):
        counts = (random.random(field.costs.shape) < share).astype(int)
        least = witnesses.depth(counts).min()
        assert depth_at(field, counts, sample).min() >= least
        assert field.target_set.uncovered_point(counts, least) is None
        assert not len(field.target_set.holes(counts, np.array([least])))
        assert len(field.target_set.holes(counts, np.array([least + 1])))
        hole = field.target_set.uncovered_point(counts, least + 1)
        assert depth_at(field, counts, hole)[0] == least
        assert polygon.distance(shapely.Point(hole)) < 1e-6 * polygon.length


@settings(max_examples=30)
@given(seeds, makers)
def test_witnesses_check_and_sampling_agree(seed, make):
    random = np.random.default_rng(seed)
    assert_all_agree(make(random), random)


@pytest.mark.parametrize("sites", EDGE_SIZES)
def test_any_number_of_sites(sites):
    random = np.random.default_rng(sites)
    assert_all_agree(random_field(random, sites), random)


@pytest.mark.parametrize("corner", [(-71.1, 42.4), (179.9, -17), (20, 84), (0, -0.1)])
@pytest.mark.parametrize("degrees", [0.002, 0.2, 5])
def test_all_agree_on_the_earth(corner, degrees):
    random = np.random.default_rng(0)
    polygon = shapely.transform(random_polygon(random, degrees), lambda p: p + corner)
    sites = corner + random.uniform(0, degrees, (30, 2))
    sites[:, 0] = (sites[:, 0] + 180) % 360 - 180
    field = sj.Field(sites=sites, targets=polygon, radius=degrees * 3e4, geographic=True)
    assert_all_agree(field, random)
    true = shapely.segmentize(polygon, degrees / 3000)
    laid_out = field.region.to_plane(shapely.get_coordinates(true))
    assert shapely.contains_xy(field.region.outline, *laid_out.T).all()
    sphere = pyproj.Geod(a=field.space.earth_radius, f=0)
    area = sphere.geometry_area_perimeter(shapely.orient_polygons(true))[0]
    assert field.target_set.listed(weighted=True).weights.sum() == pytest.approx(area, rel=3e-5)


@given(seeds)
def test_each_witness_is_a_point_of_the_region_that_those_sensors_see(seed):
    field = random_field(np.random.default_rng(seed))
    for weighted in (False, True):
        witnesses = field.target_set.listed(weighted=weighted)
        by_distance = field.with_targets(witnesses.targets)
        assert (witnesses.covers.to_dense() == by_distance.covers.to_dense()).all()
        assert shapely.intersects_xy(field.region.polygon, *witnesses.targets.T).all()


@given(seeds, makers)
def test_areas_agree_with_shapely(seed, make):
    random = np.random.default_rng(seed)
    field = make(random)
    polygon, faces = field.region.polygon, field.target_set.listed(weighted=True)
    counts = (random.random(field.costs.shape) < 0.2).astype(int)
    assert faces.weights.sum() == pytest.approx(polygon.area, rel=1e-9)
    for q in (3, 2, 1):
        area = faces.weights[faces.depth(counts) >= q].sum()
        assert abs(field.target_set.covered_weight(counts, q) - area) <= field.region.rounding
    discs = [
        shapely.Point(field.sites[site]).buffer(float(field.sensors[kind].radius), quad_segs=128)
        for site, kind in np.argwhere(counts)
    ]
    assert area == pytest.approx((polygon & shapely.union_all(discs)).area, abs=2e-3)


@pytest.mark.parametrize(
    "density", [lambda p: 1 + p[:, 0] * p[:, 1], lambda p: 5.0 * (p[:, 0] + p[:, 1] > 9)]
)
def test_a_density_is_integrated(density):
    random = np.random.default_rng(3)
    field = random_field(random, weights=density)
    faces, counts = field.target_set.listed(weighted=True), random.random(field.costs.shape) < 0.15
    weight = faces.weights[faces.depth(counts) >= 1].sum()
    assert abs(field.target_set.covered_weight(counts) - weight) <= field.region.rounding
    points, _, cell = dense_sample(field.region.polygon, 400)
    sampled = density(points) @ (depth_at(field, counts, points) >= 1) * cell
    assert weight == pytest.approx(sampled, rel=5e-3) and weight > 1


def test_areas_agree_under_a_range_far_wider_than_the_region():
    field = sj.Field(sites=[[0.3, 1e5 + 0.5]], targets=SQUARE, radius=1e5)
    faces = field.target_set.listed(weighted=True)
    area = faces.weights @ faces.depth([True])
    assert abs(field.target_set.covered_weight([1]) - area) <= field.region.rounding
    assert area == pytest.approx(0.5, abs=2e-4)


def test_circles_that_cross_nothing():
    sites, radius = [[0.5, 0.5]] * 4 + [[9, 9]], [0.1, 0.1, 0.3, np.inf, 1]
    field = sj.Field(sites=sites, targets=SQUARE, radius=radius)
    assert field.target_set.listed().covers.to_dense().tolist() == [
        [False, False, False, True, False]
    ]
    areas = np.sort(field.target_set.listed(weighted=True).weights)
    np.testing.assert_allclose(areas, [0.01 * np.pi, 0.08 * np.pi, 1 - 0.09 * np.pi], rtol=1e-8)


@pytest.mark.parametrize("origin", [(0, 0), (500_000, 4_000_000)])
def test_circles_that_only_just_meet_cover_and_a_hair_less_does_not(origin):
    sites = origin + 10 * np.indices((4, 4)).reshape(2, -1).T
    region = shapely.box(*origin, *np.add(origin, 30))
    for radius, covers in ((50**0.5, True), (50**0.5 * (1 - 1e-8), False)):
        field, counts = sj.Field(sites=sites, targets=region, radius=radius), np.ones((16, 1), int)
        assert (field.target_set.uncovered_point(counts) is None) == covers
        assert (field.target_set.listed().depth(counts).min() > 0) == covers


def test_a_tall_region_is_checked_in_every_tile():
    sites = np.indices((3, 120)).reshape(2, -1).T
    field = sj.Field(sites=sites, targets=shapely.box(0, 0, 2, 119), radius=0.75)
    assert field.target_set.uncovered_point(np.ones(360, int)) is None
    assert field.target_set.covered_weight(np.ones(360, int)) == pytest.approx(238)
    for gone in (120, 133, 180, 239):
        hole = field.target_set.uncovered_point(np.arange(360) != gone)
        assert np.linalg.norm(hole - sites[gone]) < 0.75


def test_a_field_of_points_is_its_own_point_field():
    field = sj.Field.grid((2, 2), radius=1)
    assert field.region is None and field.target_set.listed() is field


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"targets": shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])}, r"section at \(1, 1\)"),
        ({"targets": shapely.Point(0, 0)}, "targets has points"),
        ({"targets": shapely.box(0, 0, 1, 100), "geographic": True}, "longitude, then latitude"),
        ({"targets": shapely.box(-170, 0, 170, 1), "geographic": True}, "cover it in parts"),
        ({"sites": [[0, 0, 0]]}, "a region is flat"),
        ({"weights": [1, 2]}, "is a density"),
        ({"weights": lambda p: p[:, 0] - 0.5}, r"weights is -0.4\d+ at \(0.00"),
        ({"weights": lambda p: p}, "one density for each point"),
    ],
)
def test_bad_regions_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        sj.Field(**{"sites": [[0, 0]], "targets": SQUARE, "radius": 1} | change)
