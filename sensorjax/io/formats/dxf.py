"""DXF drawings, which GDAL reads as one layer of entities with the blocks drawn out."""

import codecs
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import Bool

from sensorjax.io import _kinds as kinds
from sensorjax.io._messages import InputError, listing, note
from sensorjax.io._table import Table, Use
from sensorjax.io.columns.cells import as_text
from sensorjax.io.columns.units import UNITS, Unit
from sensorjax.io.formats import gdal, limits
from sensorjax.io.formats.text import decode
from sensorjax.io.frames.shapes import Shapes

DWG_SIGNATURE = re.compile(rb"AC10\d\d\0")
"""AutoCAD's own format begins so."""

_Record = Mapping[str, object]
"""The filled fields of an entity, as GDAL names them."""

_BINARY_SIGNATURE = b"AutoCAD Binary DXF\r\n\x1a\0"
_TEXT_START = re.compile(
    rb"(?:\s*999[ \t]*[\r\n]+[^\r\n]*)*+"  # comments
    rb"\s*(?P<start>0\s+SECTION\s+2\s+(?P<section>[A-Z]+))"
)
_END = re.compile(rb"[\s\0]EOF\b")
_EMPTY_HEADER = b"0\nSECTION\n2\nHEADER\n0\nENDSEC\n"
_PADDING = (b"999\n" + b"-" * 251 + b"\n") * 256
"""GDAL picks its driver by the start of a file. It must see comments there, and nothing else."""

_IN_UTF8 = {"ENCODING": "UTF-8"}

# pyogrio gives no access to a drawing's header, which has the version and the unit.
_UTF8_VERSION = re.compile(rb"\$ACADVER\0\x01\0AC10[2-9]")  # binary drawings from 2007 on
_UNIT_IN_TEXT = re.compile(rb"\$INSUNITS\s+70\s+(\d{1,4})\s")
_UNIT_IN_BINARY = re.compile(rb"\$INSUNITS\0F\0?(.)", re.DOTALL)
_UNITS_BY_CODE = {
    1: UNITS["in"],
    2: UNITS["ft"],
    3: UNITS["mi"],
    4: UNITS["mm"],
    5: UNITS["cm"],
    6: UNITS["m"],
    7: UNITS["km"],
    10: UNITS["yd"],
    14: Unit("dm", 0.1),
    21: UNITS["usft"],
}

_ANNOTATION = re.compile("Text|Attribute|Dimension|Leader|Wipeout")
_CURVE = re.compile(rb"[\s\0](?:ARC|CIRCLE|ELLIPSE|SPLINE)[\s\0]")
_ERROR_LINE = re.compile(r"error at line (\d+)")
_FIELDS = ("Layer", "Linetype", "EntityHandle", "BlockName")
_DRAWN_OUT = {"MERGE_BLOCK_GEOMETRIES": "NO"}
"""With this option each entity in a block is a feature, on its own layer."""
_BLOCK_LIMIT_OPTION = "DXF_FEATURE_LIMIT_PER_BLOCK"
_MOST_ENTITIES_IN_A_BLOCK = 1_000_000
"""A whole storey may be one block. By default, GDAL drops all after the first 10,000."""
_SAME_CORNER = 1e-9
"""A line is closed if its ends are within this share of its length."""


def is_dxf(data: bytes) -> bool:
    """Whether a file begins as a drawing does, in text or in binary."""
    if data.startswith(_BINARY_SIGNATURE):
        return True
    return _TEXT_START.match(data.removeprefix(codecs.BOM_UTF8)) is not None


