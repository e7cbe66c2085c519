"""Probabilistic plans. Logarithms turn a product of misses into a sum, and so into a cover."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, is_traced
from sensorjax.core.method import Problem
from sensorjax.core.multiples import sharpened
from sensorjax.core.solution import Verdict, judge
from sensorjax.cover.instance import Answer, Instance
from sensorjax.cover.lists import Lists
from sensorjax.geometry.field import Field
from sensorjax.placement.detection_check import check_detection
from sensorjax.placement.instance import in_model, instance_of
from sensorjax.placement.model import build_model
from sensorjax.placement.problems import MinCost
from sensorjax.placement.report import report
from sensorjax.placement.solution import Cause, Placement

_DEMAND = 2.0**11  # HiGHS lets a row miss by 1e-6, which is then within the tolerance
_GRAIN = 2.0**-30


class MinCostDetection(Problem):
    """The least cost at which each target is detected, by at least one sensor, with a probability
    of at least `level`: a scalar or one per target. Sensors detect independently.

    `probabilities` has a row per target and a column per site, dense or SciPy sparse. The `sites`'
    coordinates are needed only for a separation. The other arguments are those of `MinCost`.
    """

    probabilities: Any
    level: Float[np.ndarray, " targets"]
    rules: MinCost
    """The costs and the limits, with nothing demanded."""

    family = "soft"

    def __init__(
        self,
        probabilities: Any,
        *,
        level: Any,
        cost: Any = 1,
        sites: Any = None,
        geographic: bool = False,
        separation: Any = 0,
        conflicts: Any = None,
        existing: Any = None,
        forbidden: Any = None,
    ) -> None:
        rules: Any = {"conflicts": conflicts, "existing": existing, "forbidden": forbidden}
        if is_traced(probabilities, level, cost, sites, separation, rules):
            raise ValueError(
                "MinCostDetection is solved on the host: build it outside jit and vmap."
            )
        self.probabilities = matrix = _probabilities(probabilities)
        targets = len(matrix.indptr) - 1
        level = checks.amounts("level", level, per=("target", targets))
        checks.refuse("level", level, level > 1, "give a probability, such as 0.9 for 90%")
        self.level = np.broadcast_to(level, targets)
        field = Field.from_matrix(matrix != 0, cost=cost, sites=sites, geographic=geographic)
        self.rules = MinCost(field, **rules | {"q": 0, "separation": separation})

    def check(self, solution: Any) -> Verdict:
        return check_detection(self, solution)

    def place(self, solve: Callable[[Instance], Answer]) -> Placement:
        """Solve by a method that need know only of instances."""
        model = build_model(self.rules)
        values, demand = self._logarithms()
        instance = instance_of(model)
        values = values[:, instance.origin]
        instance = instance.replace(by_row=Lists.of(values), values=values.data, demand=demand)
        chosen, bound, impossible = solve(instance) if instance.reachable.all() else (None, 0, True)
        attempt = np.zeros(instance.columns, bool) if chosen is None else chosen
        covered = instance.covered(attempt)
        valid = covered.all()
        plan = report(self.rules, model, in_model(instance, attempt & valid, model))
        bound = sharpened(max(bound or 0, _counting_bound(instance)), instance.cost, upper=False)
        status, objective, bound = judge(
            plan.cost, bound, valid=valid, impossible=impossible, maximise=False
        )
        plan = dataclasses.replace(
            plan, status=np.asarray(status), objective=objective, bound=bound
        )
        if valid:
            return plan
        cause, short = Cause.TIME if chosen is None else Cause.SEPARATION, ~covered
        if not instance.reachable.all():
            cause, short = Cause.RANGE, ~instance.reachable
        named = np.r_[np.flatnonzero(short), [-1] * 5][:5].astype(np.int32)
        shortfall = dataclasses.replace(
            plan.notes.shortfall,
            cause=np.asarray(int(cause), np.int32),
            count=short.sum(dtype=np.int32),
            targets=named,
            radii=np.full(len(named), np.inf),
        )
        notes = dataclasses.replace(plan.notes, shortfall=shortfall)
        return dataclasses.replace(plan, covered=demand <= 0, cost=objective, notes=notes)

    def _logarithms(self) -> tuple[sparse.csr_array, Float[np.ndarray, " targets"]]:
        """−log(1 − p) as a share of −log(1 − level), and what the existing sensors leave to do."""
        values = self.probabilities.copy()
        rows = np.arange(values.shape[0]).repeat(np.diff(values.indptr))
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.log1p(-values.data) / np.log1p(-self.level[rows])
        values.data = _DEMAND * np.where(values.data >= self.level[rows], 1, shares)
        demand = _DEMAND * (1 - TOLERANCE) * (self.level > 0)
        if self.rules.existing is not None:
            demand = np.maximum(demand - values @ np.asarray(self.rules.existing)[:, 0], 0)
        # More than the demand is of no use, and without the excess the linear program is tighter.
        values.data = np.round(np.minimum(values.data, demand[rows]) / _GRAIN) * _GRAIN
        values.eliminate_zeros()
        return values, np.round(demand / _GRAIN) * _GRAIN


def _counting_bound(instance: Instance) -> float:
    """No plan does better than if every sensor gave the best rate of any."""
    gains = instance.covers.sum(0)
    if not gains.any():
        return 0.0
    return float(instance.demand.sum() * (instance.cost[gains > 0] / gains[gains > 0]).min())


def _probabilities(value: Any) -> sparse.csr_array:
    array = value if sparse.issparse(value) else checks.as_floats("probabilities", value)
    if array.ndim != 2:
        raise ValueError(
            f"probabilities has shape {array.shape}: give a row per target and a column per site."
        )
    matrix = sparse.csr_array(array, dtype=float, copy=True)
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    if len(bad := np.flatnonzero(~((entries.data >= 0) & (entries.data <= 1)))):
        row, column, found = entries.row[bad[0]], entries.col[bad[0]], entries.data[bad[0]]
        raise ValueError(f"probabilities[{row}, {column}] is {found:g}: give a number from 0 to 1.")
    return matrix
