"""Xu, Sahni and Rao's 3-approximation."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from sensorjax.placement.methods.tiles import Tiled, Tiling, TopView


class Hexagons(Tiled):
    """Cover each hexagon of a tiling at the least cost, and merge the plans.

    A side is twice the longest range, so no sensor sees more than three hexagons, and the plan
    costs at most 3 times the optimum. That needs every tile solved in time, nested ranges, and no
    separation or limit per type; the plan's `bound` shows what was proved.

    Args:
        prune: Whether sensors that the merge makes redundant are removed.
    """

    prune: bool = eqx.field(static=True, default=True)

    def tilings(self, view: TopView) -> list[Tiling]:
        centred = view.targets - view.extent / 2
        q, r = _hexagon_of(centred / view.width)
        _, tile = np.unique([q, r], axis=1, return_inverse=True)
        return [Tiling(tile, colour=(q - r) % 3)]


def _hexagon_of(points: Float[np.ndarray, "points 2"]) -> Int[np.ndarray, "2 points"]:
    """Find the axial coordinates of the hexagon of side 1 that holds each point.

    They are two of three *cube* coordinates, which add up to 0. All three are rounded, and the one
    that moved most is set so that they do again.
    """
    x, y = points.T
    exact = np.stack([x / math.sqrt(3) - y / 3, 2 * y / 3, -x / math.sqrt(3) - y / 3])
    cube = exact.round().astype(int)
    moved_most = np.abs(cube - exact).argmax(0)
    cube[moved_most, np.arange(len(points))] -= cube.sum(0)
    return cube[:2]
