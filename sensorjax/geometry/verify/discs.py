"""The check of discs over polygons. It shares no code with the faces.

Tiles are halved until their depth is decided, or until they are simple enough to cut into slabs.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Indices, Point
from sensorjax.geometry.regions.density import Density
from sensorjax.geometry.verify.circles import Circles, Demand
from sensorjax.geometry.verify.slabs import cells_of, depths_at
from sensorjax.geometry.verify.tiles import Cuts, Tiles


def tile_of(outline: BaseGeometry, circles: Circles) -> Tiles:
    """One polygon, in which all the circles count."""
    circle = np.arange(len(circles.radius))
    return Tiles.of(np.array([outline]), circles, np.zeros_like(circle), circle)


def widest_hole(tiles: Tiles, q: Demand) -> Point | None:
    """The middle of the thickest cell that too few sensors see, if there is one."""
    hole = None
    thickness = 0.0
    for batch in _in_doubt(tiles, q):
        could_hold_thicker = (batch.high - batch.low).min(1) > thickness
        if not could_hold_thicker.any():
            continue
        _, middles, thicknesses = _holes(batch.where(could_hold_thicker), q)
        if thicknesses.max(initial=0) > thickness:
            hole = middles[thicknesses.argmax()]
            thickness = thicknesses.max()
    return hole


def with_holes(tiles: Tiles, q: Demand) -> Indices:
    """The polygons of which too few sensors see some part."""
    found = [np.zeros(0, int)]
    for batch in _in_doubt(tiles, q):
        polygon, _, _ = _holes(batch, q)
        found.append(np.unique(polygon))
    return np.unique(np.concatenate(found))


def weight_in(
    tiles: Tiles, density: Density, factors: Float[np.ndarray, " polygons"], q: Demand
) -> float:
    """The weight of all that enough sensors see. Each polygon has a factor on the density."""
    weight = 0.0

    def density_in(some: Tiles) -> Float[np.ndarray, " tiles"]:
        return density.at(some.middle) * factors[some.polygon]

    while tiles.tile_count:
        tiles = tiles.where(np.all(tiles.greatest_depth() >= q, axis=1))
        cuts, is_uneven = tiles.cuts_along(density)
        is_covered = ~is_uneven & (tiles.depth >= q).all(1)
        is_simple = ~is_uneven & ~is_covered & tiles.are_simple()

        covered = tiles.where(is_covered)
        weight += covered.areas() @ density_in(covered)
        for batch in tiles.where(is_simple).batches():
            cells = cells_of(batch)
            is_seen = (cells.depth >= q).all(1)
            weight += cells.area[is_seen] @ density_in(batch)[cells.tile[is_seen]]

        is_left = ~(is_covered | is_simple)
        tiles = tiles.where(is_left).halved(Cuts(cuts.axis[is_left], cuts.level[is_left]))
    return max(float(weight), 0.0)


def _in_doubt(tiles: Tiles, q: Demand) -> Iterator[Tiles]:
    """Batches of simple tiles that hold every hole. The largest tend to come first."""
    while tiles.tile_count:
        tiles = tiles.where(np.any(tiles.depth < q, axis=1))
        is_simple = tiles.are_simple()
        yield from tiles.where(is_simple).batches()
        tiles = tiles.where(~is_simple)
        tiles = tiles.halved(tiles.middle_cuts())


def _holes(
    tiles: Tiles, q: Demand
) -> tuple[Indices, Float[np.ndarray, "holes 2"], Float[np.ndarray, " holes"]]:
    """The polygon, the middle and the thickness of each cell that too few sensors see."""
    cells = cells_of(tiles)
    suspects = np.flatnonzero((cells.depth < q).any(1) & (cells.thickness > 0))
    # A cell as thin as rounding may be no hole.
    depths = depths_at(tiles, cells.tile[suspects], cells.middle[suspects])
    holes = suspects[(depths < q).any(1)]
    return tiles.polygon[cells.tile[holes]], cells.middle[holes], cells.thickness[holes]
