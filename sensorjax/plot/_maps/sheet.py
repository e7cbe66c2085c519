"""The marks that a map is made of: dots, lines, circles, polygons and shading."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.coverage.places import Coordinates
from sensorjax.geometry.shapes import Shapes, of_dimension
from sensorjax.plot import _style as style
from sensorjax.plot._maps.density import shade
from sensorjax.plot._maps.frame import Frame
from sensorjax.plot._maps.insets import scale_bar
from sensorjax.plot._maps.projections import Points, Radii, Segments

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.path import Path

_MOST_FULL_DOTS = 100
_SHRINK_POWER = 0.38
"""Marks shrink more slowly than the gaps between them, whose power would be 0.5."""
_SMALLEST_DOT = 1.2
_RASTER_FROM_CIRCLES = style.RASTER_FROM // 5
_RASTER_FROM_CORNERS = style.RASTER_FROM * 20
# A sample in the legend is small, and so may not be as faint as the map's own marks.
_FAINTEST_SAMPLE = 0.3
_THINNEST_SAMPLE = 0.8


class Sheet:
    """A map in the making. Each `look` holds options of Matplotlib's, such as a colour.

    Attributes:
        key: The legend so far.
        when_framed: What to draw once the map's limits are set, because it depends on them.
    """

    def __init__(self, ax: "Axes", frame: Frame) -> None:
        self.ax = ax
        self.frame = frame
        self.key: style.Key = []
        self.when_framed: list[Callable[[], None]] = []

    def add_to_key(self, sample: "Artist", label: str) -> None:
        self.key.append((sample, label))

    def complete(self, title: Sequence[str], unit: str | None) -> "Axes":
        """Set the limits, and add the scale bar, the title and the legend."""
        self.frame.apply(self.ax)
        for draw in self.when_framed:
            draw()
        scale_bar(self.ax, self.frame, unit)
        style.title(self.ax, title)
        style.legend(self.ax, self.key)
        return self.ax

    # These take points of the map, and add their own line to the legend.

    def dots(self, points: Points, label: str, *, size: float, crowd: int = 0, **look: Any) -> None:
        """Draw markers, which shrink as they, or the `crowd` that they are part of, grow."""
        if not len(points):
            return
        look = {"linestyle": "none", "markeredgewidth": 0} | look
        self.add_to_key(style.stroke(markersize=size, **look), label)

        crowd = max(crowd, self.frame.count_shown(points))
        scale = max(shrinkage(crowd, _MOST_FULL_DOTS), _SMALLEST_DOT / size)
        look["markeredgewidth"] *= scale
        is_dense = len(points) >= style.RASTER_FROM
        self.ax.plot(*points.T, markersize=size * scale, rasterized=is_dense, label=label, **look)

    def shading(
        self, points: Points, label: str, *, colour: str, opacity: float, zorder: float
    ) -> None:
        """Draw the density of points that are too many for `dots`."""
        if not len(points):
            return
        self.add_to_key(style.swatch((colour, max(opacity, _FAINTEST_SAMPLE))), label)
        self.when_framed.append(
            lambda: shade(self.ax, points, colour, opacity=opacity, zorder=zorder, label=label)
        )

    def lines(self, segments: Segments, label: str, *, linewidth: float, **look: Any) -> None:
        from matplotlib.collections import LineCollection

        if not len(segments):
            return
        lines = LineCollection(
            self.frame.projection.lines(segments),
            linewidth=linewidth,
            rasterized=len(segments) >= style.RASTER_FROM,
            label=label,
            **look,
        )
        self.ax.add_collection(lines, autolim=False)
        look.pop("capstyle", None)  # the sample is a `Line2D`, which has no such option
        self.add_to_key(style.stroke(linewidth=max(linewidth, _THINNEST_SAMPLE), **look), label)

    # These take the field's coordinates, and leave the legend to the caller.

    def circles(self, centres: Coordinates, radii: Radii, label: str, **look: Any) -> None:
        """Draw circles, and widen the map to show them."""
        from matplotlib.collections import PolyCollection

        if not len(radii):
            return
        rings = self.frame.circles(centres, radii)
        is_dense = len(rings) >= _RASTER_FROM_CIRCLES
        copies = self.frame.projection.repeated(rings)
        circles = PolyCollection(copies, rasterized=is_dense, label=label, **look)
        self.ax.add_collection(circles, autolim=False)
        self.frame.widen(rings)

    def polygons(self, shapes: Shapes, label: str, **look: Any) -> None:
        from matplotlib.collections import PathCollection

        paths = [path_of(shape) for shape in self.frame.projection.shapes(shapes)]
        is_dense = shapely.get_num_coordinates(shapes).sum() >= _RASTER_FROM_CORNERS
        polygons = PathCollection(paths, rasterized=is_dense, label=label, **look)
        self.ax.add_collection(polygons, autolim=False)

    def region(self, **look: Any) -> None:
        """Draw the polygons of the frame's outline."""
        from matplotlib.patches import PathPatch

        assert self.frame.outline is not None
        self.ax.add_artist(PathPatch(path_of(self.frame.outline), **look))


def shrinkage(marks: int, most_at_full_size: int) -> float:
    """The share of their full size at which to draw so many marks."""
    if marks <= most_at_full_size:
        return 1.0
    return (most_at_full_size / marks) ** _SHRINK_POWER


def path_of(shape: BaseGeometry) -> "Path":
    """A path round the shape's polygons, with their holes."""
    from matplotlib.path import Path

    rings = shapely.get_rings(shapely.orient_polygons(of_dimension(shape, 2)))
    paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
    return Path.make_compound_path(*paths)
