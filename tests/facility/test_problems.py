"""`MinRadius` and `MinImpact`: against brute force, and what they refuse, claim and explain."""

import dataclasses
import itertools
from unittest import mock

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import sensorjax as sj
from benchmarks import campaign, facility
from sensorjax.facility.impact import table
from tests.helpers import EDGE_SIZES

OPTIMAL, INFEASIBLE = sj.Status.OPTIMAL, sj.Status.INFEASIBLE
BOTH = pytest.mark.parametrize("kind", [sj.MinRadius, sj.MinImpact])
LINE = [[0, 0], [10, 0], [20, 0], [100, 0], [200, 0]]


def line(**options):
    return sj.Field(sites=LINE, targets=LINE, **options)


def value(kind, distances, plan):
    nearest = np.c_[distances[:, list(plan)], np.full(len(distances), np.inf)].min(1)
    return nearest.max(initial=0) if kind is sj.MinRadius else nearest.sum() / max(len(nearest), 1)


@pytest.mark.parametrize("name", ["least_radius", "least_impact"])
def test_every_method_against_brute_force(name):
    family = campaign.family_named(name)
    draws = [campaign.draw(family, seed) for seed in range(0, 300, 15)]
    trials = [trial for drawn in draws for trial in campaign.trials(drawn)]
    assert len(trials) == 20 * 8
    assert not [trial for trial in trials if trial.failed or (trial.unproved and not trial.extreme)]


@BOTH
@pytest.mark.quick
@settings(max_examples=25)
@given(st.integers(0, 2**32), *[st.sampled_from(EDGE_SIZES)] * 2, st.integers(0, 2), st.booleans())
def test_edge_sizes_with_ties_on_the_plane_and_the_globe(kind, seed, sites, targets, budget, globe):
    random = np.random.default_rng(seed)
    places, points = (random.integers(0, 8, (n, 2)) * 10.0 for n in (sites, targets))
    field = sj.Field(sites=places, targets=points, geographic=globe)
    distances = field.distances()
    plans = itertools.combinations(range(sites), min(budget, sites))
    best = min(value(kind, distances, plan) for plan in plans)
    plan = sj.solve(kind(field, budget=budget))
    assert plan.status == (OPTIMAL if best < np.inf else INFEASIBLE)
    assert plan.objective == pytest.approx(best, rel=1e-9)
    chosen = set(np.flatnonzero(plan.selected))
    assert all(value(kind, distances, chosen - {site}) > best for site in chosen)


@BOTH
def test_mid_sized_answers_are_repeatable_and_agree_with_the_plain_program(kind):
    field = sj.Field.random(jax.random.key(1), sites=140, targets=90)
    first, again = (sj.solve(kind(field, budget=9), key=3, time_limit=60) for _ in range(2))
    assert first.status == OPTIMAL
    assert first.selected.tolist() == again.selected.tolist()
    problem = kind(field, budget=9)
    assert sj.solve(problem, sj.Exact("highs")).objective == pytest.approx(first.objective)
    greedy, search = (sj.solve(problem, method) for method in (sj.Greedy(), sj.Search()))
    assert search.bound <= first.objective * (1 + 1e-9) <= search.objective * (1 + 2e-9)
    assert greedy.bound < search.bound and search.objective < greedy.objective


@given(st.integers(0, 2**32))
@settings(max_examples=10)
def test_greedy_impact_adds_the_best_sensor_and_the_lowest_among_equals(seed):
    distances, plan = np.random.default_rng(seed).integers(1, 9, (20, 12)).astype(float), []
    for _ in range(3):
        plan.append(int(np.argmin([value(sj.MinImpact, distances, [*plan, s]) for s in range(12)])))
    found = sj.solve(sj.MinImpact(sj.Field.from_distances(distances), budget=3), sj.Greedy())
    assert found.objective == pytest.approx(value(sj.MinImpact, distances, plan))
    assert set(np.flatnonzero(found.selected)) <= set(plan)


