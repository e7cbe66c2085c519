"""Points with their ids and the user's other columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int

from sensorjax.io._messages import InputError, keeping_notes, listing, note
from sensorjax.io._open import Source, open_table
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io._where import Where, matching
from sensorjax.io.columns.angles import Angle, read_angle
from sensorjax.io.columns.geometry import missing_shape, shapes_of, single_points, with_geometry
from sensorjax.io.columns.names import LON_LAT, names_total, says_degrees
from sensorjax.io.columns.roles import (
    CoordinateColumns,
    Wanted,
    coordinate_columns,
    has_coordinates,
    id_column,
    named_axes,
)
from sensorjax.io.columns.units import Unit, length_unit_of
from sensorjax.io.frames import crs as systems
from sensorjax.io.frames.crs import WGS84, Coordinates, Declared, Metres, to_degrees
from sensorjax.io.frames.north import is_mirror_image, north_in

if TYPE_CHECKING:
    from pyproj import CRS

_DEGREE_MARK = re.compile("[°º˚度NSEW]")
_SKIP_FIX = "--skip-bad-rows leaves out rows without usable coordinates."

_TOTAL_TOLERANCE = 1e-3
"""A row of totals may differ from the true sums by this share, since its cells are rounded."""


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
        north, is_mirrored: `north()` and `is_mirrored` are the `north` and the `mirrored` of a
            `Sensor` whose directions count from true north.
    """

    coordinates: Coordinates = field(repr=False)
    geographic: bool
    ids: tuple[str, ...] = field(repr=False)
    id_column: str | None
    table: Table
    """The cells of the file, with a row for each point."""
    coordinate_columns: tuple[str, ...] = ()
    """The name of each axis's column. There are none if the coordinates came from a geometry."""
    crs: CRS | None = field(default=None, repr=False)
    units: tuple[Unit | None, ...] = ()
    """The unit of each axis of plain coordinates, where its header or its file has one."""
    declared: Declared = field(default=None, repr=False)
    """The system that the user gave, if it applies to this file."""
    skipped: tuple[str, ...] = field(default=(), repr=False)
    """The ids of bad rows that were left out."""
    notes: tuple[str, ...] = field(default=(), repr=False)
    """The guesses that were made in reading the file."""

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def source(self) -> str:
        """The file's name, for messages."""
        return self.table.source

    @property
    def columns(self) -> Mapping[str, tuple[str, ...]]:
        """All of the user's columns, as text."""
        return self.table.columns

    @property
    def unit(self) -> Unit | None:
        """The first unit that a header of the coordinates names."""
        return next(filter(None, self.units), None)

    def numbers(self, column: str) -> Float64[np.ndarray, " points"]:
        """Read a column of finite numbers that are not negative: weights, costs or radii."""
        return self.table.numbers(column)

    def where(self, i: int) -> str:
        """Name the place of point `i` for a message, as in "crimes.csv, row 14"."""
        return self.table.where(i)

    def degrees(self) -> Coordinates | None:
        """Give longitude and latitude, or None if the file does not say where on Earth it lies."""
        if self.geographic:
            return self.coordinates
        if self.crs is None:
            return None
        return to_degrees(self.coordinates, self.crs)

    def north(self) -> Float64[np.ndarray, " points"]:
        """Give true north in degrees from +y towards +x. It is 0 except on a map grid."""
        if self.crs is None:
            return np.zeros(len(self))
        return north_in(self.crs, self.coordinates)

    @property
    def is_mirrored(self) -> bool:
        """Whether x and y are a mirror image of the ground, as on a few national grids."""
        return self.crs is not None and is_mirror_image(self.crs, self.coordinates[:1])


class _RawPoints(NamedTuple):
    """Coordinates as a file has them, before they are checked or converted."""

    table: Table
    """The cells, with a row for each point."""
    feature: Int[np.ndarray, " points"]
    """The row of the file's own table that each point came from. A multipoint gives several."""
    coordinates: Coordinates
    """They are NaN where a row has none that can be read."""
    columns: tuple[str, ...]
    """The columns that held the coordinates, if a geometry did not."""
    system: Declared
    """The system that the file declares or implies."""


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
    names = {"x": x, "y": y, "z": z, "lon": lon, "lat": lat, "id": id}
    wanted = Wanted(names, strict, systems.given_crs(crs), skip_bad_rows)
    table = open_table(source, wanted.is_header, encoding, Selection(sheet, strict))
    return points_of(matching(table, where), wanted)


