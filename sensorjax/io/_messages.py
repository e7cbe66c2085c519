"""Errors and notes. Both quote users' text, so both pass through `printable`."""

import difflib
import logging
import re
from collections.abc import Iterable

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