def read_dxf(data: bytes, source: str, encoding: str | None) -> Table:
    """Read what is drawn in a file that `is_dxf`, and the point at which each block is inserted."""
    if not _END.search(data):  # GDAL would read as far as it can, and say nothing
        raise InputError(f"{source} is cut short: it has no EOF. Export it again.")

    copy, options = _for_gdal(data, source, encoding)
    with (
        gdal.plain_copy({".dxf": copy}, ".dxf", source) as path,
        _naming_the_line(source, added_lines=len(copy.splitlines()) - len(data.splitlines())),
        _whole_blocks(source),
    ):
        drawn, shapes = gdal.read_records(path, "entities", source, options | _DRAWN_OUT)
        gdal.refuse_damage(path, "entities", options | _DRAWN_OUT)
        inserted, places = _insertions(path, source, options)

    records = [*drawn, *inserted]
    shapes = np.concatenate([shapes, places])
    is_object = _are_objects(records, shapes)
    if not is_object.any():
        raise InputError(f"{source} has nothing in its model space but text and dimensions.")

    if _CURVE.search(data):
        note(f"{source}: {gdal.CURVES_NOTE}")
    table = _table_of(records, shapes, source).take(np.flatnonzero(is_object))
    return replace(table, unit=_unit(data, source), chooser=_choose)


def _for_gdal(data: bytes, source: str, encoding: str | None) -> tuple[bytes, dict[str, str]]:
    """Make the copy that GDAL reads, and the options that give its encoding."""
    if data.startswith(_BINARY_SIGNATURE):  # its zero byte hides the rest from other drivers
        return data, _IN_UTF8 if _UTF8_VERSION.search(data) else {}

    data = data.removeprefix(codecs.BOM_UTF8)
    if encoding:
        data = decode(data, source, encoding).encode()

    match = cast("re.Match[bytes]", _TEXT_START.match(data))
    header = b"" if match["section"] == b"HEADER" else _EMPTY_HEADER
    lines = data[match.start("start") :].splitlines()
    copy = _PADDING + header + b"".join(line.rstrip() + b"\n" for line in lines)
    try:
        data.decode()
    except UnicodeDecodeError:  # an older drawing, whose header names its code page
        return copy, {}
    return copy, _IN_UTF8


@contextmanager
def _whole_blocks(source: str) -> Iterator[None]:
    """Let GDAL draw out large blocks, and refuse the file if it still cuts one short."""
    import pyogrio

    before = pyogrio.get_gdal_config_option(_BLOCK_LIMIT_OPTION)
    pyogrio.set_gdal_config_options({_BLOCK_LIMIT_OPTION: _MOST_ENTITIES_IN_A_BLOCK})
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        pyogrio.set_gdal_config_options({_BLOCK_LIMIT_OPTION: before})

    if any(_BLOCK_LIMIT_OPTION in str(warning.message) for warning in caught):
        raise InputError(
            f"{source} has a block of more than {_MOST_ENTITIES_IN_A_BLOCK:,} entities, which is "
            "the limit."
        )


@contextmanager
def _naming_the_line(source: str, added_lines: int) -> Iterator[None]:
    """Restate GDAL's errors, which count the lines of a copy that has `added_lines` more."""
    from pyogrio.errors import DataSourceError, FeatureError

    try:
        yield
    except (DataSourceError, FeatureError) as error:
        place = _ERROR_LINE.search(str(error))
        if place is None:
            raise
        raise InputError(
            f"{source}: the entry that ends near line {int(place[1]) - added_lines} is damaged or "
            "cannot be read. Delete it, or save the drawing again from a CAD program."
        ) from None


def _insertions(path: str, source: str, options: dict[str, str]) -> tuple[list[_Record], Shapes]:
    """Read where blocks are inserted, as the symbols of lamps and cameras are."""
    options = options | {"INLINE_BLOCKS": "NO"}
    records, shapes = gdal.read_records(path, "entities", source, options)
    rows = [row for row, record in enumerate(records) if "BlockName" in record]
    if not rows:
        return [], shapes[rows]

    contents, _ = gdal.read_records(path, "blocks", source, options)
    used = {record["BlockName"] for record in (*records, *contents) if "BlockName" in record}
    absent = used - {record.get("Block") for record in contents}
    if absent:
        note(
            f"{source}: the blocks {listing(sorted(map(str, absent)))} hold nothing. If they refer "
            "to other drawings, those are not opened: bind them, and export it again."
        )
    return [records[row] for row in rows], shapes[rows]


