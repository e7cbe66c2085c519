"""Every placement method, over every option, against brute force."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sensorjax as sj
from tests.helpers import EDGE_SIZES, lowers_for_cuda
from tests.placement.cases import problem_of, random_case, rich_cases
from tests.placement.reference import brute_force

pytestmark = pytest.mark.usefixtures("no_enumeration")

# Each method, whether it always finds the optimum, and how many random problems it gets.
METHODS = {
    "greedy": (sj.Greedy(), False, 250),
    "greedy-ratio": (sj.Greedy(merit="ratio"), False, 200),
    "rounding": (sj.Rounding(samples=0), False, 150),
    "rounding-scipy": (sj.Rounding(samples=0, backend="scipy"), False, 40),
    "exact": (sj.Exact(), True, 300),
    "exact-highs": (sj.Exact(backend="highs"), True, 150),
    "exact-scipy": (sj.Exact(backend="scipy"), True, 60),
    "auto": (sj.Auto(), True, 250),
    "search": (sj.Search(steps=0), False, 150),  # its bound; test_search.py has its steps
}
TRACEABLE = [name for name, (method, *_) in METHODS.items() if method.traceable]


def assert_sound(problem, plan, best):
    """Valid, bounded on the right side of the optimum, and with no sensor to spare."""
    if best is None:
        assert not plan.valid
        assert plan.objective == np.inf
        return
    assert plan.status != sj.Status.INFEASIBLE
    sign = 1 if isinstance(problem, sj.MinCost) else -1
    assert sign * plan.bound <= sign * best[0] + 1e-6
    if not plan.valid:
        assert isinstance(problem, sj.MinCost)
        return
    assert sj.verify(problem, plan).ok
    assert sign * plan.objective >= sign * best[0] - 1e-6
    if plan.status == sj.Status.OPTIMAL:
        assert plan.objective == pytest.approx(best[0])
    new = np.asarray(plan.counts) - (0 if problem.existing is None else problem.existing)
    for site, kind in np.argwhere(new):
        fewer = np.array(plan.counts)
        fewer[site, kind] -= 1
        verdict = sj.verify(problem, fewer)
        assert not verdict.ok or (sign < 0 and verdict.objective < plan.objective - 1e-9)


@pytest.mark.parametrize("goal", ["cost", "coverage"])
@pytest.mark.parametrize("name", METHODS)
def test_against_brute_force(name, goal):
    method, exact, count = METHODS[name]
    for seed in range(count):
        case = random_case(seed)
        problem, best = problem_of(case, goal), brute_force(case, goal)
        plan = sj.solve(problem, method)
        try:
            assert_sound(problem, plan, best)
            assert plan.explain()
            if exact:
                assert plan.status == (sj.Status.OPTIMAL if best else sj.Status.INFEASIBLE)
                assert not best or plan.cost == pytest.approx(best[1])
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise


@pytest.mark.parametrize("goal", ["cost", "coverage"])
@pytest.mark.parametrize("name", TRACEABLE)
def test_traced_with_every_option(name, goal):
    case = next(rich_cases())

    def trial(sites):
        return sj.solve(problem_of(case, goal, sites), METHODS[name][0])

    with jax.enable_x64(True):
        plan = jax.tree.map(np.asarray, jax.jit(trial)(case.sites))
    assert_sound(problem_of(case, goal), plan, brute_force(case, goal))


@pytest.mark.parametrize("name", TRACEABLE)
@pytest.mark.parametrize("goal", ["cost", "coverage"])
def test_lowers_for_cuda(name, goal):
    case = next(rich_cases())
    trial = jax.vmap(lambda sites: sj.solve(problem_of(case, goal, sites), METHODS[name][0]))
    assert lowers_for_cuda(trial, np.zeros((4, *case.sites.shape), np.float32))


@pytest.mark.parametrize("name", METHODS)
@given(st.sampled_from(EDGE_SIZES), st.sampled_from(EDGE_SIZES), st.integers(0, 999))
def test_sizes_around_a_word(name, sites, targets, seed):
    rng = np.random.default_rng(seed)
    field = sj.Field(sites=rng.random((sites, 2)), targets=rng.random((targets, 2)), radius=0.5)
    reachable = (field.distances() <= 0.5).any(1)
    plan = sj.solve(sj.MaxCoverage(field), METHODS[name][0])
    assert plan.status == sj.Status.OPTIMAL
    assert plan.covered.tolist() == reachable.tolist()
    assert plan.selected.shape == (sites,)
    assert sj.solve(sj.MinCost(field), METHODS[name][0]).valid == reachable.all()


def test_a_method_that_does_not_fit_lists_those_that_do():
    problem = sj.MinProduct(sj.Field.from_matrix(np.eye(2)))
    with pytest.raises(ValueError, match=r"These can: Auto\(\), Exact\(\)\."):
        sj.solve(problem, sj.Greedy())


def test_a_host_method_refuses_to_be_traced():
    def trial(points):
        return sj.solve(sj.MinCost(sj.Field(sites=points, targets=points, radius=1)), sj.Auto())

    with pytest.raises(ValueError, match=r"cannot be traced.*Greedy"):
        jax.jit(trial)(np.zeros((3, 2)))


def test_concrete_input_is_solved_even_inside_jit():
    problem = sj.MinCost(sj.Field.from_matrix(np.eye(3)))
    assert jax.jit(lambda x: x * sj.solve(problem, sj.Rounding(samples=0)).objective)(2.0) == 6
