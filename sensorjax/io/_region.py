"""Regions, lines and walls: the shapes of a file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from jaxtyping import Bool, Float64

from sensorjax.io._messages import InputError, keeping_notes, note
from sensorjax.io._open import Source, open_table
from sensorjax.io._parts import Names, Selection
from sensorjax.io._points import Points, points_of
from sensorjax.io._table import Table
from sensorjax.io._where import Where, matching
from sensorjax.io.columns.geometry import missing_shape, shapes_of, with_geometry
from sensorjax.io.columns.roles import Wanted
from sensorjax.io.columns.units import Unit
from sensorjax.io.formats.header import no_known_header
from sensorjax.io.frames import crs as systems
from sensorjax.io.frames.crs import Declared, Settled
from sensorjax.io.frames.shapes import Shapes, across_date_line, in_pieces
from sensorjax.io.frames.storeys import note_overlaps, note_storeys

if TYPE_CHECKING:
    from pyproj import CRS
    from shapely.geometry.base import BaseGeometry


class _Content(NamedTuple):
    """What a file of shapes may hold."""

    types: tuple[str, ...]
    """The types of geometry, as Shapely names them."""
    noun: str
    """What messages call them."""


_AREAS = _Content(("Polygon", "MultiPolygon"), "areas")
_LINES = _Content(("LineString", "MultiLineString", "LinearRing"), "lines")
_WALLS = _Content(_LINES.types + _AREAS.types, "lines and areas")

_SAME_AREA = 1e-8
"""A repair that changes a polygon's area by less than this share has only rounded it."""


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
    """The system that the user gave, if it applies to this file."""
    features: Shapes | None = field(default=None, repr=False)
    """The shape of each feature. It is None if the polygon is the only one."""
    table: Table | None = field(default=None, repr=False)
    """The cells of the file, with a row for each feature."""
    notes: tuple[str, ...] = field(default=(), repr=False)
    """The guesses that were made in reading the file."""
    unit: Unit | None = None
    """The unit of plain coordinates, if the file has one."""

    @property
    def geometry(self) -> Shapes:
        """The shape of each feature."""
        if self.features is None:
            return np.array([self.polygon])
        return self.features

    @property
    def columns(self) -> Mapping[str, tuple[str, ...]]:
        """The features' attributes, as text."""
        if self.table is None:
            return {}
        return self.table.columns

    @property
    def units(self) -> tuple[Unit | None, ...]:
        """The unit of each axis, as `Points` have them."""
        return (self.unit, self.unit)

    def numbers(self, column: str) -> Float64[np.ndarray, " features"]:
        """Read a column of finite numbers that are not negative, such as each feature's weight."""
        table = self.table or Table(self.source, columns={}, rows=())
        return table.numbers(column)

    def changed(self, change: Callable[[Shapes], Shapes], **members: object) -> Region:
        """Apply `change` to the polygon and the features together, and replace these `members`."""
        polygon = np.array([self.polygon])
        shapes = change(np.concatenate([polygon, self.geometry]))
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
    wanted = Wanted({}, strict=True, crs=systems.given_crs(crs), skip_bad_rows=skip_bad_rows)
    table = open_table(source, no_known_header, encoding, Selection(sheet))
    table = matching(table, where).for_use("areas")
    table = with_geometry(table, wanted, over_columns=True)
    region = _region_of(table, wanted, _AREAS)
    note_merged(region)
    return region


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
    wanted = Wanted({}, strict=True, crs=systems.given_crs(crs), skip_bad_rows=skip_bad_rows)
    table = open_table(source, no_known_header, encoding, Selection(sheet))
    return walls_of(matching(table, where), wanted)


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
        x, y, z, lon, lat, id: The columns, as for `read_points`.
        encoding, sheet, strict, crs, skip_bad_rows, where: As for `read_points`.

    Returns:
        A `Region` if the first feature is a polygon or a line, and otherwise `Points`.
    """
    names = {"x": x, "y": y, "z": z, "lon": lon, "lat": lat, "id": id}
    wanted = Wanted(names, strict, systems.given_crs(crs), skip_bad_rows)
    table = open_table(source, wanted.is_header, encoding, Selection(sheet, strict))
    targets = targets_of(matching(table, where), wanted)
    note_merged(targets)
    return targets


def note_merged(targets: Points | Region) -> None:
    """Say so if targets are polygons that overlap. Footprints and forbidden areas may."""
    if isinstance(targets, Region) and targets.table is not None:
        note_overlaps(targets.table, targets.geometry, targets.polygon.area)


def walls_of(table: Table, wanted: Wanted) -> Region:
    """Read a table's lines and polygons as walls."""
    table = with_geometry(table.for_use("walls"), wanted, over_columns=True)
    note_storeys(table)
    return _region_of(table, wanted, _WALLS)


def targets_of(table: Table, wanted: Wanted) -> Points | Region:
    """Read a table as areas, lines or points, whichever its first shape is."""
    table = with_geometry(table.for_use("any"), wanted)
    first_type = _first_geometry_type(table)
    for content in (_AREAS, _LINES):
        if first_type in content.types:
            return _region_of(table, wanted, content)
    return points_of(table, wanted)


