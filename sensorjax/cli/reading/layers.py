"""The files of points and regions that one run names, in one coordinate system."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import cast

from sensorjax import io
from sensorjax.cli.reading import honoured, north, surroundings, where
from sensorjax.cli.reading.files import ROLES, ReadFile, layers_of, open_files, read_file
from sensorjax.cli.reading.sensors import SensorTypes, given_ranges, read_types
from sensorjax.cli.reading.surroundings import Surroundings
from sensorjax.cli.settings import Settings
from sensorjax.cli.values import Length
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.io._join import stacked
from sensorjax.io._messages import note
from sensorjax.io.columns.roles import Wanted
from sensorjax.io.columns.units import METRE, Unit, length_unit_sized
from sensorjax.io.frames.crs import given_crs
from sensorjax.io.frames.guess import recognise_degrees
from sensorjax.io.frames.same_frame import Layer, is_placed, projected
from sensorjax.io.frames.strays import note_strays
from sensorjax.io.plans.sensor_file import SensorFile


@dataclasses.dataclass(frozen=True)
class Layers:
    """What the files hold, before the candidate sites are settled."""

    targets: io.Points | io.Region
    sites: io.Points | None
    routes: io.Region | None
    """Lines as `--sites`, along which sites are to be generated."""
    in_place: SensorFile | None
    """The file of a schedule's sensors. Each is one of the `sites`, even if it shares a pole."""
    existing: Sequence[SensorFile]
    forbidden: Sequence[io.Points | io.Region]
    base: io.Points | None
    planned: io.Points | None
    """The places of the sensors of a plan that is being checked."""
    surroundings: Surroundings
    types: SensorTypes
    has_cameras: bool
    unit: Unit | None
    """The unit of lengths between the coordinates, if it is known."""

    @property
    def needs_sites(self) -> bool:
        """Whether sites must be generated. Targets that are points can serve as sites."""
        if self.sites is not None:
            return False
        return self.routes is not None or isinstance(self.targets, io.Region)


def read_layers(settings: Settings, plan: io.Plan | None = None) -> Layers:
    """Read every file of places. For `verify`, the plan's sensors are one more layer."""
    surroundings.check_flags(settings)
    reading = settings.reading
    wanted = Wanted(
        names={**reading.columns},
        strict=False,
        crs=given_crs(reading.crs),
        skip_bad_rows=reading.skip_bad_rows,
        ids_suffice=settings.field.distances is not None,
    )

    # A flag that has no effect is refused, unless it may have been saved for a file that is gone.
    strict = plan is None or not plan.settings
    files = _read_files(settings, wanted, plan, strict=strict)
    terrain = None
    if settings.field.terrain is not None:
        terrain, extent = surroundings.open_terrain(settings.field, wanted)
        if extent is not None:
            files.append(ReadFile("terrain", extent))
    if strict:
        honoured.check_applied(settings, files)

    types = read_types(settings)
    longest = _longest_in_metres(settings, types, files)
    files = _in_one_frame(files, longest, wanted)
    for role, layer, *_ in files:
        if role in ("targets", "sites", "existing", "forbidden") and isinstance(layer, io.Points):
            note_strays(layer)
    unit = _unit([file.layer for file in files], terrain, needed=longest is not None)
    if terrain is not None and terrain.crs is None and unit is not None:
        terrain = terrain.in_unit(unit.size)

    [targets] = layers_of(files, "targets")
    has_cameras = settings.field.fov is not None or types.have_fov
    if strict:
        north.check_flag(settings, targets, has_cameras=has_cameras)

    sites = next(iter(layers_of(files, "sites")), None)
    in_place = next(iter(_sensor_files(files, "sites")), None)
    routes = None
    footprints = None
    if in_place is not None:
        sites = _site_for_each(in_place)
    elif isinstance(sites, io.Region) and sites.polygon.area:
        footprints = sites.geometry
        sites = surroundings.footprint_sites(settings, sites, wanted)
    elif isinstance(sites, io.Region):
        routes = sites
        sites = None

    walls_files = cast("list[io.Region]", layers_of(files, "walls"))
    walls = surroundings.walls_for(settings.field, targets, walls_files)
    bases = cast("list[io.Points]", layers_of(files, "base"))
    return Layers(
        targets=targets,
        sites=sites,
        routes=routes,
        in_place=in_place,
        existing=_sensor_files(files, "existing"),
        forbidden=layers_of(files, "forbidden"),
        base=stacked(bases) if bases else None,
        planned=cast("io.Points | None", next(iter(layers_of(files, "planned")), None)),
        surroundings=Surroundings(walls, terrain, footprints),
        types=types,
        has_cameras=has_cameras,
        unit=unit,
    )


