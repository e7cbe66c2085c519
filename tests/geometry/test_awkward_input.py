"""Input that is easy to misread: float32 degrees, data frames, new targets and huge sizes."""

import jax
import numpy as np
import pyarrow as pa
import pytest
import shapely
from scipy import sparse

import sensorjax as sj
from sensorjax.core import memory

POINTS = np.array([[0.0, 0], [5, 0]])


def relations(sites, targets):
    field = sj.Field(sites=sites, targets=targets, radius=50, geographic=True)
    return field.covers.to_dense(), field.conflicts(40).to_dense()


traced_relations = jax.jit(jax.vmap(relations))


@pytest.mark.parametrize("centre", [(-83.05, 42.33), (180, -17), (20, 89.99)])
def test_float32_degrees_see_what_float64_sees(centre):
    offsets = np.random.default_rng(0).uniform(-0.002, 0.002, (2, 20, 30, 2))
    points = centre + offsets
    points[..., 0] = (points[..., 0] + 180) % 360 - 180
    sites, targets = points.astype(np.float32)

    expected = np.array([relations(*pair) for pair in zip(sites, targets, strict=True)])
    assert 0 < expected.mean() < 1
    found = traced_relations(sites, targets)
    assert np.array_equal(np.stack(found, 1), expected)


@pytest.mark.parametrize(
    ("centre", "width", "geographic"), [((-83.05, 42.33), 0.002, True), ((5e5, 5e6), 200, False)]
)
def test_concrete_points_keep_their_precision_beside_traced_ones(centre, width, geographic):
    sites, targets = centre + np.random.default_rng(0).uniform(-width, width, (2, 150, 2))
    sites = sites.astype(np.float32)

    def covers(sites):
        field = sj.Field(sites=sites, targets=targets, radius=50, geographic=geographic)
        return field.covers.to_dense()

    assert np.array_equal(jax.jit(covers)(sites), covers(sites))


@pytest.mark.parametrize(
    "names",
    [("lat", "lon"), ("Latitude", "LNG"), ("stop_lat", "stopLon"), ("Y", "X"), ("lat", "b")],
)
def test_a_frame_is_read_by_the_names_of_its_columns(names):
    frame = pa.table({names[0]: [42.33, 42.34], names[1]: [-83.05, -83.06]})
    field = sj.Field(sites=frame, targets=frame, radius=50, geographic=True)
    assert field.sites.tolist() == field.targets.tolist() == [[-83.05, 42.33], [-83.06, 42.34]]


def test_other_columns_of_a_frame_are_left_out_and_doubt_is_refused():
    frame = pa.table({"id": ["a"], "lat": [42.0], "y": [7.0], "lon": [-83.0]})
    assert sj.Field.from_matrix([[1]], sites=frame, geographic=True).sites.tolist() == [[-83, 42]]
    frame = pa.table({"from_lat": [42.0], "to_lat": [43.0], "lon": [-83.0]})
    with pytest.raises(ValueError, match="sites has several columns of latitude"):
        sj.Field(sites=frame, targets=[], radius=1, geographic=True)


@pytest.mark.parametrize("form", [list, np.array, sparse.csr_array, lambda m: ((np.array(m),),)])
def test_new_targets_take_a_plain_matrix(form):
    matrix = [[1, 0], [0, 1], [0, 1]]
    field = sj.Field.from_matrix([[1, 1]], sites=POINTS).with_targets(np.eye(3, 2), form(matrix))
    assert field.covers.to_dense().tolist() == matrix
    assert sj.verify(sj.MaxCoverage(field), [1]).objective == 2


def test_new_targets_are_refused_where_nothing_says_what_sees_them():
    by_matrix = sj.Field.from_matrix([[1, 1]], sites=POINTS)
    for field in (by_matrix, sj.Field.from_distances([[1, 9]], radius=2, sites=POINTS)):
        with pytest.raises(ValueError, match=r"with_targets\(targets, matrix\)"):
            field.with_targets(POINTS)
    with pytest.raises(ValueError, match=r"covers has shape \(1, 2\).*\(2, 2\)"):
        by_matrix.with_targets(POINTS, [[1, 0]])
    two_types = sj.Field.from_locations([[[1, 1]], [[0, 1]]])
    with pytest.raises(ValueError, match="2 types"):
        two_types.with_targets(POINTS, np.eye(2))
    moved = two_types.with_targets(POINTS, [[np.eye(2), np.ones((2, 2))]])
    assert moved.covers.to_dense().tolist() == [[1, 1, 0, 1], [0, 1, 1, 1]]


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("heavy", [1e9, 1e20])
def test_a_heavy_part_out_of_reach_hides_no_light_one(heavy, side):
    field = sj.Field(
        sites=[[7 * side, 2], [7 * side, 7.5]],
        targets=shapely.box(-10, 0, 10, 10),
        radius=[1, 1.5],
        weights=lambda points: np.where(side * points[:, 0] < 0, heavy, 1),
    )
    plan = sj.solve(sj.MaxCoverage(field, budget=1), sj.Exact())
    assert plan.status == sj.Status.OPTIMAL
    assert plan.objective == pytest.approx(np.pi * 1.5**2, rel=1e-8)


SQUARE = shapely.box(0, 0, 1e4, 1e4)
TINY = sj.MinCost(sj.Field.from_matrix(np.eye(9)))


@pytest.mark.parametrize(
    "call",
    [
        lambda: sj.lattice_sites(SQUARE, spacing=1),
        lambda: sj.scattered_sites(SQUARE, radius=1),
        lambda: sj.Field.grid((10**4, 10**4), radius=1),
        lambda: sj.Field.on_grid(sites=POINTS, region=SQUARE, spacing=1, radius=9),
        lambda: sj.Field.random(jax.random.key(0), sites=10**9, targets=1, radius=1),
        lambda: sj.soft.cover_region(SQUARE, count=10**8),
        lambda: sj.soft.cover_most(POINTS, count=10**8, radius=1),
        lambda: sj.soft.perturbed_greedy(jax.random.key(0), TINY, samples=10**9),
    ],
)
def test_work_beyond_memory_is_refused(call, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 32 * 2**30)
    with pytest.raises(memory.TooLargeError, match="GiB of memory"):
        call()
