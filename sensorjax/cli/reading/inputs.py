"""From the files that the flags name to a field."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, cast

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.reading.cameras import ListedSensor, allowing, existing_sensors, view_options
from sensorjax.cli.reading.distances import read_distances
from sensorjax.cli.reading.generated_sites import Generated, generated_sites
from sensorjax.cli.reading.layers import Layers, read_layers
from sensorjax.cli.reading.lengths import read_radius
from sensorjax.cli.reading.marks import marked
from sensorjax.cli.reading.sensor_types import Types, sensor_of
from sensorjax.cli.reading.surroundings import Surroundings, as_cells, field_options, sight_notes
from sensorjax.cli.settings import Settings
from sensorjax.cli.values import BadValue, Length, amount, share, whole
from sensorjax.core.arrays import Numbers
from sensorjax.io._join import include, locate
from sensorjax.io._messages import note
from sensorjax.io.columns.units import Unit


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The targets and the candidate sites, in one frame, with the user's ids and columns."""

    targets: io.Points | io.Region
    sites: io.Points
    types: Types
    existing: np.ndarray | None = None
    forbidden: np.ndarray | None = None
    generated: Generated | None = None
    """How the sites came about, if no file lists them."""
    unit: Unit | None = None
    """Of lengths between the coordinates, if it is known."""
    distances: io.Distances | None = None
    base: io.Points | None = None
    surroundings: Surroundings = dataclasses.field(default_factory=Surroundings)
    installed: tuple[ListedSensor, ...] = ()
    """The existing sensors, with their directions."""
    planned: tuple[ListedSensor, ...] = ()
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


def read_inputs(settings: Settings) -> Inputs:
    """Without `--sites` point targets are the sites, and shapes get sites of their own.
    Existing sensors that stand at no site are added to the sites."""
    layers = read_layers(settings)
    targets = layers.targets
    sites = layers.sites
    existing = layers.existing
    forbidden = layers.forbidden
    generated = None
    if layers.needs_sites:
        sites, generated = generated_sites(settings, layers)
    elif settings.solving.spacing is not None:
        raise ValueError("--spacing is for generated sites, and these are listed: drop it.")
    sites = cast("io.Points", targets if sites is None else sites)
    held = marked("--existing", settings.rules.existing, sites)
    if existing is not None:
        sites, held = include(sites, existing)
    barred = (
        marked("--forbidden", settings.rules.forbidden, sites)
        if forbidden is None
        else within(sites, forbidden)
    )
    installed = existing_sensors(sites, held, existing)
    return inputs_of(settings, layers, sites, held, barred, installed, generated=generated)


def inputs_of(
    settings: Settings,
    layers: Layers,
    sites: io.Points,
    held: np.ndarray | None,
    barred: np.ndarray | None,
    installed: tuple[ListedSensor, ...],
    *,
    generated: Generated | None = None,
    planned: tuple[ListedSensor, ...] = (),
) -> Inputs:
    """The rest of the inputs, once the sites are settled."""
    if barred is not None and held is not None:
        barred = np.setdiff1d(barred, held)
    inputs = Inputs(
        layers.targets,
        sites,
        layers.types,
        held,
        barred,
        generated,
        layers.unit,
        read_distances(settings, layers.types, layers.targets, sites),
        layers.base,
        layers.surroundings,
        installed,
        planned,
    )
    return _over_terrain(settings, inputs)


def _over_terrain(settings: Settings, inputs: Inputs) -> Inputs:
    """There, lines and areas mean the terrain's cells, which messages and files can then name."""
    targets = inputs.targets
    terrain = inputs.surroundings.terrain
    if terrain is None or isinstance(targets, io.Points):
        return inputs
    terrain = terrain.for_sites(inputs.sites.coordinates[:, :2], targets.geographic)
    totals = _weights(settings, targets)
    cells, weights = as_cells(targets, terrain, totals if np.ndim(totals) else None)
    weights = np.multiply(weights, 1 if np.ndim(totals) else totals)
    return dataclasses.replace(inputs, targets=cells, cell_weights=weights)


def build_field(settings: Settings, inputs: Inputs, *, cost: Numbers = 1) -> sj.Field:
    sites = inputs.sites
    targets = inputs.targets
    around = inputs.surroundings
    weights = _weights(settings, targets) if inputs.cell_weights is None else inputs.cell_weights
    options: dict[str, Any] = {"weights": weights, "geographic": sites.geographic}
    if around.footprints is None:
        sensors = sensors_of(settings, inputs, cost)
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
            return sj.Field(**options, **field_options(settings, around, sites))
        if len(sites) > len(around.footprints):
            raise ValueError(
                f"{sites.where(len(around.footprints))}: a sensor that is none of the sites has no "
                "polygon. Add its polygon to --sites, and mark existing ones in a column there."
            )
        return sj.Field.from_footprints(list(around.footprints), cost=cost, **options)


def sensors_of(settings: Settings, inputs: Inputs, cost: Numbers = 1) -> list[sj.Sensor]:
    """The types as the flags give them. There are none where only distances matter."""
    unit = inputs.radius_unit
    types = inputs.types
    view = view_options(settings, inputs.sites, types.any_has("fov"))
    if types.kinds:
        return types.sensors(unit, view)
    if settings.field.radius is not None:
        radius, own = read_radius(settings, inputs.sites)
        return [sensor_of(radius * Length(1, own).to(unit), cost, None, view)]
    if not settings.command.needs_radius:
        return [sensor_of(np.inf, cost, None, view)] if view else []
    if not inputs.surroundings:
        raise ValueError("--radius is missing: say how far a sensor sees, as in --radius 100m.")
    note("there is no --radius, so a sensor sees as far as nothing blocks its sight.")
    return [sensor_of(np.inf, cost, None, view)]


def _weights(settings: Settings, targets: io.Points | io.Region) -> Numbers:
    if (text := settings.rules.weight) is None:
        return 1
    if settings.command.weight_may_be_number:
        with contextlib.suppress(BadValue):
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
    except BadValue as error:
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
