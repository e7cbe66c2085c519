"""The check of a scene's polygons.

Shapely overlays the polygons and the sensors' lit areas. Within one face of that overlay only
ranges matter, and the check of discs takes over.
"""

from typing import Any, NamedTuple, cast

import numpy as np
import shapely
from jaxtyping import Int, Shaped

from sensorjax.geometry.arrays import Indices, Point
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.shapes import Shapes
from sensorjax.geometry.verify.circles import Demand, PlacedSensors
from sensorjax.geometry.verify.complex_plane import to_xy
from sensorjax.geometry.verify.discs import weight_in, widest_hole
from sensorjax.geometry.verify.scenes import LEAST_HOLE, PlanInScene


class _Faces(NamedTuple):
    shapes: Shaped[np.ndarray, " faces"]
    points: Shaped[np.ndarray, " faces"]
    """A Shapely point well inside each face."""
    surely: Int[np.ndarray, "faces modalities"]
    """The number of sensors that see all of the face."""
    at_most: Int[np.ndarray, "faces modalities"]
    """The number that see any of it."""
    partly: list[Indices]
    """For each face, the circles whose sensors see only the part of it that is in their range."""


def hole_in_areas(placed: PlacedSensors, scene: Scene, q: Demand) -> Point | None:
    """A point that too few sensors see, if there is one. The largest faces are searched first."""
    plan = PlanInScene(placed, scene)
    faces = _faces(plan, np.array([scene.outline]))
    margin = LEAST_HOLE * scene.tolerance
    in_doubt = np.flatnonzero((faces.surely < q).any(1))
    largest_first = in_doubt[np.argsort(-shapely.area(faces.shapes[in_doubt]))]

    for face in largest_first:
        circles = plan.circles.take(faces.partly[face])
        grown = circles._replace(radius=circles.radius + margin)
        still_needed = q - faces.surely[face][None]
        shrunken = faces.shapes[int(face)].buffer(-margin)
        hole = widest_hole(shrunken, grown, still_needed)
        if hole is not None:
            return hole
    return None


def seen_in_areas(placed: PlacedSensors, scene: Scene, q: Demand) -> float:
    """The weight of all that enough sensors see."""
    plan = PlanInScene(placed, scene)
    faces = _faces(plan, scene.parts)
    part, face_in_part = shapely.STRtree(faces.points).query(scene.parts, "intersects")
    face_density = np.bincount(face_in_part, scene.part_density[part], len(faces.points))

    # Where the density is constant, a face that is surely covered needs only its area.
    is_constant = scene.density.values.size == 1
    is_settled = (faces.surely >= q).all(1) & is_constant
    weight = shapely.area(faces.shapes[is_settled]) @ face_density[is_settled]
    weight *= scene.density.values[0, 0]

    may_be_covered = (faces.at_most >= q).all(1)
    for face in np.flatnonzero(~is_settled & may_be_covered & (face_density > 0)).tolist():
        circles = plan.circles.take(faces.partly[face])
        still_needed = q - faces.surely[face][None]
        seen = weight_in(faces.shapes[face], scene.density, circles, still_needed)
        weight += face_density[face] * seen
    return float(weight)


def _faces(plan: PlanInScene, polygons: Shapes) -> _Faces:
    """The faces into which the lit areas cut some of the scene's polygons, and who sees each."""
    circles = plan.circles
    shapes, points = _overlay(plan, polygons)
    centres = np.asarray(shapely.points(to_xy(plan.centres)))

    # Shapely's stubs allow only one distance.
    circle, face = shapely.STRtree(shapes).query(centres, "dwithin", cast("Any", circles.radius))
    lit = plan.lit[circle]
    lit_pairs = np.flatnonzero(shapely.is_missing(lit) | shapely.intersects(lit, points[face]))
    by_face = lit_pairs[np.argsort(face[lit_pairs], kind="stable")]
    circle = circle[by_face]
    face = face[by_face]
    farthest = shapely.hausdorff_distance(shapes[face], centres[circle])
    holds_face = farthest <= circles.radius[circle]

    surely = np.zeros((len(shapes), circles.sensors.shape[1]), int)
    at_most = np.zeros_like(surely)
    np.add.at(surely, face[holds_face], circles.sensors[circle[holds_face]])
    np.add.at(at_most, face, circles.sensors[circle])
    face_starts = np.searchsorted(face[~holds_face], np.arange(1, len(shapes)))
    partly = np.split(circle[~holds_face], face_starts)
    return _Faces(shapes, points, surely, at_most, partly)


def _overlay(plan: PlanInScene, polygons: Shapes) -> tuple[Shapes, Shapes]:
    """The faces that lie among the targets, and a point well inside each."""
    boundaries = shapely.union_all(shapely.boundary(np.concatenate([polygons, plan.lit])))
    shapes = shapely.get_parts(shapely.polygonize(shapely.get_parts(boundaries)))
    points = shapely.point_on_surface(shapes)

    # A point close to the boundary may test as outside. A face with no other point is dropped.
    margin = 2 * plan.scene.tolerance
    is_close = shapely.dwithin(shapely.boundary(shapes), points, margin)
    points[is_close] = shapely.point_on_surface(shapely.buffer(shapes[is_close], -margin))
    is_target = shapely.intersects(plan.scene.outline, points)
    return shapes[is_target], points[is_target]
