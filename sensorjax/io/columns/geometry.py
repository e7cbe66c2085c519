"""A table's geometry: found in a column of text, checked, and split into single points."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
from jaxtyping import Bool, Shaped

from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._table import Table
from sensorjax.io.columns.angles import is_pair, read_pair
from sensorjax.io.columns.cells import split_wkt
from sensorjax.io.columns.names import PAIRS, axis_order
from sensorjax.io.columns.roles import Wanted, has_coordinates, has_plain_coordinates, named_axes
from sensorjax.io.formats.wkb import from_wkb
from sensorjax.io.frames.crs import WGS84, fits_degrees
from sensorjax.io.frames.degrees import looks_like_degrees

Shapes = Shaped[np.ndarray, " rows"]

_HEX_WKB = re.compile(r"0[01](?:[0-9a-fA-F]{2}){20,}")
_SAMPLE = 20


def with_geometry(table: Table, wanted: Wanted, *, over_columns: bool = False) -> Table:
    """The table, with the geometry that a column holds as text.

    Columns of coordinates come first, unless `over_columns`. The user chooses a column of geometry
    by naming it for both axes.
    """
    named = named_axes(table, wanted)
    axes = next((pair for pair in PAIRS if named[pair[0]] == named[pair[1]] is not None), None)
    if table.geometry is not None:
        return table
    if not (axes or over_columns) and has_plain_coordinates(table, wanted):
        return table
    names = [str(named[axes[0]])] if axes else list(table.columns)
    for holds in (_is_shape, is_pair):
        if holds is is_pair and not axes and has_coordinates(table, wanted):
            break
        found = [name for name in names if _mostly(table.columns[name], holds)]
        if len({table.columns[name] for name in found}) > 1:
            raise InputError(
                f"{table.source}: {listing(found)} could each hold the coordinates. Choose one by "
                "naming it with both --lon and --lat, or with both --x and --y."
            )
        if found and holds is is_pair:
            return _from_pairs(table, found[0], axes)
        if found:
            return _from_shapes(table, found[0], axes, wanted)
    return table


def _is_shape(cell: str) -> bool:
    return bool(split_wkt(cell) or _HEX_WKB.fullmatch(cell))


def _mostly(cells: tuple[str, ...], holds: Callable[[str], bool]) -> bool:
    sample = list(islice(filter(None, cells), _SAMPLE))
    return 2 * sum(map(holds, sample)) >= len(sample) > 0


def _from_shapes(table: Table, name: str, axes: tuple[str, str] | None, wanted: Wanted) -> Table:
    """From well-known text, or from well-known binary in hexadecimal, as PostGIS writes it."""
    import shapely

    cells = table.columns[name]
    parts = [split_wkt(cell) or (None, None) for cell in cells]
    # GEOS recurses into collections, and a collection is never a point or a polygon.
    texts = [t if t and "collection" not in t.lower() else None for _, t in parts]
    with np.errstate(all="ignore"):
        shapes = np.asarray(shapely.from_wkt(np.array(texts, object), on_invalid="ignore"))
    missing = np.flatnonzero(shapely.is_missing(shapes))
    if binary := [i for i in missing if _HEX_WKB.fullmatch(cells[i])]:
        shapes[binary] = from_wkb([bytes.fromhex(cells[i]) for i in binary])
    codes = {int(code) for code, _ in parts if code} | set(shapely.get_srid(shapes).tolist())
    codes -= {-1, 0}
    if len(codes) > 1:
        raise InputError(
            f"{table.source}, column {quote(name)} mixes the systems {listing(sorted(codes))}. "
            "Save it in one."
        )
    crs = f"EPSG:{codes.pop()}" if codes else WGS84 if axes == PAIRS[0] else None
    unsaid = crs is None and axes is None and wanted.crs is None
    if unsaid and looks_like_degrees(shapely.get_coordinates(shapes)):
        crs = WGS84
        note(
            f"{table.source}, column {quote(name)} is read as longitude and latitude. "
            "--crs declares another system, and --crs planar none."
        )
    return _with_shapes(table, name, shapes, crs)


def _from_pairs(table: Table, name: str, axes: tuple[str, str] | None) -> Table:
    import shapely

    values = np.full((len(table), 2), np.nan)
    settled = np.zeros(len(table), bool)  # by hemispheres, with the longitude put first
    for i, pair in enumerate(map(read_pair, table.columns[name])):
        if pair is None or pair[0].axis == pair[1].axis is not None:
            continue
        settled[i] = bool(pair[0].axis or pair[1].axis)
        backwards = pair[0].axis == "lat" or pair[1].axis == "lon"
        values[i] = [angle.value for angle in (pair[::-1] if backwards else pair)]
    known = ~np.isnan(values[:, 0])
    unsettled = values[known & ~settled]
    order = axes if axes == PAIRS[1] else axis_order(name)
    if order is None and len(unsettled):
        order = _likely_order(unsettled)
        other = "y_x" if order[0] == "x" else "_".join(order[::-1])
        said = ", ".join({"lon": "longitude", "lat": "latitude"}.get(a, a) for a in order)
        note(
            f"{table.source}, column {quote(name)} is read as {said}. For the other order, name "
            f"the column {other}."
        )
    order = order or PAIRS[0]
    if order[0] in ("lat", "y"):
        values[~settled] = values[~settled, ::-1]
    shapes = np.full(len(table), None, object)
    shapes[known] = shapely.points(values[known])
    return _with_shapes(table, name, shapes, WGS84 if "lon" in order else None)


def _likely_order(values: np.ndarray) -> tuple[str, str]:
    """Latitude comes first unless the values say otherwise. A few stray rows have no say."""
    lat_first = fits_degrees(values[:, ::-1]).mean()
    lon_first = fits_degrees(values).mean()
    if max(lat_first, lon_first) < 0.5:
        return "x", "y"
    return ("lon", "lat") if lon_first > lat_first else ("lat", "lon")


def _with_shapes(table: Table, name: str, shapes: Shapes, crs: str | None) -> Table:
    faults = {
        row: f"has {quote(cell)} in column {quote(name)}, which is no point or polygon"
        for row, cell, shape in zip(table.rows, table.columns[name], shapes, strict=True)
        if cell and shape is None
    }
    return replace(table, geometry=shapes, crs=crs, faults=faults)


def shapes_of(
    table: Table, kinds: tuple[str, ...], fix: str
) -> tuple[Shapes, Bool[np.ndarray, " rows"]]:
    """The table's geometries, which must be of these `kinds`, and the rows that have none."""
    import shapely

    geometry = table.geometry
    if geometry is None:
        raise InputError(
            f"{table.source} holds no geometry. Use GeoJSON, a Shapefile, a GeoPackage, or a "
            "column of well-known text."
        )
    missing = shapely.is_missing(geometry) | shapely.is_empty(geometry)
    allowed = [shapely.GeometryType[kind.upper()] for kind in kinds]
    wrong = ~np.isin(shapely.get_type_id(geometry), allowed) & ~missing
    if wrong.any():
        i = int(wrong.argmax())
        raise InputError(f"{table.where(i)} is a {geometry[i].geom_type}, not a {kinds[0]}. {fix}")
    return geometry, missing


def missing_shape(table: Table, i: int) -> str:
    """The message for a row without usable geometry."""
    fault = table.faults.get(table.rows[i], "has no coordinates")
    return f"{table.where(i)} {fault}. Fix it, or drop it."


def single_points(table: Table) -> tuple[Table, np.ndarray]:
    """The table with a row for each point of a multipoint, and the old row of each new one."""
    rows = np.arange(len(table))
    if table.geometry is None:
        return table, rows
    import shapely

    multiple = shapely.get_type_id(table.geometry) == shapely.GeometryType.MULTIPOINT
    counts = np.where(multiple, shapely.get_num_geometries(table.geometry), 1)
    if not (counts > 1).any():
        return table, rows
    note(
        f"{table.where(int((counts > 1).argmax()))} holds several points. Each counts by itself, "
        "with all of the feature's values, and has a number after its id."
    )
    rows = rows.repeat(counts.clip(min=1))
    shapes = table.geometry[rows]
    shapes[counts[rows] > 1] = shapely.get_parts(table.geometry[counts > 1])
    return replace(table.take(rows), geometry=shapes), rows
