"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice, repeat
from typing import Any

from sensorjax.io._messages import InputError, note
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io._table import RECALCULATE, Table
from sensorjax.io.columns.cells import UnsavedFormula, as_text
from sensorjax.io.formats import limits, xml
from sensorjax.io.formats.archives import Archive
from sensorjax.io.formats.header import IsHeader, Row, find_header, tabulate

OLD_SIGNATURE = b"\xd0\xcf\x11\xe0"
MEMBER = "[Content_Types].xml"

# Strict Open XML differs in its namespaces, and openpyxl knows only the usual ones.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"
# The end of a formula that no value follows.
_UNSAVED = re.compile(rb"f(?:>| [^<>]{0,200}/>|/>)\s*<(?:/(?:\w+:)?c>|(?:\w+:)?v ?(?:/>|></))")


def read_excel(data: bytes, archive: Archive, is_header: IsHeader, sheet: Selection) -> Table:
    import openpyxl

    source = archive.source
    data, unsaved = _prepared(data, archive)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read

            def load(*, values: bool) -> openpyxl.Workbook:
                file = io.BytesIO(data)
                return openpyxl.load_workbook(file, True, data_only=values, keep_links=False)

            with closing(load(values=True)) as book:
                names = [page.title for page in book.worksheets]
                name = choose_part(
                    sheet, names, lambda: _likely_sheets(book, source, is_header), source, "sheet"
                )
                source = f"{source}, sheet {name}" if len(names) > 1 else source
                formulas = load(values=False)[name] if unsaved else None
                rows = list(_rows(book[name], source, formulas))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets any error of its zip and XML readers through
        raise InputError(
            f"{source} is damaged or is not an Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    if unsaved and (found := [n for n, cells in rows if UnsavedFormula in map(type, cells)]):
        note(f"{source}, row {found[0]} has a formula with no saved value. {RECALCULATE}.")
    return replace(tabulate(rows, source, is_header), parts=tuple(names))


def _prepared(data: bytes, archive: Archive) -> tuple[bytes, bool]:
    """The workbook as openpyxl can read it, and whether a formula may have no saved value."""
    strict = unsaved = False
    for name in archive.members:
        content = archive.read(name)
        xml.refuse_entities(content[: limits.XML_HEAD], archive.source)
        strict = strict or bool(name.endswith(".rels") and _STRICT.search(content))
        unsaved = unsaved or bool(_UNSAVED.search(content))
    if not strict:
        return data, unsaved
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as usual:
        for name in archive.members:
            usual.writestr(zipfile.ZipInfo(name), _STRICT.sub(_USUAL, archive.read(name)))
    return copy.getvalue(), unsaved


def _likely_sheets(book: Any, source: str, is_header: IsHeader) -> list[str]:
    heads = {
        page.title: list(islice(_rows(page, source), limits.HEADER_ROWS))
        for page in book.worksheets
        if page.sheet_state == "visible"
    }
    known = [name for name, rows in heads.items() if find_header(rows, is_header) is not None]
    return known or [name for name, rows in heads.items() if rows]


def _rows(page: Any, source: str, formulas: Any = None) -> Iterator[Row]:
    """`formulas` is the same sheet, opened to show those."""
    for sheet in filter(None, (page, formulas)):
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    total = 0
    written = repeat(()) if formulas is None else formulas.iter_rows()
    for number, (row, typed) in enumerate(zip(page.iter_rows(), written, strict=False), start=1):
        total += len(row)
        limits.check(number, limits.ROWS, "rows", source)
        limits.check(total, limits.CELLS, "cells", source)
        limits.check_memory(limits.CELL_BYTES * total, source)
        cells = list(map(_shown, row))
        for i, cell in enumerate(typed):
            # A formula that gave empty text has the type "str".
            if cell.data_type == "f" and row[i].value is None and row[i].data_type != "str":
                cells[i] = UnsavedFormula(getattr(cell.value, "text", cell.value))
        if any(cells):
            yield number, cells


def _shown(cell: Any) -> str:
    """A number formatted as 00000 shows leading zeros, which belong to an id."""
    text = as_text(cell.value)
    if text.isdigit() and cell.data_type == "n" and set(cell.number_format) == {"0"}:
        return text.zfill(len(cell.number_format))
    return text
