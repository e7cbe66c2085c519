"""Xu, Sahni and Rao's 3-approximation."""

import math

import equinox as eqx
import numpy as np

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
        x, y = ((view.targets - view.targets.max(0) / 2) / view.width).T
        # Three coordinates that add up to 0: round them, and fix the one that moved most.
        exact = np.stack([x / math.sqrt(3) - y / 3, 2 * y / 3, -x / math.sqrt(3) - y / 3])
        cube = exact.round().astype(int)
        cube[np.abs(cube - exact).argmax(0), np.arange(len(x))] -= cube.sum(0)
        tile = np.unique(cube[:2], axis=1, return_inverse=True)[1]
        return [Tiling(tile, (cube[0] - cube[1]) % 3)]
