"""Points with their ids and the user's other columns."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float64

from sensorjax.io._messages import InputError, keeping_notes, note
from sensorjax.io._open import Source, open_table
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io._where import Where, matching
from sensorjax.io.columns.angles import read_angle
from sensorjax.io.columns.geometry import missing_shape, shapes_of, single_points, with_geometry
from sensorjax.io.columns.names import says_degrees
from sensorjax.io.columns.roles import (
    Wanted,
    coordinate_columns,
    has_coordinates,
    has_height,
    id_column,
    named_axes,
)
from sensorjax.io.columns.units import Unit, unit_of
from sensorjax.io.frames import crs as systems
from sensorjax.io.frames.crs import WGS84, Coordinates, Declared, to_degrees

if TYPE_CHECKING:
    from pyproj import CRS

_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_DEGREE_MARK = re.compile("[°º˚度NSEW]")
_SKIP_FIX = "--skip-bad-rows leaves out rows without usable coordinates."


@dataclass(frozen=True, eq=False)
class Points:
    """The points of one file, in the order of its rows.

    Attributes:
        coordinates: Longitude and latitude if `geographic`. Otherwise x, y and perhaps z.
        geographic: Whether the coordinates are degrees.
        crs: The `pyproj.CRS` of projected points. Their coordinates are in metres, whatever its
            unit is.
        ids: As typed, or the positions from 0 if there is no `id_column`.
        id_column: The name of the column of ids, or `None`.
        columns: The cells of each column, as text.
        numbers: `numbers(column)` gives a column as numbers, which must not be negative.
        source: The file's name, for messages.
    """

    coordinates: Coordinates = field(repr=False)
    geographic: bool
    ids: tuple[str, ...] = field(repr=False)
    id_column: str | None
    table: Table
    coordinate_columns: tuple[str, ...] = ()
    """Empty if the coordinates came from a geometry."""
    crs: CRS | None = field(default=None, repr=False)
    units: tuple[Unit | None, ...] = ()
    """Of each axis of plain coordinates, where its header has one."""
    declared: Declared = field(default=None, repr=False)
    """The system that the user gave, if it applies to this file."""
    skipped: tuple[str, ...] = field(default=(), repr=False)
    """The ids of bad rows that were left out."""
    notes: tuple[str, ...] = field(default=(), repr=False)
    """The guesses that were made in reading it."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def source(self) -> str:
        return self.table.source

    @property
    def columns(self) -> Mapping[str, tuple[str, ...]]:
        """All of the user's columns, as text."""
        return self.table.columns

    @property
    def unit(self) -> Unit | None:
        return next(filter(None, self.units), None)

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


