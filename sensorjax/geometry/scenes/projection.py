"""Putting targets, sites and footprints into one plane, and walls on their chart."""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Points
from sensorjax.geometry.filters.base import Obstacles
from sensorjax.geometry.filters.walls.index import WallIndex
from sensorjax.geometry.regions.plane import LocalPlane
from sensorjax.geometry.scenes.chart import Chart, ChartOfDegrees, mended
from sensorjax.geometry.shapes import Shapes, lines_of, segments_of
from sensorjax.geometry.vectors import QUARTER_TURN, tolerance_for


class Projected(NamedTuple):
    """A field's shapes. All but `footprints` are on the chart."""

    chart: Chart
    targets: Shapes
    walls: WallIndex | None
    chart_footprints: Shapes | None
    footprints: Shapes | None
    north: Float[np.ndarray, " sites"]
    tolerance: float


def projected(
    plane: LocalPlane, whole: BaseGeometry, targets: Shapes, sites: Points, obstacles: Obstacles
) -> Projected:
    """Project all of these together. `whole` is the union of the targets."""
    footprints = shapely.get_parts(obstacles.footprints)
    if not plane.space.geographic or whole.is_empty:
        north = np.full(len(sites), QUARTER_TURN)
        tolerance = tolerance_for(shapely.get_coordinates(targets))
        chart = Chart(plane, tolerance)
        targets = chart.of_shapes(targets)
        footprints = chart.of_shapes(footprints)
        chart_footprints = footprints
    else:
        north = plane.north_at(sites)
        tolerance = plane.allowed_bend("targets", whole)
        if obstacles.segments is None:  # with no walls, the plane serves as the chart
            chart = Chart(plane, tolerance)
            both = plane.in_short_edges(np.concatenate([targets, footprints]), tolerance)
            targets, footprints = np.split(mended(both), [len(targets)])
            chart_footprints = footprints
        else:
            chart = ChartOfDegrees(plane, whole, tolerance)
            targets = chart.of_shapes(targets)
            chart_footprints = chart.of_shapes(footprints)
            footprints = mended(plane.in_short_edges(footprints, tolerance))

    walls = _walls_on(chart, obstacles)
    if obstacles.footprints is None:
        return Projected(chart, targets, walls, None, None, north, tolerance)
    return Projected(chart, targets, walls, chart_footprints, footprints, north, tolerance)


def _walls_on(chart: Chart, obstacles: Obstacles) -> WallIndex | None:
    if obstacles.segments is None:
        return None
    thin = shapely.multilinestrings(lines_of(np.asarray(obstacles.segments)))
    thin, solid = chart.of_shapes(np.array([thin, obstacles.solid]))
    segments, _ = segments_of(thin)
    return WallIndex(segments, solid, chart.tolerance)
