"""Shapefiles, GeoPackages, FlatGeobuf, KML and GPX, which GDAL reads.

GDAL goes by content, and some content sends it to other files or to servers. So it gets only a
copy, under a plain name, of a file whose format has been checked here.
"""

import os
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from sensorjax.io._messages import InputError, listing, note
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io._table import Table
from sensorjax.io.formats import limits, xml
from sensorjax.io.formats.arrow import texts_of
from sensorjax.io.formats.wkb import from_wkb

Beside = Callable[[str], bytes | None]
"""The content of the file that has the same name but for this suffix, if there is one."""

SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0", ".fgb": b"fgb\x03fgb"}
ABOUT_PLAN = "SENSORJAX"
"""The item of a GeoPackage's metadata in which a plan keeps its settings, as JSON."""

_COMPANIONS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".gpkg": (".gpkg-wal",), ".fgb": ()}
_INDEX = re.compile(
    r"""CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+) USING (rtree|fts\d)\s*\(.*""", re.I | re.DOTALL
)
_KML_STYLE = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")
# `--sheet targets` is meant for another file of the run.
_PLAN_PARTS = (None, "sensors", "timetable", "targets")
_GPX_POINTS = ("waypoints", "route_points", "track_points")


def read_binary(
    data: bytes, suffix: str, beside: Beside, source: str, layer: Selection, encoding: str | None
) -> Table:
    others = {other: beside(other) for other in _COMPANIONS[suffix]}
    if suffix == ".shp" and others[".shx"] is None:
        raise InputError(f"{source} needs its .shx file beside it, and its .dbf and .prj too.")
    files = {suffix: data} | {other: one for other, one in others.items() if one is not None}
    return _read(files, source, layer, encoding if suffix == ".shp" else None)


def read_xml(text: str, source: str, layer: Selection) -> Table:
    root, data = xml.cleaned(text, source)
    table = _read({f".{root}": data}, source, layer, None)
    # These formats have fixed fields, most of which are empty or say how to draw.
    own = {n: cells for n, cells in table.columns.items() if any(cells) and n not in _KML_STYLE}
    return replace(table, columns=own)


def _read(files: Mapping[str, bytes], source: str, layer: Selection, encoding: str | None) -> Table:
    """The first of the `files`, which go by suffix, is the one to open."""
    path = ""
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of measures and metadata, which are not read
            stem = os.path.join(folder, "layer")
            for suffix, data in files.items():
                Path(stem + suffix).write_bytes(data)
            path = stem + next(iter(files))
            return _read_layers(path, source, layer, encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pyogrio raises any kind on a damaged file, even a NameError
        cause = str(error).replace(path, source).partition("; It might help")[0]
        raise InputError(f"{source} is damaged or cannot be read: {cause}") from None


def _read_layers(path: str, source: str, layer: Selection, encoding: str | None) -> Table:
    import pyogrio

    if path.endswith(".gpkg"):
        _refuse_virtual_tables(path, source)
    kinds = dict(pyogrio.list_layers(path).tolist())
    if path.endswith(".shp"):  # its one layer has the name of the file
        name = Path(source).stem
        choose_part(layer, [name], lambda: [name], source, "layer")
        return replace(_read_layer(path, "layer", source, encoding), parts=(name,))

    if (
        layer.of_plan
        and {"sensors", "targets"} <= kinds.keys()
        and layer.among(list(kinds)) in _PLAN_PARTS
    ):
        name = "timetable" if "timetable" in kinds else "sensors"
        metadata = pyogrio.read_info(path, layer=name)["dataset_metadata"] or {}
        table = _read_layer(path, name, f"{source}, layer {name}", encoding)
        return replace(table, parts=tuple(kinds), about_plan=metadata.get(ABOUT_PLAN, "{}"))

    def likely() -> list[str]:
        if path.endswith(".gpx"):
            return [name for name in _GPX_POINTS if _count(path, name)][:1]
        if path.endswith(".kml"):
            return [name for name in kinds if _count(path, name)]
        return [name for name, kind in kinds.items() if kind] or list(kinds)

    if path.endswith(".kml") and layer.among(list(kinds)) is None and len(folders := likely()) > 1:
        whole = _joined([_read_layer(path, name, source, None) for name in folders])
        if whole is not None and not (layer.names and layer.strict):
            note(f"{source}: the folders {listing(folders)} are all read. --sheet chooses one.")
            return replace(whole, parts=tuple(kinds))
    name = choose_part(layer, list(kinds), likely, source, "layer")
    source = f"{source}, layer {name}" if len(kinds) > 1 else source
    return replace(_read_layer(path, name, source, encoding), parts=tuple(kinds))


def _count(path: str, name: str) -> int:
    import pyogrio

    return pyogrio.read_info(path, layer=name, force_feature_count=True)["features"]


def _read_layer(path: str, name: str, source: str, encoding: str | None) -> Table:
    import pyogrio
    from pyogrio import raw

    info = pyogrio.read_info(path, layer=name, force_feature_count=True)
    limits.check_shape(info["features"], len(info["fields"]), source)
    key = info["fid_column"] if path.endswith(".gpkg") else None
    meta, columns = raw.read_arrow(
        path, name, encoding, return_fids=bool(key), datetime_as_string=True
    )
    geometry = None
    if meta["geometry_type"] is not None:
        last = columns.num_columns - 1
        geometry = from_wkb(columns[last].to_pylist())
        columns = columns.remove_column(last)
    texts = texts_of(columns, source)
    if key == "fid" and all(fid == str(i) for i, fid in enumerate(texts[key], 1)):
        del texts[key]  # GDAL's own count. Saved timetables number such rows from 0.
    return Table(
        source,
        texts,
        range(1, (len(columns) if geometry is None else len(geometry)) + 1),
        row_word="feature",
        geometry=geometry,
        crs=meta["crs"],
        primary_key=key if key in texts else None,
    )


def _joined(tables: list[Table]) -> Table | None:
    """One table of all the features, unless they mix points, lines and areas."""
    import shapely

    geometry = np.concatenate([np.asarray(table.geometry) for table in tables])
    if len(set(shapely.get_dimensions(geometry).tolist()) - {-1}) > 1:
        return None
    names = dict.fromkeys(name for table in tables for name in table.columns)
    limits.check_shape(len(geometry), len(names), tables[0].source)
    columns = {
        name: tuple(cell for table in tables for cell in table.columns.get(name, [""] * len(table)))
        for name in names
    }
    return replace(tables[0], columns=columns, rows=range(1, len(geometry) + 1), geometry=geometry)


def _refuse_virtual_tables(path: str, source: str) -> None:
    """SQLite can present another file as a table. A spatial or text index is no such table."""
    with closing(sqlite3.connect(path)) as database:
        query = (
            "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND NOT ifnull(rootpage, 0)"
        )
        for name, definition in database.execute(query):
            if not _INDEX.fullmatch(str(definition)):
                raise InputError(
                    f"{source} has the virtual table {listing([name])}, which may read other "
                    "files. Export the layer to a new GeoPackage."
                )
