"""Every lifetime method, over every option, against full enumeration."""

import functools

import jax
import numpy as np
import pytest

import sensorjax as sj
from tests.helpers import EDGE_SIZES, lowers_for_cuda
from tests.lifetime.reference import Case, longest, longest_disjoint, problem_of, random_case

pytestmark = pytest.mark.usefixtures("no_enumeration")

# Each method, whether it always finds the optimum, and how many random problems it gets.
METHODS = {
    "critical-target": (sj.CriticalTarget(), False, 40),
    "most-constrained": (sj.MostConstrained(), False, 60),
    "search": (sj.Search(steps=1), False, 20),
    "iterated-lp": (sj.IteratedLP(), False, 20),
    "exact": (sj.Exact(), True, 120),
    "exact-scipy": (sj.Exact(backend="scipy"), True, 30),
    "auto": (sj.Auto(), True, 20),
}
PAIRS = [(n, d) for n in METHODS for d in (False, True) if (n, d) != ("iterated-lp", True)]
TRACEABLE = [(name, disjoint) for name, disjoint in PAIRS if METHODS[name][0].traceable]
TRACEABLE.remove(("most-constrained", True))  # it is the first pass of the disjoint search


@functools.cache
def optimum(seed, disjoint, shape=None):
    return (longest_disjoint if disjoint else longest)(random_case(seed, shape))


def assert_sound(problem, schedule, best):
    assert schedule.explain()
    if best < 1e-9:
        assert (schedule.status, schedule.objective, schedule.bound) == (sj.Status.INFEASIBLE, 0, 0)
        assert not np.any(schedule.duration)
        return
    assert sj.verify(problem, schedule).ok
    assert 0 < schedule.objective <= best * (1 + 1e-5)
    assert schedule.bound >= best * (1 - 1e-5)


@pytest.mark.parametrize(("name", "disjoint"), PAIRS)
def test_against_enumeration(name, disjoint):
    method, exact, count = METHODS[name]
    for seed in range(count):
        problem, best = random_case(seed).problem(disjoint), optimum(seed, disjoint)
        schedule = sj.solve(problem, method)
        try:
            assert_sound(problem, schedule, best)
            if exact and best > 1e-9:
                assert schedule.status == sj.Status.OPTIMAL
                assert schedule.objective == pytest.approx(best, rel=1e-7)
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise


def test_the_random_cases_include_optima_below_the_simple_bound():
    cases = {seed: random_case(seed) for seed in range(120)}
    plain = {s: c for s, c in cases.items() if (c.q == 1).all() and (c.share == 1).all()}
    below = [optimum(s, False) < (c.covers @ c.battery).min() - 1e-6 for s, c in plain.items()]
    assert sum(below) >= 5


@pytest.mark.parametrize(("name", "disjoint"), TRACEABLE)
def test_a_batch_with_every_number_traced(name, disjoint):
    shape, seeds = (7, 6), range(40)
    cases = [random_case(seed, shape) for seed in seeds]
    cases[0].covers[0] = False
    batch = Case(*map(np.stack, zip(*cases, strict=True)))
    trial = jax.vmap(lambda case: sj.solve(case.problem(disjoint), METHODS[name][0]))
    schedules = jax.tree.map(np.asarray, jax.jit(trial)(batch))
    for seed, case in enumerate(cases):
        assert_sound(
            case.problem(disjoint), schedules[seed], seed and optimum(seed, disjoint, shape)
        )
    assert lowers_for_cuda(trial, batch)


@pytest.mark.parametrize(("name", "disjoint"), PAIRS)
def test_sizes_around_a_word(name, disjoint):
    rng = np.random.default_rng(0)
    for sites, targets in zip(EDGE_SIZES * 2, (0, 1, 33, 31, 32, 1, 0, 0, 1, 1), strict=True):
        field = sj.Field(sites=rng.random((sites, 2)), targets=rng.random((targets, 2)), radius=0.4)
        problem = sj.MaxLifetime(field, disjoint=disjoint)
        schedule = sj.solve(problem, METHODS[name][0])
        simple = (field.distances() <= 0.4).sum(1, dtype=float).min(initial=np.inf)
        assert schedule.active.shape == (len(schedule.duration), sites)
        assert simple / 2 <= schedule.objective <= schedule.bound <= simple * (1 + 1e-9)
        assert sj.verify(problem, schedule).ok == (simple > 0)


@pytest.mark.parametrize("name", ["critical-target", "most-constrained", "search"])
def test_traced_without_sites_or_targets(name):
    def trial(covers):
        return sj.solve(problem_of(covers), METHODS[name][0])

    assert jax.jit(trial)(np.zeros((2, 0), bool)).status == sj.Status.INFEASIBLE
    endless = jax.jit(trial)(np.zeros((0, 2), bool))
    assert (endless.status, endless.objective, endless.gap) == (sj.Status.OPTIMAL, np.inf, 0)
    assert sj.verify(problem_of(np.zeros((0, 2))), endless).ok


def test_search_is_close_in_any_chunk_size_and_with_padding():
    rng = np.random.default_rng(1)
    covers = rng.random((12, 14, 10)) < 0.55
    best = [longest(Case(c, np.ones(10), np.ones(14), np.ones(14))) for c in covers]
    padded = np.pad(covers, ((0, 0), (0, 0), (0, 23)))

    def trial(covers):
        return sj.solve(problem_of(covers), sj.Search(), key=3)

    one, four = (sj.batched(trial, chunk_size=size)(padded) for size in (1, 4))
    assert np.array_equal(one.active, four.active)
    assert np.array_equal(one.objective, four.objective)
    assert not one.active[:, :, 10:].any()
    assert np.mean(one.objective / best) > 0.98


def test_more_chains_and_steps_never_hurt():
    problem = problem_of(np.random.default_rng(5).random((12, 8)).argsort(1) < 4)
    efforts = ({"steps": 0}, {"steps": 1}, {"steps": 1, "chains": 2})
    found = [sj.solve(problem, sj.Search(**effort)).objective for effort in efforts]
    assert found == sorted(found)
    assert found[0] < found[-1]
    traced = jax.jit(lambda key: sj.solve(problem, sj.Search(steps=1, chains=2), key=key))(7)
    assert sj.verify(problem, traced).ok


def test_a_method_that_does_not_fit_lists_those_that_do():
    with pytest.raises(ValueError, match=r"CriticalTarget\(\), Exact\(\), MostConstrained\(\)"):
        sj.solve(problem_of(np.eye(2), disjoint=True), sj.IteratedLP())
