"""A program, and what a solver found for it."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.arrays import Csr

Vector = Float[np.ndarray, " n"]


@dataclasses.dataclass(frozen=True)
class Program:
    """Minimise `cost @ x` subject to `matrix @ x >= floor` and `0 <= x <= ceiling`."""

    cost: Float[np.ndarray, " variables"]
    matrix: Csr
    floor: Float[np.ndarray, " rows"]
    ceiling: Float[np.ndarray, " variables"]
    integer: Bool[np.ndarray, " variables"]
    tight: bool = False
    """Whether the relaxation is so close that plain branching proves the optimum soonest."""

    def relaxed(self) -> "Program":
        return dataclasses.replace(self, integer=np.zeros_like(self.integer))

    def dual_bound(self, duals: Float[np.ndarray, " rows"]) -> float:
        """The Lagrangian bound, which holds for any `duals >= 0` however they were found."""
        reduced = self.cost - self.matrix.T @ duals
        return float(self.floor @ duals + reduced[reduced < 0] @ self.ceiling[reduced < 0])

    @property
    def scale(self) -> float:
        """A divisor for the costs. HiGHS's tolerances are absolute, so the least cost becomes
        about 1, unless the greatest would then pass 1e9."""
        sizes = np.abs(self.cost[self.cost != 0])
        if not len(sizes):
            return 1.0
        return 2.0 ** math.floor(math.log2(max(sizes.min(), sizes.max() * 1e-9)))


class Outcome(NamedTuple):
    """`x` is the best point found, if any: round it and check it before use."""

    x: Float[np.ndarray, " variables"] | None = None
    bound: float = -math.inf
    """No feasible point costs less. It is `inf` when the program is proved infeasible."""
    finished: bool = False
    duals: Float[np.ndarray, " rows"] | None = None
    """For a finished linear program: the objective's rate of change with each `floor`."""

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


INFEASIBLE = Outcome(bound=math.inf, finished=True)
