"""The plane of a map, in which lengths keep their proportions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from jaxtyping import Bool, Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core.arrays import Numbers
from sensorjax.geometry.field import Field
from sensorjax.geometry.shapes import Shapes, of_dimension

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.patches import Patch
    from matplotlib.path import Path
    from matplotlib.ticker import Formatter

Points = Float[np.ndarray, "*n 2"]
Extent = tuple[float, float, float, float]
"""Left, right, bottom and top."""

_NARROWEST = 0.3  # a map's short side, as a share of its long side
_POLAR_DEGREES = 60
_MOST_STRETCH = 1.5
_CROWD, _WORTH_ZOOMING = 200, 0.45  # points, and the share of the whole that their core spans


class Frame:
    """A map's axes are the user's own coordinates, so that they can draw on it too.

    Longitudes are counted on across the date line, and a degree of them is as wide as it is at the
    middle latitude. Round a pole no one width will do, so there the axes are kilometres from it.
    """

    def __init__(self, field: Field, targets: Numbers | None = None) -> None:
        if field.sites is None:
            raise ValueError("A map needs the sites' coordinates: give the field sites=.")
        self.field = field
        self.sphere = field.space.earth_radius
        self.west = -180.0
        self.pole = 0.0
        self.aspect = 1.0
        given = [np.asarray(p, float)[:, :2] for p in (field.sites, targets) if p is not None]
        polygon = None
        if field.region is not None:
            polygon = field.region.polygon
            polygon = polygon if self.sphere is None else shapely.segmentize(polygon, 0.5)
            given.append(shapely.get_coordinates(polygon))
        points = np.vstack(given)
        if self.sphere is not None and len(points):
            self._orient(*points.T)
            if polygon is not None and not polygon.is_empty:  # never cut through the region
                self.west = polygon.centroid.x - 180
        self.outline: Any = None
        """The region, on the map."""
        if polygon is not None:
            self.outline = shapely.orient_polygons(shapely.transform(polygon, self.to_map))
        drawn = self.to_map(points) if len(points) else np.zeros((1, 2))
        self.low = drawn.min(0)
        self.high = drawn.max(0)
        self.zoomed = False
        """Whether some targets or sensors are left out."""

    def focus(self, targets: Points, sensors: Points) -> None:
        """Leave out far sites that are unused and, if most of the sensors or of the targets crowd
        in a small part of the map, all but that part. Both are points of the map."""
        points = np.vstack([targets, sensors, shapely.get_coordinates(self.outline)])
        if len(points) <= len(sensors) or not len(sensors):
            return
        self._narrow_to(points)
        # A few markers stay apart in less room.
        readiness = 1 if len(points) >= _CROWD else 0.2
        for crowd in (sensors, points) if self.outline is None else ():
            if len(crowd) >= 10 and not self.zoomed:
                away = (np.abs(crowd - np.median(crowd, 0)[None]) * [[1, self.aspect]]).max(1)
                core = crowd[away <= 1.5 * np.quantile(away, 0.8)]
                self.zoomed = self._narrow_to(core, readiness)
        if self.zoomed:  # room for what the outer sensors see
            margin = (
                0.08
                * np.max((self.high - self.low) * [1, self.aspect])
                / np.array([1, self.aspect])
            )
            self.low = self.low - margin
            self.high = self.high + margin

    def _narrow_to(self, points: Points, readiness: float = 1) -> bool:
        whole, part = (
            np.max(v * [1, self.aspect]) for v in (self.high - self.low, np.ptp(points, 0))
        )
        if worth := bool(0 < part < readiness * _WORTH_ZOOMING * whole):
            self.low = points.min(0)
            self.high = points.max(0)
        return worth

    def shows(self, points: Points) -> Bool[np.ndarray, " n"]:
        low, high = self._corners()
        return ((points >= low[None]) & (points <= high[None])).all(1)

    def _corners(self) -> Points:
        scale = np.array([1, self.aspect])
        sides = (self.high - self.low) * scale
        longest = sides.max() or (1.0 if self.sphere is None else 0.01)
        half = (np.maximum(sides, _NARROWEST * longest) / 2 + 0.03 * longest) / scale
        return (self.low + self.high) / 2 + np.stack([-half, half])

    def _orient(self, lon: np.ndarray, lat: np.ndarray) -> None:
        """Cut the globe in the widest gap between the longitudes."""
        ring = np.sort((lon + 180) % 360 - 180)
        gaps = np.diff(ring, prepend=ring[-1] - 360)
        widest = int(gaps.argmax()) if gaps.max() > max(gaps[0], 30) else 0
        self.west = ring[widest] - gaps[widest] / 2 if widest or gaps[0] > 30 else -180.0
        widths = np.cos(np.radians([np.abs(lat).min(), np.abs(lat).max()]))
        stretched = widths[0] > _MOST_STRETCH * widths[1] or widths[0] < 1e-6
        if stretched and (lat.min() > _POLAR_DEGREES or lat.max() < -_POLAR_DEGREES):
            self.pole = float(np.sign(lat[0]))
        else:
            self.aspect = 1 / np.cos(np.radians((lat.min() + lat.max()) / 2))

    def to_map(self, points: Numbers) -> Points:
        points = np.asarray(points, float)[..., :2]
        if self.sphere is None:
            return points
        lon, lat = points[..., 0], points[..., 1]
        if not self.pole:
            return np.stack([lon - 360 * np.floor((lon - self.west) / 360), lat], -1)
        away = np.radians(90 - self.pole * lat) * self.sphere / 1000
        angle = np.radians(lon)
        return np.stack([away * np.sin(angle), -self.pole * away * np.cos(angle)], -1)

    def shapes(self, shapes: Shapes) -> Shapes:
        """On the map, each in one piece across the date line."""
        corners, owner = shapely.get_coordinates(shapes, return_index=True)
        drawn = self.to_map(corners)
        if self._wraps:
            first = drawn[np.searchsorted(owner, owner), 0]
            drawn[:, 0] -= 360 * np.round((drawn[:, 0] - first) / 360)
        return shapely.set_coordinates(shapes.copy(), drawn)

    def from_map(self, points: Points) -> Points:
        if self.sphere is None or not self.pole:
            return points
        x, y = points[..., 0], points[..., 1]
        lat = self.pole * (90 - np.degrees(np.hypot(x, y) * 1000 / self.sphere))
        return np.stack([np.degrees(np.arctan2(x, -self.pole * y)), lat], -1)

    def circles(self, centres: Numbers, radii: np.ndarray) -> Float[np.ndarray, "n corners 2"]:
        """The outline of all that is within each radius of its centre."""
        corners = 96 if len(radii) < 2000 else 16
        turn = ((np.arange(corners) + 0.5) * 2 * np.pi / corners)[None]
        if self.sphere is None:
            # An infinite range is drawn as one that passes the edge of the map.
            reach = np.minimum(radii, 100 * (np.max(self.high - self.low) or 1))[:, None]
            offsets = np.stack([reach * np.sin(turn), reach * np.cos(turn)], -1)
            return self.to_map(centres)[:, None] + offsets
        middle = np.asarray(centres, float) if self.pole else self.to_map(centres)
        lon, lat = middle[:, :1], np.radians(middle[:, 1:])
        arc = np.minimum(radii / self.sphere, 3.1)[:, None]
        rise = np.sin(lat) * np.cos(arc) + np.cos(lat) * np.sin(arc) * np.cos(turn)
        ahead = np.cos(lat) * np.cos(arc) - np.sin(lat) * np.sin(arc) * np.cos(turn)
        east = np.degrees(np.arctan2(np.sin(turn) * np.sin(arc), ahead))
        ring = np.stack([lon + east, np.degrees(np.arcsin(rise.clip(-1, 1)))], -1)
        return self.to_map(ring) if self.pole else _over_poles(ring, lon, lat, arc)

    @property
    def _wraps(self) -> bool:
        return self.sphere is not None and not self.pole

    def repeated(self, shapes: Float[np.ndarray, "n corners 2"]) -> list[Points]:
        """What leaves one edge of a map of the world comes back in at the other."""
        if not self._wraps:
            return list(shapes)
        lon = shapes[..., 0] - self.west
        turn = np.array([[[360, 0]]])
        return [*shapes, *(shapes[lon.min(1) < 0] + turn), *(shapes[lon.max(1) > 360] - turn)]

    def lines(self, ends: Float[np.ndarray, "n 2 2"]) -> list[Points]:
        """Between pairs of points of the map, the short way round."""
        if self._wraps:
            ends = ends.copy()
            ends[:, 1, 0] -= 360 * np.round((ends[:, 1, 0] - ends[:, 0, 0]) / 360)
        return self.repeated(ends)

    def widen(self, points: Points) -> None:
        """Take in these points too, unless they would dwarf what is there."""
        if points.size and not self.zoomed:
            points = points.reshape(-1, 2)
            most = 0.5 * np.max(self.high - self.low) or np.inf
            self.low = np.clip(points.min(0), self.low - most, self.low)
            self.high = np.clip(points.max(0), self.high, self.high + most)

    def apply(self, ax: Axes) -> None:
        """Set the limits, proportions and labels."""
        from matplotlib.ticker import MultipleLocator

        sides = (self.high - self.low) * [1, self.aspect]
        (left, bottom), (right, top) = self._corners()
        names = ("x", "y")
        if self.pole:
            names = (f"km from the {'North' if self.pole > 0 else 'South'} Pole",) * 2
        elif self.sphere is not None:
            names = ("longitude", "latitude")
            bottom = max(bottom, -90)
            top = min(top, 90)
            left = max(left, self.west)
            right = min(right, self.west + 360)
            ax.xaxis.set_major_formatter(_longitudes())
        elif np.asarray(self.field.sites).shape[1] == 3:
            names = ("x (seen from above)", "y")
        ax.set(xlim=(left, right), ylim=(bottom, top), xlabel=names[0], ylabel=names[1])
        ax.set_aspect(self.aspect, adjustable="box")
        if max(abs(left), abs(right), abs(bottom), abs(top)) < 1e9:
            ax.ticklabel_format(useOffset=False, style="plain")
        ax.tick_params(labelsize="small")
        ax.locator_params(axis="x", nbins=5 if sides[0] > 0.6 * sides[1] else 2)
        if self._wraps and right - left > 120:
            ax.xaxis.set_major_locator(MultipleLocator(60 if right - left > 240 else 30))

    def region_patch(self, **style: Any) -> Patch:
        from matplotlib.patches import PathPatch

        return PathPatch(path_of(self.outline), **style)


def path_of(shape: BaseGeometry) -> Path:
    """Of its polygons, with their holes."""
    from matplotlib.path import Path

    rings = shapely.get_rings(shapely.orient_polygons(of_dimension(shape, 2)))
    paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
    return Path.make_compound_path(*paths)


def pixel_centres(
    extent: Extent, aspect: float, pixels: int
) -> tuple[Float[np.ndarray, "rows columns"], Float[np.ndarray, "rows columns"]]:
    """The x and y of square pixels, so many along the longer side, from the bottom up."""
    left, right, bottom, top = extent
    sides = np.array([right - left, (top - bottom) * aspect])
    columns, rows = np.ceil(sides / sides.max() * pixels).astype(int)
    xs = left + (np.arange(columns) + 0.5) * (right - left) / columns
    x, y = np.meshgrid(xs, bottom + (np.arange(rows) + 0.5) * (top - bottom) / rows)
    return x, y


def _over_poles(ring: np.ndarray, lon: np.ndarray, lat: np.ndarray, arc: np.ndarray) -> np.ndarray:
    """A circle round a pole is a band across the map. Its ends are taken up to that pole."""
    for side, ends in ((1, [0, -1]), (-1, [ring.shape[1] // 2 - 1, ring.shape[1] // 2])):
        for index in np.flatnonzero(side * lat + arc > np.pi / 2):
            ring[index, ends] = [[lon[index, 0] + turn, 90 * side] for turn in (180, -180)]
    return ring


def _longitudes() -> Formatter:
    from matplotlib.ticker import ScalarFormatter

    class Wrapped(ScalarFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return super().__call__(x - 360 * np.sign(x) * (abs(x) > 180 + 1e-9), pos)

    return Wrapped()
