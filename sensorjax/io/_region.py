"""Regions: the union of a file's polygons."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorjax.io._columns import Wanted
from sensorjax.io._crs import Coordinates, settle
from sensorjax.io._messages import InputError
from sensorjax.io._open import Source, open_table
from sensorjax.io._parts import Names, Selection
from sensorjax.io._points import Points, checked_geometry, points_of
from sensorjax.io._table import Table

if TYPE_CHECKING:
    from pyproj import CRS
    from shapely import MultiPolygon, Polygon


@dataclass(frozen=True, eq=False)
class Region:
    """An area. One that crosses the date line has longitudes past 180, so that it is whole."""

    polygon: Polygon | MultiPolygon = field(repr=False)
    geographic: bool
    source: str
    crs: CRS | None = field(default=None, repr=False)
    """As for `Points`."""


def read_region(source: Source, *, encoding: str | None = None, sheet: Names = None) -> Region:
    """Read the union of a source's polygons.

    Args:
        source: A path, or a pandas or GeoPandas frame.
        encoding: That of a text file which is not UTF-8, such as `"cp1251"`.
        sheet: The sheet or layer, if the file has several.

    Returns:
        The region, in degrees or in metres if the source declares its coordinate system.

    Example:
        >>> import geopandas, shapely
        >>> rooms = geopandas.GeoSeries([shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1)])
        >>> sj.io.read_region(rooms).polygon.area
        3.0
    """
    return _region_of(open_table(source, lambda _: False, encoding, Selection(sheet)))


def read_targets(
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
) -> Points | Region:
    """Read a region or points, whichever the source holds.

    Args:
        source: A path, or a pandas or GeoPandas frame.
        x, y, z, lon, lat, id, encoding, sheet, strict: As for `read_points`.

    Returns:
        A `Region` if the first feature is a polygon, and otherwise `Points`.
    """
    wanted = Wanted({"x": x, "y": y, "z": z, "lon": lon, "lat": lat, "id": id}, strict)
    table = open_table(source, wanted.is_header, encoding, Selection(sheet, strict))
    shapes = () if table.geometry is None else table.geometry
    first = next((shape.geom_type for shape in shapes if shape is not None), "")
    return _region_of(table) if first.endswith("Polygon") else points_of(table, wanted)


def _region_of(table: Table) -> Region:
    import shapely

    shapes = checked_geometry(table, ("Polygon", "MultiPolygon"), "Keep only areas in this file.")
    if not len(shapes):
        raise InputError(f"{table.source} has no polygons.")
    corners, owner = shapely.get_coordinates(shapes, return_index=True)
    settled = settle(corners, table.crs, lambda i: table.where(owner[i]))
    corners = across_date_line(settled.coordinates) if settled.geographic else settled.coordinates
    shapes = shapely.set_coordinates(shapely.force_2d(shapes), corners)
    invalid = ~shapely.is_valid(shapes)
    if invalid.any():
        i = int(invalid.argmax())
        cause, _, place = str(shapely.is_valid_reason(shapes[i])).rstrip("]").partition("[")
        raise InputError(
            f"{table.where(i)} is not a valid polygon: {cause.lower()} at "
            f"({place.replace(' ', ', ')}). Fix it there, or with 'Fix geometries' in QGIS or "
            "shapely.make_valid."
        )
    polygon: Any = shapely.union_all(shapes)
    return Region(polygon, settled.geographic, table.source, settled.crs)


def across_date_line(degrees: Coordinates) -> Coordinates:
    """Count longitudes from 0 to 360 if that puts within one hemisphere what otherwise is not."""
    lon = degrees[:, 0]
    eastward = np.where(lon < 0, lon + 360, lon)
    if np.ptp(lon) > 180 and 0 < np.ptp(eastward) < 180:
        return np.column_stack([eastward, degrees[:, 1]])
    return degrees
