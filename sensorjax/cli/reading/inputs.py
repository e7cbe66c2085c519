"""From the files that the flags name to a field."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any, cast

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.flags import BY_DISTANCE
from sensorjax.cli.reading.distances import read_distances
from sensorjax.cli.reading.lattice import lattice
from sensorjax.cli.reading.layers import read_layers
from sensorjax.cli.reading.lengths import read_radius
from sensorjax.cli.reading.marks import marked
from sensorjax.cli.reading.sensor_types import read_types
from sensorjax.cli.values import Length, amount, share, whole
from sensorjax.core.arrays import Numbers
from sensorjax.facility.problem import FacilityProblem
from sensorjax.io._join import include, locate
from sensorjax.io.columns.units import Unit
from sensorjax.placement.problem import PlacementProblem

Placing = PlacementProblem | FacilityProblem
FieldProblem = Placing | sj.MaxLifetime | sj.MinBreach


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The targets and the candidate sites, in one frame, with the user's ids and columns."""

    targets: io.Points | io.Region
    sites: io.Points
    existing: np.ndarray | None = None
    forbidden: np.ndarray | None = None
    spacing: float | None = None
    """Of the lattice, if the sites are one that was laid over a region."""
    unit: Unit | None = None
    """Of lengths between the coordinates, if it is known."""
    distances: io.Distances | None = None
    base: io.Points | None = None

    @property
    def radius_unit(self) -> Unit | None:
        return self.unit if self.distances is None else self.distances.unit

    @property
    def target_ids(self) -> list[str] | None:
        """For messages. A region has none."""
        if isinstance(self.targets, io.Region):
            return None
        return [io.printable(name) for name in self.targets.ids]


def read_inputs(args: argparse.Namespace) -> Inputs:
    """Without `--sites` point targets are the sites, and a region gets a lattice. Existing sensors
    that stand at no site are added to the sites."""
    layers = read_layers(args)
    targets, sites, existing, forbidden = (
        layers.targets,
        layers.sites,
        layers.existing,
        layers.forbidden,
    )
    spacing = None
    if sites is None and isinstance(targets, io.Region):
        sites, spacing = lattice(args, targets, layers.unit)
    elif getattr(args, "spacing", None) is not None:
        raise ValueError("--spacing lays sites over a region that has no --sites: drop it.")
    sites = cast("io.Points", targets if sites is None else sites)
    held = marked(args, "existing", sites)
    if existing is not None:
        sites, held = include(sites, existing)
    barred = marked(args, "forbidden", sites) if forbidden is None else within(sites, forbidden)
    if barred is not None and held is not None:
        barred = np.setdiff1d(barred, held)
    distances = read_distances(args, targets, sites)
    return Inputs(targets, sites, held, barred, spacing, layers.unit, distances, layers.base)


def build_field(
    args: argparse.Namespace,
    inputs: Inputs,
    *,
    cost: Numbers = 1,
    weights: Numbers = 1,
) -> sj.Field:
    sites, targets, unit = inputs.sites, inputs.targets, inputs.radius_unit
    options: dict[str, Any] = {"weights": weights, "geographic": sites.geographic}
    if sensors := read_types(args).sensors(unit):
        options["sensors"] = sensors
    elif args.radius is None and args.command in BY_DISTANCE:
        options["cost"] = cost
    elif args.radius is None:
        raise ValueError("--radius is missing: say how far a sensor sees, as in --radius 100m.")
    else:
        radius, own = read_radius(args, sites)
        options |= {"radius": radius * Length(1, own).to(unit), "cost": cost}
    if inputs.distances is not None:
        places = sites.coordinates if sites.coordinates.shape[1] else None
        return sj.Field.from_distances(inputs.distances.distances, sites=places, **options)
    seen = targets.polygon if isinstance(targets, io.Region) else targets.coordinates
    return sj.Field(sites=sites.coordinates, targets=seen, **options)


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
    if parse is share:
        points.table.refuse(points.table.name(text), values > 1, "is more than 1")
    return values


def within(sites: io.Points, places: io.Points | io.Region) -> np.ndarray:
    """The sites at these points, or in this region."""
    if isinstance(places, io.Points):
        return locate(sites, places)
    if not sites.coordinates.shape[1]:
        raise ValueError(f"--forbidden is an area, but {sites.source} has no coordinates.")
    import shapely

    x, y = sites.coordinates[:, :2].T
    turns = (-360, 0, 360) if sites.geographic else (0,)
    return np.flatnonzero(sum(shapely.intersects_xy(places.polygon, x + t, y) for t in turns))
