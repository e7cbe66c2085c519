"""Arguments, kinds of field, `verify` and `explain()`."""

import dataclasses

import jax
import numpy as np
import pytest
import shapely

import sensorjax as sj
from tests.lifetime.reference import PAPER, problem_of

BEST = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 1, 0], [0, 0, 0, 1]]), [0.5, 0.5, 0.5, 1]
QUARTERS = np.array([[0.25, 0.25], [0.25, 0.75], [0.75, 0.25], [0.75, 0.75]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: problem_of(PAPER, battery=[1, 1, -1, 1]), r"battery\[2\] is -1"),
        (lambda: problem_of(PAPER, battery=[1, 1, 1]), r"one per site, shape \(4,\)"),
        (lambda: problem_of(PAPER, battery=np.inf), "finite"),
        (lambda: problem_of(PAPER, q=1.5), "whole number"),
        (lambda: problem_of(PAPER, share=90), "0.9 for 90%"),
        (lambda: problem_of(PAPER, share=0.9, disjoint=True), "drop share or disjoint"),
        (lambda: problem_of(PAPER, disjoint="no"), "True or False"),
        (lambda: sj.MaxLifetime(PAPER), "sensorjax.Field"),
        (lambda: sj.CriticalTarget(0), "granularity is 0"),
        (lambda: sj.IteratedLP(np.nan), "tolerance is NaN"),
        (lambda: sj.verify(problem_of(PAPER), (BEST[0].T[:3], BEST[1])), "a row for each slot"),
        (lambda: sj.verify(problem_of(PAPER), np.ones(4, bool)), "needs a Schedule"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("options", "schedule", "fault"),
    [
        ({}, (BEST[0], [0.5, 0.5, 0.5, 1.000001]), "Sensor 3 is awake for 1.000001"),
        ({}, (BEST[0], [0.5, 0.5, -0.5, 1]), "Slot 2 lasts -0.5"),
        ({}, (BEST[0], [0.5, np.nan, 0.5, 1]), "Slot 1 lasts nan"),
        ({}, ([[0, 0, 0, 0], [1, 0, 0, 0]], [0, 1e-12]), "In slot 1, too few sensors see target 2"),
        ({"q": [1, 1, 2]}, BEST, "In slot 0, too few sensors see target 2"),
        ({"disjoint": True}, BEST, "not disjoint: sensor 0"),
        ({"share": 0.7}, (np.eye(4)[:3], [1, 1, 1]), "for 0.666667 of the time, not 0.7"),
        ({"share": 0.7}, (np.zeros((1, 4)), [np.inf]), "for 0 of the time"),
    ],
)
def test_verify_names_each_fault(options, schedule, fault):
    assert fault in str(sj.verify(problem_of(PAPER, **options), schedule))


def test_verify_checks_the_claims():
    problem = problem_of(PAPER)
    assert sj.verify(problem, BEST) == sj.verify(problem, sj.solve(problem))
    schedule = sj.solve(problem, sj.MostConstrained())
    for lie in ({"objective": 2.5}, {"bound": 1.9}, {"status": np.int32(sj.Status.OPTIMAL)}):
        assert not sj.verify(problem, dataclasses.replace(schedule, **lie)).ok


def test_an_unseen_target_is_named():
    def trial(targets, battery=1):
        field = sj.Field(sites=[[0, 0]], targets=targets, radius=1)
        return sj.solve(sj.MaxLifetime(field, battery=battery), sj.CriticalTarget())

    apart = np.array([[0.0, 0], [12, 0]])
    for schedule in (trial(apart), jax.jit(trial)(apart)):
        assert (schedule.status, schedule.objective) == (sj.Status.INFEASIBLE, 0)
        assert "target 1.\nSensors of radius 12 would reach it" in schedule.explain()
    assert "target gate" in trial(apart).explain(target_ids=["door", "gate"])
    assert "targets 0, 1 have any battery" in trial(apart / 20, battery=0).explain()


def test_explain_names_the_bottleneck():
    text = sj.solve(problem_of([[1, 1, 1], [0, 1, 0]], battery=4)).explain()
    assert text.startswith("Optimal: a lifetime of 4, from 1 cover of 1 sensor.")
    assert "set by the energy in reach of target 1" in text


def test_modalities_and_types():
    sensors = [sj.Sensor(radius={"heat": 1.5}), sj.Sensor(radius={"heat": 0.5, "sound": 5})]
    field = sj.Field(sites=[[0, 0], [1, 0], [4, 0]], targets=[[0, 0]], sensors=sensors)
    assert sj.solve(sj.MaxLifetime(field)).objective == 2
    assert sj.solve(sj.MaxLifetime(field, q={"sound": 2})).objective == 1.5
    assert sj.solve(sj.MaxLifetime(field, q={"heat": 2})).objective == 1  # a site counts once


@pytest.mark.parametrize("method", [sj.Auto(), sj.CriticalTarget(), sj.MostConstrained()])
def test_a_region(method):
    def square(radius, **options):
        sites = np.vstack([QUARTERS, QUARTERS])
        field = sj.Field(sites=sites, targets=shapely.box(0, 0, 1, 1), radius=radius)
        return sj.MaxLifetime(field, **options)

    assert sj.solve(square(0.3536), method).objective == pytest.approx(2)
    assert sj.solve(square(0.3536, q=2, share=0.5), method).objective == pytest.approx(2)
    holed = sj.solve(square(0.3535), method)
    assert holed.status == sj.Status.INFEASIBLE
    assert "in range of the point (" in holed.explain()
    verdict = sj.verify(square(0.3536), ([[1, 1, 1, 0, 1, 1, 1, 0]], [1]))
    assert "In slot 0, too few sensors see the point (" in str(verdict)


def test_verify_does_not_trust_the_faces():
    field = sj.Field(sites=QUARTERS, targets=shapely.box(0, 0, 1, 1), radius=0.3535)
    problem = sj.MaxLifetime(field, q=1)
    wrong = sj.Field(sites=QUARTERS, targets=np.resize(QUARTERS, (len(problem.q), 2)), radius=0.1)
    object.__setattr__(problem, "faces", wrong)
    assert "too few sensors see the point" in str(sj.verify(problem, (np.ones((1, 4)), [1])))


@pytest.mark.parametrize("seed", range(6))
def test_reachable_equals_deleting_the_other_targets(seed):
    rng = np.random.default_rng(seed)
    covers = rng.random((9, 6)) < 0.45
    battery = rng.integers(0, 3, 6)
    options = {"battery": battery, "q": 1 + seed % 2, "disjoint": seed % 3 == 0}
    is_reachable = covers[:, battery > 0].sum(1) >= options["q"]

    found = sj.solve(problem_of(covers, share="reachable", **options), sj.Exact())
    expected = sj.solve(problem_of(covers[is_reachable], **options), sj.Exact())
    assert found.status == sj.Status.OPTIMAL
    assert found.objective == pytest.approx(expected.objective)
    assert (f"leaves out {(~is_reachable).sum()} target" in str(found)) == (not is_reachable.all())


def test_all_that_is_reachable_of_a_region_stays_covered():
    sites = [[0, 0], [0, 0], [9, 0]]
    field = sj.Field(sites=sites, targets=shapely.box(0, 0, 9, 1), radius=2)
    problem = sj.MaxLifetime(field, battery=[1, 1, 5], share="reachable")
    schedule = sj.solve(problem, sj.Exact())
    assert schedule.objective == pytest.approx(2)
    assert "leaves out the parts of the region" in str(schedule)
    assert not sj.verify(problem, ([[0, 0, 1]], [5])).ok


def test_what_is_reachable_can_be_traced():
    def lifetime(battery):
        problem = problem_of(np.eye(2, dtype=bool), battery=battery, share="reachable")
        return sj.solve(problem, sj.MostConstrained()).objective

    assert jax.vmap(lifetime)(np.array([[3.0, 0], [3, 2]])).tolist() == [3, 2]
