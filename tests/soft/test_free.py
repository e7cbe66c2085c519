"""Free placement, against known optima and independent checks."""

import itertools
import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import sensorjax as sj
from sensorjax import soft
from sensorjax.geometry.regions.reach import covering_radius
from sensorjax.geometry.regions.region import PlanarRegion
from sensorjax.geometry.space import Space
from sensorjax.soft.free.instance import Configuration, FreeInstance
from sensorjax.soft.free.targets import FreeRegion
from tests.soft.helpers import points

SQUARE = shapely.box(0, 0, 1, 1)
HOLED = shapely.box(0, 0, 4, 3) - shapely.box(1, 1, 2, 2) - shapely.box(3, 1.5, 5, 5)
QUICK = {"restarts": 8, "time_limit": None}


def inside(polygon, layout):
    return shapely.intersects_xy(polygon, *layout.positions.T).all()


@given(st.integers(3, 12), st.integers(1, 3), st.integers(0, 999))
def test_the_worst_hole_is_exact_and_its_slope_is_right(count, q, seed):
    region = PlanarRegion("region", HOLED, Space())
    targets = FreeRegion(region, 1.0, within=None)
    plane = targets.plane
    instance = FreeInstance(targets, np.array([[q]]), None, 0.0)
    sites, move = points(seed, count, count, size=4)

    def holes(sites):
        return instance.holes(
            Configuration(plane.inward(sites), np.ones((count, 1)), np.zeros(count, bool))
        )

    found = holes(sites)
    worst = found.power.argmax()
    assert (found.power[worst] + 1) ** 0.5 == pytest.approx(covering_radius(region, sites, q), 1e-4)
    slope = (found.slopes[worst] * move[found.sensors[worst]]).sum()
    change = holes(sites + 1e-8 * move).power.max() - found.power[worst]
    assert change / 1e-8 == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize(("count", "best"), [(1, 0.5**0.5), (4, 0.353553), (5, 0.326161)])
def test_the_best_known_radii(count, best):
    layout = soft.cover_region(SQUARE, count=count, **QUICK)
    assert layout.radius == pytest.approx(best, rel=1e-4)
    assert layout.bound <= best + 1e-6
    tight = sj.Field(sites=layout.positions, targets=SQUARE, radius=layout.radius * (1 - 1e-6))
    assert not sj.verify(sj.MinCost(tight), layout.counts)


def test_rules_on_a_polygon_with_a_hole_far_from_the_origin():
    polygon = shapely.transform(HOLED, lambda xy: xy + 5e6)
    first, again = (
        soft.cover_region(polygon, count=6, q=2, separation=0.8, key=3, **QUICK) for _ in range(2)
    )
    assert inside(polygon, first) and pdist(first.positions).min() >= 0.8
    assert sj.verify(first.problem, first.counts) and first.bound < first.radius < 2
    assert (first.positions == again.positions).all()


def test_a_separation_that_cannot_be_kept():
    layout = soft.cover_region(SQUARE, count=5, separation=2, **QUICK)
    assert layout.status == sj.Status.UNKNOWN and layout.radius == np.inf
    assert "separation" in layout.explain()


def test_on_the_earth():
    side = 0.01
    polygon = shapely.box(179.995, 60, 179.995 + 2 * side, 60 + side)
    layout = soft.cover_region(polygon, count=4, geographic=True, **QUICK)
    assert layout.radius == pytest.approx(0.353553 * 1112, rel=1e-3) and inside(polygon, layout)


def test_most_weight_against_the_optimum_over_all_positions():
    (targets,), weights = points(0, 40), np.arange(40) % 5 + 1
    sites = sj.crossing_sites(targets, radius=1.5)
    field = sj.Field(sites=sites, targets=targets, radius=1.5, weights=weights)
    best = sj.solve(sj.MaxCoverage(field, budget=3), sj.Exact()).objective
    layout = soft.cover_most(targets, count=3, radius=1.5, weights=weights, restarts=64)
    assert 0.97 * best <= layout.objective <= best <= layout.bound
    feasible = shapely.box(2, 2, 7, 7)
    kept = soft.cover_most(targets, count=3, radius=1.5, within=feasible, separation=4, **QUICK)
    assert inside(feasible, kept) and pdist(kept.positions).min() >= 4 and kept.objective > 5


