"""A field's `targets` argument: points, polygons or lines."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced
from sensorjax.geometry.arguments import is_shape
from sensorjax.geometry.sensor import Sensors
from sensorjax.geometry.sight.obstacles import Obstacles
from sensorjax.geometry.space import Space

if TYPE_CHECKING:
    from sensorjax.geometry.joins import Values
    from sensorjax.geometry.regions.region import PlanarRegion
    from sensorjax.geometry.shapes import Shapes


class Targets(NamedTuple):
    points: AnyArray
    weights: Numbers
    region: PlanarRegion | None = None


def read_targets(
    space: Space,
    sites: AnyArray,
    targets: Any,
    weights: Any,
    sensors: Sensors,
    obstacles: Obstacles | None,
) -> Targets:
    """Points have been checked already. Shapes become a region or, over terrain, its cells."""
    shaped = is_shape(targets)
    _check_combination(sites, None if shaped else targets, sensors, obstacles)
    if obstacles is not None:
        obstacles.warn_of_hidden(space, "site", sites)
    if not shaped:
        if obstacles is not None:
            obstacles.warn_of_hidden(space, "target", targets)
        return Targets(targets, weights)

    from sensorjax.geometry.regions.region import PlanarRegion  # Shapely is slow to load
    from sensorjax.geometry.scenes.scene import Scene
    from sensorjax.geometry.sight.cells import cell_targets

    shapes, totals = _shapes(space, targets, weights)
    if obstacles is not None and obstacles.terrain is not None:
        cells, weights = cell_targets(obstacles.terrain, space, shapes, weights, totals)
        if obstacles.solid is not None:
            obstacles.warn_of_hidden(space, "target", cells)
        return Targets(cells, weights)
    discs = obstacles is None and all(sensor.fov is None for sensor in sensors)
    if discs and totals is None and shapes[0].geom_type.endswith("Polygon"):
        region = PlanarRegion("targets", shapes[0], space, weights)
    else:
        region = Scene(shapes, space, weights, totals, np.asarray(sites), obstacles or Obstacles())
    return Targets(np.zeros((0, 2)), 1, region)


def _check_combination(
    sites: AnyArray, points: AnyArray | None, sensors: Sensors, obstacles: Obstacles | None
) -> None:
    views = [(sensor.ranges, sensor.fov, sensor.azimuths) for sensor in sensors]
    given = obstacles or Obstacles()
    flat = {"a region": points is None, "terrain": given.terrain, "a footprint": given.footprints}
    if sites.shape[1] != 2 and (name := next((n for n, v in flat.items() if v), None)):
        raise ValueError(f"sites has shape {sites.shape}, but {name} is flat: give x and y only.")
    if (points is not None and obstacles is None) or not is_traced(sites, points, views, obstacles):
        return
    if points is None:
        raise ValueError(
            "A region is cut into faces on the host, so its sites, ranges and walls cannot be "
            "traced: build the field outside jit and vmap, or use Field.on_grid."
        )
    for name, value, fix in (
        ("terrain", given.terrain, ""),
        ("footprints", given.footprints, ""),
        ("walls that are polygons", given.solid, ", or give the walls as an array of segments"),
    ):
        if value is not None:
            raise ValueError(
                f"A field with {name} cannot be traced: build it outside jit and vmap{fix}."
            )


def _shapes(space: Space, targets: object, weights: Any) -> tuple[Shapes, Values | None]:
    """One shape for all, or else each shape and its weight."""
    import shapely

    from sensorjax.geometry.shapes import polygons_in, shapes_in, single_parts

    shapes = shapes_in("targets", targets, space)
    each = not is_traced(weights) and np.ndim(weights) > 0
    if len(shapes) == 1 and (
        shapes[0].geom_type == "GeometryCollection" or (each and np.size(weights) > 1)
    ):
        shapes = shapely.get_parts(shapes)
    dimensions = set(shapely.get_dimensions(single_parts(shapes)[0]).tolist()) or {2}
    if dimensions not in ({1}, {2}):
        raise ValueError(
            "targets has points, or mixes lines and polygons: give lines alone, polygons alone, "
            "or points as an array."
        )
    if dimensions == {2}:
        shapes = polygons_in("targets", [s or shapely.Polygon() for s in shapes], space)
    if each:
        if np.shape(weights) != (len(shapes),):
            raise ValueError(
                f"weights has shape {np.shape(weights)}: give one for each shape, of which "
                f"there are {len(shapes)}. Otherwise it is a density: a single number, or a "
                "function from an array of points, shape (n, 2), to their n densities."
            )
        return shapes, np.asarray(checks.amounts("weights", weights, per=("shape", len(shapes))))
    if dimensions == {1}:
        if callable(weights):
            raise ValueError(
                "weights on lines is no function: give a number, or one for each line."
            )
        return np.array([shapely.MultiLineString(list(single_parts(shapes)[0]))]), None
    if len(shapes) != 1:
        shapes = np.array([shapely.union_all(shapes) or shapely.Polygon()])
    return shapes, None
