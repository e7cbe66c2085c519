"""Well-known binary, in ISO's form and in the extended form of PostGIS."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sensorjax.io.frames.shapes import Shapes

_SHALLOW_BYTES = 4096
"""GEOS recurses into collections, and may overflow the stack. So few bytes cannot nest deeply."""

_POINT = 1
_LINE = 2
_POLYGON = 3

# ISO adds thousands to a geometry's type for its further axes, and PostGIS sets flags.
_TYPE_BITS = 0xFFFF
_ISO_HEIGHT = (1, 3)
_ISO_MEASURE = (2, 3)
_HEIGHT_FLAG = 1 << 31
_MEASURE_FLAG = 1 << 30
_SRID_FLAG = 1 << 29

_INTEGERS = (struct.Struct(">I"), struct.Struct("<I"))
"""The format of integers, by the first byte of a geometry."""
_INTEGER_BYTES = 4
_COORDINATE_BYTES = 8


class _Header(NamedTuple):
    """What the first bytes of a geometry say."""

    type: int
    integer: struct.Struct
    """The format of its counts."""
    point_bytes: int
    end: int
    """The offset at which the geometry goes on."""


def from_wkb(cells: Sequence[bytes | None]) -> Shapes:
    """Convert each cell to a Shapely geometry, or to None if it is malformed."""
    import shapely

    safe = [cell or None for cell in cells]
    for row, cell in enumerate(safe):
        if cell and len(cell) > _SHALLOW_BYTES and not _is_flat(cell):
            safe[row] = None

    try:
        with np.errstate(all="ignore"):
            return np.asarray(shapely.from_wkb(np.array(safe, object), on_invalid="ignore"))
    except NotImplementedError:  # a curve, which Shapely does not have
        if len(safe) == 1:
            return np.full(1, None)
        return np.concatenate([from_wkb([cell]) for cell in safe])


def _is_flat(cell: bytes) -> bool:
    """Whether a geometry is a point, a line, a polygon, or a collection of only those."""
    try:
        header = _read_header(cell, 0)
        if header.type <= _POLYGON:
            return True

        (parts,) = header.integer.unpack_from(cell, header.end)
        offset = header.end + _INTEGER_BYTES
        for _ in range(parts):
            part = _read_header(cell, offset)
            if part.type not in (_POINT, _LINE, _POLYGON):
                return False
            offset = _end_of_part(cell, part)
    except (struct.error, IndexError):
        return False
    return True


def _read_header(cell: bytes, offset: int) -> _Header:
    integer = _INTEGERS[cell[offset]]
    (code,) = integer.unpack_from(cell, offset + 1)
    thousands, geometry_type = divmod(code & _TYPE_BITS, 1000)

    axes = 2
    if code & _HEIGHT_FLAG or thousands in _ISO_HEIGHT:
        axes += 1
    if code & _MEASURE_FLAG or thousands in _ISO_MEASURE:
        axes += 1

    end = offset + 1 + _INTEGER_BYTES
    if code & _SRID_FLAG:
        end += _INTEGER_BYTES
    return _Header(geometry_type, integer, axes * _COORDINATE_BYTES, end)


def _end_of_part(cell: bytes, header: _Header) -> int:
    """Find the offset at which a point, a line or a polygon ends."""
    if header.type == _POINT:
        return header.end + header.point_bytes
    if header.type == _LINE:
        return _end_of_path(cell, header, header.end)

    (rings,) = header.integer.unpack_from(cell, header.end)
    offset = header.end + _INTEGER_BYTES
    for _ in range(rings):
        offset = _end_of_path(cell, header, offset)
    return offset


def _end_of_path(cell: bytes, header: _Header, offset: int) -> int:
    """Skip a count of points, and so many points."""
    (points,) = header.integer.unpack_from(cell, offset)
    return offset + _INTEGER_BYTES + points * header.point_bytes
