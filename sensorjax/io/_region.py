"""Regions, lines and walls: the shapes of a file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, cast

import numpy as np
from jaxtyping import Float64

from sensorjax.io._messages import InputError, keeping_notes, note
from sensorjax.io._open import Source, open_table
from sensorjax.io._parts import Names, Selection
from sensorjax.io._points import Points, points_of
from sensorjax.io._table import Table
from sensorjax.io._where import Where, matching
from sensorjax.io.columns.geometry import Shapes, missing_shape, shapes_of, with_geometry
from sensorjax.io.columns.roles import Wanted
from sensorjax.io.frames import crs as systems
from sensorjax.io.frames.crs import Declared

if TYPE_CHECKING:
    from pyproj import CRS
    from shapely.geometry.base import BaseGeometry

# A straight edge on one map is a curve on another. Pieces this long stray by under a centimetre.
_PIECE_METRES = 500
_MOST_PIECES = 100_000
# In degrees. A ring that would be wider across the date line is taken as it is written.
_WIDEST_ACROSS = 90
_AREAS = ("Polygon", "MultiPolygon")
_LINES = ("LineString", "MultiLineString", "LinearRing")
_ONE_KIND = "Keep only {} in this file, or choose features by a column with --where."


@dataclass(frozen=True, eq=False)
class Region:
    """The polygons or lines of one file. `Field` takes them as its `targets` or its `walls`.

    A region that crosses the date line has longitudes past 180, so that it is whole.

    Attributes:
        polygon: All of the features as one: the union of the polygons, and any lines.
        geometry: Each feature's shape.
        columns, numbers: As for `Points`, with a cell for each feature.
        geographic, crs, source: As for `Points`.
    """

    polygon: BaseGeometry = field(repr=False)
    geographic: bool
    source: str
    crs: CRS | None = field(default=None, repr=False)
    declared: Declared = field(default=None, repr=False)
    """Both as for `Points`."""
    features: Shapes | None = field(default=None, repr=False)
    table: Table | None = field(default=None, repr=False)
    """Each feature's shape, and its row."""
    notes: tuple[str, ...] = field(default=(), repr=False)
    """The guesses that were made in reading it."""

    @property
    def geometry(self) -> Shapes:
        """The shape of each feature."""
        return np.array([self.polygon]) if self.features is None else self.features

    @property
    def columns(self) -> Mapping[str, tuple[str, ...]]:
        """The features' attributes, as text."""
        return {} if self.table is None else self.table.columns

    def numbers(self, column: str) -> Float64[np.ndarray, " features"]:
        """A column of finite numbers that are not negative, such as each feature's weight."""
        return (self.table or Table(self.source, {}, ())).numbers(column)

    def changed(self, change: Callable[[Shapes], Shapes], **members: object) -> Region:
        """With `change` applied to its shapes."""
        shapes = change(np.r_[np.array([self.polygon]), self.geometry])
        return replace(self, polygon=shapes[0], features=shapes[1:], **members)


@keeping_notes
def read_region(
    source: Source,
    *,
    encoding: str | None = None,
    sheet: Names = None,
    crs: CRS | str | None = None,
    skip_bad_rows: bool = False,
    where: Where | None = None,
) -> Region:
    """Read the union of a source's polygons.

    Args:
        source: A path, or a pandas or GeoPandas frame.
        encoding: That of a text file which is not UTF-8, such as `"cp1251"`.
        sheet: The sheet or layer, if the file has several.
        crs, skip_bad_rows, where: As for `read_points`.

    Returns:
        The region, in degrees or in metres if the source declares its coordinate system.

    Example:
        >>> import geopandas, shapely
        >>> rooms = geopandas.GeoSeries([shapely.box(0, 0, 2, 1), shapely.box(1, 0, 3, 1)])
        >>> sj.io.read_region(rooms).polygon.area
        3.0
    """
    wanted = Wanted({}, True, systems.given_crs(crs), skip_bad_rows)
    table = matching(open_table(source, lambda _: False, encoding, Selection(sheet)), where)
    return _region_of(with_geometry(table, wanted, over_columns=True), wanted, _AREAS)


def read_walls(
    source: Source,
    *,
    encoding: str | None = None,
    sheet: Names = None,
    crs: CRS | str | None = None,
    skip_bad_rows: bool = False,
    where: Where | None = None,
) -> Region:
    """Read lines and polygons that block sight. A polygon that is not valid is repaired.

    Args:
        source, encoding, sheet, crs, skip_bad_rows, where: As for `read_region`.

    Returns:
        The walls, for `Field(walls=)`. `same_frame` puts them in the system of other files.
    """
    wanted = Wanted({}, True, systems.given_crs(crs), skip_bad_rows)
    table = open_table(source, lambda _: False, encoding, Selection(sheet))
    return walls_of(matching(table, where), wanted)


def walls_of(table: Table, wanted: Wanted) -> Region:
    return _region_of(with_geometry(table, wanted, over_columns=True), wanted, _LINES + _AREAS)


@keeping_notes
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
    crs: CRS | str | None = None,
    skip_bad_rows: bool = False,
    where: Where | None = None,
) -> Points | Region:
    """Read polygons, lines or points, whichever the source holds.

    Args:
        source: A path, or a pandas or GeoPandas frame.
        x, y, z, lon, lat, id, encoding, sheet, strict, crs, skip_bad_rows: As for `read_points`.
        where: The same.

    Returns:
        A `Region` if the first feature is a polygon or a line, and otherwise `Points`.
    """
    wanted = Wanted(
        {"x": x, "y": y, "z": z, "lon": lon, "lat": lat, "id": id},
        strict,
        systems.given_crs(crs),
        skip_bad_rows,
    )
    table = open_table(source, wanted.is_header, encoding, Selection(sheet, strict))
    return targets_of(matching(table, where), wanted)