def test_most_area():
    layout = soft.cover_most(SQUARE, count=4, radius=0.24, **QUICK)
    assert layout.objective == pytest.approx(4 * np.pi * 0.24**2, rel=5e-3)
    assert soft.cover_most([], count=2, radius=1).objective == 0
    assert soft.cover_most(SQUARE, count=0, radius=1).positions.shape == (0, 2)


@pytest.mark.parametrize(("q", "most"), [(1, 5), (2, 10)])
def test_refining_a_region(q, most):
    field = sj.Field(sites=sj.lattice_sites(SQUARE, spacing=0.2), targets=SQUARE, radius=0.33)
    problem = sj.MinCost(field, q=q)
    plan = sj.solve(problem, sj.Exact())
    layout = soft.refine(problem, plan, patience=2, time_limit=None)
    assert layout.bound <= layout.objective <= most < plan.objective
    assert covering_radius(field.region, layout.positions, q) <= 0.33 * (1 + 1e-5)
    assert inside(SQUARE, layout)


def test_refining_swaps_types_and_leaves_existing_sensors():
    targets = np.array([[0.0, 0], [1.9, 0], [10, 0], [11.9, 0], [20, 0]])
    sensors = [sj.Sensor(radius=2, cost=3), sj.Sensor(radius=1, cost=2)]
    field = sj.Field(sites=targets, targets=targets, sensors=sensors)
    for limit, cost in ((None, 4), ([9, 1], 5)):
        problem = sj.MinCost(field, existing=[4], separation=1, type_limit=limit)
        layout = soft.refine(problem, sj.solve(problem, sj.Exact()), patience=1)
        assert layout.objective == cost and layout.positions[0].tolist() == [20, 0]
    assert sorted(layout.types[1:]) == [0, 1]


def best_anywhere(targets, radius, **rules):
    """Some best layout has each disc centred on a target, or with two targets on its rim."""
    places = list(targets)
    for first, second in itertools.combinations(targets, 2):
        half = (second - first) / 2
        if (squared := half @ half) <= radius**2:
            aside = half[::-1] * [1, -1] * np.sqrt(radius**2 / squared - 1)
            places += [first + half + aside, first + half - aside]
    field = sj.Field(sites=places, targets=targets, radius=radius, weights=rules.pop("weights"))
    return sj.solve(sj.MaxCoverage(field, site_limit=2, **rules), sj.Exact()).objective


@pytest.mark.parametrize(("seed", "q"), [(0, 1), (1, 1), (2, 2)])
def test_refining_on_a_budget_finds_the_best_anywhere_and_bounds_it(seed, q):
    random = np.random.default_rng(seed)
    targets = random.uniform(0, 10, (12, 2))
    weights = random.integers(1, 9, 12)
    field = sj.Field(sites=targets, targets=targets, radius=1.5, weights=weights)
    problem = sj.MaxCoverage(field, budget=2, q=q)
    plan = sj.solve(problem, sj.Exact())
    layout = soft.refine(problem, plan, patience=1, time_limit=None)
    best = best_anywhere(targets, 1.5, weights=weights, budget=2, q=q)
    assert plan.objective < layout.objective == best <= layout.bound


def test_refining_on_a_budget_keeps_the_rules_and_spends_what_is_left():
    targets = np.array([[0.0, 0], [10, 0], [13.9, 0], [20, 0], [21.9, 0], [30, 0]])
    sensors = [sj.Sensor(radius=2, cost=3), sj.Sensor(radius=1, cost=2)]
    field = sj.Field(sites=targets[:2], targets=targets, sensors=sensors, weights=[1] * 5 + [0.5])
    problem = sj.MaxCoverage(field, budget=6, existing=[0], separation=1, type_limit=[2, 9])
    layout = soft.refine(problem, [[1, 0], [1, 0]], patience=1, time_limit=None)
    assert (layout.objective, layout.types.tolist()) == (5, [0, 0, 1])
    assert layout.positions[0].tolist() == [0, 0]
    assert (layout.status, layout.bound) == (sj.Status.FEASIBLE, 5.5)


