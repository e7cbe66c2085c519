"""Handing a file to GDAL, and making a table of one of its layers.

GDAL goes by content, and some content sends it to other files or to servers. So it gets only a
copy, under a plain name, of a file whose format has been checked here.
"""

import os
import re
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sensorjax.io._messages import InputError, note, quote
from sensorjax.io._table import Table
from sensorjax.io.formats import limits
from sensorjax.io.formats.arrow import texts_of
from sensorjax.io.formats.wkb import from_wkb
from sensorjax.io.frames.shapes import Shapes

COPY_NAME = "layer"
"""The plain name of the copy that GDAL reads."""
SQLITE_SIGNATURE = b"SQLite format 3\0"
CURVES_NOTE = "its curves are read as straight pieces, each of at most 4° of an arc."

_VIRTUAL_TABLES = (
    "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND NOT ifnull(rootpage, 0)"
)
_SQL_INDEX = re.compile(
    r"""CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+) USING (rtree|fts\d)\s*\(.*""",
    re.IGNORECASE | re.DOTALL,
)


@contextmanager
def plain_copy(files: Mapping[str, bytes], suffix: str, source: str) -> Iterator[str]:
    """Save `files`, which go by suffix, in a temporary folder, and give the path with `suffix`.

    An error in reading it becomes an `InputError`.
    """
    path = ""
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of measures and metadata, which are not read
            stem = os.path.join(folder, COPY_NAME)
            for ending, data in files.items():
                Path(stem + ending).write_bytes(data)
            path = stem + suffix
            yield path
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pyogrio raises any kind on a damaged file, even a NameError
        message = str(error).replace(path, source)
        cause, _, _ = message.partition("; It might help")
        raise InputError(f"{source} is damaged or cannot be read: {cause}") from None


def read_layer(path: str, name: str, source: str, encoding: str | None = None) -> Table:
    """Read one layer, with a GeoPackage's primary key as a column."""
    import pyogrio
    from pyogrio import raw

    info = pyogrio.read_info(path, layer=name, force_feature_count=True)
    limits.check_shape(info["features"], len(info["fields"]), source)

    primary_key = info["fid_column"] if path.endswith(".gpkg") else None
    metadata, columns = raw.read_arrow(
        path, name, encoding, return_fids=bool(primary_key), datetime_as_string=True
    )
    if len(columns) < info["features"]:  # it is damaged, or has records that are marked as deleted
        refuse_damage(path, name, {})
    rows = range(1, len(columns) + 1)

    geometry = None
    if metadata["geometry_type"] is not None:
        last = columns.num_columns - 1
        geometry = _shapes(columns[last].to_pylist(), path, name, source)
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


def read_records(
    path: str, name: str, source: str, options: Mapping[str, Any]
) -> tuple[list[dict[str, object]], Shapes]:
    """Read the filled fields and the shape of each feature, with GDAL's open `options`.

    It is for formats in which features cannot be counted without reading them.
    """
    from pyogrio import raw

    records = []
    cells = []
    with raw.open_arrow(path, layer=name, use_pyarrow=True, **options) as (_, batches):
        for batch in batches:
            limits.check_shape(len(records) + len(batch), batch.num_columns, source)
            last = batch.num_columns - 1
            cells.extend(batch[last].to_pylist())
            for fields in batch.remove_column(last).to_pylist():
                records.append({field: value for field, value in fields.items() if value})
    return records, from_wkb(cells)


def refuse_damage(path: str, name: str, options: Mapping[str, Any]) -> None:
    """Go through a layer, and raise GDAL's error if it has one. Arrow just ends the layer there."""
    from pyogrio import raw

    raw.read(path, name, columns=[], read_geometry=False, return_fids=True, **options)


def refuse_virtual_tables(path: str, source: str) -> None:
    """Refuse virtual tables, through which SQLite can read other files. Indexes are allowed."""
    with closing(sqlite3.connect(path)) as database:
        for name, definition in database.execute(_VIRTUAL_TABLES):
            if not _SQL_INDEX.fullmatch(str(definition)):
                raise InputError(
                    f"{source} has the virtual table {quote(name)}, which may read other "
                    "files. Export the layer to a new GeoPackage."
                )


def _shapes(cells: Sequence[bytes | None], path: str, name: str, source: str) -> Shapes:
    """Convert a layer's cells to shapes, and have GDAL straighten any that Shapely cannot take."""
    import shapely
    from pyogrio import raw

    shapes = from_wkb(cells)
    unread = shapely.is_missing(shapes) & np.array([bool(cell) for cell in cells], bool)
    if not unread.any():
        return shapes

    _, _, straight_cells, _ = raw.read(path, name, columns=[])  # `read_arrow` keeps the curves
    shapes[unread] = from_wkb(straight_cells[unread].tolist())
    if shapely.is_geometry(shapes[unread]).any():
        note(f"{source}: {CURVES_NOTE}")
    return shapes


def _counts_from_one(cells: Sequence[str]) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start=1))
