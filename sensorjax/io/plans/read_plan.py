"""Reading a plan from wherever it came: saved JSON, points, ids or a timetable."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Float64, Int

from sensorjax.core.features import starts_of
from sensorjax.io._messages import InputError, note, quote
from sensorjax.io._open import Source, Text, open_source
from sensorjax.io._parts import Names, Selection
from sensorjax.io._points import points_of
from sensorjax.io._table import Table
from sensorjax.io.columns.cells import is_number, key, without_numbers
from sensorjax.io.columns.geometry import single_points, with_geometry
from sensorjax.io.columns.roles import Wanted, id_column
from sensorjax.io.columns.units import unit_named
from sensorjax.io.formats.delimited import read_delimited
from sensorjax.io.formats.geojson import read_geojson
from sensorjax.io.formats.header import is_place
from sensorjax.io.formats.json_text import parse_json
from sensorjax.io.frames.crs import Declared, given_crs
from sensorjax.io.plans.saved import Plan, saved_plan

_ID_NAME = re.compile("(site|sensor|point|station|node)?(id|name|code|label)|site|sensor")
_JSON_LIST_OF_IDS = re.compile(r'\s*\[\s*["\d]')
_SEPARATOR = re.compile(r"[,;|\t]")
_SEPARATED_CELLS = re.compile(r"[,;|]|\S\t+\S")  # a tab at the end of a line separates nothing
_SENSOR_FIGURES = ("cost", "load", "loss")
"""A plan's layer has these. They may differ among the sensors at a site, and say nothing of it."""

_TIME_ROUNDING = 1e-4
"""A spreadsheet's rounding may move a time by this share of the whole timetable."""

_SAMPLE_CHARACTERS = 2**16
"""This many characters are enough to tell a list of ids."""
_SAMPLE_LINES = 100
"""Among those characters, this many lines are looked at."""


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
    names = {"x": x, "y": y, "z": z, "lon": lon, "lat": lat, "id": id}
    wanted = Wanted(names, strict, given_crs(crs))
    layer = Selection(sheet, strict, of_plan=True)

    content = open_source(source, partial(_is_header, wanted=wanted), encoding, layer)
    if isinstance(content, Text):
        content = _parse_text(content, wanted)

    if isinstance(content, Plan):
        return content
    if content.about_plan is not None:
        table, wanted, settings = layer_as_written(content, wanted)
        # The layer may have been edited since it was written, so it claims nothing.
        return replace(_plan_of_table(table, wanted), settings=settings)
    return _plan_of_table(content, wanted)


def azimuth_column(names: Collection[str]) -> str | None:
    """Find the column that says where cameras point."""
    ours = _our_column(names, "azimuth(deg|degrees)?")
    if ours is not None:
        return ours
    return next((name for name in names if key(name) in ("bearing", "heading", "direction")), None)


def type_column(names: Collection[str]) -> str | None:
    """Find the column that names each sensor's type."""
    return _our_column(names, "sensortype")


def marked_existing(table: Table) -> tuple[bool, ...] | None:
    """Whether each row says "existing" and not "new", if the table has such a column."""
    name = _state_column(table)
    if name is None:
        return None
    return tuple(cell.lower() == "existing" for cell in table.columns[name])


def without_sensor_columns(table: Table, keep: str | None = None) -> Table:
    """Drop the columns of each sensor's type, and of whether it is new, but not that to `keep`."""
    dropped = {type_column(table.columns), _state_column(table)} - {keep}
    columns = {name: cells for name, cells in table.columns.items() if name not in dropped}
    return replace(table, columns=columns)


def _state_column(table: Table) -> str | None:
    name = _our_column(table.columns, "sensor")
    if name is None or not {cell.lower() for cell in table.columns[name]} <= {"existing", "new"}:
        return None
    return name


def _our_column(names: Collection[str], pattern: str) -> str | None:
    """Find a column that a plan adds.

    If the user had one of the same name, ours is the later one, with `plan_` before it.
    """
    found = [name for name in names if re.fullmatch(f"(plan)*{pattern}", key(name))]
    return found[-1] if found else None


