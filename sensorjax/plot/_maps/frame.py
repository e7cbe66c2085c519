"""The part of the world that a map shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely
from jaxtyping import Bool, Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core.arrays import Numbers
from sensorjax.geometry.space import Space
from sensorjax.plot._maps.projections import (
    Extent,
    Points,
    Radii,
    Rings,
    in_short_edges,
    projection_for,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Pixels = Float[np.ndarray, "rows columns"]

# Each of these is a share of the map's longer side.
_NARROWEST = 0.3
"""The least length of the shorter side."""
_MARGIN = 0.03
_ZOOMED_MARGIN = 0.08
"""More room round a crowd, for what its outer sensors see."""
_MOST_WIDENING = 0.5
_WORTH_ZOOMING = 0.45
"""The map closes in on points that span less than this."""
_WORTH_ZOOMING_ON_FEW = 0.2 * _WORTH_ZOOMING
"""A few markers stay apart in less room."""

_MANY_POINTS = 200
_SMALLEST_CROWD = 10
_CORE_SHARE = 0.8
_CORE_REACH = 1.5
"""A crowd's core reaches this many times as far from its middle as the nearest `_CORE_SHARE` do."""
_LARGEST_PLAIN_NUMBER = 1e9
_NARROW_MAP = 0.6
"""A map whose width is less than this share of its height has room for few ticks."""


