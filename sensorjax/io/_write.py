"""Writing files whole or not at all."""

import csv
import json
import math
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np
from jaxtyping import Float64
from numpy.typing import ArrayLike

from sensorjax.core.termination import unwinding_on_termination
from sensorjax.io._messages import InputError, listing
from sensorjax.io.columns.cells import guard
from sensorjax.io.formats.text import FilePath
from sensorjax.io.frames.crs import fits_degrees

GEOJSON_START = '{"type": "FeatureCollection", "generator": "sensorjax",'
"""By this we know our own files, which are in degrees whatever system they were made in."""


@contextmanager
def write_whole(path: FilePath, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that replaces `path` if the block succeeds.

    On any failure, and on SIGTERM, the old file stays as it was, and no temporary file is left.

    Args:
        path: The file to write.
        binary: Whether to write bytes. Text is UTF-8.

    Yields:
        The open file.
    """
    name = os.fspath(path)
    if os.path.isdir(name) or not os.path.basename(name):
        raise InputError(f"{name} is a folder. Name a file to write.")

    is_pipe_or_device = os.path.exists(name) and not os.path.isfile(name)
    try:
        if is_pipe_or_device:  # it must not be replaced
            with _open(name, "w", binary) as file:
                yield file
        else:
            with unwinding_on_termination(), _replacement(name, binary) as file:
                yield file
    except OSError as error:
        raise InputError(f"{name} cannot be written: {error.strerror or error}.") from error


@contextmanager
def _replacement(name: str, binary: bool) -> Iterator[IO[Any]]:
    """Open a temporary file, which takes the place of the file `name` if the block succeeds."""
    target = os.path.realpath(name)  # a link stays a link
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise InputError(f"{name} cannot be written: the folder {folder} does not exist.")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise InputError(f"{name} cannot be written: it is read-only.")

    temporary = os.path.join(folder, f".sensorjax-{secrets.token_hex(8)}.tmp")
    try:
        with _open(temporary, "x", binary) as file:
            with suppress(OSError):  # there is no old file, or the disk keeps no modes
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            os.unlink(temporary)


def _open(name: str, mode: str, binary: bool) -> IO[Any]:
    if binary:
        return open(name, f"{mode}b")
    # JSON can hold half of a surrogate pair, which UTF-8 cannot.
    return open(name, f"{mode}t", encoding="utf-8", errors="backslashreplace", newline="")


def extension_of(path: FilePath) -> str:
    """Give the extension that chooses a file's format, in lower case and with its dot."""
    _, extension = os.path.splitext(path)
    return extension.lower()


def write_json(path: FilePath, document: Mapping[str, object]) -> None:
    """Write indented JSON. It is strict, so NaN and infinity are refused."""
    with write_whole(path) as file:
        json.dump(document, file, indent=1, allow_nan=False)


def write_csv(path: FilePath, columns: Mapping[str, Iterable[object]]) -> None:
    """Write columns as CSV. Text that looks like a formula gets a leading apostrophe.

    Args:
        path: The file to write.
        columns: Equally long columns, by name.
    """
    header = _as_csv_cells(columns.keys())
    rows = [header, *map(_as_csv_cells, _rows(columns))]
    is_ascii = all(cell.isascii() for row in rows for cell in row)

    with write_whole(path) as file:
        if not is_ascii:
            file.write("\ufeff")  # without this mark, Excel reads UTF-8 as a code page
        csv.writer(file).writerows(rows)


def _as_csv_cells(values: Iterable[object]) -> list[str]:
    return ["" if value is None else guard(str(value)) for value in values]


def write_geojson(
    path: FilePath, coordinates: ArrayLike, columns: Mapping[str, Iterable[object]]
) -> None:
    """Write a point feature for each row.

    Args:
        path: The file to write.
        coordinates: Longitude, latitude and perhaps height.
        columns: The features' properties, by name.
    """
    points = _geojson_positions(coordinates, path)
    rows = _rows(columns) if columns else [() for _ in points]
    if len(rows) != len(points):
        raise InputError(f"There are {len(points)} points but {len(rows)} rows of columns.")

    lines = []
    for point, row in zip(points.tolist(), rows, strict=True):
        feature = {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": point},
            "properties": dict(zip(columns, row, strict=True)),
        }
        lines.append(json.dumps(feature, ensure_ascii=False))

    with write_whole(path) as file:
        file.write(f'{GEOJSON_START} "features": [\n')
        file.write(",\n".join(lines))
        file.write("\n]}\n")


def _geojson_positions(
    coordinates: ArrayLike, path: FilePath
) -> Float64[np.ndarray, "points axes"]:
    """Check that coordinates are degrees, and copy them with longitudes from -180 to 180."""
    points = np.array(coordinates, dtype=np.float64)
    if points.shape == (0,):
        points = points.reshape(0, 2)

    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError(f"coordinates must be finite and n × 2 or n × 3; got {points.shape}.")
    if not fits_degrees(points).all():
        raise InputError(f"{path}: GeoJSON holds only longitude and latitude. Write CSV instead.")

    past_date_line = np.abs(points[:, 0]) > 180
    points[past_date_line, 0] -= np.copysign(360, points[past_date_line, 0])
    return points


def _rows(columns: Mapping[str, Iterable[object]]) -> list[tuple[object, ...]]:
    """Turn equally long columns into rows of plain Python values."""
    values = {name: list(map(_plain_value, cells)) for name, cells in columns.items()}

    lengths = {name: len(cells) for name, cells in values.items()}
    if len(set(lengths.values())) > 1:
        described = [f"{name}: {length}" for name, length in lengths.items()]
        raise InputError(f"The columns differ in length: {listing(described)}.")
    return list(zip(*values.values(), strict=True))


def _plain_value(cell: object) -> object:
    """Turn an array's element into a Python value, and what JSON has no number for into None."""
    if hasattr(cell, "item"):
        cell = np.asarray(cell).item()
    if isinstance(cell, float) and not math.isfinite(cell):
        return None
    return cell
