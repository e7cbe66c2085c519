"""Divide and conquer for grids: the baseline of Chakrabarty et al., as Xu and Sahni describe it."""

import equinox as eqx
import numpy as np

from sensorjax.core import checks
from sensorjax.placement.methods.tiles import WIDTH_MARGIN, Tiled, Tiling, TopView

_NUDGE = 1e-9
"""A point less than this share of a side before a cut counts as on it, so that equal squares of a
grid hold equal points."""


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
        side = self.side or 2 * view.width / (1 + WIDTH_MARGIN)

        # A site beyond the targets belongs to the nearest square.
        points = np.vstack([view.targets, view.sites.clip(0, view.extent)])
        square = np.floor(points / side + _NUDGE)
        _, label = np.unique(square, axis=0, return_inverse=True)

        targets = len(view.targets)
        odd_x, odd_y = (square[:targets] % 2).astype(int).T
        return [Tiling(tile=label[:targets], colour=odd_x + 2 * odd_y, home=label[targets:])]
