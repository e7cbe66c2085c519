"""Excel workbooks."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice, repeat
from typing import TYPE_CHECKING, Any, NamedTuple

from sensorjax.io._messages import InputError, note
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io._table import RECALCULATE, Table
from sensorjax.io.columns.cells import UnsavedFormula, as_text
from sensorjax.io.formats import limits, xml
from sensorjax.io.formats.archives import Archive
from sensorjax.io.formats.header import IsHeader, Row, find_header, tabulate

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell

OLD_SIGNATURE = b"\xd0\xcf\x11\xe0"
"""An .xls file begins so, and so does a workbook that has a password."""
MEMBER = "[Content_Types].xml"
"""An archive that has this member is taken for a workbook."""

_Worksheet = Any
"""A read-only sheet, for which openpyxl has no public type."""

# Strict Open XML differs in its namespaces, and openpyxl knows only the usual ones.
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
_UNSAVED_FORMULA = re.compile(
    rb"f(?:>| [^<>]{0,200}/>|/>)\s*"  # the end of a formula,
    rb"<(?:/(?:\w+:)?c>|(?:\w+:)?v ?(?:/>|></))"  # and then the end of its cell, or an empty value
)


class _Survey(NamedTuple):
    """What a workbook's XML shows before it is parsed."""

    is_strict: bool
    may_have_unsaved_formulas: bool


def read_excel(data: bytes, archive: Archive, is_header: IsHeader, sheet: Selection) -> Table:
    """Read one sheet of a workbook, which is given both as its bytes and as an archive."""
    import openpyxl

    source = archive.source
    survey = _survey(archive)
    if survey.is_strict:
        data = _with_usual_namespaces(archive)

    def load(*, show_formulas: bool) -> Workbook:
        return openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=not show_formulas, keep_links=False
        )

    with _reading(source), closing(load(show_formulas=False)) as book:
        names = [page.title for page in book.worksheets]
        name = choose_part(
            sheet, names, lambda: _likely_sheets(book, archive.source, is_header), source, "sheet"
        )
        if len(names) > 1:
            source = f"{source}, sheet {name}"

        with _reading(source):  # from here on, an error names the sheet too
            formulas = None
            if survey.may_have_unsaved_formulas:
                formulas = load(show_formulas=True)[name]
            rows = list(_rows(book[name], source, formulas))

    if survey.may_have_unsaved_formulas:
        _note_unsaved_formula(rows, source)
    table = tabulate(rows, source, is_header)
    return replace(table, parts=tuple(names))


def _survey(archive: Archive) -> _Survey:
    """Look through each member of a workbook, and refuse any XML that is unsafe."""
    is_strict = False
    may_have_unsaved_formulas = False
    for name in archive.members:
        content = archive.read(name)
        xml.refuse_entities(content[: limits.XML_HEAD], archive.source)

        if name.endswith(".rels") and _STRICT_NAMESPACE.search(content):
            is_strict = True
        if not may_have_unsaved_formulas and _UNSAVED_FORMULA.search(content):
            may_have_unsaved_formulas = True
    return _Survey(is_strict, may_have_unsaved_formulas)


def _with_usual_namespaces(archive: Archive) -> bytes:
    """Rewrite a workbook in Strict Open XML as one that openpyxl can read."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.members:
            content = _STRICT_NAMESPACE.sub(_USUAL_NAMESPACE, archive.read(name))
            copy.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """Silence openpyxl's warnings, and turn its errors into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets any error of its zip and XML readers through
        raise InputError(
            f"{source} is damaged or is not an Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def _likely_sheets(book: Workbook, source: str, is_header: IsHeader) -> list[str]:
    """List the visible sheets that have a known header, or else those that are not empty."""
    heads = {
        page.title: list(islice(_rows(page, source), limits.HEADER_ROWS))
        for page in book.worksheets
        if page.sheet_state == "visible"
    }
    known = [name for name, rows in heads.items() if find_header(rows, is_header) is not None]
    filled = [name for name, rows in heads.items() if rows]
    return known or filled


def _rows(page: _Worksheet, source: str, formulas: _Worksheet | None = None) -> Iterator[Row]:
    """Yield the rows that are not empty. `formulas` is the same sheet, opened to show those."""
    page.reset_dimensions()  # some programs record a wrong size, which would cut rows off
    formula_rows = repeat(())
    if formulas is not None:
        formulas.reset_dimensions()
        formula_rows = formulas.iter_rows()

    cell_count = 0
    both_views = zip(page.iter_rows(), formula_rows, strict=False)
    for number, (row, formula_row) in enumerate(both_views, start=1):
        cell_count += len(row)
        limits.check(number, limits.ROWS, "rows", source)
        limits.check(cell_count, limits.CELLS, "cells", source)
        limits.check_memory(limits.CELL_BYTES * cell_count, source)

        cells = list(map(_shown_text, row))
        for i, typed in enumerate(formula_row):
            if typed.data_type == "f" and _has_no_saved_value(row[i]):
                formula = getattr(typed.value, "text", typed.value)  # an array's is an object
                cells[i] = UnsavedFormula(formula)
        if any(cells):
            yield number, cells


def _has_no_saved_value(cell: ReadOnlyCell) -> bool:
    """Whether a formula was never computed. One that gave empty text has the type "str"."""
    return cell.value is None and cell.data_type != "str"


def _shown_text(cell: ReadOnlyCell) -> str:
    """Spell a cell's value. A number formatted as 00000 shows zeros, which belong to an id."""
    text = as_text(cell.value)
    if text.isdigit() and cell.data_type == "n" and set(cell.number_format) == {"0"}:
        return text.zfill(len(cell.number_format))
    return text


def _note_unsaved_formula(rows: Sequence[Row], source: str) -> None:
    for number, cells in rows:
        if UnsavedFormula in map(type, cells):
            note(f"{source}, row {number} has a formula with no saved value. {RECALCULATE}.")
            return
