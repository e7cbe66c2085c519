"""From a field's coordinates to those of a map, in which lengths keep their proportions.

Where they can be, a map's axes are the user's own coordinates, so that they can draw on it too.
"""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core.arrays import Numbers
from sensorjax.geometry.shapes import Shapes, segmentized
from sensorjax.geometry.space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.ticker import Formatter

Points = Float[np.ndarray, "... 2"]
Rings = Float[np.ndarray, "rings corners 2"]
Segments = Float[np.ndarray, "segments 2 2"]
Radii = Float[np.ndarray, " rings"]

_CORNERS = 96
_FEWER_CORNERS = 16
_FEWER_CORNERS_FROM = 2000
"""So many circles are each so small that fewer corners look the same."""
_BEYOND_THE_MAP = 100
"""On a plane, an unlimited range is drawn as this many times the map's size."""
_LONGEST_ARC = 3.1
"""On the Earth, no range is drawn longer than this, in radians: nearly to the far side."""
_LONGEST_EDGE = 0.5
"""A region's edges are cut to so many degrees, since they may bend on the map."""
_NARROWEST_GAP = 30
"""The globe is cut at the date line, unless there is a gap of more than so many degrees."""
_POLAR_LATITUDE = 60
_MOST_STRETCH = 1.5
"""Beyond that latitude, a map is polar if its degrees of longitude differ by more than this."""
_TALL_MAP = 10
"""On a map of more than so many degrees of latitude, the scale says where it holds."""


class Extent(NamedTuple):
    """The limits of a map or an image, in the order that `imshow` takes."""

    left: float
    right: float
    bottom: float
    top: float


class Scale(NamedTuple):
    """The true length of one step along a map's x axis."""

    length: float = 1.0
    unit: str | None = None
    """It is `None` if only the user knows it."""
    where: str = ""
    """The words for where on the map it holds, if not everywhere."""


@dataclasses.dataclass(frozen=True)
class Projection:
    """A flat field's own x and y. The subclasses are for the Earth."""

    @property
    def aspect(self) -> float:
        """The true length of a step in y, as a multiple of that of a step in x."""
        return 1.0

    @property
    def size_of_a_point(self) -> float:
        """The size of a map that has only one place to show."""
        return 1.0

    def to_map(self, points: Numbers) -> Points:
        return np.asarray(points, float)[..., :2]

    def from_map(self, points: Points) -> Points:
        return points

    def shapes(self, shapes: Shapes) -> Shapes:
        """These shapes on the map, each in one piece."""
        return shapely.transform(shapes, self.to_map)

    def circles(self, centres: Numbers, radii: Radii, map_size: float) -> Rings:
        """The outline, on the map, of all that is within each radius of its centre."""
        bearings = _bearings(len(radii))
        reach = np.minimum(radii, _BEYOND_THE_MAP * map_size)[:, None]
        offsets = np.stack([reach * np.sin(bearings), reach * np.cos(bearings)], -1)
        return self.to_map(centres)[:, None] + offsets

    def are_too_large_to_bound(self, radii: Radii) -> Bool[np.ndarray, " rings"]:
        """Which circles are so large that their outlines may not bound what they hold."""
        return np.zeros(len(radii), bool)

    def repeated(self, rings: Rings) -> list[Points]:
        """These outlines of the map, with copies of any that it shows twice."""
        return list(rings)

    def lines(self, segments: Segments) -> list[Points]:
        """What to draw between these pairs of points of the map."""
        return list(segments)

    def angles(self, points: Points, azimuths: Radii) -> Radii:
        """Directions at these points of the field, in radians clockwise from the map's top."""
        return np.radians(azimuths)

    def scale(self, extent: Extent) -> Scale:
        return Scale()

    def cropped(self, extent: Extent) -> Extent:
        """The part of an extent in which there can be anything."""
        return extent

    def axis_names(self, dimensions: int) -> tuple[str, str]:
        if dimensions == 3:
            return "x (seen from above)", "y"
        return "x", "y"

    def format_ticks(self, ax: Axes) -> None:
        """Set how the numbers on the axes are written."""

    def space_ticks(self, ax: Axes) -> None:
        """Set where the numbers on the axes are, if they have natural places."""


