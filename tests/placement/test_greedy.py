"""H1 and H2 against the paper, and the concrete and the traced kernels against one another."""

import itertools

import jax
import numpy as np
import pytest

import sensorjax as sj
from sensorjax.core import relation
from sensorjax.placement.model import build_model
from tests.helpers import EDGE_SIZES, lowers_for_cuda
from tests.placement.cases import problem_of, random_points, rich_cases
from tests.placement.reference import algorithm_1, masks

RADIUS = 30.01  # no whole squared distance lies within float32's rounding of these


def test_figure_5():
    # A sees all five targets and blocks B and C. B sees 2, 3 and 4, and C sees 1.
    covers = [[1, 0, 1], [1, 1, 0], [1, 1, 0], [1, 1, 0], [1, 0, 0]]
    problem = sj.MaxCoverage(sj.Field.from_matrix(covers), conflicts=[(0, 1), (0, 2)])
    h1, h2 = (sj.solve(problem, sj.Greedy(merit=merit)) for merit in ("gain", "ratio"))
    assert (h1.selected.tolist(), h1.objective) == ([True, False, False], 5)
    assert (h2.selected.tolist(), h2.objective) == ([False, True, True], 4)


@pytest.mark.parametrize(("merit", "prune"), [("gain", True), ("ratio", True), ("gain", False)])
def test_equals_algorithm_1_on_thousands_of_fields(merit, prune):
    sites, targets = random_points(0, 2000, dtype=np.float32)
    separations = np.arange(2000, dtype=np.float32) % 11 * 5.01

    def trial(sites, targets, separation):
        field = sj.Field(sites=sites, targets=targets, radius=RADIUS)
        return sj.solve(sj.MaxCoverage(field, separation=separation), sj.Greedy(merit, prune))

    plans = sj.batched(trial)(sites, targets, separations)
    for i in range(2000):
        covers, clash = masks(sites[i], targets[i], RADIUS, separations[i])
        expected = algorithm_1(covers, clash, merit == "ratio", prune)
        assert np.flatnonzero(plans.selected[i]).tolist() == expected
        assert plans.objective[i] == covers[:, expected].any(1).sum()
        if i < 100:
            concrete = trial(sites[i], targets[i], separations[i])
            assert np.flatnonzero(concrete.selected).tolist() == expected
            assert (concrete.bound, concrete.status) == (plans.bound[i], plans.status[i])


def tangled_matrices(count):
    """Unlike discs, these often make several sensors redundant at once, of differing merit."""
    rng = np.random.default_rng(1)
    covers = rng.random((count, 40, 40)) < rng.uniform(0.02, 0.25, (count, 1, 40))
    return covers, rng.integers(0, 40, (count, 60, 2))


@pytest.mark.parametrize("merit", ["gain", "ratio"])
def test_redundancy_merit_in_both_kernels(merit):
    def trial(covers, pairs):
        problem = sj.MaxCoverage(sj.Field.from_matrix(covers), conflicts=pairs)
        return sj.solve(problem, sj.Greedy(merit)).selected

    covers, pairs = tangled_matrices(1500)
    traced = sj.batched(trial)(covers, pairs)
    for i in range(1500):
        listed = pairs[i][pairs[i, :, 0] != pairs[i, :, 1]]
        clash = np.zeros((40, 40), bool)
        clash[listed[:, 0], listed[:, 1]] = clash[listed[:, 1], listed[:, 0]] = True
        expected = algorithm_1(covers[i], clash, merit == "ratio")
        assert np.flatnonzero(traced[i]).tolist() == expected
        if i < 600:
            assert np.flatnonzero(trial(covers[i], listed)).tolist() == expected


@pytest.mark.parametrize("goal", ["cost", "coverage"])
@pytest.mark.parametrize("most_packed", [2**20, -1])
def test_traced_kernel_equals_the_engine_with_every_option(goal, most_packed, monkeypatch):
    monkeypatch.setattr(relation, "_MOST_PACKED_CELLS", most_packed)
    cases = (case for case in rich_cases() if not np.any(case.weights % 1))  # no near ties
    for case in itertools.islice(cases, 3):
        model = build_model(problem_of(case, goal))
        with jax.enable_x64(True):  # the form without a callback, even if the model is sparse
            traced = jax.jit(sj.Greedy()._traced_plan)(model)
        assert traced.tolist() == sj.Greedy().model_plan(model).tolist()


@pytest.mark.parametrize(
    ("sites", "targets"), list(zip(EDGE_SIZES, (33, 32, 0, 31, 1), strict=True))
)
def test_traced_sizes_around_a_word(sites, targets):
    site_points, target_points = random_points(2, 20, sites, targets, np.float32)

    def trial(sites, targets):
        field = sj.Field(sites=sites, targets=targets, radius=RADIUS)
        return sj.solve(sj.MaxCoverage(field, separation=20.01), sj.Greedy())

    plans = jax.jit(jax.vmap(trial))(site_points, target_points)
    for i in range(20):
        expected = algorithm_1(*masks(site_points[i], target_points[i], RADIUS, 20.01))
        assert np.flatnonzero(plans.selected[i]).tolist() == expected


def test_costs_and_q_follow_unmet_demand_per_unit_cost():
    rng = np.random.default_rng(3)
    for _ in range(50):
        covers, cost, q = rng.random((25, 20)) < 0.5, rng.uniform(1, 4, 20), rng.integers(0, 4, 25)
        need, chosen = q.copy(), np.zeros(20, bool)
        while (merit := (need > 0) @ (covers * 1.0) * ~chosen / cost).any():
            chosen[merit.argmax()] = True
            need -= covers[:, merit.argmax()]
        problem = sj.MinCost(sj.Field.from_matrix(covers, cost=cost), q=q)
        assert sj.solve(problem, sj.Greedy(prune=False)).selected.tolist() == chosen.tolist()


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
def test_a_cheap_pick_does_not_shut_out_the_best_sensor(transform):
    def trial(budget):
        field = sj.Field.from_matrix(np.eye(2), cost=[1, 10], weights=[2, 10])
        return sj.solve(sj.MaxCoverage(field, budget=budget), sj.Greedy()).objective

    assert transform(trial)(10.0) == 10


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
def test_a_placed_sensor_is_upgraded(transform):
    def trial(sites):
        sensors = [sj.Sensor(radius=1, cost=1), sj.Sensor(radius=5, cost=10)]
        field = sj.Field(sites=sites, targets=[[0, 0], [4, 0]], sensors=sensors)
        return sj.solve(sj.MinCost(field), sj.Greedy()).counts

    assert transform(trial)(np.zeros((1, 2))).tolist() == [[0, 1]]


def test_a_large_field_stays_sparse_under_vmap():
    rng = np.random.default_rng(4)
    field = sj.Field(sites=rng.random((1100, 2)), targets=rng.random((1100, 2)), radius=0.05)

    def trial(budget):
        return sj.solve(sj.MaxCoverage(field, budget=budget), sj.Greedy())

    plans = jax.jit(jax.vmap(trial))(np.array([5.0, 40.0]))
    for i, budget in enumerate([5, 40]):
        assert plans.selected[i].tolist() == trial(budget).selected.tolist()
    assert lowers_for_cuda(trial, np.float32(5))


def test_gradient_reaches_the_costs_of_chosen_sensors():
    def cost_of_plan(cost):
        field = sj.Field.from_matrix([[1, 1, 0], [0, 0, 1]], cost=cost)
        return sj.solve(sj.MinCost(field), sj.Greedy()).objective

    assert jax.grad(cost_of_plan)(np.array([2.0, 1.0, 3.0])).tolist() == [0, 1, 1]
