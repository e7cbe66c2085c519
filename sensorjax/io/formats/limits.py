"""Sizes beyond which a file is refused. docs/files.md lists them."""

from sensorjax.core.memory import memory_limit
from sensorjax.io._messages import InputError

BYTES = 2**29
UNPACKED_BYTES = 2**31
ROWS = 10_000_000
COLUMNS = 16_384
CELLS = 100_000_000
NESTING = 64
# How far into an XML file its root is looked for, in bytes.
XML_HEAD = 2**16
# An archive may unpack to so many times its size, or to so many bytes if that is more.
EXPANSION = 500
ANY_ARCHIVE_BYTES = 2**26
# How far down a header is looked for, in rows that are not empty.
HEADER_ROWS = 100
# A short Python string and the references to it.
CELL_BYTES = 80


def check(count: int, limit: int, what: str, source: str) -> None:
    if count > limit:
        raise InputError(f"{source} has more than {limit:,} {what}, which is the limit.")


def check_shape(rows: int, columns: int, source: str) -> None:
    check(rows, ROWS, "rows", source)
    check(columns, COLUMNS, "columns", source)
    check(rows * columns, CELLS, "cells", source)
    check_memory(CELL_BYTES * rows * columns, source)


def check_unpacked(size: int, packed: int, source: str) -> None:
    limit = min(UNPACKED_BYTES, max(ANY_ARCHIVE_BYTES, EXPANSION * packed))
    check(size, limit, "bytes when unpacked", source)
    check_memory(2 * size, source)


def check_memory(size: int, source: str) -> None:
    """A container kills a process that takes too much, so the refusal must come first."""
    if size > memory_limit():
        raise too_large(source)


def too_large(source: str) -> InputError:
    return InputError(
        f"{source} is too large for the memory that this process may use. Keep only the rows and "
        "columns that you need, or allow more memory."
    )
