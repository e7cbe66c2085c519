"""Methods and problems from outside the package, through public names only."""

import importlib
import json
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sensorjax as sj

pytestmark = pytest.mark.quick

MINE = textwrap.dedent("""
    import jax
    import sensorjax as sj

    class RandomSites(sj.Method):
        share: float = 0.9
        tries: int = 8

        problems = (sj.MinCost, sj.MaxCoverage)

        def run(self, problem, run):
            for key in jax.random.split(run.key, self.tries):
                run.offer(jax.random.uniform(key, (problem.field.n_sites,)) < self.share)

    def first_site(problem, key):
        return [0]

    sparing = RandomSites(share=0.7, tries=40)
""")


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "my_methods.py").write_text(MINE)
    (tmp_path / "in.csv").write_text("id,x,y\na,0,0\nb,1,0\nc,2,0\nd,9,0\ne,10,0\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    yield importlib.import_module("my_methods")
    del sys.modules["my_methods"]


def test_a_method_with_settings_in_solve_batched_and_the_command_line(mine, cli):
    def trial(key):
        field = sj.Field.random(key, sites=20, targets=15, radius=40.0)
        return sj.solve(sj.MinCost(field), mine.RandomSites(share=0.4), key=key)

    keys = jax.random.split(jax.random.key(0), 12)
    plans = sj.batched(trial)(keys)
    assert plans.valid.sum() > 0
    for lane, key in enumerate(keys):
        alone = trial(key)
        assert (alone.status, alone.objective) == (plans.status[lane], plans.objective[lane])
        assert np.array_equal(alone.selected, plans.selected[lane])

    for name in ("my_methods:RandomSites", "my_methods.py:sparing"):
        status, out, _ = cli("cover", "in.csv", "--radius", 1, "--method", name, "--json")
        assert (status, json.loads(out)["objective"] >= 2) == (0, True)
    status, out, _ = cli("cover", "in.csv", "--radius", 1, "--method", "my_methods:first_site")
    assert (status, "Too few sensors see targets c, d, e." in out) == (1, True)
    for name in ("nowhere:f", "my_methods:nothing", "my_methods:jax"):
        status, _, error = cli("cover", "in.csv", "--radius", 1, "--method", name)
        assert (status, f"--method {name}" in error) == (2, True)


class MaxSpread(sj.Problem):
    """So many sites, with the closest two as far apart as can be."""

    points: np.ndarray
    count: int

    maximise = True

    def check(self, choice):
        chosen = self.points[np.asarray(choice)]
        gaps = np.linalg.norm(chosen[:, None] - chosen, axis=-1)[np.triu_indices(len(chosen), 1)]
        faults = [] if len(set(choice)) == self.count else [f"Choose {self.count} sites."]
        return sj.Verdict(gaps.min(initial=np.inf), faults)


class FarthestFirst(sj.Method):
    problems = (MaxSpread,)

    def run(self, problem, run):
        distances = np.linalg.norm(problem.points[:, None] - problem.points, axis=-1)
        run.offer_bound(distances.max())
        for first in range(len(distances)):
            chosen = [first]
            while len(chosen) < problem.count:
                chosen.append(int(distances[chosen].min(0).argmax()))
            run.offer(chosen)
            chosen.clear()  # what was offered is kept
            if run.done:
                break


def test_a_new_problem_with_its_check_and_a_method():
    line = np.array([[0.0, 0], [1, 0], [4, 0], [6, 0], [9, 0]])
    three = sj.solve(MaxSpread(line, 3), FarthestFirst())
    assert (three.status, three.objective, three.bound) == (sj.Status.FEASIBLE, 4, 9)
    assert sorted(three.choice) == [0, 2, 4]
    assert sj.verify(MaxSpread(line, 3), three).ok
    assert not sj.verify(MaxSpread(2 * line, 3), three).ok
    assert sj.solve(MaxSpread(line, 2), FarthestFirst()).status == sj.Status.OPTIMAL
    wrong = sj.solve(MaxSpread(line, 3), lambda problem, key: [0, 4])
    assert (wrong.valid, wrong.choice, wrong.objective) == (False, [0, 4], -np.inf)
    with pytest.raises(ValueError, match="Auto cannot solve this MaxSpread"):
        sj.solve(MaxSpread(line, 3))


PROBLEM = sj.MinCost(sj.Field.from_matrix([[1, 1, 0], [0, 1, 1]]))


def test_a_function_is_scored_as_it_stands():
    wasteful = sj.solve(PROBLEM, lambda problem, key: np.ones(3, bool))
    assert (wasteful.status, wasteful.objective) == (sj.Status.FEASIBLE, 3)
    wrong = sj.solve(PROBLEM, lambda problem, key: [0])
    assert (wrong.status, wrong.cost, wrong.selected.tolist()) == (sj.Status.INVALID, 1, [1, 0, 0])
    assert wrong.covered.tolist() == [True, False]
    assert sj.verify(PROBLEM, wrong).faults == ("Too few sensors see target 1.",)

    def traced(threshold):
        return sj.solve(PROBLEM, lambda problem, key: jnp.arange(3) >= threshold).objective

    assert jax.jit(jax.vmap(traced))(jnp.arange(3)).tolist() == [3, 2, np.inf]


def test_mistakes_of_a_method_are_named():
    class Boastful(sj.Method):
        def run(self, problem, run):
            run.offer_bound(2)
            return [1]

    with pytest.raises(ValueError, match="Boastful offered a false bound"):
        sj.solve(PROBLEM, Boastful())
    with pytest.raises(ValueError, match="gave no answer"):
        sj.solve(PROBLEM, lambda problem, key: None)
    with pytest.raises(ValueError, match="mask or indices of the 3 sites"):
        sj.solve(PROBLEM, lambda problem, key: [7])
