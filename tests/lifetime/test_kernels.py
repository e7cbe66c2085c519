"""The compiled searches, against literal versions and against the traced forms."""

import collections

import jax
import numpy as np
import pytest
from scipy import sparse

import sensorjax as sj
from sensorjax.core.relation import Sparse
from sensorjax.lifetime.instance import SparseNetwork
from sensorjax.lifetime.kernels import slots
from sensorjax.lifetime.kernels.greedy import CoverBuilder
from tests.lifetime.reference import greedy_msc, most_constrained, problem_of, turns

# Around the words of both the traced and the compiled bit sets.
SHAPES = [(1, 1), (1, 33), (31, 32), (32, 33), (33, 31), (63, 9), (64, 9), (65, 9), (200, 40)]


def instance(shape, most_q):
    """Some rows demand nothing, and none demands more than it can have."""
    rng = np.random.default_rng(shape)
    covers = rng.random(shape) < 0.4
    covers[0], covers[:, 0] = True, True
    q = np.minimum(rng.integers(0, most_q + 1, shape[0]), covers.sum(1))
    q[0] = 1
    return rng, covers, q


@pytest.mark.quick
@pytest.mark.parametrize("most_q", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_critical_target_follows_the_pseudocode(shape, most_q):
    rng, covers, q = instance(shape, most_q)
    units = rng.integers(1, 7, shape[1])
    schedule = sj.solve(problem_of(covers, battery=units, q=q), sj.CriticalTarget(1))
    expected = collections.Counter(greedy_msc(covers, units, q))
    assert turns(schedule) == list(expected)
    assert schedule.duration.tolist() == list(expected.values())


@pytest.mark.parametrize("most_q", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_most_constrained_follows_its_description(shape, most_q):
    rng, covers, q = instance(shape, most_q)
    battery = rng.uniform(0.5, 2, shape[1])
    problem = problem_of(covers, battery=battery, q=q, disjoint=True)
    assert turns(sj.solve(problem, sj.MostConstrained())) == most_constrained(covers, battery, q)


@pytest.mark.parametrize("method", [sj.CriticalTarget(), sj.MostConstrained()])
@pytest.mark.parametrize("q", [1, 2])
def test_concrete_disjoint_covers_are_the_traced_ones(method, q):
    rng = np.random.default_rng(q)
    covers, battery = rng.random((8, 33, 31)) < 0.5, rng.uniform(0.5, 2, (8, 31))

    def trial(covers, battery):
        return sj.solve(problem_of(covers, battery=battery, q=q, disjoint=True), method)

    with jax.enable_x64(True):
        traced = jax.tree.map(np.asarray, jax.jit(jax.vmap(trial))(covers, battery))
    for lane in range(len(covers)):
        assert turns(traced[lane]) == turns(trial(covers[lane], battery[lane])) != []


def test_traced_batteries_on_a_sparse_field():
    rng = np.random.default_rng(0)
    covers = sparse.csr_array(np.tile(rng.random((30, 20)) < 0.4, (40, 1)))
    covers = sparse.hstack([covers, sparse.csr_array((1200, 900), dtype=bool)])
    field, battery = sj.Field.from_matrix(covers), rng.integers(1, 4, 920).astype(float)
    assert isinstance(field.covers, Sparse)

    def trial(battery):
        return sj.solve(sj.MaxLifetime(field, battery=battery, disjoint=True), sj.CriticalTarget())

    assert turns(jax.jit(trial)(battery)) == turns(trial(battery)) != []


@pytest.mark.parametrize("most_q", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_pick_is_near_the_best_and_pruning_leaves_no_spare_sensor(shape, most_q):
    rng, covers, q = instance(shape, most_q)
    host, costs = SparseNetwork.of(problem_of(covers, q=q)), rng.uniform(0.5, 2, (20, shape[1]))
    costs[:, 0] = 50  # it sees everything
    unpruned = CoverBuilder.of(host, critical=False, prune=False)
    for cost, cover in zip(costs, CoverBuilder.of(host, critical=False).covers(costs), strict=True):
        picked, so_far = unpruned.covers(cost[None])[0], np.zeros(shape[1], int)
        for pick in unpruned.members[: picked.sum()]:
            merit = covers[covers @ so_far < q].sum(0) * (1 - so_far) / cost
            assert merit[pick] >= 0.97 * merit.max() > 0
            so_far[pick] = 1
        spare = covers[:, cover].sum(1) - q
        assert spare.min() >= 0
        assert covers[spare == 0][:, cover].any(0).all()
        assert picked[cover].all()


@pytest.mark.quick
def test_a_row_goes_unmet_only_for_a_penalty_below_its_cost():
    greedy, inf = CoverBuilder.of(SparseNetwork.of(problem_of(np.eye(2))), critical=False), np.inf
    costs = np.array([[1, 2], [1, 2], [1, inf], [1, inf]])
    penalties = np.array([[inf, 3], [inf, 1.5], [inf, 3], [inf, inf]])
    assert greedy.covers(costs, penalties).tolist() == [[1, 1], [1, 0], [1, 0], [0, 0]]


@pytest.mark.quick
@pytest.mark.parametrize("method", [sj.CriticalTarget(0.02), sj.Search(steps=2)])
@pytest.mark.parametrize("options", [{}, {"q": 2}, {"share": 0.7}])
def test_the_slot_loop_stops_between_slices_and_goes_on_unchanged(monkeypatch, method, options):
    problem = problem_of(np.random.default_rng(0).random((33, 20)).argsort(1) < 7, **options)
    whole = sj.solve(problem, method)
    monkeypatch.setattr(slots, "_SLOTS_PER_CALL", 3)
    sliced, stopped = sj.solve(problem, method), sj.solve(problem, method, time_limit=0)
    assert turns(sliced) == turns(whole)
    assert np.array_equal(sliced.duration, whole.duration)
    assert sj.verify(problem, stopped).ok
    assert 0 < stopped.objective < whole.objective / 4


@pytest.mark.parametrize(("q", "share"), [(1, 1), (2, 1), (1, 0.8)])
def test_search_is_close_to_the_optimum(q, share):
    covers = np.random.default_rng(1).random((4, 20, 16)).argsort(-1) < 6
    problems = [problem_of(matrix, q=q, share=share) for matrix in covers]
    ratios = [
        sj.solve(p, sj.Search()).objective / sj.solve(p, sj.Exact()).objective for p in problems
    ]
    assert np.mean(ratios) > (0.98 if share == 1 else 0.9)
