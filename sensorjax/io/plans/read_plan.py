"""Reading a plan from wherever it came: saved JSON, points, ids or a timetable."""

import dataclasses
import re
from collections.abc import Collection, Sequence

import numpy as np

from sensorjax.io._messages import InputError
from sensorjax.io._open import Source, open_source
from sensorjax.io._parts import Names, Selection
from sensorjax.io._points import points_of
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import is_number, key
from sensorjax.io.columns.geometry import single_points, with_geometry
from sensorjax.io.columns.roles import Wanted, id_column
from sensorjax.io.formats.delimited import read_delimited
from sensorjax.io.formats.geojson import parse_json, read_geojson
from sensorjax.io.formats.header import IsHeader, is_place
from sensorjax.io.frames.crs import Declared, given_crs
from sensorjax.io.plans.saved import Plan, saved_plan

_HEAD = 2**16  # characters, which are enough to tell a list of ids
_ID_NAME = re.compile("(site|sensor|point|station|node)?(id|name|code|label)|site|sensor")


def read_plan(
    source: Source,
    *,
    x: Names = None,
    y: Names = None,
    z: Names = None,
    lon: Names = None,
    lat: Names = None,
    id: Names = None,
    encoding: str | None = None,
    sheet: Names = None,
    strict: bool = True,
    crs: Declared = None,
) -> Plan:
    """Read a saved plan or timetable, a file of points, or a list of ids.

    A table may have the column `sensor_type`, and a column `sensor` that says "existing" or "new".
    A camera's direction is in the column `azimuth`.
    One with the columns `slot` and `sensor` is a timetable. Of a plan's GeoPackage or KML, the
    layer `sensors` is read, or `timetable` if there is one.

    Args:
        source: A path, or a pandas or GeoPandas frame.
        x, y, z, lon, lat, id, encoding, sheet, strict, crs: As for `read_points`.

    Returns:
        What the source says of the plan. Nothing is checked against a problem.
    """
    wanted = Wanted(
        {"x": x, "y": y, "z": z, "lon": lon, "lat": lat, "id": id}, strict, given_crs(crs)
    )

    def is_header(cells: Sequence[str]) -> bool:
        # Split at the wrong separator, a row of coordinates' names may still start with "id".
        lone = not any(re.search(r"[,;|\t]", cell) for cell in cells)
        return (
            wanted.is_header(cells) or _is_timetable(cells) or (lone and _names_ids(cells, wanted))
        )

    table = _open(source, wanted, is_header, encoding, Selection(sheet, strict, of_plan=True))
    if isinstance(table, Plan):
        return table
    return _of_table(table, wanted) if table.about_plan is None else _of_layer(table, wanted)


def _of_layer(table: Table, wanted: Wanted) -> Plan:
    """From the layers that `--out` writes. They may have been edited, so they claim nothing."""
    about = parse_json(table.about_plan or "{}", table.source)
    if not (isinstance(about, dict) and isinstance(settings := about.get("settings", {}), dict)):
        raise InputError(f"{table.source}: its settings are damaged. Write the plan again.")
    columns = dict(table.columns)
    label = about.get("id_column")
    label = label if isinstance(label, str) and label in columns else None
    # These may differ between the sensors at one site, and say nothing of the site.
    figures = [_last(columns, name) for name in ("cost", "load", "loss")]
    for name in [*(figures if all(figures) else ()), table.primary_key]:
        if name is not None and name != label:
            del columns[name]
    table = dataclasses.replace(table, columns=columns, primary_key=None)
    if label is not None and not _is_timetable(list(columns)):
        wanted = dataclasses.replace(wanted, names={**wanted.names, "id": label})
    if table.geometry is not None:  # and not the user's own columns of coordinates
        wanted = dataclasses.replace(wanted, names={"id": wanted.names["id"]})
    return dataclasses.replace(_of_table(table, wanted), settings=settings)


def _of_table(table: Table, wanted: Wanted) -> Plan:
    table = single_points(with_geometry(table, wanted))[0]
    names = list(table.columns)
    placed = table.geometry is not None or wanted.is_header(names)
    if not placed and _is_timetable(names):
        return _timetable(table)
    types, existing, sites = _sensor_columns(table)
    if not placed and (_names_ids(names, wanted) or (len(names) == 1 and not table.has_header)):
        distinct = _distinct(sites)[0]
        label = id_column(distinct, wanted, ()) if table.has_header else names[0]
        if label is not None:
            return Plan(table, table.columns[label], types=types, existing=existing)
    distinct, site = _distinct(sites)
    points = points_of(distinct, wanted)
    return Plan(table, tuple(points.ids[i] for i in site), points, site, types, existing)


