"""A map layer: shapes, with the user's own columns and those that a plan adds."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sensorjax.core.features import Column, Features
from sensorjax.io._messages import InputError
from sensorjax.io._points import Points
from sensorjax.io._table import Table
from sensorjax.io.columns.roles import Wanted, id_column
from sensorjax.io.columns.types import text_column, typed_column

if TYPE_CHECKING:
    import pyarrow as pa

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Records:
    """The rows of one of the user's files."""

    table: Table
    ids: Sequence[str]
    id_column: str | None = None
    """The column that the ids came from, if any."""
    coordinate_columns: tuple[str, ...] = ()

    @property
    def id_name(self) -> str:
        """The column for the ids, which is added if the file has none."""
        return self.id_column or unused_name("id", self.table.columns)

    @staticmethod
    def of_points(points: Points) -> Records:
        """Take the rows and the ids of points."""
        return Records(points.table, points.ids, points.id_column, points.coordinate_columns)

    @staticmethod
    def of_table(table: Table) -> Records:
        """Take the ids from the column that looks like them if it is sound, or number the rows."""
        try:
            name = id_column(table, Wanted({}, strict=True), taken=())
        except InputError:
            name = None

        if name is None:
            return Records(table, _numbers_as_ids(len(table)))
        return Records(table, table.columns[name], name)

    @staticmethod
    def numbered(count: int) -> Records:
        """Make rows that have no columns, and are numbered from 0."""
        table = Table(source="", columns={}, rows=range(count))
        return Records(table, _numbers_as_ids(count))


@dataclasses.dataclass(frozen=True)
class Layer(Features):
    """Features that are joined to the rows of the user's file that they stand for, if any."""

    records: Records | None = None

    @staticmethod
    def of(features: Features, records: Records | None) -> Layer:
        """Join features to the `records` of their source."""
        return Layer(
            features.columns,
            features.shapes,
            features.kind,
            features.rows,
            features.source,
            records,
        )

    @property
    def ids(self) -> list[str]:
        """The id of each feature. There are none if the layer has no records."""
        if self.records is None or self.rows is None:
            return []
        return [self.records.ids[int(row)] for row in self.rows.tolist()]

    def named_columns(self, users_column: Callable[[str], T]) -> dict[str, Column | T]:
        """List the user's columns, each as `users_column` gives it, and then the plan's.

        The ids are among the user's columns, or else come before them.
        """
        columns: dict[str, Column | T] = {}
        if self.records is not None:
            id_name = self.records.id_name
            ids = np.array(self.ids, object)
            if not self.records.id_column:
                columns[id_name] = ids
            for name in self.records.table.columns:
                columns[name] = ids if name == id_name else users_column(name)

        for name, values in self.columns.items():
            columns[unused_name(name, columns)] = values
        return columns

    def table(self) -> pa.Table:
        """Convert all the columns to Arrow, each with its type. Ids stay text."""
        import pyarrow as pa

        def users_column(name: str) -> pa.Array:
            assert self.records is not None
            return typed_column(self.records.table, name).take(self.rows)

        columns = self.named_columns(users_column)
        arrays = [_as_arrow(values) for values in columns.values()]
        names = text_column(list(columns)).to_pylist()  # which makes them valid UTF-8
        return pa.table(arrays, names)


def unused_name(name: str, taken: Collection[str]) -> str:
    """Name a column of ours. If the user has one of the same name, ours has `plan_` before it."""
    while name.lower() in map(str.lower, taken):
        name = f"plan_{name}"
    return name


def distinct_names(names: Sequence[str]) -> list[str]:
    """Number the names that differ only in case, for formats in which those are the same."""
    distinct = []
    taken = set()
    for name in names:
        free = name
        copy = 1
        while free.lower() in taken:
            copy += 1
            free = f"{name} ({copy})"
        distinct.append(free)
        taken.add(free.lower())
    return distinct


def _numbers_as_ids(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def _as_arrow(values: Column | pa.Array) -> pa.Array:
    import pyarrow as pa

    if not isinstance(values, np.ndarray):
        return values
    if values.dtype == object:
        return text_column(values.tolist())
    return pa.array(values, mask=~np.isfinite(values))
