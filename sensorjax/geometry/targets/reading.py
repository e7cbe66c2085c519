"""From Shapely's lines and polygons to a field's targets: exact shapes, cells or samples."""

from typing import Any

import numpy as np
import shapely
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, is_traced
from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.filters.base import Obstacles
from sensorjax.geometry.filters.terrain.cells import cell_targets
from sensorjax.geometry.part import require_flat
from sensorjax.geometry.regions.region import PlanarRegion
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.sensing import Sensing
from sensorjax.geometry.sensor import Sensors
from sensorjax.geometry.shapes import Shapes, polygons_in, shapes_in, single_parts
from sensorjax.geometry.space import Space
from sensorjax.geometry.targets.areas import DiscAreas, SceneAreas
from sensorjax.geometry.targets.lines import LineTargets
from sensorjax.geometry.targets.points import Targets
from sensorjax.geometry.targets.samples import SampledTargets, samples_of
from sensorjax.geometry.targets.stand_ins import CellTargets

_NO_POINTS = np.zeros((0, 2))


def read_shapes(
    space: Space,
    sites: Float[AnyArray, "sites dimensions"],
    given: object,
    weights: Weights,
    sensors: Sensors,
    sensing: Sensing,
    sample: float | None,
) -> Targets:
    """The targets of a field that was `given` lines or polygons."""
    require_flat("a region", sites.shape[1])
    shapes, totals = _shapes_and_totals(space, given, weights)
    obstacles = sensing.obstacles

    if obstacles.terrain is not None:
        if sample is not None:
            raise checks.argument_error(
                "sample", "has no effect with terrain, whose cells are the targets."
            )
        cells, cell_weights = cell_targets(obstacles.terrain, space, shapes, weights, totals)
        if obstacles.solid is not None:
            sensing.warn_of_hidden(space, "target", cells)
        return Targets(cells, cell_weights, CellTargets)

    if not (sensing.metric.is_straight and obstacles.are_complete):
        # What is inside a solid wall is no target, and among any walls a sample must be exactly on
        # its line. Where the thin ones are changes no sample, and they may be traced.
        solid = Obstacles()
        if obstacles.segments is not None:
            solid = Obstacles(segments=np.zeros((0, 2, 2)), solid=obstacles.solid)
        scene = Scene(shapes, space, weights, totals, _NO_POINTS, solid)
        samples = samples_of(scene, sample, sensing, sensors)
        return Targets(samples.points, samples.weights, SampledTargets, scene, samples.spacing)

    if is_traced(sites, sensing, [sensor.view for sensor in sensors]):
        raise ValueError(
            "A region is cut into faces on the host, so its sites, ranges and walls cannot be "
            "traced: build the field outside jit and vmap, or use Field.on_grid."
        )
    is_one_polygon = totals is None and shapes[0].geom_type.endswith("Polygon")
    if is_one_polygon and not sensing.is_filtered(sensors):
        region = PlanarRegion("targets", shapes[0], space, weights)
        return Targets(_NO_POINTS, 1, DiscAreas, region, sample)
    scene = Scene(shapes, space, weights, totals, np.asarray(sites), obstacles)
    return Targets(_NO_POINTS, 1, LineTargets if scene.linear else SceneAreas, scene, sample)


def _shapes_and_totals(
    space: Space, given: object, weights: Any
) -> tuple[Shapes, Float[np.ndarray, " shapes"] | None]:
    """Each shape and its weight or, if `weights` is a density, one shape for all."""
    shapes = shapes_in("targets", given, space)
    is_per_shape = not is_traced(weights) and np.ndim(weights) > 0
    if len(shapes) == 1:
        has_several_weights = is_per_shape and np.size(weights) > 1
        if has_several_weights or shapes[0].geom_type == "GeometryCollection":
            shapes = shapely.get_parts(shapes)

    linear = _are_lines(shapes)
    if not linear:
        shapes = polygons_in("targets", [shape or shapely.Polygon() for shape in shapes], space)
    if is_per_shape:
        return shapes, _totals(weights, len(shapes))
    if linear and callable(weights):
        raise ValueError("weights on lines is no function: give a number, or one for each line.")
    if linear:
        lines, _ = single_parts(shapes)
        return np.array([shapely.MultiLineString(list(lines))]), None
    if len(shapes) != 1:
        shapes = np.array([shapely.union_all(shapes) or shapely.Polygon()])
    return shapes, None


def _are_lines(shapes: Shapes) -> bool:
    """Whether they are all lines, or else all polygons."""
    parts, _ = single_parts(shapes)
    dimensions = set(shapely.get_dimensions(parts).tolist())
    if dimensions not in (set(), {1}, {2}):
        raise checks.argument_error(
            "targets",
            "has points, or mixes lines and polygons: give lines alone, polygons alone, "
            "or points as an array.",
        )
    return dimensions == {1}


def _totals(weights: Any, shapes: int) -> Float[np.ndarray, " shapes"]:
    if np.shape(weights) != (shapes,):
        raise ValueError(
            f"weights has shape {np.shape(weights)}: give one for each shape, of which there are "
            f"{shapes}. Otherwise it is a density: a single number, or a function from an array of "
            "points, shape (n, 2), to their n densities."
        )
    return np.asarray(checks.amounts("weights", weights, per=("shape", shapes)))
