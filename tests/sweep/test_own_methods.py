"""A user's method: how it is named, where it runs, and how a change in it is told."""

import dataclasses
import functools
import sys
import types

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sensorjax as sj
from sensorjax.sweep.engines.pickling import pickled
from sensorjax.sweep.engines.runner import Runner, WrongRow
from sensorjax.sweep.specs.fingerprint import fingerprint
from tests.helpers import run_python
from tests.sweep.helpers import FIELD, TOML, contents, small, sorted_rows, worked_out

CODE = '''
import functools, jax, numpy as np, sensorjax as sj

SETTINGS = {"count": 2}
WEIGHTS = np.array([1.0, 2.0])
CACHE, CALLS, total = {}, [], 0
UNUSED = 1

def deep(x):
    return x + 1

def decorated(function):
    @functools.wraps(function)
    def wrapper(x):
        return function(x) * 1
    return wrapper

@jax.jit
def compiled(x):
    return x - 3

@functools.cache
def cached(x):
    return x - 4

@decorated
def helper(x, scale=5):
    return deep(x) * scale if x else helper(1)

mapped = jax.vmap(lambda x: x - 6)
bound = functools.partial(deep, 7)

class Scorer:
    power = 8

    def __init__(self, offset):
        self.offset = offset

    @property
    def shift(self):
        return self.offset + 9

    @staticmethod
    def unit():
        return 10

scorer = Scorer(11)

def mine(problem, key):
    """A docstring."""
    global total
    total += 1  # a comment
    CALLS.append(key)
    CACHE[key] = [helper(1), compiled(1), cached(1), mapped, bound, scorer, WEIGHTS, tools.first()]
    return list(range(SETTINGS["count"]))

class Base(sj.Method):
    def run(self, problem, run):
        run.offer(mine(problem, 0)[:12])

class Mine(Base):
    tries: int = 13
'''
TOOLS = "def first():\n    return 14\n\ndef second():\n    return 15\n"


def defined(old="", new=""):
    tools = types.ModuleType("my_tools")
    exec(TOOLS.replace(old, new) if old else TOOLS, vars(tools))
    scope = {"__name__": "my_methods", "tools": tools}
    exec(CODE.replace(old, new) if old else CODE, scope)
    return scope


@pytest.mark.quick
@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(('"count": 2', '"count": 3'), ("2.0]", "2.5]"), ("x + 1", "x + 2"), ("x) * 1", "x) * 2")),
        *(("x - 3", "x + 3"), ("x - 4", "x - 0"), ("scale=5", "scale=6"), ("x - 6", "x / 6")),
        *(("deep, 7", "deep, 0"), ("power = 8", "power = 0"), ("+ 9", "+ 9.0"), ("rn 10", "rn 0")),
        *(("(11)", "(0)"), (":12", ":0"), ("= 13", "= 0"), ("return 14", "return 0")),
    ],
)
def test_a_change_in_anything_that_a_method_reaches_is_seen(old, new):
    assert (CODE + TOOLS).count(old) == 1
    assert fingerprint(defined(old, new)["Mine"]).digest != fingerprint(defined()["Mine"]).digest


@pytest.mark.quick
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("# a comment", "# another\n\n"),
        ('"""A docstring."""', ""),
        ("UNUSED = 1", "UNUSED = 2\n\n\ndef other():\n    pass"),
        ("return 15", "return 0"),
    ],
)
def test_comments_unreached_code_and_running_it_change_nothing(old, new):
    assert old in CODE + TOOLS
    edited = defined(old, new)
    edited["mine"](None, 0)
    assert fingerprint(edited["Mine"]).digest == fingerprint(defined()["Mine"]).digest


def test_a_models_weights_are_part_of_it():
    def digest(seed):
        model = eqx.nn.MLP(2, 1, 2, 1, key=jax.random.key(seed))
        return fingerprint(lambda problem, key: model(key)).digest

    assert digest(0) == digest(0) != digest(1)


class Model(eqx.Module):
    scores: jax.Array

    def place(self, problem, key):
        return self.scores > 0


def test_a_models_method_is_a_method(run, tmp_path):
    def spec(shift):
        return small(methods=[{"name": Model(jnp.arange(12.0) - shift).place, "host": True}])

    run(spec(9), tmp_path)
    assert {(row["method"], row["cost"]) for row in sorted_rows(tmp_path)} == {("place", 2)}
    with pytest.raises(ValueError, match="the method place has"):
        run(spec(8), tmp_path)


