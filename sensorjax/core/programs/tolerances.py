"""What HiGHS's answers are worth: the one place that reasons about its tolerances.

They are absolute. HiGHS prunes a node that is within 1e-6 of its best point, and takes a reduced
cost within 1e-7 for 0. So its bound on an integer program may be a little too high, by an amount
that depends on how the costs were scaled. We scale them so that this amount is far below 1e-9 of
the objective, and lower every bound by it. The bound is then true whatever the costs are, and a
proof is missed only where HiGHS cannot give one.

HiGHS also lets a row or a whole number miss by 1e-6. That can only lower its bound. It can make a
point invalid, so callers check each one.
"""

import dataclasses
import math

import numpy as np

from sensorjax.core.multiples import common_step
from sensorjax.core.programs.program import Program

ROW_SIZE = 2.0**11
"""A row whose right side is scaled to this is held to 1e-9 of it."""

_ABSOLUTE_ERROR = 2e-5  # of a bound, in scaled costs: twenty times HiGHS's greatest tolerance
_RELATIVE_ERROR = 1e-10  # for the rounding in its sums
_GREATEST_COST = 2.0**20  # scaled. HiGHS warns of greater ones.
_WORTH_REFINING = 32  # how many times the greatest cost may be the objective's size


class Scaling:
    """A program as HiGHS should see it, and the way back for its bounds.

    The costs of an integer program all have one sign, and its variables are at least 0. If `size`
    is given, the optimum is known to be no further than that from 0. No optimal point then pays a
    much greater cost, so those are capped.
    """

    def __init__(self, program: Program, size: float = math.inf) -> None:
        sizes = np.abs(program.cost)
        self.mixed = bool(program.integer.any())
        self.step = 0.0
        declared = self.mixed and bool(program.integer[sizes > 0].all())
        self.whole = program.whole_objective or declared
        if self.whole:
            # Capped costs need not be multiples of the step, since the optimum holds none of them.
            self.step = float(common_step(sizes[sizes <= 2 * size]))
            sizes = sizes.clip(max=max(2 * size, self.step) or 1.0)
        self.greatest = float(sizes.max(initial=0)) or 1.0
        if self.mixed:
            term = (sizes * program.ceiling.clip(1, _GREATEST_COST)).max() or 1.0
            self.scale = max(self.step, _power_of_two(term / _GREATEST_COST))
        else:  # the least cost becomes about 1. A bound comes from `dual_bound`, which is true.
            least = sizes[sizes > 0].min(initial=self.greatest)
            self.scale = _power_of_two(max(least, 1e-9 * self.greatest))
        cost = np.sign(program.cost) * sizes / self.scale
        self.program = dataclasses.replace(program, cost=cost)

    def bound(self, scaled: float) -> float:
        """A true bound on the program, from HiGHS's."""
        if not (self.mixed and math.isfinite(scaled)):
            return scaled * self.scale
        bound = (scaled - _ABSOLUTE_ERROR - _RELATIVE_ERROR * abs(scaled)) * self.scale
        if self.step and abs(bound) < 2**40 * self.step:  # the margin then covers this division too
            return math.ceil(bound / self.step) * self.step
        return bound

    def is_too_coarse(self, size: float) -> bool:
        """Whether an optimum of this size is lost among the costs, and a new scaling would help."""
        return self.whole and self.scale > self.step and _WORTH_REFINING * size < self.greatest


def _power_of_two(value: float) -> float:
    """Dividing by it loses nothing."""
    return 2.0 ** math.floor(math.log2(value))
