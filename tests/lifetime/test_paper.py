"""The worked examples, the reduction and the two heuristics of Cardei et al."""

import collections
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sensorjax as sj
from tests.lifetime.reference import PAPER, TRIANGLE, from_formula, greedy_msc, problem_of, turns


@pytest.mark.quick
@pytest.mark.parametrize(
    ("covers", "options", "lifetime"),
    [
        (PAPER, {}, 2.5),
        (PAPER, {"disjoint": True}, 2),
        (TRIANGLE, {}, 1.5),
        (
            TRIANGLE,
            {"share": 2 / 3},
            3,
        ),  # each sensor alone, where full covers and a rest give 2.25
        (np.ones((1, 3)), {"q": 2, "battery": [100, 1, 1]}, 2),
    ],
)
def test_worked_examples(covers, options, lifetime):
    schedule = sj.solve(problem_of(covers, **options), sj.Exact())
    assert schedule.status == sj.Status.OPTIMAL
    assert schedule.objective == schedule.bound == pytest.approx(lifetime)


@pytest.mark.quick
def test_the_heuristics_on_the_example():
    greedy = sj.solve(problem_of(PAPER), sj.CriticalTarget(granularity=0.5))
    assert (greedy.status, greedy.objective, greedy.bound) == (sj.Status.FEASIBLE, 2.5, 3)
    assert sj.solve(problem_of(PAPER), sj.CriticalTarget(granularity=1)).objective == 2
    assert sj.solve(problem_of(PAPER, disjoint=True), sj.MostConstrained()).objective == 2


@pytest.mark.parametrize("disjoint", [False, True])
def test_a_formula_lasts_for_two_only_if_satisfiable(disjoint):
    every = list(itertools.product((1, -1), (2, -2), (3, -3)))
    for clauses, satisfiable in ((every[1:], True), (every[:3], True), (every, False)):
        schedule = sj.solve(problem_of(from_formula(clauses, 3), disjoint=disjoint), sj.Exact())
        assert schedule.status == sj.Status.OPTIMAL
        assert (schedule.objective == pytest.approx(2)) == satisfiable


@given(st.integers(0, 999), st.sampled_from([1, 2]))
def test_critical_target_follows_the_pseudocode(seed, q):
    rng = np.random.default_rng(seed)
    covers, units = rng.random((6, 9)) < 0.6, rng.integers(0, 8, 9)
    schedule = sj.solve(problem_of(covers, battery=units * 0.1, q=q), sj.CriticalTarget())
    expected = collections.Counter(greedy_msc(covers, units, q))
    assert turns(schedule) == list(expected)
    assert schedule.duration[: len(expected)] == pytest.approx([n / 10 for n in expected.values()])


def test_traced_critical_target_follows_it_too():
    covers = np.random.default_rng(0).random((6, 33, 33)) < 0.4
    schedules = sj.batched(lambda c: sj.solve(problem_of(c), sj.CriticalTarget(0.25)))(covers)
    for lane, matrix in enumerate(covers):
        assert turns(schedules[lane]) == greedy_msc(matrix, [4] * 33, 1)


def test_large_batteries_lengthen_the_slots():
    seconds = np.full(4, 3e9)
    concrete = sj.solve(problem_of(PAPER, battery=seconds), sj.CriticalTarget())
    traced = jax.jit(lambda b: sj.solve(problem_of(PAPER, battery=b), sj.CriticalTarget()))(seconds)
    for schedule in (concrete, traced):
        assert sj.verify(problem_of(PAPER, battery=seconds), schedule).ok
        assert schedule.objective > 2.3 * 3e9


def test_mains_power_leaves_the_other_batteries_their_units():
    problem = problem_of([[1, 0, 0], [0, 1, 1]], battery=[1e15, 0.3, 0.4])
    assert sj.solve(problem, sj.CriticalTarget()).objective == pytest.approx(0.7)


@pytest.mark.parametrize("method", [sj.CriticalTarget(), sj.IteratedLP()])
def test_batteries_below_the_step_give_no_answer(method):
    schedule = sj.solve(problem_of(PAPER, battery=0.001), method)
    assert (schedule.status, schedule.objective) == (sj.Status.UNKNOWN, 0)
    assert "granularity or tolerance" in schedule.explain()


@pytest.mark.parametrize("seed", range(6))
def test_each_iteration_of_lp_msc_keeps_its_share(seed):
    """Theorem 2. The first program's value is the simple bound."""
    rng = np.random.default_rng(seed)
    covers, battery = rng.random((10, 12)) < 0.55, rng.uniform(0.3, 1, 12)
    schedule = sj.solve(problem_of(covers, battery=battery), sj.IteratedLP(tolerance=0.05))
    history = schedule.history
    assert np.all(np.diff(history.lifetime, prepend=0) >= history.relaxed / covers.sum(1).max())
    assert history.relaxed[0] == pytest.approx((covers @ battery).min())
    assert history.lifetime[-1] == pytest.approx(schedule.objective)
    left = battery - schedule.duration @ schedule.active
    assert not (covers & (left >= 0.05)).any(1).all()


def test_most_constrained_spares_scarce_targets():
    # Sensor 0 sees the most, but sensor 3 must then see target 1 again, which has only those two.
    covers = np.array([[1, 1, 0, 0], [1, 0, 0, 1], [0, 0, 1, 1], [1, 1, 1, 1]])
    assert sj.solve(problem_of(covers, disjoint=True), sj.MostConstrained()).objective == 2


def test_disjoint_covers_pair_strong_batteries():
    covers = np.array([[1, 1, 0, 0], [0, 0, 1, 1]])
    problem = problem_of(covers, battery=[9, 1, 1, 8], disjoint=True)
    assert sj.solve(problem, sj.MostConstrained()).duration.tolist() == [8, 1]