def _are_objects(records: Sequence[_Record], shapes: Shapes) -> Bool[np.ndarray, " rows"]:
    """Mark the entities that stand for things: no text, dimension or part of a title block."""
    import shapely

    # GDAL draws a dimension as plain entities with one handle. Its points have their own layer.
    measuring = {record.get("EntityHandle") for record in records if _is_guide(record)}
    inserting = {record.get("EntityHandle") for record in records if "BlockName" in record}
    dimensions = measuring - inserting - {None}

    def is_object(record: _Record, is_point: bool) -> bool:
        if "PaperSpace" in record or _is_guide(record) or record.get("EntityHandle") in dimensions:
            return False
        if "BlockName" in record:
            return True
        is_label = is_point and "Text" in record  # the text of a hatch is its pattern
        return not is_label and not _ANNOTATION.search(str(record.get("SubClasses", "")))

    are_points = (shapely.get_dimensions(shapes) == 0).tolist()
    return np.array(list(map(is_object, records, are_points)), bool)


def _is_guide(record: _Record) -> bool:
    """Whether an entity is on the layer that CAD programs never print."""
    return str(record.get("Layer")).lower() == "defpoints"


def _table_of(records: Sequence[_Record], shapes: Shapes, source: str) -> Table:
    """Make a table of entities, in which each attribute of a block is a column too."""
    cells = [_cells(record) for record in records]
    names = dict.fromkeys(name for row in cells for name in row)
    limits.check_shape(len(cells), len(names), source)

    columns = kinds.columns_of(cells, list(names))
    columns[kinds.KIND] = tuple(
        kinds.POLYGON if is_closed else kind
        for kind, is_closed in zip(kinds.kinds_of(shapes), _are_closed(shapes), strict=True)
    )
    return Table(source, columns, range(1, len(shapes) + 1), row_word="feature", geometry=shapes)


def _cells(record: _Record) -> dict[str, str]:
    cells = {name: as_text(record[name]) for name in _FIELDS if name in record}
    for attribute in cast("list[str]", record.get("BlockAttributes", [])):
        tag, _, text = attribute.partition(" ")
        cells.setdefault(tag, text.strip())
    return cells


def _are_closed(shapes: Shapes) -> Bool[np.ndarray, " rows"]:
    """Mark the lines that go round an area."""
    import shapely

    with np.errstate(all="ignore"):  # a wild coordinate is refused later, with its feature
        gap = shapely.distance(shapely.get_point(shapes, 0), shapely.get_point(shapes, -1))
        length = shapely.length(shapes)
    return (shapely.get_num_points(shapes) > 3) & (gap < _SAME_CORNER * length)


def _unit(data: bytes, source: str) -> Unit | None:
    """Find the unit that a drawing's header names. The code 0 means that it has none."""
    if match := _UNIT_IN_TEXT.search(data):
        code = int(match[1])
    elif match := _UNIT_IN_BINARY.search(data):
        code = ord(match[1])
    else:
        code = 0

    if code and code not in _UNITS_BY_CODE:
        note(f"{source} has a unit that suits no plan ($INSUNITS {code}), so it is not used.")
    return _UNITS_BY_CODE.get(code)


def _choose(table: Table, use: Use) -> Table:
    """Keep the entities that suit a use. A closed line is an area, unless it is a wall."""
    chosen = kinds.suited_to(use, table)
    layers = list(dict.fromkeys(chosen.columns.get("Layer", ())))
    if table.positions is None and len(layers) > 1:
        note(
            f"{table.source}: the layers {listing(layers)} are all read. --where Layer=NAME "
            "chooses, and may be repeated."
        )

    if use != "walls" and set(chosen.columns[kinds.KIND]) - {""} == {kinds.POLYGON}:
        chosen = _closed_lines_as_areas(chosen)
    return kinds.without_empty_columns(chosen)


def _closed_lines_as_areas(table: Table) -> Table:
    import shapely

    shapes = np.array(table.geometry)
    rows = np.flatnonzero(_are_closed(shapes))
    for row in rows:
        corners = shapely.get_coordinates(shapes[row])
        shapes[row] = shapely.Polygon(corners[:-1])

    if len(rows):
        note(f"{table.source}: its closed lines are read as the areas that they enclose.")
    return replace(table, geometry=shapes)
