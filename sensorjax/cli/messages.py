"""Errors and notes, in the words of the command line."""

import argparse
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from sensorjax import io
from sensorjax.cli import flags

# The library names an argument at the start of a message, or in the fix that it offers.
_ARGUMENT = re.compile(
    r"(?:^|(?<=^--refine: )|(?<=drop )|(?<=drop share or ))"
    r"[a-z_]+(?= (?:is|has|names|must|differs|speaks|reaches|or)\b|\.$)"
)


def say(text: str, stream: TextIO | None = None) -> None:
    """Print text that may hold the user's own, whatever the terminal's encoding."""
    text = "\n".join(io.printable(line) for line in text.split("\n"))
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


class _Notes(logging.Handler):
    """Says each note once, though a file may be read in several roles."""

    def __init__(self) -> None:
        super().__init__()
        self.said: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self.said:
            self.said.append(text)
            say(f"sensorjax: note: {text}", sys.stderr)


@contextmanager
def notes_shown() -> Iterator[list[str]]:
    """Gives the notes so far, for a report."""
    logger = logging.getLogger("sensorjax.io")
    handler = _Notes()
    logger.addHandler(handler)
    try:
        yield handler.said
    finally:
        logger.removeHandler(handler)


def in_flags(error: Exception, args: argparse.Namespace) -> str:
    """An error's text, with flags in place of the library's arguments and classes."""
    if not isinstance(error, ValueError):
        return "the memory ran out. Use fewer sites or targets, or allow more memory."
    text = str(error)
    if isinstance(error, io.InputError) or args.module == "sweep":  # a spec has Python's names
        return text
    known = {*vars(args), "limits"}
    text = _ARGUMENT.sub(lambda m: flags.flag_of(m[0]) if m[0] in known else m[0], text)
    text = text.replace("or allow short slots", "or drop --full-slots")
    if refused := re.fullmatch(r"\w+ cannot solve this \w+(.*)\. These can: (.*)\.", text):
        able = {name.lower() for name in re.findall(r"[A-Z]\w+", refused[2])}
        names = [n for n in flags.METHODS[args.command].split() if n.replace("-", "") in able]
        rules = re.sub(r"\b(?!with|and)\w+", lambda name: flags.flag_of(name[0]), refused[1])
        able = ", ".join(names)
        return f"--method {args.method} cannot solve this problem{rules}. These can: {able}."
    return re.sub(r"\bMin(Radius|Impact)\b", lambda name: f"sensorjax {name[1].lower()}", text)
