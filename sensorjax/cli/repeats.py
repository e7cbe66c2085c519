"""A value that is given twice, where only one can hold. The last does, and a note says so."""

from collections.abc import Iterable
from typing import TypeVar

from sensorjax.io._messages import note

Value = TypeVar("Value")


def note_repeated(what: str) -> None:
    note(f"{what} takes one value and was given more than once, so only the last is used.")


def last_by_key(flag: str, pairs: Iterable[tuple[str, Value]]) -> dict[str, Value]:
    """The last value that a flag gave to each key. The key is empty for a bare value."""
    last: dict[str, Value] = {}
    for key, value in pairs:
        if key in last:
            note_repeated(f"{flag} {key}".strip())
        last[key] = value
    return last
