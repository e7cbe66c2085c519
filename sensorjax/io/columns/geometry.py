"""A table's geometry: found in a column of text, checked, and split into single points."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from jaxtyping import Bool, Float64, Int

from sensorjax.io._kinds import how_to_choose
from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._table import Table
from sensorjax.io.columns.angles import is_pair, read_pair
from sensorjax.io.columns.cells import is_wkt, split_wkt
from sensorjax.io.columns.names import AXIS_PAIRS, LAT_LON, LON_LAT, X_Y, Y_X, AxisPair, axis_order
from sensorjax.io.columns.roles import Wanted, has_coordinates, has_plain_coordinates, named_axes
from sensorjax.io.formats.wkb import from_wkb
from sensorjax.io.frames.crs import WGS84, fits_degrees, local_unit, parsed_off_earth
from sensorjax.io.frames.degrees import looks_like_degrees
from sensorjax.io.frames.shapes import Shapes

_HEX_WKB = re.compile(r"0[01](?:[0-9a-fA-F]{2}){20,}")
_SAMPLE_CELLS = 20
"""What a column holds is judged by this many of its first filled cells."""
_NO_SYSTEM = {-1, 0}
"""Shapely gives these codes for a missing geometry, and for one that names no system."""
_OTHER_SYSTEM_FIX = "--crs declares another system, and --crs planar none."
_ORDERS_IN_WORDS = {
    LON_LAT: "longitude, latitude",
    LAT_LON: "latitude, longitude",
    X_Y: "x, y",
}


def with_geometry(table: Table, wanted: Wanted, *, over_columns: bool = False) -> Table:
    """Give a table the geometry that one of its columns holds as text, if any does.

    Columns of coordinates come first, unless `over_columns`. The user chooses a column of geometry
    by naming it for both axes.
    """
    named = named_axes(table, wanted)
    if table.geometry is not None:
        return _without_system_off_earth(table, wanted)

    axes = _axes_in_one_column(named)
    if axes is not None:
        candidates = [str(named[axes[0]])]
    elif over_columns or not has_plain_coordinates(table, wanted):
        candidates = list(table.columns)
    else:
        return table

    name = _column_that_holds(_is_shape, table, candidates)
    if name is not None:
        return _from_shapes(table, name, axes, wanted)

    if axes is None and has_coordinates(table, wanted):
        return table
    name = _column_that_holds(is_pair, table, candidates)
    if name is not None:
        return _from_pairs(table, name, axes)
    return table


def shapes_of(
    table: Table, types: Sequence[str], noun: str
) -> tuple[Shapes, Bool[np.ndarray, " rows"]]:
    """Get a table's geometries, and mark the rows that have none.

    Args:
        table: A table with a geometry.
        types: The types of geometry that are allowed, as Shapely names them.
        noun: What a message calls those, such as "points".
    """
    import shapely

    shapes = table.geometry
    if shapes is None:
        raise InputError(
            f"{table.source} holds no geometry. Use GeoJSON, a Shapefile, a GeoPackage, or a "
            "column of well-known text."
        )

    missing = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    allowed = [shapely.GeometryType[name.upper()] for name in types]
    wrong = ~missing & ~np.isin(shapely.get_type_id(shapes), allowed)
    if wrong.any():
        row = int(wrong.argmax())
        fix = how_to_choose(table, ~missing & ~wrong, wrong, noun)
        raise InputError(
            f"{table.where(row)} is a {shapes[row].geom_type}, not a {types[0]}. {fix}"
        )
    return shapes, missing


def missing_shape(table: Table, row: int) -> str:
    """Word the message for a row without usable geometry."""
    fault = table.faults.get(table.rows[row], "has no coordinates")
    return f"{table.where(row)} {fault}. Fix it, or drop it."


def single_points(table: Table) -> tuple[Table, Int[np.ndarray, " points"]]:
    """Give each point of a multipoint a row. Returns the new table, and each row's old position."""
    old_rows = np.arange(len(table))
    if table.geometry is None:
        return table, old_rows

    import shapely

    is_multipoint = shapely.get_type_id(table.geometry) == shapely.GeometryType.MULTIPOINT
    counts = np.where(is_multipoint, shapely.get_num_geometries(table.geometry), 1)
    has_several = counts > 1
    if not has_several.any():
        return table, old_rows

    note(
        f"{table.where(int(has_several.argmax()))} holds several points. Each counts by itself, "
        "with all of the feature's values, and has a number after its id."
    )
    old_rows = old_rows.repeat(counts.clip(min=1))
    shapes = table.geometry[old_rows]
    shapes[has_several[old_rows]] = shapely.get_parts(table.geometry[has_several])
    return replace(table.take(old_rows), geometry=shapes), old_rows


