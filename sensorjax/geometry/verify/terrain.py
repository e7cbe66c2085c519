"""The check of terrain."""

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.pairs import PairMask, PairsToCheck

Points = Float[np.ndarray, "_ 2"]
Mask = Bool[np.ndarray, " _"]

_REFRACTION = 0.85714
_EARTH_DIAMETER = 12_756_274
_GRAZING = 1e-6


def over_ground(
    pairs: PairsToCheck,
    terrain: Terrain,
    height: Float[np.ndarray, " *sites"],
    target_height: float,
) -> PairMask:
    """Whether each line of sight clears the ground."""
    seen = np.zeros(len(pairs.site), bool)
    order = np.argsort(pairs.site, kind="stable")
    sites, starts = np.unique(pairs.site[order], return_index=True)
    for site, own in zip(sites, np.split(order, starts[1:]), strict=False):
        mast = float(height[site] if height.ndim else height)
        tower = pairs.site_points[own[0]]
        seen[own] = _seen_from(terrain, tower, mast, pairs.target_points[own], target_height)
    return seen


def _seen_from(
    terrain: Terrain, site: np.ndarray, mast: float, targets: Points, above: float
) -> Mask:
    """Each quadrant is swept by rows for the cells that are further down than across, and by
    columns for the others."""
    tower = terrain.cells(site[None])
    cells = terrain.cells(targets)
    low = np.minimum(cells.min(0), tower[0])
    ground = terrain.heights(low, np.maximum(cells.max(0), tower[0]) + 1)
    (row, column) = tower[0] - low
    offsets = cells - tower
    (down, across) = terrain.cell_sizes(tower)[0]
    seen = np.zeros(len(cells), bool)
    rows, columns = np.ogrid[-row : len(ground) - row, -column : ground.shape[1] - column]
    drop = _REFRACTION * ((rows * down) ** 2 + (columns * across) ** 2) / _EARTH_DIAMETER
    ground = ground - (ground[row, column] + mast) - drop
    size = np.abs(offsets).max() + 1
    for south, east in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        quadrant = ground[row::south, column::east]
        (i, j) = (offsets * [[south, east]]).T
        here = np.flatnonzero((i >= 0) & (j >= 0))
        if len(here):
            i = i[here]
            j = j[here]
            both = np.full((2, size, size), np.nan)
            both[0, : len(quadrant), : quadrant.shape[1]] = quadrant
            both[1] = both[0].T
            horizon = _horizon(both)[(j > i).astype(int), np.maximum(i, j), np.minimum(i, j)]
            seen[here] = quadrant[i, j] + above + _GRAZING >= horizon
    return seen


def _horizon(ground: Float[np.ndarray, "2 size size"]) -> Float[np.ndarray, "2 size size"]:
    """How high a point must be to be seen from an eye at height 0 in the corner, for the cells on
    and below the diagonal."""
    horizon = np.full(ground.shape, -1e9)
    steps = np.arange(ground.shape[1])[None]
    for k in range(2, ground.shape[1]):
        before = np.fmax(horizon[:, k - 1, :k], ground[:, k - 1, :k])
        horizon[:, k, :k] = before * (k - steps[:, :k])
        horizon[:, k, k] = 0
        horizon[:, k, 1 : k + 1] += before * steps[:, 1 : k + 1]
        horizon[:, k, : k + 1] /= k - 1
    return horizon
