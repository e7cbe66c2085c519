"""Opening a source: its content picks the reader, since extensions are often wrong."""

import gc
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from sensorjax.io._kinds import with_kinds
from sensorjax.io._messages import InputError
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import key
from sensorjax.io.formats import archives, arrow, dxf, excel, gis, limits, osm, xml
from sensorjax.io.formats.data_frames import read_frame
from sensorjax.io.formats.delimited import read_delimited
from sensorjax.io.formats.geojson import read_geojson
from sensorjax.io.formats.header import IsHeader
from sensorjax.io.formats.json_text import parse_json
from sensorjax.io.formats.text import FilePath, decode, read_bytes

Source = FilePath | Any
"""A path, or a pandas or GeoPandas frame."""

_JSON_OBJECT = re.compile(r'\s*\{\s*"')


class Text(NamedTuple):
    """A text file, which a caller may recognise as a format of its own."""

    text: str
    source: str
    parts: tuple[str, ...] = ()
    """The files of the archive that it came from."""

    @property
    def is_json(self) -> bool:
        """Whether the file is named as JSON, or begins as a JSON object does."""
        if self.source.lower().endswith((".json", ".geojson")):
            return True
        return _JSON_OBJECT.match(self.text) is not None

    def table(self, is_header: IsHeader) -> Table:
        """Read the text as GeoJSON, or as CSV or one of its relatives."""
        with _reading(self.source):
            if self.is_json:
                table = read_geojson(parse_json(self.text, self.source), self.source)
            else:
                table = read_delimited(self.text, self.source, is_header)
        return with_kinds(replace(table, parts=self.parts))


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
    expected = set(map(key, expect))

    def is_header(cells: Sequence[str]) -> bool:
        return any(key(cell) in expected for cell in cells)

    return open_table(source, is_header, encoding, Selection(sheet))


def open_table(
    source: Source, is_header: IsHeader, encoding: str | None, sheet: Selection
) -> Table:
    """Read any source as a table."""
    content = open_source(source, is_header, encoding, sheet)
    if isinstance(content, Text):
        return content.table(is_header)
    return content


def open_source(
    source: Source, is_header: IsHeader, encoding: str | None, sheet: Selection
) -> Table | Text:
    """Read a source as a table, but leave plain text and JSON for the caller to interpret."""
    if not isinstance(source, str | os.PathLike):
        return with_kinds(read_frame(source))

    content = _open_file(os.fspath(source), is_header, encoding, sheet)
    return content if isinstance(content, Text) else with_kinds(content)


def _open_file(
    name: str, is_header: IsHeader, encoding: str | None, sheet: Selection
) -> Table | Text:
    """Open a file, or the one in it if it is an archive."""
    with _reading(name):
        data = read_bytes(name)
        if not data.startswith(archives.SIGNATURE):
            beside = partial(_read_beside, name)
            return _open_bytes(data, name, beside, is_header, encoding, sheet)

        archive = archives.Archive(data, name)
        if excel.MEMBER in archive.members:
            return excel.read_excel(data, archive, is_header, sheet)
        return _open_member(archive, is_header, encoding, sheet)


def _open_member(
    archive: archives.Archive, is_header: IsHeader, encoding: str | None, sheet: Selection
) -> Table | Text:
    """Open the file in an archive that holds the data."""
    member, parts = archive.choose(sheet)
    name = f"{archive.source}/{member}"
    data = archive.read(member)
    limits.check(len(data), limits.BYTES, "bytes", name)

    if sheet.among(parts):  # the name chose the file, so it does not also choose a layer in it
        sheet = Selection()
    beside = partial(archive.beside, member)
    content = _open_bytes(data, name, beside, is_header, encoding, sheet)

    if isinstance(content, Text):
        return content._replace(parts=parts)
    return replace(content, parts=(*parts, *content.parts))


def _open_bytes(
    data: bytes,
    name: str,
    beside: gis.Beside,
    is_header: IsHeader,
    encoding: str | None,
    sheet: Selection,
) -> Table | Text:
    """Hand the content of one file to the reader of its format."""
    suffix = gis.binary_format(data)
    if suffix is not None:
        return gis.read_binary(data, suffix, beside, name, sheet, encoding)
    if osm.is_pbf(data):
        return osm.read_osm(data, ".pbf", name, sheet)
    if dxf.is_dxf(data):
        return dxf.read_dxf(data, name, encoding)
    if dxf.DWG_SIGNATURE.match(data):
        raise InputError(f"{name} is a DWG drawing. Save it as DXF.")
    if name.lower().endswith((*gis.BINARY_SUFFIXES, ".pbf", ".dxf")):
        raise InputError(f"{name} is damaged, or is not what its name says. Export it again.")

    if data.startswith(arrow.SIGNATURE) and b"\0" in data:
        return arrow.read_parquet(data, name)

    if data.startswith(archives.SIGNATURE):  # a workbook in an archive
        return excel.read_excel(data, archives.Archive(data, name), is_header, sheet)
    if data.startswith(excel.OLD_SIGNATURE):
        raise InputError(
            f"{name} is an old or password-protected Excel file. Save it as plain .xlsx or CSV."
        )

    text = decode(data, name, encoding or xml.declared_encoding(data))
    if not xml.is_xml(text):
        return Text(text, name)

    root, copy = xml.cleaned(text, name)
    read = osm.read_osm if root == "osm" else gis.read_xml
    return read(copy, f".{root}", name, sheet)


def _read_beside(name: str, suffix: str) -> bytes | None:
    """Read the file that has the same name but for its suffix, if there is one."""
    stem = os.path.splitext(name)[0]
    for path in (stem + suffix, stem + suffix.upper()):
        if os.path.isfile(path):
            return read_bytes(path)
    return None


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """Pause garbage collection, and turn a lack of memory into an `InputError`.

    A large file becomes millions of objects with no cycles, which collection would only revisit.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    except MemoryError:
        raise limits.too_large(source) from None
    finally:
        if was_collecting:
            gc.enable()
