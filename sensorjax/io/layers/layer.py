"""A map layer: shapes, with the user's own columns and those that a plan adds."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int, Shaped

from sensorjax.io._messages import InputError
from sensorjax.io._points import Points
from sensorjax.io._table import Table
from sensorjax.io.columns.roles import Wanted, id_column
from sensorjax.io.columns.types import text_column, typed_column

if TYPE_CHECKING:
    import pyarrow as pa

Column = Shaped[np.ndarray, " features"]
"""Numbers, in which anything but a finite one is missing; booleans; or objects, which are text or
`None`."""


@dataclasses.dataclass(frozen=True)
class Records:
    """The rows of one of the user's files."""

    table: Table
    ids: Sequence[str]
    id_column: str | None = None
    coordinate_columns: tuple[str, ...] = ()

    @property
    def id_name(self) -> str:
        """The column for the ids, which is added if the file has none."""
        return self.id_column or unused_name("id", self.table.columns)

    @staticmethod
    def of_points(points: Points) -> Records:
        return Records(points.table, points.ids, points.id_column, points.coordinate_columns)

    @staticmethod
    def of_table(table: Table) -> Records:
        """With the column that looks like ids, if there is a sound one."""
        try:
            name = id_column(table, Wanted({}, True, None), ())
        except InputError:
            name = None
        ids = Records.numbered(len(table)).ids if name is None else table.columns[name]
        return Records(table, ids, name)

    @staticmethod
    def numbered(count: int) -> Records:
        return Records(Table("", {}, range(count)), tuple(map(str, range(count))))


@dataclasses.dataclass(frozen=True)
class Layer:
    columns: Mapping[str, Column]
    """Those that the plan adds."""
    shapes: Shaped[np.ndarray, " features"] | None = None
    """Shapely geometries, or `None` if the features have no coordinates."""
    kind: str = "Point"
    """The type of the shapes, as GDAL names it. An empty layer has one too."""
    records: Records | None = None
    rows: Int[np.ndarray, " features"] | None = None
    """Each feature's row among the `records`."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())) if self.rows is None else self.rows)

    @property
    def ids(self) -> list[str]:
        if self.records is None or self.rows is None:
            return []
        return [self.records.ids[int(row)] for row in self.rows.tolist()]

    def take(self, features: Int[np.ndarray, " some"]) -> Layer:
        return dataclasses.replace(
            self,
            columns={name: values[features] for name, values in self.columns.items()},
            shapes=None if self.shapes is None else self.shapes[features],
            rows=None if self.rows is None else self.rows[features],
        )

    def named_columns(self, theirs: Callable[[str], object]) -> dict[str, object]:
        """The ids, the user's columns as `theirs` gives them, and then the plan's."""
        columns = {}
        if (records := self.records) is not None:
            for name in dict.fromkeys(
                [records.id_name] * (not records.id_column) + [*records.table.columns]
            ):
                columns[name] = (
                    np.array(self.ids, object) if name == records.id_name else theirs(name)
                )
        for name, values in self.columns.items():
            columns[unused_name(name, columns)] = values
        return columns

    def table(self) -> pa.Table:
        """Each column has its type. Ids stay text."""
        import pyarrow as pa

        def theirs(name: str) -> pa.Array:
            assert self.records is not None
            return typed_column(self.records.table, name).take(self.rows)

        def typed(values: Column | pa.Array) -> pa.Array:
            if not isinstance(values, np.ndarray):
                return values
            if values.dtype == object:
                return text_column(values.tolist())
            return pa.array(values, mask=~np.isfinite(values))

        columns = self.named_columns(theirs)
        return pa.table([*map(typed, columns.values())], text_column([*columns]).to_pylist())


def unused_name(name: str, taken: Collection[str]) -> str:
    """Where the user has a column of the same name, ours has `plan_` before it."""
    while name.lower() in map(str.lower, taken):
        name = f"plan_{name}"
    return name


def distinct_names(names: Sequence[str]) -> list[str]:
    """For formats in which names that differ only in case are the same."""
    taken: dict[str, str] = {}
    for name in names:
        free = name
        copy = 1
        while free.lower() in taken:
            copy += 1
            free = f"{name} ({copy})"
        taken[free.lower()] = free
    return list(taken.values())