def test_a_bound_for_clusters_of_targets_holds_for_the_targets():
    random = np.random.default_rng(0)
    field = sj.Field(sites=random.random((15, 2)), targets=random.random((600, 2)), weights=2)
    problem = sj.MinImpact(field, budget=3, existing=[0], undetected=random.uniform(0.2, 1, 600))
    best = sj.solve(problem, sj.Exact()).objective
    with mock.patch.object(table, "_USUAL_ENTRIES", 3000):
        plan = sj.solve(problem, sj.Search())
    assert 0.7 * best < plan.bound < 0.99 * best < plan.objective < 1.05 * best


@pytest.mark.quick
def test_a_region_needs_the_radius_of_its_farthest_point():
    sites = np.indices((5, 5)).reshape(2, -1).T / 4
    problem = sj.MinRadius(sj.Field(sites=sites, targets=shapely.box(0, 0, 1, 1)), budget=4)
    plan = sj.solve(problem)
    assert (plan.status, plan.objective) == (OPTIMAL, pytest.approx(2**0.5 / 4, rel=1e-9))
    assert "covers every point of the region" in str(plan)
    # The farthest point from three corners is on no sample, and no corner.
    assert sj.verify(problem, [0, 4, 22]).objective == pytest.approx(0.625, rel=1e-8)
    assert sj.assign(problem, plan).load.sum() == pytest.approx(1)
    for wrong in (0.99, 1.01):
        assert not sj.verify(problem, dataclasses.replace(plan, objective=wrong * plan.objective))


@pytest.mark.parametrize("q", [1, 2])
def test_a_region_against_every_choice_of_sites(q):
    sites = np.random.default_rng(q).random((6, 2)) * 3
    shape = shapely.Polygon([(0, 0), (3, 0), (3, 1), (1, 1), (1, 3), (0, 3)])
    problem = sj.MinRadius(sj.Field(sites=sites, targets=shape), budget=3, q=q)
    plan = sj.solve(problem)
    assert plan.status == OPTIMAL
    shorter = sj.Field(sites=sites, targets=shape, radius=plan.objective * (1 - 1e-6))
    for choice in itertools.combinations(range(6), 3):
        assert sj.uncovered_point(shorter, list(choice), q) is not None


def test_each_modality_has_its_own_demand():
    sensors = [sj.Sensor(radius={"heat": np.inf}), sj.Sensor(radius={"gas": np.inf}, cost=2)]
    problem = sj.MinRadius(line(sensors=sensors), budget=4, q={"heat": 1, "gas": [1, 1, 1, 0, 0]})
    plan = sj.solve(problem)
    assert (plan.objective, plan.counts.sum(0).tolist()) == (80, [2, 1])


@BOTH
def test_a_site_reaches_only_what_it_sees(kind):
    sees = np.array([[0, 1], [1, 1]], bool)
    field = sj.Field(sites=[[0, 0], [9, 0]], targets=[[0, 0]]).with_targets([[1, 0], [3, 0]], sees)
    plan = sj.solve(kind(field, budget=1))
    assert plan.selected.tolist() == [False, True]
    assert plan.objective == (8 if kind is sj.MinRadius else 7)


@BOTH
@pytest.mark.quick
@pytest.mark.parametrize(
    ("rules", "words"),
    [
        ({"budget": 2}, "No plan reaches every target, given the budget. Raise the budget"),
        ({"budget": 5, "forbidden": [4]}, "Too few sites that reach target 4 are allowed"),
        ({"budget": 5, "separation": 150}, "given the budget and the separation between sensors"),
    ],
)
def test_an_infeasible_problem_says_why(kind, rules, words):
    plan = sj.solve(kind(line(radius=30), **rules))
    assert plan.status == INFEASIBLE and words in str(plan)
    assert not plan.selected.any()


