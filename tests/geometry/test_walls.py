"""Walls and fields of view, with points as the targets."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import sensorjax as sj
from sensorjax.geometry.verify.pairs import sightings
from tests.geometry.scenes import blocks, crosses, enters, fences, points, quiet_field

seeds, sizes = st.integers(0, 10**6), st.sampled_from([0, 1, 31, 32, 33])


def seen(field):
    """What the relation says, once `verify`'s own code has agreed."""
    covers, every = field.covers.to_dense(), np.arange(field.n_sites)
    for kind in range(len(field.sensors)):
        checked = sightings(field, every, kind).toarray() > 0
        np.testing.assert_array_equal(covers[:, kind :: len(field.sensors)], checked)
    return covers


def by_pair(sites, targets, sees):
    table = [[sees(site, target) for site in sites] for target in targets]
    return np.array(table, bool).reshape(len(targets), len(sites))


@pytest.mark.quick
@given(seeds, sizes, st.booleans())
def test_polygons_block_what_shapely_says_enters_them(seed, count, whole):
    rng = np.random.default_rng(seed)
    sites, targets, walls = points(rng, 6, whole), points(rng, count, whole), blocks(rng, 4, whole)
    field = quiet_field(sites=sites, targets=targets, radius=7, walls=walls)
    right = by_pair(
        sites, targets, lambda s, t: np.hypot(*(s - t)) <= 7 and not enters(s, t, walls)
    )
    np.testing.assert_array_equal(seen(field), right)


@given(seeds, sizes)
def test_lines_block_what_shapely_says_crosses_them(seed, count):
    rng = np.random.default_rng(seed)
    sites, targets = points(rng, count, False), points(rng, 9, False)
    walls = shapely.MultiLineString(list(fences(rng, 4, False)))
    right = by_pair(sites, targets, lambda s, t: not shapely.LineString([s, t]).crosses(walls))
    np.testing.assert_array_equal(seen(sj.Field(sites=sites, targets=targets, walls=walls)), right)


@jax.jit
def traced_covers(sites, targets, walls):
    return sj.Field(sites=sites, targets=targets, walls=walls, radius=np.inf).covers.to_dense()


@given(seeds)
def test_whole_numbers_full_of_grazing_are_exact_on_the_host_and_traced(seed):
    rng = np.random.default_rng(seed)
    sites, targets, walls = points(rng, 9, True), points(rng, 33, True), fences(rng, 7, True)
    right = ~by_pair(sites, targets, lambda s, t: crosses(s, t, walls))
    np.testing.assert_array_equal(seen(sj.Field(sites=sites, targets=targets, walls=walls)), right)
    np.testing.assert_array_equal(traced_covers(sites, targets, walls), right)


@given(seeds, st.sampled_from([(1e-9, 0), (0.1, 0), (1e12, 0), (0.3, 6e6), (1e-5, 60)]))
def test_grazing_survives_turning_scaling_and_moving(seed, change):
    rng, (scale, shift) = np.random.default_rng(seed), change
    sites, targets = points(rng, 9, True), points(rng, 33, True)
    walls = [shapely.union_all(blocks(rng, 3, True)), *shapely.linestrings(fences(rng, 3, True))]
    turn = np.exp(1j * rng.uniform(0, 7))

    def moved(xy):
        return (xy @ [1, 1j] * turn * scale + shift * (1 + 1j))[:, None].view(float)

    there = {"sites": moved(sites), "targets": moved(targets)}
    np.testing.assert_array_equal(
        seen(quiet_field(**there, walls=shapely.transform(walls, moved), geographic=shift == 60)),
        seen(quiet_field(sites=sites, targets=targets, walls=walls)),
    )


