"""The check of a scene's polygons.

Shapely overlays the polygons and the sensors' lit areas. Within one face of that overlay only
ranges matter, and the check of discs takes over.

The faces grow as the square of the depth of cover. So a deep plan is laid over in *rounds*, each of
which cuts up only the faces that the sensors of the rounds before do not cover.
"""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Int, Shaped

from sensorjax.geometry.arrays import Indices, Mask, Point
from sensorjax.geometry.overlays import shrunken, union_of
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.shapes import Shapes, boxes_between, of_dimension
from sensorjax.geometry.verify.circles import Circles, Demand, PlacedSensors
from sensorjax.geometry.verify.discs import weight_in, widest_hole, with_holes
from sensorjax.geometry.verify.scenes import LEAST_HOLE, PlanInScene
from sensorjax.geometry.verify.tiles import Tiles

_LEAST_IN_ROUND = 200
_FIRST_DEPTH = 4
"""The first round has at least so many sensors, and enough for so many times the demand."""
_WINDOW_MARGIN = 1000
"""In tolerances. A later round's lines are cut off so far beyond the box round a face."""


class _Faces(NamedTuple):
    """Each `face` is listed with at least each `circle` that meets it and lights it."""

    shapes: Shaped[np.ndarray, " faces"]
    points: Shaped[np.ndarray, " faces"]
    """A Shapely point well inside each face."""
    face: Int[np.ndarray, " pairs"]
    circle: Int[np.ndarray, " pairs"]

    def tiles(self, circles: Circles) -> Tiles:
        return Tiles.of(self.shapes, circles, self.face, self.circle)

    def where(self, kept: Mask) -> "_Faces":
        keeps_pair = kept[self.face]
        new_index = kept.cumsum() - 1
        face = new_index[self.face[keeps_pair]]
        return _Faces(self.shapes[kept], self.points[kept], face, self.circle[keeps_pair])

    def joined(self, other: "_Faces") -> "_Faces":
        other = other._replace(face=other.face + len(self.shapes))
        return _Faces(*map(np.concatenate, zip(self, other, strict=True)))


def hole_in_areas(placed: PlacedSensors, scene: Scene, q: Demand) -> Point | None:
    """A point that too few sensors see, if there is one."""
    plan = PlanInScene(placed, scene)
    faces = _faces(plan, np.array([scene.outline]), q)
    margin = LEAST_HOLE * scene.tolerance
    grown = plan.circles._replace(radius=plan.circles.radius + margin)

    # Shrinking a face is slow, and can only take holes away.
    faces = faces.where(_have_holes(faces, grown, q))
    cores = faces._replace(shapes=shrunken(faces.shapes, margin))
    return widest_hole(cores.tiles(grown), q)


def seen_in_areas(placed: PlacedSensors, scene: Scene, q: Demand) -> float:
    """The weight of all that enough sensors see."""
    plan = PlanInScene(placed, scene)
    faces = _faces(plan, scene.parts, q)
    part, face = shapely.STRtree(faces.points).query(scene.parts, "intersects")
    face_density = np.bincount(face, scene.part_density[part], len(faces.shapes)).astype(float)
    return weight_in(faces.tiles(plan.circles), scene.density, face_density, q)


def _have_holes(faces: _Faces, circles: Circles, q: Demand) -> Mask:
    has_hole = np.zeros(len(faces.shapes), bool)
    has_hole[with_holes(faces.tiles(circles), q)] = True
    return has_hole


def _faces(plan: PlanInScene, polygons: Shapes, q: Demand) -> _Faces:
    """The faces of some of the scene's polygons. One that is covered may lack some sensors."""
    size = _first_round_size(plan, q)
    shuffled = np.random.default_rng(0).permutation(len(plan.eyes))
    used = np.sort(shuffled[:size])
    waiting = shuffled[size:]
    shapes, points = _overlay(plan, shapely.boundary(np.concatenate([polygons, plan.lit(used)])))
    is_target = shapely.intersects(plan.scene.outline, points)
    faces = _lit_faces(plan, shapes[is_target], points[is_target], used)

    while len(waiting):
        has_hole = _have_holes(faces, plan.circles, q)
        unfinished = faces.shapes[has_hole]
        windows = _windows_round(unfinished, _WINDOW_MARGIN * plan.scene.tolerance)
        wedge, _ = windows.query(plan.wedges(waiting), "intersects")
        waiting = waiting[np.unique(wedge)]
        if not len(waiting):
            break

        size *= 2
        lines = _within(windows, shapely.boundary(plan.lit(waiting[:size])))
        used = np.append(used, waiting[:size])
        waiting = waiting[size:]
        shapes, points = _overlay(plan, np.concatenate([shapely.boundary(unfinished), lines]))
        _, inside = shapely.STRtree(points).query(unfinished, "intersects")
        faces = faces.where(~has_hole).joined(
            _lit_faces(plan, shapes[inside], points[inside], used)
        )
    return faces


def _first_round_size(plan: PlanInScene, q: Demand) -> int:
    """The depth is estimated as if there were no walls."""
    low, high = plan.scene.bounds
    box_low, box_high = plan.boxes()
    sides = np.minimum(box_high, high[None]) - np.maximum(box_low, low[None])
    seen_area = np.nansum(sides.clip(0).prod(1) * plan.fov / 360)
    wanted_area = _FIRST_DEPTH * q.max(initial=1) * len(q.T) * np.prod(high - low)
    if seen_area <= wanted_area:
        return len(plan.eyes)
    return max(int(len(plan.eyes) * wanted_area / seen_area), _LEAST_IN_ROUND)


def _windows_round(shapes: Shapes, margin: float) -> shapely.STRtree:
    """A spatial index of polygons that hold these shapes with room to spare, and do not overlap."""
    bounds = shapely.bounds(shapes)
    boxes = boxes_between(bounds[:, :2] - margin, bounds[:, 2:] + margin)
    return shapely.STRtree(of_dimension(union_of(boxes), 2))


def _within(windows: shapely.STRtree, lines: Shapes) -> Shapes:
    line, window = windows.query(lines, "intersects")
    return of_dimension(shapely.intersection(lines[line], windows.geometries[window]), 1)


def _lit_faces(plan: PlanInScene, shapes: Shapes, points: Shapes, circles: Indices) -> _Faces:
    """These faces, with those of the `circles` that light each."""
    low, high = plan.boxes()
    position, face = shapely.STRtree(shapes).query(boxes_between(low[circles], high[circles]))
    lit = plan.lit(circles)[position]
    is_lit = shapely.is_missing(lit) | shapely.intersects(lit, points[face])
    return _Faces(shapes, points, face[is_lit], circles[position[is_lit]])


def _overlay(plan: PlanInScene, lines: Shapes) -> tuple[Shapes, Shapes]:
    """The faces that some lines enclose, and a point well inside each."""
    noded = shapely.union_all(lines)
    if not noded.is_simple:  # rounding can leave crossings among lines that nearly coincide
        noded = shapely.union_all(lines, grid_size=plan.scene.tolerance / 16)
    shapes = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    points = shapely.point_on_surface(shapes)

    # A point close to the boundary may test as outside. A face with no other point gets none.
    margin = 2 * plan.scene.tolerance
    is_close = shapely.dwithin(shapely.boundary(shapes), points, margin)
    points[is_close] = shapely.point_on_surface(shrunken(shapes[is_close], margin))
    return shapes, points