def first_sites(problem, key, most=2):
    return jnp.arange(problem.field.n_sites) < most


def test_a_function_has_settings_and_sees_no_padding():
    spec = small(methods=[first_sites], vary={"sites": [5, 7], "most": [1, 6]}, trials=2)
    runner = Runner(spec._design)
    rows = worked_out(spec, runner)
    assert runner.plan(0).kernel_of.tolist() == [0, 0, 1, 1]
    for row in rows:
        problem = spec.instance(row["trial"], row)
        verdict = sj.verify(problem, np.arange(row["sites"]) < row["most"])
        assert (row["objective"], row["cost"]) == (
            verdict.objective,
            min(row["sites"], row["most"]),
        )
    with pytest.raises(ValueError, match="Did you mean 'most'"):
        small(methods=[{"name": first_sites, "mots": 1}])
    with pytest.raises(ValueError, match=r"must take the problem and a random key"):
        small(methods=[lambda problem: [0]])


def by_numpy(problem, key):
    return [int(np.argmax(np.asarray(problem.field.covers.to_dense()).sum(0)))]


def by_numpys_generator(problem, key):
    return np.random.default_rng().random(problem.field.n_sites) < 0.5


class UntilTheLimit(sj.Method):
    default_time_limit = 0.01

    def run(self, problem, run):
        run.offer([0])
        while not run.done:
            pass


@pytest.mark.parametrize(
    ("method", "reason"),
    [(by_numpy, "Tracer"), (by_numpys_generator, "its key"), (UntilTheLimit, "time limit")],
)
def test_what_a_trace_would_spoil_runs_on_the_host(method, reason, run, tmp_path, caplog):
    run(small(methods=[method]), tmp_path)
    assert "runs on the host" in caplog.text and reason in caplog.text
    for row in sorted_rows(tmp_path):
        problem, plan = sj.sweep.replay(tmp_path, row)
        assert sj.verify(problem, plan).objective == row["objective"]


def test_a_changed_method_is_refused_and_only_its_rows_are_redone(cli, run, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    spec, out = tmp_path / "spec.toml", tmp_path / "rows"
    methods = '[{name = "greedy", host = true}, {name = "heuristics:mine", host = true}]'
    spec.write_text(TOML.replace('["greedy"]', methods).replace("600", "2"))
    (tmp_path / "heuristics.py").write_text(
        "def mine(problem, key):\n    import its_helper\n    return its_helper.sites()\n"
    )
    (tmp_path / "its_helper.py").write_text("def sites():\n    return [0]\n")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert cli("sweep", spec, "--out", out)[0] == 0
    before = contents(out)
    assert cli("sweep", spec, "--out", out)[0] == 0

    (tmp_path / "its_helper.py").write_text("def sites():\n    return [1]\n")
    del sys.modules["its_helper"]
    status, _, err = cli("sweep", spec, "--out", out)
    assert (status, "the method mine has other code" in err, "--redo mine" in err) == (
        2,
        True,
        True,
    )
    with pytest.raises(ValueError, match=r"redo=\['mine'\]"):
        run(spec, out, redo="greedy")
    assert "Did you mean 'mine'" in cli("sweep", spec, "--out", out, "--redo", "mien")[2]
    assert contents(out) == before

    assert cli("sweep", spec, "--out", out, "--redo", "mine")[0] == 0
    run(spec, tmp_path / "anew")
    assert sorted_rows(out) == sorted_rows(tmp_path / "anew")
    greedy = {name: content for name, content in before.items() if name.startswith("part-00")}
    assert greedy and greedy.items() <= contents(out).items()

    # Nothing that reads a folder imports the code, or needs it.
    (tmp_path / "heuristics.py").write_text("raise SystemExit('imported')")
    monkeypatch.delitem(sys.modules, "heuristics")
    assert cli("sweep", out, "--baseline", "greedy", "--worst", "mine")[0] == 0
    row = {"trial": 1, "method": "mine", "separation": 15}
    assert np.flatnonzero(sj.sweep.replay(out, row)[1].selected).tolist() == [1]
    with pytest.raises(ValueError, match="Python functions"):
        sj.sweep.Spec.read(out)
    assert "heuristics" not in sys.modules


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent:f", "No module named"), ("odd:f", "ZeroDivisionError"), ("os:sep", "no function")],
)
def test_a_name_that_cannot_be_loaded_is_refused(cli, tmp_path, monkeypatch, name, message):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "odd.py").write_text("1 / 0")
    (tmp_path / "spec.toml").write_text(TOML.replace("greedy", name))
    status, _, err = cli("sweep", tmp_path / "spec.toml", "--out", tmp_path / "rows")
    assert (status, message in err, (tmp_path / "rows").exists()) == (2, True, False)


