"""What limits sight besides range and direction: walls, terrain, or each site's footprint."""

from __future__ import annotations

import inspect
import warnings
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers
from sensorjax.core.text import Ids, named
from sensorjax.geometry.arguments import is_shape
from sensorjax.geometry.sight.terrain import Terrain
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import Segments

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.sight.walls import Walls


class SightWarning(UserWarning):
    """Some sites or targets are where nothing can be seen. `{}` in the text stands for them."""

    def __init__(
        self, text: str, noun: str = "", indices: Int[np.ndarray, " some"] | None = None
    ) -> None:
        self.text = text
        self.noun = noun
        self.indices = indices
        super().__init__(self.with_ids(None))

    def warn(self) -> None:
        """From the user's own line, however deep inside a constructor this is."""
        frame = inspect.currentframe()
        level = 1
        while frame and frame.f_globals.get("__name__", "").startswith(("sensorjax.", "equinox.")):
            frame = frame.f_back
            level = level + 1
        warnings.warn(self, stacklevel=level)

    def with_ids(self, ids: Ids | None) -> str:
        if self.indices is None:
            return self.text
        return self.text.replace("{}", named(self.noun, self.indices, ids), 1)


class Obstacles(eqx.Module):
    segments: Float[AnyArray, "walls 2 2"] | None = None
    """The thin walls. It is `None` only if there are no walls of either kind."""
    solid: BaseGeometry | None = eqx.field(static=True, default=None)
    """The union of the walls that are polygons."""
    terrain: Terrain | None = eqx.field(static=True, default=None)
    height: Float[AnyArray, " *sites"] | None = None
    target_height: Float[AnyArray, ""] | None = None
    footprints: BaseGeometry | None = eqx.field(static=True, default=None)
    """A collection, with a polygon for each site."""

    @staticmethod
    def of(
        space: Space,
        sites: AnyArray,
        walls: object,
        terrain: Terrain | None,
        height: Numbers | None,
        target_height: Numbers,
    ) -> Obstacles | None:
        segments, solid = _walls(space, walls)
        if terrain is None:
            if height is not None or not checks.is_constant(target_height, 0):
                name = "target_height" if height is None else "height"
                raise ValueError(f"{name} is a height above the ground: give terrain too.")
            return None if segments is None else Obstacles(segments, solid)
        if height is None:
            raise ValueError("height is missing: say how far above the ground the sensors are.")
        masts = checks.amounts("height", height, per=("site", len(sites)))
        return Obstacles(
            segments, solid, terrain, masts, checks.amounts("target_height", target_height)
        )

    def corners(self) -> Float[np.ndarray, "corners 2"]:
        """Of all the walls."""
        import shapely

        ends = np.asarray(self.segments, float).reshape(-1, 2)
        return np.vstack([ends, shapely.get_coordinates(self.solid)])

    def walls(self) -> Walls:
        from sensorjax.geometry.sight.walls import Walls  # Shapely is slow to load

        return Walls(np.asarray(self.segments, float), self.solid, tolerance_for(self.corners()))

    def beside_walls(self, space: Space, points: AnyArray) -> AnyArray:
        """The points' x and y, on the same side of the date line as the walls."""
        assert self.segments is not None
        longitude = self.segments[0, 0, 0] if self.solid is None else self.solid.bounds[0]
        return space.unwrapped(points, longitude)

    def warn_of_hidden(self, space: Space, noun: str, points: AnyArray) -> None:
        """Of sites or targets that are inside a wall, or where the terrain has no data."""
        result = "can see" if noun == "site" else "can be seen"
        hidden = {}
        if self.solid is not None:
            flat = np.asarray(self.beside_walls(space, points))
            hidden["inside a wall"] = self.walls().inside(flat)
        if (terrain := self.terrain) is not None:
            ground = terrain.ground(terrain.cells_of(f"{noun}s", np.asarray(points)))
            hidden[f"where {terrain.source} has no height"] = np.isnan(ground)
        for place, mask in hidden.items():
            if mask.any():
                text = f"No {noun} {result} {place}: move or drop {{}}."
                SightWarning(text, noun, np.flatnonzero(mask)).warn()


def tolerance_for(corners: Float[np.ndarray, "corners 2"]) -> float:
    """How far rounding may move a point among shapes with these corners."""
    if not len(corners):
        return 1e-300
    extent = np.ptp(corners, axis=0).max()
    largest = np.abs(corners).max()
    return float(1e-10 * extent + 32 * np.spacing(largest) + 1e-300)


def _walls(space: Space, walls: Any) -> tuple[AnyArray | None, BaseGeometry | None]:
    if walls is None:
        return None, None
    if is_shape(walls):
        return _from_shapes(space, walls)
    segments = checks.as_floats("walls", walls)
    if not segments.size:
        return None, None
    if segments.shape[1:] not in ((2, 2), (4,)):
        raise ValueError(
            f"walls has shape {segments.shape}: give Shapely lines and polygons, or segments as an "
            "array of shape (n, 2, 2), each from one x and y to another."
        )
    ends = space.points("walls", segments.reshape(-1, 2))
    return space.unwrapped(ends, ends[0, 0]).reshape(-1, 2, 2), None


def _from_shapes(space: Space, walls: object) -> tuple[Segments | None, BaseGeometry | None]:
    import shapely

    from sensorjax.geometry import shapes

    given = shapes.shapes_in("walls", walls, space)
    if len(points := shapes.of_dimension(given, 0)):
        raise ValueError(f"walls has a point, {points[0]}, which blocks nothing: drop it.")
    if not len(corners := shapely.get_coordinates(given)):
        return None, None
    given = shapely.transform(given, lambda xy: np.asarray(space.unwrapped(xy, corners[0, 0])))
    polygons = shapes.of_dimension(given, 2)
    invalid = ~shapely.is_valid(polygons)
    polygons[invalid] = shapely.make_valid(polygons[invalid])  # a flat one becomes a line
    lines = np.r_[shapes.of_dimension(given, 1), shapes.of_dimension(polygons, 1)]
    segments = shapes.segments_of(lines)[0]
    solid = shapely.union_all(shapes.of_dimension(polygons, 2))
    if solid.is_empty:
        return segments if len(segments) else None, None
    return segments, solid
