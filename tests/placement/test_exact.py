import itertools

import numpy as np
import pytest
from scipy import sparse

import sensorjax as sj
from sensorjax.core.deadline import Deadline
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.rules.cliques import clique_rows
from tests.placement.cases import random_points
from tests.placement.reference import from_3sat, masks, satisfiable

pytestmark = pytest.mark.usefixtures("no_enumeration")


@pytest.mark.parametrize("method", [sj.Exact(), sj.Exact(backend="scipy"), sj.Auto()])
def test_3sat_reduction(method):
    rng, seen = np.random.default_rng(0), set()
    for _ in range(15):
        clauses = [
            (rng.choice(4, 3, replace=False) + 1) * rng.choice([-1, 1], 3) for _ in range(20)
        ]
        covers, pairs = from_3sat(4, clauses)
        plan = sj.solve(sj.MinCost(sj.Field.from_matrix(covers), conflicts=pairs), method)
        expected = satisfiable(4, clauses)
        assert plan.status == (sj.Status.OPTIMAL if expected else sj.Status.INFEASIBLE)
        seen.add(expected)
    assert seen == {True, False}


@pytest.mark.parametrize("method", [sj.Exact(), sj.Auto()])
def test_min_product_equals_brute_force(method):
    plans = np.array(list(itertools.product([0, 1], repeat=9))[1:])
    for seed in range(30):
        (sites,), (targets,) = random_points(seed, 1, 9, 20)
        radius, separation = 25.01 + seed, 1.51 * seed
        covers, clash = masks(sites, targets, radius, separation)
        field = sj.Field(sites=sites, targets=targets, radius=radius)
        problem = sj.MinProduct(field, separation=separation)
        products = ((plans @ covers.T == 0).sum(1) + problem.alpha) * plans.sum(1)
        plan = sj.solve(problem, method)
        assert plan.status == sj.Status.OPTIMAL
        assert plan.objective == pytest.approx(
            products[((plans @ clash) * plans).sum(1) == 0].min()
        )


def test_min_product_needs_a_sensor():
    blind = sj.solve(sj.MinProduct(sj.Field.from_matrix(np.zeros((3, 2))), alpha=0.25))
    assert (blind.objective, blind.selected.sum()) == (3.25, 1)
    assert (
        sj.solve(sj.MinProduct(sj.Field.from_matrix(np.zeros((3, 0))))).status
        == sj.Status.INFEASIBLE
    )


def steiner_81():
    """The lines of AG(4, 3): far too hard to prove in a second, with a known optimum of 61."""
    points = np.array(list(itertools.product(range(3), repeat=4)))
    third = (-(points[:, None] + points) % 3) @ [27, 9, 3, 1]
    lines = {frozenset((a, b, third[a, b])) for a in range(81) for b in range(a)}
    return np.array([[point in line for point in range(81)] for line in lines])


@pytest.mark.parametrize("backend", ["auto", "highs", "scipy"])
@pytest.mark.parametrize("time_limit", [0, 0.02, 0.7])
def test_a_time_limit_leaves_a_valid_answer_and_a_true_bound(backend, time_limit):
    field = sj.Field.from_matrix(steiner_81())
    plan = sj.solve(sj.MinCost(field), sj.Exact(backend), time_limit=time_limit)
    assert plan.status == sj.Status.FEASIBLE
    assert 27 <= plan.bound <= 61 <= plan.objective < 81
    plan = sj.solve(sj.MaxCoverage(field, budget=61), sj.Exact(backend), time_limit=time_limit)
    assert 1000 < plan.objective <= plan.bound == 1080


def test_no_answer_in_time_is_unknown():
    covers, pairs = from_3sat(3, [(1, 2, 3)])
    problem = sj.MinCost(sj.Field.from_matrix(covers), conflicts=pairs)
    plan = sj.solve(problem, sj.Exact(), time_limit=0)
    assert (plan.status, plan.objective) == (sj.Status.UNKNOWN, np.inf)
    assert not sj.verify(problem, plan).ok
    assert sj.solve(problem, sj.Exact()).objective == 4


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_the_unit_of_cost_does_not_matter(unit):
    rng = np.random.default_rng(1)
    covers, cost = rng.random((30, 25)) < 0.25, rng.uniform(1, 2, 25)
    plans = [
        sj.solve(sj.MinCost(sj.Field.from_matrix(covers, cost=cost * u)), sj.Exact())
        for u in (1, unit)
    ]
    assert plans[1].status == sj.Status.OPTIMAL
    assert plans[1].selected.tolist() == plans[0].selected.tolist()


@pytest.mark.parametrize("seconds", [None, 0])
def test_cliques_cover_exactly_the_conflicts(seconds):
    (sites,), _ = random_points(5, 1, 80)
    clash = masks(sites, sites, 0, 30)[1]
    rows = clique_rows(sparse.csr_array(clash), Deadline(seconds)).toarray()
    assert np.array_equal((rows.T @ rows > 0) & ~np.eye(80, dtype=bool), clash)
    assert len(rows) < clash.sum() / 8 if seconds is None else len(rows) == clash.sum() / 2


def test_randomised_rounding_improves_on_deterministic_and_repeats():
    rng, gains = np.random.default_rng(2), []
    for _ in range(6):
        problem = sj.MinCost(sj.Field.from_matrix(rng.random((120, 80)) < 0.13))
        plain, drawn = (sj.solve(problem, sj.Rounding(samples=n), key=7) for n in (0, 64))
        assert plain.bound == drawn.bound <= drawn.objective <= plain.objective
        gains.append(plain.objective - drawn.objective)
    assert sum(gains) > 0
    assert (
        sj.solve(problem, sj.Rounding(samples=64), key=7).selected.tolist()
        == drawn.selected.tolist()
    )


def test_randomised_rounding_keeps_the_separation_and_the_budget():
    for seed in range(5):
        (sites,), (targets,) = random_points(seed, 1)
        problem = sj.MaxCoverage(
            sj.Field(sites=sites, targets=targets, radius=25), separation=40, budget=5
        )
        plan = sj.solve(problem, sj.Rounding(samples=32))
        assert plan.objective <= sj.solve(problem, sj.Exact()).objective <= plan.bound


def test_one_sensor_needs_no_second_program_to_be_the_cheapest(monkeypatch):
    monkeypatch.setattr(Formulation, "cheapest_equal", None)
    field = sj.Field.from_matrix(np.tril(np.ones((5, 5), bool)))
    assert sj.solve(sj.MaxCoverage(field, budget=1), sj.Exact("highs")).objective == 5
