"""The losses for predictions, against every decision of small problems."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax import soft
from tests.core.test_devices import hazards
from tests.helpers import lowers_for_cuda

SITES, TARGETS = 6, 7
PLANS = np.array(list(itertools.product([False, True], repeat=SITES)))
PATTERNS = np.array(list(itertools.product([False, True], repeat=TARGETS)))


def problem_of(kind, covers, truth):
    if kind is sj.MinCost:
        return kind(sj.Field.from_matrix(covers, cost=truth), conflicts=[(0, 1)])
    return kind(sj.Field.from_matrix(covers, weights=truth), conflicts=[(0, 1)], budget=2)


def decisions(kind, covers):
    """Those of the integer program, in which a target need not be counted nor a sensor used."""
    allowed = PLANS[~(PLANS[:, 0] & PLANS[:, 1])]
    seen = allowed @ covers.T
    if kind is sj.MinCost:
        return PLANS[(PLANS[:, None] >= allowed[seen.all(1)][None]).all(2).any(1)]
    return PATTERNS[(PATTERNS[:, None] <= seen[allowed.sum(1) <= 2][None]).all(2).any(1)]


def cases(kind, count=40):
    random, size = np.random.default_rng(0), SITES if kind is sj.MinCost else TARGETS
    truth, predicted = random.uniform(1, 9, (count, size)), random.normal(3, 4, (count, size))
    return random.random((count, TARGETS, SITES)) < 0.45, truth, predicted


@pytest.mark.parametrize("kind", [sj.MaxCoverage, sj.MinCost])
def test_spo_plus_is_its_definition_and_bounds_the_regret(kind):
    def trial(covers, truth, predicted):
        problem = problem_of(kind, covers, truth)
        loss = jax.value_and_grad(lambda guess: soft.spo_plus_loss(problem, guess))
        return *loss(predicted), soft.regret(problem, predicted)

    sign, impossible = 1 if kind.maximise else -1, 0
    found = sj.batched(trial)(*cases(kind))
    for covers, truth, predicted, value, slope, regret in zip(*cases(kind), *found, strict=True):
        if not len(every := decisions(kind, covers).astype(float)):
            assert (value, regret, abs(slope).max()) == (0, 0, 0)
            impossible += 1
            continue
        scores = sign * (2 * predicted - truth)
        best, worst = (every[(every @ each).argmax()] for each in (sign * truth, scores))
        assert value == pytest.approx(scores @ (worst - best), abs=1e-4)
        assert slope == pytest.approx(2 * sign * (worst - best))
        plan = sj.solve(problem_of(kind, covers, predicted.clip(0)), sj.Exact())
        if (predicted > 0).all():  # or several plans may tie
            lost = truth @ best - sj.verify(problem_of(kind, covers, truth), plan.counts).objective
            assert regret == pytest.approx(sign * lost, abs=1e-4)
        assert -1e-4 <= regret <= value + 1e-4
    assert impossible < 20 and (found[2] > 0).sum() > 10


def test_fenchel_young_is_the_mean_over_the_noise():
    covers, truth, predicted = (each[0] for each in cases(sj.MaxCoverage))
    problem, every = problem_of(sj.MaxCoverage, covers, 1), decisions(sj.MaxCoverage, covers)
    plan = sj.solve(problem_of(sj.MaxCoverage, covers, truth), sj.Exact())

    def loss(guess):  # it is told the plan, and not the weights
        key = jax.random.key(0)
        return soft.fenchel_young_loss(key, problem, guess, best=plan, noise=3, samples=4000)

    value, slope = jax.jit(jax.value_and_grad(loss))(predicted)
    noisy = predicted + np.random.default_rng(1).normal(0, 3, (20_000, TARGETS))
    change = every[(noisy @ every.T).argmax(1)] * 1.0 - plan.covered
    assert value == pytest.approx((noisy * change).sum(1).mean(), rel=0.05)
    assert slope == pytest.approx(change.mean(0), abs=0.04)


def test_a_heuristic_oracle_stays_on_the_device_and_gives_no_negative_loss():
    def trial(covers, truth, predicted):
        problem, key = problem_of(sj.MaxCoverage, covers, truth), jax.random.key(0)
        return jax.value_and_grad(
            lambda guess: soft.fenchel_young_loss(key, problem, guess, sj.Greedy(), best=[2])
        )(predicted)

    given = cases(sj.MaxCoverage)
    values, slopes = sj.batched(trial)(*given)
    assert values.min() > -1e-4 and abs(slopes).max() == 1
    one = [jnp.asarray(each[0]) for each in given]
    assert lowers_for_cuda(trial, *one) and not hazards(trial, *one)


@pytest.mark.quick
def test_types_existing_sensors_regions_and_empty_fields():
    sensors = [sj.Sensor(radius=1.5, cost=2), sj.Sensor(radius=9, cost=3)]
    line = [[0, 0], [4, 0], [8, 0]]
    problem = sj.MinCost(sj.Field(sites=line, targets=line, sensors=sensors), existing=[0])
    assert soft.regret(problem, [[1, 9]] * 3) == 1  # two small sensors in place of a large one
    assert soft.spo_plus_loss(problem, problem.field.costs) == 0
    field = sj.Field(sites=line, targets=shapely.box(0, 0, 8, 1), radius=9, cost=[1, 2, 4])
    assert soft.regret(sj.MinCost(field), [3, 2, 1]) == 3
    assert soft.spo_plus_loss(sj.MaxCoverage(sj.Field.from_matrix(np.ones((0, 2)))), []) == 0

    for arguments, message in (
        ((problem, [1, 1, 1]), r"cost for each site and type, \(3, 2\)"),
        ((problem, [[1, np.nan]] * 3), "finite"),
        ((sj.MaxCoverage(field), [1]), "region has no list of weights"),
        ((sj.MinCost(field, share=0.5), [1, 1, 1]), "share"),
        ((sj.MaxLifetime(field), [1, 1, 1]), "give a MinCost or MaxCoverage"),
    ):
        with pytest.raises(ValueError, match=message):
            soft.spo_plus_loss(*arguments)
    with pytest.raises(ValueError, match="random key first"):
        soft.fenchel_young_loss(problem, [[1, 9]] * 3, sj.Exact())