@pytest.mark.quick
@pytest.mark.parametrize(
    ("wall", "clear"),
    [
        ("LINESTRING (1 1, 2 0, 3 1)", True),  # a corner is grazed
        ("LINESTRING (2 1, 2 0, 3 -1)", False),  # a joint does not leak
        ("MULTILINESTRING ((2 1, 2 0), (2 0, 2 -1))", False),
        ("MULTILINESTRING ((1 1, 1 0), (2 0, 2 -1))", True),
        ("LINESTRING (1 1, 1 0, 3 0, 3 1)", True),
        ("LINESTRING (1 1, 1 0, 2 0, 3 0, 3 -1)", False),
        ("LINESTRING (0 -1, 0 1)", True),  # the sensor is on the wall
        ("POLYGON ((0 0, 4 0, 2 2, 0 0))", True),
        ("POLYGON ((0 0, 2 -1, 4 0, 2 1, 0 0))", False),  # from corner to corner
        ("MULTIPOLYGON (((1 1, 2 0, 3 1, 1 1)), ((1 -1, 2 0, 3 -1, 1 -1)))", True),
        (
            "GEOMETRYCOLLECTION (POLYGON ((1 0, 3 0, 2 1, 1 0)), POLYGON ((1 0, 3 0, 2 -1, 1 0)))",
            False,
        ),
    ],
)
def test_the_rules_of_grazing(wall, clear):
    field = sj.Field(sites=[[0, 0]], targets=[[4, 0]], walls=shapely.from_wkt(wall))
    assert seen(field).item() == clear


def test_points_inside_a_wall_are_named():
    with pytest.warns(UserWarning, match="inside a wall") as caught:
        sj.Field(
            sites=[[0, 0], [1, 1]],
            targets=[[2, 2], [3, 3], [1, 1.5]],
            walls=shapely.box(0, 0, 2, 2),
        )
    assert [str(one.message)[-9:] for one in caught] == ["p site 1.", "target 2."]


def test_walls_block_across_the_date_line():
    wall = shapely.LineString([(-179.99, 0), (179.99, 0)])
    targets = [[180, 0.01], [-179.9, 0.01]]
    field = sj.Field(sites=[[-180, -0.01]], targets=targets, walls=wall, geographic=True)
    assert seen(field).ravel().tolist() == [False, True]


def test_many_targets_are_merged_with_their_directions():
    rng = np.random.default_rng(0)
    camera = sj.Sensor(radius=3, fov=100, azimuths=3)
    scene = {"sites": points(rng, 3, False), "walls": fences(rng, 2, False), "sensors": [camera]}
    field = sj.Field(targets=points(rng, 40_000, False), **scene)
    assert field.covers.distinct.shape[0] < 100 and seen(field).any()


@pytest.mark.quick
@pytest.mark.parametrize("geographic", [False, True])
def test_azimuths_run_clockwise_from_north_and_edges_are_seen(geographic):
    compass = np.array([[0, 1], [1, 0], [0, -1], [-1, 0], [0, 0]]) * 1e-3
    camera = sj.Sensor(radius=1e3, fov=90)
    field = sj.Field(sites=[[0, 0]], targets=compass, sensors=[camera], geographic=geographic)
    wanted = [[0, 1, 7], [1, 2, 3], [3, 4, 5], [5, 6, 7], list(range(8))]
    assert [np.flatnonzero(row).tolist() for row in seen(field)] == wanted


@given(seeds, sizes, st.sampled_from([1e-3, 45, 180, 270, 360]), st.booleans())
def test_wedges_agree_with_bearings(seed, count, fov, geographic):
    rng = np.random.default_rng(seed)
    sites, targets = points(rng, 5, False) * 10, points(rng, count, False) * 10
    camera = sj.Sensor(radius=np.inf, fov=fov, azimuths=rng.uniform(-400, 400, (5, 2)))
    covers = seen(sj.Field(sites=sites, targets=targets, sensors=[camera], geographic=geographic))
    assert covers.shape == (count, 10) and (fov < 360 or covers.all())


def ring(**camera):
    """Four targets about one site."""
    sensors = [sj.Sensor(radius=2, fov=10, azimuths=4, name=n, cost=c) for n, c in camera.items()]
    return sj.Field(sites=[[0, 0]], targets=[[0, 1], [1, 0], [0, -1], [-1, 0]], sensors=sensors)


@pytest.mark.parametrize(
    ("rules", "covered", "cost"),
    [
        ({}, 4, 4),
        ({"q": 2}, 0, 0),  # one sensor for each direction, of whichever type
        ({"q": 2, "site_limit": 5}, 2, 4),
        ({"site_limit": 3}, 3, 3),
        ({"capacity": [1, 2]}, 3, 7),
        ({"type_limit": {"cheap": 1}}, 4, 10),
        ({"type_limit": [0, 1]}, 1, 3),
        ({"forbidden": np.array([[True, False]])}, 4, 12),
    ],
)
def test_limits_count_all_of_a_types_directions(rules, covered, cost):
    problem = sj.MaxCoverage(ring(cheap=1, fine=3), **rules)
    plan = sj.solve(problem, sj.Exact())
    assert (plan.objective, plan.cost) == (covered, cost)
    everything = np.ones((1, 8), int)
    assert not sj.verify(problem, everything).ok
    assert not jax.jit(lambda counts: sj.evaluate(problem, counts).valid)(everything)