def _is_header(cells: Sequence[str], wanted: Wanted) -> bool:
    """Whether these cells head points, a timetable or a list of ids."""
    if wanted.is_header(cells) or _is_timetable(cells):
        return True

    # Split at the wrong separator, a row of coordinates' names may still start with "id".
    if any(map(_SEPARATOR.search, cells)):
        return False
    return _names_ids(cells, wanted)


def _is_timetable(cells: Sequence[str]) -> bool:
    return {"slot", "sensor"} <= set(map(key, cells))


def _names_ids(cells: Sequence[str], wanted: Wanted) -> bool:
    """Whether a cell names a column of ids. Ending in 'id' is not enough: an id itself may."""
    if wanted["id"].among(without_numbers(cells)) is not None:
        return True
    return any(_ID_NAME.fullmatch(key(cell)) for cell in cells)


def _parse_text(file: Text, wanted: Wanted) -> Table | Plan:
    """Read text as a saved plan, as GeoJSON, as bare ids, or else as CSV."""
    if file.is_json or _JSON_LIST_OF_IDS.match(file.text):
        document = parse_json(file.text, file.source)
        return saved_plan(document, file.source) or read_geojson(document, file.source)
    if _is_list_of_ids(file.text, wanted):
        return _read_list_of_ids(file)
    return read_delimited(file.text, file.source, partial(_is_header, wanted=wanted))


def _is_list_of_ids(text: str, wanted: Wanted) -> bool:
    """Whether text has an id on each line, and no header."""
    head = text.lstrip()[:_SAMPLE_CHARACTERS]
    lines = [line.split() for line in head.splitlines() if line.strip()]
    if not lines or _SEPARATED_CELLS.search(text):
        return False
    return all(_may_be_id(words, wanted) for words in lines[:_SAMPLE_LINES])


def _may_be_id(words: Sequence[str], wanted: Wanted) -> bool:
    """Whether the words of a line are neither coordinates nor a header. An id may hold spaces."""
    line = " ".join(words)
    if sum(map(is_number, words)) > 1 or is_place(line):
        return False
    if wanted.is_header(words) or _is_timetable(words):
        return False
    return not _names_ids([line.strip('"')], wanted)


def _read_list_of_ids(file: Text) -> Table:
    """Read ids as CSV beneath an added header, and give the rows their own numbers back."""
    table = read_delimited(f"id\n{file.text}", file.source, lambda cells: list(cells) == ["id"])
    return replace(table, rows=[int(str(row)) - 1 for row in table.rows])


def layer_as_written(table: Table, wanted: Wanted) -> tuple[Table, Wanted, Mapping[str, object]]:
    """Prepare a layer that `--out` wrote.

    Returns:
        The table without our figures, the way to read it, and the settings that its file keeps.
    """
    about = parse_json(table.about_plan or "{}", table.source)
    if not isinstance(about, dict) or not isinstance(about.get("settings", {}), dict):
        raise InputError(f"{table.source}: its settings are damaged. Write the plan again.")

    id_name = about.get("id_column")
    if not isinstance(id_name, str) or id_name not in table.columns:
        id_name = None
    table = _without_sensor_figures(table, keep=id_name)
    if isinstance(about.get("unit"), str):
        table = replace(table, unit=unit_named(about["unit"]))

    names = dict(wanted.names)
    if id_name is not None and not _is_timetable(list(table.columns)):
        names["id"] = id_name
    if table.geometry is not None:  # it is read, and not the user's own columns of coordinates
        names = {"id": names["id"]}
    return table, replace(wanted, names=names), about.get("settings", {})


def _without_sensor_figures(table: Table, keep: str | None) -> Table:
    """Drop a layer's primary key and our figures, so that sensors at one site have equal rows."""
    dropped = [table.primary_key]
    figures = [_our_column(table.columns, name) for name in _SENSOR_FIGURES]
    if all(figures):
        dropped += figures

    columns = {
        name: cells for name, cells in table.columns.items() if name == keep or name not in dropped
    }
    return replace(table, columns=columns, primary_key=None)


