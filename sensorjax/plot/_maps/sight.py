"""The layers of a map that show walls, relief, and what each sensor truly sees."""

from typing import TYPE_CHECKING

import numpy as np
import shapely
from jaxtyping import Float

from sensorjax.geometry.filters.terrain.model import MOST_CELLS_AT_ONCE, Terrain, window_of
from sensorjax.geometry.outlines import seen_outlines
from sensorjax.plot import _style as style
from sensorjax.plot._maps.frame import Frame, pixel_centres
from sensorjax.plot._maps.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RELIEF_PIXELS = 900
_WALL = "0.25"


def draw_obstacles(sheet: Sheet) -> None:
    if (obstacles := sheet.deployment.field.sensing.obstacles) is None:
        return
    if (terrain := obstacles.terrain) is not None:
        sheet.when_framed.append(lambda: _relief(sheet.ax, sheet.frame, terrain))
    if obstacles.solid is not None:
        look = {"facecolor": "0.55", "edgecolor": _WALL, "linewidth": 0.5}
        sheet.areas(shapely.get_parts(obstacles.solid), "Solid wall", zorder=3.1, **look)
        sheet.key.append((style.swatch("0.55", edgecolor=_WALL), "Wall"))
    if obstacles.segments is not None:
        ends = sheet.frame.to_map(obstacles.segments)
        label = "Wall" if obstacles.solid is None else "Thin wall"
        sheet.lines(ends, label, color=_WALL, linewidth=2 if len(ends) < 500 else 0.8, zorder=3.1)


def draw_views(sheet: Sheet) -> None:
    """For a field in which a sensor sees less than its disc."""
    field = sheet.deployment.field
    outlines = seen_outlines(field, sheet.deployment.counts)
    if not len(outlines.site):
        return
    ragged = field.sensing.obstacles.terrain is not None
    inner = shapely.point_on_surface(outlines.shapes[:: len(outlines.site) // 16 + 1])
    overlap = shapely.STRtree(np.asarray(inner)).query(outlines.shapes, "intersects").shape[1]
    tint = min(0.3 if ragged else 0.16, 0.6 * len(inner) / max(overlap, 1))
    width = 0 if ragged else 0.6 if len(outlines.site) < 300 else 0.25
    for kind, modality in np.unique(np.c_[field.type_of[outlines.kind], outlines.modality], axis=0):
        chosen = (field.type_of[outlines.kind] == kind) & (outlines.modality == modality)
        colour = style.type_colour(kind)
        name = field.modalities[modality]
        look = {"edgecolor": (colour, 0.6), "linestyle": style.dashes(modality) if width else "-"}
        label = f"In view{f' for {name}' * bool(name)}"
        shapes = outlines.shapes[chosen]
        sheet.areas(shapes, label, facecolor=(colour, tint), linewidth=width, zorder=2, **look)
        if label not in (text for _, text in sheet.key):
            sheet.key.append((style.swatch((colour, max(tint, 0.16)), **look), label))
    if field.sensing.obstacles.segments is None:
        sheet.frame.widen(sheet.frame.to_map(shapely.get_coordinates(outlines.shapes)))


def _relief(ax: "Axes", frame: Frame, terrain: Terrain) -> None:
    extent = (*ax.get_xlim(), *ax.get_ylim())
    x, y = pixel_centres(extent, frame.aspect, _RELIEF_PIXELS)
    light = shaded_relief(terrain, frame.from_map(np.c_[x.ravel(), y.ravel()]), x.shape)
    if light is not None:
        look = {"vmin": -1.0, "vmax": 1.0, "zorder": 0.5, "label": "Relief"}
        ax.imshow(light, "gray", extent=extent, aspect=ax.get_aspect(), **look)


def shaded_relief(
    terrain: Terrain, points: np.ndarray, shape: tuple[int, ...]
) -> Float[np.ndarray, "rows columns"] | None:
    """The brightness of each pixel, from -1 to 1, lit from the north-west as printed maps are. The
    pixels' `points` run from the bottom row up, and the result from the top row down."""
    from matplotlib.colors import LightSource
    from scipy import ndimage

    cells = terrain.cells(points)
    if not (held := terrain.holds(cells)).any():
        return None
    heights = np.full(len(cells), np.nan)
    (low, high) = window_of(cells[held])
    if np.prod(high - low, dtype=float) > MOST_CELLS_AT_ONCE:
        heights[held] = terrain.ground(cells[held])
    else:  # between the cells' centres, so that a slope shows no steps
        places = (terrain.to_grid(points[held]) - 0.5 - low[None]).T
        block = terrain.heights(low, high)
        heights[held] = ndimage.map_coordinates(block, places, order=1, mode="nearest")
    heights = heights.reshape(shape)[::-1]
    if min(heights.shape) < 2 or np.isnan(heights).all():
        return None
    south, east = np.gradient(heights)
    steep = float(np.nanquantile(np.r_[np.hypot(south, east).ravel(), 0], 0.9)) or 1.0
    normals = np.dstack([-east, south, np.full(shape, 1.5 * steep)])
    return normals @ LightSource(315, 45).direction / np.linalg.norm(normals, axis=2)
