"""Where points live, and how far apart they are."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace

EARTH_RADIUS = 6_371_008.8
"""The Earth's mean radius in metres."""


class Space(eqx.Module):
    """Flat space, or the surface of a sphere whose points are longitude, latitude in degrees."""

    earth_radius: float | None = eqx.field(static=True, default=None)

    @property
    def geographic(self) -> bool:
        return self.earth_radius is not None

    def points(self, name: str, value: Numbers, dimensions: int = 2) -> Float[AnyArray, "n axes"]:
        """Checked coordinates. An empty list takes the given `dimensions`."""
        points = checks.as_floats(name, value)
        if points.shape == (0,):
            return points.reshape(0, dimensions)
        widths = (2,) if self.geographic else (2, 3)
        if points.ndim != 2 or points.shape[1] not in widths:
            columns = "longitude, latitude" if self.geographic else "x, y or x, y, z"
            hint = ""
            if points.ndim == 2 and points.shape[0] in widths:
                hint = f" Did you mean its transpose, {name}.T?"
            elif points.ndim == 3:
                hint = " For many instances, use sensorjax.batched."
            raise ValueError(
                f"{name} has shape {points.shape}: give a row per point, with columns "
                f"{columns}.{hint}"
            )
        if not is_traced(points):
            checks.refuse(name, points, ~np.isfinite(points), "fill it in, or drop that point")
            if self.geographic:
                fix = (
                    "columns are longitude, then latitude (within ±90), in degrees; swap them, or "
                    "pass geographic=False for map coordinates"
                )
                checks.refuse(name, points, np.abs(points) > [360, 90], fix)
        return points

    def pair(self, name: str, sites: Numbers, targets: Numbers) -> tuple[AnyArray, AnyArray]:
        """Checked `sites`, which messages call `name`, and targets in as many dimensions."""
        sites, targets = checks.as_floats(name, sites), checks.as_floats("targets", targets)
        dimensions = next((p.shape[1] for p in (sites, targets) if p.ndim == 2), 2)
        sites = self.points(name, sites, dimensions)
        targets = self.points("targets", targets, dimensions)
        if sites.shape[1] != targets.shape[1]:
            raise ValueError(
                f"{name} has shape {sites.shape} and targets {targets.shape}: give both in 2-D or "
                "both in 3-D."
            )
        return sites, targets

    def distance(self, a: AnyArray, b: AnyArray) -> Float[AnyArray, " *n"]:
        """Distances between matching points. Subtracting first keeps close points apart."""
        xp = namespace(a, b)
        if self.earth_radius is None:
            return xp.sqrt(xp.square(a - b).sum(-1))
        half = xp.square(xp.sin(xp.radians(a - b) / 2))
        cosines = xp.cos(xp.radians(a[..., 1])) * xp.cos(xp.radians(b[..., 1]))
        haversine = xp.clip(half[..., 1] + cosines * half[..., 0], 0, 1)
        return 2 * self.earth_radius * xp.arcsin(xp.sqrt(haversine))

    def embed(self, points: Float[AnyArray, "n dimensions"]) -> Float[AnyArray, "n axes"]:
        """Cartesian coordinates, in which straight-line distance grows with true distance."""
        if self.earth_radius is None:
            return points
        xp = namespace(points)
        lon, lat = xp.radians(points[:, 0]), xp.radians(points[:, 1])
        axes = [xp.cos(lat) * xp.cos(lon), xp.cos(lat) * xp.sin(lon), xp.sin(lat)]
        return self.earth_radius * xp.stack(axes, -1)

    def chord(self, length: AnyArray) -> AnyArray:
        """The straight-line distance between embedded points that are `length` apart."""
        if self.earth_radius is None:
            return length
        xp, diameter = namespace(length), 2 * self.earth_radius
        angle = length / diameter
        return xp.where(angle < np.pi / 2, diameter * xp.sin(xp.minimum(angle, 2)), xp.inf)
