"""The files of points and regions that one run names, in one coordinate system."""

import argparse
import dataclasses
from typing import Any

from sensorjax import io
from sensorjax.cli import flags
from sensorjax.cli.reading.lengths import lengths_with_units
from sensorjax.cli.reading.marks import names_column
from sensorjax.io._messages import listing, note, suggestion
from sensorjax.io._open import open_table
from sensorjax.io._parts import Selection
from sensorjax.io._points import points_of
from sensorjax.io._region import targets_of
from sensorjax.io.columns.roles import Wanted
from sensorjax.io.columns.units import METRE, Unit
from sensorjax.io.frames.crs import given_crs
from sensorjax.io.frames.guess import recognise_degrees
from sensorjax.io.frames.strays import note_strays

_ROLES = {
    "targets": targets_of,
    "sites": points_of,
    "existing": points_of,
    "forbidden": targets_of,
    "base": points_of,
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


def read_layers(args: argparse.Namespace, plan: io.Plan | None = None) -> Layers:
    names = {name: getattr(args, name) for name in flags.COLUMN_FLAGS}
    wanted = Wanted(
        names, False, given_crs(args.crs), bool(args.skip_bad_rows), args.distances is not None
    )
    tables: dict[str, io.Table] = {}
    for role in _ROLES:
        path, sites = getattr(args, role, None), tables.get("sites", tables.get("targets"))
        if path is not None and (sites is None or not names_column(path, sites)):
            sheets = Selection(args.sheet, False)
            tables[role] = open_table(path, wanted.is_header, args.encoding, sheets)
    planned = None if plan is None else plan.sites
    checked = plan is None or not plan.settings  # saved flags may be for files no longer needed
    if checked:
        _check_names(args, [*tables.values(), *([] if plan is None else [plan.table])])
    layers = [
        read(tables[role], wanted) if role in tables else None for role, read in _ROLES.items()
    ]
    if planned is not None and plan and plan.settings.get("crs"):  # its positions need no guess
        planned = dataclasses.replace(planned, declared=wanted.crs)
    layers.append(planned)
    if checked:
        _check_honoured(args, [layer for layer in layers if layer is not None])

    # A radius may name a column of the sites, or of the targets that stand in for them.
    stand_ins = (layers[1], None if args.distances else planned, layers[0])
    columns = [layer for layer in stand_ins if isinstance(layer, io.Points)]
    reach = max(lengths_with_units(args, columns[0] if columns else None), default=None)
    framed: Any = io.same_frame(*recognise_degrees(layers, reach, wanted))
    given = [layer for layer in framed if layer is not None]
    for layer in framed[:4]:
        if isinstance(layer, io.Points):
            note_strays(layer)
    return Layers(*framed, unit=_unit(given, reach is not None))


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


def _check_names(args: argparse.Namespace, tables: list[io.Table]) -> None:
    """A name need not be in every file, but one that is in none is a slip."""
    for flag in flags.COLUMN_FLAGS:
        for name in getattr(args, flag) or ():
            if name.lower() != "none" and all(table.find(name) is None for table in tables):
                names = dict.fromkeys(column for table in tables for column in table.columns)
                raise io.InputError(
                    f"--{flag} {name}: there is no column of that name.{suggestion(name, names)} "
                    f"The columns are {listing(names)}."
                )
    parts = [part for table in tables for part in table.parts]
    for name in args.sheet or ():
        if args.distances is None and Selection(name).among(parts) is None:
            raise io.InputError(
                f"--sheet {name}: no file has that sheet or layer.{suggestion(name, parts)} "
                f"They have {listing(parts)}."
            )


def _check_honoured(args: argparse.Namespace, layers: list[io.Points | io.Region]) -> None:
    if args.crs is not None and all(layer.declared is None for layer in layers):
        raise ValueError(
            f"--crs {args.crs} is for files that carry no coordinate system, and "
            f"{layers[0].source} has its own. Drop it, or name plain columns with --x and --y."
        )
    for flag in ("id", "z"):
        names = [name for name in getattr(args, flag) or () if name.lower() != "none"]
        if names and all(isinstance(one, io.Region) for one in layers):
            raise ValueError(f"--{flag} {names[0]}: a region has no columns, so drop it.")
