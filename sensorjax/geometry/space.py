"""Where points live, and how far apart they are."""

import re
from collections.abc import Hashable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, Scalar, is_traced, namespace

EARTH_RADIUS = 6_371_008.8
"""The Earth's mean radius in metres."""

_LARGEST_DEGREES = (360, 90)
"""The limits of longitude and latitude. A shape on the date line may be counted on past 180°."""
_LONGITUDE_NAMES = "lon|long|lng|longitude"
_LATITUDE_NAMES = "lat|latitude"
_WORD_BREAK = "(?<=[a-z])(?=[A-Z])|[^A-Za-z]"
"""What separates the words in a column's name, as in `siteLat` or `site_lat`."""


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

    def points(
        self, name: str, value: Numbers, dimensions: int = 2
    ) -> Float[AnyArray, "points dimensions"]:
        """The checked coordinates of an argument. An empty list takes the given `dimensions`."""
        points = self._floats(name, value)
        if points.shape == (0,):
            return points.reshape(0, dimensions)
        _check_shape(name, points.shape, self.geographic)
        if is_traced(points):
            return points

        checks.refuse(name, points, ~np.isfinite(points), "fill it in, or drop that point")
        if self.geographic:
            fix = (
                "columns are longitude, then latitude (within ±90), in degrees; swap them, or "
                "pass geographic=False for map coordinates"
            )
            checks.refuse(name, points, np.abs(points) > _LARGEST_DEGREES, fix)
        return points

    def pair(
        self, name: str, sites: Numbers, targets: Numbers
    ) -> tuple[Float[AnyArray, "sites dimensions"], Float[AnyArray, "targets dimensions"]]:
        """The checked `sites`, which messages call `name`, and targets in as many dimensions."""
        sites = self._floats(name, sites)
        targets = self._floats("targets", targets)
        dimensions = 2
        if sites.ndim == 2:
            dimensions = sites.shape[1]
        elif targets.ndim == 2:
            dimensions = targets.shape[1]

        sites = self.points(name, sites, dimensions)
        targets = self.points("targets", targets, dimensions)
        if sites.shape[1] != targets.shape[1]:
            raise checks.argument_error(
                name,
                f"has shape {sites.shape} and targets {targets.shape}: give both in 2-D or "
                "both in 3-D.",
            )
        return sites, targets

    def _floats(self, name: str, value: Numbers) -> AnyArray:
        if self.geographic:
            value = _named_degrees(name, value)
        return checks.as_floats(name, value)

    def distance(
        self, a: Float[AnyArray, "*#pairs dimensions"], b: Float[AnyArray, "*#pairs dimensions"]
    ) -> Float[AnyArray, " *pairs"]:
        """The distances between matching points. Subtracting first keeps close points apart."""
        xp = namespace(a, b)
        if self.earth_radius is None:
            return xp.sqrt(xp.square(a - b).sum(-1))

        # The haversine formula. The haversine of an angle is the squared sine of half of it.
        by_axis = xp.square(xp.sin(xp.radians(a - b) / 2))
        cosines = xp.cos(xp.radians(a[..., 1])) * xp.cos(xp.radians(b[..., 1]))
        haversine = xp.clip(by_axis[..., 1] + cosines * by_axis[..., 0], 0, 1)
        return 2 * self.earth_radius * xp.arcsin(xp.sqrt(haversine))

    def heading(
        self, a: Float[AnyArray, "*#pairs dimensions"], b: Float[AnyArray, "*#pairs dimensions"]
    ) -> tuple[Float[AnyArray, " *pairs"], Float[AnyArray, " *pairs"]]:
        """East and north of a vector, of any length, that points from `a` towards `b`."""
        east = b[..., 0] - a[..., 0]
        north = b[..., 1] - a[..., 1]
        if self.earth_radius is None:
            return east, north

        # A great circle's first bearing, written in differences so that nothing cancels. The circle
        # of b's latitude curves towards the pole, which adds to the north.
        xp = namespace(a, b)
        east = xp.radians(east - 360 * xp.round(east / 360))
        circle_radius = xp.cos(xp.radians(b[..., 1]))
        poleward = 2 * circle_radius * xp.sin(east / 2) ** 2 * xp.sin(xp.radians(a[..., 1]))
        return circle_radius * xp.sin(east), xp.sin(xp.radians(north)) + poleward

    def unwrapped(
        self, points: Float[AnyArray, "*points dimensions"], longitude: Scalar
    ) -> Float[AnyArray, "*points 2"]:
        """The points' x and y. Longitudes are counted within 180° of this one."""
        if self.earth_radius is None:
            return points[..., :2]
        xp = namespace(points, longitude)
        turns = xp.round((points[..., 0] - longitude) / 360)
        return xp.stack([points[..., 0] - 360 * turns, points[..., 1]], -1)

    def embed(self, points: Float[AnyArray, "points dimensions"]) -> Float[AnyArray, "points axes"]:
        """Cartesian coordinates, in which straight-line distance grows with true distance."""
        if self.earth_radius is None:
            return points
        xp = namespace(points)
        lon = xp.radians(points[:, 0])
        lat = xp.radians(points[:, 1])
        axes = [xp.cos(lat) * xp.cos(lon), xp.cos(lat) * xp.sin(lon), xp.sin(lat)]
        return self.earth_radius * xp.stack(axes, -1)

    def embed_near(
        self, origin: Float[AnyArray, " dimensions"], points: Float[AnyArray, "points dimensions"]
    ) -> Float[AnyArray, "points axes"]:
        """Cartesian coordinates about `origin`. On the Earth, the axes are east, north and down.

        Rounding is then in proportion to the distance from there, whereas on the Earth `embed` is
        off by half a metre in float32.
        """
        if self.earth_radius is None:
            return points - origin[None]
        xp = namespace(origin, points)
        lon, lat = points.T
        origin_lon, origin_lat = origin.astype(xp.result_type(origin, points))

        # Across the date line, moving each longitude by half a turn keeps the difference exact.
        half_turns = 180 * xp.round((lon - origin_lon) / 360)
        east = xp.radians((lon - half_turns) - (origin_lon + half_turns))
        north = xp.radians(lat - origin_lat)

        # As the sine of the angle from the pole, a cosine stays accurate close to the pole.
        cos_lat = xp.sin(xp.radians(90 - abs(lat)))
        cos_origin_lat = xp.sin(xp.radians(90 - abs(origin_lat)))
        # Going east along a circle of latitude also goes this far towards the Earth's axis.
        inward = 2 * cos_lat * xp.sin(east / 2) ** 2
        axes = [
            cos_lat * xp.sin(east),
            xp.sin(north) + inward * xp.sin(xp.radians(origin_lat)),
            2 * xp.sin(north / 2) ** 2 + inward * cos_origin_lat,
        ]
        return self.earth_radius * xp.stack(axes, -1)

    def chord(self, length: Float[AnyArray, " *lengths"]) -> Float[AnyArray, " *lengths"]:
        """The straight-line distance between embedded points that are `length` apart.

        It is infinite for a length that reaches the far side of the Earth.
        """
        if self.earth_radius is None:
            return length
        xp = namespace(length)
        diameter = 2 * self.earth_radius
        half_angle = length / diameter
        sine = xp.sin(xp.minimum(half_angle, np.pi))  # infinity has no sine
        return xp.where(half_angle < np.pi / 2, diameter * sine, xp.inf)


