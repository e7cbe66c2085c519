"""Lines and polygons over terrain, as the cells of its grid."""

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.joins import Indices, Values, runs
from sensorjax.geometry.part import SightWarning
from sensorjax.geometry.shapes import Shapes, segments_of
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import Points

_BLOCK = 32
_PIECES = 256  # an edge that is straight in degrees is curved on a projected grid


def cell_targets(
    terrain: Terrain, space: Space, shapes: Shapes, weights: Weights, totals: Values | None
) -> tuple[Points, Float[np.ndarray, " *cells"]]:
    """The centres of the cells that the shapes hold or cross, row by row, and their weights.

    A cell of a polygon weighs 1, and a cell of a line its length there, times `weights`. If there
    are `totals`, each is shared among the cells of its shape.
    """
    linear = bool((shapely.get_dimensions(shapes) == 1).any())
    if terrain.frame == "degrees":
        shapes = shapely.segmentize(shapes, (shapely.length(shapes) / _PIECES).clip(1e-9))
    shapes = shapely.transform(shapes, terrain.to_grid)
    found = [_crossed(terrain, space, s) if linear else _held(terrain, s) for s in shapes]
    if totals is not None:
        found = [(c, a * t / (a.sum() or 1)) for (c, a), t in zip(found, totals, strict=True)]
    numbers, amounts = (np.concatenate(part) for part in zip(*found, strict=True))
    if linear or len(found) > 1:
        numbers, index = np.unique(numbers, return_inverse=True)
        amounts = np.bincount(index, amounts, len(numbers))
    cells = np.array(np.divmod(numbers, terrain.shape[1])).T
    known = ~np.isnan(terrain.ground(cells))
    if not known.any():
        raise ValueError(
            f"The targets hold no cell with a height in {terrain.describe()}: check their "
            "coordinate system."
        )
    if not known.all() or not shapely.covers(_whole(terrain), shapes).all():
        message = f"{terrain.source} has no heights for part of the targets, which is left out."
        SightWarning(message).warn()
        cells = cells[known]
        amounts = amounts[known]
    points = terrain.from_grid(cells + 0.5)
    if totals is not None:
        return points, amounts
    density = np.asarray(
        checks.as_floats("weights", weights(points) if callable(weights) else weights)
    )
    return points, density * amounts if linear else density


def _whole(terrain: Terrain) -> BaseGeometry:
    return shapely.box(-0.5, -0.5, terrain.shape[0] + 0.5, terrain.shape[1] + 0.5)


def _held(terrain: Terrain, polygon: BaseGeometry) -> tuple[Indices, Values]:
    """Those whose centres it holds or, if it is too small for any, the one that it is in."""
    if polygon.is_empty or not np.isfinite(polygon.bounds).all():
        return np.zeros(0, int), np.zeros(0)
    corners = np.round(np.reshape(polygon.bounds, (2, 2))).clip(0, np.array([terrain.shape]))
    (top, left), (bottom, right) = corners.astype(int)
    size = 200.0 * (bottom - top) * (right - left)
    require_memory(size, "The cells of the targets", "use a coarser model, or a smaller area")
    shapely.prepare(polygon)
    # Only the cells of blocks that the boundary meets are tested one by one.
    rows = np.arange(top, bottom, _BLOCK)[:, None]
    columns = np.arange(left, right, _BLOCK)[None]
    ends = np.minimum(rows + _BLOCK, bottom), np.minimum(columns + _BLOCK, right)
    blocks = shapely.box(rows + 0.4, columns + 0.4, ends[0] - 0.4, ends[1] - 0.4)
    inside, met = (
        np.asarray(test(polygon, blocks)).repeat(_BLOCK, 1).repeat(_BLOCK, 0)
        for test in (shapely.covers, shapely.intersects)
    )
    rows, columns = np.divmod(np.flatnonzero(met & ~inside), inside.shape[1] or 1)
    inside[rows, columns] = shapely.intersects_xy(polygon, rows + top + 0.5, columns + left + 0.5)
    numbers = np.arange(top, bottom)[:, None] * terrain.shape[1] + np.arange(left, right)[None]
    numbers = numbers[inside[: bottom - top, : right - left]]
    if not len(numbers):
        numbers = _numbered(terrain, shapely.get_coordinates(polygon.point_on_surface()))[0]
    return numbers, np.ones(len(numbers))


def _crossed(terrain: Terrain, space: Space, lines: BaseGeometry) -> tuple[Indices, Values]:
    """The cell and the length of each piece into which the grid cuts the lines."""
    segments = segments_of(shapely.intersection(lines, _whole(terrain)))[0]
    starts = segments[:, 0]
    steps = segments[:, 1] - segments[:, 0]
    every = np.arange(len(segments))
    cuts = [(every, 0.0 * every), (every, 0.0 * every + 1)]
    for axis in (0, 1):
        segment, line = runs(*np.ceil(np.sort(segments[..., axis], axis=1)).astype(int).T)
        cuts.append((segment, (line - starts[segment, axis]) / steps[segment, axis]))
    segment, share = map(np.concatenate, zip(*cuts, strict=True))
    order = np.lexsort((share, segment))
    segment = segment[order]
    share = share[order]
    ends = starts[segment] + share[:, None] * steps[segment]
    piece = np.flatnonzero((np.diff(segment) == 0) & (np.diff(share) > 1e-12))
    numbers, on_grid = _numbered(terrain, (ends[piece] + ends[piece + 1]) / 2)
    ends = terrain.from_grid(ends)
    piece = piece[on_grid]
    return numbers, np.asarray(space.distance(ends[piece], ends[piece + 1]))


def _numbered(terrain: Terrain, places: Points) -> tuple[Indices, np.ndarray]:
    """The numbers of the cells of those places that are on the grid, and which those are."""
    cells = np.floor(places).astype(int)
    on_grid = terrain.holds(cells)
    return cells[on_grid] @ [terrain.shape[1], 1], on_grid
