"""The targets and the candidate sites of a run, with all else that its files say of them."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import cast

import numpy as np
import shapely

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.reading.columns import SiteIndices, marked_sites
from sensorjax.cli.reading.distances import read_distances
from sensorjax.cli.reading.existing import sites_of, with_existing
from sensorjax.cli.reading.generated_sites import Generated, generated_sites
from sensorjax.cli.reading.layers import Layers, read_layers
from sensorjax.cli.reading.listed import ListedSensor
from sensorjax.cli.reading.sensors import SensorTypes
from sensorjax.cli.reading.surroundings import Surroundings, as_cells
from sensorjax.cli.settings import Settings
from sensorjax.core.arrays import Numbers
from sensorjax.io._join import locate
from sensorjax.io._messages import note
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
    """The sites that may get no new sensor. Some may hold an existing one."""
    installed: tuple[ListedSensor, ...]
    """The existing sensors, with their types and directions."""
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

    sites, installed = with_existing(settings, layers, sites)
    forbidden = forbidden_sites(settings, layers, sites, _sites_to_forbid)
    return inputs_of(settings, layers, sites, forbidden, installed, generated=generated)


def forbidden_sites(
    settings: Settings,
    layers: Layers,
    sites: io.Points,
    find: Callable[[io.Points, io.Points | io.Region], SiteIndices],
) -> SiteIndices | None:
    """The sites that any column or file forbids. `find` gives those at the places of one file."""
    found = [find(sites, places) for places in layers.forbidden]
    marked = marked_sites("--forbidden", settings.rules.forbidden, sites)
    if marked is not None:
        found.append(marked)
    return np.unique(np.concatenate(found)) if found else None


def _sites_to_forbid(sites: io.Points, places: io.Points | io.Region) -> SiteIndices:
    found = sites_within(sites, places)
    if not len(found):
        note(f"{places.source} holds none of the sites, so it forbids nothing.")
    return found


def inputs_of(
    settings: Settings,
    layers: Layers,
    sites: io.Points,
    forbidden: SiteIndices | None,
    installed: tuple[ListedSensor, ...],
    *,
    generated: Generated | None = None,
    planned: tuple[ListedSensor, ...] = (),
) -> Inputs:
    """Read the rest of the inputs, once the sites are settled."""
    distances = read_distances(settings, layers, sites)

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
        existing=sites_of(installed),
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
