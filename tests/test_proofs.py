"""No proof is false, however large or unequal the numbers. Input past a limit is refused."""

import dataclasses
import itertools
import subprocess
import sys

import numpy as np
import pytest
import shapely
from scipy import linalg, sparse

import sensorjax as sj
from benchmarks import campaign
from benchmarks.brute_force.cases import Case, mixes
from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.cover.extended.formulation import ExtendedFormulation
from sensorjax.placement.instances.extended import ExtendedProblem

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


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.setattr("sensorjax.core.programs.solve.run_solver", None)


def test_a_slice_of_the_campaign():
    draws = [
        campaign.draw(family, 37 * turn)
        for family in campaign.FAMILIES
        for turn in range(2 * family.turns + 1)
    ]
    trials = [trial for drawn in draws for trial in campaign.trials(drawn)]
    assert len(trials) > 400
    assert not [trial for trial in trials if trial.failed or (trial.unproved and not trial.extreme)]


@pytest.mark.parametrize(
    "name", ["least_cost", "most_coverage", "detection", "least_impact", "least_breach"]
)
def test_each_pair_of_rules_is_proved_with_no_solver(name, no_solver):
    family = campaign.family_named(name)
    count = max(len(list(mixes(family.rules))), 40)
    draws = [campaign.draw(family, seed) for seed in range(1, 2 * count, 2)]
    assert {drawn.mix for drawn in draws} >= set(mixes(family.rules))
    trials = [trial for drawn in draws for trial in campaign.trials(drawn, ["Exact"])]
    assert not [trial for trial in trials if trial.failed]


def test_a_lifetime_is_proved_where_column_generation_gets_nowhere(monkeypatch):
    monkeypatch.setattr("sensorjax.lifetime.methods.exact.longest_lifetime", lambda *_: None)
    family = campaign.family_named("longest_lifetime")
    draws = [campaign.draw(family, seed) for seed in range(48)]
    draws = [drawn for drawn in draws if "disjoint" not in drawn.mix]
    trials = [trial for drawn in draws for trial in campaign.trials(drawn, ["Exact"])]
    assert len(trials) > 20
    assert not [trial for trial in trials if trial.failed]


@PROVERS
def test_a_tiny_share_of_the_lifetime(method):
    """The second target's share is all that the weakest sensor can give."""
    field = sj.Field.from_matrix([[1, 0, 0], [0, 1, 1]])
    problem = sj.MaxLifetime(field, battery=[1, 1e-10, 1], q=[1, 2], share=[0.5, 1e-9])
    assert optimum(problem, method) == pytest.approx(0.1, rel=1e-9)
    field = sj.Field.from_matrix([[1, 1, 1]])
    problem = sj.MaxLifetime(field, q=2, share=1e-9)
    assert optimum(problem, method) == pytest.approx(1.5e9, rel=1e-9)


def test_pruning_does_not_lose_a_light_share_beside_a_heavy_target():
    field = sj.Field.from_matrix([[1, 0], [0, 1]], weights=[1e20, 7], cost=[1, 5])
    problem = sj.MinCost(field, share=1e-19)
    assert optimum(problem, sj.Exact()) == 1
    assert sj.solve(problem, sj.Greedy()).selected.tolist() == [True, False]


def far_apart(random):
    """Rows of this program once ran from 1e-8 to 2048, and HiGHS gave a false bound."""
    covers = [[0, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 0, 1, 0]]
    weights = np.array([1.479502e15, 2.682094e-3, 6.259088e13, 2.242572e-5])
    serves = np.array([1.501578e6, 48.43776, 3.918647e6, 6.474415e-10])
    return covers, weights * random.uniform(0.8, 1.2, 4), serves * random.uniform(0.8, 1.2, 4)


