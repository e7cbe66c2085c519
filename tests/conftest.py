"""Strict settings, and the fixtures that every folder shares."""

import gc
import getpass
import math
import os
import signal
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from tests import shapes

shapes.install()
os.environ["NUMBA_BOUNDSCHECK"] = "1"
# Tests must not write to the tester's home. They share their kernels, with bounds checks, here.
os.environ["SENSORJAX_CACHE"] = f"{tempfile.gettempdir()}/sensorjax-tests-{getpass.getuser()}"
gc.set_threshold(50_000)  # tracing makes many objects, and collecting them often is slow
jax.config.update("jax_enable_compilation_cache", False)
jax.config.update("jax_numpy_rank_promotion", "raise")

# A shell starts a background job with SIGINT ignored, and the job's children inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "pthread_sigmask"):
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT, signal.SIGTERM])

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_progress(monkeypatch):
    """What a test reads from standard error must not depend on how busy the machine is."""
    monkeypatch.setattr("sensorjax.core.progress._QUIET_SECONDS", math.inf)
    monkeypatch.setattr("sensorjax.core.progress._OVERRUN_SECONDS", math.inf)


@pytest.fixture
def no_enumeration(monkeypatch):
    """A test of a solver uses small problems, which trying every answer would settle for it."""
    monkeypatch.setattr("sensorjax.core.enumeration._QUICK_CELLS", 0)
    monkeypatch.setattr("sensorjax.core.enumeration._LAST_RESORT_CELLS", 0)


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which is no part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: `status, stdout, stderr = cli("cover", ...)`."""
    from sensorjax.cli import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
