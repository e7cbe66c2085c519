"""The check of a scene's polygons.

Shapely overlays the polygons and the sensors' lit areas. Within one face of that overlay only
ranges matter, and the check of discs takes over.
"""

import numpy as np
import shapely

from sensorjax.geometry.arrays import Indices, Point
from sensorjax.geometry.overlays import shrunken
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.shapes import Shapes, boxes_between
from sensorjax.geometry.verify.circles import Demand, PlacedSensors
from sensorjax.geometry.verify.discs import weight_in, widest_hole, with_holes
from sensorjax.geometry.verify.scenes import LEAST_HOLE, PlanInScene
from sensorjax.geometry.verify.tiles import Tiles


def hole_in_areas(placed: PlacedSensors, scene: Scene, q: Demand) -> Point | None:
    """A point that too few sensors see, if there is one."""
    plan = PlanInScene(placed, scene)
    faces, points = _overlay(plan, np.array([scene.outline]))
    face, circle = _lit_pairs(plan, faces, points)
    margin = LEAST_HOLE * scene.tolerance
    grown = plan.circles._replace(radius=plan.circles.radius + margin)

    # Shrinking a face is slow, and can only take holes away.
    in_doubt = with_holes(Tiles.of(faces, grown, face, circle), q)
    cores = np.full(len(faces), shapely.Polygon())
    cores[in_doubt] = shrunken(faces[in_doubt], margin)
    return widest_hole(Tiles.of(cores, grown, face, circle), q)


def seen_in_areas(placed: PlacedSensors, scene: Scene, q: Demand) -> float:
    """The weight of all that enough sensors see."""
    plan = PlanInScene(placed, scene)
    faces, points = _overlay(plan, scene.parts)
    part, face = shapely.STRtree(points).query(scene.parts, "intersects")
    face_density = np.bincount(face, scene.part_density[part], len(faces)).astype(float)
    tiles = Tiles.of(faces, plan.circles, *_lit_pairs(plan, faces, points))
    return weight_in(tiles, scene.density, face_density, q)


def _lit_pairs(plan: PlanInScene, faces: Shapes, points: Shapes) -> tuple[Indices, Indices]:
    """Each face, with at least each circle that meets it and whose lit area holds it."""
    circle, face = shapely.STRtree(faces).query(boxes_between(*plan.boxes()))
    lit = plan.lit[circle]
    is_lit = shapely.is_missing(lit) | shapely.intersects(lit, points[face])
    return face[is_lit], circle[is_lit]


def _overlay(plan: PlanInScene, polygons: Shapes) -> tuple[Shapes, Shapes]:
    """The faces that lie among the targets, and a point well inside each."""
    rings = shapely.boundary(np.concatenate([polygons, plan.lit]))
    boundaries = shapely.union_all(rings)
    if not boundaries.is_simple:  # rounding can leave crossings among lines that nearly coincide
        boundaries = shapely.union_all(rings, grid_size=plan.scene.tolerance / 16)
    shapes = shapely.get_parts(shapely.polygonize(shapely.get_parts(boundaries)))
    points = shapely.point_on_surface(shapes)

    # A point close to the boundary may test as outside. A face with no other point is dropped.
    margin = 2 * plan.scene.tolerance
    is_close = shapely.dwithin(shapely.boundary(shapes), points, margin)
    points[is_close] = shapely.point_on_surface(shrunken(shapes[is_close], margin))
    is_target = shapely.intersects(plan.scene.outline, points)
    return shapes[is_target], points[is_target]
