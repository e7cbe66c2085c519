"""The layers of a map that are there before any sensor is: relief, region, walls and sites."""

import numpy as np
import shapely

from sensorjax.geometry.shapes import lines_of, of_dimension
from sensorjax.plot._maps.sight import shaded_relief
from sensorjax.report import colours
from sensorjax.report.page.map.canvas import has_polygons
from sensorjax.report.page.map.drawing import Drawing, width_of

_RELIEF_PIXELS = 900
"""The relief has so many pixels along its longer side."""
_RELIEF_MARGIN = 0.25
"""It reaches beyond the sites and the targets by this share of their width."""
_MOST_SITES = 20_000
_MOST_SITES_AT_FIRST = 100
"""More unused sites would hide a plan, so their layer starts switched off."""


def draw_relief(drawing: Drawing) -> None:
    terrain = drawing.description.field.sensing.obstacles.terrain
    width = width_of(drawing.corners)
    if terrain is None or drawing.projection.pole or not width:
        return

    margin = _RELIEF_MARGIN * width
    pixel = (width + 2 * margin) / _RELIEF_PIXELS
    low = drawing.corners.min(0) - margin
    size = np.ptp(drawing.corners, axis=0) + 2 * margin
    pixels = np.ceil(size / pixel).astype(int)
    centres = [low[axis] + pixel * (np.arange(pixels[axis]) + 0.5) for axis in (0, 1)]
    x, y = np.meshgrid(*centres)

    points = drawing.projection.to_field(np.column_stack([x.ravel(), y.ravel()]))
    brightness = shaded_relief(terrain, points, x.shape)
    if brightness is not None:
        drawing.canvas.image("relief", brightness, low, pixel * pixels)
        drawing.canvas.key("relief", "Relief", "area", colours.GREY)


def draw_region(drawing: Drawing) -> None:
    """Draw the lines or polygons that are the targets, or that the targets were taken from."""
    description = drawing.description
    shapes = description.coverage.shapes(description.context)
    if shapes is None:
        return
    if has_polygons(shapes):
        look = {"fill_color": colours.REGION, "fill_alpha": 0.7, "line_width": 1.2}
        drawing.add_shapes("region", "Region", shapes, colours.REGION_EDGE, **look)
    else:
        drawing.add_shapes("region", "Lines to cover", shapes, colours.GREEN, line_width=2.5)


def draw_walls(drawing: Drawing) -> None:
    obstacles = drawing.description.field.sensing.obstacles
    if obstacles.segments is None:
        return
    canvas = drawing.canvas
    symbol = "line"
    if obstacles.solid is not None and len(solid := of_dimension(obstacles.solid, 2)):
        canvas.shapes("walls", solid, colours.WALL_EDGE, fill_color=colours.WALL, fill_alpha=1)
        symbol = "area"
    if len(thin := lines_of(np.asarray(obstacles.segments, float))):
        joined = shapely.line_merge(shapely.multilinestrings(thin))
        canvas.shapes("walls", np.array([joined]), colours.WALL_EDGE, line_width=2)
    canvas.key("walls", "Walls", symbol, colours.WALL_EDGE)


def draw_unused_sites(drawing: Drawing) -> None:
    description = drawing.description
    unused = drawing.sites[~description.deployment.counts.any(1)]
    if not 0 < len(unused) <= _MOST_SITES or _sites_are_the_targets(drawing):
        return

    canvas = drawing.canvas
    source = canvas.source("site-places", unused)
    canvas.dots("sites", source, size=3.5, marker="square", color=colours.GREY, line_width=0)
    label = "Unused sites" if description.answered else "Sites"
    is_on = len(unused) <= _MOST_SITES_AT_FIRST or not description.answered
    canvas.key("sites", f"{label} ({len(unused):,})", "square", colours.GREY, on=is_on)


def _sites_are_the_targets(drawing: Drawing) -> bool:
    sites = drawing.description.site_places
    targets = drawing.description.target_places
    return sites is not None and targets is not None and np.array_equal(sites, targets)
