"""The same rows from every engine, whatever is killed on the way. All of it is on loopback."""

import contextlib
import dataclasses
import multiprocessing
import os
import random
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.parquet as pq
import pytest

import sensorjax as sj
from sensorjax import sweep
from sensorjax.sweep import running
from sensorjax.sweep.engines import local
from tests.helpers import run_python
from tests.sweep.helpers import command, small, sorted_rows, table_of, worked_out

psutil = pytest.importorskip("psutil")


def wait_for(condition, *args):
    give_up = time.monotonic() + 300
    while not condition(*args):
        assert time.monotonic() < give_up
        time.sleep(0.005)


def fewer(spec_file):
    """100 of its rows."""
    return dataclasses.replace(sweep.Spec.read(spec_file), trials=100, vary={"separation": [15]})


def shards(out):
    return len(list(out.glob("*.parquet")))


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


def test_devices_chunks_and_x64_change_no_row(spec_file, reference, tmp_path):
    run_python(
        "import jax, sensorjax.sweep as s\n"
        "assert jax.device_count() == 3\n"
        f"s.run({str(spec_file)!r}, {str(tmp_path)!r}, chunk_size=331, progress=False)",
        JAX_NUM_CPU_DEVICES="3",
        JAX_PLATFORMS="cpu",
        JAX_ENABLE_X64="1",
    )
    assert shards(tmp_path) == 6
    assert table_of(tmp_path) == reference


def test_kills_lose_nothing(spec_file, reference, tmp_path, cache, cli):
    processes = multiprocessing.get_context("forkserver")  # so that JAX is imported only once
    processes.set_forkserver_preload(["tests.sweep.helpers"])
    arguments = ("sweep", spec_file, "--out", tmp_path, "--chunk-size", 5, "--quiet")
    chance, seen = random.Random(0), {}
    expected = {(row["trial"], row["separation"]): row for row in reference.to_pylist()}

    # The sweep that is killed is one that grows.
    sweep.run(fewer(spec_file), tmp_path, progress=False)
    began = shards(tmp_path)

    def rows():
        found = pq.read_table(tmp_path).to_pylist()
        named = {(row["trial"], row["separation"]): row for row in found}
        assert len(named) == len(found)
        return named

    for kill in range(4):  # test_growth.py stops a run before each change to the folder
        process = processes.Process(target=command, args=(cache, *arguments))
        goal = (shards(tmp_path) - began + 20) + chance.choice([0, 0, 1, 2, 5, 9])
        process.start()
        try:
            wait_for(lambda goal: len(rows()) >= 5 * goal, goal)
            time.sleep(chance.uniform(0, 0.01 if 5 * goal > len(seen) else 0.3))
            if kill and 5 * goal > len(seen):
                os.kill(process.pid, signal.SIGSTOP)
                status, _, err = cli(*arguments)
                assert (status, "Another sweep is running" in err) == (2, True)
        finally:
            process.kill()
            process.join()
        assert process.exitcode == -signal.SIGKILL
        before, seen = seen, rows()
        assert before.items() <= seen.items()  # timings too, so none was done again
        assert all(expected[name].items() <= row.items() for name, row in seen.items())
    assert 0 < len(seen) < len(expected)
    process = processes.Process(target=command, args=(cache, *arguments[:4]))
    process.start()
    process.join()
    assert process.exitcode == 0
    assert sorted_rows(tmp_path) == sorted(reference.to_pylist(), key=repr)


def test_host_methods_run_in_other_processes_and_survive_their_deaths(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "TRIES", 1)
    monkeypatch.setattr(local, "core_count", lambda: 2)
    fatal = small().instance(1).field.sites

    def process(problem, plan):
        print("this must not reach the pipe")
        if np.array_equal(problem.field.sites, fatal):
            os._exit(1)
        return os.getpid()

    sweep.run(small(metrics={"pid": process}), tmp_path, chunk_size=1, progress=False)
    rows = table_of(tmp_path).to_pylist()
    assert (rows[1]["status"], rows[1]["objective"]) == ("error", None)
    assert "process died" in rows[1]["error"]
    for row, alone in zip(rows[::2], worked_out(small())[::2], strict=True):
        assert alone.items() <= row.items()
        assert row["pid"] != os.getpid()
        assert not psutil.pid_exists(int(row["pid"]))


