"""Lines or polygons as targets, laid out in one plane with the sites, walls and footprints."""

import functools

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.filters.base import Obstacles
from sensorjax.geometry.filters.walls.index import WallIndex
from sensorjax.geometry.joins import Values
from sensorjax.geometry.part import SightWarning
from sensorjax.geometry.regions.region import PlanarRegion, Raster
from sensorjax.geometry.shapes import (
    Shapes,
    lines_of,
    noded_tree,
    of_dimension,
    repaired,
    segments_of,
)
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import Points, angle_of, cross, dot, norm, tolerance_for

_ROUNDING_METRES = 1e-7  # of a longitude, and of its projection
_SNAPPING_ROUNDS = 40


class Scene(PlanarRegion):
    """What lies inside a solid wall is no target.

    Attributes:
        polygon: All the targets, as they were given. They may be lines.
        outline: The same in the plane, without what is inside walls.
        parts: Those of `outline` that have weights of their own. They may overlap.
        part_density: Each part's weight per unit of area or length, to be multiplied by `density`.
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
        self.linear = bool((shapely.get_dimensions(shapes) == 1).any())
        self._centre_on(self._joined(shapes), space)
        self.margin = 0.0
        self.uniform = totals is None and not callable(weights) and weights == 1
        parts = self._lay_out(shapes, sites, obstacles)
        sizes = self._size(parts)
        self.parts = self._outside_walls(parts)
        self.outline = self._joined(self.parts)
        shapely.prepare(self.outline)
        self.part_density = np.ones(1)
        self.density = self._sampled(weights if totals is None else 1)
        if totals is not None:
            if len(flat := np.flatnonzero((sizes == 0) & (totals > 0))):
                raise ValueError(f"targets[{flat[0]}] is empty, but has weight: drop it.")
            self.part_density = totals / np.where(sizes > 0, sizes, 1)
            xs, ys = self.bounds.T
            self.density = Raster(xs, ys, np.ones((1, 1)))
        self.segments, part = segments_of(self.parts if self.linear else self.parts[:0])
        self.segment_density = self.part_density[part]
        """For lines: the weight per unit of the plane's length."""
        if self.linear and totals is None:
            self.segment_density *= float(np.asarray(weights)) * self._scale(self.segments.mean(1))

    @property
    def rounding(self) -> float:
        # Slivers within a few tolerances of an edge or an end may count on either side.
        edges = 2 * shapely.get_num_coordinates(self.parts) + 1000 if self.linear else None
        slivers = 40 * self.tolerance * (shapely.length(self.parts) if edges is None else edges)
        amounts = (4e-9 * self._size(self.parts) + slivers) @ self.part_density
        return float(amounts * self.density.values.max())

    @functools.cached_property
    def noded_walls(self) -> shapely.STRtree:
        """The walls' segments, cut where they cross."""
        return noded_tree(np.zeros((0, 2, 2)) if self.walls is None else self.walls.segments)

    def _joined(self, shapes: Shapes) -> BaseGeometry:
        if self.linear:
            return shapely.MultiLineString(list(of_dimension(shapes, 1)))
        whole = shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)
        return shapely.orient_polygons(whole or shapely.Polygon())

    def _size(self, shapes: Shapes) -> Values:
        return np.asarray((shapely.length if self.linear else shapely.area)(shapes))

    def _scale(self, points: Points) -> Values:
        """The length on the ground of a unit of the plane's."""
        return 1 / (1 + dot(points, points) / (2 * (self.space.earth_radius or np.inf)) ** 2)

    def _lay_out(self, shapes: Shapes, sites: Points, obstacles: Obstacles) -> Shapes:
        """Set the sites, the walls and the footprints, and give the targets' shapes."""
        thin = np.zeros((0, 2, 2)) if obstacles.segments is None else obstacles.segments
        walls = [shapely.multilinestrings(lines_of(np.asarray(thin))), obstacles.solid]
        groups = [shapes, np.array(walls), shapely.get_parts(obstacles.footprints)]
        layers = np.concatenate(groups)
        points = np.asarray(shapely.points(sites))
        self.tolerance = tolerance_for(shapely.get_coordinates(shapes))
        self.sites = self.to_plane(sites)
        self.north = np.full(len(sites), np.pi / 2)
        if not self.space.geographic or self.polygon.is_empty:
            layers = shapely.transform(layers, self.to_plane)
        else:
            allowed = self._allowed_bend("targets")
            way = np.where(sites[:, 1] > 0, -1, 1)[:, None]
            nearby = self.to_plane(sites + way * np.array([[0, 1e-4]]))
            self.north = angle_of(way * (nearby - self.sites))
            if obstacles.segments is None:
                layers = self._in_pieces(layers, allowed)
                self.tolerance = allowed
            else:
                layers, points = np.split(self._straight(np.r_[layers, points]), [len(layers)])
                self.sites = shapely.get_coordinates(points)
                self.tolerance = max(allowed / 100, _ROUNDING_METRES)
        areas = (shapely.get_dimensions(layers) == 2) & ~shapely.is_valid(layers)
        layers[areas] = repaired(layers[areas])
        parts, (lines, solid), prints = np.split(layers, np.cumsum([len(g) for g in groups[:2]]))
        self.footprints = None if obstacles.footprints is None else prints
        self.walls = None
        if obstacles.segments is not None:
            self.walls = WallIndex(segments_of(np.array([lines]))[0], solid, self.tolerance)
        return parts

    def _straight(self, shapes: Shapes) -> Shapes:
        """In the plane, with straight edges, since a bent wall would hide slivers from a sensor at
        its end. A point that was on an edge is put back on it: for 100 m, by under a millimetre."""
        degrees = shapely.get_coordinates(shapes)
        ends = segments_of(shapes)[0]
        every = np.vstack([degrees, ends.reshape(-1, 2)])
        distinct, index = np.unique(every, axis=0, return_inverse=True)
        plane = self.to_plane(distinct)
        (a, b) = index[len(degrees) :].reshape(-1, 2).T
        chord = plane[b] - plane[a]
        length = norm(chord).clip(1e-300)
        bend = np.abs(cross(self.to_plane(ends.mean(1)) - plane[a], chord)) / length
        tree = shapely.STRtree(np.asarray(shapely.points(plane)))
        lines = lines_of(np.stack([plane[a], plane[b]], 1))
        edge, point = tree.query(lines, "dwithin", 1.5 * bend + _ROUNDING_METRES)
        apart = np.minimum(norm(plane[point] - plane[a[edge]]), norm(plane[point] - plane[b[edge]]))
        order = np.argsort(-length[edge], kind="stable")
        order = order[apart[order] > 2 * (bend[edge[order]] + _ROUNDING_METRES)]
        point, first = np.unique(point[order], return_index=True)  # each goes to its longest edge
        a, b = a[edge[order[first]]], b[edge[order[first]]]
        for _ in range(_SNAPPING_ROUNDS):  # the edge's own ends may have moved
            chord = plane[b] - plane[a]
            share = dot(plane[point] - plane[a], chord) / dot(chord, chord)
            plane[point] = plane[a] + share[:, None] * chord
        return shapely.set_coordinates(shapes.copy(), plane[index[: len(degrees)]])

    def _outside_walls(self, parts: Shapes) -> Shapes:
        if self.walls is not None and not self.walls.solid.is_empty:
            solid = self.walls.solid
            before = self._size(parts).sum()
            # A line may run along a wall's face.
            solid = solid.buffer(-self.tolerance / 2, join_style="mitre") if self.linear else solid
            parts = np.asarray(shapely.difference(parts, solid))
            if (lost := 1 - self._size(parts).sum() / (before or 1)) > 1e-4 and before:
                text = (
                    f"{lost:.2%} of the targets' {self.measure} is inside a wall, and is left out."
                )
                SightWarning(text).warn()
        return parts if self.linear else np.asarray(shapely.orient_polygons(parts))
