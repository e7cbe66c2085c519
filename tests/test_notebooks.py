"""Every notebook runs at its small size, and is saved ready to read."""

import ast
import json
import re
import sys
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

from sensorjax.sweep.engines import local, planning

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
every_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)
PLAIN_INSTALL = {
    "equinox",
    "jax",
    "matplotlib",
    "numpy",
    "optax",
    "pyarrow",
    "sensorjax",
    "shapely",
}


def code_cells(book):
    return [cell for cell in json.loads(book)["cells"] if cell["cell_type"] == "code"]


def outputs(cells):
    return [output for cell in cells for output in cell["outputs"]]


def pictures(cells):
    return sum("image/png" in output.get("data", {}) for output in outputs(cells))


@every_notebook
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    """Its own `assert`s check its claims. It runs in this process, and a sweep compiles only the
    notebook's own methods, since starting and compiling would take most of the time."""

    def plan(design, method, usual=planning.plan):
        on_host = planning.KernelChoice.all_on_host(design)
        return usual(design, method) if design.method_specs[method].is_own else on_host

    monkeypatch.setattr(planning, "plan", plan)
    monkeypatch.setattr(local.Local, "_pickled", None)
    monkeypatch.setenv("SENSORJAX_QUICK", "1")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    plt.close("all")
    scope = {"__name__": "__main__"}
    for cell in code_cells(path.read_bytes()):
        with jax.numpy_rank_promotion("allow"):  # as for any user
            exec(compile("".join(cell["source"]), path.name, "exec"), scope)
        drawn = len(plt.get_fignums())
        plt.close("all")
        assert drawn == pictures([cell])


@every_notebook
def test_a_notebook_is_saved_with_its_pictures(path):
    cells = code_cells(path.read_bytes())
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert pictures(cells) > 0
    for output in outputs(cells):
        assert output["output_type"] != "error" and output.get("name") != "stderr"
    assert path.stat().st_size < 1_000_000


@every_notebook
def test_a_notebook_needs_only_the_public_interface(path):
    source = "\n".join("".join(cell["source"]) for cell in code_cells(path.read_bytes()))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            assert not re.match("_[^_]", node.attr)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            for name in node.names:
                package, _, inside = (getattr(node, "module", None) or name.name).partition(".")
                assert package in PLAIN_INSTALL | sys.stdlib_module_names
                assert package != "sensorjax" or not inside
