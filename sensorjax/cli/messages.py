"""Errors and notes, in the words of the command line."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from sensorjax import io
from sensorjax.cli.catalogue import VERIFY
from sensorjax.cli.flags import flag_of
from sensorjax.cli.settings import Settings, VerifySettings, flags_for
from sensorjax.cli.tool_settings import ToolSettings
from sensorjax.core import progress
from sensorjax.core.vocabulary import MethodNames, Vocabulary

_IDS_SHOWN = 12

_FIXES = {
    "budget": "raise --budget",
    "forbidden": "list fewer in --forbidden",
    "full_slots": "drop --full-slots",
    "limits": "allow more with --zone-limit or --max-sensors",
    "method": "--method exact can settle it",
    "problem": "run maxcover instead",
    "q": "lower -q",
    "radio_range": "raise --radio-range",
    "separation": "lower --separation",
    "serves": "raise --serves",
    "share": "use --share reachable",
    "site_limit": "raise --site-limit or the types' limits",
    "time_limit": "raise --time-limit",
    "undetected": "give --undetected a value",
    "without_full_slots": "dropping --full-slots",
}
"""The words for each `Fix`, by its argument."""

_COMMANDS = {"MinRadius": "sensorjax radius", "MinImpact": "sensorjax impact"}
"""The commands that solve the problems which errors name."""


def say(text: str, stream: TextIO | None = None) -> None:
    """Print text that may hold the user's own, whatever the terminal's encoding."""
    text = "\n".join(io.printable(line) for line in text.split("\n"))
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    with progress.hidden():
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
    if isinstance(settings, ToolSettings):  # a sweep's spec uses Python's own names
        return str(error)
    return flag_vocabulary(settings).restate_error(error)


def flag_vocabulary(settings: Settings | VerifySettings) -> Vocabulary:
    """The words of a command that are known before any file is read: its flags and methods."""
    if isinstance(settings, VerifySettings):
        command = VERIFY
        methods = None
    else:
        command = settings.command
        methods = MethodNames(f"--method {settings.solving.method}", command.methods)

    with_flags = {*flags_for(command), "limits"}
    return Vocabulary(
        fixes=_FIXES,
        argument=lambda name: flag_of(name) if name in with_flags else name,
        problem=lambda name: _COMMANDS.get(name, name),
        methods=methods,
    )
