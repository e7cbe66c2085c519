"""Divide and conquer for grids: the baseline of Chakrabarty et al., as Xu and Sahni describe it."""

import equinox as eqx
import numpy as np

from sensorjax.core import checks
from sensorjax.placement.methods.tiles import Tiled, Tiling, TopView


class DivideAndConquer(Tiled):
    """Cut the field into squares, and cover each at the least cost from its own sites.

    A square that its own sites do not cover may use any. There is no guarantee.

    Args:
        side: A square's side as a length, by default four times the longest range.
        prune: Whether sensors that the merge makes redundant are removed.
    """

    side: float | None = eqx.field(static=True, default=None)
    prune: bool = eqx.field(static=True, default=True)

    def __check_init__(self) -> None:
        if self.side is not None and not checks.amounts("side", self.side) > 0:
            raise ValueError("side is 0: give the side of a square, as a length.")

    def tilings(self, view: TopView) -> list[Tiling]:
        # The margins keep a grid's points off the cuts, so that equal squares hold equal points.
        side = self.side or 2 * view.width / (1 + 1e-6)
        points = np.vstack([view.targets, view.sites.clip(0, view.targets.max(0))])
        square = np.floor(points / side + 1e-9)
        label = np.unique(square, axis=0, return_inverse=True)[1]
        count = len(view.targets)
        return [Tiling(label[:count], (square[:count] % 2 @ [1, 2]).astype(int), label[count:])]