def _check_shape(name: str, shape: tuple[int, ...], geographic: bool) -> None:
    """Refuse an array that does not have a row for each point."""
    widths = (2,) if geographic else (2, 3)
    if len(shape) == 2 and shape[1] in widths:
        return

    columns = "longitude, latitude" if geographic else "x, y or x, y, z"
    message = f"has shape {shape}: give a row per point, with columns {columns}."
    if len(shape) == 2 and shape[0] in widths:
        message += f" Did you mean its transpose, {name}.T?"
    elif len(shape) == 3:
        message += " For many instances, use sensorjax.batched."
    raise checks.argument_error(name, message)


def _named_degrees(name: str, frame: Any) -> Numbers:
    """A data frame's longitude and latitude, if it names them. Anything else is left as it is."""
    columns: list[Hashable] = list(getattr(frame, "column_names", getattr(frame, "columns", ())))
    longitudes = _columns_named(columns, _LONGITUDE_NAMES, "x")
    latitudes = _columns_named(columns, _LATITUDE_NAMES, "y")
    for axis, found in (("longitude", longitudes), ("latitude", latitudes)):
        if len(found) > 1:
            raise checks.argument_error(
                name, f"has several columns of {axis}, {found}: keep only one."
            )
    if longitudes == latitudes:  # there are none, or there is one such as `lat_lon`
        return frame

    if len(columns) == 2:  # one name settles both
        unnamed = [column for column in columns if column not in longitudes + latitudes]
        longitudes = longitudes or unnamed
        latitudes = latitudes or unnamed
    if not (longitudes and latitudes):
        return frame
    return np.column_stack([frame[longitudes[0]], frame[latitudes[0]]])


def _columns_named(columns: list[Hashable], names: str, letter: str) -> list[Hashable]:
    """The columns for one axis. The best kind of match wins: `lat`, then `site_lat`, then `y`."""
    for pattern in (names, rf".*\b({names})\b.*", letter):
        found = [column for column in columns if re.fullmatch(pattern, _as_words(column))]
        if found:
            return found
    return []


def _as_words(column: Hashable) -> str:
    return re.sub(_WORD_BREAK, " ", str(column)).lower().strip()
