"""Every flag that is part of a problem is saved with a plan, and comes back as it was."""

import json

import pytest

from sensorjax.cli import saved
from sensorjax.cli.catalogue import VERIFIABLE
from sensorjax.cli.flags import flag_of
from sensorjax.cli.parser import parse
from sensorjax.cli.settings import PROBLEM_FLAGS, Settings


def words_for(name, flag, folder):
    """The flag with a value that is not its default."""
    if flag.is_input:
        path = folder / f"{name}.csv"
        path.touch()
        values = [str(path)]
    elif "choices" in flag.parsing:
        values = [flag.parsing["choices"][-1]]
    elif flag.parsing.get("action", "append") != "append":  # a switch
        values = []
    else:
        values = ["7"] * flag.parsing.get("nargs", 1)
    return values if flag.positional else [flag_of(name), *values]


@pytest.mark.quick
@pytest.mark.parametrize("command", VERIFIABLE, ids=lambda command: command.name)
def test_a_plan_keeps_every_flag_of_its_problem(command, tmp_path):
    flags = {name: flag for name, flag in PROBLEM_FLAGS.items() if flag.is_taken_by(command)}
    words = [word for name, flag in flags.items() for word in words_for(name, flag, tmp_path)]
    _, settings = parse([command.name, *words])
    path = str(tmp_path / "plan.json")

    kept = json.loads(json.dumps(saved.for_plan(settings, path)))
    assert kept.keys() == {"command", *flags}
    assert Settings.of(command, saved.restored(kept, path), settings.command_line) == settings
