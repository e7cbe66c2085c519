"""Well-known binary."""

import struct
from collections.abc import Sequence

import numpy as np
from jaxtyping import Shaped

# GEOS recurses into collections, and may overflow the stack. So few bytes cannot nest that deeply.
_SHALLOW_BYTES = 4096
_POINT = 1
_LINE = 2
_POLYGON = 3


def from_wkb(cells: Sequence[bytes | None]) -> Shaped[np.ndarray, " rows"]:
    """A Shapely geometry for each cell, or None if it is malformed."""
    import shapely

    safe = [c if c and (len(c) <= _SHALLOW_BYTES or _is_flat(c)) else None for c in cells]
    try:
        with np.errstate(all="ignore"):
            return np.asarray(shapely.from_wkb(np.array(safe, object), on_invalid="ignore"))
    except NotImplementedError:  # a curve, which Shapely does not have
        return np.concatenate([from_wkb([c]) for c in safe]) if safe[1:] else np.full(1, None)


def _is_flat(cell: bytes) -> bool:
    """Whether it is a point, a line, a polygon, or a collection of only those."""
    try:
        kind, count, _, at = _header(cell, 0)
        if kind <= _POLYGON:
            return True
        at += 4
        for _ in range(count.unpack_from(cell, at - 4)[0]):
            kind, count, point, at = _header(cell, at)
            if kind not in (_POINT, _LINE, _POLYGON):
                return False
            lines = int(kind == _LINE)
            if kind == _POLYGON:
                lines = count.unpack_from(cell, at)[0]
                at = at + 4
            for _ in range(lines):
                at += 4 + point * count.unpack_from(cell, at)[0]
            at += point * (kind == _POINT)
    except (struct.error, IndexError):
        return False
    return True


def _header(cell: bytes, at: int) -> tuple[int, struct.Struct, int, int]:
    """The geometry's kind, the format of its counts, the bytes of a point, and where it goes on."""
    count = struct.Struct("><"[cell[at]] + "I")
    (code,) = count.unpack_from(cell, at + 1)
    iso, kind = divmod(code & 0xFFFF, 1000)
    height = bool(code & 1 << 31) or iso in (1, 3)
    measure = bool(code & 1 << 30) or iso in (2, 3)
    return kind, count, 8 * (2 + height + measure), at + (9 if code & 1 << 29 else 5)