def _first_geometry_type(table: Table) -> str | None:
    if table.geometry is None:
        return None
    return next((shape.geom_type for shape in table.geometry if shape is not None), None)


def _region_of(table: Table, wanted: Wanted, content: _Content) -> Region:
    """Check a table's shapes, settle their system, and join them into one."""
    import shapely

    shapes, missing = shapes_of(table, content.types, content.noun)
    if missing.any():
        table = _skip_rows(table, missing, wanted)
        shapes = shapes[~missing]
    if not len(shapes):
        noun = "polygons" if content is _AREAS else content.noun
        raise InputError(f"{table.source} has no {noun}.")

    declared = None
    system = table.crs
    if systems.overrules(wanted.crs, table.crs, shapely.get_coordinates(shapes)):
        declared = wanted.crs
        system = wanted.crs
    shapes, settled = _settle_shapes(shapes, system, table)

    is_area = shapely.get_dimensions(shapes) == 2
    invalid = is_area & ~shapely.is_valid(shapes)
    if invalid.any() and content is _AREAS:
        shapes[invalid] = _repaired_areas(shapes[invalid], table.take(np.flatnonzero(invalid)))
    elif invalid.any():
        # A wall blocks sight however its outline is drawn.
        rows = table.name_rows(np.flatnonzero(invalid))
        note(f"{table.source}: repaired {rows}, whose outlines cross themselves.")
        shapes[invalid] = shapely.make_valid(shapes[invalid])

    return Region(
        polygon=_as_one_shape(shapes, is_area),
        geographic=settled.geographic,
        source=table.source,
        crs=settled.crs,
        declared=declared,
        features=shapes,
        table=table,
        unit=table.unit if systems.is_plain(system) else None,
    )


def _skip_rows(table: Table, missing: Bool[np.ndarray, " rows"], wanted: Wanted) -> Table:
    """Leave out the rows that have no shape if the user asked for that, or else refuse them."""
    problem = missing_shape(table, int(missing.argmax()))
    if missing.all():
        raise InputError(problem)
    if not wanted.skip_bad_rows:
        raise InputError(f"{problem} --skip-bad-rows leaves it out.")

    rows = table.name_rows(np.flatnonzero(missing))
    note(f"{table.source}: skipped {rows}, with no usable coordinates.")
    return table.take(np.flatnonzero(~missing))


def _settle_shapes(shapes: Shapes, system: Declared, table: Table) -> tuple[Shapes, Settled]:
    """Bring shapes to degrees or true metres. Returns them, and their corners with the system."""
    import shapely

    if table.unit is not None and (projection := systems.parsed_projection(system)) is not None:
        scale = systems.scales_to(np.array([table.unit.size]), systems.metres_per_unit(projection))
        shapes = shapely.transform(shapes, lambda corners: corners * scale.item())

    settled = _settle_corners(shapes, system, table)
    if settled.geographic and not systems.in_degrees(system):
        crs = systems.parsed_projection(system)
        if crs is not None:  # the shapes leave their projection, which would bend long edges
            shapes = in_pieces(shapes, systems.metres_per_unit(crs))
            settled = _settle_corners(shapes, system, table)
    systems.note_unit(table.source, settled.crs)

    shapes = shapely.set_coordinates(shapely.force_2d(shapes), settled.coordinates)
    if settled.geographic:
        shapes = across_date_line(shapes, table.source)
    return shapes, settled


def _settle_corners(shapes: Shapes, system: Declared, table: Table) -> Settled:
    import shapely

    corners, row = shapely.get_coordinates(shapes, return_index=True)
    return systems.settle(corners, system, lambda corner: table.where(row[corner]))


def _repaired_areas(polygons: Shapes, table: Table) -> Shapes:
    """Repair invalid polygons whose meaning is plain, and refuse the others.

    A ring that only touches itself keeps its area. One that crosses itself does not.
    """
    import shapely

    repaired = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    area = shapely.area(repaired)
    is_plain = (area > 0) & np.isclose(area, shapely.area(polygons), rtol=_SAME_AREA, atol=0)
    if not is_plain.all():
        row = int(is_plain.argmin())
        raise _invalid_polygon(polygons[row], table.where(row))

    rows = table.name_rows(np.arange(len(table)))
    note(f"{table.source}: repaired {rows}, where an outline touches itself. No area changed.")
    return repaired


def _invalid_polygon(polygon: BaseGeometry, place: str) -> InputError:
    import shapely

    reason = str(shapely.is_valid_reason(polygon))  # such as "Self-intersection[1 0.5]"
    cause, _, corner = reason.rstrip("]").partition("[")
    corner = corner.replace(" ", ", ")
    return InputError(
        f"{place} is not a valid polygon: {cause.lower()} at ({corner}). Fix it there, or with "
        "'Fix geometries' in QGIS or shapely.make_valid."
    )


def _as_one_shape(shapes: Shapes, is_area: Bool[np.ndarray, " rows"]) -> BaseGeometry:
    """Join shapes into the union of the areas, and the lines as they are."""
    import shapely

    areas = cast("BaseGeometry", shapely.union_all(shapes[is_area]))
    if is_area.all():
        return areas

    lines = shapely.MultiLineString(list(shapely.get_parts(shapes[~is_area])))
    if not is_area.any():
        return lines
    return shapely.GeometryCollection([areas, lines])
