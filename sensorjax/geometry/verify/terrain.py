"""The check of terrain. It follows the same model as the viewsheds, with code of its own.

Each quadrant about a site is cut along its diagonal. The half that is further down than across is
swept by rows, and the other half by columns.
"""

import itertools

import numpy as np
from jaxtyping import Float

from sensorjax.geometry.arrays import Indices, Mask, Point, Points, Values
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.pairs import PairMask, PairsToCheck

_REFRACTION = 0.85714
"""Light bends with the Earth, so only this share of the curvature counts."""
_EARTH_DIAMETER = 12_756_274
_GRAZING = 1e-6
"""In metres. A target so little below the horizon is on it."""
_NO_HORIZON = -1e9


def over_ground(
    pairs: PairsToCheck,
    terrain: Terrain,
    height: Float[np.ndarray, " *sites"],
    target_height: float,
) -> PairMask:
    """Whether each line of sight clears the ground."""
    seen = np.zeros(len(pairs.site), bool)
    by_site = np.argsort(pairs.site, kind="stable")
    sites, starts = np.unique(pairs.site[by_site], return_index=True)
    for site, own in zip(sites, np.split(by_site, starts[1:]), strict=False):
        mast = float(height[site] if height.ndim else height)
        site_point = pairs.site_points[own[0]]
        seen[own] = _seen_from(terrain, site_point, mast, pairs.target_points[own], target_height)
    return seen


def _seen_from(
    terrain: Terrain, site: Point, mast: float, targets: Points, target_height: float
) -> Mask:
    """Whether a sensor on a mast of this height sees each target."""
    site_cell = terrain.cells(site[None])
    target_cells = terrain.cells(targets)
    low = np.minimum(target_cells.min(0), site_cell[0])
    high = np.maximum(target_cells.max(0), site_cell[0]) + 1
    ground = terrain.heights(low, high)
    row, column = site_cell[0] - low

    # Measure heights from the eye, and lower each cell by the Earth's curvature.
    row_metres, column_metres = terrain.cell_sizes(site_cell)[0]
    south = (np.arange(ground.shape[0])[:, None] - row) * row_metres
    east = (np.arange(ground.shape[1])[None, :] - column) * column_metres
    drop = _REFRACTION * (south**2 + east**2) / _EARTH_DIAMETER
    ground = ground - (ground[row, column] + mast) - drop

    offsets = target_cells - site_cell
    size = int(np.abs(offsets).max()) + 1
    seen = np.zeros(len(targets), bool)
    for row_step, column_step in itertools.product((1, -1), repeat=2):
        down = offsets[:, 0] * row_step
        across = offsets[:, 1] * column_step
        inside = np.flatnonzero((down >= 0) & (across >= 0))
        if len(inside):
            down = down[inside]
            across = across[inside]
            quadrant = ground[row::row_step, column::column_step]
            horizon = _horizon_at(quadrant, size, down, across)
            seen[inside] = quadrant[down, across] + target_height + _GRAZING >= horizon
    return seen


def _horizon_at(
    quadrant: Float[np.ndarray, "rows columns"], size: int, down: Indices, across: Indices
) -> Values:
    """The horizon at some cells of a quadrant, which fits in a square of this size."""
    halves = np.full((2, size, size), np.nan)
    rows, columns = quadrant.shape
    halves[0, :rows, :columns] = quadrant
    halves[1, :columns, :rows] = quadrant.T
    half = np.where(across > down, 1, 0)
    return _horizon(halves)[half, np.maximum(down, across), np.minimum(down, across)]


def _horizon(ground: Float[np.ndarray, "2 size size"]) -> Float[np.ndarray, "2 size size"]:
    """How high a point must be to be seen from an eye at height 0 in the corner.

    It is for the cells on and below the diagonal. The line of sight to column j of row k passes
    between the columns j - 1 and j of the row before, which get the weights j / k and 1 - j / k.
    By similar triangles, their height then grows by k / (k - 1).
    """
    horizon = np.full(ground.shape, _NO_HORIZON)
    j = np.arange(ground.shape[1])[None]
    for k in range(2, ground.shape[1]):
        before = np.fmax(horizon[:, k - 1, :k], ground[:, k - 1, :k])
        horizon[:, k, :k] = before * (k - j[:, :k])
        horizon[:, k, k] = 0
        horizon[:, k, 1 : k + 1] += before * j[:, 1 : k + 1]
        horizon[:, k, : k + 1] /= k - 1
    return horizon
