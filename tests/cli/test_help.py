"""`--help` starts with examples that work, and then the flags that most runs need."""

import re
import shlex
from pathlib import Path

import pytest

from sensorjax.cli import help
from sensorjax.cli.catalogue import COMMANDS, PROBLEM_COMMANDS
from sensorjax.cli.parser import parse
from tests.released import help_text


@pytest.mark.quick
@pytest.mark.parametrize("command", COMMANDS)
def test_examples_come_before_the_flags(command):
    opening = re.split(r"^  -", help_text(command), maxsplit=1, flags=re.M)[0]
    assert help.examples(COMMANDS[command])
    for example in help.examples(COMMANDS[command]):
        assert f"  {example}\n" in opening
        parse(shlex.split(example)[1:])


@pytest.mark.parametrize("command", [*PROBLEM_COMMANDS, "verify"])
def test_the_common_flags_come_first(command):
    first = next(part for part in help_text(command).split("\n\n") if "\n  -" in part)
    listed = re.findall(r"^  (-[\w-]+)", first, re.M)
    assert first.startswith(help.COMMON)
    assert {"--sites", "--radius", "--report"} <= set(listed)
    assert len(listed) <= 10


def test_the_examples_run_on_the_files_of_the_demo(cli, tmp_path, monkeypatch):
    assert cli("demo", "--files", tmp_path / "new" / "town")[0] == 0
    monkeypatch.chdir(tmp_path / "new" / "town")
    assert cli("cover", "homes.csv", "--radius", "300m", "--out", "plan.json")[0] == 0
    for command in (*PROBLEM_COMMANDS, "verify"):
        limit = ("--time-limit", 1) if command in PROBLEM_COMMANDS else ()
        for example in help.examples(COMMANDS[command]):
            assert cli(*shlex.split(example)[1:], *limit)[0] == 0, example


def test_the_demo_overwrites_no_file_of_the_users(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("poles.csv").write_text("mine")
    for folder, message in ((".", "would overwrite poles.csv"), ("poles.csv", "another folder")):
        status, _, error = cli("demo", "--files", folder)
        assert status == 2
        assert message in error
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("poles.csv", "mine")]
    assert cli("demo", "--files", "town")[0] == cli("demo", "--files", "town")[0] == 0