@keeping_notes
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
    crs: CRS | str | None = None,
    skip_bad_rows: bool = False,
    where: Where | None = None,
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
        crs: The coordinate system, such as `"EPSG:2263"` or `"planar"`, if the source has none.
        skip_bad_rows: Leave out rows without usable coordinates, and say which.
        where: Keep only the rows with these values, as in `{"type": "lamp"}`. A list of values
            keeps the rows with any of them.

    Returns:
        The points, in the order of the rows.

    Example:
        >>> import pandas as pd
        >>> masts = sj.io.read_points(pd.DataFrame({"name": ["a"], "lat": [53.9], "lon": [-1.1]}))
        >>> masts.ids, masts.coordinates.tolist(), masts.geographic
        (('a',), [[-1.1, 53.9]], True)
    """
    wanted = Wanted(
        {"x": x, "y": y, "z": z, "lon": lon, "lat": lat, "id": id},
        strict,
        systems.given_crs(crs),
        skip_bad_rows,
    )
    table = open_table(source, wanted.is_header, encoding, Selection(sheet, strict))
    return points_of(matching(table, where), wanted)


def points_of(table: Table, wanted: Wanted) -> Points:
    table = with_geometry(table, wanted)
    if wanted.ids_suffice and not has_coordinates(table, wanted) and _lists_ids(table):
        label = id_column(table, wanted, ()) or next(iter(table.columns))
        return Points(np.empty((len(table), 0)), False, table.columns[label], label, table)
    found = coordinate_columns(table, wanted)
    features = table
    names = [] if found is None else found[0]
    if found is None:
        table, feature = single_points(features)
        coordinates = _from_geometry(table, has_height(wanted))
        own = table.crs
    else:
        feature = np.arange(len(table))
        coordinates, own = _from_columns(table, *found)
    bad = ~(np.abs(coordinates).max(axis=1) < systems.LARGEST)
    if bad.any() and (bad.all() or not wanted.skip_bad_rows):
        _refuse_bad_rows(table, names, coordinates, bad)
    if names and not bad.any():
        _refuse_totals(table, coordinates)
    sound = features.take(np.unique(feature[~bad])) if bad.any() else features
    label = id_column(sound, wanted, names)
    position = feature if table.positions is None else table.positions
    ids = tuple(map(str, position.tolist())) if label is None else table.columns[label]
    if len(table) > len(features):
        ids = _numbered(ids, feature)
        table = replace(table, columns={**table.columns, **({label: ids} if label else {})})
    units = header_units(names)
    points = _without(Points(coordinates, False, ids, label, table, tuple(names), units=units), bad)
    if systems.overrules(wanted.crs, own, coordinates):
        return replace(declare(points, wanted.crs, wanted), declared=wanted.crs)
    return declare(points, own, wanted)


def declare(points: Points, system: Declared, wanted: Wanted) -> Points:
    """Plain `points`, taken to be in this system."""
    if system is None or (isinstance(system, str) and system == systems.PLANAR):
        return points
    if systems.in_degrees(system):
        if not points.table.has_header and not any(named_axes(points.table, wanted).values()):
            points = _longitude_first(points)
        bad = ~systems.fits_degrees(points.coordinates)
        points = _without(points, bad) if wanted.skip_bad_rows and not bad.all() else points
    coordinates = points.coordinates
    if points.unit and (crs := systems.parsed(system)) is not None and crs.is_projected:
        coordinates = coordinates * unit_scales(points, systems.metres_per_unit(crs))
    settled = systems.settle(coordinates, system, points.where)
    systems.note_unit(points.source, settled.crs)
    return replace(
        points,
        coordinates=settled.coordinates,
        geographic=settled.geographic,
        crs=settled.crs,
        units=(),
    )


def header_units(names: Sequence[str]) -> tuple[Unit | None, ...]:
    return tuple(unit if (unit := unit_of(name)) and not unit.time else None for name in names)


def unit_scales(points: Points, metres: float) -> Float64[np.ndarray, "1 axes"]:
    """What brings each axis from its header's unit to a unit of so many `metres`."""
    units = [unit or points.unit for unit in points.units] or [None]
    scales = np.array([[unit.size / metres if unit else 1.0 for unit in units]])
    # A header's "ft" stands for whichever foot the map has. They differ by 2 in a million.
    return np.where(np.abs(scales - 1) < 1e-5, 1.0, scales)


def _lists_ids(table: Table) -> bool:
    return bool(table.columns) and (table.has_header or len(table.columns) == 1)


def _longitude_first(points: Points) -> Points:
    """Without a header, only the values can tell the order."""
    if not points.coordinate_columns:
        return points
    first, second = np.abs(points.coordinates[:, :2]).max(axis=0, initial=0) > 90
    a, b, *rest = points.coordinate_columns
    if not first and not second:
        i, j = (name.split()[-1] for name in (a, b))
        raise InputError(
            f"{points.source} has no header, so the order of its degrees is unknown. Give it as "
            f"--lat {i} --lon {j} or --lon {i} --lat {j}. If they are lengths, use --crs planar."
        )
    if first:
        return points
    note(f"{points.source} has no header. Reading {a} as latitude, and {b} as longitude.")
    return replace(
        points, coordinates=points.coordinates[:, 1::-1], coordinate_columns=(b, a, *rest)
    )


