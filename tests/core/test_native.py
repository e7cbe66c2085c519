"""`native`, and its fallback where XLA refuses it."""

import sys

import jax
import numpy as np
import pytest
from jax.experimental import xla_metadata

import sensorjax as sj
from sensorjax.core.tracing import loops

ROWS = np.arange(6, dtype=np.float32).reshape(2, 3)


@pytest.fixture(autouse=True)
def no_verdict_yet(monkeypatch, tmp_path):
    monkeypatch.setenv("SENSORJAX_CACHE", str(tmp_path))
    loops._xla_accepts.cache_clear()
    yield
    loops._xla_accepts.cache_clear()


def is_native():
    doubled = jax.jit(jax.vmap(loops.native(lambda row: 2 * row)))
    np.testing.assert_array_equal(doubled(ROWS), 2 * ROWS)
    return "xla_cpu_small_call" in doubled.lower(ROWS).as_text()


def refuse(*args, **attributes):
    raise jax.errors.JaxRuntimeError("refused")


@pytest.mark.quick
def test_the_installed_xla_accepts_it():
    assert is_native()


@pytest.mark.quick
def test_batched_greedy_gives_the_same_plans_after_a_refusal(monkeypatch):
    def plans():
        def trial(key):
            field = sj.Field.random(key, sites=9, targets=33, radius=40.0)
            return sj.solve(sj.MaxCoverage(field, budget=3), sj.Greedy()).selected

        return sj.batched(trial)(jax.random.split(jax.random.key(0), 20))

    expected = plans()
    loops._xla_accepts.cache_clear()
    jax.clear_caches()
    monkeypatch.setattr(xla_metadata, "set_xla_metadata", refuse)
    assert not is_native()
    np.testing.assert_array_equal(plans(), expected)


def test_it_falls_back_if_the_module_is_gone(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    assert not is_native()


def test_it_falls_back_if_the_probe_is_wrong(monkeypatch):
    def wrong(results, **attributes):
        return results[0] + 1, results[1]

    monkeypatch.setattr(xla_metadata, "set_xla_metadata", wrong)
    assert not is_native()


@pytest.mark.parametrize("dies", [pytest.param(True, marks=pytest.mark.quick), False])
def test_an_untested_release_is_tried_once_in_a_child_process(dies, monkeypatch):
    monkeypatch.setattr(loops, "_TESTED_RELEASES", ())
    if dies:
        monkeypatch.setattr(loops, "_PROBE", "import os; os.kill(os.getpid(), 9)")
    assert is_native() != dies
    loops._xla_accepts.cache_clear()
    monkeypatch.setattr(loops.subprocess, "run", refuse)
    assert is_native() != dies
