"""A share, service, a network and zones, on each way of seeing and each kind of target.

The campaign tries their mixes on matrices. Here the optimum comes from `verify` alone.
"""

import functools
import itertools
import math

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure

import sensorjax as sj
from benchmarks import rules as benchmark
from sensorjax.geometry.filters.terrain.model import Terrain

pytestmark = pytest.mark.usefixtures("no_enumeration")

SITES = np.array([[1, 1], [1.5, 8], [4.5, 4.5], [7.5, 9], [8.5, 1.5], [5.5, 0.5]])
POINTS = np.random.default_rng(0).uniform(0, 10, (14, 2))
ROAD = shapely.LineString([(0, 2), (9, 3), (8, 9)])
YARD = shapely.box(0.5, 0.5, 9, 9)
TRACTS = [shapely.box(0, 0, 4, 9), shapely.box(4, 0, 9, 4), shapely.box(6, 6, 9, 9)]
WALL = shapely.LineString([(5.2, 2.2), (5.7, 7)])
RIDGE = Terrain(np.tile(4.0 * (np.arange(10) == 6), (10, 1)), np.array([[1, 0, 0], [0, -1, 10.0]]))

TARGETS = {
    "points": {"targets": POINTS, "weights": np.arange(1, 15)},
    "region": {"targets": YARD},
    "lines": {"targets": ROAD},
    "tracts": {"targets": TRACTS, "weights": [30, 5, 65]},
}
SIGHT = {
    "discs": lambda **given: sj.Field(sites=SITES, radius=5.5, **given),
    "walls": lambda **given: sj.Field(sites=SITES, radius=6.5, walls=WALL, **given),
    "terrain": lambda **given: sj.Field(sites=SITES, radius=7, terrain=RIDGE, height=2, **given),
    "cameras": lambda **given: sj.Field(
        sites=SITES[1:5], sensors=[sj.Sensor(radius=6.5, fov=200, azimuths=[80, 260])], **given
    ),
    "footprints": lambda **given: sj.Field.from_footprints(
        [shapely.box(x - 4, y - 4.6, x + 4, y + 4.6) for x, y in SITES], sites=SITES, **given
    ),
}
RULES = {
    "share": lambda total: {"share": 0.8},
    "reachable": lambda total: {"share": "reachable", "forbidden": [1, 2]},
    "serves": lambda total: {"serves": 0.27 * total},
    "network": lambda total: {"radio_range": 5.6, "base": [10, 0]},
    "zones": lambda total: {"limits": [([0, 2], 1), ([2, 3], 1)]},
    "all": lambda total: {
        "share": 0.6,
        "serves": 0.25 * total,
        "radio_range": 5.6,
        "limits": [([0, 1], 1)],
    },
}


@functools.cache
def field_of(sight, targets):
    field = SIGHT[sight](**TARGETS[targets])
    return field, float(sj.evaluate(sj.MaxCoverage(field), plan_of(field, ())).notes.total_weight)


def plan_of(field, options):
    return np.isin(np.arange(field.costs.size), options).reshape(field.costs.shape).astype(int)


def verdicts(problem, size):
    for options in itertools.combinations(range(problem.field.costs.size), size):
        if (verdict := sj.verify(problem, plan_of(problem.field, options))).ok:
            yield verdict


def check(sight, targets, rule):
    field, total = field_of(sight, targets)
    rules = RULES[rule](total)
    plan = sj.solve(problem := sj.MinCost(field, **rules), sj.Exact())
    assert plan.status in (sj.Status.OPTIMAL, sj.Status.INFEASIBLE)
    for size in range(int(min(plan.objective, field.costs.size + 1))):
        assert not any(verdicts(problem, size))
    quick = sj.solve(problem, sj.Greedy())
    assert quick.bound <= plan.objective <= quick.objective
    assert plan.valid or len(plan.explain().splitlines()) > 1  # it gives a reason
    if "share" not in rules:
        plan = sj.solve(problem := sj.MaxCoverage(field, budget=2, **rules))
        best = max(verdict.objective for size in range(3) for verdict in verdicts(problem, size))
        assert plan.status == sj.Status.OPTIMAL
        assert math.isclose(plan.objective, best, rel_tol=1e-5)


# Each way of seeing and each kind of target meets each rule.
MIXES = [
    (sight, list(TARGETS)[(i + k) % len(TARGETS)], rule)
    for i, sight in enumerate(SIGHT)
    for k, rule in enumerate(RULES)
]


