"""Deadlines and Ctrl-C. How soon a process ends is measured by `benchmarks.stopping`."""

import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import sensorjax as sj
from sensorjax.core.method import BuiltIn

PROBLEM = sj.MinCost(sj.Field.from_matrix([[1, 1, 0], [0, 1, 1]]))
HANG = 120  # seconds. The solves below would take hours.


@pytest.mark.quick
def test_work_that_is_stuck_does_not_hold_up_its_answer():
    over = threading.Event()

    class Stuck(BuiltIn):
        def run(self, instance, run):
            run.offer(np.array([True, False, True]))
            over.wait(HANG)
            run.offer(np.array([False, True, False]))

    assert sj.solve(PROBLEM, Stuck(), time_limit=0).objective == 2
    over.set()


@pytest.mark.quick
def test_ctrl_c_in_a_users_method_keeps_what_it_offered():
    class Interrupted(sj.Method):
        choice: object = None

        def run(self, problem, run):
            run.offer(self.choice)
            raise KeyboardInterrupt

    assert sj.solve(PROBLEM, Interrupted([0, 2])).objective == 2
    with pytest.raises(KeyboardInterrupt):
        sj.solve(PROBLEM, Interrupted())
    curve = sj.coverage_curve(sj.MaxCoverage(PROBLEM.field), [1, 2, 3], Interrupted([0]))
    assert (curve.plans.objective.tolist(), curve.plans.bound.tolist()) == ([1] * 3, [2] * 3)


SCRIPT = """
import numpy as np, sensorjax as sj
field = sj.Field.from_matrix(np.random.default_rng(0).random((400, 400)) < 0.04)
solution = sj.solve(sj.{})
print(solution.valid, solution.gap > 0)
"""


def wait_for_worker(script):
    """The process in which HiGHS runs, once it has been busy for a while."""
    for _ in range(10 * HANG):
        for child in psutil.Process(script.pid).children():
            if child.cpu_times().user > 2:
                return child
        time.sleep(0.1)
    raise AssertionError("No worker started.")


@pytest.mark.parametrize(
    ("call", "stop"),
    [
        ("MinCost(field), sj.Exact()", signal.SIGINT),
        ("MinCost(field), sj.Exact('scipy')", signal.SIGINT),
        ("MinBreach(field, bandwidth=40), sj.Exact()", signal.SIGINT),
        ("MinCost(field), sj.Exact()", signal.SIGKILL),
    ],
)
def test_highs_ends_with_a_script_that_has_no_main_guard(tmp_path, call, stop):
    (tmp_path / "script.py").write_text(SCRIPT.format(call))
    command = [sys.executable, tmp_path / "script.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as script:
        try:
            worker = wait_for_worker(script)
            script.send_signal(stop)
            printed = script.communicate(timeout=HANG)[0]
        finally:
            script.kill()
    if stop == signal.SIGINT:
        assert (script.returncode, printed) == (0, "True True\n")
    alive = psutil.wait_procs([worker], timeout=0 if stop == signal.SIGINT else 3)[1]
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


def test_a_worker_starts_without_jax():
    code = "import sys, sensorjax.core.programs.solvers; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
