"""The files of points and regions that one run names, in one coordinate system."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import cast

from sensorjax import io
from sensorjax.cli.reading import surroundings, where
from sensorjax.cli.reading.columns import names_column
from sensorjax.cli.reading.sensors import SensorTypes, given_ranges, read_types
from sensorjax.cli.reading.surroundings import Surroundings
from sensorjax.cli.settings import FLAGS, Settings
from sensorjax.cli.values import Length
from sensorjax.io._messages import listing, note, suggestion
from sensorjax.io._open import open_table
from sensorjax.io._parts import Selection
from sensorjax.io._points import points_of
from sensorjax.io._region import targets_of, walls_of
from sensorjax.io.columns.geometry import with_geometry
from sensorjax.io.columns.roles import Wanted, coordinate_columns
from sensorjax.io.columns.units import METRE, Unit
from sensorjax.io.frames.crs import given_crs
from sensorjax.io.frames.guess import recognise_degrees
from sensorjax.io.frames.same_frame import Layer, projected
from sensorjax.io.frames.strays import note_strays


@dataclasses.dataclass(frozen=True)
class Layers:
    """What the files hold, before the candidate sites are settled."""

    targets: io.Points | io.Region
    sites: io.Points | None
    routes: io.Region | None
    """Lines as `--sites`, along which sites are to be generated."""
    existing: io.Points | None
    forbidden: io.Points | io.Region | None
    base: io.Points | None
    planned: io.Points | None
    """The places of the sensors of a plan that is being checked."""
    surroundings: Surroundings
    types: SensorTypes
    unit: Unit | None
    """The unit of lengths between the coordinates, if it is known."""

    @property
    def needs_sites(self) -> bool:
        """Whether sites must be generated. Targets that are points can serve as sites."""
        if self.sites is not None:
            return False
        return self.routes is not None or isinstance(self.targets, io.Region)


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
"""How the file in each role is read. A role has the name of the setting that gives its path."""

_FOLLOWERS = ("walls", "planned")
"""The layers that take the projection of the others. In degrees, a plan's lengths would differ a
little from those that it was made with."""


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
    layers = _read_files(settings, wanted, plan, strict=strict)
    terrain = None
    if settings.field.terrain is not None:
        terrain, extent = surroundings.open_terrain(settings.field, wanted)
        if extent is not None:
            layers["terrain"] = extent
    if strict:
        _check_honoured(settings, list(layers.values()))

    types = read_types(settings)
    longest = _longest_in_metres(settings, types, layers)
    layers = _in_one_frame(layers, longest, wanted)
    for role in ("targets", "sites", "existing", "forbidden"):
        layer = layers.get(role)
        if isinstance(layer, io.Points):
            note_strays(layer)
    unit = _unit(layers.values(), needed=longest is not None)

    sites = layers.get("sites")
    routes = None
    footprints = None
    if isinstance(sites, io.Region) and sites.polygon.area:
        footprints = sites.geometry
        sites = surroundings.footprint_sites(settings, sites, wanted)
    elif isinstance(sites, io.Region):
        routes = sites
        sites = None

    walls_file = cast("io.Region | None", layers.get("walls"))
    walls = surroundings.walls_for(settings.field, layers["targets"], walls_file)
    return Layers(
        targets=layers["targets"],
        sites=sites,
        routes=routes,
        existing=cast("io.Points | None", layers.get("existing")),
        forbidden=layers.get("forbidden"),
        base=cast("io.Points | None", layers.get("base")),
        planned=cast("io.Points | None", layers.get("planned")),
        surroundings=Surroundings(walls, terrain, footprints),
        types=types,
        unit=unit,
    )


def _read_files(
    settings: Settings, wanted: Wanted, plan: io.Plan | None, *, strict: bool
) -> dict[str, Layer]:
    """The features that `--where` keeps of each file, by role, each in its own system."""
    tables = _open_tables(settings, wanted)
    if strict:
        opened = list(tables.values())
        if plan is not None:
            opened.append(plan.table)
        _check_column_names(settings, opened)
        _check_sheet_names(settings, opened)

    conditions = (where.condition_of(text, _READERS) for text in settings.field.where)
    tables = where.filtered(tables, conditions, strict=strict)
    layers = {role: _READERS[role](table, wanted) for role, table in tables.items()}

    if plan is not None and plan.sites is not None:
        planned = plan.sites
        if plan.settings.get("crs"):  # its system then needs no guess
            planned = dataclasses.replace(planned, declared=wanted.crs)
        layers["planned"] = planned
    return layers


def _open_tables(settings: Settings, wanted: Wanted) -> dict[str, io.Table]:
    """The table of each role that was given a file, and not a column or a keyword."""
    paths = settings.by_name()
    sheets = Selection(settings.reading.sheet, strict=False)

    tables: dict[str, io.Table] = {}
    for role in _READERS:
        path = paths[role]
        if path is None or path == FLAGS[role].keyword:
            continue
        sites = tables.get("sites", tables.get("targets"))
        if sites is None or not names_column(path, sites):
            tables[role] = open_table(path, wanted.is_header, settings.reading.encoding, sheets)
    return tables


def _longest_in_metres(
    settings: Settings, types: SensorTypes, layers: Mapping[str, Layer]
) -> float | None:
    """The longest of the given lengths that have a unit, which helps to recognise degrees."""
    # A radius may name a column of the sites, or of the points that stand in for them.
    roles = ("sites", "targets") if settings.field.distances else ("sites", "planned", "targets")
    stand_ins = [layers.get(role) for role in roles]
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
    given: Mapping[str, Layer], longest: float | None, wanted: Wanted
) -> dict[str, Layer]:
    """The layers, moved into one coordinate system."""
    recognised = cast("list[Layer]", recognise_degrees(list(given.values()), longest, wanted))
    layers = dict(zip(given, recognised, strict=True))

    leaders = [layer for role, layer in layers.items() if role not in _FOLLOWERS]
    systems = [layer.crs for layer in leaders if _is_on_earth(layer)]
    if systems and systems[0] is not None and all(crs == systems[0] for crs in systems):
        for role in _FOLLOWERS:
            if role in layers:
                layers[role] = projected(layers[role], systems[0])

    return dict(zip(layers, io.same_frame(*layers.values()), strict=True))


def _is_on_earth(layer: Layer) -> bool:
    return layer.geographic or layer.crs is not None


def _unit(layers: Collection[Layer], *, needed: bool) -> Unit | None:
    """The unit of the coordinates. If one is `needed` and no file gives it, metres are guessed."""
    if any(_is_on_earth(layer) for layer in layers):
        return METRE
    for layer in layers:
        if isinstance(layer, io.Points) and layer.unit:
            return layer.unit
    if not needed:
        return None

    placed = [layer for layer in layers if isinstance(layer, io.Region) or layer.coordinates.size]
    if placed and placed[0].declared is None:
        note(
            f"{placed[0].source}: x and y are taken as metres. If they are not, use --crs "
            "(EPSG:4326 for degrees), or put the unit in the header, as in 'x (ft)'."
        )
    return METRE


def _column_names(settings: Settings, role: str) -> list[str]:
    """The columns that a flag such as `--id` names. The word `none` names no column."""
    return [name for name in settings.reading.columns[role] if name.lower() != "none"]


def _check_column_names(settings: Settings, tables: Collection[io.Table]) -> None:
    """A column need not be in every file, but one that is in none is a slip."""
    for role in settings.reading.columns:
        for name in _column_names(settings, role):
            if all(table.find(name) is None for table in tables):
                known = dict.fromkeys(column for table in tables for column in table.columns)
                raise io.InputError(
                    f"--{role} {name}: there is no column of that name.{suggestion(name, known)} "
                    f"The columns are {listing(known)}."
                )


def _check_sheet_names(settings: Settings, tables: Collection[io.Table]) -> None:
    """Refuse a `--sheet` that no file has."""
    if settings.field.distances is not None:  # that file may have it, and is opened later
        return
    known = [part for table in tables for part in table.parts]
    for name in settings.reading.sheet:
        if Selection(name).among(known) is None:
            raise io.InputError(
                f"--sheet {name}: no file has that sheet or layer.{suggestion(name, known)} "
                f"They have {listing(known)}."
            )


def _check_honoured(settings: Settings, layers: list[Layer]) -> None:
    """Refuse a `--crs`, `--id` or `--z` that applied to no file."""
    crs = settings.reading.crs
    if crs is not None and all(layer.declared is None for layer in layers):
        raise ValueError(
            f"--crs {crs} is for files that carry no coordinate system, and {layers[0].source} "
            "has its own. Drop it, or name plain columns with --x and --y."
        )

    if any(isinstance(layer, io.Points) for layer in layers):
        return
    unused = ["id", "z"]
    if settings.field.sites is not None:  # polygons as sites have ids too
        unused.remove("id")
    for role in unused:
        if names := _column_names(settings, role):
            raise ValueError(f"--{role} {names[0]} is for points, and there are none: drop it.")