def points_of(table: Table, wanted: Wanted) -> Points:
    """Find the coordinates and the ids in a table, check them, and settle their system."""
    table = with_geometry(table.for_use("points"), wanted)
    if wanted.ids_suffice and not has_coordinates(table, wanted) and _may_list_ids(table):
        return _without_coordinates(table, wanted)

    columns = coordinate_columns(table, wanted)
    raw = _from_geometry(table, wanted) if columns is None else _from_columns(table, columns)

    # A comparison with NaN is false, so missing coordinates are bad too.
    bad = ~(np.abs(raw.coordinates).max(axis=1) < systems.LARGEST)
    if bad.any():
        if bad.all() or not wanted.skip_bad_rows:
            _refuse_bad_rows(raw, bad)
        usable = table.take(np.unique(raw.feature[~bad]))
    else:
        _refuse_totals(raw)
        usable = table

    id_name = id_column(usable, wanted, raw.columns)
    points = _with_ids(raw, id_name, has_multipoints=len(raw.table) > len(table))
    points = _skip_rows(points, bad)

    if systems.overrules(wanted.crs, raw.system, raw.coordinates):
        _note_overruled_degrees(raw, wanted)
        points = declare(points, wanted.crs, wanted)
        return replace(points, declared=wanted.crs)
    return declare(points, raw.system, wanted)


def declare(points: Points, system: Declared, wanted: Wanted) -> Points:
    """Take plain `points` to be in this system, and convert them to degrees or true metres."""
    if systems.is_plain(system):
        return points

    if systems.in_degrees(system):
        points = _prepare_degrees(points, wanted)

    coordinates = points.coordinates
    if points.unit:
        crs = systems.parsed_projection(system)
        if crs is not None:
            metres = systems.metres_by_axis(crs, coordinates.shape[1])
            coordinates = coordinates * unit_scales(points, metres)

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
    """Read the unit of length, if any, in each of these column names."""
    return tuple(length_unit_of(name) for name in names)


def unit_scales(points: Points, metres: Metres) -> Float64[np.ndarray, "1 axes"]:
    """Give the factors that bring each axis from its header's unit to one of so many `metres`.

    An axis whose header has no unit takes that of the first header that has one.
    """
    default = points.unit
    if default is None:
        return np.ones((1, max(len(points.units), 1)))

    sizes = np.array([[(unit or default).size for unit in points.units]])
    return systems.scales_to(sizes, metres)


def _note_overruled_degrees(raw: _RawPoints, wanted: Wanted) -> None:
    """Say that columns which are named as degrees are read as lengths in a projection."""
    if not raw.columns or raw.system is None or systems.parsed_projection(wanted.crs) is None:
        return
    note(
        f"{raw.table.source}: {listing(raw.columns[:2])} are named as degrees, but are read as x "
        "and y in the system of --crs. If they are packed degrees, such as 271000 for 27°10′00″, "
        f"convert them. --x and --y choose among the columns {listing(raw.table.columns)}."
    )


def _may_list_ids(table: Table) -> bool:
    """Whether the ids' column can be told. Without a header, it must be the only one."""
    if table.has_header:
        return bool(table.columns)
    return len(table.columns) == 1


def _without_coordinates(table: Table, wanted: Wanted) -> Points:
    """Make points that have only ids. Those are in the first column, unless another is likelier."""
    id_name = id_column(table, wanted, ()) or next(iter(table.columns))
    return Points(
        coordinates=np.empty((len(table), 0)),
        geographic=False,
        ids=table.columns[id_name],
        id_column=id_name,
        table=table,
    )


def _from_geometry(table: Table, wanted: Wanted) -> _RawPoints:
    """Read the coordinates of a table's points and multipoints."""
    import shapely

    table, feature = single_points(table)
    shapes, missing = shapes_of(table, ("Point", "MultiPoint"), "points")
    coordinates = np.full((len(table), 3), np.nan)
    coordinates[~missing] = shapely.get_coordinates(shapes[~missing], include_z=True)

    # Many programs write a height of 0 for flat data.
    has_heights = wanted.allows_heights and np.nan_to_num(coordinates[:, 2]).any()
    if not has_heights or systems.in_degrees(table.crs):
        coordinates = coordinates[:, :2].copy()
    return _RawPoints(table, feature, coordinates, (), table.crs)


def _from_columns(table: Table, columns: CoordinateColumns) -> _RawPoints:
    """Read coordinates from a column for each axis, as numbers or else as angles."""
    names = columns.names
    coordinates = np.column_stack([table.parse(name) for name in names])
    geographic = columns.geographic or all(says_degrees(name) for name in names[:2])

    for position, axis in enumerate(LON_LAT):
        cells = table.columns[names[position]]
        angles = _read_angles(cells, np.isnan(coordinates[:, position]))
        geographic = geographic or _mostly_marked_as_degrees(cells, angles)
        if not geographic:
            continue
        for row, angle in angles.items():
            if angle.axis in (None, axis):
                coordinates[row, position] = angle.value

    system = WGS84 if geographic else None
    return _RawPoints(table, np.arange(len(table)), coordinates, names, system)


def _read_angles(cells: Sequence[str], unread: Bool[np.ndarray, " rows"]) -> dict[int, Angle]:
    """Read those of the `unread` cells that are angles, and list them by row."""
    angles = {}
    for row in np.flatnonzero(unread).tolist():
        angle = read_angle(cells[row])
        if angle is not None:
            angles[row] = angle
    return angles


