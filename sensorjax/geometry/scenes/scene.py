"""Lines or polygons as targets, laid out in one plane with the sites, walls and footprints."""

import functools
from collections.abc import Callable

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.arrays import Indices, Points, Segments, Values
from sensorjax.geometry.filters.base import Obstacles
from sensorjax.geometry.overlays import union_of
from sensorjax.geometry.part import SightWarning
from sensorjax.geometry.regions.density import Density, density_over
from sensorjax.geometry.regions.plane import LocalPlane, bounds_of
from sensorjax.geometry.regions.region import PlanarShapes, is_unit_density
from sensorjax.geometry.scenes.outside import outside_walls
from sensorjax.geometry.scenes.projection import projected
from sensorjax.geometry.scenes.visibility import Sectors
from sensorjax.geometry.shapes import (
    Shapes,
    has_lines,
    noded_tree,
    of_dimension,
    points_along,
    segments_of,
)
from sensorjax.geometry.space import Space

_SIZE_ROUNDING = 4e-9
"""Two ways of adding up an area or a length agree to this share of it, apart from slivers."""
_SLIVER_WIDTH = 40
"""What is within so many tolerances of an edge or an end may count on either side of it."""
_ENDS_FROM_VIEWS = 1000
"""An allowance for the number of places at which views cut the lines."""
_MOST_AT_CORNERS = 1e-4
"""However finely a line is drawn, no larger share of it is in doubt for being near its corners."""
_LOSS_WORTH_WARNING = 1e-4
"""A warning is given if walls take more than this share of the targets."""


class Scene(PlanarShapes):
    """Targets, and all that limits the sight of them. What lies inside a solid wall is no target.

    Args:
        shapes: Lines or polygons, in the field's coordinates.
        weights: Their density, which is used if there are no `totals`.
        totals: The weight of each shape, which is spread evenly over it.

    Attributes:
        sites, footprints: In the plane.
        chart: The map on which walls and lines of sight are straight.
        walls: On the chart.
        chart_sites, chart_segments, chart_footprints: Those of the plane again, on the chart.
        north: The direction of north at each site, in radians anticlockwise from +x.
        tolerance: How far rounding may have moved a point. Thinner gaps are no gaps.
    """

    def __init__(
        self,
        shapes: Shapes,
        space: Space,
        weights: Weights,
        totals: Values | None,
        sites: Points,
        obstacles: Obstacles,
    ) -> None:
        linear = has_lines(shapes)
        whole = _joined(shapes, linear, shapely.union_all)  # a sweep records its very corners
        plane = LocalPlane(space, whole)
        laid_out = projected(plane, whole, shapes, sites, obstacles)
        self.chart = laid_out.chart
        self.sites = plane.to_plane(sites)
        self.chart_sites = self.chart.of_points(sites)
        self.north = laid_out.north
        self.walls = laid_out.walls
        self.footprints = laid_out.footprints
        self.chart_footprints = laid_out.chart_footprints
        self.tolerance = laid_out.tolerance

        parts = self.chart.shapes_in_plane(laid_out.targets)
        sizes = _sizes(parts, linear)
        outside = outside_walls(laid_out.targets, self.walls, linear)
        if outside is not laid_out.targets:
            parts = self.chart.shapes_in_plane(outside)
            _check_loss(sizes.sum(), _sizes(parts, linear).sum(), linear)
        self.chart_segments = self._chart_segments(outside) if linear else np.zeros((0, 2, 2))
        if not linear:
            parts = np.asarray(shapely.orient_polygons(parts))
        outline = _joined(parts, linear, union_of)
        shapely.prepare(outline)

        if totals is None:
            density = density_over(outline, plane, weights)
            part_density = np.ones(1)
        else:
            density = Density.unit(bounds_of(outline))
            part_density = _spread(totals, sizes)

        super().__init__(
            polygon=whole,
            plane=plane,
            outline=outline,
            margin=0.0,
            parts=parts,
            part_density=part_density,
            density=density,
            uniform=totals is None and is_unit_density(weights),
            linear=linear,
        )
        if linear and totals is None:
            length_on_ground = 1 / plane.stretch(self.segments.mean(1))
            self.segment_density *= float(np.asarray(weights)) * length_on_ground

    def _chart_segments(self, lines: Shapes) -> Segments:
        """The pieces of some lines on the chart, without any that have no length in the plane."""
        pieces, _ = segments_of(self.chart.in_pieces(lines))
        in_plane = self.chart.to_plane(pieces.reshape(-1, 2)).reshape(pieces.shape)
        return pieces[(in_plane[:, 0] != in_plane[:, 1]).any(1)]

    def on_chart(self, sectors: Sectors, site: Indices) -> Sectors:
        """Sectors of the chart that hold all the targets in these sites' sectors of the plane."""
        return self.chart.sectors_holding(sectors, self.chart_sites[site], self.north[site])

    def along_segments(self, segment: Indices, share: Values) -> Points:
        if self.walls is None:
            return super().along_segments(segment, share)
        return self.chart.to_field(points_along(self.chart_segments[segment], share))

    def left_by_walls(self, shapes: Shapes) -> Shapes:
        """What the walls leave of some targets in the field's coordinates, in the plane."""
        outside = outside_walls(self.chart.of_shapes(shapes), self.walls, self.linear)
        return self.chart.shapes_in_plane(outside)

    @property
    def rounding(self) -> float:
        sizes = _sizes(self.parts, self.linear)
        sliver = _SLIVER_WIDTH * self.tolerance
        if self.linear:
            ends = 2 * shapely.get_num_coordinates(self.parts)
            at_ends = np.minimum(sliver * ends, _MOST_AT_CORNERS * sizes) @ self.part_density
            in_slivers = at_ends + sliver * _ENDS_FROM_VIEWS * self.part_density.max(initial=0)
        else:
            in_slivers = sliver * shapely.length(self.parts) @ self.part_density
        in_doubt = _SIZE_ROUNDING * sizes @ self.part_density + in_slivers
        return float(in_doubt * self.density.values.max())

    @functools.cached_property
    def noded_walls(self) -> shapely.STRtree:
        """The walls' segments, cut where they cross."""
        if self.walls is None:
            return noded_tree(np.zeros((0, 2, 2)))
        return noded_tree(self.walls.segments)


