"""Opening and reading each file of places that a run names, in the file's own system."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import shapely

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.flags import each_of, flag_of
from sensorjax.cli.reading.columns import names_column
from sensorjax.cli.settings import FLAGS, Settings
from sensorjax.io._messages import note, quote
from sensorjax.io._open import open_table
from sensorjax.io._parts import Selection
from sensorjax.io._points import points_of
from sensorjax.io._region import note_merged, targets_of, walls_of
from sensorjax.io.columns.geometry import with_geometry
from sensorjax.io.columns.roles import Wanted, coordinate_columns
from sensorjax.io.frames.crs import parsed_off_earth
from sensorjax.io.frames.same_frame import Layer
from sensorjax.io.plans import sensor_file
from sensorjax.io.plans.read_plan import azimuth_column
from sensorjax.io.plans.sensor_file import SensorFile


class OpenedFile(NamedTuple):
    """The cells of one file."""

    role: str
    """The name of the setting that gave its path."""
    table: io.Table
    saved: io.Plan | None = None
    """The whole plan, if the file is one that was saved as JSON."""

    @property
    def is_plan(self) -> bool:
        """Whether it is known to be a plan. One in CSV looks like any other file of points."""
        return self.saved is not None or self.table.about_plan is not None


class ReadFile(NamedTuple):
    """The places or the shapes of one file."""

    role: str
    layer: Layer
    sensors: SensorFile | None = None
    """If the file lists sensors: their rows. The layer has their sites."""
    follows: bool = False
    """Whether it takes the projection that the other files share. Otherwise, if it is in another
    system, they all meet in degrees, and lengths change a little."""


def _sites_of(table: io.Table, wanted: Wanted) -> Layer:
    """Points, lines or polygons. Shapes that also have columns of coordinates are points."""
    table = with_geometry(table, wanted)
    if table.geometry is not None and coordinate_columns(table, wanted) is None:
        return targets_of(table, wanted)
    return points_of(table, wanted)


_READERS: dict[str, Callable[[io.Table, Wanted], Layer]] = {
    "targets": targets_of,
    "sites": _sites_of,
    "existing": points_of,
    "forbidden": targets_of,
    "base": points_of,
    "walls": walls_of,
}
"""How the files in each role are read, if they list no sensors."""

ROLES = tuple(_READERS)
_TAKE_A_PLAN = ("sites", "existing", "forbidden", "base")


def open_files(settings: Settings, wanted: Wanted) -> list[OpenedFile]:
    """Each file that a setting names, in the order of the `ROLES`. Columns name none."""
    files: list[OpenedFile] = []
    for role in ROLES:
        for path in _paths(role, settings):
            stand_ins = [file.table for file in files if file.role in ("targets", "sites")]
            if not (stand_ins and names_column(path, stand_ins[-1])):
                files.append(_open(role, path, settings, wanted))

    if settings.reading.drawing_unit is None:
        return files
    return _in_unit(files, settings.reading.drawing_unit)


def _in_unit(files: Sequence[OpenedFile], text: str) -> list[OpenedFile]:
    """The files, with the unit of `--drawing-unit` for each whose shapes are on no map."""
    unit = values.parsed("--drawing-unit", text, values.unit)
    if unit.time:
        raise ValueError(f"--drawing-unit {text} is a time: give a unit of length, such as mm.")
    if not any(map(_is_drawing, files)):
        raise ValueError(
            f"--drawing-unit {text} is for a DXF, or another file of shapes that is on no map, "
            "and there is none. A table gives its unit in the header, as in 'x (ft)'."
        )
    return [
        file._replace(table=replace(file.table, unit=unit)) if _is_drawing(file) else file
        for file in files
    ]


def _is_drawing(file: OpenedFile) -> bool:
    table = file.table
    if table.geometry is None or file.is_plan:
        return False
    return table.crs is None or parsed_off_earth(table.crs) is not None


def _paths(role: str, settings: Settings) -> Iterator[str]:
    """What a setting was given, but for its keyword. A file that is named twice counts once."""
    seen = set()
    for value in each_of(settings.by_name()[role]):
        if not isinstance(value, str) or value == FLAGS[role].keyword:
            continue
        real_path = os.path.realpath(value)
        if real_path not in seen:
            seen.add(real_path)
            yield value


def _open(role: str, path: str, settings: Settings, wanted: Wanted) -> OpenedFile:
    reading = settings.reading
    if role not in _TAKE_A_PLAN:
        sheets = Selection(reading.sheet, strict=False)
        return OpenedFile(role, open_table(path, wanted.is_header, reading.encoding, sheets))

    content = sensor_file.open_plan_or_table(path, wanted, reading.encoding, reading.sheet)
    if isinstance(content, io.Plan):
        return OpenedFile(role, content.table, saved=content)
    return OpenedFile(role, content)


def read_file(file: OpenedFile, settings: Settings, wanted: Wanted) -> ReadFile:
    """Read a file as its role asks. A schedule's sites are sensors, as existing ones are."""
    role = file.role
    follows = role == "walls" or sensor_file.was_forced_into_degrees(file.table)
    if role == "base" and file.is_plan:
        note(f"{file.table.source} is a plan: its sensors are taken as the base stations.")

    are_in_place = role == "sites" and settings.command.schedules
    if role == "existing" or (are_in_place and not _holds_shapes(file, wanted)):
        sensors = _sensors(file, wanted)
        read = ReadFile(role, sensors.sites, sensors, follows)
    else:
        read = ReadFile(role, _places(file, wanted), follows=follows)

    if role == "targets":
        note_merged(read.layer)
    table = read.layer.table
    may_be_wrong = not file.is_plan and settings.reading.drawing_unit is None
    if table is not None and table.unit is not None and may_be_wrong:
        unit = quote(table.unit.name)
        note(f"{table.source} says that its unit is {unit}. --drawing-unit sets another.")

    has_only_ids = isinstance(read.layer, io.Points) and not read.layer.coordinates.shape[1]
    if has_only_ids and role == "sites" and not wanted.ids_suffice:
        raise ValueError(
            f"{flag_of(role)}: {file.table.source} has only ids. Give a file with coordinates, or "
            "--distances."
        )
    return read


