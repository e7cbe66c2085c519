"""A user's own metric and filter, against plain NumPy and against fields that are exact."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import sensorjax as sj
from sensorjax.geometry.outlines import seen_outlines
from sensorjax.geometry.verify.pairs import sightings
from tests.geometry.own_parts import CityBlock, Eastward, Stretched
from tests.geometry.scenes import fences, points
from tests.helpers import EDGE_SIZES, lowers_for_cuda

SQUARE = shapely.box(0, 0, 10, 10)
SIZES = st.sampled_from(EDGE_SIZES)


def city_block(sites, targets):
    return np.abs(targets[:, None] - sites[None]).sum(-1)


def eastward(sites, targets):
    return targets[:, None, 0] >= sites[None, :, 0]


def scattered(seed, count):
    return np.random.default_rng(seed).uniform(0, 10, (count, 2))


@given(st.integers(0, 99), SIZES, SIZES, st.sampled_from([CityBlock(), Stretched()]), st.booleans())
def test_a_pair_must_pass_the_metric_the_filter_the_walls_and_the_wedge(
    seed, n_sites, n_targets, metric, whole
):
    rng = np.random.default_rng(seed)
    sites = points(rng, n_sites, whole)
    targets = points(rng, n_targets, whole)
    places = {"sites": sites, "targets": targets, "walls": fences(rng, 3, whole)}
    unlimited = sj.Field(sensors=[sj.Sensor(radius=np.inf, fov=200, azimuths=2)], **places)
    camera = sj.Sensor(radius=6, fov=200, azimuths=2)
    field = sj.Field(sensors=[camera], metric=metric, filters=[Eastward()], **places)

    allowed = (city_block(sites, targets) <= 6) & eastward(sites, targets)
    expected = unlimited.covers.to_dense() & allowed.repeat(2, 1)
    assert np.array_equal(field.covers.to_dense(), expected)
    for kind in range(2):
        checked = sightings(field, np.arange(n_sites), kind).toarray()
        assert np.array_equal(checked, expected[:, kind::2])


@pytest.mark.quick
def test_a_metric_in_jax_is_decided_in_float64():
    far = 5e6  # float32 has steps of 0.5 here
    targets = [[far + 1.01, 0], [far + 0.99, 0]]
    field = sj.Field(sites=[[far, 0]], targets=targets, radius=1, metric=CityBlock())
    assert field.covers.to_dense().tolist() == [[False], [True]]


@pytest.mark.parametrize("metric", [CityBlock(), Stretched()], ids=["all pairs", "near pairs"])
def test_a_crowded_field_is_built_in_blocks(metric):
    sites = scattered(0, 40)
    targets = scattered(1, 40_000)
    field = sj.Field(sites=sites, targets=targets, radius=2, metric=metric)
    assert np.array_equal(field.covers.to_dense(), city_block(sites, targets) <= 2)


def test_with_farthest_only_near_pairs_are_measured():
    measured = []

    class Counted(Stretched):
        def between(self, sites, points):
            measured.append(np.broadcast(sites[..., 0], points[..., 0]).size)
            return super().between(sites, points)

    places = scattered(0, 3000)
    sj.Field(sites=places, targets=places, radius=0.3, metric=Counted())
    assert sum(measured) < 3000**2 / 100


PROBLEMS = {
    "cover": lambda field: sj.MinCost(field, share="reachable"),
    "maxcover": lambda field: sj.MaxCoverage(field, budget=3),
    "product": sj.MinProduct,
    "radius": lambda field: sj.MinRadius(field, budget=4),
    "impact": lambda field: sj.MinImpact(field, budget=3, undetected=20),
    "lifetime": sj.MaxLifetime,
    "breach": lambda field: sj.MinBreach(field, bandwidth=4),
}


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_each_problem_has_the_optimum_of_the_same_table(problem):
    sites = np.vstack([scattered(0, 9), [[0, 2], [0, 5], [0, 8]]])
    targets = scattered(1, 25)
    table = np.where(eastward(sites, targets), city_block(sites, targets), np.inf)
    own = sj.Field(
        sites=sites, targets=targets, radius=12, metric=CityBlock(), filters=[Eastward()]
    )
    found = sj.solve(problem(own), sj.Exact())
    expected = sj.solve(problem(sj.Field.from_distances(table, radius=12)), sj.Exact())
    assert found.status == sj.Status.OPTIMAL
    assert found.objective == pytest.approx(expected.objective)


def test_distances_go_by_the_metric_and_a_separation_stays_straight():
    sites = np.array([[0.0, 0], [3, 4]])
    field = sj.Field(sites=sites, targets=[[3, 0.5], [5, 5]], radius=9, metric=CityBlock())
    assert field.distances().tolist() == [[3.5, 3.5], [10, 3]]
    assert sj.assign(sj.MaxCoverage(field), [0]).distance.tolist() == [3.5, np.inf]
    assert field.conflicts(6).to_dense().any()  # they are 7 blocks apart, and 5 in a line
    short = sj.solve(sj.MinCost(field.with_radius(1)))
    assert "radius 3.5 would reach" in short.explain()


@pytest.mark.quick
def test_a_batch_may_vary_the_metrics_own_setting():
    sites = scattered(0, 12).round()
    targets = scattered(1, 40).round()

    def weight(stretch):
        options = {"metric": Stretched(stretch), "filters": [Eastward()], "radius": 6}
        field = sj.Field(sites=sites, targets=targets, walls=[[[4.5, 0], [4.5, 6]]], **options)
        return sj.solve(sj.MaxCoverage(field, budget=2), sj.Greedy()).objective

    stretches = np.array([1.0, 2, 3])
    assert sj.batched(weight)(stretches).tolist() == [weight(one) for one in stretches]
    assert lowers_for_cuda(weight, jnp.float32(1))


def test_sites_may_be_traced_over_a_sampled_area():
    def area(sites):
        field = sj.Field(sites=sites, targets=SQUARE, radius=2, metric=CityBlock(), sample=0.1)
        return sj.evaluate(sj.MaxCoverage(field), np.ones(1, bool)).objective

    areas = jax.jit(jax.vmap(area))(jnp.array([[[5.02, 5.01]], [[0.02, 0.01]]]))
    np.testing.assert_allclose(areas, [8, 2], rtol=0.05)


def test_a_soft_objective_follows_the_metric():
    def coverage(stretch):
        field = sj.Field(sites=[[0, 0]], targets=[[1, 1]], radius=2, metric=Stretched(stretch))
        return sj.soft.objective(sj.MaxCoverage(field), jnp.ones(1), 0.1)

    # At the edge of the range, the sigmoid's slope is a quarter, over the temperature.
    assert jax.grad(coverage)(1.0) == pytest.approx(-0.25 / 0.1)


class Straight(sj.Metric):
    def between(self, sites, points):
        return np.linalg.norm(sites - points, axis=-1)


class Everything(sj.Filter):
    def keeps(self, sites, points):
        return sites[..., 0] == sites[..., 0]


SHAPES = {
    "area": {"targets": SQUARE.difference(shapely.Point(7, 7).buffer(1.5))},
    "density": {"targets": SQUARE, "weights": lambda places: places[:, 0]},
    "tracts": {"targets": [shapely.box(0, 0, 6, 9), shapely.box(4, 1, 9, 5)], "weights": [3, 50]},
    "lines": {"targets": shapely.LineString([(0, 1), (6, 4), (9, 9)])},
}


@pytest.mark.filterwarnings("ignore:.*inside a wall")
@pytest.mark.parametrize("geographic", [False, True], ids=["plane", "earth"])
@pytest.mark.parametrize("shapes", SHAPES.values(), ids=SHAPES)
def test_samples_weigh_what_the_exact_pieces_do(shapes, geographic):
    scale, metres = (1e-4, 11.0) if geographic else (1.0, 1.0)

    def moved(shape):
        return shapely.transform(shape, lambda xy: xy * scale)

    walls = [moved(shapely.box(2, 2, 3, 6)), moved(shapely.LineString([(5, 0), (7, 5)]))]
    options = shapes | {"targets": moved(shapes["targets"]), "walls": walls, "radius": 4 * metres}
    options |= {"sites": np.array([[1, 1], [5.5, 6], [8, 2]]) * scale, "geographic": geographic}
    exact = sj.Field(**options)
    sampled = sj.Field(filters=[Everything()], sample=0.02 * metres, **options)
    assert sampled.weights.sum() == pytest.approx(exact.target_set.total_weight(), rel=1e-4)
    seen = [sj.verify(sj.MaxCoverage(field), [0, 1, 2]).objective for field in (sampled, exact)]
    assert seen[0] == pytest.approx(seen[1], rel=5e-3)


def test_a_sampled_cover_must_reach_the_corners():
    def is_covered(radius):
        options = {"radius": radius, "metric": CityBlock(), "sample": 1, "walls": SQUARE.boundary}
        return sj.verify(sj.MinCost(sj.Field(sites=[[5, 5]], targets=SQUARE, **options)), [0]).ok

    assert is_covered(10) and not is_covered(9.99)


def test_a_chosen_spacing_is_noted_and_a_hole_is_found(caplog):
    field = sj.Field(sites=[[5, 5]], targets=SQUARE, radius=9, metric=Straight())
    assert "sampled at a spacing of 0.1" in caplog.text
    assert sj.uncovered_point(field, [0]) is None
    hole = sj.uncovered_point(field.with_radius(7), [0])
    assert np.hypot(*(hole - 5)) > 7


def test_what_is_exact_stays_exact_when_a_spacing_is_given():
    field = sj.Field(sites=[[5, 5]], targets=SQUARE, radius=2, sample=3)
    assert sj.solve(sj.MaxCoverage(field)).objective == pytest.approx(4 * np.pi)


def test_the_mean_distance_over_a_square_and_along_a_line():
    square = sj.Field(sites=[[5, 5], [0, 0]], targets=SQUARE)
    from_the_middle = 10 * (np.sqrt(2) + np.arcsinh(1)) / 6
    assert sj.solve(sj.MinImpact(square, budget=1)).objective == pytest.approx(
        from_the_middle, 1e-4
    )
    line = sj.Field(sites=[[2, 0], [9, 0]], targets=shapely.LineString([(0, 0), (8, 0)]), sample=1)
    assert sj.solve(sj.MinImpact(line, budget=1)).objective == pytest.approx(20 / 8)


def test_the_least_radius_among_walls():
    wall = shapely.LineString([(4, 0), (4, 10)])
    field = sj.Field(sites=[[2, 5], [5, 5], [7, 5]], targets=SQUARE, walls=wall, sample=0.3)
    plan = sj.solve(sj.MinRadius(field, budget=2))
    assert plan.selected.tolist() == [True, False, True]
    assert plan.objective == pytest.approx(np.hypot(3, 5), abs=0.01)


def test_the_outline_of_a_half_diamond():
    options = {"radius": 4, "metric": CityBlock(), "filters": [Eastward()]}
    field = sj.Field(sites=[[5, 5]], targets=[[-900, 0], [900, 0]], **options)
    (outline,) = seen_outlines(field, np.ones((1, 1), int)).shapes
    expected = shapely.Polygon([(5, 1), (9, 5), (5, 9)])
    assert outline.hausdorff_distance(expected) < 0.25


def metric_of(between, farthest=sj.Metric.farthest):
    methods = {"between": lambda _, sites, points: between(sites, points), "farthest": farthest}
    return type("Mine", (sj.Metric,), methods)()


def filter_of(keeps):
    return type("Mine", (sj.Filter,), {"keeps": lambda _, sites, points: keeps(sites, points)})()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": CityBlock}, "give an instance"),
        ({"metric": sj.Metric()}, "no method between"),
        ({"filters": Eastward()}, "give a list"),
        ({"filters": [CityBlock()]}, r"filters\[0\] is"),
        ({"filters": [sj.Filter()]}, "no method keeps"),
        ({"metric": metric_of(lambda a, b: abs(a - b))}, "Mine.between returned shape"),
        ({"metric": metric_of(lambda a, b: (a - b).sum(-1))}, r"Mine.between is -1 from \(0, 0\)"),
        ({"metric": metric_of(lambda a, b: (a - b).sum(-1) * np.nan)}, "is nan"),
        ({"metric": metric_of(lambda a, b: (a < b).all(-1))}, "returned bool"),
        ({"filters": [filter_of(lambda a, b: (a - b).sum(-1))]}, "Mine.keeps returned float64"),
        ({"metric": metric_of(CityBlock().between, lambda _, r: r / 9)}, "Mine.farthest is 0.5"),
        ({"metric": metric_of(CityBlock().between, lambda _, r: -r)}, "farthest must return"),
        ({"sample": 1}, "sample is for polygons or lines"),
        ({"sample": 0, "targets": SQUARE}, "sample is 0"),
        ({"sample": 1e-6, "targets": SQUARE, "metric": CityBlock()}, "raise sample"),
    ],
)
def test_a_slip_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sj.Field(**{"sites": [[0, 0]], "targets": [[1, 0], [2, 2]], "radius": 5} | options)


def test_a_curve_says_that_it_is_for_samples():
    sites = [[2, 2], [8, 8]]
    area = shapely.box(0, 0, 10, 10)
    field = sj.Field(sites=sites, targets=area, radius=4, metric=CityBlock(), sample=1)
    curve = sj.coverage_curve(sj.MaxCoverage(field), [1, 2], sj.Greedy())
    assert "sampled from the region, 1 apart" in str(curve)
    assert "sampled from the region, 1 apart" in curve._repr_html_()
