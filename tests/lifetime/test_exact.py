"""Column generation: time limits, duals, large inputs and the public instances."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse

import sensorjax as sj
from sensorjax import _driver
from sensorjax.core.deadline import Deadline
from sensorjax.lifetime.instance import SparseNetwork
from sensorjax.lifetime.methods import disjoint as disjoint_covers
from sensorjax.lifetime.methods.exact import longest_lifetime
from tests.cover.cases import run_of
from tests.lifetime.reference import PAPER, TRIANGLE, longest, problem_of, random_case

pytestmark = pytest.mark.usefixtures("no_enumeration")


def hard_matrix():
    """Each target has 7 sensors, which is more than the network can last for."""
    return np.random.default_rng(3).random((24, 14)).argsort(1) < 7


@pytest.mark.parametrize("disjoint", [False, True])
def test_stopped_at_any_point_it_is_valid_with_a_true_bound(monkeypatch, disjoint):
    problem = problem_of(hard_matrix(), battery=np.linspace(1, 2, 14), disjoint=disjoint)
    best, found = sj.solve(problem, sj.Exact()).objective, set()
    monkeypatch.setattr(_driver, "_wait", lambda work, *_: work.result())
    for looks in (0, 3, 10, 20, 40, 80):
        clock = iter(range(looks))
        monkeypatch.setattr(Deadline, "passed", property(lambda _, c=clock: next(c, None) is None))
        schedule = sj.solve(problem, time_limit=100)
        assert sj.verify(problem, schedule).ok
        assert schedule.objective <= best * (1 + 1e-9) <= schedule.bound * (1 + 1e-8)
        found.add(float(schedule.objective))
    assert len(found) > 1


@pytest.mark.parametrize("disjoint", [False, True])
def test_auto_reports_progress(disjoint):
    problem, told = problem_of(hard_matrix(), disjoint=disjoint), []
    best = sj.solve(problem, sj.Auto(progress=lambda *pair: told.append(pair)), time_limit=np.inf)
    objectives, bounds = map(list, zip(*told, strict=True))
    assert (objectives, bounds) == (sorted(objectives), sorted(bounds, reverse=True))
    assert told[-1] == pytest.approx((best.objective, best.bound))


@pytest.mark.parametrize("disjoint", [False, True])
def test_with_no_time_there_is_still_a_schedule(disjoint):
    problem = problem_of(np.tile(hard_matrix(), (9, 1)), disjoint=disjoint)
    schedule = sj.solve(problem, sj.Exact(), time_limit=0)
    assert schedule.status == sj.Status.FEASIBLE
    assert 0 < schedule.objective < schedule.bound == 7


def test_a_program_too_large_for_memory_does_not_lose_the_search(monkeypatch):
    monkeypatch.setattr(disjoint_covers, "_BYTES_PER_ENTRY", 2**60)
    problem = problem_of(TRIANGLE, battery=[1, 1.1, 1.2], disjoint=True)
    assert sj.solve(problem, time_limit=0.1).objective >= 1


@pytest.mark.quick
def test_prices_bound_the_lifetime_for_any_other_batteries():
    rng = np.random.default_rng(0)
    for case in map(random_case, range(40)):
        if (best := longest(case)) > 1e-9:
            host = SparseNetwork.of(case.problem())
            prices = longest_lifetime(host, run := run_of(host), "highs")
            lifetime = run.bound
            assert lifetime == pytest.approx(best) == prices @ host.battery
            other = case._replace(battery=case.battery * rng.uniform(0.5, 2, len(case.battery)))
            assert longest(other) <= prices @ other.battery[host.origin] + 1e-7


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_any_unit_of_time(scale):
    schedule = sj.solve(problem_of(PAPER, battery=np.array([1, 1, 1, 1e-6]) * scale), sj.Exact())
    assert schedule.status == sj.Status.OPTIMAL
    assert schedule.objective / scale == pytest.approx(1.500001, rel=1e-9)


def test_a_huge_sparse_field_is_never_made_dense():
    identity = sparse.eye_array(100_000, dtype=bool, format="csr")
    problem = problem_of(sparse.hstack([identity, identity]))
    schedule = sj.solve(problem, sj.Exact())
    assert (schedule.status, schedule.objective) == (sj.Status.OPTIMAL, 2)


@pytest.mark.parametrize(
    ("name", "lifetime"), [("fichier-exemple", 8.5), ("moyen_test_2", 104), ("moyen_test_3", 395)]
)
def test_public_optima(data, name, lifetime):
    covers, battery = dataclasses.astuple(sj.io.read_batteries(data / "lifetime" / f"{name}.txt"))
    schedule = sj.solve(problem_of(covers, battery=battery))
    assert (schedule.status, schedule.objective) == (sj.Status.OPTIMAL, pytest.approx(lifetime))


def test_empty_batteries_never_wake(data):
    file = sj.io.read_batteries(data / "lifetime" / "maxi_test_1.txt")
    problem = problem_of(file.covers, battery=file.battery, disjoint=True)
    schedule = sj.solve(problem, sj.MostConstrained())
    assert schedule.valid
    assert schedule.active[:, file.battery == 0].shape[1] == 4
    assert not schedule.active[:, file.battery == 0].any()
