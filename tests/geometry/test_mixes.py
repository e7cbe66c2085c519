"""Footprints and tables, with walls, terrain and cameras."""

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import sensorjax as sj
from sensorjax.geometry.verify.pairs import sightings
from tests.geometry.scenes import fences, points
from tests.geometry.test_own_parts import Everything
from tests.geometry.test_terrain import centres, hills, model
from tests.helpers import EDGE_SIZES

SIZES = st.sampled_from(EDGE_SIZES)
CAMERA = {"fov": 150, "azimuths": 3}


def assert_sees(field, expected):
    assert np.array_equal(field.covers.to_dense(), expected)
    types = len(field.sensors)
    for kind in range(types):
        checked = sightings(field, np.arange(field.n_sites), kind).toarray()
        assert np.array_equal(checked, expected[:, kind::types])


@given(st.integers(0, 99), SIZES, SIZES, st.booleans())
def test_each_part_takes_its_own_pairs_away(seed, n_sites, n_targets, is_sparse):
    rng = np.random.default_rng(seed)
    sites = centres(rng.integers(0, 20, (n_sites, 2)))
    targets = centres(rng.integers(0, 20, (n_targets, 2)))
    walls = np.reshape(fences(rng, 2, False), (-1, 2, 2)) * [[[60, -60]]]
    around = {"walls": walls, "terrain": model(hills(seed, (20, 20))), "height": 20}
    around |= {"sites": sites, "targets": targets}
    unlimited = [sj.Sensor(radius=np.inf, **CAMERA)]
    clear = sj.Field(sensors=unlimited, **around).covers.to_dense()

    table = rng.uniform(1, 10, (n_targets, n_sites))
    stored = sparse.csr_array(table) if is_sparse else table
    by_table = sj.Field.from_distances(stored, sensors=[sj.Sensor(radius=6, **CAMERA)], **around)
    assert_sees(by_table, clear & (table <= 6).repeat(3, 1))
    by_matrix = sj.Field.from_matrix(table <= 6, **around)
    assert_sees(by_matrix, sj.Field(**around).covers.to_dense() & (table <= 6))

    polygons = shapely.buffer(shapely.points(sites), 250, quad_segs=1)
    inside = shapely.intersects(polygons[None], shapely.points(targets)[:, None])
    by_footprints = sj.Field.from_footprints(list(polygons), sensors=unlimited, **around)
    assert_sees(by_footprints, clear & inside.repeat(3, 1))


def test_a_traced_table_with_walls_and_cameras():
    rng = np.random.default_rng(0)
    around = {"sites": points(rng, 5, False), "targets": points(rng, 33, False)}
    around |= {"walls": fences(rng, 3, False), "sensors": [sj.Sensor(radius=6, **CAMERA)]}
    table = rng.uniform(0, 10, (33, 5))

    def covers(table):
        return sj.Field.from_distances(table, **around).covers.to_dense()

    assert covers(table).any()
    assert np.array_equal(jax.jit(covers)(table), covers(table))


@settings(max_examples=25)
@given(st.integers(0, 999), st.booleans(), st.booleans())
def test_footprints_among_walls_cut_shapes_exactly(seed, linear, whole):
    rng = np.random.default_rng(seed)
    sites = points(rng, 5, whole)
    polygons = list(shapely.buffer(shapely.points(sites), 5, quad_segs=1))
    targets = shapely.LineString(points(rng, 4, False)) if linear else shapely.box(0, 0, 10, 10)
    options = {"sites": sites, "targets": targets, "walls": fences(rng, 3, whole)}
    options["sensors"] = [sj.Sensor(radius=4.2, fov=180, azimuths=2)]
    exact = sj.MaxCoverage(sj.Field.from_footprints(polygons, **options), budget=3)
    plan = sj.solve(exact, sj.Greedy())  # which checks the rows against Shapely's overlay
    sampled = sj.Field.from_footprints(polygons, filters=[Everything()], sample=0.04, **options)
    seen = sj.verify(sj.MaxCoverage(sampled), plan.counts).objective
    assert seen == pytest.approx(plan.objective, abs=0.4)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"walls": [[[0, 0], [1, 1]]], "radius": 1}, "walls"),
        ({"sensors": [sj.Sensor(radius=1, fov=90)]}, "fov"),
        ({"filters": [Everything()], "sites": [[0, 0]]}, "filters"),
    ],
)
def test_a_table_needs_coordinates_for_what_limits_sight(options, name):
    with pytest.raises(ValueError, match=f"{name} needs to know where things are"):
        sj.Field.from_distances([[1.0]], **options)