@dataclasses.dataclass(frozen=True)
class _Spherical(Projection):
    """What the maps of the Earth share."""

    earth_radius: float

    @property
    def size_of_a_point(self) -> float:
        return 0.01

    def are_too_large_to_bound(self, radii: Radii) -> Bool[np.ndarray, " rings"]:
        return radii > self.earth_radius

    def _arcs(self, radii: Radii) -> Radii:
        return np.minimum(radii / self.earth_radius, _LONGEST_ARC)

    def _small_circles(self, centres: Points, radii: Radii) -> Rings:
        """The longitudes and latitudes round each centre, by the spherical law of cosines."""
        bearings = _bearings(len(radii))
        arc = self._arcs(radii)[:, None]
        lon = centres[:, :1]
        lat = np.radians(centres[:, 1:])

        # Each corner as a unit vector, in axes that are turned to its centre's meridian.
        north = np.sin(lat) * np.cos(arc) + np.cos(lat) * np.sin(arc) * np.cos(bearings)
        outward = np.cos(lat) * np.cos(arc) - np.sin(lat) * np.sin(arc) * np.cos(bearings)
        east = np.sin(bearings) * np.sin(arc)

        corner_lon = lon + np.degrees(np.arctan2(east, outward))
        corner_lat = np.degrees(np.arcsin(north.clip(-1, 1)))
        return np.stack([corner_lon, corner_lat], -1)


@dataclasses.dataclass(frozen=True)
class Equirectangular(_Spherical):
    """Longitude and latitude, with a degree of longitude as wide as it is at one `latitude`."""

    west: float
    """The longitude at which the globe is cut. Others are counted on from it, even past 180°."""
    latitude: float

    @property
    def aspect(self) -> float:
        return float(1 / np.cos(np.radians(self.latitude)))

    def to_map(self, points: Numbers) -> Points:
        points = np.asarray(points, float)
        lon = points[..., 0]
        turns = np.floor((lon - self.west) / 360)
        return np.stack([lon - 360 * turns, points[..., 1]], -1)

    def shapes(self, shapes: Shapes) -> Shapes:
        corners, shape = shapely.get_coordinates(shapes, return_index=True)
        corners = self.to_map(corners)
        first_corner = np.searchsorted(shape, shape)
        corners[:, 0] = _nearest_longitude(corners[:, 0], corners[first_corner, 0])
        return shapely.set_coordinates(shapes.copy(), corners)

    def circles(self, centres: Numbers, radii: Radii, map_size: float) -> Rings:
        centres = self.to_map(centres)
        rings = self._small_circles(centres, radii)

        # A circle round a pole is a band across the map. Its two ends are taken up to that pole.
        half = rings.shape[1] // 2
        for pole, ends in ((1, [0, -1]), (-1, [half - 1, half])):
            passes_pole = pole * np.radians(centres[:, 1]) + self._arcs(radii) > np.pi / 2
            for ring in np.flatnonzero(passes_pole):
                lon = centres[ring, 0]
                rings[ring, ends] = [[lon + 180, 90 * pole], [lon - 180, 90 * pole]]
        return rings

    def repeated(self, rings: Rings) -> list[Points]:
        """What leaves one edge of a map of the world comes back in at the other."""
        from_west = rings[..., 0] - self.west
        turn = np.array([[[360, 0]]])
        leave_west = rings[from_west.min(1) < 0]
        leave_east = rings[from_west.max(1) > 360]
        return [*rings, *(leave_west + turn), *(leave_east - turn)]

    def lines(self, segments: Segments) -> list[Points]:
        """Each goes the short way round."""
        segments = segments.copy()
        segments[:, 1, 0] = _nearest_longitude(segments[:, 1, 0], segments[:, 0, 0])
        return self.repeated(segments)

    def scale(self, extent: Extent) -> Scale:
        metres = math.radians(self.earth_radius) / self.aspect
        if extent.top - extent.bottom <= _TALL_MAP:
            return Scale(metres, "m")
        hemisphere = "N" if extent.top + extent.bottom > 0 else "S"
        return Scale(metres, "m", f" at {abs(self.latitude):.0f}°{hemisphere}")

    def cropped(self, extent: Extent) -> Extent:
        return Extent(
            left=max(extent.left, self.west),
            right=min(extent.right, self.west + 360),
            bottom=max(extent.bottom, -90),
            top=min(extent.top, 90),
        )

    def axis_names(self, dimensions: int) -> tuple[str, str]:
        return "longitude", "latitude"

    def format_ticks(self, ax: Axes) -> None:
        ax.xaxis.set_major_formatter(_longitude_formatter())

    def space_ticks(self, ax: Axes) -> None:
        from matplotlib.ticker import MultipleLocator

        left, right = ax.get_xlim()
        if right - left > 240:
            ax.xaxis.set_major_locator(MultipleLocator(60))
        elif right - left > 120:
            ax.xaxis.set_major_locator(MultipleLocator(30))


