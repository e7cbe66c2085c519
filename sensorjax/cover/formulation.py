"""An instance as an integer program."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.tolerances import ROW_SIZE
from sensorjax.cover.instance import Chosen, CoverInstance


def packing_rows(
    instance: CoverInstance, deadline: Deadline
) -> tuple[sparse.csr_array, Float[np.ndarray, " inequalities"]]:
    """The rules, and last the budget if it binds, as `matrix @ x <= room`."""
    parts = [rule.inequalities(deadline) for rule in instance.rules]
    if not instance.affords(instance.cost.sum()):
        scale = ROW_SIZE / instance.budget if instance.budget else 1
        costs = sparse.csr_array(scale * instance.cost[None])
        parts.append((costs, np.array([scale * instance.budget * (1 + TOLERANCE)])))
    if not parts:
        return sparse.csr_array((0, instance.columns)), np.zeros(0)
    matrices, rooms = zip(*parts, strict=True)
    return sparse.csr_array(sparse.vstack(matrices), dtype=float), np.concatenate(rooms)


class Formulation:
    """The variables are the columns and then, for partial cover, one for each target at stake.

    The program minimises the cost of a full cover, or minus the weight covered.
    """

    def __init__(self, instance: CoverInstance, deadline: Deadline) -> None:
        self.instance = instance
        self.at_stake = instance.at_stake & instance.partial
        self.settled_weight = float(instance.weight[instance.settled].sum())
        targets = int(self.at_stake.sum())
        most, room = packing_rows(instance, deadline.share(0.25))
        wanted = instance.demand > 0
        if instance.partial:
            wanted &= self.at_stake.repeat(instance.modalities)
        rows = np.flatnonzero(wanted)
        floor = instance.demand[rows]
        ties = sparse.csr_array((len(rows), 0))
        if instance.partial:  # depth ≥ demand × (the target counts)
            target = (np.cumsum(self.at_stake) - 1)[rows // instance.modalities]
            ties = sparse.csr_array((-floor, (np.arange(len(rows)), target)), (len(rows), targets))
            floor = np.zeros(len(rows))
        blocks = [
            [instance.covers[rows], ties],
            [-most, sparse.csr_array((len(room), targets))],
        ]
        self.rows = rows
        self.program = Program(
            cost=np.r_[instance.cost * (not instance.partial), -instance.weight[self.at_stake]],
            matrix=sparse.csr_array(sparse.block_array(blocks), dtype=float),
            floor=np.r_[floor, -room].astype(float),
            ceiling=np.ones(instance.columns + targets),
            integer=np.ones(instance.columns + targets, bool),
        )

    def tuned(self) -> "Formulation":
        """Set up for the quickest proof by HiGHS. Where a budget is all that limits a single cover,
        the relaxation is tight, and a target's variable is whole once the columns' are."""
        instance = self.instance
        if instance.partial and not instance.rules and instance.demand.max(initial=0) <= 1:
            integer = np.arange(len(self.program.cost)) < instance.columns
            self.program = dataclasses.replace(
                self.program, integer=integer, tight=True, whole_objective=True
            )
        return self

    def cheapest_equal(self, chosen: Chosen) -> Program:
        """The program for the least cost at which the weight that `chosen` covers is kept."""
        program = self.program
        instance = self.instance
        weight = -program.cost @ self.point(chosen)
        scale = ROW_SIZE / weight if weight else 1
        keep = sparse.csr_array((-scale * program.cost[None]).clip(max=ROW_SIZE))
        return dataclasses.replace(
            program,
            cost=np.r_[instance.cost, np.zeros(self.at_stake.sum())],
            matrix=sparse.csr_array(sparse.vstack([program.matrix, keep])),
            floor=np.r_[program.floor, scale * weight],
        )

    def point(self, chosen: Chosen) -> Float[np.ndarray, " variables"]:
        return np.r_[chosen, self.instance.covered(chosen)[self.at_stake]].astype(float)

    def chosen(self, outcome: Outcome) -> Chosen | None:
        return None if outcome.x is None else outcome.x[: self.instance.columns] > 0.5

    def report(self, incumbent: Incumbent[Chosen], outcome: Outcome) -> None:
        incumbent.offer(self.chosen(outcome))
        incumbent.offer_bound(self.bound(outcome.bound))

    def bound(self, least: float) -> float:
        """A bound on the problem's objective, from one on the program's."""
        if not self.instance.partial:
            return max(least, 0.0)
        return self.settled_weight - least if math.isfinite(least) else math.inf
