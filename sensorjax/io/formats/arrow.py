"""Parquet and GeoParquet, and the Arrow tables that GDAL gives too."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, NamedTuple

from sensorjax.io._messages import InputError, note
from sensorjax.io._table import Table, name_columns
from sensorjax.io.columns.cells import as_text
from sensorjax.io.formats import limits
from sensorjax.io.formats.geojson import read_geometries
from sensorjax.io.formats.json_text import parse_json
from sensorjax.io.formats.text import decode
from sensorjax.io.formats.wkb import from_wkb
from sensorjax.io.frames.crs import WGS84, fits_degrees
from sensorjax.io.frames.shapes import Shapes

if TYPE_CHECKING:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

SIGNATURE = b"PAR1"

_NATIVE_ENCODINGS = {
    "point": "Point",
    "multipoint": "MultiPoint",
    "linestring": "LineString",
    "multilinestring": "MultiLineString",
    "polygon": "Polygon",
    "multipolygon": "MultiPolygon",
}
"""GeoParquet's encodings as nested lists, with their GeoJSON types. Any other is read as WKB."""
_DEFAULT_CRS = "EPSG:4326"
"""The system of a GeoParquet column that names none."""
_BATCH_ROWS = 1024
"""The unpacked size is checked after every so many rows."""
_LEAST_PACKED_BYTES = 2**20
"""A smaller file may unpack to as much as one of this size, since repeats pack very tightly."""
_EXPANDED_ROWS = 64
"""To measure a column of repeated values, this many rows are spelt out at a time."""
_RECORD_SEPARATOR = "\x1e"


class _GeometryColumn(NamedTuple):
    """What a file says of its primary geometry."""

    name: str
    encoding: str
    crs: str | None
    degrees_by_default: bool = False
    """Whether degrees are only the type's default, as they are when a writer knew no system."""


def read_parquet(data: bytes, source: str) -> Table:
    """Read Parquet, with its primary geometry if it has one."""
    import pyarrow as pa

    try:
        return _read_parquet(data, source)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, OverflowError, KeyError) as error:
        raise InputError(f"{source} is damaged or is not Parquet ({error}).") from None


def texts_of(columns: pa.Table, source: str) -> dict[str, tuple[str, ...]]:
    """Convert an Arrow table to columns of text.

    Arrow keeps whole numbers exact beside nulls, where NumPy would make floats of them.
    """
    return name_columns(
        (name.strip(), map(as_text, _values(column, source)))
        for name, column in zip(columns.column_names, columns.columns, strict=True)
    )


def _read_parquet(data: bytes, source: str) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(data))
    _check_stated_size(file, len(data), source)
    geometry = (
        _geoparquet_column(file, source)
        or _column_of_geometry_type(file, source)
        or _geoarrow_column(file, source)
    )

    columns = _read_within_limit(file, len(data), source)
    rows = range(1, len(columns) + 1)
    if geometry is None or geometry.name not in columns.column_names:
        return Table(source, texts_of(columns, source), rows)

    cells = columns[geometry.name].to_pylist()
    texts = texts_of(columns.drop_columns(geometry.name), source)
    shapes = _shapes(cells, geometry.encoding)
    crs = geometry.crs
    if geometry.degrees_by_default and not _may_be_degrees(shapes):
        note(f"{source} names no system, and its shapes cannot be degrees. They are plain x and y.")
        crs = None
    return Table(source, texts, rows, geometry=shapes, crs=crs)


def _may_be_degrees(shapes: Shapes) -> bool:
    """Whether at least half of the corners fit. A few others are errors, to be reported."""
    import shapely

    corners = shapely.get_coordinates(shapes)
    return bool(fits_degrees(corners).sum() >= len(corners) / 2)


def _check_stated_size(file: ParquetFile, packed_size: int, source: str) -> None:
    metadata = file.metadata
    limits.check_shape(metadata.num_rows, metadata.num_columns, source)

    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    limits.check_unpacked(sum(group.total_byte_size for group in groups), packed_size, source)


def _read_within_limit(file: ParquetFile, packed_size: int, source: str) -> pa.Table:
    """Read a file in batches, and stop once they are too large.

    A value that many rows repeat is stored once, so the size is known only by reading.
    """
    import pyarrow as pa

    batches = []
    size = 0
    for batch in file.iter_batches(batch_size=_BATCH_ROWS, use_threads=False):
        batches.append(batch)
        size += sum(map(_expanded_size, batch.columns))
        limits.check_unpacked(size, max(packed_size, _LEAST_PACKED_BYTES), source)
    return pa.Table.from_batches(batches, file.schema_arrow)


