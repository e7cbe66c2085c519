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
from numpy.typing import ArrayLike

from sensorjax.io._messages import InputError, listing
from sensorjax.io.columns.cells import guard
from sensorjax.io.formats.text import FilePath


@contextmanager
def write_whole(path: FilePath, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that replaces `path` if the block succeeds.

    On any failure the old file stays as it was, and no temporary file is left.

    Args:
        path: The file to write.
        binary: Whether to write bytes. Text is UTF-8.

    Yields:
        The open file.
    """
    name = os.fspath(path)
    if os.path.isdir(name) or not os.path.basename(name):
        raise InputError(f"{name} is a folder. Name a file to write.")
    target = os.path.realpath(name)  # a link stays a link
    folder = os.path.dirname(target)
    temporary = os.path.join(folder, f".sensorjax-{secrets.token_hex(8)}.tmp")
    kind = "b" if binary else "t"
    # JSON can hold half of a surrogate pair, which UTF-8 cannot.
    options: dict[str, Any] = (
        {} if binary else {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    )
    try:
        if os.path.exists(name) and not os.path.isfile(name):  # a pipe or device is not replaced
            with open(name, "w" + kind, **options) as file:
                yield file
            return
        if not os.path.isdir(folder):
            raise InputError(f"{name} cannot be written: the folder {folder} does not exist.")
        if os.path.exists(target) and not os.access(target, os.W_OK):
            raise InputError(f"{name} cannot be written: it is read-only.")
        with open(temporary, "x" + kind, **options) as file:
            with suppress(OSError):  # there is no old file, or the disk keeps no modes
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"{name} cannot be written: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            os.unlink(temporary)


def write_csv(path: FilePath, columns: Mapping[str, Iterable[object]]) -> None:
    """Write columns as CSV. Text that looks like a formula gets a leading apostrophe.

    Args:
        path: The file to write.
        columns: Equally long columns, by name.
    """
    rows = [
        [guard("" if cell is None else str(cell)) for cell in row]
        for row in [list(columns), *_rows(columns)]
    ]
    with write_whole(path) as file:
        if not all(cell.isascii() for row in rows for cell in row):
            file.write("\ufeff")  # without this mark, Excel reads UTF-8 as a code page
        csv.writer(file).writerows(rows)


def write_geojson(
    path: FilePath, coordinates: ArrayLike, columns: Mapping[str, Iterable[object]]
) -> None:
    """Write a point feature for each row.

    Args:
        path: The file to write.
        coordinates: Longitude, latitude and perhaps height.
        columns: The features' properties, by name.
    """
    points = np.array(coordinates, dtype=np.float64)
    if points.shape == (0,):
        points = points.reshape(0, 2)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError(f"coordinates must be finite and n × 2 or n × 3; got {points.shape}.")
    if (np.abs(points[:, :2]) > np.array([[360, 90]])).any():
        raise InputError(f"{path}: GeoJSON holds only longitude and latitude. Write CSV instead.")
    lon = points[:, 0]
    lon -= np.where(np.abs(lon) > 180, np.copysign(360, lon), 0)
    rows = _rows(columns) if columns else [()] * len(points)
    if len(rows) != len(points):
        raise InputError(f"There are {len(points)} points but {len(rows)} rows of columns.")
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": point},
            "properties": dict(zip(columns, row, strict=True)),
        }
        for point, row in zip(points.tolist(), rows, strict=True)
    ]
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    with write_whole(path) as file:
        file.write(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n')


def _rows(columns: Mapping[str, Iterable[object]]) -> list[tuple[object, ...]]:
    cells = [list(map(_plain, column)) for column in columns.values()]
    if len({len(column) for column in cells}) > 1:
        lengths = (f"{name}: {len(column)}" for name, column in zip(columns, cells, strict=True))
        raise InputError(f"The columns differ in length: {listing(lengths)}.")
    return list(zip(*cells, strict=True))


def _plain(cell: object) -> object:
    """A Python value for an array's element, and None for what JSON has no number for."""
    cell = np.asarray(cell).item() if hasattr(cell, "item") else cell
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
