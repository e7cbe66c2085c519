"""Shapefiles, GeoPackages, FlatGeobuf, KML and GPX, which GDAL reads.

GDAL goes by content, and some content sends it to other files or to servers. So it gets only a
copy, under a plain name, of a file whose format has been checked here.
"""

import os
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sensorjax.io._messages import InputError, listing, note, quote
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io._table import Table
from sensorjax.io.formats import limits, xml
from sensorjax.io.formats.arrow import texts_of
from sensorjax.io.formats.wkb import from_wkb

Beside = Callable[[str], bytes | None]
"""A function that reads the file with the same name but for this suffix, if there is one."""
_LayerTypes = Mapping[str, str | None]
"""The type of each layer's geometry, by the layer's name. A plain table has None."""

ABOUT_PLAN = "SENSORJAX"
"""The item of a GeoPackage's metadata in which a plan keeps its settings, as JSON."""

_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0", ".fgb": b"fgb\x03fgb"}
_COMPANIONS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",), ".fgb": ()}
BINARY_SUFFIXES = tuple(_SIGNATURES)
_SIGNATURE_BYTES = 16
"""Each binary format has a zero byte among this many first bytes."""

_COPY_NAME = "layer"
"""The plain name of the copy that GDAL reads."""
_VIRTUAL_TABLES = (
    "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND NOT ifnull(rootpage, 0)"
)
_SQL_INDEX = re.compile(
    r"""CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+) USING (rtree|fts\d)\s*\(.*""",
    re.IGNORECASE | re.DOTALL,
)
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
    return _read_copy(files, suffix, source, layer, encoding)


def read_xml(text: str, source: str, layer: Selection) -> Table:
    """Read a layer of KML or GPX."""
    root, data = xml.cleaned(text, source)
    suffix = f".{root}"
    table = _read_copy({suffix: data}, suffix, source, layer, encoding=None)

    # These formats have fixed fields, most of which are empty or say how to draw.
    columns = {
        name: cells
        for name, cells in table.columns.items()
        if any(cells) and name not in _KML_STYLE
    }
    return replace(table, columns=columns)


def _read_copy(
    files: Mapping[str, bytes], suffix: str, source: str, layer: Selection, encoding: str | None
) -> Table:
    """Save `files`, which go by suffix, in a temporary folder, and read the one with `suffix`."""
    path = ""
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of measures and metadata, which are not read
            stem = os.path.join(folder, _COPY_NAME)
            for ending, data in files.items():
                Path(stem + ending).write_bytes(data)
            path = stem + suffix
            return _read_file(path, source, layer, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pyogrio raises any kind on a damaged file, even a NameError
        message = str(error).replace(path, source)
        cause, _, _ = message.partition("; It might help")
        raise InputError(f"{source} is damaged or cannot be read: {cause}") from None


def _read_file(path: str, source: str, layer: Selection, encoding: str | None) -> Table:
    """Read the layer that the user named, or else the one that holds the data."""
    import pyogrio

    if path.endswith(".gpkg"):
        _refuse_virtual_tables(path, source)
    types: _LayerTypes = dict(pyogrio.list_layers(path).tolist())

    if path.endswith(".shp"):
        return _read_shapefile(path, source, layer, encoding)
    table = _read_chosen_layer(path, source, layer, types)
    return replace(table, parts=tuple(types))


def _read_shapefile(path: str, source: str, layer: Selection, encoding: str | None) -> Table:
    """Read a Shapefile, whose one layer has the name of the file."""
    name = Path(source).stem
    choose_part(layer, [name], lambda: [name], source, "layer")  # refuses any other name
    table = _read_layer(path, _COPY_NAME, source, encoding)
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
    return _read_layer(path, name, source)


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
    table = _read_layer(path, name, f"{source}, layer {name}")
    return replace(table, about_plan=metadata.get(ABOUT_PLAN, "{}"))


def _read_layer(path: str, name: str, source: str, encoding: str | None = None) -> Table:
    """Read one layer, with a GeoPackage's primary key as a column."""
    import pyogrio
    from pyogrio import raw

    info = pyogrio.read_info(path, layer=name, force_feature_count=True)
    limits.check_shape(info["features"], len(info["fields"]), source)

    primary_key = info["fid_column"] if path.endswith(".gpkg") else None
    metadata, columns = raw.read_arrow(
        path, name, encoding, return_fids=bool(primary_key), datetime_as_string=True
    )
    rows = range(1, len(columns) + 1)

    geometry = None
    if metadata["geometry_type"] is not None:
        last = columns.num_columns - 1
        geometry = from_wkb(columns[last].to_pylist())
        columns = columns.remove_column(last)

    texts = texts_of(columns, source)
    if primary_key == "fid" and _counts_from_one(texts["fid"]):
        del texts["fid"]  # GDAL's own count. Saved timetables number such rows from 0.

    return Table(
        source,
        texts,
        rows,
        row_word="feature",
        geometry=geometry,
        crs=metadata["crs"],
        primary_key=primary_key if primary_key in texts else None,
    )


def _counts_from_one(cells: Sequence[str]) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start=1))


def _read_together(path: str, names: Sequence[str], source: str) -> Table | None:
    """Read two or more layers as one table, unless they mix points, lines and areas."""
    import shapely

    if len(names) < 2:
        return None

    tables = [_read_layer(path, name, source) for name in names]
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


def _refuse_virtual_tables(path: str, source: str) -> None:
    """Refuse virtual tables, through which SQLite can read other files. Indexes are allowed."""
    with closing(sqlite3.connect(path)) as database:
        for name, definition in database.execute(_VIRTUAL_TABLES):
            if not _SQL_INDEX.fullmatch(str(definition)):
                raise InputError(
                    f"{source} has the virtual table {quote(name)}, which may read other "
                    "files. Export the layer to a new GeoPackage."
                )
