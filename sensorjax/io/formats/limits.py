"""Sizes beyond which a file is refused. docs/files.md lists them."""

from sensorjax.io._messages import InputError

BYTES = 2**29
UNPACKED_BYTES = 2**31
ROWS = 10_000_000
COLUMNS = 16_384
CELLS = 100_000_000
NESTING = 64
# How far down a header is looked for, in rows that are not empty.
HEADER_ROWS = 100


def check(count: int, limit: int, what: str, source: str) -> None:
    if count > limit:
        raise InputError(f"{source} has more than {limit:,} {what}, which is the limit.")


def check_shape(rows: int, columns: int, source: str) -> None:
    check(rows, ROWS, "rows", source)
    check(columns, COLUMNS, "columns", source)
    check(rows * columns, CELLS, "cells", source)
