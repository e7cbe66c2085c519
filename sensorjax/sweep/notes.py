"""Notes to the user, each of which is given once, however many trials give rise to it."""

import contextvars
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sensorjax.io import printable

SWEEP_LOGGER = "sensorjax.sweep"
_INPUT_LOGGER = "sensorjax.io"
"""It takes the guesses that are made while a field is built, such as the spacing of samples."""


class Note(NamedTuple):
    text: str
    template: str | None = None
    """The text before its figures were filled in. Notes with one template say the same thing."""
    logger: str = SWEEP_LOGGER


_held: contextvars.ContextVar[list[Note] | None] = contextvars.ContextVar("notes", default=None)


def tell(text: str) -> None:
    """Give a note now. It goes to standard error unless logging is set up otherwise."""
    logging.getLogger(SWEEP_LOGGER).warning(printable(text))


@contextmanager
def held_notes() -> Iterator[list[Note]]:
    """Collect the notes on inputs that this thread gives meanwhile, in place of showing them."""
    # The filter stays, since other threads may be using it. Elsewhere it lets everything pass.
    logging.getLogger(_INPUT_LOGGER).addFilter(_passes)
    notes: list[Note] = []
    token = _held.set(notes)
    try:
        yield notes
    finally:
        _held.reset(token)


def _passes(entry: logging.LogRecord) -> bool:
    notes = _held.get()
    if notes is None:
        return True
    notes.append(Note(entry.getMessage(), str(entry.msg), entry.name))
    return False


def distinct(notes: Iterable[Note]) -> tuple[Note, ...]:
    """The first of the notes that say each thing."""
    first = {}
    for note in notes:
        first.setdefault(note.template or note.text, note)
    return tuple(first.values())


class Teller:
    """Gives each note once."""

    def __init__(self) -> None:
        self._told: set[str | None] = set()
        """Texts and templates."""

    def tell(self, notes: Iterable[Note]) -> None:
        """Give the notes that say something new. Other figures alone are not new."""
        for note in notes:
            if (note.template or note.text) not in self._told:
                self._give(note)

    @contextmanager
    def without_repeats(self) -> Iterator[None]:
        """Give each note on inputs that arises meanwhile, unless that very text was given."""
        notes: list[Note] = []
        try:
            with held_notes() as notes:
                yield
        finally:
            for note in notes:
                if note.text not in self._told:
                    self._give(note)

    def _give(self, note: Note) -> None:
        self._told.update((note.text, note.template))
        logging.getLogger(note.logger).warning(printable(note.text))
