"""Errors and notes. Both quote users' text, so both pass through `printable`."""

import dataclasses
import difflib
import functools
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar, cast

P = ParamSpec("P")
T = TypeVar("T")

_LOGGER_NAME = "sensorjax.io"

# Control codes, line separators, direction overrides and lone surrogates. Joiners stay, because
# Persian and Indic spelling needs them.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
_LONGEST_QUOTE = 60
"""A message quotes at most this many characters of the user's text."""
_LONGEST_LIST = 20
"""A message lists at most this many names, and counts the rest."""


def printable(text: object) -> str:
    r"""Make text safe for a terminal.

    Args:
        text: Anything that `str` takes.

    Returns:
        The text, with its control codes spelt out.

    Example:
        >>> print(sj.io.printable("two\nlines"))
        two\nlines
    """
    return _UNSAFE.sub(_escaped, str(text))


def _escaped(match: re.Match[str]) -> str:
    return ascii(match[0]).strip("'")


class InputError(ValueError):
    """A file that cannot be read or written. The message gives the place and the fix."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


def note(message: str) -> None:
    """Tell the user of a guess. It goes to standard error unless logging is set up otherwise."""
    logging.getLogger(_LOGGER_NAME).warning(printable(message))


@contextmanager
def recorded_notes() -> Iterator[list[str]]:
    """Collect the notes that are given in the block, each once. They are still shown as usual."""
    notes: list[str] = []

    def record(entry: logging.LogRecord) -> bool:
        text = entry.getMessage()
        if text not in notes:
            notes.append(text)
        return True

    logger = logging.getLogger(_LOGGER_NAME)
    logger.addFilter(record)
    try:
        yield notes
    finally:
        logger.removeFilter(record)


def keeping_notes(read: Callable[P, T]) -> Callable[P, T]:
    """Make a reader store the notes that it gives in its result, for a report to show.

    The reader must return `Points`, a `Region`, or a tuple of those and `None`.
    """

    @functools.wraps(read)
    def read_and_keep(*args: P.args, **options: P.kwargs) -> T:
        with recorded_notes() as notes:
            result = read(*args, **options)

        if isinstance(result, tuple):
            return cast("T", tuple(_with_notes(layer, notes) for layer in result))
        return _with_notes(result, notes)

    return read_and_keep


def _with_notes(layer: Any, notes: Sequence[str]) -> Any:
    if layer is None or not notes:
        return layer
    return dataclasses.replace(layer, notes=(*layer.notes, *notes))


def quote(text: object) -> str:
    """Put text in quotes for a message, and cut it short if it is long."""
    text = str(text)
    if len(text) > _LONGEST_QUOTE:
        return f"'{text[:_LONGEST_QUOTE]}...'"
    return f"'{text}'"


def suggestion(text: str, known: Iterable[str]) -> str:
    """Suggest the nearest known spelling, in a sentence after a space. It is "" if none is near."""
    spellings = {name.casefold(): name for name in known}
    typed = text.casefold()[:_LONGEST_QUOTE]
    nearest = difflib.get_close_matches(typed, spellings, n=1)
    if not nearest:
        return ""
    return f" Did you mean {quote(spellings[nearest[0]])}?"


def listing(names: Iterable[object]) -> str:
    """List names for a message, as in "'a', 'b' and 12 more"."""
    names = list(names)
    if not names:
        return "none"

    shown = ", ".join(map(quote, names[:_LONGEST_LIST]))
    if len(names) > _LONGEST_LIST:
        return f"{shown} and {len(names) - _LONGEST_LIST} more"
    return shown
