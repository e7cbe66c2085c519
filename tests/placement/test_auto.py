"""`Auto`: its components, its threads, and the curve that is built on it."""

import json
import time

import numpy as np
import pytest
from scipy import sparse

import sensorjax as sj
from sensorjax.core.incumbent import Incumbent
from sensorjax.cover import auto, component
from tests.cover.cases import disc_field, weighted_cover
from tests.placement.cases import problem_of, random_case
from tests.placement.test_exact import steiner_81

pytestmark = pytest.mark.usefixtures("no_enumeration")


def test_independent_parts_add_up(monkeypatch):
    monkeypatch.setattr(auto, "_SMALLEST_PART", 0)
    fields = [weighted_cover(1, 60, 300), weighted_cover(2, 70, 200), disc_field(0, 120, 3)]
    covers = sparse.block_diag([field.covers.to_scipy() for field in fields])
    whole = sj.MinCost(
        sj.Field.from_matrix(covers, cost=np.concatenate([f.costs[:, 0] for f in fields]))
    )
    plan = sj.solve(whole, time_limit=60)
    assert plan.status == sj.Status.OPTIMAL
    assert plan.objective == sum(
        sj.solve(sj.MinCost(f), sj.Exact("highs")).objective for f in fields
    )


@pytest.mark.parametrize("method", [sj.Auto(), sj.Greedy(), sj.Exact()])
def test_a_huge_identity_is_never_made_dense(method):
    field = sj.Field.from_matrix(sparse.eye_array(100_000))
    plan = sj.solve(sj.MinCost(field), method, time_limit=120)
    assert (plan.status, plan.objective) == (sj.Status.OPTIMAL, 100_000)


def test_search_improves_on_greedy_where_highs_is_of_no_use(monkeypatch):
    monkeypatch.setattr(component.ComponentSolver, "_highs", lambda *_: None)
    problem, seen = sj.MinCost(sj.Field.from_matrix(steiner_81())), []

    def progress(objective, bound):
        seen.append((objective, bound))
        if objective == 61:
            raise KeyboardInterrupt

    plan = sj.solve(problem, sj.Auto(progress=progress), time_limit=300)
    assert (plan.status, plan.objective) == (sj.Status.FEASIBLE, 61)
    assert sj.solve(problem, sj.Greedy()).objective > 61
    objectives, bounds = np.array(seen).T
    assert (np.diff(objectives) <= 0).all()
    assert (np.diff(bounds) >= 0).all()


def test_an_error_in_a_thread_is_raised(monkeypatch):
    monkeypatch.setattr(component.ComponentSolver, "_prove", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        sj.solve(sj.MinCost(sj.Field.from_matrix(steiner_81())), time_limit=300)


def test_the_curve_equals_exact_at_every_budget():
    field = weighted_cover(2, 25, 40)
    curve = sj.coverage_curve(sj.MaxCoverage(field), time_limit=120)
    for budget, weight in zip(curve.budgets, curve.plans.objective, strict=True):
        assert weight == sj.solve(sj.MaxCoverage(field, budget=budget), sj.Exact()).objective
    assert curve.plans.objective[-1] == sj.solve(sj.MaxCoverage(field)).objective
    assert 0 < curve.budget_for(0.5) < curve.budget_for(0.9)
    assert len(str(curve).splitlines()) == len(curve.budgets) + 1


def test_a_greedy_curve_never_falls_and_its_plans_check_out():
    field, budgets = weighted_cover(3), np.arange(0, 90, 3)
    curve = sj.coverage_curve(sj.MaxCoverage(field, q=2), budgets, sj.Greedy())
    assert (np.diff(curve.plans.objective) >= 0).all()
    for i, budget in enumerate(budgets):
        assert sj.verify(sj.MaxCoverage(field, q=2, budget=budget), curve.plans[i]).ok


def test_the_curve_command(cli, tmp_path):
    (tmp_path / "in.csv").write_text("x,y\n0,0\n1,0\n50,0\n")
    status, out, _ = cli("curve", tmp_path / "in.csv", "--radius", 2, "--json")
    assert status == 0
    assert [(row["budget"], row["objective"]) for row in json.loads(out)["curve"]] == [
        (1, 2),
        (2, 3),
    ]


def test_a_proof_from_a_slow_thread_reaches_the_answer(monkeypatch):
    tell = Incumbent._changed

    def tell_late(self):
        if self.proved:
            time.sleep(0.2)
        tell(self)

    monkeypatch.setattr(Incumbent, "_changed", tell_late)
    monkeypatch.setattr(component, "_TINY", -1)
    monkeypatch.setattr(auto, "branch_and_bound", lambda *_: False)
    plan = sj.solve(problem_of(random_case(2039), "coverage"), time_limit=60)
    assert plan.status == sj.Status.OPTIMAL
