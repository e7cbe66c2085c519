"""Shapefiles, GeoPackages, FlatGeobuf, KML and GPX, and the choice among their layers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sensorjax.io._messages import InputError, listing, note
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io._table import Table
from sensorjax.io.formats import gdal, limits

Beside = Callable[[str], bytes | None]
"""A function that reads the file with the same name but for this suffix, if there is one."""
_LayerTypes = Mapping[str, str | None]
"""The type of each layer's geometry, by the layer's name. A plain table has None."""

ABOUT_PLAN = "SENSORJAX"
"""The item of a GeoPackage's metadata in which a plan keeps its settings, as JSON."""

_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": gdal.SQLITE_SIGNATURE, ".fgb": b"fgb\x03fgb"}
_COMPANIONS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",), ".fgb": ()}
BINARY_SUFFIXES = tuple(_SIGNATURES)
_SIGNATURE_BYTES = 16
"""Each binary format has a zero byte among this many first bytes."""

_KML_STYLE = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")
_GPX_POINT_LAYERS = ("waypoints", "route_points", "track_points")  # best first


def binary_format(data: bytes) -> str | None:
    """Recognise a Shapefile, a GeoPackage or FlatGeobuf by its content, and give its suffix."""
    # A zero byte ends the text in which GDAL's other drivers look for their own marks.
    if b"\0" not in data[:_SIGNATURE_BYTES]:
        return None

    for suffix, signature in _SIGNATURES.items():
        if data.startswith(signature):
            return suffix
    return None


def read_binary(
    data: bytes, suffix: str, beside: Beside, source: str, layer: Selection, encoding: str | None
) -> Table:
    """Read a layer of a file in a `binary_format`, with the files that belong beside it."""
    files = {suffix: data}
    for companion in _COMPANIONS[suffix]:
        content = beside(companion)
        if content is not None:
            files[companion] = content

    if suffix != ".shp":
        encoding = None  # the other formats are always UTF-8
    elif ".shx" not in files:
        raise InputError(f"{source} needs its .shx file beside it, and its .dbf and .prj too.")

    with gdal.plain_copy(files, suffix, source) as path:
        return _read_file(path, source, layer, encoding)


def read_xml(data: bytes, suffix: str, source: str, layer: Selection) -> Table:
    """Read a layer of KML or GPX that has been cleaned."""
    with gdal.plain_copy({suffix: data}, suffix, source) as path:
        table = _read_file(path, source, layer, encoding=None)

    # These formats have fixed fields, most of which are empty or say how to draw.
    columns = {
        name: cells
        for name, cells in table.columns.items()
        if any(cells) and name not in _KML_STYLE
    }
    return replace(table, columns=columns)


def _read_file(path: str, source: str, layer: Selection, encoding: str | None) -> Table:
    """Read the layer that the user named, or else the one that holds the data."""
    import pyogrio

    if path.endswith(".gpkg"):
        gdal.refuse_virtual_tables(path, source)
    types: _LayerTypes = dict(pyogrio.list_layers(path).tolist())

    if path.endswith(".shp"):
        return _read_shapefile(path, source, layer, encoding)
    table = _read_chosen_layer(path, source, layer, types)
    return replace(table, parts=tuple(types))


def _read_shapefile(path: str, source: str, layer: Selection, encoding: str | None) -> Table:
    """Read a Shapefile, whose one layer has the name of the file."""
    name = Path(source).stem
    choose_part(layer, [name], lambda: [name], source, "layer")  # refuses any other name
    table = gdal.read_layer(path, gdal.COPY_NAME, source, encoding)
    return replace(table, parts=(name,))


def _read_chosen_layer(path: str, source: str, layer: Selection, types: _LayerTypes) -> Table:
    """Read from a file that may have several layers."""
    names = list(types)
    named = layer.among(names)

    is_plan = layer.of_plan and "sensors" in names and "targets" in names
    # `--sheet targets` is meant for another file of the run.
    if is_plan and named in (None, "sensors", "timetable", "targets"):
        name = "timetable" if "timetable" in names else "sensors"
        return _read_plan_layer(path, name, source)

    if path.endswith(".kml") and named is None:
        folders = _likely_layers(path, types)
        whole = _read_together(path, folders, source)
        must_have_name = layer.strict and bool(layer.names)
        if whole is not None and not must_have_name:
            note(f"{source}: the folders {listing(folders)} are all read. --sheet chooses one.")
            return whole

    name = choose_part(layer, names, partial(_likely_layers, path, types), source, "layer")
    if len(names) > 1:
        source = f"{source}, layer {name}"
    return gdal.read_layer(path, name, source)


def _likely_layers(path: str, types: _LayerTypes) -> list[str]:
    """List the layers that seem to hold the data."""
    if path.endswith(".gpx"):
        filled = [name for name in _GPX_POINT_LAYERS if _count_features(path, name)]
        return filled[:1]
    if path.endswith(".kml"):
        return [name for name in types if _count_features(path, name)]

    with_geometry = [name for name, geometry_type in types.items() if geometry_type]
    return with_geometry or list(types)


def _count_features(path: str, name: str) -> int:
    import pyogrio

    return pyogrio.read_info(path, layer=name, force_feature_count=True)["features"]


def _read_plan_layer(path: str, name: str, source: str) -> Table:
    """Read a layer of a saved plan, with the settings that the file keeps."""
    import pyogrio

    metadata = pyogrio.read_info(path, layer=name)["dataset_metadata"] or {}
    table = gdal.read_layer(path, name, f"{source}, layer {name}")
    return replace(table, about_plan=metadata.get(ABOUT_PLAN, "{}"))


def _read_together(path: str, names: Sequence[str], source: str) -> Table | None:
    """Read two or more layers as one table, unless they mix points, lines and areas."""
    import shapely

    if len(names) < 2:
        return None

    tables = [gdal.read_layer(path, name, source) for name in names]
    geometry = np.concatenate([np.asarray(table.geometry) for table in tables])
    dimensions = shapely.get_dimensions(geometry)  # -1 for a missing shape
    if len(np.unique(dimensions[dimensions >= 0])) > 1:
        return None

    fields = dict.fromkeys(field for table in tables for field in table.columns)
    limits.check_shape(len(geometry), len(fields), source)
    columns = {field: _joined_column(tables, field) for field in fields}
    return replace(tables[0], columns=columns, rows=range(1, len(geometry) + 1), geometry=geometry)


def _joined_column(tables: Sequence[Table], name: str) -> tuple[str, ...]:
    """Join a column across tables, with empty cells for a table that lacks it."""
    cells: list[str] = []
    for table in tables:
        if name in table.columns:
            cells.extend(table.columns[name])
        else:
            cells.extend("" for _ in table.rows)
    return tuple(cells)
