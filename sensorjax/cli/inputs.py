"""From the files that the flags name to a field."""

import argparse
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import flags
from sensorjax.cli.lattice import lattice
from sensorjax.cli.values import amount, length, whole
from sensorjax.core.arrays import Numbers
from sensorjax.io._join import include, locate
from sensorjax.placement.problem import PlacementProblem

FieldProblem = PlacementProblem | sj.MaxLifetime | sj.MinBreach


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The targets and the candidate sites, in one frame, with the user's ids and columns."""

    targets: io.Points | io.Region
    sites: io.Points
    existing: np.ndarray | None = None
    forbidden: np.ndarray | None = None
    spacing: float | None = None
    """Of the lattice, if the sites are one that was laid over a region."""

    @property
    def target_ids(self) -> list[str] | None:
        """For messages. A region has none."""
        if isinstance(self.targets, io.Region):
            return None
        return [io.printable(name) for name in self.targets.ids]


def read_inputs(args: argparse.Namespace) -> Inputs:
    """Without `--sites` point targets are the sites, and a region gets a lattice. Existing sensors
    that stand at no site are added to the sites."""
    readers = {
        "targets": io.read_targets,
        "sites": io.read_points,
        "existing": io.read_points,
        "forbidden": io.read_targets,
    }
    names = {name: getattr(args, name) for name in (*flags.COLUMN_FLAGS, "sheet", "encoding")}
    layers: list[Any] = [
        None if (path := getattr(args, role, None)) is None else read(path, strict=False, **names)
        for role, read in readers.items()
    ]
    check_named_columns(args, [layer.table for layer in layers if isinstance(layer, io.Points)])
    targets, sites, existing, forbidden = io.same_frame(*layers)
    spacing = None
    if sites is None and isinstance(targets, io.Region):
        sites, spacing = lattice(args, targets)
    elif getattr(args, "spacing", None) is not None:
        raise ValueError("--spacing lays sites over a region that has no --sites: drop it.")
    sites = cast("io.Points", targets if sites is None else sites)
    held = None
    if existing is not None:
        sites, held = include(sites, existing)
    barred = (
        None
        if forbidden is None
        else np.setdiff1d(within(sites, forbidden), [] if held is None else held)
    )
    return Inputs(targets, sites, held, barred, spacing)


def build_field(
    args: argparse.Namespace,
    inputs: Inputs,
    *,
    sensors: Sequence[sj.Sensor] | None = None,
    cost: Numbers = 1,
    weights: Numbers = 1,
) -> sj.Field:
    sites, targets = inputs.sites, inputs.targets
    options: dict[str, Any] = {"weights": weights, "geographic": sites.geographic}
    if sensors:
        options["sensors"] = sensors
    elif args.radius is None:
        raise ValueError("--radius is missing: say how far a sensor sees, as in --radius 100m.")
    else:
        options |= {
            "radius": number_or_column("--radius", args.radius, sites, length),
            "cost": cost,
        }
    if isinstance(targets, io.Region):
        if args.distances is not None:
            raise ValueError(f"--distances needs point targets, and {targets.source} is a region.")
        return sj.Field(sites=sites.coordinates, targets=targets.polygon, **options)
    if args.distances is None:
        return sj.Field(sites=sites.coordinates, targets=targets.coordinates, **options)
    table = io.read_distances(
        args.distances,
        *(args.distance_columns or ()),
        site_ids=sites.ids,
        target_ids=targets.ids,
        encoding=args.encoding,
    )
    return sj.Field.from_distances(table.distances, sites=sites.coordinates, **options)


def number_or_column(
    flag: str,
    text: str,
    points: io.Points | io.Region,
    parse: Callable[[str], float] = amount,
) -> Numbers:
    """A flag's value: one number for all, or the name of a column with one for each point."""
    try:
        return parse(text)
    except argparse.ArgumentTypeError as error:
        if isinstance(points, io.Region) or not points.columns:
            raise ValueError(f"{flag}: {error}. {points.source} has no columns to name.") from None
        if text.lstrip("+-. ")[:1].isdigit() and text not in points.columns:
            raise ValueError(f"{flag}: {error}.") from None
    values = points.numbers(text)
    if parse is whole:
        points.table.refuse(points.table.name(text), values % 1 != 0, "is not a whole number")
    return values


def within(sites: io.Points, places: io.Points | io.Region) -> np.ndarray:
    """The sites at these points, or in this region."""
    if isinstance(places, io.Points):
        return locate(sites, places)
    import shapely

    x, y = sites.coordinates[:, :2].T
    turns = (-360, 0, 360) if sites.geographic else (0,)
    return np.flatnonzero(sum(shapely.intersects_xy(places.polygon, x + t, y) for t in turns))


def check_named_columns(args: argparse.Namespace, tables: list[io.Table]) -> None:
    """A name need not be in every file, but one that is in none is a slip."""
    for flag in flags.COLUMN_FLAGS:
        for name in getattr(args, flag) or ():
            if name.lower() != "none" and all(table.find(name) is None for table in tables):
                if not tables:
                    raise ValueError(f"--{flag} {name}: a region has no columns, so drop it.")
                tables[0].name(name)