def layers_of(files: Sequence[ReadFile], role: str) -> list[Layer]:
    return [file.layer for file in files if file.role == role]


def _holds_shapes(file: OpenedFile, wanted: Wanted) -> bool:
    if file.saved is not None:  # its positions are read, whatever the user's columns hold
        return False
    geometry = with_geometry(file.table, wanted).geometry
    return geometry is not None and bool((shapely.get_dimensions(geometry) > 0).any())


def _sensors(file: OpenedFile, wanted: Wanted) -> SensorFile:
    if file.saved is None:
        return sensor_file.sensors_of_table(file.table, wanted)
    return sensor_file.sensors_of_saved(file.saved, file.table, wanted)


def _places(file: OpenedFile, wanted: Wanted) -> Layer:
    """Read a file for its places alone. A plan repeats a site's id for each sensor there."""
    if file.is_plan and not _holds_shapes(file, wanted):
        sensors = _sensors(file, wanted)
        if file.saved is not None or len(sensors.sites) < len(sensors.table):
            return _each_site_once(sensors)
    try:
        return _READERS[file.role](file.table, wanted)
    except io.InputError as error:
        if file.table.chooser is not None:  # a drawing or a street map is no plan
            raise
        try:
            sensors = _sensors(file, wanted)
        except io.InputError:
            raise error from None
        if len(sensors.sites) == len(sensors.table):
            raise
    return _each_site_once(sensors)


def _each_site_once(sensors: SensorFile) -> io.Points:
    """The sites of some sensors. Where several share one, it has no direction of its own."""
    sites = sensors.sites
    if len(sites) == len(sensors.table):
        return sites

    note(f"{sites.source}: rows with the same id and place are taken as one site.")
    direction = azimuth_column(sites.columns)
    columns = {name: cells for name, cells in sites.columns.items() if name != direction}
    return replace(sites, table=replace(sites.table, columns=columns))