def _read_files(
    settings: Settings, wanted: Wanted, plan: io.Plan | None, *, strict: bool
) -> list[ReadFile]:
    """The features that `--where` keeps of each file, each in its own system."""
    opened = open_files(settings, wanted)
    if strict:
        tables = [file.table for file in opened]
        if plan is not None:
            tables.append(plan.table)
        honoured.check_names(settings, tables)

    conditions = (where.condition_of(text, ROLES) for text in settings.field.where)
    opened = where.filtered(opened, conditions, strict=strict)
    files = [read_file(file, settings, wanted) for file in opened]
    for index, file in enumerate(files):
        if file.sensors is not None:
            files[index] = file._replace(sensors=north.in_own_north(file.sensors, settings))

    if plan is not None and plan.sites is not None:
        planned = plan.sites
        if plan.settings.get("crs"):  # its system then needs no guess
            planned = dataclasses.replace(planned, declared=wanted.crs)
        files.append(ReadFile("planned", planned, follows=True))
    return files


def _sensor_files(files: Sequence[ReadFile], role: str) -> list[SensorFile]:
    """The files of sensors in one role, with their sites in the common frame."""
    return [
        file.sensors._replace(sites=cast("io.Points", file.layer))
        for file in files
        if file.role == role and file.sensors is not None
    ]


def _site_for_each(sensors: SensorFile) -> io.Points:
    if len(sensors.sites) < len(sensors.site):
        note(
            f"{sensors.table.source} has several sensors at one site. Each wakes by itself, and "
            "has a number after the site's id."
        )
    return sensors.as_points()


def _longest_in_metres(
    settings: Settings, types: SensorTypes, files: Sequence[ReadFile]
) -> float | None:
    """The longest of the given lengths that have a unit, which helps to recognise degrees."""
    # A radius may name a column of the sites, or of the points that stand in for them.
    roles = ("sites", "targets") if settings.field.distances else ("sites", "planned", "targets")
    stand_ins = [layer for role in roles for layer in layers_of(files, role)]
    sites = next((layer for layer in stand_ins if isinstance(layer, io.Points)), None)

    lengths: list[Length | None] = [
        *given_ranges(settings, types, sites),
        settings.rules.separation,
        settings.rules.radio_range,
        settings.solving.spacing,
        settings.field.sample,
    ]
    metres = [
        length.value * length.unit.size
        for length in lengths
        if length and length.unit and not length.unit.time
    ]
    return max(metres, default=None)


def _in_one_frame(
    files: Sequence[ReadFile], longest: float | None, wanted: Wanted
) -> list[ReadFile]:
    """The files, moved into one coordinate system."""
    recognised = recognise_degrees([file.layer for file in files], longest, wanted)
    files = _with_layers(files, cast("list[Layer]", recognised))

    leaders = [file.layer for file in files if not file.follows]
    systems = [layer.crs for layer in leaders if is_placed(layer)]
    layers = [file.layer for file in files]
    if systems and systems[0] is not None and all(crs == systems[0] for crs in systems):
        for position, file in enumerate(files):
            if file.follows:
                layers[position] = projected(file.layer, systems[0])

    return _with_layers(files, io.same_frame(*layers))


def _with_layers(files: Sequence[ReadFile], layers: Sequence[Layer]) -> list[ReadFile]:
    return [file._replace(layer=layer) for file, layer in zip(files, layers, strict=True)]


def _unit(layers: Collection[Layer], terrain: Terrain | None, *, needed: bool) -> Unit | None:
    """The unit of the coordinates. If one is `needed` and no file gives it, metres are guessed."""
    if any(is_placed(layer) for layer in layers):
        return METRE
    for layer in layers:
        if layer.unit:
            return layer.unit
    if terrain is not None and terrain.unit is not None:
        unit = length_unit_sized(terrain.unit, "grid units")
        note(f"x and y are taken to be in {unit.name}, like those of {terrain.source}.")
        return unit
    if not needed:
        return None

    placed = [layer for layer in layers if isinstance(layer, io.Region) or layer.coordinates.size]
    if placed and placed[0].declared is None:
        note(
            f"{placed[0].source}: x and y are taken as metres. If they are not, use --crs "
            "(EPSG:4326 for degrees), or put the unit in the header, as in 'x (ft)'."
        )
    return METRE