def targets_of(table: Table, wanted: Wanted) -> Points | Region:
    table = with_geometry(table, wanted)
    shapes = () if table.geometry is None else table.geometry
    first = next((shape.geom_type for shape in shapes if shape is not None), "")
    kinds = next((kinds for kinds in (_AREAS, _LINES) if first in kinds), None)
    return points_of(table, wanted) if kinds is None else _region_of(table, wanted, kinds)


def _region_of(table: Table, wanted: Wanted, kinds: tuple[str, ...]) -> Region:
    import shapely

    noun = {_AREAS: "areas", _LINES: "lines"}.get(kinds, "lines and areas")
    shapes, missing = shapes_of(table, kinds, _ONE_KIND.format(noun))
    if missing.any():
        if missing.all() or not wanted.skip_bad_rows:
            fix = "" if missing.all() else " --skip-bad-rows leaves it out."
            raise InputError(missing_shape(table, int(missing.argmax())) + fix)
        rows = table.name_rows(np.flatnonzero(missing))
        note(f"{table.source}: skipped {rows}, with no usable coordinates.")
        table = table.take(np.flatnonzero(~missing))
        shapes = shapes[~missing]
    if not len(shapes):
        raise InputError(f"{table.source} has no {'polygons' if kinds == _AREAS else noun}.")
    given = systems.overrules(wanted.crs, table.crs, shapely.get_coordinates(shapes))
    system = wanted.crs if given else table.crs

    def settle(shapes: Shapes) -> systems.Settled:
        corners, owner = shapely.get_coordinates(shapes, return_index=True)
        return systems.settle(corners, system, lambda i: table.where(owner[i]))

    settled = settle(shapes)
    if settled.geographic and not systems.in_degrees(system):
        crs = systems.parsed(system)
        if crs is not None and crs.is_projected:
            settled = settle(shapes := in_pieces(shapes, systems.metres_per_unit(crs)))
    systems.note_unit(table.source, settled.crs)
    shapes = shapely.set_coordinates(shapely.force_2d(shapes), settled.coordinates)
    if settled.geographic:
        shapes = across_date_line(shapes, table.source)
    areas = shapely.get_dimensions(shapes) == 2
    invalid = areas & ~shapely.is_valid(shapes)
    if invalid.any() and kinds != _AREAS:  # a wall blocks sight however its outline is drawn
        rows = table.name_rows(np.flatnonzero(invalid))
        note(f"{table.source}: repaired {rows}, whose outlines cross themselves.")
        shapes[invalid] = shapely.make_valid(shapes[invalid])
    elif invalid.any():
        i = int(invalid.argmax())
        cause, _, place = str(shapely.is_valid_reason(shapes[i])).rstrip("]").partition("[")
        raise InputError(
            f"{table.where(i)} is not a valid polygon: {cause.lower()} at "
            f"({place.replace(' ', ', ')}). Fix it there, or with 'Fix geometries' in QGIS or "
            "shapely.make_valid."
        )
    whole = shapely.union_all(shapes[areas])
    if not areas.all():
        lines = shapely.MultiLineString(list(shapely.get_parts(shapes[~areas])))
        whole = shapely.GeometryCollection([whole, lines]) if areas.any() else lines
    frame = settled.geographic, table.source, settled.crs, wanted.crs if given else None
    return Region(cast("BaseGeometry", whole), *frame, shapes, table)


def in_pieces(shapes: Shapes, metres_per_unit: float = 1) -> Shapes:
    """Projected shapes with their long edges cut up, so that reprojecting does not move them."""
    import shapely

    piece = max(_PIECE_METRES / metres_per_unit, shapely.length(shapes).sum() / _MOST_PIECES)
    # GEOS repairs an invalid polygon as it cuts, which would hide the fault.
    valid = shapely.is_valid(shapes)
    shapes = shapes.copy()
    shapes[valid] = shapely.segmentize(shapes[valid], piece)
    return shapes


def across_date_line(shapes: Shapes, source: str) -> Shapes:
    """Count longitudes from 0 to 360 if that puts within one hemisphere what otherwise is not.

    An edge runs straight between its longitudes (RFC 7946, 3.1.1), however far that is. Only a
    narrow ring, such as one from 179 to -179, is taken to cross the date line.
    """
    import shapely

    lon, lat = shapely.get_coordinates(shapes).T
    eastward = np.where(lon < 0, lon + 360, lon)
    if not (np.ptp(lon) > 180 and 0 < np.ptp(eastward) < 180):
        return shapes
    parts = shapely.get_parts(shapely.get_parts(shapes))
    paths = np.r_[shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1]]
    corners, ring = shapely.get_coordinates(paths, return_index=True)
    if ((np.abs(np.diff(corners[:, 0])) > 180) & (np.diff(ring) == 0)).any():
        if np.ptp(eastward) > _WIDEST_ACROSS:
            return shapes
        note(
            f"{source} is taken to cross the date line, from {eastward.min():.6g}° to "
            f"{eastward.max() - 360:.6g}°."
        )
    return shapely.set_coordinates(shapes.copy(), np.column_stack([eastward, lat]))
