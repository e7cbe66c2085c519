"""What is shown while work is slow. A slow step here waits until it has been shown."""

import logging
import os
import sys
import threading
import time

import numpy as np
import pytest

import sensorjax as sj
from sensorjax import _solve
from sensorjax.cli import progress as cli_progress
from sensorjax.cli.commands import placing, solving
from sensorjax.cli.messages import say
from sensorjax.core import progress
from sensorjax.core.deadline import Deadline, clock_paused
from sensorjax.core.method import BuiltIn

PROBLEM = sj.MinCost(sj.Field.from_matrix([[1, 1, 0], [0, 1, 1]]))
NOTICE = "the time limit has passed, and there is no valid answer yet"


@pytest.fixture(autouse=True)
def impatient(monkeypatch, no_progress):
    for name in ("_QUIET_SECONDS", "_QUIET_SHARE", "_OVERRUN_SECONDS"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.005)


def wait_for(text, read):
    give_up = time.monotonic() + 60
    while text not in read():
        assert time.monotonic() < give_up, f"{text!r} is not in {read()!r}"
        time.sleep(0.005)


def test_a_command_names_each_slow_step(cli, tmp_path, monkeypatch):
    from sensorjax.report.page import document

    lines = []
    monkeypatch.setattr(cli_progress._Lines, "write", lambda _, line: lines.append(line))

    def slow_down(owner, name, text):
        function = getattr(owner, name)

        def slow(*args, **options):
            wait_for(f" s: {text}", lambda: "\n".join(lines))
            return function(*args, **options)

        monkeypatch.setattr(owner, name, slow)

    slow_down(solving, "read_inputs", "reading the files")
    slow_down(placing, "field_and_rules", "building the field")
    slow_down(sj.Greedy, "reduce", "setting up the problem")
    slow_down(_solve, "verify", "checking the answer")
    slow_down(document, "page_of", "writing the report")

    (tmp_path / "a.csv").write_text("x,y\n0,0\n5,0\n")
    words = ("--radius", 6, "--method", "greedy", "--report", tmp_path / "a.html")
    status, out, _ = cli("cover", tmp_path / "a.csv", *words)
    assert (status, " s: " in out) == (0, False)


def test_a_first_answer_that_is_late_is_announced_once_and_then_followed(caplog):
    class Late(BuiltIn):
        def run(self, instance, run):
            wait_for(NOTICE, lambda: caplog.text)
            wait_for("s: looking for a first", lambda: caplog.text.partition(NOTICE)[2])
            run.offer(np.array([False, True, False]))

    with caplog.at_level(logging.WARNING):
        assert sj.solve(PROBLEM, Late(), time_limit=0).objective == 1
    assert caplog.text.count(NOTICE) == 1


def test_a_solve_that_keeps_its_limit_shows_its_standing_only_to_those_who_ask(caplog):
    class Steady(sj.Method):
        def run(self, problem, run):
            run.offer([0, 2])
            run.offer_bound(1)
            wait_for("s: best 2, bound 1", lambda: caplog.text)

    with caplog.at_level(logging.INFO, "sensorjax"):
        sj.solve(PROBLEM, Steady(), time_limit=600)
    assert {record.levelname for record in caplog.records} == {"INFO"}


@pytest.mark.quick
def test_only_the_whole_time_limit_can_be_overrun():
    assert Deadline(600).share(0).overrun == 0
    assert Deadline(-5).share(0.5).overrun >= 5
    interrupted = Deadline(600)
    interrupted.end()
    assert interrupted.overrun == 0


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="it needs a terminal")
def test_a_terminal_has_one_line_that_leaves_the_answer_alone(monkeypatch, capsys):
    screen = bytearray()
    ours, theirs = os.openpty()

    def read_screen():
        while b"the end" not in screen:
            screen.extend(os.read(ours, 4096))

    reader = threading.Thread(target=read_screen, daemon=True)
    reader.start()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(cli_progress, "_FLICKER_SECONDS", 0)
    with open(theirs, "w", encoding="utf-8") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        with progress.shown(cli_progress.display_for(None)), progress.step("[b]usy"):
            with clock_paused():
                wait_for(b"s: [b]usy (compiling)", lambda: screen)
            say("The answer.")
        assert sys.stderr is terminal
        print("the end", file=terminal, flush=True)
        reader.join()
    os.close(ours)

    erase_line = b"\x1b[2K"
    assert screen.rpartition(erase_line)[2].strip() == b"the end"
    assert capsys.readouterr().out == "The answer.\n"
