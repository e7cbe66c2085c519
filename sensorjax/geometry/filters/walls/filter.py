"""Walls as a filter: lines that sight may not cross, and polygons that it may not enter."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray
from sensorjax.geometry.arguments import is_shape
from sensorjax.geometry.filters.base import Filter, Hidden, Obstacles
from sensorjax.geometry.filters.walls.traced import clear_lines
from sensorjax.geometry.pairs import AllPairs, PairMask, Pairs, PairsToCheck
from sensorjax.geometry.part import Viewpoints, untraceable
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import tolerance_for

if TYPE_CHECKING:  # Shapely is slow to load, and traced walls do not need it
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.filters.walls.index import WallIndex
    from sensorjax.geometry.shapes import Shapes

_PAIRS_AT_ONCE = 2**18


class Walls(Filter):
    segments: Float[AnyArray, "walls 2 2"]
    """The thin walls."""
    solid: BaseGeometry | None = eqx.field(static=True, default=None)
    """The union of the walls that are polygons."""
    polygons: BaseGeometry | None = eqx.field(static=True, default=None)
    """A collection of those polygons, before they were joined."""

    def sentence(self) -> str:
        return "Walls block sight."

    def check_field(self, *, dimensions: int, traced: bool) -> None:
        if traced and self.solid is not None:
            other_fix = ", or give the walls as an array of segments"
            raise untraceable("walls that are polygons", other_fix)

    @property
    def tolerance(self) -> float:
        """What is within this distance of a wall is on it."""
        import shapely

        ends = np.asarray(self.segments, float).reshape(-1, 2)
        return tolerance_for(np.vstack([ends, shapely.get_coordinates(self.solid)]))

    def recorded_solid(self) -> BaseGeometry | None:
        """`solid` as a sweep's record has it, with its corners in the order of one plain union."""
        import shapely

        if self.polygons is None:
            return None
        return shapely.union_all(shapely.get_parts(self.polygons))

    def index(self) -> WallIndex:
        from sensorjax.geometry.filters.walls.index import WallIndex

        return WallIndex(np.asarray(self.segments, float), self.solid, self.tolerance)

    def beside(self, space: Space, points: AnyArray) -> AnyArray:
        """The points' x and y, on the same side of the date line as the walls."""
        if self.solid is None:
            return space.unwrapped(points, self.segments[0, 0, 0])
        return space.unwrapped(points, self.solid.bounds[0])

    def mask(self, pairs: Pairs) -> PairMask:
        return self.prepared()(pairs)

    def prepared(self) -> Callable[[Pairs], PairMask]:
        index = self.index()

        def mask(pairs: Pairs) -> PairMask:
            places = pairs.places
            sites = np.asarray(self.beside(places.space, places.sites))
            targets = np.asarray(self.beside(places.space, places.targets))
            if len(pairs) <= _PAIRS_AT_ONCE:
                return ~index.blocked(sites, pairs.site, np.take(targets, pairs.target, 0))

            # In order of site, each batch meets the walls of only a few sites.
            order = np.argsort(pairs.site)
            kept = np.ones(len(pairs), bool)
            for start in range(0, len(pairs), _PAIRS_AT_ONCE):
                batch = order[start : start + _PAIRS_AT_ONCE]
                ends = np.take(targets, pairs.target[batch], 0)
                kept[batch] = ~index.blocked(sites, pairs.site[batch], ends)
            return kept

        return mask

    def traced_mask(self, pairs: AllPairs) -> Bool[AnyArray, "targets sites"]:
        places = pairs.places
        targets = self.beside(places.space, places.targets)
        sites = self.beside(places.space, places.sites)
        return clear_lines(targets, sites, self.segments)

    def hidden(
        self, space: Space, noun: Literal["site", "target"], points: Float[AnyArray, "points _"]
    ) -> Hidden | None:
        if self.solid is None:
            return None
        return Hidden("inside a wall", self.index().inside(np.asarray(self.beside(space, points))))

    def added_to(self, obstacles: Obstacles) -> Obstacles:
        return obstacles._replace(segments=self.segments, solid=self.solid)

    def clipped(self, outlines: Shapes, viewpoints: Viewpoints) -> Shapes:
        import shapely

        from sensorjax.geometry.scenes.visibility import seen_among_walls
        from sensorjax.geometry.shapes import translated

        eyes = np.asarray(self.beside(viewpoints.space, viewpoints.points))
        outlines = translated(outlines, eyes - viewpoints.points[:, :2])
        seen = shapely.intersection(outlines, seen_among_walls(self.index(), eyes, outlines))
        return translated(seen, viewpoints.points[:, :2] - eyes)

    def check_mask(self, pairs: PairsToCheck) -> PairMask:
        from sensorjax.geometry.verify.walls import hits_wall

        starts = np.asarray(self.beside(pairs.space, pairs.site_points))
        ends = np.asarray(self.beside(pairs.space, pairs.target_points))
        thin = np.asarray(self.segments, float)
        return ~hits_wall(starts, ends, thin, self.solid, self.tolerance)


def walls_of(space: Space, given: Any) -> Walls | None:
    """The filter for a field's `walls` argument, or `None` if that holds no wall."""
    if given is None:
        return None
    if is_shape(given):
        return _from_shapes(space, given)
    segments = checks.as_floats("walls", given)
    if not segments.size:
        return None
    if segments.shape[1:] not in ((2, 2), (4,)):
        raise checks.argument_error(
            "walls",
            f"has shape {segments.shape}: give Shapely lines and polygons, or segments as an "
            "array of shape (n, 2, 2), each from one x and y to another.",
        )
    ends = space.points("walls", segments.reshape(-1, 2))
    return Walls(space.unwrapped(ends, ends[0, 0]).reshape(-1, 2, 2))


def _from_shapes(space: Space, given: object) -> Walls | None:
    import shapely

    from sensorjax.geometry.overlays import union_of
    from sensorjax.geometry.shapes import of_dimension, segments_of, shapes_in

    shapes = shapes_in("walls", given, space)
    points = of_dimension(shapes, 0)
    if len(points):
        raise checks.argument_error(
            "walls", f"has a point, {points[0]}, which blocks nothing: drop it."
        )
    corners = shapely.get_coordinates(shapes)
    if not len(corners):
        return None
    shapes = shapely.transform(shapes, lambda xy: np.asarray(space.unwrapped(xy, corners[0, 0])))

    polygons = of_dimension(shapes, 2)
    invalid = ~shapely.is_valid(polygons)
    polygons[invalid] = shapely.make_valid(polygons[invalid])  # a flat one becomes a line
    lines = np.concatenate([of_dimension(shapes, 1), of_dimension(polygons, 1)])
    segments, _ = segments_of(lines)
    polygons = of_dimension(polygons, 2)
    if len(polygons):
        return Walls(segments, union_of(polygons), shapely.GeometryCollection(list(polygons)))
    return Walls(segments) if len(segments) else None
