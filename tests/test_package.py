"""What importing costs, and what it leaves alone."""

import ast
import graphlib
from pathlib import Path

import sensorjax
from tests.helpers import run_python


def test_help_needs_no_jax():
    out = run_python(
        "import sys, contextlib, sensorjax.cli\n"
        "with contextlib.suppress(SystemExit): sensorjax.cli.main(['cover', '--help'])\n"
        "print({'jax', 'numpy'} & set(sys.modules))"
    )
    assert "--radius" in out
    assert out.endswith("set()\n")


def test_a_greedy_run_needs_no_cvxpy_and_changes_no_setting():
    out = run_python(
        "import sys, jax; before = dict(jax.config.values)\n"
        "import sensorjax as sj\n"
        "sj.solve(sj.MinCost(sj.Field.from_matrix([[1]])), sj.Greedy())\n"
        "print({'cvxpy', 'highspy'} & set(sys.modules))\n"
        "[getattr(sj, name) for name in sj.__all__]\n"
        "print(all(jax.config.values[name] == value for name, value in before.items()))"
    )
    assert out.split() == ["set()", "True"]


def imported_on_loading(file):
    """Yield each name that a file imports at its top level, in full."""
    for statement in ast.parse(file.read_bytes()).body:
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield from (f"{statement.module}.{alias.name}" for alias in statement.names)


def test_no_modules_import_each_other_in_a_circle():
    package = Path(sensorjax.__file__).parent
    files = {}
    for file in package.rglob("*.py"):
        parts = file.relative_to(package.parent).with_suffix("").parts
        files[".".join(parts).removesuffix(".__init__")] = file

    graph = graphlib.TopologicalSorter()
    for module, file in files.items():
        for name in imported_on_loading(file):
            graph.add(module, name if name in files else name.rpartition(".")[0])
    graph.prepare()  # it raises a `CycleError`, which lists the modules
