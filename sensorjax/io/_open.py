"""Picks the reader for a source."""

import gc
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from sensorjax.io._messages import InputError
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import key
from sensorjax.io.formats import archives, arrow, excel, gis, limits
from sensorjax.io.formats.data_frames import read_frame
from sensorjax.io.formats.delimited import read_delimited
from sensorjax.io.formats.geojson import parse_json, read_geojson
from sensorjax.io.formats.header import IsHeader
from sensorjax.io.formats.text import FilePath, decode, read_bytes

Source = FilePath | Any
"""A path, or a pandas or GeoPandas frame."""


def read_table(
    source: Source, *, expect: Sequence[str] = (), encoding: str | None = None, sheet: Names = None
) -> Table:
    """Read any supported file, or a data frame, as columns of text.

    Args:
        source: A path, or a pandas or GeoPandas frame.
        expect: Column names of which the header has at least one. They help to find the header
            beneath a title, and the right sheet of a workbook.
        encoding: That of a text file which is not UTF-8, such as `"cp1251"`.
        sheet: The sheet or layer, if the file has several.

    Returns:
        The table.

    Example:
        >>> import pandas as pd
        >>> sj.io.read_table(pd.DataFrame({"Cost": ["1,200.5", "3"]})).numbers("cost").tolist()
        [1200.5, 3.0]
    """
    keys = set(map(key, expect))
    return open_table(
        source, lambda cells: not keys.isdisjoint(map(key, cells)), encoding, Selection(sheet)
    )


class Text(NamedTuple):
    """A text file, which a caller may recognise as a format of its own."""

    text: str
    source: str
    parts: tuple[str, ...] = ()

    @property
    def is_json(self) -> bool:
        named = self.source.lower().endswith((".json", ".geojson"))
        return named or bool(re.match(r'\s*\{\s*"', self.text))

    def table(self, is_header: IsHeader) -> Table:
        with _reading(self.source):
            if self.is_json:
                table = read_geojson(parse_json(self.text, self.source), self.source)
            else:
                table = read_delimited(self.text, self.source, is_header)
        return replace(table, parts=self.parts)


def open_table(
    source: Source, is_header: IsHeader, encoding: str | None, sheet: Selection
) -> Table:
    found = open_source(source, is_header, encoding, sheet)
    return found if isinstance(found, Table) else found.table(is_header)


def open_source(
    source: Source, is_header: IsHeader, encoding: str | None, sheet: Selection
) -> Table | Text:
    """Content decides the format wherever it can, since extensions are often wrong."""
    if not isinstance(source, str | os.PathLike):
        return read_frame(source)
    name = os.fspath(source)
    with _reading(name):
        data = read_bytes(name)
        if not data.startswith(archives.SIGNATURE):
            return _open(data, name, partial(_beside, name), is_header, encoding, sheet)
        archive = archives.Archive(data, name)
        if excel.MEMBER in archive.members:
            return excel.read_excel(data, archive, is_header, sheet)
        member, parts = archive.choose(sheet)
        data = archive.read(member)
        name = f"{name}/{member}"
        limits.check(len(data), limits.BYTES, "bytes", name)
        inner = Selection() if sheet.among(parts) else sheet
        found = _open(data, name, partial(archive.beside, member), is_header, encoding, inner)
    if isinstance(found, Text):
        return found._replace(parts=parts)
    return replace(found, parts=(*parts, *found.parts))


def _open(
    data: bytes,
    name: str,
    beside: gis.Beside,
    is_header: IsHeader,
    encoding: str | None,
    sheet: Selection,
) -> Table | Text:
    for suffix, signature in gis.SIGNATURES.items():
        # A zero byte ends the text in which GDAL's other drivers look for their own marks.
        if data.startswith(signature) and b"\0" in data[:16]:
            return gis.read_binary(data, suffix, beside, name, sheet, encoding)
    if name.lower().endswith(tuple(gis.SIGNATURES)):
        raise InputError(f"{name} is damaged, or is not what its name says. Export it again.")
    if data.startswith(arrow.SIGNATURE) and b"\0" in data:
        return arrow.read_parquet(data, name)
    if data.startswith(archives.SIGNATURE):  # a workbook in an archive
        return excel.read_excel(data, archives.Archive(data, name), is_header, sheet)
    if data.startswith(excel.OLD_SIGNATURE):
        raise InputError(
            f"{name} is an old or password-protected Excel file. Save it as plain .xlsx or CSV."
        )
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", data[:200])
    text = decode(data, name, encoding or (declared[1].decode() if declared else None))
    if re.match(r"\s*<(\?xml|!doctype|!--|html|kml|gpx|OGRVRT)", text, re.IGNORECASE):
        return gis.read_xml(text, name, sheet)
    return Text(text, name)


def _beside(name: str, suffix: str) -> bytes | None:
    stem = os.path.splitext(name)[0]
    found = next(filter(os.path.isfile, (stem + suffix, stem + suffix.upper())), None)
    return None if found is None else read_bytes(found)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    # A large file becomes millions of objects with no cycles, which collection would only revisit.
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    except MemoryError:
        raise limits.too_large(source) from None
    finally:
        if collecting:
            gc.enable()
