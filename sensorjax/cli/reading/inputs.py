"""The targets and the candidate sites of a run, with all else that its files say of them."""

import contextlib
import dataclasses
from typing import cast

import numpy as np
import shapely

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.reading.cameras import ListedSensor, existing_sensors
from sensorjax.cli.reading.columns import SiteIndices, marked_sites
from sensorjax.cli.reading.distances import read_distances
from sensorjax.cli.reading.generated_sites import Generated, generated_sites
from sensorjax.cli.reading.layers import Layers, read_layers
from sensorjax.cli.reading.sensors import SensorTypes
from sensorjax.cli.reading.surroundings import Surroundings, as_cells
from sensorjax.cli.settings import Settings
from sensorjax.core.arrays import Numbers
from sensorjax.io._join import include, locate
from sensorjax.io.columns.units import Unit


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The targets and the candidate sites, in one frame, with the user's ids and columns."""

    targets: io.Points | io.Region
    cell_weights: Numbers | None
    """The weight of each target, if the targets are a terrain's cells."""
    sites: io.Points
    generated: Generated | None
    """How the sites came about, if no file lists them."""
    existing: SiteIndices | None
    forbidden: SiteIndices | None
    installed: tuple[ListedSensor, ...]
    """The existing sensors, with their directions."""
    planned: tuple[ListedSensor, ...]
    """The sensors of a plan that is being checked."""
    types: SensorTypes
    base: io.Points | None
    surroundings: Surroundings
    distances: io.Distances | None
    unit: Unit | None
    """The unit of lengths between the coordinates, if it is known."""

    @property
    def radius_unit(self) -> Unit | None:
        """The unit of distances from sites to targets, which in a table may be times."""
        return self.unit if self.distances is None else self.distances.unit

    @property
    def target_ids(self) -> list[str] | None:
        """The targets' ids, made safe for messages. A region has none."""
        if isinstance(self.targets, io.Region):
            return None
        ids = self.targets.ids
        if "".join(ids).isprintable():  # much quicker than cleaning each
            return list(ids)
        return [io.printable(name) for name in ids]


def read_inputs(settings: Settings) -> Inputs:
    """Read the files of a problem that is to be solved.

    Without `--sites`, point targets are the sites, and shapes get sites of their own. Existing
    sensors that stand at no site are added to the sites.
    """
    layers = read_layers(settings)
    sites = layers.sites
    generated = None
    if layers.needs_sites:
        sites, generated = generated_sites(settings, layers)
    elif settings.solving.spacing is not None:
        raise ValueError("--spacing is for generated sites, and these are listed: drop it.")
    if sites is None:
        sites = cast("io.Points", layers.targets)

    sites, existing = with_existing(settings, layers, sites)
    if layers.forbidden is None:
        forbidden = marked_sites("--forbidden", settings.rules.forbidden, sites)
    else:
        forbidden = sites_within(sites, layers.forbidden)

    installed = existing_sensors(sites, existing, layers.existing)
    return inputs_of(settings, layers, sites, existing, forbidden, installed, generated=generated)


def with_existing(
    settings: Settings, layers: Layers, sites: io.Points
) -> tuple[io.Points, SiteIndices | None]:
    """The sites, with any more that existing sensors need, and the site of each such sensor."""
    marked = marked_sites("--existing", settings.rules.existing, sites)
    if layers.existing is None:
        return sites, marked
    return include(sites, layers.existing)


def inputs_of(
    settings: Settings,
    layers: Layers,
    sites: io.Points,
    existing: SiteIndices | None,
    forbidden: SiteIndices | None,
    installed: tuple[ListedSensor, ...],
    *,
    generated: Generated | None = None,
    planned: tuple[ListedSensor, ...] = (),
) -> Inputs:
    """Read the rest of the inputs, once the sites are settled."""
    if forbidden is not None and existing is not None:  # only new sensors are forbidden
        forbidden = np.setdiff1d(forbidden, existing)
    distances = read_distances(settings, layers.types, layers.targets, sites)

    # Over terrain, lines and areas mean the terrain's cells, which messages and files can name.
    targets = layers.targets
    cell_weights = None
    terrain = layers.surroundings.terrain
    if terrain is not None and isinstance(targets, io.Region):
        terrain = terrain.for_sites(sites.coordinates[:, :2], targets.geographic)
        targets, cell_weights = as_cells(targets, terrain, read_weights(settings, targets))

    return Inputs(
        targets=targets,
        cell_weights=cell_weights,
        sites=sites,
        generated=generated,
        existing=existing,
        forbidden=forbidden,
        installed=installed,
        planned=planned,
        types=layers.types,
        base=layers.base,
        surroundings=layers.surroundings,
        distances=distances,
        unit=layers.unit,
    )


def read_weights(settings: Settings, targets: io.Points | io.Region) -> Numbers:
    """What each point or shape is worth, or one number for all."""
    text = settings.rules.weight
    if text is None:
        return 1
    if settings.command.weight_may_be_number:
        with contextlib.suppress(values.BadValue):
            return values.amount(text)

    if isinstance(targets, io.Region) and not targets.columns:
        raise ValueError(
            f"--weight {text}: {targets.source} has no columns. Add one, or drop this."
        )
    return targets.numbers(text)


def sites_within(sites: io.Points, places: io.Points | io.Region) -> SiteIndices:
    """The sites at these points, or in this region."""
    if isinstance(places, io.Points):
        return locate(sites, places)
    if not sites.coordinates.shape[1]:
        raise ValueError(f"--forbidden is an area, but {sites.source} has no coordinates.")

    x = sites.coordinates[:, 0]
    y = sites.coordinates[:, 1]
    inside = shapely.intersects_xy(places.polygon, x, y)
    if sites.geographic:  # a region across the date line has longitudes beyond ±180
        inside |= shapely.intersects_xy(places.polygon, x - 360, y)
        inside |= shapely.intersects_xy(places.polygon, x + 360, y)
    return np.flatnonzero(inside)
