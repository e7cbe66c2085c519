"""What keeps the work on large fields in step with their size changes no answer."""

import tracemalloc

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.geometry import overlays
from sensorjax.geometry.targets import samples
from sensorjax.geometry.verify import areas, searches, tiles
from sensorjax.geometry.verify import lines as line_check
from sensorjax.geometry.verify.walls import hits_wall
from tests.geometry.scenes import blocks, crosses, enters, fences, points, quiet_field
from tests.geometry.shapes import degenerate_field, depth_at, random_field
from tests.geometry.test_scenes import random_scene


def with_peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def ragged_ring(corners):
    angle = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    radius = np.random.default_rng(0).uniform(95, 100, corners)
    return shapely.Polygon(radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


@pytest.mark.parametrize("make", [random_field, degenerate_field])
@pytest.mark.parametrize("seed", range(6))
def test_tiny_tiles_agree_with_the_faces(make, seed, monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_SIDES", 5)
    monkeypatch.setattr(tiles, "_MOST_CIRCLES", 1)
    monkeypatch.setattr(tiles, "_MOST_HALVINGS", 9)
    random = np.random.default_rng(seed)
    field = make(random)
    shapes = field.target_set
    counts = (random.random(field.costs.shape) < 0.7).astype(int)

    least = shapes.listed().depth(counts).min()
    assert shapes.uncovered_point(counts, least) is None
    assert depth_at(field, counts, shapes.uncovered_point(counts, least + 1))[0] == least
    faces = shapes.listed(weighted=True)
    weight = faces.weights[faces.depth(counts) > least].sum()
    assert abs(shapes.covered_weight(counts, least + 1) - weight) <= shapes.rounding


@pytest.mark.parametrize("frame", ["plain", "utm", "degrees"])
@pytest.mark.parametrize("target", ["area", "tracts"])
@pytest.mark.parametrize("seed", [1, 2, 7])
def test_an_overlay_in_rounds_agrees_with_the_rows(seed, target, frame, monkeypatch):
    monkeypatch.setattr(areas, "_LEAST_IN_ROUND", 1)
    monkeypatch.setattr(areas, "_FIRST_DEPTH", 0)
    _, field = random_scene(seed, seed < 5, target, frame)
    assert_rounds_agree(field)


def assert_rounds_agree(field):
    shapes = field.target_set
    rows = shapes.listed(weighted=True)
    counts = np.ones(field.costs.shape, int)
    depth = rows.depth(counts)
    least = depth.min()
    weight = rows.weights[depth > least].sum()
    assert abs(shapes.covered_weight(counts, least + 1) - weight) <= shapes.rounding
    assert shapes.uncovered_point(counts, least) is None
    assert shapes.uncovered_point(counts, least + 1) is not None


def test_a_ragged_polygon_is_checked_in_little_memory():
    region = ragged_ring(10_000)
    sites = 70 * np.indices((3, 3)).reshape(2, -1).T - 70
    field = sj.Field(sites=sites, targets=region, radius=45)
    faces = field.target_set.listed(weighted=True)
    counts = np.ones(len(sites), int)

    weight, peak = with_peak_bytes(lambda: field.target_set.covered_weight(counts))
    assert weight == pytest.approx(faces.weights[faces.depth(counts) > 0].sum(), rel=1e-9)
    assert peak < 20e6


@pytest.mark.parametrize("joins", ["round", "mitre"])
@pytest.mark.parametrize("few", [0, 1000])
def test_shrinking_piece_by_piece_is_a_negative_buffer(joins, few, monkeypatch):
    monkeypatch.setattr(overlays, "_FEW_RINGS", few)
    corners = np.random.default_rng(0).uniform(0, 30, (40, 2))
    town = shapely.union_all(shapely.box(*corners.T, *(corners + 3).T))
    streets = shapely.box(0, 0, 33, 33) - town
    shapes = np.array([town, shapely.Polygon(), streets, shapely.box(0, 0, 0.5, 9)])

    cores = overlays.shrunken(shapes, 0.3, joins)
    expected = shapely.buffer(shapes, -0.3, join_style=joins)
    assert shapely.is_valid(cores).all()
    assert shapely.area(shapely.symmetric_difference(cores, expected)).max() < 1e-9


@pytest.mark.parametrize("west", [-0.5, 179.5, -180])
def test_many_footprints_are_checked_across_the_date_line(west):
    random = np.random.default_rng(0)
    corners = random.uniform(0, 1, (40, 2)) + np.array([[west, 0]])
    targets = random.uniform(0, 1.2, (200, 2)) + np.array([[west, 0]])
    footprints = np.append(
        shapely.box(*corners.T, *(corners + 0.2).T), shapely.box(-180, 0, 180, 1)
    )
    expected = shapely.intersects_xy(footprints[None, :-1], *targets.T[:, :, None]).sum(1)
    expected += targets[:, 1] <= 1

    targets[:, 0] = (targets[:, 0] + 180) % 360 - 180
    field = sj.Field.from_footprints(footprints, targets=targets, geographic=True)
    counts = np.ones((len(footprints), 1), int)
    for q in (1, 2, 3):
        assert (field.target_set.covered_targets(counts, q) == (expected >= q)).all()


def test_overlays_piece_by_piece_agree_with_shapely(monkeypatch):
    monkeypatch.setattr(overlays, "_FEW_RINGS", 0)
    corners = np.random.default_rng(0).integers(0, 30, (60, 2))
    houses = shapely.box(*corners.T, *(corners + 2).T)
    town = shapely.union_all(houses)
    streets = shapely.box(-1, -1, 33, 33) - town
    plots = np.array([streets, shapely.box(40, 0, 41, 1), shapely.box(5, 5, 20, 9), houses[0]])

    assert overlays.union_of(houses).is_valid
    assert overlays.union_of(houses).equals(town)
    assert shapely.equals(overlays.without(plots, town), shapely.difference(plots, town)).all()
    for area in (town, streets):
        expected = area.buffer(0.3, join_style="mitre")
        assert overlays.grown(area, 0.3, "mitre").symmetric_difference(expected).area < 1e-9


def test_many_buildings_are_recorded_as_one_plain_union(monkeypatch):
    monkeypatch.setattr(overlays, "_FEW_RINGS", 0)
    walls = blocks(np.random.default_rng(0), 30, whole=False)
    (wall_filter,) = sj.Field(sites=[[-1, 0]], targets=[[-1, 1]], walls=walls).sensing.filters
    assert wall_filter.recorded_solid().wkb == shapely.union_all(walls).wkb


@pytest.mark.parametrize("seed", range(4))
def test_walls_are_checked_a_few_pairs_at_a_time(seed, monkeypatch):
    monkeypatch.setattr(searches, "_PAIRS_AT_ONCE", 16)
    random = np.random.default_rng(seed)
    solid = blocks(random, 4, whole=True)
    thin = fences(random, 3, whole=True)
    starts = points(random, 12, whole=True).repeat(25, 0)
    ends = points(random, len(starts), whole=True)

    expected = [
        enters(start, end, solid) or crosses(start, end, thin)
        for start, end in zip(starts, ends, strict=True)
    ]
    assert hits_wall(starts, ends, thin, shapely.union_all(solid), 1e-9).tolist() == expected


@pytest.mark.parametrize("fov", [None, 40, 250])
@pytest.mark.parametrize("buildings", [0, 6])
def test_a_road_of_many_short_segments_agrees_with_its_points(fov, buildings, monkeypatch):
    monkeypatch.setattr(searches, "_PAIRS_AT_ONCE", 500)
    random = np.random.default_rng(0)
    along = np.linspace(0, 100, 3000)
    corners = np.column_stack([along, 10 * np.sin(along / 5)])
    houses = corners[random.integers(3000, size=buildings)] + np.array([[0, 6]])
    sensor = sj.Sensor(radius=12, fov=fov, azimuths=fov and 3)
    field = quiet_field(
        sites=corners[::150] + random.uniform(-4, 4, (20, 2)),
        targets=shapely.MultiLineString([corners[:1700], corners[1800:]]),
        walls=list(shapely.box(*houses.T, *(houses + 1).T)) or None,
        sensors=[sensor],
    )
    rows = field.target_set.listed(weighted=True)
    segments = field.region.segments
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    middles = field.with_targets(field.region.from_plane(segments.mean(1)))

    counts = (random.random(field.costs.shape) < 0.7).astype(int)
    for q in (1, 2, 3):
        weight = rows.weights[rows.depth(counts) >= q].sum()
        assert field.target_set.covered_weight(counts, q) == pytest.approx(weight, rel=1e-9)
        assert lengths[middles.depth(counts) >= q].sum() == pytest.approx(weight, abs=0.5)


def test_a_long_road_in_range_of_every_site_takes_little_memory():
    along = np.linspace(0, 100, 10_000)
    road = shapely.LineString(np.column_stack([along, np.sin(along)]))
    sites = np.column_stack([along[::50], np.zeros(200)])
    field = sj.Field(sites=sites, targets=road, radius=60)
    rows, peak = with_peak_bytes(field.target_set.listed)
    assert rows.depth(np.ones(200, int)).min() == 120
    assert peak < 20e6


def test_samples_of_a_boundary_are_evenly_spread_round_each_ring():
    region = shapely.box(0, 0, 10, 7) - shapely.Point(5, 3).buffer(2)
    rings = shapely.get_rings(region)
    expected = [
        ring.interpolate(step / steps, normalized=True).coords[0]
        for ring, steps in zip(rings, (38, 14), strict=True)
        for step in range(steps)
    ]
    assert np.allclose(samples._spread_along(rings, 0.9), expected, rtol=0, atol=1e-12)


def test_the_service_of_a_long_road_is_checked_in_a_few_sweeps(monkeypatch):
    sites = np.column_stack([np.arange(100.0), np.zeros(100)])
    field = sj.Field(sites=sites, targets=shapely.LineString([(0, 0), (99, 0)]), radius=1.5)
    problem = sj.MinCost(field, serves=1)
    sweeps = []
    sweep = line_check.seen_along_lines
    monkeypatch.setattr(line_check, "seen_along_lines", lambda *a: sweeps.append(1) or sweep(*a))
    assert sj.verify(problem, np.ones(100, bool)).ok
    assert len(sweeps) < 15

    # Pieces that credit one site with a neighbour's stretch are still found out.
    radius = np.where(np.arange(100) == 50, 1.6, 1.5)
    wrong_pieces = field.with_radius(radius).target_set.listed(weighted=True)
    monkeypatch.setattr(type(field.target_set), "listed", lambda *_, **__: wrong_pieces)
    assert "do not add up" in sj.verify(problem, np.ones(100, bool)).faults[0]
