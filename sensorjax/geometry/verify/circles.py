"""The ranges of a plan's sensors, as circles in the plane of a field's shapes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sensorjax.geometry.arrays import Indices, Mask, Points, Values
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.sensor import Sensors

Demand = Int[np.ndarray, "1 #modalities"]
"""How many sensors must see each point, in each modality or in all."""

_TOLERANCE = 1e-9
_ALMOST_HALF_TURN = 3.14
"""The far side of the Earth is projected to infinity, so circles stop at this angle."""


class PlacedSensors(NamedTuple):
    """A plan's `counts`, with the inputs of the field that say what its sensors are."""

    sites: Float[np.ndarray, "sites 2"]
    sensors: Sensors
    modalities: tuple[str, ...]
    counts: Int[np.ndarray, "sites types"]


class Circles(NamedTuple):
    """A circle for each site, type and modality that a plan uses."""

    x: Float[np.ndarray, " circles"]
    y: Float[np.ndarray, " circles"]
    radius: Float[np.ndarray, " circles"]
    site: Int[np.ndarray, " circles"]
    kind: Int[np.ndarray, " circles"]
    sensors: Int[np.ndarray, "circles modalities"]
    """How many sensors see the circle's inside, in each modality."""

    def take(self, chosen: Indices | Mask) -> "Circles":
        return Circles(*(column[chosen] for column in self))


def circles_of(placed: PlacedSensors, shapes: PlanarShapes, sites: Points | None = None) -> Circles:
    """The circles that may meet some shapes. `sites` are in their plane, if they are given."""
    site, kind, reach, sensors = _ranges_in_use(placed)
    if sites is None:
        x, y = shapes.to_plane(placed.sites[site]).T
    else:
        x, y = sites[site].T

    # A circle is fixed by its ends on the line through the origin, even on the Earth.
    distance = np.hypot(x, y)
    earth_radius = shapes.space.earth_radius
    if earth_radius is None:
        near_end = distance - reach
        radius = reach
    else:
        near_end, far_end = _projected_ends(distance, reach, earth_radius)
        heading = np.arctan2(y, x)
        x = (near_end + far_end) / 2 * np.cos(heading)
        y = (near_end + far_end) / 2 * np.sin(heading)
        radius = (far_end - near_end) / 2

    # No target is beyond the extent. A circle that holds all of that is given a finite size.
    extent = np.linalg.norm(np.abs(shapes.bounds).max(0))
    is_useful = (near_end < extent) & (radius > 0)
    holds_all = near_end < -extent
    x = np.where(holds_all, 0, x)
    y = np.where(holds_all, 0, y)
    radius = np.where(holds_all, 2 * extent, radius)
    return Circles(x, y, radius, site, kind, sensors).take(is_useful)


def _ranges_in_use(
    placed: PlacedSensors,
) -> tuple[Indices, Indices, Values, Int[np.ndarray, "circles modalities"]]:
    """For each circle: its site, its type, its range on the ground, and its `sensors`."""
    sites = []
    kinds = []
    ranges = []
    sensors = []
    for kind, sensor in enumerate(placed.sensors):
        used = np.flatnonzero(placed.counts[:, kind] > 0)
        for modality, radius in zip(sensor.modalities, sensor.ranges, strict=True):
            by_modality = np.zeros((len(used), len(placed.modalities)), int)
            by_modality[:, placed.modalities.index(modality)] = placed.counts[used, kind]
            sites.append(used)
            kinds.append(np.full(len(used), kind))
            ranges.append(np.broadcast_to(np.asarray(radius, float), len(placed.sites))[used])
            sensors.append(by_modality)

    reach = np.concatenate(ranges) * (1 + _TOLERANCE)
    return np.concatenate(sites), np.concatenate(kinds), reach, np.vstack(sensors)


def _projected_ends(distance: Values, reach: Values, earth_radius: float) -> tuple[Values, Values]:
    """How far out in the plane each range begins and ends, for sites at these distances.

    The stereographic projection takes an angle θ at the Earth's centre to 2R tan(θ / 2).
    """
    angle = 2 * np.arctan(distance / 2 / earth_radius)
    ends = np.array([angle - reach / earth_radius, angle + reach / earth_radius])
    ends = ends.clip(-_ALMOST_HALF_TURN, _ALMOST_HALF_TURN)
    near_end, far_end = 2 * earth_radius * np.tan(ends / 2)
    return near_end, far_end