def test_a_class_from_a_notebook_works_in_another_process(tmp_path):
    class Parent(sj.Method):
        count: int = eqx.field(static=True, default=1)

        def run(self, problem, run):
            run.offer(list(range(self.count)))

    class Child(Parent):
        start: int

        def __init__(self, count=1, start=0):
            super().__init__(count)
            self.start = start

    methods = [{"name": cls, "count": 3, "host": True} for cls in (Parent, Child)]
    (tmp_path / "design").write_bytes(pickled(small(methods=methods)._design))
    printed = run_python(
        "import pickle; from sensorjax.sweep.engines.runner import Runner\n"
        f"runner = Runner(pickle.load(open({str(tmp_path / 'design')!r}, 'rb')))\n"
        "print(*(runner.on_host(method, 0, 0)[0]['cost'] for method in (0, 1)))"
    )
    assert printed.split() == ["3.0", "3.0"]


class NoFirstSite(sj.MaxCoverage):
    """Its check has a rule that the traced scoring does not know."""

    def check(self, choice):
        return sj.Verdict(0, ["Site 0 is taken."]) if choice[0].any() else super().check(choice)


def test_a_batch_that_verify_rejects_is_not_written(run, tmp_path):
    spec = small(problem=NoFirstSite, methods=[first_sites], float64=True)
    with pytest.raises(WrongRow, match="of first_sites fails verify: Site 0 is taken"):
        run(spec, tmp_path)
    assert not list(tmp_path.glob("*.parquet"))


def test_a_row_that_only_rounding_changed_is_told_of(run, tmp_path, caplog):
    def on_the_edge(key):
        sites = jnp.zeros((1, 2)) + 0 * jax.random.bits(key, (), jnp.uint32)
        return sj.Field(sites=sites, targets=[[1 + 2e-8, 0]], radius=1)

    run(small(generator=on_the_edge, field={}, methods=[first_sites], trials=1), tmp_path)
    assert "float64 = true" in caplog.text
    assert sorted_rows(tmp_path)[0]["objective"] == 1


def test_exact_is_batched_in_float64():
    problem = {"name": "max-coverage", "budget": 0.3}
    field = FIELD | {"cost": 0.1, "weights": 1 / 3, "radius": 22}
    spec = small(problem=problem, field=field, methods=["exact"], vary={"separation": [0, 25]})
    runner = Runner(spec._design)
    rows = worked_out(spec, runner)
    assert runner.plan(0).kernel_of.tolist() == [0, 0]
    on_host = worked_out(dataclasses.replace(spec, methods=[{"name": "exact", "host": True}]))
    for row, alone in zip(rows, on_host, strict=True):
        figures = [[each.pop(n) for n in ("objective", "bound", "cost")] for each in (row, alone)]
        assert row == alone and figures[0] == pytest.approx(figures[1], rel=1e-14)
    assert "optimal" in {row["status"] for row in rows}


def test_batched_exact_keeps_its_time_limit():
    field = {"sites": 50, "targets": 150, "radius": 30}
    problem = {"name": "max-coverage", "separation": 45}
    spec = small(problem=problem, field=field, methods=["exact"], vary={"time_limit": [0, 60]})
    runner = Runner(spec._design)
    statuses = {(row["time_limit"], row["status"]) for row in worked_out(spec, runner)}
    assert runner.plan(0).kernel_of.tolist() == [0, 1]
    assert {status for limit, status in statuses if limit} == {"optimal"}
    assert (0, "optimal") not in statuses


def test_exact_stays_on_the_host_where_a_batch_would_differ_or_not_pay():
    def drawn(key, dtype):
        points = jax.random.uniform(key, (6, 2), dtype)
        return sj.Field(sites=points, targets=points, radius=0.4)

    def is_batched(**changes):
        spec = small(**{"methods": ["exact"]} | changes)
        choice = Runner(spec._design).plan(0)
        assert choice.refusal is None
        return bool(choice.kernels)

    assert is_batched(generator=functools.partial(drawn, dtype="float32"), field={})
    assert not is_batched(generator=functools.partial(drawn, dtype=float), field={})
    assert not is_batched(methods=[sj.Exact("highs")])
    assert not is_batched(field=FIELD | {"sites": 129})
    assert not is_batched(problem="max-lifetime")