def _without(points: Points, bad: Bool[np.ndarray, " points"]) -> Points:
    if not bad.any():
        return points
    kept = np.flatnonzero(~bad)
    dropped = np.flatnonzero(bad)
    note(f"{points.source}: skipped {points.table.name_rows(dropped)}, with no usable coordinates.")
    return replace(
        points,
        coordinates=points.coordinates[kept],
        ids=tuple(points.ids[i] for i in kept.tolist()),
        table=points.table.take(kept),
        skipped=(*points.skipped, *(points.ids[i] for i in dropped.tolist())),
    )


def _numbered(ids: Sequence[str], feature: np.ndarray) -> tuple[str, ...]:
    """The points of multipoint `a` are `a-1`, `a-2` and so on."""
    part = np.arange(len(ids)) - np.searchsorted(feature, feature) + 1
    numbered = list(ids)
    used = set(ids)
    for i in np.flatnonzero(np.bincount(feature)[feature] > 1):
        while numbered[i] in used:
            numbered[i] += f"-{part[i]}"
        used.add(numbered[i])
    return tuple(numbered)


def _from_columns(table: Table, names: list[str], geographic: bool) -> tuple[Coordinates, Declared]:
    """With NaN where a cell is no coordinate."""
    coordinates = np.column_stack([table.parse(name) for name in names])
    geographic = geographic or all(map(says_degrees, names[:2]))
    for column, axis in enumerate(("lon", "lat")):
        cells = table.columns[names[column]]
        values = coordinates[:, column]
        unread = np.flatnonzero(np.isnan(values)).tolist()
        angles = {i: angle for i in unread if (angle := read_angle(cells[i]))}
        # Among plain x and y, one cell such as "12 30" is a slip and no angle.
        geographic = geographic or 2 * sum(
            bool(_DEGREE_MARK.search(cells[i])) for i in angles
        ) > len(cells)
        for i, angle in angles.items():
            if geographic and angle.axis in (None, axis):
                values[i] = angle.value
    return coordinates, WGS84 if geographic else None


def _refuse_bad_rows(
    table: Table, names: list[str], coordinates: Coordinates, bad: Bool[np.ndarray, " rows"]
) -> None:
    fix = "" if bad.all() else f" {_SKIP_FIX}"
    try:
        for name, values in zip(names, coordinates.T, strict=False):
            table.refuse(name, np.isnan(values), "is not a number, or an angle of this axis")
            table.refuse(name, np.abs(values) >= systems.LARGEST, "is not finite, or is too large")
    except InputError as error:
        raise InputError(f"{error}{fix}") from None
    raise InputError(missing_shape(table, int(bad.argmax())) + fix)


def _refuse_totals(table: Table, coordinates: Coordinates) -> None:
    """A spreadsheet's row of sums would be a point far from all the others."""
    if len(coordinates) < 2:
        return
    labelled = any(_TOTAL.fullmatch(cells[-1]) for cells in table.columns.values())
    if labelled and np.allclose(coordinates[:-1].sum(0), coordinates[-1], rtol=1e-3):
        place = table.where(len(coordinates) - 1)
        raise InputError(f"{place} holds the columns' totals, not a point. Drop the row.")


def _from_geometry(table: Table, heights: bool) -> Coordinates:
    """With NaN for a row that has none."""
    import shapely

    fix = "Keep only points in this file, or choose features by a column with --where."
    shapes, missing = shapes_of(table, ("Point", "MultiPoint"), fix)
    coordinates = np.full((len(table), 3), np.nan)
    coordinates[~missing] = shapely.get_coordinates(shapes[~missing], include_z=True)
    # Many programs write a height of 0 for flat data.
    flat = not heights or not np.nan_to_num(coordinates[:, 2]).any()
    return coordinates[:, :2].copy() if flat or systems.in_degrees(table.crs) else coordinates