def _without_system_off_earth(table: Table, wanted: Wanted) -> Table:
    """Make a table plain if its system has no place on Earth, and keep that system's unit."""
    import shapely

    crs = parsed_off_earth(table.crs)
    if crs is None:
        return table
    if not crs.is_geographic:
        return replace(table, crs=None, unit=table.unit or local_unit(crs))

    # The stand-in for degrees is also written for layers that are not in degrees.
    if wanted.crs is not None or table.unit is not None:
        return replace(table, crs=None)
    problem = f"{table.source} leaves its coordinate system undefined"
    if looks_like_degrees(shapely.get_coordinates(np.asarray(table.geometry))):
        note(f"{problem}, and is read as longitude and latitude. {_OTHER_SYSTEM_FIX}")
        return replace(table, crs=WGS84)

    note(f"{problem}, so it has plain x and y. --crs declares a system, as EPSG:4326 for degrees.")
    return replace(table, crs=None)


def _axes_in_one_column(named: Mapping[str, str | None]) -> AxisPair | None:
    """Find the pair of axes for which the user named one and the same column."""
    for first, second in AXIS_PAIRS:
        if named[first] is not None and named[first] == named[second]:
            return first, second
    return None


def _is_shape(cell: str) -> bool:
    return is_wkt(cell) or _HEX_WKB.fullmatch(cell) is not None


def _column_that_holds(
    test: Callable[[str], bool], table: Table, candidates: Sequence[str]
) -> str | None:
    """Find the column whose cells pass the `test`. Several may, if they are copies."""
    found = [name for name in candidates if _mostly(test, table.columns[name])]
    if not found:
        return None

    if len({table.columns[name] for name in found}) > 1:
        raise InputError(
            f"{table.source}: {listing(found)} could each hold the coordinates. Choose one by "
            "naming it with both --lon and --lat, or with both --x and --y."
        )
    return found[0]


def _mostly(test: Callable[[str], bool], cells: Sequence[str]) -> bool:
    """Whether at least half of the first filled cells pass the `test`."""
    sample = list(islice(filter(None, cells), _SAMPLE_CELLS))
    if not sample:
        return False
    return sum(map(test, sample)) >= len(sample) / 2


def _from_shapes(table: Table, name: str, axes: AxisPair | None, wanted: Wanted) -> Table:
    """Take the geometry from a column of shapes, and decide on its system."""
    import shapely

    shapes, codes = _parse_shapes(table.columns[name])
    if len(codes) > 1:
        raise InputError(
            f"{table.source}, column {quote(name)} mixes the systems {listing(sorted(codes))}. "
            "Save it in one."
        )

    user_gave_no_system = axes is None and wanted.crs is None
    if codes:
        crs = f"EPSG:{codes.pop()}"
    elif axes == LON_LAT:
        crs = WGS84
    elif user_gave_no_system and looks_like_degrees(shapely.get_coordinates(shapes)):
        crs = WGS84
        note(
            f"{table.source}, column {quote(name)} is read as longitude and latitude. "
            f"{_OTHER_SYSTEM_FIX}"
        )
    else:
        crs = None
    return _with_shapes(table, name, shapes, crs)