def _plan_of_table(table: Table, wanted: Wanted) -> Plan:
    """Read a table as a timetable, as the ids of sites, or as the places of sensors."""
    table, _ = single_points(with_geometry(table, wanted))
    names = list(table.columns)
    has_places = table.geometry is not None or wanted.is_header(names)
    if not has_places and _is_timetable(names):
        return _plan_of_timetable(table)

    type_name = type_column(names)
    types = None if type_name is None else table.columns[type_name]
    existing = marked_existing(table)
    sites, site = distinct_sites(without_sensor_columns(table))

    if not has_places:
        id_name = _column_of_site_ids(names, sites, wanted)
        if id_name is not None:
            return Plan(table, table.columns[id_name], types=types, existing=existing)

    points = points_of(sites, wanted)
    ids = tuple(points.ids[i] for i in site)
    return Plan(table, ids, sites=points, site=site, types=types, existing=existing)


def _column_of_site_ids(names: Sequence[str], sites: Table, wanted: Wanted) -> str | None:
    """Find the ids in a plan without coordinates. `names` are all the columns of its file."""
    if not sites.has_header:
        if len(names) == 1 or _names_ids(names, wanted):
            return names[0]
    elif _names_ids(names, wanted):
        return id_column(sites, wanted, ())
    return None


def distinct_sites(table: Table) -> tuple[Table, Int[np.ndarray, " rows"]]:
    """Merge the rows that differ at most in direction, which are sensors at one site.

    Returns:
        A table with a row for each site, and the site of each of the given rows.
    """
    import shapely

    direction = azimuth_column(table.columns)
    compared = [cells for name, cells in table.columns.items() if name != direction]
    shapes = [None] * len(table) if table.geometry is None else shapely.to_wkb(table.geometry)

    first_with: dict[tuple[object, ...], int] = {}
    first_equal_row = [
        first_with.setdefault(values, row)
        for row, values in enumerate(zip(shapes, *compared, strict=True))
    ]
    kept, site = np.unique(np.array(first_equal_row, int), return_inverse=True)
    return table.take(kept), site


def _plan_of_timetable(table: Table) -> Plan:
    """Read a row for each sensor in each slot. Slots run in the order of their numbers."""
    numbers = table.numbers("slot")
    _, first_rows, slot = np.unique(numbers, return_index=True, return_inverse=True)

    row_durations, column = _durations(table)
    duration = row_durations[first_rows]
    if column is not None:
        table.refuse(column, row_durations != duration[slot], "differs from the rest of its slot")

    _note_other_times(table, starts_of(duration)[slot], row_durations)

    # A row with no sensor is a slot in which nobody is awake.
    awake = [row for row, sensor in enumerate(table.column("sensor")) if sensor]
    entries = table.take(awake)
    return Plan(entries, entries.column("sensor"), slot=slot[awake], duration=duration)


def _note_other_times(
    table: Table, starts: Float64[np.ndarray, " rows"], durations: Float64[np.ndarray, " rows"]
) -> None:
    """Say so if the columns `start` and `end` are not those of slots that follow one another."""
    for name, expected in (("start", starts), ("end", starts + durations)):
        column = table.find(name)
        if column is None or not len(table):
            continue
        times = table.parse(column)
        shift = times - expected  # a timetable may begin at any time
        differs = np.abs(shift - shift[0]) > _TIME_ROUNDING * expected.max()
        if differs.any():
            note(
                f"{table.where(int(differs.argmax()))}: its {quote(column)} is not used. The slots "
                "are taken to follow one another by number, each for its duration."
            )
            return


def _durations(table: Table) -> tuple[Float64[np.ndarray, " rows"], str | None]:
    """Read how long each row's slot lasts, and name the column that says so. By default it is 1."""
    duration = table.find("duration")
    if duration is not None:
        return table.numbers(duration), duration

    if table.find("start") is not None:
        end = table.find("end")
        if end is not None:
            return table.numbers(end) - table.numbers("start"), end
    return np.ones(len(table)), None
