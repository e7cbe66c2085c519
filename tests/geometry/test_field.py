import jax
import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

import sensorjax as sj
from tests.helpers import EDGE_SIZES

sizes = st.sampled_from(EDGE_SIZES)


@given(sizes, sizes, st.sampled_from([2, 3]), st.integers(0, 999))
def test_masks_and_depth_equal_scipy(n, m, dimensions, seed):
    rng = np.random.default_rng(seed)
    sites, targets = rng.random((n, dimensions)), rng.random((m, dimensions))
    radius, placed = rng.uniform(0, 1, n) ** 3, rng.random(n) < 0.5
    field = sj.Field(sites=sites, targets=targets, radius=radius)
    covers = cdist(targets, sites) <= radius
    np.testing.assert_allclose(field.distances(), cdist(targets, sites))
    assert np.array_equal(field.covers.to_dense(), covers)
    assert np.array_equal(field.depth(placed), covers[:, placed].sum(1))
    clash = (cdist(sites, sites) < 0.3) & ~np.eye(n, dtype=bool)
    assert np.array_equal(field.conflicts(0.3).to_dense(), clash)


@pytest.mark.parametrize(("dimensions", "geographic"), [(2, False), (3, False), (2, True)])
def test_traced_masks_equal_concrete_ones(dimensions, geographic):
    rng = np.random.default_rng(0)
    sites, targets = rng.uniform(-80, 80, (33, dimensions)), rng.uniform(-80, 80, (65, dimensions))
    length = 6e6 if geographic else 60.0

    def build(sites, targets, radius):
        field = sj.Field(sites=sites, targets=targets, radius=radius, geographic=geographic)
        return (
            field.covers.to_dense(),
            field.conflicts(length).to_dense(),
            field.depth(sites[:, 0] > 0),
        )

    arguments = sites, targets, rng.uniform(0, length, 33)
    for traced, concrete in zip(jax.jit(build)(*arguments), build(*arguments), strict=True):
        assert concrete.any()
        assert np.array_equal(traced, concrete)


def test_great_circles_equal_pyproj():
    points = np.random.default_rng(1).uniform([-180, -90], [180, 90], (40, 2))
    field = sj.Field(
        sites=points[:1], targets=points, radius=9e6, geographic=True, earth_radius=6e6
    )
    lengths = pyproj.Geod(a=6e6, b=6e6).inv(*points.T, *np.tile(points[0], (40, 1)).T)[2]
    np.testing.assert_allclose(field.distances()[:, 0], lengths, atol=1e-6)
    assert np.array_equal(field.covers.to_dense()[:, 0], lengths <= 9e6)


def test_a_grid_of_tenths_is_decided_with_tolerance():
    field = sj.Field.grid((9, 1), spacing=0.1, radius=0.3)
    apart = np.abs(np.arange(9)[:, None] - np.arange(9))
    assert np.array_equal(field.covers.to_dense(), apart <= 3)
    assert np.array_equal(field.conflicts(0.3).to_dense(), (apart < 3) & (apart > 0))


def test_map_coordinates_in_the_millions():
    points = np.array([[0, 0], [0.125, 0], [0.375, 0]]) + np.array([[500_000, 5_000_000]])[:, ::-1]

    def covers(radius):
        return sj.Field(sites=points, targets=points, radius=radius).covers.to_dense()

    assert covers(0.2).tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert np.array_equal(jax.jit(covers)(0.2), covers(0.2))


def test_sparse_distances_keep_zeros_and_miss_the_rest():
    distances = sparse.csr_array(([0.0, 3.0], ([0, 1], [0, 1])), shape=(2, 3))
    assert sj.Field.from_distances(distances, radius=2).covers.to_dense().tolist() == [
        [1, 0, 0],
        [0] * 3,
    ]
    traced = jax.jit(lambda r: sj.Field.from_distances(distances, radius=r).covers.to_dense())
    assert traced(3.0).tolist() == [[1, 0, 0], [0, 1, 0]]
    assert not sj.Field.from_distances([[np.inf]], radius=np.inf).covers.to_dense().any()


def test_locations_by_type_and_modality():
    locations = {
        "cheap": {"heat": np.eye(2)},
        "dear": {"heat": np.ones((2, 2)), "gas": [[1, 0], [0, 0]]},
    }
    field = sj.Field.from_locations(locations, cost={"cheap": 1, "dear": 5})
    plan = sj.solve(sj.MinCost(field, q={"heat": 1, "gas": [1, 0]}))
    assert (plan.counts.tolist(), plan.cost) == ([[0, 1], [0, 0]], 5)
    assert field.depth(plan.counts).tolist() == [[1, 1], [1, 0]]
    assert sj.solve(sj.MinCost(field, q={"heat": 1})).cost == 2


def test_a_grid_in_three_dimensions():
    plan = sj.solve(sj.MinCost(sj.Field.grid((3, 3, 3), radius=3**0.5)))
    assert np.flatnonzero(plan.selected).tolist() == [13]


def test_random_fields_are_seeded_and_can_be_drawn_under_vmap():
    def draw(key, sites=20):
        return sj.Field.random(key, sites=sites, targets=30, size=50, radius=10)

    keys = jax.random.split(jax.random.key(0), 3)
    fields = jax.jit(jax.vmap(draw))(keys)
    assert np.array_equal(fields.sites[1], draw(keys[1]).sites)
    assert np.array_equal(fields.sites[1], draw(keys[1], sites=25).sites[:20])
    assert not np.array_equal(fields.sites[0], fields.sites[1])
    assert 40 < fields.targets.max() < 50
    with jax.enable_x64(True):
        assert np.array_equal(fields.sites[1], draw(keys[1]).sites)


def test_a_field_does_not_change_with_its_input():
    points = np.zeros((2, 2))
    field = sj.Field(sites=points, targets=points, radius=1)
    points[0] = 9
    assert not field.sites.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sites": [[0, 0], [1, np.nan]]}, r"sites\[1, 1\] is NaN"),
        ({"targets": np.zeros((2, 5))}, "transpose"),
        ({"targets": np.zeros((4, 3))}, "both in 2-D or both in 3-D"),
        ({"targets": [["a", "b"]]}, "targets must be a number"),
        ({"radius": -1}, "radius is -1"),
        ({"cost": [1, -2]}, r"cost\[1\] is -2"),
        ({"weights": [1, 2, 3]}, r"weights has shape \(3,\)"),
        ({"targets": [[0, 91]], "geographic": True}, r"targets\[0, 1\] is 91.*swap"),
        ({"sensors": [sj.Sensor(radius=1)]}, "takes the place of radius"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        sj.Field(**{"sites": np.zeros((2, 2)), "targets": np.zeros((2, 2)), "radius": 1} | change)


def test_bad_matrices_are_named():
    with pytest.raises(ValueError, match=r"covers\[1, 0\] is 2.5.*from_distances"):
        sj.Field.from_matrix(sparse.csr_array([[1, 0], [2.5, 0]]))
    with pytest.raises(ValueError, match=r"distances\[0, 1\] is NaN"):
        sj.Field.from_distances([[1, np.nan]], radius=1)


def test_work_too_large_for_memory_is_refused():
    points = np.random.default_rng(2).random((400_000, 2))
    with pytest.raises(ValueError, match=r"GiB.*units of the radius"):
        sj.Field(sites=points, targets=points, radius=30)
