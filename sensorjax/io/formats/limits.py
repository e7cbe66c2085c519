"""Sizes beyond which a file is refused. docs/files.md lists them."""

from sensorjax.core.memory import memory_limit
from sensorjax.io._messages import InputError

BYTES = 2**29
"""The largest file, or member of an archive."""
ROWS = 10_000_000
COLUMNS = 16_384
CELLS = 100_000_000
NESTING = 64
"""The most levels of nesting in JSON or XML."""

UNPACKED_BYTES = 2**31
"""No archive may unpack to more than this."""
EXPANSION = 500
"""An archive may unpack to so many times its size."""
ANY_ARCHIVE_BYTES = 2**26
"""An archive may unpack to this much, however small it is."""

XML_HEAD = 2**16
"""How far into an XML file its root is looked for, in bytes."""
HEADER_ROWS = 100
"""How far down a header is looked for, in rows that are not empty."""

CELL_BYTES = 80
"""The memory of a short Python string and the references to it."""
CHARACTER_BYTES = 6
"""The memory that splitting CSV or XML takes for each character, beside that of the cells."""
_UNPACKED_COPIES = 2
"""Reading what was unpacked takes this many times its size in memory."""


def check(count: int, limit: int, what: str, source: str) -> None:
    """Refuse a file that has more than `limit` of `what`, such as "rows"."""
    if count > limit:
        raise InputError(f"{source} has more than {limit:,} {what}, which is the limit.")


def check_shape(rows: int, columns: int, source: str) -> None:
    """Refuse a table that is too large, before its cells are made."""
    check(rows, ROWS, "rows", source)
    check(columns, COLUMNS, "columns", source)
    check(rows * columns, CELLS, "cells", source)
    check_memory(CELL_BYTES * rows * columns, source)


def check_unpacked(size: int, packed_size: int, source: str) -> None:
    """Refuse a file of `packed_size` bytes that would unpack to too large a `size`."""
    allowed = max(ANY_ARCHIVE_BYTES, EXPANSION * packed_size)
    check(size, min(allowed, UNPACKED_BYTES), "bytes when unpacked", source)
    check_memory(_UNPACKED_COPIES * size, source)


def check_memory(size: int, source: str) -> None:
    """Refuse a file that needs too many bytes, before a container kills the process for it."""
    if size > memory_limit():
        raise too_large(source)


def too_large(source: str) -> InputError:
    """Make the error for a file that does not fit in memory."""
    return InputError(
        f"{source} is too large for the memory that this process may use. Keep only the rows and "
        "columns that you need, or allow more memory."
    )
