"""The paper's heuristics and the repair, against their literal steps."""

import jax
import numpy as np
import pytest
from hypothesis import given

import sensorjax as sj
from benchmarks import breach_loop
from sensorjax.breach import kernels
from sensorjax.breach.instance import BreachInstance
from sensorjax.breach.methods import elimination
from sensorjax.breach.methods.relaxation import rounded
from sensorjax.breach.repair import repair
from sensorjax.core.deadline import Deadline
from tests.breach import reference
from tests.breach.reference import GOALS, drawn, problem_of, small_problems
from tests.helpers import EDGE_SIZES


def phase_one(problem):
    return elimination.eliminate(BreachInstance.of(problem), Deadline(None))


@pytest.mark.parametrize(
    ("sites", "width", "full"), [(12, 3, False), (11, 4, False), (11, 3, True), (7, 4, True)]
)
def test_elimination_takes_the_papers_steps(sites, width, full):
    batch = np.stack([drawn(seed, sites, 9, 2 + seed % 6) for seed in range(12)])
    traced = jax.jit(jax.vmap(lambda c: phase_one(problem_of(c, width, full_slots=full))))(batch)
    for covers, assigned in zip(batch, traced, strict=True):
        problem = problem_of(covers, width, full_slots=full)
        literal = reference.literal_minbreach(covers, width, problem.slots)
        np.testing.assert_array_equal(phase_one(problem), literal)
        np.testing.assert_array_equal(assigned, literal)


@pytest.mark.parametrize("sites", [20, 22])
def test_the_benchmarks_loop_takes_the_same_steps(sites):
    for seed in range(5):
        covers = drawn(seed, sites, 20, 5)
        schedule = sj.solve(problem_of(covers, 4), sj.Elimination())
        assert schedule.objective == breach_loop.elimination(covers, 4)


@pytest.mark.quick
@pytest.mark.parametrize("sites", EDGE_SIZES[1:])
def test_elimination_a_step_at_a_time_takes_the_papers_steps(sites, monkeypatch):
    monkeypatch.setattr(kernels, "WORK_PER_CALL", 1)
    problem = problem_of(covers := drawn(0, sites, 33, 12), 8)
    literal = reference.literal_minbreach(covers, min(8, sites), problem.slots)
    np.testing.assert_array_equal(phase_one(problem), literal)


@pytest.mark.parametrize("mean_price", [256, 2**22])  # too wide to share a word with a place
def test_weighted_elimination_is_the_same_when_traced(mean_price, monkeypatch):
    monkeypatch.setattr(elimination, "_MEAN_WEIGHT", mean_price)
    covers, weights = drawn(0, 33, 31, 9), np.random.default_rng(0).integers(9, size=31)
    traced = jax.jit(lambda c: phase_one(problem_of(c, 4, weights)))(covers)
    np.testing.assert_array_equal(phase_one(problem_of(covers, 4, weights)), traced)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("sites", EDGE_SIZES)
def test_repair_takes_the_literal_steps(goal, sites, monkeypatch):
    monkeypatch.setattr(kernels, "WORK_PER_CALL", 20)
    rng = np.random.default_rng(sites)
    for targets, full in zip(EDGE_SIZES, [False, False, True, False, True], strict=True):
        covers, weights = drawn(0, sites, targets, 6), rng.integers(4, size=targets)
        problem = problem_of(covers, 3, weights, goal=goal, full_slots=full and sites > 1)
        for preference in rng.integers(2, size=(2, problem.slots, sites)) * [[[0.0]], [[0.5]]]:
            literal = reference.literal_repair(problem, preference)
            np.testing.assert_array_equal(repair(BreachInstance.of(problem), preference), literal)


def test_a_passed_deadline_stops_elimination_and_repair(monkeypatch):
    monkeypatch.setattr(kernels, "WORK_PER_CALL", 1)
    network = BreachInstance.of(problem_of(drawn(0, 32, 33), 4))
    assert elimination.eliminate(network, Deadline(0)).all()
    hurried = repair(network, deadline=Deadline(0))
    assert np.bincount(hurried).tolist() == [4] * 8
    assert network.objective(hurried) > network.objective(repair(network))


@given(small_problems())
def test_relaxation_rounds_as_the_paper_does(problem):
    covers, rng = problem.field.covers.to_dense(), np.random.default_rng(0)
    x = rng.integers(3, size=(problem.slots, covers.shape[1])) / 2
    y = rng.integers(3, size=(problem.slots, len(covers))) / 2
    network = BreachInstance.of(
        problem_of(covers, problem.bandwidth, full_slots=problem.full_slots)
    )
    literal = reference.literal_rounding(covers, problem.bandwidth, x, y)
    np.testing.assert_array_equal(rounded(network, x, y.ravel()), literal)


@given(small_problems())
def test_heuristics_give_valid_schedules_and_true_bounds(problem):
    least = reference.optimum(problem)
    for method in (sj.Elimination(), sj.Relaxation()):
        schedule = sj.solve(problem, method)
        groups = [np.flatnonzero(awake) for awake in schedule.active]
        assert schedule.objective == pytest.approx(reference.value(problem, groups))
        assert schedule.bound <= least * (1 + 1e-12)


@pytest.mark.parametrize(("full", "goal"), [(False, "total"), (True, "total"), (False, "longest")])
def test_repair_keeps_a_valid_preference_and_fixes_any_other(full, goal):
    problem = problem_of(drawn(0, 11, 9) | np.eye(9, 11, dtype=bool), 3, full_slots=full, goal=goal)
    network = BreachInstance.of(problem)
    preferences = np.random.default_rng(0).random((8, problem.slots, 11), np.float32)
    preferences[0] = np.eye(problem.slots, 1)  # everyone wants the first slot
    assignments = jax.jit(jax.vmap(lambda preference: repair(network, preference)))(preferences)
    for traced, preference in zip(assignments, preferences, strict=True):
        np.testing.assert_array_equal(assignment := repair(network, preference), traced)
        active = np.arange(problem.slots)[:, None] == assignment[None, :]
        assert sj.verify(problem, active).ok
        np.testing.assert_array_equal(repair(network, active), assignment)
