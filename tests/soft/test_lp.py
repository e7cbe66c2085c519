"""The LP bound against SciPy's solver, and its gradients against solving again."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

import sensorjax as sj
from sensorjax import soft
from tests.placement.cases import problem_of, random_case
from tests.placement.reference import brute_force
from tests.soft.helpers import assert_gradient

RNG = np.random.default_rng(0)
COVERS = RNG.random((9, 8)) < 0.55
COST, WEIGHTS, DEMAND = RNG.uniform(1, 2, 8), RNG.uniform(1, 5, 9), RNG.uniform(0.5, 1.6, 9)


def test_the_value_is_the_linear_programs():
    problem = sj.MinCost(sj.Field.from_matrix(COVERS, cost=COST))
    expected = linprog(COST, A_ub=-1.0 * COVERS, b_ub=-DEMAND, bounds=(0, 1)).fun
    assert soft.lp_bound(problem, q=DEMAND) == pytest.approx(expected)
    scaled = jax.vmap(lambda factor: soft.lp_bound(problem, q=factor * DEMAND))(np.array([1.0, 9]))
    assert scaled.tolist() == [pytest.approx(expected), np.inf]


@pytest.mark.parametrize(("goal", "sign"), [("cost", 1), ("coverage", -1)])
def test_it_is_a_bound_with_every_option(goal, sign):
    for seed in range(40):
        case = random_case(seed)
        if (best := brute_force(case, goal)) is not None:
            assert sign * soft.lp_bound(problem_of(case, goal)) <= sign * best[0] + 1e-7


def test_gradients_of_the_least_cost():
    def bound(p):
        return soft.lp_bound(sj.MinCost(sj.Field.from_matrix(COVERS, cost=p[0])), q=p[1])

    assert_gradient(bound, (COST, DEMAND), step=1e-5, tolerance=1e-5)


def test_gradients_of_the_most_weight():
    def bound(p):
        field = sj.Field.from_matrix(COVERS, cost=p[0], weights=p[1])
        return soft.lp_bound(sj.MaxCoverage(field, budget=p[2], existing=[0]), q=p[3])

    assert_gradient(bound, (COST, WEIGHTS, 2.1, DEMAND + 0.8), step=1e-5, tolerance=1e-5)


def test_the_lifetimes_gradient_names_the_battery_to_enlarge():
    field = sj.Field.from_matrix([[1, 0, 1, 1], [1, 1, 0, 1], [0, 1, 1, 1]])

    def lifetime(battery):
        return soft.lp_bound(sj.MaxLifetime(field, battery=battery))

    assert lifetime(1) == pytest.approx(2.5)
    assert_gradient(lifetime, np.array([1, 1.1, 1.2, 0.7]), step=1e-4, tolerance=1e-4)
    value, slopes = jax.value_and_grad(lifetime)(np.array([1.0, 1, 1, 0]))
    assert value == pytest.approx(1.5)
    np.testing.assert_allclose(slopes, [0.5, 0.5, 0.5, 1], atol=1e-6)


def test_a_lifetime_of_0_has_a_gradient_in_the_batteries_that_would_start_it():
    def lifetime(battery, covers):
        return soft.lp_bound(sj.MaxLifetime(sj.Field.from_matrix(covers), battery=battery))

    battery = np.array([0.0, 0, 5])
    value, slopes = jax.value_and_grad(lifetime)(battery, [[1, 1, 0], [0, 0, 1]])
    assert value == 0
    np.testing.assert_allclose(slopes, [1, 1, 0], atol=1e-6)
    assert not jax.grad(lifetime)(battery, [[1, 1, 0], [0, 0, 0]]).any()
