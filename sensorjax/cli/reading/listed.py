"""The sensors that a file lists: where each stands, its type and its direction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sensorjax import io
from sensorjax.cli.reading.columns import SiteIndices, degrees_in
from sensorjax.io._messages import note, quote
from sensorjax.io.columns.cells import key
from sensorjax.io.plans.read_plan import azimuth_column, marked_existing, type_column

_OTHER_TYPE_COLUMNS = ("type", "sensor", "model")
"""Such a column is taken for the sensors' types only if it holds nothing but their names."""


class ListedSensor(NamedTuple):
    """A sensor that a file lists, which may point in a direction that `--azimuths` lacks."""

    site: int
    type_name: str
    """Empty if the file does not say."""
    azimuth: float
    """NaN if the file does not say."""
    place: str
    """Its file and row, for messages."""
    existing: bool
    """Whether it was there before the plan that is being made or checked."""


def listed_sensors(
    table: io.Table, sites: SiteIndices, type_names: Sequence[str]
) -> list[ListedSensor]:
    """A sensor for each row of a table, at these sites. The run's types have `type_names`."""
    types = listed_types(table, type_names)
    azimuths = listed_azimuths(table).tolist()
    existing = marked_existing(table) or [False] * len(table)
    return [
        ListedSensor(site, types[row], azimuths[row], table.where(row), existing[row])
        for row, site in enumerate(sites.tolist())
    ]


def listed_azimuths(table: io.Table) -> Float[np.ndarray, " rows"]:
    """The direction of each row's sensor, or NaN where the table gives none."""
    column = azimuth_column(table.columns)
    if column is None:
        return np.full(len(table), np.nan)
    return degrees_in(table, column)


def listed_types(table: io.Table, type_names: Sequence[str]) -> list[str]:
    """The type of each row's sensor, spelt as in `type_names`. It is empty where none is given."""
    spelling = {name.casefold(): name for name in type_names}
    column = type_column(table.columns)
    if column is None and len(type_names) > 1:
        column = _column_of_names(table, set(spelling))
    if column is None:
        return [""] * len(table)

    cells = table.columns[column]
    return [cell if cell in type_names else spelling.get(cell.casefold(), cell) for cell in cells]


def _column_of_names(table: io.Table, names: set[str]) -> str | None:
    for column, cells in table.columns.items():
        filled = {cell.casefold() for cell in cells if cell}
        if key(column) in _OTHER_TYPE_COLUMNS and filled and filled <= names:
            note(f"{table.source}: the column {quote(column)} is taken as the sensors' types.")
            return column
    return None


def note_unused(table: io.Table, *, has_types: bool, has_cameras: bool) -> None:
    """Say so if a file gives its sensors types or directions, and the flags describe none."""
    types = type_column(table.columns)
    if not has_types and types is not None and any(table.columns[types]):
        note(
            f"{table.source} gives its sensors types, but all are taken to be alike. --sensor "
            "describes each type."
        )
    if not has_cameras and np.isfinite(listed_azimuths(table)).any():
        note(
            f"{table.source} gives its sensors directions, but they are taken to see all round. "
            "--fov makes them cameras."
        )