def _joined(shapes: Shapes, linear: bool, union: Callable[[Shapes], BaseGeometry]) -> BaseGeometry:
    """All the shapes as one. A polygon has its inside to the left of each edge."""
    if linear:
        return shapely.MultiLineString(list(of_dimension(shapes, 1)))
    whole = shapes[0] if len(shapes) == 1 else union(shapes)
    if whole.is_empty:
        return shapely.Polygon()
    return shapely.orient_polygons(whole)


def _sizes(shapes: Shapes, linear: bool) -> Values:
    """The length or the area of each shape."""
    if linear:
        return np.asarray(shapely.length(shapes))
    return np.asarray(shapely.area(shapes))


def _spread(totals: Values, sizes: Values) -> Values:
    """The density at which each shape has its total weight."""
    impossible = np.flatnonzero((sizes == 0) & (totals > 0))
    if len(impossible):
        raise ValueError(f"targets[{impossible[0]}] is empty, but has weight: drop it.")
    return totals / np.where(sizes > 0, sizes, 1)


def _check_loss(size: float, size_left: float, linear: bool) -> None:
    """Warn if the walls take much of the targets' length or area. To take all is an error."""
    if not size:
        return
    measure = "length" if linear else "area"
    if size_left <= _SIZE_ROUNDING * size:
        raise ValueError(
            f"There is nothing to cover: all of the targets' {measure} is inside a wall. A polygon "
            "is solid, so give the walls of rooms as lines: use --walls outline, or "
            "walls=shapely.boundary(rooms) in Python."
        )
    lost = 1 - size_left / size
    if lost > _LOSS_WORTH_WARNING:
        text = f"{lost:.2%} of the targets' {measure} is inside a wall, and is left out."
        SightWarning(text).warn()
