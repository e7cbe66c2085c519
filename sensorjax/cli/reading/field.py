"""From a run's inputs to its `Field`."""

from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.reading.cameras import read_angles, with_listed_directions
from sensorjax.cli.reading.inputs import Inputs, read_weights
from sensorjax.cli.reading.sensors import read_radius, sensor_of
from sensorjax.cli.reading.surroundings import sight_keywords, sight_notes
from sensorjax.cli.settings import Settings
from sensorjax.core.arrays import Numbers
from sensorjax.io._messages import note


def build_field(settings: Settings, inputs: Inputs, *, cost: Numbers = 1) -> sj.Field:
    """The field in which a table, the sites' own polygons, or the distance says who sees what."""
    sites = inputs.sites
    weights = inputs.cell_weights
    if weights is None:
        weights = read_weights(settings, inputs.targets)
    keywords: dict[str, Any] = {"weights": weights, "geographic": sites.geographic}
    keywords |= _sensor_keywords(settings, inputs, cost)

    if inputs.distances is not None:
        places = sites.coordinates if sites.coordinates.shape[1] else None
        return sj.Field.from_distances(inputs.distances.distances, sites=places, **keywords)

    keywords["sites"] = sites.coordinates
    keywords["targets"] = _target_places(inputs.targets, weights)
    target_ids = inputs.targets.ids if isinstance(inputs.targets, io.Points) else None
    footprints = inputs.surroundings.footprints

    with sight_notes({"site": sites.ids, "target": target_ids}):
        if footprints is None:
            keywords |= sight_keywords(settings.field, inputs.surroundings, sites)
            return sj.Field(**keywords)
        if len(sites) > len(footprints):
            raise ValueError(
                f"{sites.where(len(footprints))}: a sensor that is none of the sites has no "
                "polygon. Add its polygon to --sites, and mark existing ones in a column there."
            )
        return sj.Field.from_footprints(list(footprints), **keywords)


def sensors_of(settings: Settings, inputs: Inputs, cost: Numbers = 1) -> list[sj.Sensor]:
    """The types as the flags give them. There are none where only distances matter."""
    angles = read_angles(settings, inputs.sites, types_have_fov=inputs.types.have_fov)
    if inputs.types:
        return inputs.types.sensors(inputs.radius_unit, angles)

    radius = read_radius(settings, inputs.sites)
    if radius is not None:
        return [sensor_of(radius.to(inputs.radius_unit), cost, angles)]

    if settings.command.needs_radius:
        if not inputs.surroundings.limit_sight:
            raise ValueError("--radius is missing: say how far a sensor sees, as in --radius 100m.")
        note("there is no --radius, so a sensor sees as far as nothing blocks its sight.")
    elif angles.fov is None:
        return []
    return [sensor_of(np.inf, cost, angles)]


def _sensor_keywords(settings: Settings, inputs: Inputs, cost: Numbers) -> dict[str, object]:
    """The field's `sensors`, or only their `cost` where they need no range."""
    if inputs.surroundings.footprints is not None:
        return {"cost": cost}
    sensors = sensors_of(settings, inputs, cost)
    if not sensors:
        return {"cost": cost}

    listed = inputs.installed + inputs.planned
    return {"sensors": with_listed_directions(sensors, listed, len(inputs.sites))}


def _target_places(
    targets: io.Points | io.Region, weights: Numbers
) -> Numbers | BaseGeometry | list[BaseGeometry]:
    """The targets as `Field` takes them. Shapes stay apart only if each has its own weight."""
    if isinstance(targets, io.Points):
        return targets.coordinates
    if np.ndim(weights):
        return list(targets.geometry)
    return targets.polygon
