"""Where `sys.executable` is no Python that can run a worker."""

import logging
import sys

import numpy as np
import pytest

import sensorjax as sj
from sensorjax.core import worker
from sensorjax.core.programs import solve


def program(path):
    """A program that leaves a mark, and fails."""
    path.write_text(f"#!/bin/sh\ntouch {path}.started\necho Welcome\nexit 1\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def prove(monkeypatch, caplog):
    """Prove an odd cycle's cover with HiGHS, in a worker if one can be had."""
    monkeypatch.setattr(worker, "_unfit", set())
    monkeypatch.setattr(solve, "_ends_soon", lambda *_: False)
    solve.close_idle_workers()

    def run():
        cycle = np.eye(41, dtype=bool) | np.roll(np.eye(41, dtype=bool), 1, axis=1)
        with caplog.at_level(logging.WARNING):
            plan = sj.solve(sj.MinCost(sj.Field.from_matrix(cycle)), sj.Exact("highs"))
        assert (plan.objective, plan.status) == (21, sj.Status.OPTIMAL)
        assert "died" not in caplog.text

    return run


def test_an_application_is_never_started_in_place_of_python(prove, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", program(tmp_path / "qgis"))
    prove()
    assert solve._idle_workers

    solve.close_idle_workers()
    monkeypatch.setattr(sys, "exec_prefix", str(tmp_path))
    monkeypatch.setattr(sys, "base_exec_prefix", str(tmp_path))
    prove()
    assert not solve._idle_workers
    assert not (tmp_path / "qgis.started").exists()


def test_a_python_that_cannot_run_a_worker_is_tried_once(prove, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", program(tmp_path / "python3"))
    prove()
    (tmp_path / "python3.started").unlink()
    prove()
    assert not (tmp_path / "python3.started").exists()
