"""Errors and notes. Both quote users' text, so both pass through `printable`."""

import dataclasses
import difflib
import functools
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# Control codes, line separators, direction overrides and lone surrogates. Joiners stay, because
# Persian and Indic spelling needs them.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)
_LONGEST_QUOTE = 60
_LONGEST_LIST = 20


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
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], str(text))


class InputError(ValueError):
    """A file that cannot be read or written. The message gives the place and the fix."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


def note(message: str) -> None:
    """Tell the user of a guess. It goes to standard error unless logging is set up otherwise."""
    logging.getLogger("sensorjax.io").warning(printable(message))


@contextmanager
def recorded_notes() -> Iterator[list[str]]:
    """The notes that are given meanwhile, each once. They are still shown as usual."""
    logger = logging.getLogger("sensorjax.io")
    notes = list[str]()

    def record(entry: logging.LogRecord) -> bool:
        if (text := entry.getMessage()) not in notes:
            notes.append(text)
        return True

    logger.addFilter(record)
    try:
        yield notes
    finally:
        logger.removeFilter(record)


def keeping_notes(read: Callable[P, T]) -> Callable[P, T]:
    """For a function that gives points or a region, or a tuple of them: each then has the `notes`
    that were given meanwhile, for a report to show."""

    @functools.wraps(read)
    def reading(*args: P.args, **options: P.kwargs) -> Any:
        def noted(layer: Any) -> Any:
            if layer is None or not notes:
                return layer
            return dataclasses.replace(layer, notes=(*layer.notes, *notes))

        with recorded_notes() as notes:
            found = read(*args, **options)
        return tuple(map(noted, found)) if isinstance(found, tuple) else noted(found)

    return reading


def quote(text: object) -> str:
    text = str(text)
    return f"'{text[:_LONGEST_QUOTE]}...'" if len(text) > _LONGEST_QUOTE else f"'{text}'"


def suggestion(text: str, known: Iterable[str]) -> str:
    """A sentence with the nearest spelling, after a space. It is empty if none is near."""
    spellings = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(text.casefold()[:_LONGEST_QUOTE], spellings, n=1)
    return f" Did you mean {quote(spellings[near[0]])}?" if near else ""


def listing(names: Iterable[object]) -> str:
    names = list(names)
    shown = ", ".join(map(quote, names[:_LONGEST_LIST])) or "none"
    return shown + (f" and {len(names) - _LONGEST_LIST} more" if names[_LONGEST_LIST:] else "")
