"""What keeps the work on large fields in step with their size changes no answer."""

import tracemalloc

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.geometry import overlays
from sensorjax.geometry.verify import tiles
from tests.geometry.shapes import degenerate_field, depth_at, random_field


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


def test_a_ragged_polygon_is_checked_in_little_memory():
    region = ragged_ring(10_000)
    sites = 70 * np.indices((3, 3)).reshape(2, -1).T - 70
    field = sj.Field(sites=sites, targets=region, radius=45)
    faces = field.target_set.listed(weighted=True)
    counts = np.ones(len(sites), int)

    tracemalloc.start()
    weight = field.target_set.covered_weight(counts)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert weight == pytest.approx(faces.weights[faces.depth(counts) > 0].sum(), rel=1e-9)
    assert peak < 20e6


@pytest.mark.parametrize("joins", ["round", "mitre"])
@pytest.mark.parametrize("most_holes", [0, 1000])
def test_shrinking_piece_by_piece_is_a_negative_buffer(joins, most_holes, monkeypatch):
    monkeypatch.setattr(overlays, "_MOST_HOLES", most_holes)
    corners = np.random.default_rng(0).uniform(0, 30, (40, 2))
    blocks = shapely.union_all(shapely.box(*corners.T, *(corners + 3).T))
    streets = shapely.box(0, 0, 33, 33) - blocks
    shapes = np.array([blocks, shapely.Polygon(), streets, shapely.box(0, 0, 0.5, 9)])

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
