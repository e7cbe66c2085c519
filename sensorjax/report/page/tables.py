"""The page's tables, as data for its script. Pointing at the map shows a row of these too."""

from typing import TypedDict

from sensorjax.core.description import Listing
from sensorjax.io.layers.layer import Layer, Records
from sensorjax.report.files import coordinates_of
from sensorjax.report.page.columns import PageColumn, coordinate_column, plan_column, text_column
from sensorjax.report.system import System

_MOST_USER_CELLS = 200_000
"""The most cells of the user's own columns in one table."""
_MOST_LOCATED = 20_000
"""A table with more rows gets no columns of coordinates."""


class PageTable(TypedDict):
    title: str
    about: str
    columns: list[PageColumn]


def page_table(table: Listing, layer: Layer, system: System, remark: str = "") -> PageTable:
    """Convert a table, of which the page shows the rows in `layer`. A `remark` may say which.

    The id comes first, then what the plan says, then the user's columns, and coordinates last.
    """
    sentences = [table.about, remark]
    columns = [
        plan_column(name, values, table.labels.get(name)) for name, values in layer.columns.items()
    ]

    if (records := layer.records) is not None:
        names = _user_column_names(records)
        most = _MOST_USER_CELLS // max(len(layer), 1)
        columns.insert(0, text_column(records.id_column or "id", layer.ids))
        columns += [_user_column(layer, name) for name in names[:most]]
        if len(names) > most:
            left_out = len(names) - most
            sentences.append(f"To keep the page small, {left_out:,} of your columns are left out.")

    if table.is_located and len(layer) <= _MOST_LOCATED:
        coordinates = coordinates_of(layer, system)
        columns += [coordinate_column(axis, values) for axis, values in coordinates.items()]
    return PageTable(title=table.title, about=" ".join(filter(None, sentences)), columns=columns)


def _user_column_names(records: Records) -> list[str]:
    """All but the id, with the coordinates last."""
    names = [name for name in records.table.columns if name != records.id_column]
    return sorted(names, key=lambda name: name in records.coordinate_columns)


def _user_column(layer: Layer, name: str) -> PageColumn:
    assert layer.records is not None and layer.rows is not None
    cells = layer.records.table.columns[name]
    return text_column(name, [cells[row] for row in layer.rows.tolist()])
