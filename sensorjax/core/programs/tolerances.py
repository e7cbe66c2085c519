"""What HiGHS's bounds are worth, on a program whose rows `conditioning` has made safe.

Its tolerances are absolute. HiGHS prunes a node that is within 1e-6 of its best point, and takes a
reduced cost within 1e-7 for 0. So its bound on an integer program may be a little too high, by an
amount that depends on how the costs were scaled. We scale them so that this amount is far below
1e-9 of the objective, and lower every bound by it. A cost that is then too small for HiGHS to see
is left out, and the bound is lowered by all that it could gain.

HiGHS also lets a variable miss its limits by 1e-6. Where the variables with costs need not be
whole, that moves the objective either way, by more than a proof allows. The bound is lowered by
that too, and the caller has to close the gap. Callers also check each point, which may be invalid.
"""

import dataclasses
import math

import numpy as np
from jaxtyping import Float

from sensorjax.core.multiples import common_step
from sensorjax.core.programs.program import Outcome, Program

ROW_SIZE = 2.0**11
"""The size to which a row of real numbers is scaled, since HiGHS's tolerances are absolute."""

_ABSOLUTE_ERROR = 2e-5
"""The error of a bound, in scaled costs: twenty times HiGHS's greatest tolerance."""

_RELATIVE_ERROR = 1e-10
"""The further error of a bound from the rounding in HiGHS's sums, as a share of it."""

_FRACTIONAL_ERROR = 4e-6
"""The further error if variables with costs need not be whole, as a share of the greatest term."""

_GREATEST_COST = 2.0**20
"""The greatest scaled cost in an integer program. HiGHS warns of greater ones."""

_LEAST_COST = 1e-6
"""The least scaled cost in an integer program."""

_LEAST_COST_SHARE = 1e-9
"""In a linear program, a cost under this share of the greatest does not set the scale."""

_MOST_STEPS = 2**40
"""A bound is rounded only if it is fewer steps than this: its margin then covers the division."""

_WORTH_REFINING = 32
"""A new scaling helps once the greatest cost is this many times the optimum's size."""


class Scaling:
    """A program as HiGHS should see it, and the way back for what HiGHS finds.

    The costs of an integer program all have one sign, and its variables are at least 0. If `size`
    is given, the optimum is known to be no further than that from 0. No optimal point then pays a
    much greater cost, so those are capped.

    Attributes:
        program: The scaled program.
        scale: What the costs were divided by.
        step: A number of which the optimum is a whole multiple, or 0.
    """

    def __init__(self, program: Program, size: float = math.inf) -> None:
        costs = np.abs(program.cost)
        self.is_mixed = bool(program.integer.any())
        only_integers_cost = self.is_mixed and bool(program.integer[costs > 0].all())
        self.is_whole = program.whole_objective or only_integers_cost

        self.step = 0.0
        if self.is_whole:
            # Capped costs need not be multiples of the step, since the optimum holds none of them.
            cap = 2 * size
            self.step = float(common_step(costs[costs <= cap]))
            costs = costs.clip(max=max(cap, self.step) or 1.0)
        self.greatest_cost = float(costs.max(initial=0)) or 1.0

        if self.is_mixed:
            self.scale = self._integer_scale(costs, program.ceiling)
        else:
            self.scale = self._linear_scale(costs)
        scaled_cost = np.sign(program.cost) * costs / self.scale

        is_unseen = self.is_mixed & (abs(scaled_cost) < _LEAST_COST)
        unseen_gain = -float(scaled_cost[is_unseen].clip(max=0) @ program.ceiling[is_unseen])
        scaled_cost[is_unseen] = 0
        self._error = _ABSOLUTE_ERROR + unseen_gain
        if self.is_mixed and not self.is_whole:
            greatest_term = _greatest_term(costs, program.ceiling) / self.scale
            self._error += _FRACTIONAL_ERROR * greatest_term
        self.program = dataclasses.replace(program, cost=scaled_cost)

    def unscaled(self, outcome: Outcome) -> Outcome:
        """Turn what HiGHS found for the scaled program into an outcome of the given one."""
        if outcome.duals is not None:
            outcome = outcome._replace(duals=outcome.duals * self.scale)
        return outcome._replace(bound=self._true_bound(outcome.bound))

    def is_too_coarse(self, size: float) -> bool:
        """Whether an optimum of this size is lost among the costs, and a new scaling would help."""
        if not self.is_whole or self.scale <= self.step:
            return False
        return _WORTH_REFINING * size < self.greatest_cost

    def _integer_scale(
        self, costs: Float[np.ndarray, " variables"], ceiling: Float[np.ndarray, " variables"]
    ) -> float:
        """Make the greatest term as large as HiGHS likes, or else make the step 1."""
        greatest_term = _greatest_term(costs, ceiling) or 1.0
        return max(self.step, _power_of_two(greatest_term / _GREATEST_COST))

    def _linear_scale(self, costs: Float[np.ndarray, " variables"]) -> float:
        """Make the least cost about 1. A bound then comes from `dual_bound`, which is true."""
        least_cost = costs[costs > 0].min(initial=self.greatest_cost)
        return _power_of_two(max(least_cost, _LEAST_COST_SHARE * self.greatest_cost))

    def _true_bound(self, scaled_bound: float) -> float:
        """Lower HiGHS's bound by its possible error, and round it up to a multiple of `step`."""
        if not self.is_mixed or not math.isfinite(scaled_bound):
            return scaled_bound * self.scale

        lowered = scaled_bound - self._error - _RELATIVE_ERROR * abs(scaled_bound)
        bound = lowered * self.scale
        if self.step and abs(bound) < _MOST_STEPS * self.step:
            return math.ceil(bound / self.step) * self.step
        return bound


def _greatest_term(
    costs: Float[np.ndarray, " variables"], ceiling: Float[np.ndarray, " variables"]
) -> float:
    """Return the most that one variable can add to the objective."""
    return float((costs * ceiling.clip(1, _GREATEST_COST)).max())


def _power_of_two(value: float) -> float:
    """Round down to a power of two, since dividing by one loses nothing."""
    return 2.0 ** math.floor(math.log2(value))
