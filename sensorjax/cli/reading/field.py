"""From a run's inputs to its `Field`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.flags import flag_of
from sensorjax.cli.reading.cameras import read_angles, with_listed_directions
from sensorjax.cli.reading.inputs import Inputs, read_weights
from sensorjax.cli.reading.north import with_north
from sensorjax.cli.reading.sensors import read_radius, sensor_of
from sensorjax.cli.reading.surroundings import sight_keywords, sight_notes
from sensorjax.cli.settings import Settings
from sensorjax.core.arrays import Numbers
from sensorjax.io._messages import note


def build_field(settings: Settings, inputs: Inputs, *, cost: Numbers = 1) -> sj.Field:
    """The field of a placement, in which any sensor that a file lists can point as it does."""
    types = sensors_of(settings, inputs, cost)
    if types:
        listed = inputs.installed + inputs.planned
        types = with_listed_directions(types, listed, len(inputs.sites))
    return field_with(settings, inputs, types, cost)


def field_with(
    settings: Settings, inputs: Inputs, types: Sequence[sj.Sensor], cost: Numbers = 1
) -> sj.Field:
    """The field in which a table, the sites' own polygons, or the distance says who sees what.

    Sensors that need no range have no `types`, and only a `cost`.
    """
    sites = inputs.sites
    weights = inputs.cell_weights
    if weights is None:
        weights = read_weights(settings, inputs.targets)
    keywords: dict[str, Any] = {"weights": weights, "geographic": sites.geographic}
    keywords |= {"sensors": with_north(types, settings, sites)} if types else {"cost": cost}
    keywords |= sight_keywords(settings.field, inputs.surroundings, sites)
    if settings.field.sample is not None:
        if isinstance(inputs.targets, io.Points):
            raise ValueError("--sample is for areas or lines, and the targets are points: drop it.")
        keywords["sample"] = settings.field.sample.to(inputs.unit)

    target_ids = inputs.targets.ids if isinstance(inputs.targets, io.Points) else None
    with sight_notes({"site": sites.ids, "target": target_ids}):
        if inputs.distances is not None:
            keywords |= _table_places(settings, inputs)
            return sj.Field.from_distances(inputs.distances.distances, **keywords)

        keywords["sites"] = sites.coordinates
        keywords["targets"] = _target_places(inputs.targets, weights)
        footprints = inputs.surroundings.footprints
        if footprints is None:
            return sj.Field(**keywords)
        if len(sites) > len(footprints):
            raise ValueError(
                f"{sites.where(len(footprints))}: a sensor that is none of the sites has no "
                "polygon. Add its polygon to --sites, and mark existing ones in a column there."
            )
        return sj.Field.from_footprints(list(footprints), **keywords)


def _table_places(settings: Settings, inputs: Inputs) -> dict[str, Numbers]:
    """The coordinates for a field from a table. Only what limits sight needs the targets'."""
    sites = inputs.sites
    name = settings.first_given(("walls", "terrain", "fov"))
    if name is None and not inputs.types.have_fov:
        return {"sites": sites.coordinates} if sites.coordinates.shape[1] else {}

    assert isinstance(inputs.targets, io.Points)
    for points in (inputs.targets, sites):
        if not points.coordinates.shape[1]:
            needer = "A field of view" if name is None else flag_of(name)
            raise ValueError(f"{needer} needs coordinates, and {points.source} has none.")
    return {"sites": sites.coordinates, "targets": inputs.targets.coordinates}


def sensors_of(settings: Settings, inputs: Inputs, cost: Numbers = 1) -> list[sj.Sensor]:
    """The types as the flags give them. There are none where only distances or polygons matter."""
    angles = read_angles(settings, inputs.sites, types_have_fov=inputs.types.have_fov)
    inputs.types.note_unused(angles)
    if inputs.types:
        return inputs.types.sensors(inputs.radius_unit, angles)

    radius = read_radius(settings, inputs.sites)
    if radius is not None:
        return [sensor_of(radius.to(inputs.radius_unit), cost, angles)]

    has_footprints = inputs.surroundings.footprints is not None
    if settings.command.needs_radius and not has_footprints:
        if not inputs.surroundings.limit_sight:
            raise ValueError("--radius is missing: say how far a sensor sees, as in --radius 100m.")
        note("there is no --radius, so a sensor sees as far as nothing blocks its sight.")
    elif angles.fov is None:
        return []
    return [sensor_of(np.inf, cost, angles)]


def _target_places(
    targets: io.Points | io.Region, weights: Numbers
) -> Numbers | BaseGeometry | list[BaseGeometry]:
    """The targets as `Field` takes them. Shapes stay apart only if each has its own weight."""
    if isinstance(targets, io.Points):
        return targets.coordinates
    if np.ndim(weights):
        return list(targets.geometry)
    return targets.polygon
