"""Parquet and GeoParquet, and the Arrow tables that GDAL gives too."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from sensorjax.io._messages import InputError
from sensorjax.io._table import Table, name_columns
from sensorjax.io.columns.cells import as_text
from sensorjax.io.formats import limits
from sensorjax.io.formats.geojson import parse_json, read_geometries
from sensorjax.io.formats.text import decode
from sensorjax.io.formats.wkb import from_wkb

if TYPE_CHECKING:
    import pyarrow as pa

SIGNATURE = b"PAR1"

_NATIVE = {kind.lower(): kind for kind in ("Point", "MultiPoint", "Polygon", "MultiPolygon")}


def read_parquet(data: bytes, source: str) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        facts = file.metadata
        limits.check_shape(facts.num_rows, facts.num_columns, source)
        size = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
        limits.check_unpacked(size, len(data), source)
        name, about = _geometry_column((facts.metadata or {}).get(b"geo"), source)
        # A value that many rows repeat is stored once, so the size is known only by reading.
        batches = []
        size = 0
        for batch in file.iter_batches(batch_size=1024, use_threads=False):
            batches.append(batch)
            limits.check_unpacked(
                size := size + sum(map(_size, batch.columns)), max(len(data), 2**20), source
            )
        columns = pa.Table.from_batches(batches, file.schema_arrow)
        if name not in columns.column_names:
            return Table(source, texts_of(columns, source), range(1, len(columns) + 1))
        cells = columns[name].to_pylist()
        texts = texts_of(columns.drop_columns(name), source)
        if kind := _NATIVE.get(about.get("encoding", "")):
            members = [cell and {"type": kind, "coordinates": _positions(cell)} for cell in cells]
            shapes = read_geometries(members)[0]
        else:
            shapes = from_wkb(cells)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, TypeError, OverflowError, KeyError) as error:
        raise InputError(f"{source} is damaged or is not Parquet ({error}).") from None
    crs = about.get("crs", "EPSG:4326")
    crs = crs if isinstance(crs, str | None) else json.dumps(crs)
    return Table(source, texts, range(1, len(shapes) + 1), geometry=shapes, crs=crs)


def _size(column: pa.Array) -> int:
    import pyarrow as pa

    if not pa.types.is_dictionary(column.type):
        return column.nbytes
    return sum(
        column.dictionary.take(column.indices[i : i + 64]).nbytes for i in range(0, len(column), 64)
    )


def texts_of(columns: pa.Table, source: str) -> dict[str, tuple[str, ...]]:
    """Arrow keeps whole numbers exact beside nulls, where NumPy would make floats of them."""
    return name_columns(
        (name.strip(), map(as_text, _values(column, source)))
        for name, column in zip(columns.column_names, columns.columns, strict=True)
    )


def _values(column: pa.ChunkedArray, source: str) -> list[object]:
    try:
        return column.to_pylist()
    except UnicodeDecodeError:  # a Shapefile that does not name its code page
        cells = [cell or b"" for cell in column.cast("binary").to_pylist()]
        joined = b"\x1e".join(cell.replace(b"\x1e", b" ") for cell in cells)
        return list(decode(joined, source).split("\x1e"))


def _geometry_column(metadata: bytes | None, source: str) -> tuple[str | None, dict[str, Any]]:
    if metadata is None:
        return None, {}
    match parse_json(metadata.decode(), source):
        case {"primary_column": str(name), "columns": dict(columns)}:
            if isinstance(columns.get(name), dict):
                return name, columns[name]
    raise InputError(f"{source} has GeoParquet metadata that names no geometry. Save it again.")


def _positions(cell: dict[str, float] | list[Any]) -> list[Any]:
    return list(cell.values()) if isinstance(cell, dict) else list(map(_positions, cell))