def _open(
    source: Source, wanted: Wanted, is_header: IsHeader, encoding: str | None, sheet: Selection
) -> Table | Plan:
    found = open_source(source, is_header, encoding, sheet)
    if isinstance(found, Table):
        return found
    text, name, _ = found
    if found.is_json or re.match(r'\s*\[\s*["\d]', text):
        document = parse_json(text, name)
        return saved_plan(document, name) or read_geojson(document, name)
    rows = [cells for line in text.lstrip()[:_HEAD].splitlines() if (cells := line.split())]
    if rows and not re.search(r"[,;|]|\S\t+\S", text) and _are_ids(rows, wanted):
        table = read_delimited(f"id\n{text}", name, lambda cells: list(cells) == ["id"])
        return dataclasses.replace(table, rows=[int(str(row)) - 1 for row in table.rows])
    return read_delimited(text, name, is_header)


def _are_ids(rows: list[list[str]], wanted: Wanted) -> bool:
    """Whether lines of words are an id each, with no header. An id may hold spaces."""
    return not any(
        sum(map(is_number, words)) > 1
        or is_place(" ".join(words))
        or wanted.is_header(words)
        or _is_timetable(words)
        or _names_ids([" ".join(words).strip('"')], wanted)
        for words in rows[:100]
    )


def _names_ids(cells: Sequence[str], wanted: Wanted) -> bool:
    """Many names end in 'id', and so may an id itself: that alone makes no header."""
    named = wanted["id"].among([cell for cell in cells if not is_number(cell)])
    return named is not None or any(_ID_NAME.fullmatch(key(cell)) for cell in cells)


def _is_timetable(cells: Sequence[str]) -> bool:
    return {"slot", "sensor"} <= set(map(key, cells))


def _timetable(table: Table) -> Plan:
    """Slots run in the order of their numbers, and last 1 unless a column says otherwise."""
    _, first, slot = np.unique(table.numbers("slot"), return_index=True, return_inverse=True)
    lengths = np.ones(len(table))
    column = table.find("duration")
    if column is not None:
        lengths = table.numbers(column)
    elif table.find("start") and (column := table.find("end")):
        lengths = table.numbers(column) - table.numbers("start")
    if column is not None:
        table.refuse(column, lengths != lengths[first][slot], "differs from the rest of its slot")
    ids = table.column("sensor")
    awake = [i for i, name in enumerate(ids) if name]  # an empty cell: nobody is awake
    entries = table.take(awake)
    return Plan(entries, entries.column("sensor"), slot=slot[awake], duration=lengths[first])


def azimuth_column(names: Collection[str]) -> str | None:
    """The one that says where cameras point. Ours comes after any of the user's."""
    found = [name for name in names if re.fullmatch("(plan)*azimuth(deg|degrees)?", key(name))]
    others = (name for name in names if key(name) in ("bearing", "heading", "direction"))
    return found[-1] if found else next(others, None)


def _last(names: Collection[str], name: str) -> str | None:
    """If the user had a column of this name too, ours is the later one, with `plan_` before it."""
    found = [column for column in names if re.fullmatch(f"(plan)*{name}", key(column))]
    return found[-1] if found else None


def _sensor_columns(table: Table) -> tuple[tuple[str, ...] | None, tuple[bool, ...] | None, Table]:
    """The types, which sensors are existing, and the rest of the table, which is about sites."""
    columns = dict(table.columns)
    types = columns.pop(name) if (name := _last(columns, "sensortype")) else None
    existing = None
    if (name := _last(columns, "sensor")) and {c.lower() for c in columns[name]} <= {
        "existing",
        "new",
    }:
        existing = tuple(cell.lower() == "existing" for cell in columns.pop(name))
    return types, existing, dataclasses.replace(table, columns=columns)


def _distinct(table: Table) -> tuple[Table, np.ndarray]:
    """Rows that differ at most in direction are sensors at one site. Gives a row per site, and
    each old row's site."""
    turning = azimuth_column(table.columns)
    same = [cells for name, cells in table.columns.items() if name != turning]
    shapes = [None] * len(table) if table.geometry is None else table.geometry
    rows = list(zip(shapes, *same, strict=True))
    first: dict[tuple[object, ...], int] = {}
    firsts = np.array([first.setdefault(row, i) for i, row in enumerate(rows)], int)
    kept, site = np.unique(firsts, return_inverse=True)
    return table.take(kept), site