@BOTH
def test_a_target_out_of_reach_is_named(kind):
    plan = sj.solve(kind(sj.Field.from_distances([[1, 2], [np.inf] * 2]), budget=2), sj.Greedy())
    assert plan.status == INFEASIBLE
    assert "Too few sites reach target far." in plan.explain(target_ids=["near", "far"])


@BOTH
@pytest.mark.quick
def test_verify_finds_each_false_claim(kind):
    problem = kind(line(), budget=2, forbidden=[1])
    plan = sj.solve(problem)
    changes = {
        "objective is": {"objective": plan.objective - 1, "bound": plan.bound - 1},
        "does not prove": {"bound": plan.bound - 1},
        "cost is": {"cost": plan.cost + 1},
        "covered is wrong": {"covered": ~plan.covered},
        "agree with selected": {"selected": ~plan.selected},
    }
    for words, change in changes.items():
        assert words in str(sj.verify(problem, dataclasses.replace(plan, **change)))
    for words, choice in {"over the budget": [0, 2, 3], "forbidden": [1], "reach": []}.items():
        assert words in str(sj.verify(problem, choice))
        assert sj.evaluate(problem, choice).status == sj.Status.INVALID
    own = sj.solve(problem, lambda problem, key: [0, 4])
    assert own.objective == (100 if kind is sj.MinRadius else 26)


@BOTH
@pytest.mark.quick
def test_what_cannot_be_honoured_is_refused_by_name(kind):
    for rule in ("serves", "radio_range", "share"):
        with pytest.raises(ValueError, match=f"{rule} is no rule of {kind.__name__}"):
            kind(line(), budget=1, **{rule: 1})
    with pytest.raises(ValueError, match="needs distances"):
        kind(sj.Field.from_matrix([[1]]), budget=1)
    with pytest.raises(ValueError, match="budget is -1"):
        kind(line(), budget=-1)
    with pytest.raises(ValueError, match=r"These can: Auto\(\), Exact\(\), Greedy\(\), Search"):
        sj.solve(kind(line(), budget=1), sj.Rounding())
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda budget: kind(line(), budget=budget))(1.0)
    with pytest.raises(ValueError, match="cannot be traced"):
        jax.jit(lambda key: sj.solve(kind(line(), budget=1), sj.Search(), key=key))(0)


def test_what_only_impact_refuses():
    with pytest.raises(ValueError, match="one modality"):
        sj.MinImpact(line(radius={"heat": 1, "gas": 2}), budget=1)
    with pytest.raises(ValueError, match="undetected has shape"):
        sj.MinImpact(line(), budget=1, undetected=[1, 2])
    with pytest.raises(ValueError, match=r"distances\[0, 1\].*overflow"):
        sj.MinImpact(sj.Field.from_distances([[1, 1e300]]), budget=1)
    with pytest.raises(ValueError, match="merit"):
        sj.solve(sj.MinImpact(line(), budget=1), sj.Greedy("ratio"))


def test_published_optima(data):
    field = facility.san_francisco(data)
    for p, (radius, total) in facility.STORES.items():
        center, median = (sj.solve(kind(field, budget=p)) for kind in (sj.MinRadius, sj.MinImpact))
        assert (center.status, median.status) == (OPTIMAL, OPTIMAL)
        assert center.objective == pytest.approx(radius, abs=1e-4)
        assert median.objective * field.weights.sum() == pytest.approx(total, abs=0.1)
    field, undetected = facility.net3(data)
    for p, impact in facility.IMPACTS.items():
        plan = sj.solve(sj.MinImpact(field, budget=p, undetected=undetected))
        assert (plan.status, plan.objective) == (OPTIMAL, pytest.approx(impact, abs=1e-4))
    for number, radius in facility.RADII.items():
        distances, p = facility.pmed(data, number)
        plan = sj.solve(sj.MinRadius(sj.Field.from_distances(distances), budget=p), sj.Exact())
        assert (plan.status, plan.objective) == (OPTIMAL, radius)