@pytest.mark.parametrize(("sight", "targets", "rule"), MIXES)
def test_against_every_plan(sight, targets, rule):
    check(sight, targets, rule)


def test_a_tight_limit_on_service_is_met_with_no_sensor_to_spare():
    """Weight has to cross the whole field, and pruning leans on the flow's cuts."""
    random = np.random.default_rng(0)
    field = sj.Field(sites=random.random((200, 2)), targets=random.random((2000, 2)), radius=0.18)
    problem = sj.MinCost(field, serves=80)
    quick = sj.solve(problem, sj.Greedy()).selected
    for site in np.flatnonzero(quick):
        assert not sj.verify(problem, quick & (np.arange(200) != site)).ok
    assert sj.solve(problem, sj.Search(chains=1)).objective == 2000 / 80


def test_published_optima_are_found_and_proved(data):
    stores = benchmark.san_francisco(data)
    cases = [(sj.MinCost(stores, **rule), known) for rule, known in benchmark.STORES]
    cases += [(benchmark.bus_graph(data, n), benchmark.BUSES[n]) for n in (14, 30, 118)]
    for problem, known in [*cases, (benchmark.intel_lab(data), 10)]:
        plan = sj.solve(problem, sj.Exact())
        assert (plan.status, plan.objective) == (sj.Status.OPTIMAL, known)


@pytest.mark.quick
def test_the_map_has_a_layer_for_each_rule():
    field, total = field_of("discs", "points")
    problem = sj.MinCost(field, base=[10, 0], **RULES["all"](total))
    plan = sj.solve(problem)
    ax = sj.plot(problem, plan, Figure().subplots())
    drawn = {layer.get_label(): layer for layer in (*ax.collections, *ax.lines)}
    assert len(drawn["Link, up to 5.6"].get_segments()) == len(plan.links)
    assert len(drawn["To the site that serves it"].get_segments()) == plan.served.nnz
    assert drawn["Base station"].get_xydata().tolist() == [[10, 0]]
    assert drawn.keys() & {"Zone", "Zone at its limit"}


@pytest.mark.parametrize("method", [sj.Rounding(samples=4), sj.Hexagons(), sj.Gradient(steps=5)])
def test_other_methods_keep_zones_and_refuse_the_rest_by_name(method):
    field, total = field_of("discs", "points")
    plan = sj.solve(sj.MinCost(field, limits=[([2], 0), ([0, 5], 1)]), method)
    assert plan.valid and not plan.selected[2] and plan.selected[[0, 5]].sum() <= 1
    for rule, name in (("share", "share"), ("serves", "serves"), ("network", "radio_range")):
        with pytest.raises(ValueError, match=f"with {name}. These can: Auto"):
            sj.solve(sj.MinCost(field, **RULES[rule](total)), method)


@pytest.mark.parametrize("excess", [0.5, 2.0])
@pytest.mark.parametrize(("existing", "least"), [(None, 3), ([2], 0)])
def test_a_plan_that_needs_a_sensor_costs_at_least_the_cheapest(
    monkeypatch, excess, existing, least
):
    costs = [1, 3, 3, 3, 3, 3]
    field = sj.Field(sites=SITES, radius=20, cost=costs, **TARGETS["tracts"])
    # With an excess of faces, as when time is short, the plan keeps to some of the sites.
    monkeypatch.setattr(type(field.target_set), "excess", lambda *_, **__: excess)
    problem = sj.MinCost(field, share=0.9, forbidden=[0], existing=existing)
    plan = sj.solve(problem, sj.Greedy())
    assert (plan.status, plan.objective, plan.bound) == (sj.Status.OPTIMAL, least, least)


def test_a_summary_speaks_of_what_was_asked():
    served = sj.MaxCoverage(SIGHT["discs"](**TARGETS["points"]), serves=5, budget=1)
    assert "No valid plan serves more" in str(sj.solve(served, sj.Exact()))
    road = sj.Field(sites=SITES, targets=ROAD, radius=1.5)
    text = str(sj.solve(sj.MinCost(road), sj.Greedy()))
    assert "every point of the lines" in text and "region" not in text
    assert "No plan can cover the rest" in str(sj.solve(sj.MinCost(road, share="reachable")))
    road = sj.Field(sites=SITES, targets=ROAD, radius=9)
    assert "the rest" not in str(sj.solve(sj.MinCost(road, share="reachable")))
