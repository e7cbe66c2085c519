"""Lines or polygons as targets, laid out in one plane with the sites, walls and footprints."""

import functools

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.arrays import Points, Values
from sensorjax.geometry.filters.base import Obstacles
from sensorjax.geometry.filters.walls.index import WallIndex
from sensorjax.geometry.part import SightWarning
from sensorjax.geometry.regions.density import Density, density_over
from sensorjax.geometry.regions.plane import LocalPlane, bounds_of
from sensorjax.geometry.regions.region import PlanarShapes, is_unit_density
from sensorjax.geometry.scenes.projection import projected
from sensorjax.geometry.shapes import Shapes, has_lines, noded_tree, of_dimension
from sensorjax.geometry.space import Space

_SIZE_ROUNDING = 4e-9
"""Two ways of adding up an area or a length agree to this share of it, apart from slivers."""
_SLIVER_WIDTH = 40
"""What is within so many tolerances of an edge or an end may count on either side of it."""
_ENDS_FROM_VIEWS = 1000
"""An allowance for the number of places at which views cut a line."""
_LOSS_WORTH_WARNING = 1e-4
"""A warning is given if walls take more than this share of the targets."""


class Scene(PlanarShapes):
    """Targets, and all that limits the sight of them. What lies inside a solid wall is no target.

    Args:
        shapes: Lines or polygons, in the field's coordinates.
        weights: Their density, which is used if there are no `totals`.
        totals: The weight of each shape, which is spread evenly over it.

    Attributes:
        sites, walls, footprints: In the plane.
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
        whole = _joined(shapes, linear)
        plane = LocalPlane(space, whole)
        in_plane = projected(plane, whole, shapes, sites, obstacles)
        self.sites = in_plane.sites
        self.north = in_plane.north
        self.walls = in_plane.walls
        self.footprints = in_plane.footprints
        self.tolerance = in_plane.tolerance

        parts = _outside_walls(in_plane.targets, in_plane.walls, linear)
        if not linear:
            parts = np.asarray(shapely.orient_polygons(parts))
        outline = _joined(parts, linear)
        shapely.prepare(outline)

        if totals is None:
            density = density_over(outline, plane, weights)
            part_density = np.ones(1)
        else:
            density = Density.unit(bounds_of(outline))
            part_density = _spread(totals, _sizes(in_plane.targets, linear))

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

    @property
    def rounding(self) -> float:
        if self.linear:
            boundary = 2 * shapely.get_num_coordinates(self.parts) + _ENDS_FROM_VIEWS
        else:
            boundary = shapely.length(self.parts)
        slivers = _SLIVER_WIDTH * self.tolerance * boundary
        in_doubt = _SIZE_ROUNDING * _sizes(self.parts, self.linear) + slivers
        return float(in_doubt @ self.part_density * self.density.values.max())

    @functools.cached_property
    def noded_walls(self) -> shapely.STRtree:
        """The walls' segments, cut where they cross."""
        if self.walls is None:
            return noded_tree(np.zeros((0, 2, 2)))
        return noded_tree(self.walls.segments)


def _joined(shapes: Shapes, linear: bool) -> BaseGeometry:
    """All the shapes as one. A polygon has its inside to the left of each edge."""
    if linear:
        return shapely.MultiLineString(list(of_dimension(shapes, 1)))
    whole = shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)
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


def _outside_walls(targets: Shapes, walls: WallIndex | None, linear: bool) -> Shapes:
    """What the solid walls leave of each target, with a warning if they take much."""
    if walls is None or walls.solid.is_empty:
        return targets
    solid = walls.solid
    if linear:  # a line may run along a wall's face
        solid = solid.buffer(-walls.tolerance / 2, join_style="mitre")
    outside = np.asarray(shapely.difference(targets, solid))

    size = _sizes(targets, linear).sum()
    if size > 0:
        lost = 1 - _sizes(outside, linear).sum() / size
        if lost > _LOSS_WORTH_WARNING:
            measure = "length" if linear else "area"
            text = f"{lost:.2%} of the targets' {measure} is inside a wall, and is left out."
            SightWarning(text).warn()
    return outside
