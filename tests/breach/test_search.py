"""Tabu search: its scores, its steps, and its traced form."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given

import sensorjax as sj
from sensorjax.breach import kernels
from sensorjax.breach.instance import BreachInstance
from sensorjax.breach.repair import repair
from sensorjax.breach.tabu import chains
from sensorjax.breach.tabu.evaluators import EVALUATORS, Window
from sensorjax.breach.tabu.traced_chains import set_up
from sensorjax.core.deadline import Deadline
from tests.breach.reference import GOALS, drawn, optimum, problem_of, small_problems
from tests.helpers import EDGE_SIZES, lowers_for_cuda

NEVER = Deadline(None)


@given(small_problems())
def test_search_finds_the_optimum(problem):
    schedule = sj.solve(problem, sj.Search(steps=200, chains=1))
    assert schedule.objective == pytest.approx(optimum(problem), rel=1e-9, abs=0)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("full", [False, True])
def test_each_traced_swap_is_scored_as_if_it_were_made(goal, full):
    covers = drawn(3, 14, 10) | np.eye(10, 14, dtype=bool)
    network = BreachInstance.of(problem_of(covers, 3, np.arange(10), goal=goal, full_slots=full))
    instance, chains = set_up(network, repair(network), jax.random.key(0), 1)
    chain = jax.tree.map(lambda leaf: leaf[0], chains)
    if goal == "longest":
        chain = chain._replace(objective=2.0)
    evaluator = EVALUATORS[goal](instance, chain)

    def cost(slot):
        return evaluator.cost((evaluator.counts(slot) == 0) @ instance.scaled_weights)[
            instance.is_slot
        ].sum()

    sees = instance.sees.astype(np.float32)
    change, _ = evaluator.replacements(evaluator.counts(chain.slot), Window(chain.slot, sees))
    change = np.asarray(change)
    assert change.any()
    for i, j in itertools.combinations(range(len(sees)), 2):
        a, b = chain.slot[i], chain.slot[j]
        if a != b:
            swapped = np.array(chain.slot)
            swapped[[i, j]] = b, a
            assert change[i, j] + change[j, i] == pytest.approx(
                cost(swapped) - cost(chain.slot), abs=8
            )
            moved = evaluator.moved(evaluator.counts(chain.slot), a, b, sees[j] - sees[i])
            np.testing.assert_array_equal(moved, evaluator.counts(swapped))


def chain_of(goal, sites, targets, width, full=False, span=3):
    covers = drawn(3, sites, targets, 7) | np.eye(targets, sites, dtype=bool)
    problem = problem_of(covers, width, 1 + np.arange(targets) % 5, goal=goal, full_slots=full)
    network = BreachInstance.of(problem)
    start = np.minimum(np.arange(sites) // width, network.slots)
    chain = chains.TabuChain(
        network, chains._kernel_input(network), start, span, np.uint64(2**63 + 9)
    )
    chain._collect = lambda: None  # which would shorten the span
    chain.advance(1, NEVER)
    return chain, np.pad(covers[covers.any(1)], ((0, 0), (0, network.padded_sensors - sites)))


def unseen_by_row(chain, covers, slot, scaled_weights):
    rows = chain.network.slots
    members = [(slot < rows) & ((slot - row) % rows < chain.scores.span) for row in range(rows)]
    return np.array([scaled_weights @ ~covers[:, inside].any(1) for inside in members])


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("sites", EDGE_SIZES[2:])
def test_incremental_scores_stay_exact(goal, full, sites):
    chain, covers = chain_of(goal, sites, 33, 3, full, span=2)
    chain.advance(1500, NEVER)
    slot, scaled_weights, rows = (
        chain.state.positions // 3,
        chain.instance.scaled_weights,
        chain.network.slots,
    )
    breach = unseen_by_row(chain, covers, slot, scaled_weights)
    np.testing.assert_array_equal(chain.scores.breach, [*breach, 0])
    listed = chain.scores.unseen[: chain.scores.unseen[-1]]
    np.testing.assert_array_equal(np.sort(listed), np.flatnonzero(chain.scores.counts == 0))
    for i in range(len(slot)):
        lost = (
            unseen_by_row(chain, covers & (np.arange(len(slot)) != i), slot, scaled_weights)
            - breach
        )
        gained = breach - unseen_by_row(chain, covers | covers[:, [i]], slot, scaled_weights)
        np.testing.assert_array_equal(chain.scores.score[:rows, i], lost + gained)
        assert chain.scores.loss[i] == lost.sum()


@pytest.mark.quick
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("full", [False, True])
def test_a_step_makes_the_best_swap_of_its_candidates(goal, full):
    chain, covers = chain_of(goal, 20, 20, 3, full, span=2)
    state, rows = chain.state, chain.network.slots
    for _ in range(12):
        state.tabu[:] = 0
        slot, scaled_weights, level = (
            state.positions // 3,
            chain.instance.scaled_weights.copy(),
            state.best_score[0],
        )

        def cost(slot, scaled_weights=scaled_weights, level=level):
            breach = unseen_by_row(chain, covers, slot, scaled_weights)
            excess = np.where(breach >= level, breach - level + chain.instance.penalty, 0)
            return (breach + 4 * excess * (goal == "worst")).sum()

        chain.advance(1, NEVER)
        costs, breach = [], unseen_by_row(chain, covers, slot, scaled_weights)
        for j in np.flatnonzero(state.tabu[:, 2]):
            helped = unseen_by_row(chain, covers | covers[:, [j]], slot, scaled_weights) < breach
            for i in np.flatnonzero(slot < rows):
                if helped[(slot[i] - np.arange(chain.scores.span)) % rows].any():
                    swapped = slot.copy()
                    swapped[[i, j]] = slot[[j, i]]
                    costs.append(cost(swapped))
        assert cost(state.positions // 3) == min(costs)


@pytest.mark.parametrize("goal", GOALS)
def test_slices_do_not_change_a_chain(goal, monkeypatch):
    whole, _ = chain_of(goal, 33, 31, 3, span=2)
    whole.advance(300, NEVER)
    monkeypatch.setattr(kernels, "WORK_PER_CALL", 1)
    sliced, _ = chain_of(goal, 33, 31, 3, span=2)
    for _ in range(100):
        sliced.advance(3, NEVER)
    sliced.advance(3, Deadline(0))
    assert sliced.step == whole.step == 301
    np.testing.assert_array_equal(sliced.state.positions, whole.state.positions)


def test_the_key_decides_the_schedule():
    problem = problem_of(drawn(0, 40, 60, 6), 4)
    first, again, other = (sj.solve(problem, sj.Search(steps=99), key=k).active for k in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


@pytest.mark.parametrize(
    ("goal", "sites", "width"), [("worst", 31, 4), ("longest", 33, 3), ("total", 140, 4)]
)
def test_concrete_and_traced_searches_beat_greedy(goal, sites, width):
    batch = np.stack([drawn(seed, sites, 33, 3) for seed in range(3)])
    weights, method = np.arange(33) % 5, sj.Search(steps=150, chains=2)

    def trial(covers, method=method):
        return sj.solve(problem_of(covers, width, weights, goal=goal), method, key=7)

    concrete, traced = [trial(covers) for covers in batch], sj.batched(trial)(batch)
    greedy = sum(trial(covers, sj.Search(steps=0)).objective for covers in batch)
    assert sum(schedule.objective for schedule in concrete) < greedy
    assert traced.objective.sum() < greedy
    assert (traced.bound <= [schedule.bound for schedule in concrete]).all()
    for lane, covers in enumerate(batch):
        assert sj.verify(problem_of(covers, width, weights, goal=goal), traced[lane]).ok


def test_one_problem_under_many_keys():
    problem = problem_of(drawn(0, 20, 30), 4, np.random.default_rng(0).random(30))
    keys = jax.random.split(jax.random.key(0), 4)
    schedules = jax.jit(jax.vmap(lambda key: sj.solve(problem, sj.Search(steps=20), key=key)))(keys)
    assert all(sj.verify(problem, schedules[lane]).ok for lane in range(4))
    assert len(np.unique(schedules.active, axis=0)) > 1


@pytest.mark.parametrize("method", [sj.Search(), sj.Elimination()])
@pytest.mark.parametrize("goal", GOALS)
def test_lowers_for_cuda(method, goal):
    def trial(key, weights):
        options = {"breach_factor": 3, "weights": weights, "bandwidth": 3, "goal": goal}
        return sj.solve(sj.MinBreach.random(key, sites=10, targets=8, **options), method, key=key)

    assert lowers_for_cuda(trial, jax.random.key(0), np.ones(8, np.float32))
