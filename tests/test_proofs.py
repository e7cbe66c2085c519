"""No proof is false, however large or unequal the numbers. Input past a limit is refused."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
import shapely
from scipy import sparse

import sensorjax as sj
from benchmarks import brute_force, campaign
from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Program
from sensorjax.core.programs.solve import solve_program

pytestmark = pytest.mark.quick

PROVERS = pytest.mark.parametrize(
    "method", [sj.Auto(), sj.Exact(), sj.Exact("highs"), sj.Exact("scipy")], ids=str
)


def optimum(problem, method):
    solution = sj.solve(problem, method)
    assert solution.status == sj.Status.OPTIMAL
    return solution.objective


def twenty_by_twelve():
    random = np.random.default_rng(3)
    covers = random.random((20, 12)) < 0.3
    covers[np.arange(20), random.integers(12, size=20)] = True
    return covers, random


def test_a_slice_of_the_campaign():
    trials = [trial for seed in range(80) for trial in campaign.trials(seed)]
    assert len(trials) > 500
    assert not [trial for trial in trials if trial.fault]


def test_the_campaign_sees_a_wrong_answer():
    problem = sj.MinCost(sj.Field.from_matrix([[1, 1]], cost=[1e9, 1e9 + 2]))
    plan = sj.solve(problem)
    faults = [campaign.fault_of(plan, brute_force.Case(problem, 1e9 + d)) for d in (0, -2, 20)]
    assert [fault is None for fault in faults] == [True, False, False]


@PROVERS
def test_nearly_equal_costs(method):
    covers, random = twenty_by_twelve()
    field = sj.Field.from_matrix(covers, cost=10**7 + random.integers(0, 10, 12))
    assert optimum(sj.MinCost(field), method) == 40_000_013


@PROVERS
@pytest.mark.parametrize("never", [1e16, 1e20, 1e250])
def test_a_cost_that_means_never(method, never):
    covers, random = twenty_by_twelve()
    covers, cost = np.c_[covers, np.ones(20, bool)], np.r_[random.integers(1, 10, 12), never]
    plans = np.arange(2**13)[:, None] >> np.arange(13) & 1
    best = (plans @ cost)[(plans @ covers.T).all(1)].min()
    assert optimum(sj.MinCost(sj.Field.from_matrix(covers, cost=cost)), method) == best


@PROVERS
@pytest.mark.parametrize("heavy", [1e9, 1e20])
def test_a_heavy_target_that_cannot_be_had(method, heavy):
    field = sj.Field.from_matrix([[0], [1]], weights=[heavy, 0.3])
    assert optimum(sj.MaxCoverage(field), method) == 0.3
    field = sj.Field.from_matrix([[1, 1], [1, 0], [0, 1]], weights=[heavy, 0.3, 0.4], cost=[1, 1.5])
    assert optimum(sj.MaxCoverage(field, q=[2, 1, 1], budget=2), method) == 0.4


def test_one_heavy_target_in_a_schedule():
    random = np.random.default_rng(3)
    covers = random.random((60, 24)) < 0.25
    covers[0], weights = True, random.integers(1, 10, 60).astype(float)

    def least(first):  # every slot sees the first target, so its weight cannot matter
        field = sj.Field.from_matrix(covers, weights=np.r_[first, weights[1:]])
        return sj.solve(sj.MinBreach(field, bandwidth=3), time_limit=60)

    light, heavy = least(1), least(1e9)
    assert (heavy.status, heavy.objective) == (sj.Status.OPTIMAL, light.objective)
    assert heavy.objective <= 687


@PROVERS
def test_a_product_with_modalities(method):
    sees = {"a": [[1, 1], [1, 0], [1, 0], [0, 1]], "b": [[0, 1], [0, 0], [0, 0], [1, 0]]}
    assert optimum(sj.MinProduct(sj.Field.from_locations({"t": sees}), alpha=5), method) == 8


@pytest.mark.parametrize("backend", ["highs", "scipy"])
def test_a_program_that_highs_refuses_proves_nothing(backend):
    ones = np.ones(1)
    program = Program(ones, sparse.csr_array([[1e16]]), ones, ones, ones > 0)
    outcome = solve_program(program, Deadline(None), backend)
    assert (outcome.x, outcome.bound, outcome.finished) == (None, -np.inf, False)


def test_a_tiny_granularity():
    field = sj.Field.from_matrix(np.ones((3, 4), bool))
    schedule = sj.solve(sj.MaxLifetime(field), sj.CriticalTarget(1e-12))
    assert schedule.objective == pytest.approx(4, rel=1e-3)


def test_many_sensors_a_site():
    field = sj.Field(sites=np.c_[:20, :20] * 10, targets=[[0, 0]], radius=500)
    plan = sj.solve(sj.MinCost(field, q=10**4, capacity=10**4, separation=30))
    assert plan.status == sj.Status.INFEASIBLE
    with pytest.raises(ValueError, match="lower q or capacity"):
        sj.solve(sj.MinCost(field, q=10**5, capacity=10**5, conflicts=[(0, 1)]))


def test_numbers_past_a_limit_are_refused():
    with pytest.raises(ValueError, match=r"cost\[1\] is 1e\+308: sums would overflow"):
        sj.Field.from_matrix([[1, 1]], cost=[1, 1e308])
    with pytest.raises(ValueError, match="chains is 100,000,000: give at most"):
        sj.Search(chains=10**8)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_work_above_a_limit_on_the_process_is_refused():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
        "from sensorjax.core.memory import require_memory\n"
        "require_memory(2**20, 'A little', ''); require_memory(2**31 - 2**20, 'A lot', 'do less')"
    )
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "TooLargeError: A lot would take about 2.0 GiB" in error


def test_verify_rejects_part_of_a_sensor():
    problem = sj.MinCost(sj.Field.from_matrix([[1, 0]]))
    plan = sj.solve(problem)
    assert sj.verify(problem, dataclasses.replace(plan, counts=plan.counts * 1.0)).ok
    for count in (1.5, 1.2, np.nan):
        altered = dataclasses.replace(plan, counts=np.array([[count], [0]]))
        assert "not a whole number" in str(sj.verify(problem, altered))


@pytest.mark.parametrize("targets", [[[0, 0], [1, 0], [2, 0]], shapely.box(0, 0, 2, 0.1)])
def test_verify_rejects_an_altered_breach(targets):
    field = sj.Field(sites=[[0, 0], [1, 0], [2, 0]], targets=targets, radius=0.6)
    schedule = sj.solve(problem := sj.MinBreach(field, bandwidth=2, goal="longest"))
    for change in ({"breach": schedule.breach[::-1] + 0.01}, {"longest": schedule.longest + 1}):
        assert not sj.verify(problem, dataclasses.replace(schedule, **change)).ok
