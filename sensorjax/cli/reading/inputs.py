"""From the files that the flags name to a field."""

import argparse
import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, cast

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.flags import BY_DISTANCE
from sensorjax.cli.reading.cameras import Installed, allowing, installed_in, view_options
from sensorjax.cli.reading.distances import read_distances
from sensorjax.cli.reading.generated_sites import Generated, generated_sites
from sensorjax.cli.reading.layers import Layers, read_layers
from sensorjax.cli.reading.lengths import read_radius
from sensorjax.cli.reading.marks import marked
from sensorjax.cli.reading.sensor_types import read_types, sensor_of
from sensorjax.cli.reading.surroundings import Surroundings, as_cells, field_options, sight_notes
from sensorjax.cli.values import Length, amount, share, whole
from sensorjax.core.arrays import Numbers
from sensorjax.facility.problem import FacilityProblem
from sensorjax.io._join import include, locate
from sensorjax.io._messages import note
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
    generated: Generated | None = None
    """How the sites came about, if no file lists them."""
    unit: Unit | None = None
    """Of lengths between the coordinates, if it is known."""
    distances: io.Distances | None = None
    base: io.Points | None = None
    surroundings: Surroundings = dataclasses.field(default_factory=Surroundings)
    installed: tuple[Installed, ...] = ()
    """The existing sensors, with their directions."""
    planned: tuple[Installed, ...] = ()
    """Those of a plan that is being checked."""
    cell_weights: Numbers | None = None
    """If the targets are a terrain's cells."""

    @property
    def radius_unit(self) -> Unit | None:
        return self.unit if self.distances is None else self.distances.unit

    @property
    def target_ids(self) -> list[str] | None:
        """For messages. A region has none."""
        if isinstance(self.targets, io.Region):
            return None
        ids = self.targets.ids
        return list(ids if "".join(ids).isprintable() else map(io.printable, ids))


def read_inputs(args: argparse.Namespace) -> Inputs:
    """Without `--sites` point targets are the sites, and shapes get sites of their own.
    Existing sensors that stand at no site are added to the sites."""
    layers = read_layers(args)
    targets = layers.targets
    sites = layers.sites
    existing = layers.existing
    forbidden = layers.forbidden
    generated = None
    if layers.needs_sites:
        sites, generated = generated_sites(args, layers)
    elif getattr(args, "spacing", None) is not None:
        raise ValueError("--spacing is for generated sites, and these are listed: drop it.")
    sites = cast("io.Points", targets if sites is None else sites)
    held = marked(args, "existing", sites)
    if existing is not None:
        sites, held = include(sites, existing)
    barred = marked(args, "forbidden", sites) if forbidden is None else within(sites, forbidden)
    if barred is not None and held is not None:
        barred = np.setdiff1d(barred, held)
    installed = installed_in(sites, held, existing)
    return inputs_of(args, layers, sites, held, barred, installed, generated=generated)


def inputs_of(
    args: argparse.Namespace,
    layers: Layers,
    sites: io.Points,
    held: np.ndarray | None,
    barred: np.ndarray | None,
    installed: tuple[Installed, ...],
    *,
    generated: Generated | None = None,
    planned: tuple[Installed, ...] = (),
) -> Inputs:
    """The rest of the inputs, once the sites are settled."""
    inputs = Inputs(
        layers.targets,
        sites,
        held,
        barred,
        generated,
        layers.unit,
        read_distances(args, layers.targets, sites),
        layers.base,
        layers.surroundings,
        installed,
        planned,
    )
    return _over_terrain(args, inputs)


def _over_terrain(args: argparse.Namespace, inputs: Inputs) -> Inputs:
    """There, lines and areas mean the terrain's cells, which messages and files can then name."""
    targets = inputs.targets
    terrain = inputs.surroundings.terrain
    if terrain is None or isinstance(targets, io.Points):
        return inputs
    terrain = terrain.for_sites(inputs.sites.coordinates[:, :2], targets.geographic)
    totals = _weights(args, targets)
    cells, weights = as_cells(targets, terrain, totals if np.ndim(totals) else None)
    weights = np.multiply(weights, 1 if np.ndim(totals) else totals)
    return dataclasses.replace(inputs, targets=cells, cell_weights=weights)


def build_field(args: argparse.Namespace, inputs: Inputs, *, cost: Numbers = 1) -> sj.Field:
    sites = inputs.sites
    targets = inputs.targets
    around = inputs.surroundings
    weights = _weights(args, targets) if inputs.cell_weights is None else inputs.cell_weights
    options: dict[str, Any] = {"weights": weights, "geographic": sites.geographic}
    if around.footprints is None:
        sensors = sensors_of(args, inputs, cost)
        pointed = allowing(sensors, inputs.installed + inputs.planned, len(sites))
        options |= {"sensors": pointed} if sensors else {"cost": cost}
    if inputs.distances is not None:
        places = sites.coordinates if sites.coordinates.shape[1] else None
        return sj.Field.from_distances(inputs.distances.distances, sites=places, **options)
    if isinstance(targets, io.Points):
        options["targets"] = targets.coordinates
    else:
        options["targets"] = list(targets.geometry) if np.ndim(weights) else targets.polygon
    options["sites"] = sites.coordinates
    with sight_notes({"site": sites.ids, "target": getattr(targets, "ids", None)}):
        if around.footprints is None:
            return sj.Field(**options, **field_options(args, around, sites))
        if len(sites) > len(around.footprints):
            raise ValueError(
                f"{sites.where(len(around.footprints))}: a sensor that is none of the sites has no "
                "polygon. Add its polygon to --sites, and mark existing ones in a column there."
            )
        return sj.Field.from_footprints(list(around.footprints), cost=cost, **options)


def sensors_of(args: argparse.Namespace, inputs: Inputs, cost: Numbers = 1) -> list[sj.Sensor]:
    """The types as the flags give them. There are none where only distances matter."""
    unit = inputs.radius_unit
    types = read_types(args)
    view = view_options(args, inputs.sites, any("fov" in kind.view for kind in types.kinds))
    if types.kinds:
        return types.sensors(unit, view)
    if args.radius is not None:
        radius, own = read_radius(args, inputs.sites)
        return [sensor_of(radius * Length(1, own).to(unit), cost, None, view)]
    if args.command in BY_DISTANCE:
        return [sensor_of(np.inf, cost, None, view)] if view else []
    if not inputs.surroundings:
        raise ValueError("--radius is missing: say how far a sensor sees, as in --radius 100m.")
    note("there is no --radius, so a sensor sees as far as nothing blocks its sight.")
    return [sensor_of(np.inf, cost, None, view)]


def _weights(args: argparse.Namespace, targets: io.Points | io.Region) -> Numbers:
    if (text := getattr(args, "weight", None)) is None:
        return 1
    if args.command == "breach":  # where it may be a number too
        with contextlib.suppress(argparse.ArgumentTypeError):
            return amount(text)
    if isinstance(targets, io.Region) and not targets.columns:
        raise ValueError(
            f"--weight {text}: {targets.source} has no columns. Add one, or drop this."
        )
    return targets.numbers(text)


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
        if isinstance(points, io.Region):
            raise ValueError(f"{flag}: {error}. Lines and areas take one number for all.") from None
        if not points.columns:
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