def _mostly_marked_as_degrees(cells: Sequence[str], angles: Mapping[int, Angle]) -> bool:
    """Whether most cells are angles with a degree sign or a hemisphere.

    Among plain x and y, one cell such as "12 30" is a slip and no angle.
    """
    marked = sum(1 for row in angles if _DEGREE_MARK.search(cells[row]))
    return marked > len(cells) / 2


def _refuse_bad_rows(raw: _RawPoints, bad: Bool[np.ndarray, " points"]) -> None:
    """Raise for the first cell, or else the first geometry, that gave no usable coordinates."""
    table = raw.table
    fix = "" if bad.all() else f" {_SKIP_FIX}"
    try:
        for name, values in zip(raw.columns, raw.coordinates.T, strict=False):
            table.refuse(name, np.isnan(values), "is not a number, or an angle of this axis")
            table.refuse(name, np.abs(values) >= systems.LARGEST, "is not finite, or is too large")
    except InputError as error:
        raise InputError(f"{error}{fix}") from None
    raise InputError(missing_shape(table, int(bad.argmax())) + fix)


def _refuse_totals(raw: _RawPoints) -> None:
    """Refuse a spreadsheet's last row of sums, which would be a point far from all the others."""
    last = len(raw.coordinates) - 1
    if not raw.columns or last < 1:
        return
    if not any(names_total(cells[last]) for cells in raw.table.columns.values()):
        return

    sums = raw.coordinates[:last].sum(axis=0)
    if np.allclose(sums, raw.coordinates[last], rtol=_TOTAL_TOLERANCE):
        place = raw.table.where(last)
        raise InputError(f"{place} holds the columns' totals, not a point. Drop the row.")


def _with_ids(raw: _RawPoints, id_name: str | None, *, has_multipoints: bool) -> Points:
    """Make plain points, whose ids are in the column `id_name` or else are their positions."""
    table = raw.table
    if id_name is not None:
        ids = table.columns[id_name]
    else:
        positions = raw.feature if table.positions is None else table.positions
        ids = tuple(map(str, positions.tolist()))

    if has_multipoints:
        ids = numbered_ids(ids)
        if id_name:
            table = replace(table, columns={**table.columns, id_name: ids})

    units = header_units(raw.columns)
    if not raw.columns and table.unit is not None:
        units = (table.unit,) * raw.coordinates.shape[1]

    return Points(
        coordinates=raw.coordinates,
        geographic=False,
        ids=ids,
        id_column=id_name,
        table=table,
        coordinate_columns=raw.columns,
        units=units,
    )


def numbered_ids(ids: Sequence[str]) -> tuple[str, ...]:
    """Make ids distinct: the copies of a repeated `a` become `a-1`, `a-2` and so on."""
    copies = Counter(ids)
    used = set(ids)
    seen: Counter[str] = Counter()
    numbered = []
    for name in ids:
        seen[name] += 1
        free = name
        while copies[name] > 1 and free in used:
            free += f"-{seen[name]}"
        used.add(free)
        numbered.append(free)
    return tuple(numbered)


def _skip_rows(points: Points, bad: Bool[np.ndarray, " points"]) -> Points:
    """Leave out the `bad` points, and say which they were."""
    if not bad.any():
        return points

    dropped = np.flatnonzero(bad)
    dropped_ids = [points.ids[i] for i in dropped.tolist()]
    note(f"{points.source}: skipped {points.table.name_rows(dropped)}, with no usable coordinates.")

    kept = np.flatnonzero(~bad)
    return replace(
        points,
        coordinates=points.coordinates[kept],
        ids=tuple(points.ids[i] for i in kept.tolist()),
        table=points.table.take(kept),
        skipped=(*points.skipped, *dropped_ids),
    )


def _prepare_degrees(points: Points, wanted: Wanted) -> Points:
    """Put the longitude first, and skip the rows that are no degrees if the user asked for that."""
    if not points.table.has_header:
        named = named_axes(points.table, wanted)
        if points.coordinate_columns and not any(named.values()):
            points = _longitude_first(points)

    bad = ~systems.fits_degrees(points.coordinates)
    if wanted.skip_bad_rows and not bad.all():
        return _skip_rows(points, bad)
    return points


def _longitude_first(points: Points) -> Points:
    """Order two columns of degrees that have no header. Only a longitude can be past 90."""
    first, second, *rest = points.coordinate_columns
    largest = np.abs(points.coordinates[:, :2]).max(axis=0, initial=0)
    if largest[0] > 90:
        return points

    if largest[1] > 90:
        note(
            f"{points.source} has no header. Reading {first} as latitude, and {second} as "
            "longitude."
        )
        swapped = points.coordinates[:, 1::-1]
        return replace(points, coordinates=swapped, coordinate_columns=(second, first, *rest))

    i = first.split()[-1]  # the 2 of "column 2"
    j = second.split()[-1]
    raise InputError(
        f"{points.source} has no header, so the order of its degrees is unknown. Give it as "
        f"--lat {i} --lon {j} or --lon {i} --lat {j}. If they are lengths, use --crs planar."
    )
