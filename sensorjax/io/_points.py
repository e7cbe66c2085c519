"""Points with their ids and the user's other columns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float64, Shaped

from sensorjax.io._columns import Wanted, coordinate_columns, has_height, id_column
from sensorjax.io._crs import WGS84, Coordinates, settle, to_degrees
from sensorjax.io._messages import InputError
from sensorjax.io._open import Source, open_table
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table

if TYPE_CHECKING:
    from pyproj import CRS

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Points:
    """The points of one file, in the order of its rows."""

    coordinates: Coordinates = field(repr=False)
    """Longitude and latitude if `geographic`. Otherwise x, y and perhaps z."""
    geographic: bool
    ids: tuple[str, ...] = field(repr=False)
    """As typed, or the positions from 0 if there is no `id_column`."""
    id_column: str | None
    table: Table
    coordinate_columns: tuple[str, ...] = ()
    """Empty if the coordinates came from a geometry."""
    crs: CRS | None = field(default=None, repr=False)
    """The `pyproj.CRS` of projected points, whose coordinates are in metres whatever its unit."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def source(self) -> str:
        return self.table.source

    @property
    def columns(self) -> Mapping[str, tuple[str, ...]]:
        """All of the user's columns, as text."""
        return self.table.columns

    def numbers(self, column: str) -> Float64[np.ndarray, " points"]:
        """A column of finite numbers that are not negative: weights, costs or radii."""
        return self.table.numbers(column)

    def where(self, i: int) -> str:
        """The place of point `i` for a message, such as "crimes.csv, row 14"."""
        return self.table.where(i)

    def degrees(self) -> Coordinates | None:
        """Longitude and latitude, or None if the file does not say where on Earth it lies."""
        if self.geographic:
            return self.coordinates
        return None if self.crs is None else to_degrees(self.coordinates, self.crs)


def read_points(
    source: Source,
    *,
    x: Names = None,
    y: Names = None,
    z: Names = None,
    lon: Names = None,
    lat: Names = None,
    id: Names = None,
    encoding: str | None = None,
    sheet: Names = None,
    strict: bool = True,
) -> Points:
    """Read points, with their ids and all other columns.

    Columns that are not named are guessed. Each name may be a sequence of candidates.

    Args:
        source: A path, or a pandas or GeoPandas frame.
        x, y, z: The columns of planar coordinates. `z="none"` ignores heights.
        lon, lat: The columns of degrees.
        id: The column of ids. `"none"` numbers the rows.
        encoding: That of a text file which is not UTF-8, such as `"cp1251"`.
        sheet: The sheet or layer, if the file has several.
        strict: If false, names that the file lacks are guessed too, so that one set of names
            serves several files.

    Returns:
        The points, in the order of the rows.

    Example:
        >>> import pandas as pd
        >>> masts = sj.io.read_points(pd.DataFrame({"name": ["a"], "lat": [53.9], "lon": [-1.1]}))
        >>> masts.ids, masts.coordinates.tolist(), masts.geographic
        (('a',), [[-1.1, 53.9]], True)
    """
    wanted = Wanted({"x": x, "y": y, "z": z, "lon": lon, "lat": lat, "id": id}, strict)
    return points_of(
        open_table(source, wanted.is_header, encoding, Selection(sheet, strict)), wanted
    )


def points_of(table: Table, wanted: Wanted) -> Points:
    found = coordinate_columns(table, wanted)
    if found is None:
        names, declared = [], table.crs
        coordinates = _from_geometry(table, has_height(wanted))
    else:
        names, geographic = found
        declared = WGS84 if geographic else None
        coordinates = np.column_stack([table.numbers(name, negative=True) for name in names])
        _refuse_totals(table, coordinates)
    settled = settle(coordinates, declared, table.where)
    label = id_column(table, wanted, names)
    ids = tuple(map(str, range(len(table)))) if label is None else table.columns[label]
    return Points(
        settled.coordinates, settled.geographic, ids, label, table, tuple(names), settled.crs
    )


def _refuse_totals(table: Table, coordinates: Coordinates) -> None:
    """A spreadsheet's row of sums would be a point far from all the others."""
    if len(coordinates) < 2:
        return
    labelled = any(_TOTAL.fullmatch(cells[-1]) for cells in table.columns.values())
    if labelled and np.allclose(coordinates[:-1].sum(0), coordinates[-1], rtol=1e-3):
        place = table.where(len(coordinates) - 1)
        raise InputError(f"{place} holds the columns' totals, not a point. Drop the row.")


def checked_geometry(table: Table, kinds: tuple[str, ...], fix: str) -> Shaped[np.ndarray, " rows"]:
    """The table's geometries, each of which must be present and one of `kinds`."""
    import shapely

    geometry = table.geometry
    if geometry is None:
        raise InputError(
            f"{table.source} holds no geometry. Use GeoJSON, a Shapefile or a GeoPackage."
        )
    missing = shapely.is_missing(geometry) | shapely.is_empty(geometry)
    if missing.any():
        place = table.where(int(missing.argmax()))
        raise InputError(f"{place} has no coordinates. Give it some, or drop it.")
    allowed = [shapely.GeometryType[kind.upper()] for kind in kinds]
    wrong = ~np.isin(shapely.get_type_id(geometry), allowed)
    if wrong.any():
        i = int(wrong.argmax())
        raise InputError(f"{table.where(i)} is a {geometry[i].geom_type}, not a {kinds[0]}. {fix}")
    return geometry


def _from_geometry(table: Table, heights: bool) -> Coordinates:
    import shapely

    geometry = checked_geometry(table, ("Point", "MultiPoint"), "Keep only points in this file.")
    several = shapely.get_num_coordinates(geometry) > 1
    if several.any():
        place = table.where(int(several.argmax()))
        raise InputError(f"{place} holds several points. Split it into a feature for each.")
    coordinates = shapely.get_coordinates(geometry, include_z=True)
    # Many programs write a height of 0 for flat data.
    flat = not heights or table.crs == WGS84 or not np.nan_to_num(coordinates[:, 2]).any()
    return coordinates[:, :2].copy() if flat else coordinates
