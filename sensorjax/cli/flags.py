"""How a field of a record of settings declares the flag that fills it."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from sensorjax.cli.catalogue import Command
from sensorjax.cli.values import Column

Record = TypeVar("Record")

Given = Mapping[str, Any]
"""The parsed values of the flags that a user typed or a plan saved, by their fields' names."""

_ODD_SPELLINGS = {
    "q": "-q",
    "command": "--problem",
    "targets": "TARGETS",
    "limits": "--zone-limit or --max-sensors",
}


@dataclasses.dataclass(frozen=True)
class Flag:
    """All that the parser, the help and saved plans know of one flag."""

    section: str | None
    """The title under which the help lists it, or `None` for argparse's own."""
    help: str | Mapping[Command, str]
    """One text, or a text for each command."""
    commands: Sequence[Command] | None = None
    """Those that take it, unless all do that have its record."""
    positional: bool = False
    exclusive: bool = False
    """Whether it rules out the other exclusive flags of its section."""
    takes_unit: bool = False
    """Whether its value may end in a unit, which may then be typed as a word of its own."""
    is_input: bool = False
    """Whether it names a file to read. A plan saves its path, and no output may replace it."""
    keyword: str | None = None
    """A value that has a meaning of its own, and so names no file."""
    changes_problem: bool = True
    """False if it only helps to read a file, so that a plan's figures hold with another value."""
    noted: bool = False
    """Whether a plan records it though it is no part of the problem, to say how it came about."""
    parsing: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """Keywords for argparse's `add_argument`, such as `type` and `metavar`."""

    def is_taken_by(self, command: Command) -> bool:
        return self.commands is None or command in self.commands

    def help_for(self, command: Command) -> str:
        """The help text. A command with none of its own, such as `verify`, gets them all."""
        if isinstance(self.help, str):
            return self.help
        return self.help.get(command) or ". Or ".join(self.help.values())

    @property
    def takes_one_value(self) -> bool:
        """Whether it is no switch, and a second value would take the place of the first."""
        return not self.positional and "action" not in self.parsing

    def files_among(self, value: object) -> list[str]:
        """The paths of the inputs that the flag's value, or its several values, name."""
        return [str(one) for one in each_of(value) if self.names_file(one)]

    def names_file(self, value: object) -> bool:
        """Whether this value of the flag is the path of an input."""
        if value is None or isinstance(value, Column):
            return False
        return self.is_input and value != self.keyword


def each_of(value: object) -> tuple[object, ...]:
    """The values of a flag that may be repeated, or the only value of another."""
    return value if isinstance(value, tuple) else (value,)


def flag(
    section: str | None, help: str | Mapping[Command, str], *, default: object = None, **facts: Any
) -> Any:
    """A dataclass field that is filled by the flag of the same name.

    Args:
        section, help: As in `Flag`.
        default: The field's value if the flag is not given.
        **facts: Other attributes of `Flag`. Any further keywords go to `add_argument`.
    """
    attributes = {field.name for field in dataclasses.fields(Flag)}
    own = {name: value for name, value in facts.items() if name in attributes}
    parsing = {name: value for name, value in facts.items() if name not in attributes}
    declared = Flag(section, help, parsing=parsing, **own)
    return dataclasses.field(default=default, metadata={"flag": declared})


def argument(metavar: str, help: str, **facts: Any) -> Any:
    """A dataclass field that is filled by a positional argument. It has no default."""
    return flag(None, help, default=dataclasses.MISSING, positional=True, metavar=metavar, **facts)


@functools.cache
def flags_of(record: type) -> Mapping[str, Flag]:
    """The flags that a record's fields declare, by name and in order."""
    return {field.name: field.metadata["flag"] for field in dataclasses.fields(record)}


def filled(record: type[Record], given: Given) -> Record:
    """A record with those of the given values that are its own, and defaults for the rest."""
    return record(**{name: given[name] for name in flags_of(record) if name in given})


def flag_of(name: str) -> str:
    """How a user spells the setting, or the library's argument, of this name."""
    return _ODD_SPELLINGS.get(name, "--" + name.replace("_", "-"))
