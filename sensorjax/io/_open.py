"""Picks the reader for a source."""

import os
import re
from collections.abc import Sequence
from typing import Any

from sensorjax.io._cells import key
from sensorjax.io._messages import InputError
from sensorjax.io._parts import Names, Selection
from sensorjax.io._table import Table
from sensorjax.io.formats import excel
from sensorjax.io.formats.delimited import read_delimited
from sensorjax.io.formats.geojson import read_geojson
from sensorjax.io.formats.header import IsHeader
from sensorjax.io.formats.layers import GIS_SUFFIXES, read_frame, read_gis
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


def open_table(
    source: Source, is_header: IsHeader, encoding: str | None, sheet: Selection
) -> Table:
    """Content decides the format wherever it can, since extensions are often wrong."""
    if not isinstance(source, str | os.PathLike):
        return read_frame(source)
    name = os.fspath(source)
    if name.lower().endswith(GIS_SUFFIXES):
        return read_gis(name, sheet, encoding)
    data = read_bytes(name)
    if data.startswith(excel.SIGNATURE):
        return excel.read_excel(data, name, is_header, sheet)
    if data.startswith(excel.OLD_SIGNATURE):
        raise InputError(
            f"{name} is an old or password-protected Excel file. Save it as plain .xlsx or CSV."
        )
    text = decode(data, name, encoding)
    if name.lower().endswith((".json", ".geojson")) or re.match(r'\s*\{\s*"', text):
        return read_geojson(text, name)
    if re.match(r"\s*<(\?xml|!doctype|html|kml|gpx)", text, re.IGNORECASE):
        raise InputError(f"{name} is XML or a web page. Save the data as CSV, .xlsx or GeoJSON.")
    return read_delimited(text, name, is_header)