@PROVERS
@pytest.mark.parametrize("aided", [True, False])
def test_limits_on_service_that_are_far_apart(method, aided, request):
    if not aided:
        request.getfixturevalue("no_enumeration")
    random = np.random.default_rng(0)
    for _ in range(5):
        covers, weights, serves = far_apart(random)
        field = sj.Field.from_matrix(covers, weights=weights)
        best = optimum(sj.MaxCoverage(field, serves=serves, budget=1), method)
        assert best == pytest.approx(serves[2], rel=1e-12)


def most_served_by_two(covers, weights, serves):
    """Each of two sites serves its own targets first, and then those that they share."""
    best = 0
    for pair in map(list, itertools.combinations(range(len(serves)), 2)):
        alone = np.minimum(weights @ covers[:, pair], serves[pair])
        best = max(best, min(alone.sum(), weights[covers[:, pair].any(1)].sum()))
    return best


@pytest.mark.parametrize("seed", [79, 317, 367, 409])
def test_weights_and_limits_on_service_that_are_nearly_equal(seed, no_enumeration):
    random = np.random.default_rng(seed)
    targets, sites = random.integers(3, 7, 2)
    covers = random.random((targets, sites)) < 0.45
    step = 10.0 ** -random.integers(5, 11)
    weights = 1 + step * random.integers(0, 9, targets)
    serves = random.integers(1, 3, sites) * (1 + step * random.integers(0, 9, sites))
    problem = sj.MaxCoverage(sj.Field.from_matrix(covers, weights=weights), serves=serves, budget=2)

    instance = ExtendedProblem(problem, problem).instance(merge=True).presolved()
    formulation = ExtendedFormulation(instance, Deadline(None))
    outcome = solve_program(formulation.program, Deadline(None))
    best = most_served_by_two(covers, weights, serves)
    assert best <= formulation.bound(outcome.bound) <= best * (1 + 1e-4)


def test_many_plans_that_serve_the_same_real_weight_do_not_stop_a_proof(no_enumeration):
    """Either of two sites serves a lone target, and any of 30 others is full."""
    random = np.random.default_rng(0)
    covers = linalg.block_diag([[1, 1]], random.random((40, 30)) < 0.5) > 0
    weights = np.r_[7.123456789, random.uniform(1, 2, 40)]
    serves = np.r_[9.0, 9.0, np.full(30, 5.0)]
    problem = sj.MaxCoverage(sj.Field.from_matrix(covers, weights=weights), serves=serves, budget=2)
    plan = sj.solve(problem, sj.Exact("highs"))
    assert plan.status == sj.Status.OPTIMAL
    assert plan.objective == pytest.approx(most_served_by_two(covers, weights, serves), rel=1e-12)


def test_the_campaign_sees_a_wrong_answer():
    problem = sj.MinCost(sj.Field.from_matrix([[1, 1]], cost=[1e9, 1e9 + 2]))
    plan = sj.solve(problem)
    faults = [campaign.fault_of(plan, Case(problem, 1e9 + d)) for d in (0, -2, 20)]
    assert [fault is None for fault in faults] == [True, False, False]


@PROVERS
def test_nearly_equal_costs(method, no_enumeration):
    covers, random = twenty_by_twelve()
    field = sj.Field.from_matrix(covers, cost=10**7 + random.integers(0, 10, 12))
    assert optimum(sj.MinCost(field), method) == 40_000_013


@PROVERS
@pytest.mark.parametrize("never", [1e16, 1e20, 1e250])
def test_a_cost_that_means_never(method, never, no_enumeration):
    covers, random = twenty_by_twelve()
    covers, cost = np.c_[covers, np.ones(20, bool)], np.r_[random.integers(1, 10, 12), never]
    plans = np.arange(2**13)[:, None] >> np.arange(13) & 1
    best = (plans @ cost)[(plans @ covers.T).all(1)].min()
    assert optimum(sj.MinCost(sj.Field.from_matrix(covers, cost=cost)), method) == best


@PROVERS
@pytest.mark.parametrize("heavy", [1e9, 1e20])
def test_a_heavy_target_that_cannot_be_had(method, heavy, no_enumeration):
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
def test_a_product_with_modalities(method, no_enumeration):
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