def test_a_lost_shard_is_halved_until_the_row_at_fault_is_alone(run, tmp_path, monkeypatch):
    class Fragile(local.Local):
        def _work(self, shard):
            return local.Lost(shard) if shard.start <= 5 < shard.stop else super()._work(shard)

    monkeypatch.setattr(running, "Local", Fragile)
    run(small(trials=9), tmp_path, chunk_size=9)
    assert [row["error"] is not None for row in table_of(tmp_path).to_pylist()] == [
        trial == 5 for trial in range(9)
    ]


def test_dask_grows_the_same_rows_though_a_worker_is_killed(
    spec_file, reference, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    import dask.config

    from sensorjax.sweep.engines.cluster import local_cluster

    # JAX reads this as it is imported.
    setting = {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "7.0"}
    monkeypatch.setattr("sensorjax.sweep.engines.cluster.inherited_settings", lambda: setting)
    environment = dict(os.environ)

    def settings_seen():
        seen = client.run(
            lambda: __import__("jax").config.jax_persistent_cache_min_compile_time_secs
        )
        return set(seen.values())

    # By itself, Dask gives up on a worker that is slow to come back. Here any would be too slow.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        local_cluster(2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        pids = list(client.run(os.getpid).values())
        listening = [
            link.laddr.ip
            for pid in (os.getpid(), *pids)
            for link in psutil.Process(pid).net_connections()
            if link.status == psutil.CONN_LISTEN
        ]
        assert len(set(pids)) == 2
        assert settings_seen() == {7}
        assert dict(os.environ) == environment
        assert set(listening) == {"127.0.0.1"}

        options = {"scheduler": cluster.scheduler_address, "progress": False}
        sweep.run(fewer(spec_file), tmp_path / "a", chunk_size=100, **options)
        sweeping = thread.submit(sweep.run, spec_file, tmp_path / "a", chunk_size=12, **options)
        wait_for(lambda: sweeping.done() or shards(tmp_path / "a") >= 20)
        busiest = max(pids, key=lambda pid: psutil.Process(pid).cpu_times().user)
        os.kill(busiest, signal.SIGKILL)
        assert shards(tmp_path / "a") < 150
        while not sweeping.done():
            assert pq.read_table(tmp_path / "a").num_rows >= 240
            assert len(cluster.scheduler.tasks) <= 12
            time.sleep(0.2)
        assert sweeping.result() == 1700
        assert sorted_rows(tmp_path / "a") == sorted(reference.to_pylist(), key=repr)

        class First(sj.Method):
            count: int = 1

            def run(self, problem, run):
                run.offer(list(range(self.count)))

        spec = small(
            methods=[{"name": First(2), "host": True}],
            metrics={"sensors": lambda problem, plan: plan.selected.sum()},
        )
        sweep.run(spec, tmp_path / "b", scheduler=client, progress=False)
        assert table_of(tmp_path / "b").to_pylist() == worked_out(spec)
        assert client.status == "running"
        client.wait_for_workers(2, timeout=180)
        assert settings_seen() == {7}
    assert dict(os.environ) == environment


def test_a_scheduler_that_does_not_answer_is_a_clear_error(cli, spec_file, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("sensorjax.sweep.engines.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, _, err = cli("sweep", spec_file, "--out", tmp_path, "--scheduler", address)
    assert (status, "No Dask scheduler answers" in err) == (2, True)


def test_a_missing_dask_says_how_to_install_it(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "sensorjax.sweep.engines.cluster", raising=False)
    with pytest.raises(ValueError, match=r'pip install "\.\[dask\]"'):
        run(small(), tmp_path, workers=2)


def test_a_sweep_says_that_it_needs_file_locks(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with pytest.raises(ValueError, match="fcntl, which this system lacks"):
        run(small(), tmp_path / "rows")
    assert not list(tmp_path.iterdir())


def test_host_methods_stay_here_where_no_python_can_be_started(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    sweep.run(small(metrics={"pid": lambda problem, plan: os.getpid()}), tmp_path, progress=False)
    assert set(table_of(tmp_path)["pid"].to_pylist()) == {os.getpid()}


def test_a_sweep_whose_own_workers_are_gone_for_good_does_not_wait():
    pytest.importorskip("distributed")
    from sensorjax.sweep.engines.cluster import Cluster

    with contextlib.closing(Cluster(small()._design, 1, None)) as engine:
        (nanny,) = engine._own_cluster.workers.values()
        engine._own_cluster.sync(nanny.close)
        with pytest.raises(ValueError, match="could not be started again"):
            wait_for(lambda: engine.room() < 0)
