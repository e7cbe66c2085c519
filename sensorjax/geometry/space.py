"""Where points live, and how far apart they are."""

import re
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, Scalar, is_traced, namespace

EARTH_RADIUS = 6_371_008.8
"""The Earth's mean radius in metres."""

_AXIS_NAMES = {"longitude": "lon|long|lng|longitude", "latitude": "lat|latitude"}


class Space(eqx.Module):
    """Flat space, or the surface of a sphere whose points are longitude, latitude in degrees."""

    earth_radius: float | None = eqx.field(static=True, default=None)

    @property
    def geographic(self) -> bool:
        return self.earth_radius is not None

    @property
    def unit(self) -> str:
        """The unit of lengths, or "" if it is not known."""
        return "m" if self.geographic else ""

    @property
    def longitude_turns(self) -> tuple[int, ...]:
        """What may be added to x without moving a point. A shape may be counted on past 180°."""
        return (-360, 0, 360) if self.geographic else (0,)

    def points(self, name: str, value: Numbers, dimensions: int = 2) -> Float[AnyArray, "n axes"]:
        """Checked coordinates. An empty list takes the given `dimensions`."""
        points = self._floats(name, value)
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
        sites = self._floats(name, sites)
        targets = self._floats("targets", targets)
        dimensions = next((p.shape[1] for p in (sites, targets) if p.ndim == 2), 2)
        sites = self.points(name, sites, dimensions)
        targets = self.points("targets", targets, dimensions)
        if sites.shape[1] != targets.shape[1]:
            raise ValueError(
                f"{name} has shape {sites.shape} and targets {targets.shape}: give both in 2-D or "
                "both in 3-D."
            )
        return sites, targets

    def _floats(self, name: str, value: Numbers) -> AnyArray:
        return checks.as_floats(name, _by_name(name, value) if self.geographic else value)

    def distance(self, a: AnyArray, b: AnyArray) -> Float[AnyArray, " *n"]:
        """Distances between matching points. Subtracting first keeps close points apart."""
        xp = namespace(a, b)
        if self.earth_radius is None:
            return xp.sqrt(xp.square(a - b).sum(-1))
        half = xp.square(xp.sin(xp.radians(a - b) / 2))
        cosines = xp.cos(xp.radians(a[..., 1])) * xp.cos(xp.radians(b[..., 1]))
        haversine = xp.clip(half[..., 1] + cosines * half[..., 0], 0, 1)
        return 2 * self.earth_radius * xp.arcsin(xp.sqrt(haversine))

    def heading(self, a: AnyArray, b: AnyArray) -> tuple[AnyArray, AnyArray]:
        """East and north of a vector, of any length, that points from `a` towards `b`."""
        east = b[..., 0] - a[..., 0]
        north = b[..., 1] - a[..., 1]
        if self.earth_radius is None:
            return east, north
        xp = namespace(a, b)
        east = xp.radians(east - 360 * xp.round(east / 360))
        cosine = xp.cos(xp.radians(b[..., 1]))
        inward = 2 * cosine * xp.sin(east / 2) ** 2 * xp.sin(xp.radians(a[..., 1]))
        return cosine * xp.sin(east), xp.sin(xp.radians(north)) + inward

    def unwrapped(self, points: AnyArray, longitude: Scalar) -> AnyArray:
        """Their x and y. Longitudes are counted within 180° of this one, across the date line."""
        if self.earth_radius is None:
            return points[..., :2]
        xp = namespace(points, longitude)
        lon = points[..., 0] - 360 * xp.round((points[..., 0] - longitude) / 360)
        return xp.stack([lon, points[..., 1]], -1)

    def embed(self, points: Float[AnyArray, "n dimensions"]) -> Float[AnyArray, "n axes"]:
        """Cartesian coordinates, in which straight-line distance grows with true distance."""
        if self.earth_radius is None:
            return points
        xp = namespace(points)
        lon = xp.radians(points[:, 0])
        lat = xp.radians(points[:, 1])
        axes = [xp.cos(lat) * xp.cos(lon), xp.cos(lat) * xp.sin(lon), xp.sin(lat)]
        return self.earth_radius * xp.stack(axes, -1)

    def embed_near(self, origin: AnyArray, points: AnyArray) -> Float[AnyArray, "n axes"]:
        """The same, moved and turned so that `origin` is at 0. Rounding is then in proportion to
        the distance from there. On the Earth, `embed` is off by half a metre in float32."""
        if self.earth_radius is None:
            return points - origin[None]
        xp = namespace(origin, points)
        (lon, lat) = points.T
        (lon_0, lat_0) = origin.astype(xp.result_type(origin, points))
        half_turns = 180 * xp.round((lon - lon_0) / 360)  # exact across the date line
        east = xp.radians((lon - half_turns) - (lon_0 + half_turns))
        north = xp.radians(lat - lat_0)
        cosine, cosine_0 = (xp.sin(xp.radians(90 - abs(angle))) for angle in (lat, lat_0))
        inward = 2 * cosine * xp.sin(east / 2) ** 2
        axes = [
            cosine * xp.sin(east),
            xp.sin(north) + inward * xp.sin(xp.radians(lat_0)),
            2 * xp.sin(north / 2) ** 2 + inward * cosine_0,
        ]
        return self.earth_radius * xp.stack(axes, -1)

    def chord(self, length: AnyArray) -> AnyArray:
        """The straight-line distance between embedded points that are `length` apart."""
        if self.earth_radius is None:
            return length
        xp = namespace(length)
        diameter = 2 * self.earth_radius
        angle = length / diameter
        return xp.where(angle < np.pi / 2, diameter * xp.sin(xp.minimum(angle, 2)), xp.inf)


def _by_name(name: str, frame: Any) -> Numbers:
    """A data frame's longitude and latitude, if it names them. Anything else is read in order."""
    columns = list(getattr(frame, "column_names", getattr(frame, "columns", ())))
    words = [re.sub("(?<=[a-z])(?=[A-Z])|[^A-Za-z]", " ", str(c)).lower().strip() for c in columns]
    found = []
    for (axis, names), letter in zip(_AXIS_NAMES.items(), "xy", strict=True):
        # The best kind of match wins: `lat`, then `site_lat`, then `y`.
        matches = (
            [c for c, text in zip(columns, words, strict=True) if re.fullmatch(form, text)]
            for form in (names, rf".*\b({names})\b.*", letter)
        )
        named = next(filter(None, matches), [])
        if len(named) > 1:
            raise ValueError(f"{name} has several columns of {axis}, {named}: keep only one.")
        found.append(named)
    if found[0] == found[1]:  # none, or one such as `lat_lon`
        return frame
    if len(columns) == 2:  # one name settles both
        found = [mine or [c for c in columns if c not in found[0] + found[1]] for mine in found]
    return np.column_stack([frame[column] for (column,) in found]) if all(found) else frame
