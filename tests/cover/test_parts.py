"""The engine's parts on instances too large to enumerate, against HiGHS and plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import sensorjax as sj
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.cover.branch_and_bound import branch_and_bound
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.lists import Lists
from sensorjax.cover.partition import Areas
from sensorjax.cover.presolve import implied_rows
from sensorjax.cover.search.chain import Chain, whole_weights
from sensorjax.cover.search.state import UNMET, StepParameters
from tests.cover.cases import disc_field, instance_of, weighted_cover
from tests.helpers import EDGE_SIZES

pytestmark = pytest.mark.quick
NEVER = Deadline(None)
RULES = [
    (sj.MinCost, {}),
    (sj.MinCost, {"q": 2, "capacity": 2}),
    (sj.MinCost, {"separation": 0.3}),
    (sj.MaxCoverage, {"budget": 30}),
    (sj.MaxCoverage, {"q": 2, "separation": 0.3, "type_limit": 50}),
]


def open_instance(problem):
    instance = instance_of(problem)
    return instance.with_open_targets()


@given(st.sampled_from(EDGE_SIZES), st.sampled_from(EDGE_SIZES), st.integers(0, 99))
def test_lists_equal_a_dense_matrix(rows, columns, seed):
    rng = np.random.default_rng(seed)
    dense, values, which = rng.random((rows, columns)) < 0.3, rng.random(columns), rng.random(rows)
    lists = Lists.of(sparse.csr_array(dense))
    assert np.array_equal(lists.transposed(columns).to_scipy(rows).toarray(), dense.T)
    assert np.allclose(lists.sums(values), dense @ values)
    assert np.array_equal(lists.counts(which < 0.5, columns), dense[which < 0.5].sum(0))


@pytest.mark.parametrize("columns", [31, 32, 33, 63, 64, 65, 127, 128])
def test_branch_and_bound_equals_highs_across_word_boundaries(columns):
    field = disc_field(columns, columns, 9, cost=np.arange(columns)[::-1] % 5 + 1)
    for problem in (sj.MinCost(field), sj.MaxCoverage(field, budget=3, separation=1.5)):
        instance, best = instance_of(problem), sj.solve(problem, sj.Exact("highs"))
        assert branch_and_bound(instance, run := Incumbent(instance), NEVER, 20)
        assert (run.bound, instance.cost @ run.best) == (best.objective, best.cost)


def test_unfinished_branch_and_bound_claims_nothing():
    run = Incumbent(instance := instance_of(sj.MinCost(weighted_cover(0))))
    assert not branch_and_bound(instance, run, NEVER, 1e-5)
    assert run.bound == 0


@pytest.mark.parametrize("rules", [{}, {"q": 2}, {"budget": 40}, {"type_limit": 4, "budget": None}])
def test_the_bound_nears_the_linear_relaxation_from_the_safe_side(rules):
    field = weighted_cover(1)
    instance = open_instance((sj.MaxCoverage if "budget" in rules else sj.MinCost)(field, **rules))
    formulation, lagrangian = Formulation(instance, NEVER), Lagrangian(instance, NEVER)
    program = formulation.program
    relaxed = abs(linprog(program.cost, -program.matrix, -program.floor, bounds=(0, 1)).fun)
    for steps in EPOCHS:
        lagrangian.improve(steps, NEVER)
    if instance.partial:
        assert 1 - 1e-9 <= lagrangian.bound / relaxed < 1.02
    else:
        assert 0.98 < lagrangian.best.bound / relaxed <= 1 + 1e-9


@pytest.mark.parametrize(("kind", "rules"), RULES)
def test_a_chains_scores_equal_those_counted_afresh(kind, rules):
    instance = open_instance(kind(disc_field(0, 400, 12), **rules))
    weight = whole_weights(instance.row_weights)
    chain = Chain(instance, greedy_plan(instance), weight, weight // 16, seed=7)
    for _ in range(20):
        chain.advance(StepParameters(37, 0.1, 2, 0.0, 1.0))
        state = chain.state
        need = instance.demand - instance.covers @ state.chosen.astype(int)
        assert np.array_equal(state.need, need)
        assert sorted(state.unmet[: state.counts[UNMET]]) == np.flatnonzero(need > 0).tolist()
        missed = np.where(need >= 0, state.weight >> need.clip(0) * instance.partial, 0)
        assert np.array_equal(state.loss, missed @ instance.covers * state.chosen)
        assert all(rule.holds(state.chosen) for rule in instance.rules)
    left_out = instance.weight[~instance.covered(chain.best)].sum()
    assert (left_out, instance.cost @ chain.best) == pytest.approx(chain.score)


@pytest.mark.parametrize(("kind", "rules"), RULES)
def test_areas_may_all_change_at_once_and_their_gains_add_up(kind, rules):
    instance = open_instance(kind(disc_field(1, 1500, 20), **rules))
    plan = greedy_plan(instance)
    areas, changed, gained = Areas(instance, plan, 3, np.random.default_rng(0)), plan.copy(), 0
    for index in range(3):
        area, _ = areas.cut(index)
        weight, start = whole_weights(area.row_weights), plan[area.origin]
        chain = Chain(area, start, weight, weight // 16, seed=index)
        chain.advance(StepParameters(5000, 0.05, 1, 0.0, 1.0))
        changed[area.origin] = chain.best
        gained += np.subtract(area.score(start), area.score(chain.best))[0]
    saved = np.subtract(instance.score(plan), instance.score(changed))[0]
    assert saved > 0
    assert saved >= gained or (instance.demand.max() > 1 and instance.partial)


@given(st.integers(0, 999), st.booleans())
def test_implied_rows_are_those_that_a_literal_comparison_finds(seed, shares):
    rng = np.random.default_rng(seed)
    covers, demand = rng.random((33, 6)) < 0.5, rng.integers(1, 3, 33)
    covers[:, 0] |= ~covers.any(1)
    share = rng.choice([0.5, 1], 33) if shares else np.ones(33)
    implied = implied_rows(
        Lists.of(sparse.csr_array(covers)), 6, demand, share if shares else None, NEVER
    )
    implies = (covers[:, None] <= covers).all(2) & (demand[:, None] >= demand)
    implies &= share[:, None] >= share
    assert implies[~implied].any(0).all()
    assert implies[~implied][:, ~implied].sum() == (~implied).sum()


def test_a_chain_passes_over_a_target_that_has_no_column_left():
    field = sj.Field.from_matrix([[1, 0], [0, 1], [0, 0]])
    instance, weight = instance_of(sj.MaxCoverage(field, budget=1)), whole_weights(np.ones(3))
    chain = Chain(instance, np.zeros(2, bool), weight, weight, seed=1)
    chain.advance(StepParameters(100, 1.0, 0, 1e4, 1.0, 0.5))
    assert chain.score == (2, 1)
