"""`--existing` and `--forbidden` as columns of the sites."""

import os

import numpy as np
from jaxtyping import Int

from sensorjax import io
from sensorjax.cli.values import Column
from sensorjax.io._messages import listing, suggestion

SiteIndices = Int[np.ndarray, " _"]

_YES = ("true", "t", "yes", "y", "x")
_NO = ("false", "f", "no", "n", "")


def names_column(text: str, sites: io.Table) -> bool:
    """A missing `old.csv` is still meant as a file, and is reported as one."""
    like_path = bool(os.path.splitext(text)[1] or os.path.dirname(text))
    return isinstance(text, Column) and not (like_path and sites.find(text) is None)


def marked(flag: str, text: str | None, sites: io.Points) -> np.ndarray | None:
    """The sites that the flag's column marks with 1, true, yes or x, if it names a column."""
    if not isinstance(text, Column):
        return None
    table = sites.table
    if (name := table.find(text)) is None:
        columns = f"Its columns are {listing(table.columns)}." if table.columns else ""
        raise io.InputError(
            f"{flag} {text}: there is no such file, and {table.source} has no such column."
            f"{suggestion(text, table.columns)} {columns}".strip()
        )
    words = np.array([cell.lower() for cell in table.columns[name]], str)
    numbers = table.parse(name)
    yes = np.isin(words, _YES) | (numbers == 1)
    no = np.isin(words, _NO) | (numbers == 0)
    table.refuse(name, ~(yes | no), f"is no mark for {flag}. Write 1 or 0, or yes or no")
    return np.flatnonzero(yes)
