"""The layers of a map that show what blocks sight: walls, and the relief of the ground."""

from typing import TYPE_CHECKING

import numpy as np
import shapely
from jaxtyping import Float

from sensorjax.geometry.filters.base import Obstacles
from sensorjax.geometry.filters.terrain.model import MOST_CELLS_AT_ONCE, Terrain, window_of
from sensorjax.plot import _style as style
from sensorjax.plot._maps import zorder
from sensorjax.plot._maps.frame import Frame, extent_of, pixel_centres
from sensorjax.plot._maps.projections import Points
from sensorjax.plot._maps.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WALL_EDGE = "0.25"
_WALL_FACE = "0.55"
_THIN_WALLS_FROM = 500
_RELIEF_PIXELS = 900
_SUN_AZIMUTH = 315
_SUN_ALTITUDE = 45
_STEEP_QUANTILE = 0.9
_STEEP_RUN = 1.5
"""Heights are scaled so that the slope at that quantile is 1 in this, on any ground."""


def draw_obstacles(sheet: Sheet, obstacles: Obstacles) -> None:
    if (terrain := obstacles.terrain) is not None:
        sheet.when_framed.append(lambda: _draw_relief(sheet.ax, sheet.frame, terrain))

    if obstacles.solid is not None:
        look = {"facecolor": _WALL_FACE, "edgecolor": _WALL_EDGE, "linewidth": 0.5}
        sheet.polygons(
            shapely.get_parts(obstacles.solid), "Solid wall", zorder=zorder.WALLS, **look
        )
        sheet.add_to_key(style.swatch(_WALL_FACE, edgecolor=_WALL_EDGE), "Wall")

    if obstacles.segments is not None:
        segments = sheet.frame.to_map(obstacles.segments)
        label = "Wall" if obstacles.solid is None else "Thin wall"
        width = 2 if len(segments) < _THIN_WALLS_FROM else 0.8
        sheet.lines(segments, label, color=_WALL_EDGE, linewidth=width, zorder=zorder.WALLS)


def _draw_relief(ax: "Axes", frame: Frame, terrain: Terrain) -> None:
    extent = extent_of(ax)
    x, y = pixel_centres(extent, frame.aspect, _RELIEF_PIXELS)
    points = frame.from_map(np.column_stack([x.ravel(), y.ravel()]))
    brightness = shaded_relief(terrain, points, x.shape)
    if brightness is not None:
        look = {"vmin": -1.0, "vmax": 1.0, "zorder": zorder.RELIEF, "label": "Relief"}
        ax.imshow(brightness, "gray", extent=extent, aspect=ax.get_aspect(), **look)


def shaded_relief(
    terrain: Terrain, points: Points, shape: tuple[int, ...]
) -> Float[np.ndarray, "rows columns"] | None:
    """The brightness of each pixel, from -1 to 1, lit from the north-west as printed maps are.

    The pixels' `points` run from the bottom row up, and the result from the top row down. It is
    `None` if the terrain is not in the picture.
    """
    from matplotlib.colors import LightSource

    heights = _heights_at(terrain, points).reshape(shape)[::-1]
    if min(heights.shape) < 2 or np.isnan(heights).all():
        return None
    rise_southward, rise_eastward = np.gradient(heights)
    slopes = np.append(np.hypot(rise_southward, rise_eastward), 0)  # never all NaN
    steep = float(np.nanquantile(slopes, _STEEP_QUANTILE)) or 1.0

    # Lambert's law: brightness is the cosine of the angle between the ground's normal and the sun.
    normals = np.dstack([-rise_eastward, rise_southward, np.full(shape, _STEEP_RUN * steep)])
    sun = LightSource(_SUN_AZIMUTH, _SUN_ALTITUDE).direction
    return normals @ sun / np.linalg.norm(normals, axis=2)


def _heights_at(terrain: Terrain, points: Points) -> Float[np.ndarray, " points"]:
    """The height of the ground, or NaN beyond the terrain."""
    from scipy import ndimage

    cells = terrain.cells(points)
    is_held = terrain.holds(cells)
    heights = np.full(len(cells), np.nan)
    if not is_held.any():
        return heights
    low, high = window_of(cells[is_held])
    if np.prod(high - low, dtype=float) > MOST_CELLS_AT_ONCE:
        heights[is_held] = terrain.ground(cells[is_held])
        return heights

    # Heights are interpolated between the cells' centres, so that a slope shows no steps.
    in_window = terrain.to_grid(points[is_held]) - 0.5 - low[None]
    window = terrain.heights(low, high)
    heights[is_held] = ndimage.map_coordinates(window, in_window.T, order=1, mode="nearest")
    return heights