def _expanded_size(column: pa.Array) -> int:
    """Count the bytes that a column takes once each row has its own copy of its value."""
    import pyarrow as pa

    if not pa.types.is_dictionary(column.type):
        return column.nbytes

    size = 0
    for start in range(0, len(column), _EXPANDED_ROWS):
        indices = column.indices[start : start + _EXPANDED_ROWS]
        size += column.dictionary.take(indices).nbytes
    return size


def _values(column: pa.ChunkedArray, source: str) -> list[object]:
    """Convert a column to Python values, and guess the encoding of text that is not UTF-8."""
    try:
        return column.to_pylist()
    except UnicodeDecodeError:  # a Shapefile that does not name its code page
        cells = [cell or b"" for cell in column.cast("binary").to_pylist()]

    # The cells are decoded as one text, so that there is one guess for all of them.
    separator = _RECORD_SEPARATOR.encode()
    joined = separator.join(cell.replace(separator, b" ") for cell in cells)
    return list(decode(joined, source).split(_RECORD_SEPARATOR))


def _geoparquet_column(file: ParquetFile, source: str) -> _GeometryColumn | None:
    """Read GeoParquet's metadata, or return None for plain Parquet."""
    metadata = file.metadata.metadata or {}
    if b"geo" not in metadata:
        return None

    match parse_json(metadata[b"geo"].decode(), source):
        case {"primary_column": str(name), "columns": dict(columns)}:
            about = columns.get(name)
            if isinstance(about, dict):
                crs = _crs_text(about.get("crs", _DEFAULT_CRS))
                return _GeometryColumn(name, about.get("encoding", ""), crs)
    raise InputError(f"{source} has GeoParquet metadata that names no geometry. Save it again.")


def _column_of_geometry_type(file: ParquetFile, source: str) -> _GeometryColumn | None:
    """Find the first column of Parquet's own types GEOMETRY and GEOGRAPHY."""
    for position in range(file.metadata.num_columns):
        column = file.schema.column(position)
        if not str(column.logical_type).startswith(("Geometry", "Geography")):
            continue

        crs = parse_json(column.logical_type.to_json(), source).get("crs")
        if not crs:
            return _GeometryColumn(column.path, "WKB", WGS84, degrees_by_default=True)
        return _GeometryColumn(column.path, "WKB", _crs_of_type(crs, file))
    return None


def _crs_of_type(crs: object, file: ParquetFile) -> str | None:
    """Resolve the system in a column's type, which may be a code or a key of the metadata."""
    text = str(_crs_text(crs))
    scheme, _, name = text.partition(":")
    if scheme == "srid":
        return None if name == "0" else f"EPSG:{name}"
    if scheme == "projjson":
        return (file.metadata.metadata or {})[name.encode()].decode()
    return text


def _geoarrow_column(file: ParquetFile, source: str) -> _GeometryColumn | None:
    """Find the first column that only its Arrow metadata marks as a geometry."""
    for column in file.schema_arrow:
        metadata = column.metadata or {}
        family, _, encoding = metadata.get(b"ARROW:extension:name", b"").decode().partition(".")
        if family != "geoarrow" or encoding not in (*_NATIVE_ENCODINGS, "wkb"):
            continue

        text = metadata.get(b"ARROW:extension:metadata", b"").decode()
        match parse_json(text or "{}", source):
            case {"crs": crs}:
                return _GeometryColumn(column.name, encoding, _crs_text(crs))
            case _:
                return _GeometryColumn(column.name, encoding, None)
    return None


def _crs_text(crs: object) -> str | None:
    """Spell a system that may be a JSON object, as PROJJSON is."""
    return crs if isinstance(crs, str | None) else json.dumps(crs)


def _shapes(cells: list[Any], encoding: str) -> Shapes:
    """Convert the cells of a geometry column to shapes."""
    geojson_type = _NATIVE_ENCODINGS.get(encoding)
    if geojson_type is None:
        return from_wkb(cells)

    geometries = [
        {"type": geojson_type, "coordinates": _positions(cell)} if cell else None for cell in cells
    ]
    shapes, _ = read_geometries(geometries)
    return shapes


def _positions(cell: dict[str, float] | list[Any] | float) -> list[Any] | float:
    """Turn nested lists of `{"x": 1, "y": 2}` into GeoJSON's nested lists of `[1, 2]`."""
    if isinstance(cell, dict):
        return [cell[axis] for axis in "xyz" if axis in cell]
    if isinstance(cell, list):
        return list(map(_positions, cell))
    return cell  # the axes are interleaved, as GeoJSON has them
