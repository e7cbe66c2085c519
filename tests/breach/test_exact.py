"""Bounds, programs and proofs, against full enumeration."""

import math

import numpy as np
import pytest
from hypothesis import given, settings

import sensorjax as sj
from sensorjax.breach import formulation as programs
from sensorjax.breach.bounds import lower_bound
from sensorjax.breach.instance import BreachInstance
from sensorjax.breach.methods.exact import close_gap
from sensorjax.breach.methods.patterns import solve_by_groups
from sensorjax.breach.repair import repair
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.programs.solve import solve_program
from tests.breach.reference import drawn, optimum, problem_of, small_problems

pytestmark = pytest.mark.usefixtures("no_enumeration")

NEVER = Deadline(None)


def unaided(network):
    """An incumbent with a thoughtless schedule and no bound, so that the program does the work."""
    incumbent = Incumbent(network)
    incumbent.offer(np.minimum(np.arange(network.sensors) // network.bandwidth, network.slots))
    incumbent.offer_bound(0.0)
    return incumbent


@settings(max_examples=50)
@given(small_problems())
def test_every_route_agrees_with_enumeration(problem):
    best = pytest.approx(least := optimum(problem), rel=1e-9, abs=0)
    network = BreachInstance.of(problem)
    assert lower_bound(network, pairs=False) <= lower_bound(network) <= least * (1 + 1e-12)

    for prove in [close_gap, solve_by_groups][: 1 + (problem.goal != "longest")]:
        prove(network, incumbent := unaided(network), NEVER)
        assert (incumbent.objective, incumbent.bound) == (best, best)

    for method in (sj.Exact(), sj.Auto()):
        schedule = sj.solve(problem, method)
        assert schedule.objective == best
        assert schedule.status == (sj.Status.OPTIMAL if least < math.inf else sj.Status.INFEASIBLE)


@pytest.mark.parametrize("backend", ["highs", "scipy"])
@pytest.mark.parametrize("goal", ["total", "worst"])
def test_an_optimum_above_the_simple_bound_is_proved(backend, goal):
    problem = problem_of(drawn(5, 12, 30, 3), 3, goal=goal)
    schedule = sj.solve(problem, sj.Exact(backend))
    assert schedule.status == sj.Status.OPTIMAL
    assert schedule.objective > lower_bound(BreachInstance.of(problem))
    solve_by_groups(network := BreachInstance.of(problem), other := unaided(network), NEVER)
    assert other.bound == schedule.objective


@pytest.mark.parametrize("goal", ["total", "worst"])
@pytest.mark.parametrize("full_slots", [False, True])
def test_a_start_survives_the_symmetry_rows(goal, full_slots):
    problem = problem_of(drawn(0, 14, 9), 3, goal=goal, full_slots=full_slots)
    network = programs.merged(BreachInstance.of(problem), np.inf)
    build = programs.total_program if goal == "total" else programs.worst_program
    program = programs.without_symmetry(network, build(network))
    assignment = repair(network, np.random.default_rng(0).random((network.slots, 14)))
    point = programs.point_of(network, assignment)
    assert (program.matrix @ point >= program.floor).all()
    assert (point <= program.ceiling).all()
    choices = network.slots * 14
    point[:choices] = point[:choices].reshape(-1, 14)[[0, 2, 1, *range(3, network.slots)]].ravel()
    assert (program.matrix @ point < program.floor)[len(build(network).floor) :].any()


def test_the_bandwidth_bound_passes_the_linear_program():
    network = BreachInstance.of(problem_of(covers := drawn(1, 20, 60, 2), 2))
    by_degrees = np.maximum(10 - covers.sum(1), 0).sum()
    linear = solve_program(programs.total_program(network).relaxed(), NEVER).bound
    assert linear == pytest.approx(by_degrees)
    assert lower_bound(network) > 1.2 * by_degrees


@pytest.mark.parametrize(
    "method", [sj.Exact(), sj.Auto(), sj.Search(), sj.Relaxation(), sj.Elimination()]
)
def test_no_time_still_gives_a_schedule_and_a_bound(method):
    schedule = sj.solve(problem_of(drawn(0, 40, 40, 8), 8), method, time_limit=0)
    assert schedule.status == sj.Status.FEASIBLE
    assert 0 < schedule.bound < schedule.objective


def test_auto_reports_progress_and_keeps_its_best_when_interrupted():
    told = []

    def progress(objective, bound):
        told.append((objective, bound))
        if objective < greedy.objective:
            raise KeyboardInterrupt

    problem = problem_of(drawn(0, 40, 40, 8), 8)
    greedy = sj.solve(problem, sj.Search(steps=0))
    schedule = sj.solve(problem, sj.Auto(progress=progress), time_limit=600)
    # The search runs in another thread, and may improve while it is stopping.
    assert told[-1][1] <= schedule.bound <= schedule.objective <= told[-1][0] < greedy.objective


def test_auto_proves_narrow_slots():
    problem = problem_of(drawn(0, 30, 30, 3), 3)
    schedule = sj.solve(problem, time_limit=60)
    assert schedule.status == sj.Status.OPTIMAL
    assert schedule.objective > lower_bound(BreachInstance.of(problem))


def test_full_slots_that_cannot_see_everything():
    # Four targets need a sensor each, though a fifth sensor makes the sums look large enough.
    covers = np.c_[np.eye(7, 4), [0, 0, 0, 0, 1, 1, 1]] + np.eye(7, 5, -4) * [1, 1, 0, 0, 0]
    problem = problem_of(covers, 2, goal="longest", full_slots=True)
    guess, proof = sj.solve(problem, sj.Search()), sj.solve(problem, sj.Exact())
    assert (guess.status, proof.status) == (sj.Status.UNKNOWN, sj.Status.INFEASIBLE)
    assert guess.objective == proof.objective == math.inf
    assert "exact method" in guess.explain()
    assert "short slots" in proof.explain()
