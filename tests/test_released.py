"""No released name, argument, member or flag may go."""

import json
from pathlib import Path

import pytest

from tests.released import arguments, flags, has_member, lookup

RELEASES = sorted(Path(__file__).parent.glob("interface-*.json"))
pytestmark = [pytest.mark.quick, pytest.mark.parametrize("path", RELEASES, ids=lambda p: p.stem)]

# Defaults that were changed, or given, without breaking a call.
NEW_DEFAULTS = {("Exact", "backend")}


def test_names_keep_their_arguments_and_members(path):
    for name, was in json.loads(path.read_text())["names"].items():
        value = lookup(name)
        now = {argument: (place, *rest) for place, (argument, *rest) in enumerate(arguments(value))}
        for place, (argument, kind, default) in enumerate(was["arguments"]):
            assert argument in now, (name, argument)
            new_place, new_kind, new_default = now.pop(argument)
            assert new_kind == kind, (name, argument)
            assert new_place == place or "POSITIONAL" not in kind, (name, argument)
            assert default in (None, new_default) or (name, argument) in NEW_DEFAULTS, (
                name,
                argument,
            )
        assert all(default is not None for _, _, default in now.values()), f"{name} requires more"
        assert all(has_member(value, member) for member in was["members"]), name


def test_commands_keep_their_flags(path):
    for command, was in json.loads(path.read_text())["flags"].items():
        assert set(was) <= set(flags(*command.split())), command