class Frame:
    """A projection, and a box in it. The box holds everything to begin with.

    Attributes:
        outline: The region on the map, if there is one.
        low, high: The corners of the box, before margins are added.
        zoomed: Whether some targets or sensors are left out.
    """

    def __init__(
        self, space: Space, places: list[Numbers], region: BaseGeometry | None = None
    ) -> None:
        """`places` has arrays of points. They and the region are in the field's coordinates."""
        if region is not None:
            region = in_short_edges(space, region)
        flat = [np.asarray(points, float)[:, :2] for points in places]
        points = np.vstack([*flat, shapely.get_coordinates(region)])
        self.dimensions = np.shape(places[0])[1]
        self.projection = projection_for(space, points, region)

        self.outline: BaseGeometry | None = None
        if region is not None:
            self.outline = shapely.orient_polygons(shapely.transform(region, self.to_map))
        on_map = self.to_map(points) if len(points) else np.zeros((1, 2))
        self.low = on_map.min(0)
        self.high = on_map.max(0)
        self.zoomed = False

    def to_map(self, points: Numbers) -> Points:
        return self.projection.to_map(points)

    def from_map(self, points: Points) -> Points:
        return self.projection.from_map(points)

    def circles(self, centres: Numbers, radii: Radii) -> Rings:
        """The outline, on the map, of all that is within each radius of its centre."""
        return self.projection.circles(centres, radii, self.size or 1)

    @property
    def aspect(self) -> float:
        return self.projection.aspect

    @property
    def size(self) -> float:
        """The longer side of the box, in the map's own coordinates."""
        return float(np.max(self.high - self.low))

    @property
    def _stretch(self) -> Float[np.ndarray, " 2"]:
        """The true lengths of a step in x and of one in y."""
        return np.array([1, self.aspect])

    @property
    def _sides(self) -> Float[np.ndarray, " 2"]:
        """The width and the height of the box, in their true proportions."""
        return (self.high - self.low) * self._stretch

    def _corners(self) -> Float[np.ndarray, "2 2"]:
        """The lower left and the upper right corner of what is shown."""
        longest = self._sides.max() or self.projection.size_of_a_point
        half_sides = np.maximum(self._sides, _NARROWEST * longest) / 2 + _MARGIN * longest
        half_sides /= self._stretch
        middle = (self.low + self.high) / 2
        return np.stack([middle - half_sides, middle + half_sides])

    # From here on, points are those of the map.

    def shows(self, points: Points) -> Bool[np.ndarray, " points"]:
        low, high = self._corners()
        return ((points >= low[None]) & (points <= high[None])).all(1)

    def count_shown(self, points: Points) -> int:
        return int(self.shows(points).sum())

    def focus(self, targets: Points, sensors: Points) -> None:
        """Leave out far sites that are unused. Then close in on a crowd, if there is one."""
        points = np.vstack([targets, sensors, shapely.get_coordinates(self.outline)])
        has_targets = len(points) > len(sensors)
        if not has_targets or not len(sensors):
            return
        self._narrow_to(points, _WORTH_ZOOMING)
        if self.outline is not None:  # a region is shown whole
            return

        share = _WORTH_ZOOMING if len(points) >= _MANY_POINTS else _WORTH_ZOOMING_ON_FEW
        for crowd in (sensors, points):
            if len(crowd) >= _SMALLEST_CROWD and self._narrow_to(self._core(crowd), share):
                margin = _ZOOMED_MARGIN * self._sides.max() / self._stretch
                self.low = self.low - margin
                self.high = self.high + margin
                self.zoomed = True
                return

    def _core(self, crowd: Points) -> Points:
        """The crowd without its outliers."""
        offsets = np.abs(crowd - np.median(crowd, 0)[None]) * self._stretch[None]
        distances = offsets.max(1)
        return crowd[distances <= _CORE_REACH * np.quantile(distances, _CORE_SHARE)]

    def _narrow_to(self, points: Points, share: float) -> bool:
        """Frame only these points if they span less than this share. Says whether they do."""
        span = np.max(np.ptp(points, 0) * self._stretch)
        if not 0 < span < share * self._sides.max():
            return False
        self.low = points.min(0)
        self.high = points.max(0)
        return True

    def include(self, points: Points) -> None:
        """Take in these points, however far away they are."""
        self.low = np.minimum(self.low, points.min(0, initial=np.inf))
        self.high = np.maximum(self.high, points.max(0, initial=-np.inf))

    def widen(self, points: Points) -> None:
        """Take in these points, but not so far that they dwarf what is there."""
        if self.zoomed or not points.size:
            return
        points = points.reshape(-1, 2)
        most = _MOST_WIDENING * self.size or np.inf
        self.low = np.clip(points.min(0), self.low - most, self.low)
        self.high = np.clip(points.max(0), self.high, self.high + most)

    def apply(self, ax: Axes) -> None:
        """Set the limits, proportions and labels of the axes."""
        (left, bottom), (right, top) = self._corners()
        extent = self.projection.cropped(Extent(left, right, bottom, top))
        xlabel, ylabel = self.projection.axis_names(self.dimensions)
        ax.set(xlim=extent[:2], ylim=extent[2:], xlabel=xlabel, ylabel=ylabel)
        ax.set_aspect(self.aspect, adjustable="box")

        self.projection.format_ticks(ax)
        if np.abs(extent).max() < _LARGEST_PLAIN_NUMBER:
            ax.ticklabel_format(useOffset=False, style="plain")
        ax.tick_params(labelsize="small")
        width, height = self._sides
        ax.locator_params(axis="x", nbins=5 if width > _NARROW_MAP * height else 2)
        self.projection.space_ticks(ax)


def extent_of(ax: Axes) -> Extent:
    return Extent(*ax.get_xlim(), *ax.get_ylim())


def pixel_counts(extent: Extent, aspect: float, pixels: int) -> tuple[int, int]:
    """The rows and the columns of square pixels that fill an extent, so many on its longer side."""
    sides = np.array([(extent.top - extent.bottom) * aspect, extent.right - extent.left])
    rows, columns = np.ceil(sides / sides.max() * pixels).astype(int).tolist()
    return rows, columns


def pixel_centres(extent: Extent, aspect: float, pixels: int) -> tuple[Pixels, Pixels]:
    """The x and the y of those pixels, from the bottom row up."""
    left, right, bottom, top = extent
    rows, columns = pixel_counts(extent, aspect, pixels)
    xs = left + (np.arange(columns) + 0.5) * (right - left) / columns
    ys = bottom + (np.arange(rows) + 0.5) * (top - bottom) / rows
    x, y = np.meshgrid(xs, ys)
    return x, y