def test_a_plan_carries_its_directions():
    problem = sj.MinCost(ring(camera=1))
    plan = sj.solve(problem)
    assert plan.azimuths[plan.counts > 0].tolist() == [0, 90, 180, 270]
    assert "4 sensors at a cost of 4." in plan.explain()
    turned = eqx.tree_at(lambda p: p.notes.azimuths, plan, plan.azimuths + 1)
    assert "direction" in sj.verify(problem, turned).faults[0]


def test_schedules_take_one_direction_for_each_camera():
    camera = sj.Sensor(radius=2, fov=10, azimuths=[[90], [270], [0]])
    field = sj.Field(sites=[[0, 0], [2, 0], [1, 1]], targets=[[1, 0]], sensors=[camera])
    assert sj.solve(sj.MaxLifetime(field)).objective == pytest.approx(2)
    assert sj.solve(sj.MinBreach(field, bandwidth=1)).objective == 1
    for problem in (sj.MaxLifetime, lambda field: sj.MinBreach(field, bandwidth=1)):
        with pytest.raises(ValueError, match="azimuths has a choice"):
            problem(ring(camera=1))


def random_field(key):
    sites, targets, walls = (
        jax.random.uniform(jax.random.fold_in(key, i), (n, 2)) * 100
        for i, n in enumerate((9, 33, 8))
    )
    camera = sj.Sensor(radius=50, fov=60 + walls[0, 0], azimuths=3)
    return sj.Field(sites=sites, targets=targets, sensors=[camera], walls=walls.reshape(4, 2, 2))


def test_walls_and_wedges_work_batched_and_lower_for_cuda():
    def run(key):
        return sj.solve(sj.MaxCoverage(random_field(key), budget=5), sj.Greedy())

    keys = jax.random.split(jax.random.key(0), 3)
    plans = sj.batched(run)(keys)
    for index, key in enumerate(keys):
        assert sj.verify(sj.MaxCoverage(random_field(key), budget=5), plans[index]).ok
    assert plans.objective.min() > 5
    exported = jax.export.export(jax.jit(lambda k: jax.vmap(run)(k).objective), platforms=["cuda"])
    assert "callback" not in exported(keys).mlir_module()


BOX = shapely.box(5, 5, 6, 6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sj.Sensor(radius=1, fov=0), "fov is 0"),
        (lambda: sj.Sensor(radius=1, fov=361), "fov is 361"),
        (lambda: sj.Sensor(radius=1, azimuths=4), "give fov too"),
        (lambda: sj.Sensor(radius=1, fov=9, azimuths=22.5), "give a list of degrees"),
        (lambda: sj.Sensor(radius=1, fov=9, azimuths=[]), "azimuths has shape"),
        (lambda: sj.Field.grid((2, 2), walls=[[0, 0], [1, 1]]), "walls has shape"),
        (lambda: sj.Field.grid((2, 2), walls=[[[0, 0], [1, np.nan]]]), "is NaN"),
        (lambda: sj.Field.grid((2, 2), walls=shapely.Point(0, 0)), "walls has a point"),
        (lambda: sj.Field.grid((2, 2), radius=1, height=3), "give terrain too"),
        (
            lambda: sj.Field.from_distances([[1]], sensors=[sj.Sensor(radius=1, fov=9)]),
            "fov needs to know",
        ),
        (lambda: sj.MinCost(ring(camera=1), existing=[0]), "existing.*direction"),
        (lambda: sj.soft.refine(sj.MinCost(ring(camera=1)), np.ones((1, 4), int)), "full circle"),
        (
            lambda: jax.jit(lambda r: sj.Field.grid((2, 2), radius=r, walls=BOX).covers)(1.0),
            "walls that are polygons cannot be traced",
        ),
        (
            lambda: jax.jit(lambda w: sj.Field(sites=[[0, 0]], targets=BOX, walls=w).covers)(
                jnp.ones((1, 2, 2))
            ),
            "walls cannot be traced",
        ),
    ],
)
def test_what_cannot_work_is_refused_by_name(build, message):
    with pytest.raises(ValueError, match=message):
        build()
