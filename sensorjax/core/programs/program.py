"""A program, and what a solver found for it. A worker imports this, so it must not need JAX."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

Point = Float[np.ndarray, " variables"]
"""A value for each of a program's variables."""

ROUNDING = 1e-14
"""How far rounding may move a sum, as a share of the sizes of its terms."""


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
    points_only: bool = False
    """Whether no bound is wanted. The solver then gets the rows however they are scaled."""

    def relaxed(self) -> "Program":
        """Return the linear relaxation."""
        return dataclasses.replace(self, integer=np.zeros_like(self.integer), whole_objective=False)

    def dual_bound(self, duals: Float[np.ndarray, " rows"]) -> float:
        """Return the Lagrangian bound, which holds for any `duals >= 0` however they were found.

        With the rows moved into the objective, each variable of negative reduced cost goes to its
        ceiling, and the others to 0: the bound is `floor @ duals + min(reduced, 0) @ ceiling`.
        """
        reduced_costs = self.cost - self.matrix.T @ duals
        reduced_costs -= ROUNDING * (abs(self.matrix).T @ duals)  # they are rounded sums too
        at_ceiling = reduced_costs < 0
        from_ceilings = reduced_costs[at_ceiling] * self.ceiling[at_ceiling]
        terms = np.concatenate([self.floor * duals, from_ceilings])
        return math.fsum(terms) - ROUNDING * float(np.abs(terms).sum())

    def elastic(self) -> "Program":
        """Return the linear program for the least by which the rows can be missed, in all.

        It has a feasible point in any case. If its bound is above 0, then this program has none.
        """
        rows = len(self.floor)
        most_missed = self.floor.clip(min=0)  # which is all that the point 0 needs
        return Program(
            cost=np.concatenate([np.zeros(len(self.cost)), np.ones(rows)]),
            matrix=sparse.hstack([self.matrix, sparse.eye_array(rows)], format="csr"),
            floor=self.floor,
            ceiling=np.concatenate([self.ceiling, most_missed]),
            integer=np.zeros(len(self.cost) + rows, bool),
        )


class Outcome(NamedTuple):
    """What a solver has found for a program."""

    x: Point | None = None
    """The best point, if any. Round it and check it before use."""
    bound: float = -math.inf
    """No feasible point costs less. It is `inf` when the program is proved infeasible."""
    finished: bool = False
    """Whether the solver ran to its end, and so proved `x` optimal or the program infeasible."""
    duals: Float[np.ndarray, " rows"] | None = None
    """For a finished linear program, the objective's rate of change with each `floor`."""

    @property
    def infeasible(self) -> bool:
        return self.bound == math.inf


INFEASIBLE = Outcome(bound=math.inf, finished=True)
