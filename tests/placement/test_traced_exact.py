"""`Exact` under `jit`, `vmap` and `batched`, against brute force and HiGHS."""

import jax
import numpy as np
import pytest

import sensorjax as sj
from tests.cover.cases import disc_field
from tests.helpers import EDGE_SIZES
from tests.placement.cases import problem_of, random_case, random_points
from tests.placement.reference import brute_force
from tests.placement.test_exact import steiner_81
from tests.placement.test_methods import assert_sound


@pytest.mark.quick
@pytest.mark.parametrize("kind", [sj.MaxCoverage, sj.MinCost])
def test_a_batch_of_the_papers_fields_equals_highs(kind):
    def problem(sites, targets, separation):
        return kind(sj.Field(sites=sites, targets=targets, radius=30.01), separation=separation)

    arguments = (*random_points(7, 22, dtype=np.float32), np.arange(22.0) % 11 * 5.01)
    plans = sj.batched(lambda *lane: sj.solve(problem(*lane), sj.Exact()), chunk_size=8)(*arguments)
    for i, lane in enumerate(zip(*arguments, strict=True)):
        best = sj.solve(problem(*lane), sj.Exact("highs"))
        found = plans.status[i], plans.objective[i], plans.bound[i], plans.cost[i]
        assert found == (best.status, best.objective, best.bound, best.cost)
        assert not best.valid or sj.verify(problem(*lane), plans[i]).ok


@pytest.mark.parametrize("goal", ["cost", "coverage"])
def test_every_option_under_jit(goal):
    for seed in range(3000, 3010):
        case = random_case(seed)
        with jax.enable_x64(True):
            trial = jax.jit(lambda s, c=case: sj.solve(problem_of(c, goal, s), sj.Exact()))
            plan = jax.tree.map(np.asarray, trial(case.sites))
        best = brute_force(case, goal)
        assert_sound(problem_of(case, goal), plan, best)
        assert plan.status == (sj.Status.OPTIMAL if best else sj.Status.INFEASIBLE), seed
        assert best is None or plan.cost == pytest.approx(best[1]), seed


@pytest.mark.parametrize(
    ("sites", "targets"), list(zip(EDGE_SIZES, (33, 32, 0, 31, 1), strict=True))
)
def test_sizes_around_a_word(sites, targets):
    def trial(sites, targets, method):
        field = sj.Field(sites=sites, targets=targets, radius=30.01)
        plan = sj.solve(sj.MaxCoverage(field, separation=20.01, type_limit=4), method)
        return plan.status, plan.objective, plan.cost

    points = list(random_points(2, 3, sites, targets, np.float32))
    found = jax.vmap(lambda s, t: trial(s, t, sj.Exact()))(*points)
    expected = [trial(*lane, sj.Exact("highs")) for lane in zip(*points, strict=True)]
    assert np.array_equal(np.transpose(found), expected)


@pytest.mark.parametrize("count", [40, 200, 1100])
def test_nested_maps_over_a_shared_field_of_any_size(count):
    field = disc_field(0, count, 1)

    def trial(budget, limit, method):
        plan = sj.solve(sj.MaxCoverage(field, budget=budget, type_limit=limit), method)
        return plan.objective, plan.status

    budgets, limits = np.array([1.0, 2.0, 3.0]), np.array([1, 2])
    inner = jax.vmap(lambda b, k: trial(b, k, sj.Exact()), (0, None))
    objectives, statuses = jax.vmap(inner, (None, 0))(budgets, limits)
    expected = [[trial(b, k, sj.Exact("highs"))[0] for b in budgets] for k in limits]
    assert objectives.tolist() == expected
    assert (statuses == sj.Status.OPTIMAL).all()


def test_min_product_and_the_other_backends():
    (sites,), (targets,) = random_points(1, 1, 12, 30, np.float32)

    def trial(sites, method):
        field = sj.Field(sites=sites, targets=targets, radius=30.01)
        return sj.solve(sj.MinProduct(field, separation=20.01), method)

    for backend in ("auto", "highs", "scipy"):
        plan = jax.jit(trial, static_argnums=1)(sites, sj.Exact(backend))
        assert plan.status == sj.Status.OPTIMAL
        assert plan.objective == pytest.approx(trial(sites, sj.Exact("highs")).objective)


def test_costs_that_fill_a_budget_in_float32_fit_it():
    def trial(cost):
        field = sj.Field.from_matrix(np.eye(12), cost=cost)
        return sj.solve(sj.MaxCoverage(field, budget=1), sj.Exact()).objective

    assert jax.jit(trial)(np.full(12, 0.1, np.float32)) == 10


def test_a_time_limit_leaves_a_plan_and_a_true_bound():
    def trial(cost):
        field = sj.Field.from_matrix(steiner_81(), cost=cost)
        return sj.solve(sj.MinCost(field), sj.Exact(), time_limit=0.05)

    plan = jax.jit(trial)(np.ones(81, np.float32))
    assert plan.status == sj.Status.FEASIBLE
    assert plan.bound <= 61 <= plan.objective < 81


def test_the_gradient_reaches_the_costs_of_the_optimum():
    def least(cost):
        field = sj.Field.from_matrix([[1, 1, 0], [1, 0, 1]], cost=cost)
        return sj.solve(sj.MinCost(field), sj.Exact()).objective

    assert jax.grad(least)(np.array([3.0, 1.0, 2.5])).tolist() == [1, 0, 0]


def test_a_schedule_is_refused():
    def trial(points):
        field = sj.Field(sites=points, targets=points, radius=1)
        return sj.solve(sj.MaxLifetime(field), sj.Exact())

    with pytest.raises(ValueError, match=r"Exact runs on the host.*Search"):
        jax.jit(trial)(np.zeros((3, 2)))
