"""The first run: compiling, the cache, and the clock."""

import importlib
import subprocess
import sys
import time
import types

import numpy as np
import pytest

from sensorjax.core.deadline import Deadline, clock_paused
from sensorjax.core.kernels import cache, compiled, key, preparing
from tests.helpers import run_python

# It prints its answer, then whether the user was told of a wait.
SMALL = """
import contextlib, io, numpy as np
from sensorjax.cover.lists import Lists
with contextlib.redirect_stderr(io.StringIO()) as told:
    lists = Lists(np.array([0, {size}], np.uint32), np.arange({size}, dtype=np.uint32))
    print(lists.sums(np.ones({size}))[0], "compiling" in told.getvalue())
"""


def run(folder, size=3):
    return run_python(SMALL.format(size=size), SENSORJAX_CACHE=str(folder)).split()


def entries(folder):
    return sorted((folder / "kernels").iterdir())


@pytest.mark.quick
def test_a_kernel_compiles_once_for_all_sizes_and_again_if_damaged(tmp_path):
    assert run(tmp_path) == ["3.0", "True"]
    assert run(tmp_path, 5000) == ["5000.0", "False"]
    (entry,) = entries(tmp_path)
    entry.write_bytes(entry.read_bytes()[:-100])
    assert [run(tmp_path), run(tmp_path)] == [["3.0", "True"], ["3.0", "False"]]


KERNEL = """
from plugin import limits
from plugin.limits import SLACK, WEIGHTS
from sensorjax.core.kernels.compiled import kernel, subroutine

@subroutine
def weighted(value: float) -> float:
    return value * WEIGHTS[1]

@kernel
def total(value: float) -> float:
    return weighted(value) + SLACK + limits.MOST
"""


def test_a_kernel_is_compiled_again_when_a_constant_from_another_file_changes(
    tmp_path, monkeypatch
):
    (tmp_path / "plugin").mkdir()
    (tmp_path / "plugin" / "code.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("SENSORJAX_CACHE", str(tmp_path))
    monkeypatch.setattr(compiled, "KERNELS", [])

    def total(slack=1, weight=10, most=100):
        limits = types.ModuleType("plugin.limits")
        vars(limits).update(SLACK=slack, WEIGHTS=np.array([0, weight]), MOST=most)
        for name in ("plugin", "plugin.code"):
            sys.modules.pop(name, None)
        monkeypatch.setitem(sys.modules, "plugin.limits", limits)
        return importlib.import_module("plugin.code").total(1.0)

    assert [total(), total(), len(entries(tmp_path))] == [111, 111, 1]
    assert [total(slack=2), total(weight=20), total(most=200)] == [112, 121, 211]

    monkeypatch.setattr(key.importlib.metadata, "version", lambda _: "99.0")
    monkeypatch.setattr(key, "_versions", key._versions.__wrapped__)
    assert [total(), len(entries(tmp_path))] == [111, 5]


def test_no_key_holds_an_address():
    """An address differs between processes, so the kernel would be compiled in each."""
    preparing._import_kernel_modules()
    for kernel in compiled.KERNELS:
        callees = [callee.py_func for callee in key.subroutines_of(kernel.function)]
        for function in (kernel.function, *callees):
            constants = [key._frozen(value) for _, value in key._globals_of(function)]
            assert " at 0x" not in repr(constants)


def test_kernels_are_compiled_though_numba_is_told_not_to(tmp_path):
    (tmp_path / "bits.py").write_text(
        "from sensorjax.core.kernels.compiled import kernel, subroutine\n"
        "from sensorjax.core.kernels.intrinsics import popcount\n"
        "@subroutine\ndef ones(word: int) -> int: return popcount(word)\n"
        "@kernel\ndef most(a: int, b: int) -> int: return max(ones(a), ones(b))\n"
    )
    code = f"import sys; sys.path.append({str(tmp_path)!r}); import bits, numba\n"
    code += "print(bits.most(7, 8), numba.config.DISABLE_JIT)"
    assert run_python(code, NUMBA_DISABLE_JIT="1", SENSORJAX_CACHE="").split() == ["3", "1"]


def test_processes_may_start_together(tmp_path, monkeypatch):
    monkeypatch.setenv("SENSORJAX_CACHE", str(tmp_path))
    command = [sys.executable, "-c", SMALL.format(size=3)]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert [process.communicate()[0].split()[0] for process in processes] == ["3.0"] * 3
    assert (len(entries(tmp_path)), run(tmp_path)) == (1, ["3.0", "False"])


def test_it_works_with_no_folder_that_it_can_trust_or_write(tmp_path):
    (shared := tmp_path / "shared").mkdir()
    shared.chmod(0o777)
    (tmp_path / "file").touch()
    for folder in ("", shared, tmp_path / "file" / "cache"):
        assert run(folder) == ["3.0", "True"]
    assert not list(shared.iterdir())


def test_a_home_that_cannot_be_written_leaves_the_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.delenv("SENSORJAX_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr(cache.tempfile, "tempdir", str(tmp_path))
    assert cache.cache_folder().parent == tmp_path


def test_a_small_problem_compiles_no_search_and_keeps_its_time(tmp_path):
    code = """
import numpy as np, sensorjax as sj
field = sj.Field.from_matrix(np.random.default_rng(0).random((30, 20)) < 0.3)
print(sj.solve(sj.MaxCoverage(field, budget=3), time_limit=0.5).status == sj.Status.OPTIMAL)
"""
    assert run_python(code, SENSORJAX_CACHE=str(tmp_path)).split() == ["True"]
    names = {entry.name.partition("-")[0] for entry in entries(tmp_path)}
    assert "solve_lanes" in names
    assert not names & {"search", "construct", "reduce", "iterate"}


def test_a_deadline_waits_while_the_clock_is_paused():
    with clock_paused():
        deadline = Deadline(0.001)
        time.sleep(0.01)
        assert not deadline.passed
    time.sleep(0.01)
    assert deadline.passed
