"""A program, and what a solver found for it. A worker imports this, so it must not need JAX."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Vector = Float[np.ndarray, " n"]
_ROUNDING = 1e-14  # of a sum's terms


@dataclasses.dataclass(frozen=True)
class Program:
    """Minimise `cost @ x` subject to `matrix @ x >= floor` and `0 <= x <= ceiling`."""

    cost: Float[np.ndarray, " variables"]
    matrix: Any
    """A SciPy sparse array in compressed rows."""
    floor: Float[np.ndarray, " rows"]
    ceiling: Float[np.ndarray, " variables"]
    integer: Bool[np.ndarray, " variables"]
    tight: bool = False
    """Whether the relaxation is so close that plain branching proves the optimum soonest."""
    whole_objective: bool = False
    """Whether the variables with costs are whole at the optimum, though not declared so."""

    def relaxed(self) -> "Program":
        return dataclasses.replace(self, integer=np.zeros_like(self.integer), whole_objective=False)

    def dual_bound(self, duals: Float[np.ndarray, " rows"]) -> float:
        """The Lagrangian bound, which holds for any `duals >= 0` however they were found."""
        reduced = self.cost - self.matrix.T @ duals
        terms = np.r_[self.floor * duals, reduced[reduced < 0] * self.ceiling[reduced < 0]]
        summed = (abs(self.matrix).T @ duals)[reduced < 0] @ self.ceiling[reduced < 0]
        return math.fsum(terms) - _ROUNDING * float(np.abs(terms).sum() + summed)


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