def _parse_shapes(cells: Sequence[str]) -> tuple[Shapes, set[int]]:
    """Parse well-known text, or well-known binary in hexadecimal, as PostGIS writes it.

    Returns:
        A shape or None for each cell, and the EPSG codes that the cells name.
    """
    import shapely

    codes = set()
    texts = []
    for code, text in map(split_wkt, cells):
        if code:
            codes.add(int(code))
        # GEOS recurses into collections, and a collection is never a point or a polygon.
        if text and "collection" in text.lower():
            text = None
        texts.append(text)

    with np.errstate(all="ignore"):
        shapes = np.asarray(shapely.from_wkt(np.array(texts, object), on_invalid="ignore"))

    unread = np.flatnonzero(shapely.is_missing(shapes)).tolist()
    binary = [row for row in unread if _HEX_WKB.fullmatch(cells[row])]
    if binary:
        shapes[binary] = from_wkb([bytes.fromhex(cells[row]) for row in binary])

    codes.update(shapely.get_srid(shapes).tolist())
    return shapes, codes - _NO_SYSTEM


def _from_pairs(table: Table, name: str, axes: AxisPair | None) -> Table:
    """Take the geometry from a column that has both coordinates in each cell."""
    import shapely

    values, has_hemisphere = _parse_pairs(table.columns[name])
    is_read = ~np.isnan(values[:, 0])

    order = X_Y if axes == X_Y else axis_order(name)
    if order is None:
        order = _guess_order(values[is_read & ~has_hemisphere], table.source, name)
    if order in (LAT_LON, Y_X):
        values[~has_hemisphere] = values[~has_hemisphere, ::-1]

    shapes = np.full(len(table), None, object)
    shapes[is_read] = shapely.points(values[is_read])
    crs = WGS84 if "lon" in order else None
    return _with_shapes(table, name, shapes, crs)


def _parse_pairs(
    cells: Sequence[str],
) -> tuple[Float64[np.ndarray, "rows 2"], Bool[np.ndarray, " rows"]]:
    """Read the two coordinates in each cell, or NaN, and mark the cells that name a hemisphere.

    Those have their longitude put first. The others keep the order in which they are written.
    """
    values = np.full((len(cells), 2), np.nan)
    has_hemisphere = np.zeros(len(cells), bool)

    for row, pair in enumerate(map(read_pair, cells)):
        if pair is None:
            continue
        first, second = pair
        if first.axis is not None and first.axis == second.axis:
            continue

        if first.axis == "lat" or second.axis == "lon":
            first, second = second, first
        values[row] = first.value, second.value
        has_hemisphere[row] = bool(first.axis or second.axis)
    return values, has_hemisphere


def _guess_order(values: Float64[np.ndarray, "pairs 2"], source: str, name: str) -> AxisPair:
    """Guess the order of pairs from their values, and say so.

    Latitude comes first unless the values say otherwise. A few stray rows have no say.
    """
    if not len(values):
        return LON_LAT

    share_lon_first = fits_degrees(values).mean()
    share_lat_first = fits_degrees(values[:, ::-1]).mean()
    if max(share_lon_first, share_lat_first) < 1 / 2:
        order = X_Y
    elif share_lon_first > share_lat_first:
        order = LON_LAT
    else:
        order = LAT_LON

    note(
        f"{source}, column {quote(name)} is read as {_ORDERS_IN_WORDS[order]}. For the other "
        f"order, name the column {order[1]}_{order[0]}."
    )
    return order


def _with_shapes(table: Table, name: str, shapes: Shapes, crs: str | None) -> Table:
    """Give the table the shapes from column `name`, and a fault for each cell that gave none."""
    faults = {
        row: f"has {quote(cell)} in column {quote(name)}, which is no point or polygon"
        for row, cell, shape in zip(table.rows, table.columns[name], shapes, strict=True)
        if cell and shape is None
    }
    return replace(table, geometry=shapes, crs=crs, faults=faults)