@dataclasses.dataclass(frozen=True)
class Polar(_Spherical):
    """Kilometres from a pole, round which no one width of a degree will do."""

    pole: int
    """It is 1 for the North Pole, and -1 for the South."""

    def to_map(self, points: Numbers) -> Points:
        points = np.asarray(points, float)
        lon = np.radians(points[..., 0])
        kilometres = np.radians(90 - self.pole * points[..., 1]) * self.earth_radius / 1000
        return np.stack([kilometres * np.sin(lon), -self.pole * kilometres * np.cos(lon)], -1)

    def from_map(self, points: Points) -> Points:
        x, y = points[..., 0], points[..., 1]
        lon = np.degrees(np.arctan2(x, -self.pole * y))
        from_pole = np.degrees(np.hypot(x, y) * 1000 / self.earth_radius)
        return np.stack([lon, self.pole * (90 - from_pole)], -1)

    def circles(self, centres: Numbers, radii: Radii, map_size: float) -> Rings:
        return self.to_map(self._small_circles(np.asarray(centres, float), radii))

    def angles(self, points: Points, azimuths: Radii) -> Radii:
        """North is towards the pole, or away from it."""
        return np.radians(azimuths) - self.pole * np.radians(points[:, 0])

    def scale(self, extent: Extent) -> Scale:
        return Scale(1000, "m")

    def axis_names(self, dimensions: int) -> tuple[str, str]:
        name = "km from the North Pole" if self.pole > 0 else "km from the South Pole"
        return name, name


def in_short_edges(space: Space, region: BaseGeometry) -> BaseGeometry:
    """The region, with enough corners for its edges to keep their course on any map."""
    if not space.geographic:
        return region
    return segmentized(region, _LONGEST_EDGE)


def projection_for(space: Space, points: Points, region: BaseGeometry | None) -> Projection:
    """The projection that suits these points, and that does not cut through the region."""
    if space.earth_radius is None:
        return Projection()
    if not len(points):
        return Equirectangular(space.earth_radius, west=-180.0, latitude=0.0)

    lon, lat = points.T
    if _is_polar(lat):
        return Polar(space.earth_radius, pole=int(np.sign(lat[0])))
    west = _middle_of_widest_gap(lon)
    if region is not None and not region.is_empty:
        west = region.centroid.x - 180
    return Equirectangular(space.earth_radius, west, latitude=(lat.min() + lat.max()) / 2)


def _is_polar(lat: Float[np.ndarray, " points"]) -> bool:
    if lat.min() <= _POLAR_LATITUDE and lat.max() >= -_POLAR_LATITUDE:
        return False
    widths = np.cos(np.radians(lat))
    is_on_the_pole = widths.max() < 1e-6
    return bool(is_on_the_pole or widths.max() > _MOST_STRETCH * widths.min())


def _middle_of_widest_gap(lon: Float[np.ndarray, " points"]) -> float:
    """The longitude at which to cut the globe."""
    ring = np.sort((lon + 180) % 360 - 180)
    gap_before = np.diff(ring, prepend=ring[-1] - 360)
    widest = gap_before.argmax()
    if gap_before[widest] <= _NARROWEST_GAP:
        return -180.0
    return float(ring[widest] - gap_before[widest] / 2)


def _nearest_longitude(
    lon: Float[np.ndarray, " points"], near: Float[np.ndarray, " points"]
) -> Float[np.ndarray, " points"]:
    """The same longitudes, counted within 180° of others."""
    return lon - 360 * np.round((lon - near) / 360)


def _bearings(circles: int) -> Float[np.ndarray, "1 corners"]:
    """The directions of a circle's corners, in radians. None points straight at a pole."""
    corners = _CORNERS if circles < _FEWER_CORNERS_FROM else _FEWER_CORNERS
    return ((np.arange(corners) + 0.5) * 2 * np.pi / corners)[None]


def _longitude_formatter() -> Formatter:
    """It writes longitudes that were counted past the date line in the usual way."""
    from matplotlib.ticker import ScalarFormatter

    class Wrapped(ScalarFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            if abs(x) > 180 + 1e-9:
                x -= math.copysign(360, x)
            return super().__call__(x, pos)

    return Wrapped()
