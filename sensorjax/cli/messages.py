"""Errors and notes, in the words of the command line."""

import logging
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from sensorjax import io
from sensorjax.cli.catalogue import VERIFY, Command
from sensorjax.cli.flags import flag_of
from sensorjax.cli.settings import Settings, VerifySettings, flags_for
from sensorjax.cli.tool_settings import ToolSettings

_IDS_SHOWN = 12

# The library names an argument at the start of a message, or in the fix that it offers.
_ARGUMENT = re.compile(
    r"(?:^|(?<=^--refine: )|(?<=drop )|(?<=drop share or ))"
    r"[a-z_]+(?= (?:is|has|names|must|differs|speaks|reaches|or)\b|\.$)"
)
_REFUSAL = re.compile(r"\w+ cannot solve this \w+(?P<rules>.*)\. These can: (?P<able>.*)\.")
_RULE_IN_REFUSAL = re.compile(r"\b(?!with|and)\w+")
_FACILITY_CLASS = re.compile(r"\bMin(?P<command>Radius|Impact)\b")


def say(text: str, stream: TextIO | None = None) -> None:
    """Print text that may hold the user's own, whatever the terminal's encoding."""
    text = "\n".join(io.printable(line) for line in text.split("\n"))
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def say_error(text: str) -> None:
    say(f"sensorjax: error: {text}", sys.stderr)


def some_ids(ids: Sequence[str]) -> str:
    """The first few ids, and how many more there are."""
    text = ", ".join(io.printable(name) for name in ids[:_IDS_SHOWN])
    if len(ids) > _IDS_SHOWN:
        text += f" and {len(ids) - _IDS_SHOWN:,} more"
    return text


class _NotePrinter(logging.Handler):
    """Prints each note once, though a file may be read in several roles."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if text not in self._said:
            self._said.add(text)
            say(f"sensorjax: note: {text}", sys.stderr)


@contextmanager
def notes_shown() -> Iterator[None]:
    """Print the notes on the files that are read meanwhile."""
    logger = logging.getLogger("sensorjax.io")
    printer = _NotePrinter()
    logger.addHandler(printer)
    try:
        yield
    finally:
        logger.removeHandler(printer)


def in_flags(error: ValueError, settings: Settings | VerifySettings | ToolSettings) -> str:
    """An error's text, with flags in place of the library's arguments and classes."""
    # A file's error quotes the file, and a sweep's spec uses Python's own names.
    if isinstance(error, io.InputError) or isinstance(settings, ToolSettings):
        return str(error)
    if isinstance(settings, VerifySettings):
        return _with_commands(_with_flags(str(error), VERIFY))

    text = _with_flags(str(error), settings.command)
    if refusal := _REFUSAL.fullmatch(text):
        return _refusal_in_flags(refusal, settings)
    return _with_commands(text)


def _with_flags(text: str, command: Command) -> str:
    """Replace the name of each argument that one of the command's flags gives."""
    known = {*flags_for(command), "limits"}

    def spelt(argument: re.Match[str]) -> str:
        name = argument[0]
        return flag_of(name) if name in known else name

    text = _ARGUMENT.sub(spelt, text)
    return text.replace("or allow short slots", "or drop --full-slots")


def _with_commands(text: str) -> str:
    """Replace the names of problems by the commands that solve them."""
    return _FACILITY_CLASS.sub(lambda name: f"sensorjax {name['command'].lower()}", text)


def _refusal_in_flags(refusal: re.Match[str], settings: Settings) -> str:
    """Say that the method cannot solve the problem, and which values of `--method` can."""
    classes = {name.lower() for name in re.findall(r"[A-Z]\w+", refusal["able"])}
    able = [name for name in settings.command.methods if name.replace("-", "") in classes]
    rules = _RULE_IN_REFUSAL.sub(lambda rule: flag_of(rule[0]), refusal["rules"])
    return (
        f"--method {settings.solving.method} cannot solve this problem{rules}. "
        f"These can: {', '.join(able)}."
    )
