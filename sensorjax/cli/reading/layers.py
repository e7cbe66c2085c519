"""The files of points and regions that one run names, in one coordinate system."""

import dataclasses
from typing import Any

from sensorjax import io
from sensorjax.cli.reading.lengths import lengths_with_units
from sensorjax.cli.reading.marks import names_column
from sensorjax.cli.reading.sensor_types import Types, read_types
from sensorjax.cli.reading.surroundings import (
    Surroundings,
    check_flags,
    footprint_sites,
    open_terrain,
    walls_for,
)
from sensorjax.cli.reading.where import filtered
from sensorjax.cli.settings import OUTLINE, Settings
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


def _sites_of(table: io.Table, wanted: Wanted) -> Layer:
    """Shapes with columns of coordinates that the flags name are points."""
    shaped = with_geometry(table, wanted)
    by_shape = shaped.geometry is not None and coordinate_columns(shaped, wanted) is None
    return (targets_of if by_shape else points_of)(shaped, wanted)


_ROLES = {
    "targets": targets_of,
    "sites": _sites_of,
    "existing": points_of,
    "forbidden": targets_of,
    "base": points_of,
    "walls": walls_of,
}


@dataclasses.dataclass(frozen=True)
class Layers:
    targets: io.Points | io.Region
    sites: io.Points | None
    existing: io.Points | None
    forbidden: io.Points | io.Region | None
    base: io.Points | None
    planned: io.Points | None
    """The places of a plan's sensors."""
    unit: Unit | None
    """Of lengths between the coordinates, if it is known."""
    routes: io.Region | None
    """Lines as `--sites`, along which sites are to be generated."""
    surroundings: Surroundings
    types: Types

    @property
    def needs_sites(self) -> bool:
        """Whether they must be generated. Targets that are points can serve as sites."""
        return self.sites is None and (
            self.routes is not None or isinstance(self.targets, io.Region)
        )


def read_layers(settings: Settings, plan: io.Plan | None = None) -> Layers:
    check_flags(settings)
    wanted = Wanted(
        {**settings.reading.columns},
        False,
        given_crs(settings.reading.crs),
        bool(settings.reading.skip_bad_rows),
        settings.field.distances is not None,
    )
    tables: dict[str, io.Table] = {}
    for role in _ROLES:
        path = settings.by_name()[role]
        sites = tables.get("sites", tables.get("targets"))
        if (role, path) == ("walls", OUTLINE):
            continue
        if path is not None and (sites is None or not names_column(path, sites)):
            sheets = Selection(settings.reading.sheet, False)
            tables[role] = open_table(path, wanted.is_header, settings.reading.encoding, sheets)
    checked = plan is None or not plan.settings  # saved flags may be for files no longer needed
    if checked:
        _check_names(settings, [*tables.values(), *([] if plan is None else [plan.table])])
    layers: dict[str, Any] = {
        role: _ROLES[role](table, wanted)
        for role, table in filtered(tables, settings.field.where or (), strict=checked).items()
    }
    if plan is not None and plan.sites is not None:
        declared = {"declared": wanted.crs} if plan.settings.get("crs") else {}  # it needs no guess
        layers["planned"] = dataclasses.replace(plan.sites, **declared)
    terrain, area = (
        (None, None) if settings.field.terrain is None else open_terrain(settings, wanted)
    )
    layers |= {} if area is None else {"terrain": area}
    if checked:
        _check_honoured(settings, list(layers.values()))

    # A radius may name a column of the sites, or of the targets that stand in for them.
    stand_ins = ("sites", *(() if settings.field.distances else ("planned",)), "targets")
    columns = [layers[role] for role in stand_ins if isinstance(layers.get(role), io.Points)]
    types = read_types(settings)
    reach = max(lengths_with_units(settings, types, columns[0] if columns else None), default=None)
    layers = _in_one_frame(layers, reach, wanted)
    for role in ("targets", "sites", "existing", "forbidden"):
        if isinstance(layer := layers.get(role), io.Points):
            note_strays(layer)
    unit = _unit(list(layers.values()), reach is not None)
    routes = footprints = None
    if isinstance(shapes := layers.get("sites"), io.Region) and shapes.polygon.area:
        footprints = shapes.geometry
        layers["sites"] = footprint_sites(settings, shapes, wanted)
    elif isinstance(shapes, io.Region):
        routes = layers.pop("sites")
    walls = walls_for(settings, layers["targets"], layers.get("walls"))
    given = {
        role: layers.get(role) for role in ("sites", "existing", "forbidden", "base", "planned")
    }
    around = Surroundings(walls, terrain, footprints)
    return Layers(
        layers["targets"], **given, unit=unit, routes=routes, surroundings=around, types=types
    )


def _in_one_frame(given: dict[str, Layer], reach: float | None, wanted: Wanted) -> dict[str, Any]:
    """Walls and a saved plan take the projection that the other files share. In degrees, lengths
    would differ a little from those that the plan was made with."""
    recognised = recognise_degrees(list(given.values()), reach, wanted)
    layers: dict[str, Any] = dict(zip(given, recognised, strict=True))
    following = [role for role in ("walls", "planned") if role in layers]
    leaders = [layer for role, layer in layers.items() if role not in following]
    systems = [layer.crs for layer in leaders if layer.geographic or layer.crs is not None]
    if systems and systems[0] is not None and all(crs == systems[0] for crs in systems):
        layers |= {role: projected(layers[role], systems[0]) for role in following}
    return dict(zip(layers, io.same_frame(*layers.values()), strict=True))


def _unit(layers: list[io.Points | io.Region], needed: bool) -> Unit | None:
    if any(layer.geographic or layer.crs is not None for layer in layers):
        return METRE
    for layer in layers:
        if isinstance(layer, io.Points) and layer.unit:
            return layer.unit
    placed = [one for one in layers if isinstance(one, io.Region) or one.coordinates.size]
    if needed and placed and placed[0].declared is None:
        note(
            f"{placed[0].source}: x and y are taken as metres. If they are not, use --crs "
            "(EPSG:4326 for degrees), or put the unit in the header, as in 'x (ft)'."
        )
    return METRE if needed else None


def _check_names(settings: Settings, tables: list[io.Table]) -> None:
    """A name need not be in every file, but one that is in none is a slip."""
    for flag in settings.reading.columns:
        for name in settings.reading.columns[flag]:
            if name.lower() != "none" and all(table.find(name) is None for table in tables):
                names = dict.fromkeys(column for table in tables for column in table.columns)
                raise io.InputError(
                    f"--{flag} {name}: there is no column of that name.{suggestion(name, names)} "
                    f"The columns are {listing(names)}."
                )
    parts = [part for table in tables for part in table.parts]
    for name in settings.reading.sheet or ():
        if settings.field.distances is None and Selection(name).among(parts) is None:
            raise io.InputError(
                f"--sheet {name}: no file has that sheet or layer.{suggestion(name, parts)} "
                f"They have {listing(parts)}."
            )


def _check_honoured(settings: Settings, layers: list[io.Points | io.Region]) -> None:
    if settings.reading.crs is not None and all(layer.declared is None for layer in layers):
        raise ValueError(
            f"--crs {settings.reading.crs} is for files that carry no coordinate system, and "
            f"{layers[0].source} has its own. Drop it, or name plain columns with --x and --y."
        )
    for flag in ("id", "z"):
        names = [name for name in settings.reading.columns[flag] if name.lower() != "none"]
        footprints = flag == "id" and settings.field.sites is not None
        if names and not footprints and all(isinstance(one, io.Region) for one in layers):
            raise ValueError(f"--{flag} {names[0]} is for points, and there are none: drop it.")
