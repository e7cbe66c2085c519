"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from sensorjax.io._cells import as_text
from sensorjax.io._messages import InputError
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io._table import Table
from sensorjax.io.formats import limits
from sensorjax.io.formats.header import IsHeader, Row, find_header, tabulate

SIGNATURE = b"PK\x03\x04"
OLD_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_excel(data: bytes, source: str, is_header: IsHeader, sheet: Selection) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check(size, limits.UNPACKED_BYTES, "bytes when unpacked", source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            with closing(book):
                names = [page.title for page in book.worksheets]
                name = choose_part(
                    sheet, names, lambda: _likely_sheets(book, source, is_header), source, "sheet"
                )
                source = f"{source}, sheet {name}" if len(names) > 1 else source
                rows = list(_rows(book[name], source))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets any error of its zip and XML readers through
        raise InputError(
            f"{source} is damaged or is not an Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    return tabulate(rows, source, is_header)


def _likely_sheets(book: Any, source: str, is_header: IsHeader) -> list[str]:
    heads = {
        page.title: list(islice(_rows(page, source), limits.HEADER_ROWS))
        for page in book.worksheets
        if page.sheet_state == "visible"
    }
    known = [name for name, rows in heads.items() if find_header(rows, is_header) is not None]
    return known or [name for name, rows in heads.items() if rows]


def _rows(page: Any, source: str) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    total = 0
    for number, row in enumerate(page.iter_rows(), start=1):
        total += len(row)
        limits.check(number, limits.ROWS, "rows", source)
        limits.check(total, limits.CELLS, "cells", source)
        cells = list(map(_shown, row))
        if any(cells):
            yield number, cells


def _shown(cell: Any) -> str:
    """A number formatted as 00000 shows leading zeros, which belong to an id."""
    text = as_text(cell.value)
    if text.isdigit() and cell.data_type == "n" and set(cell.number_format) == {"0"}:
        return text.zfill(len(cell.number_format))
    return text
