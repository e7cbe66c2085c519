"""Keeping only the rows that have given values."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from sensorjax.io._messages import InputError, listing, quote, suggestion
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import as_text, read_number

Where = Mapping[str, object]
"""By column: the value that a row must have, or a list of those that it may have."""


def matching(table: Table, where: Where | None) -> Table:
    """Letter case, spacing and a full stop at the end make no difference, and 1 is 1.0."""
    if not where:
        return table
    if not isinstance(where, Mapping):
        raise InputError(f"where is {quote(where)}: give a dictionary, such as {{'type': 'wall'}}.")
    kept = np.ones(len(table), bool)
    for column, given in where.items():
        cells = table.column(column)
        meaning = {cell: _meaning(cell) for cell in set(cells)}
        several = isinstance(given, Iterable) and not isinstance(given, str)
        values = [as_text(value) for value in (given if several else [given])]  # pyright: ignore
        for value in values:
            if _meaning(value) not in meaning.values():
                common = [cell for cell, _ in Counter(cells).most_common()]
                raise InputError(
                    f"{table.source} has no {table.row_word} whose {quote(column)} is "
                    f"{quote(value)}.{suggestion(value, common[:1000])} Its values are "
                    f"{listing(common)}."
                )
        wanted = set(map(_meaning, values))
        kept &= np.array([meaning[cell] in wanted for cell in cells], bool)
    if not kept.any():
        raise InputError(f"{table.source} has no {table.row_word} with all of those values.")
    return replace(table, positions=np.arange(len(table))).take(np.flatnonzero(kept))


def _meaning(text: str) -> str | float:
    text = unicodedata.normalize("NFKC", text)
    if (digits := text.strip()).isdecimal():
        return int(digits) if len(digits) < 100 else digits  # exact, for long ids
    number = read_number(text, ".")
    return " ".join(text.casefold().split()).removesuffix(".") if number is None else number
