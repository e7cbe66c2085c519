"""Keeping only the rows that have given values."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Bool

from sensorjax.io._messages import InputError, listing, quote, suggestion
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import as_text, read_number

Where = Mapping[str, object]
"""By column: the value that a row must have, or a list of those that it may have."""

_ANY_VALUE = "*"
"""It matches every cell that is not empty, unless some cell holds this very text."""
_SUGGESTED_VALUES = 1000
"""A near spelling is sought among this many of the commonest values, since comparing is slow."""
_MOST_DIGITS = 100
"""From this many digits on, a cell is compared as text. `int` refuses very long numbers."""


def matching(table: Table, where: Where | None) -> Table:
    """Keep the rows that have the values in `where`.

    Letter case, spacing and a full stop at the end make no difference, and 1 is 1.0.
    """
    if not where:
        return table
    if not isinstance(where, Mapping):
        raise InputError(f"where is {quote(where)}: give a dictionary, such as {{'type': 'wall'}}.")

    kept = np.ones(len(table), bool)
    for column, given in where.items():
        kept &= _has_any(table, column, given)
    if not kept.any():
        raise InputError(f"{table.source} has no {table.row_word} with all of those values.")
    return table.keep(kept)


def _has_any(table: Table, column: str, given: object) -> Bool[np.ndarray, " rows"]:
    """Mark the rows that have one of the `given` values, each of which must occur."""
    cells = table.column(column)
    meanings = {cell: _meaning(cell) for cell in set(cells)}

    wanted = set()
    for value in _as_texts(given):
        meaning = _meaning(value)
        if meaning in meanings.values():
            wanted.add(meaning)
        elif value == _ANY_VALUE and any(cells):
            wanted.update(meanings[cell] for cell in meanings if cell)
        else:
            raise _no_such_value(table, column, value)
    return np.array([meanings[cell] in wanted for cell in cells], bool)


def _as_texts(given: object) -> list[str]:
    """Spell one value, or each of several, as a cell would hold it."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [as_text(value) for value in given]
    return [as_text(given)]


def _meaning(text: str) -> str | float:
    """Reduce a cell to a value that is equal for all of its spellings."""
    text = unicodedata.normalize("NFKC", text)

    digits = text.strip()
    if digits.isdecimal():  # a float would round a long id
        return int(digits) if len(digits) < _MOST_DIGITS else digits

    number = read_number(text, ".")
    if number is not None:
        return number

    words = text.casefold().split()
    return " ".join(words).removesuffix(".")


def _no_such_value(table: Table, column: str, value: str) -> InputError:
    counts = Counter(table.column(column))
    commonest = [cell for cell, _ in counts.most_common()]
    hint = suggestion(value, commonest[:_SUGGESTED_VALUES])
    return InputError(
        f"{table.source} has no {table.row_word} whose {quote(column)} is {quote(value)}.{hint} "
        f"Its values are {listing(commonest)}."
    )
