"""The plane in which shapes are cut up, where every sensor's range is exactly a disc.

Its origin is the middle of the shapes. On the Earth it is the stereographic projection: the plane
touches the globe at the origin, and points are projected onto it from the opposite point. That
takes circles to circles with no error. Only straight edges bend, and they are cut into pieces.
"""

from typing import cast

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.geometry.arrays import Bounds, Points, Values
from sensorjax.geometry.shapes import Shapes, ShapesT, segmentized, segments_of
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import QUARTER_TURN, angle_of, cross, dot, norm

_EDGE_ERROR = 2e-8
"""How far a projected edge may bend, as a share of the width of the shapes."""
ROUNDING_METRES = 1e-7
"""How far rounding may move a longitude, and its projection."""
_WIDEST_DEGREES = 60
"""Shapes may reach so far from their middle. The projection swells what lies further out."""
_FARTHEST_HALF_ANGLE = 0.49 * np.pi
"""A circle must stay clear of the opposite point, at π / 2, which is projected to infinity."""
_SHORTEST_CHORD_METRES = 1e-12
_STEP_IN_LATITUDE = 1e-4
"""North is found by projecting a step of so many degrees, which is about 10 m."""


class LocalPlane:
    """The plane about the middle of `shape`."""

    def __init__(self, space: Space, shape: BaseGeometry) -> None:
        self.space = space
        low, high = bounds_of(shape)
        self._origin = (low + high) / 2
        self._projection = None
        if space.geographic:
            import pyproj  # it is slow to load

            lon, lat = self._origin
            self._projection = pyproj.Proj(proj="stere", lon_0=lon, lat_0=lat, R=space.earth_radius)

    def to_plane(self, points: Points) -> Points:
        """Points in a field's coordinates, as points of the plane."""
        if self._projection is None:
            return points - self._origin
        # pyproj mistakes an array of one element for a scalar, so it is given lists.
        lon, lat = points.T.tolist()
        return np.column_stack(self._projection(lon, lat))

    def from_plane(self, points: Points) -> Points:
        """Points of the plane, in a field's coordinates."""
        if self._projection is None:
            return points + self._origin
        x, y = points.T.tolist()
        lon, lat = np.array(self._projection(x, y, inverse=True))
        turns = np.round((self._origin[0] - lon) / 360)  # keep a region on the date line whole
        return np.column_stack([lon + 360 * turns, lat])

    def stretch(self, points: Float[np.ndarray, "*points 2"]) -> Float[np.ndarray, " *points"]:
        """How many times as long as on the ground a short line is, at each point of the plane."""
        if self.space.earth_radius is None:
            return np.ones(points.shape[:-1])
        return 1 + dot(points, points) / (2 * self.space.earth_radius) ** 2

    def north_at(self, sites: Points) -> Values:
        """The angle of north in the plane, at sites that are in a field's coordinates."""
        if not self.space.geographic:
            return np.full(len(sites), QUARTER_TURN)
        way = np.where(sites[:, 1] > 0, -1, 1)[:, None]  # a step to the equator passes no pole
        nearby = self.to_plane(sites + way * np.array([[0, _STEP_IN_LATITUDE]]))
        return angle_of(way * (nearby - self.to_plane(sites)))

    def discs(self, sites: Points, ranges: Values, extent: float) -> tuple[Points, Values]:
        """The centre and the radius of each range, for sites that are in the plane.

        Only what lies within `extent` of the origin matters. All ranges that hold the whole of that
        become one and the same disc. A range that holds none of it may get a radius of 0.
        """
        if self.space.earth_radius is None:
            holds_all = ranges > norm(sites) + extent
            centres = np.where(holds_all[:, None], 0, sites)
            return centres, np.where(holds_all, 2 * extent, ranges)
        return _projected_discs(sites, ranges, extent, self.space.earth_radius)

    def allowed_bend(self, name: str, shape: BaseGeometry) -> float:
        """How many metres the edges of a shape on the Earth may bend. Messages call it `name`."""
        assert self.space.earth_radius is not None
        corners = shapely.get_coordinates(segmentized(shape, longest=1))
        furthest = self.space.distance(corners, self._origin).max().item()
        if furthest > np.radians(_WIDEST_DEGREES) * self.space.earth_radius:
            raise checks.argument_error(
                name,
                f"reaches more than {_WIDEST_DEGREES} degrees from its middle: cover it in "
                "parts. If it crosses the date line, count its longitudes on past 180.",
            )
        return max(2 * _EDGE_ERROR * furthest, ROUNDING_METRES)

    def in_short_edges(self, shapes: ShapesT, allowed_bend: float) -> ShapesT:
        """Shapes on the Earth, in the plane, with edges so short that none bends by more."""
        degrees = 1.0
        cut = segmentized(shapes, degrees)
        while self._largest_bend(cut) > allowed_bend:
            degrees /= 2
            cut = segmentized(shapes, degrees)
        return cast("ShapesT", shapely.transform(cut, self.to_plane))

    def _largest_bend(self, shapes: BaseGeometry | Shapes) -> float:
        """The most by which an edge, straight in longitude and latitude, leaves its chord."""
        segments, _ = segments_of(shapes)
        start, end = segments[:, 0], segments[:, 1]
        chord_start = self.to_plane(start)
        chord = self.to_plane(end) - chord_start
        length = norm(chord).clip(_SHORTEST_CHORD_METRES)

        largest = 0.0
        for share in (0.25, 0.5, 0.75):
            on_edge = self.to_plane(start + share * (end - start))
            bend = np.abs(cross(on_edge - chord_start, chord)) / length
            largest = max(largest, bend.max(initial=0))
        return largest


def bounds_of(shape: BaseGeometry) -> Bounds:
    """The shape's lower left and upper right corners. They are 0 if it is empty."""
    if shape.is_empty:
        return np.zeros((2, 2))
    return np.reshape(shape.bounds, (2, 2))


def _projected_discs(
    sites: Points, ranges: Values, extent: float, earth_radius: float
) -> tuple[Points, Values]:
    """`LocalPlane.discs`, on the Earth.

    A point at an angle 2θ from the origin, as seen from the Earth's centre, is projected to a
    distance of 2R tan θ. So a circle of half angle ρ about a site at θ has a diameter that runs
    from 2R tan(θ - ρ) to 2R tan(θ + ρ). The addition formula for tangents gives its middle.
    """
    site_angle = np.arctan(norm(sites) / 2 / earth_radius)
    range_angle = ranges / 2 / earth_radius
    extent_angle = np.arctan(extent / 2 / earth_radius)
    holds_all = range_angle > site_angle + extent_angle
    holds_none = range_angle < site_angle - extent_angle
    holds_some = ~(holds_all | holds_none)
    if np.any(holds_some & (site_angle + range_angle > _FARTHEST_HALF_ANGLE)):
        raise ValueError(
            "A radius reaches round to the far side of the Earth, yet misses part of the region: "
            "check its units, which are metres."
        )

    tan_site = np.tan(np.where(holds_some, site_angle, 0))
    tan_range = np.tan(np.where(holds_some, range_angle, 0))
    swelling = 1 / (1 - (tan_site * tan_range) ** 2)
    outward_shift = (1 + tan_range * tan_range) * swelling
    centres = np.where(holds_some[:, None], sites, 0) * outward_shift[:, None]
    radii = 2 * earth_radius * tan_range * (1 + tan_site * tan_site) * swelling
    return centres, np.where(holds_all, 2 * extent, radii)
