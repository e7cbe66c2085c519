"""Xu, Sahni and Rao's approximation scheme, after Hochbaum and Maass's shifting strategy."""

import equinox as eqx
import numpy as np

from sensorjax.core import checks
from sensorjax.placement.methods.tiles import Tiled, Tiling, TopView


class Shifting(Tiled):
    """Cover each strip of a tiling at the least cost, for `l` shifts of it, and keep the best.

    A strip is `l` times twice the longest range wide, and the plan costs at most 1 + 1/`l` times
    the optimum. That needs every strip solved in time, nested ranges, and no separation or limit
    per type; the plan's `bound` shows what was proved.

    Args:
        l: The number of shifts. More give a better plan, from wider strips that take longer.
        prune: Whether sensors that the merge makes redundant are removed.
    """

    l: int = eqx.field(static=True, default=2)  # noqa: E741 - the paper's name
    prune: bool = eqx.field(static=True, default=True)

    def __check_init__(self) -> None:
        checks.count("l", self.l, least=1)

    def tilings(self, view: TopView) -> list[Tiling]:
        long_axis = view.extent.argmax()  # it is cut across, so that the strips are short
        band = (view.targets[:, long_axis] // view.width).astype(int)
        period = int(self.l)
        if period > band.max():  # one of the shifts leaves the field whole, and none can beat it
            one_strip = np.zeros_like(band)
            return [Tiling(one_strip, colour=one_strip)]

        strips = [(band + shift) // period for shift in range(period)]
        return [Tiling(strip, colour=strip % 2) for strip in strips]