def test_refining_on_a_budget_buys_a_sensor_for_each_modality():
    targets = [[0, 0], [18, 0], [9, 9], [9, -9]]
    sensors = [sj.Sensor(radius={"heat": 10}), sj.Sensor(radius={"sound": 9.5})]
    problem = sj.MaxCoverage(sj.Field(sites=targets, targets=targets, sensors=sensors), budget=2)
    layout = soft.refine(problem, np.zeros((4, 2), int), patience=1, time_limit=None)
    assert (layout.objective, sorted(layout.types)) == (4, [0, 1])


def test_maxcover_refines_to_a_proved_plan_that_verify_accepts(cli, tmp_path):
    targets = tmp_path / "diamond.csv"
    targets.write_text("id,x,y\na,0,0\nb,18,0\nc,9,9\nd,9,-9\n")
    out = tmp_path / "plan.json"
    _, text, _ = cli("maxcover", targets, "--radius", 10, "--budget", 1, "--refine", "--out", out)
    record = json.loads(out.read_text())
    assert (record["status"], record["objective"], record["bound"]) == ("optimal", 4, 4)
    assert "to 4, from 1 on fixed sites" in text and "themselves" not in text
    assert cli("verify", out)[0] == 0


def test_what_cannot_be_refined():
    field = sj.Field(sites=[[0, 0], [1, 1]], targets=[[0, 0]], radius=1)
    uneven = sj.Field(sites=field.sites, targets=field.targets, radius=[1, 2])
    for problem, plan, message in [
        (sj.MinProduct(field), [0], "give a MinCost or MaxCoverage"),
        (sj.MinCost(sj.Field.from_matrix([[1]])), [0], "coordinates"),
        (sj.MinCost(field, forbidden=[1]), [0], "forbidden"),
        (sj.MinCost(uneven), [0], "radius differs"),
        (sj.MinCost(field), [1], "valid answer"),
    ]:
        with pytest.raises(ValueError, match=message):
            soft.refine(problem, plan)


def test_the_command_line(cli, tmp_path):
    targets, out = tmp_path / "targets.csv", tmp_path / "plan.csv"
    targets.write_text("name,x,y\na,0,0\nb,1.9,0\nc,10,0\nd,10,1.9\n")
    status, stdout, _ = cli("cover", targets, "--radius", 1, "--refine", "--json", "--out", out)
    record = json.loads(stdout)
    assert (status, record["cost"], record["fixed_sites_cost"]) == (0, 2, 4)
    written = sj.io.read_points(out)
    assert list(written.ids) == record["selected"]
    field = sj.Field(
        sites=written.coordinates, targets=sj.io.read_points(targets).coordinates, radius=1
    )
    assert sj.verify(sj.MinCost(field), [0, 1])


@pytest.mark.parametrize(
    ("targets", "weights", "best"),
    [
        ([shapely.box(0, 0, 2, 2), shapely.box(5, 0, 7, 2)], [1, 100], np.pi / 4 * 100),
        ([shapely.box(0, 0, 4, 4), shapely.box(1, 1, 3, 3)], [16, 4], 2 * np.pi),
    ],
)
def test_the_bound_of_cover_most_allows_for_each_polygons_weight(targets, weights, best):
    layout = sj.soft.cover_most(targets, weights=weights, count=1, radius=1, restarts=2)
    assert layout.bound == pytest.approx(best)


def test_the_bound_of_cover_most_on_lines_is_no_area():
    line = shapely.LineString([(0, 0), (1, 0)])
    within = shapely.box(-1, -1, 2, 1)
    layout = sj.soft.cover_most(line, within=within, count=1, radius=0.1, restarts=2)
    assert layout.bound >= 0.2
