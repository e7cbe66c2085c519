"""How a command or a script ends: with no thread at work, no abort and no file left behind."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import jax
import pytest

import sensorjax as sj
from sensorjax.core import deadline, threads
from sensorjax.core.method import BuiltIn
from sensorjax.core.programs import solve

DIAMOND = "id,x,y\na,0,0\nb,18,0\nc,9,9\nd,9,-9\n"


def ended(code, folder, **environment):
    command = [sys.executable, "-c", code]
    options = {"env": os.environ | environment, "cwd": folder, "timeout": 600}
    return subprocess.run(command, capture_output=True, text=True, **options)


def test_refining_with_nothing_compiled_has_its_whole_time_limit(tmp_path):
    (tmp_path / "diamond.csv").write_text(DIAMOND)
    words = ["cover", "diamond.csv", "--radius", "10", "--refine", "--time-limit", "1", "--json"]
    code = f"import sys, sensorjax.cli; sys.argv[1:] = {words}; sys.exit(sensorjax.cli.main())"
    done = ended(code, tmp_path, JAX_COMPILATION_CACHE_DIR=str(tmp_path / "empty"))
    assert (done.returncode, json.loads(done.stdout)["cost"]) == (0, 1), done.stderr


@pytest.mark.quick
def test_the_clock_stands_only_while_a_built_in_method_compiles():
    was_paused = []

    def compile_something():
        jax.jit(lambda: was_paused.append(deadline.is_clock_paused()))()
        was_paused.append(deadline.is_clock_paused())

    class Ours(BuiltIn):
        def run(self, instance, run):
            compile_something()

    threads.finish()  # or an earlier test's thread might still be compiling
    problem = sj.MinCost(sj.Field.from_matrix([[1, 1, 0], [0, 1, 1]]))
    sj.solve(problem, Ours())
    compile_something()
    assert was_paused == [True, False, False, False]


def test_a_command_leaves_no_thread(cli, tmp_path):
    solve._idle_workers.append(solve._take_worker())
    (tmp_path / "diamond.csv").write_text(DIAMOND)
    straggler = threads.start(lambda: time.sleep(0.5))
    assert cli("cover", tmp_path / "diamond.csv", "--radius", 10)[0] == 0
    assert straggler.done()
    assert not [thread for thread in threading.enumerate() if "sensorjax" in thread.name]


def test_a_command_does_not_wait_for_a_thread_that_is_stuck(tmp_path):
    code = """
import sys, threading, sensorjax.cli
from sensorjax.core import deadline, threads
threads.start(threading.Event().wait)
deadline.pause_clock()
sensorjax.cli.run_command = lambda words: print("The answer.") or 1
sys.exit(sensorjax.cli.main())
"""
    done = ended(code, tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (1, "The answer.\n", "")


def test_a_script_stops_its_threads_and_waits_for_them(tmp_path):
    code = """
import threading, time
from sensorjax.core import threads
told = threading.Event()
threads.start(lambda: (told.wait(), time.sleep(0.3), print("stopped")), stop=told.set)
"""
    done = ended(code, tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "stopped\n", "")


def test_a_script_may_end_without_reading_what_a_host_call_gives(tmp_path):
    code = """
import time, jax
from sensorjax.core.tracing.callback import call_on_host
def slow(x):
    time.sleep(0.3)
    print("called", flush=True)
    return x
program = jax.jit(lambda x: call_on_host(slow, jax.ShapeDtypeStruct(x.shape, x.dtype), x))
x = jax.numpy.ones((800, 800))
program(x @ x).block_until_ready()
program(x @ x @ x)  # its argument is not ready, so it is left to run in the background
"""
    done = ended(code, tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (0, "called\ncalled\n", "")


WRITING = """
import os, signal, tempfile, time
from sensorjax import io
signal.signal(signal.{name}, {handler})
with io.write_whole("plan.csv") as file, tempfile.TemporaryDirectory(dir="."):
    file.write("new")
    os.kill(os.getpid(), signal.{name})
    time.sleep(0.1)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="it needs POSIX signals")
@pytest.mark.parametrize(
    ("name", "handler", "content"),
    [("SIGTERM", "signal.SIG_DFL", "old"), ("SIGHUP", "signal.SIG_IGN", "new")],
)
def test_a_signal_during_a_write_leaves_one_whole_file(tmp_path, name, handler, content):
    (tmp_path / "plan.csv").write_text("old")
    done = ended(WRITING.format(name=name, handler=handler), tmp_path)
    assert done.returncode == (-getattr(signal, name) if content == "old" else 0), done.stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"plan.csv": content}
