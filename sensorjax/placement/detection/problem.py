"""The cheapest plan that detects each target with a given probability."""

from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import Csr, Matrix, Numbers, is_traced
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.solution import Verdict
from sensorjax.geometry.field import Field
from sensorjax.placement.detection.family import DETECTION
from sensorjax.placement.detection.verify import check_detection
from sensorjax.placement.problem import MinCost


class MinCostDetection(Problem):
    """The least cost at which each target is detected with a given probability, by at least one
    sensor.

    Args:
        probabilities: A row per target and a column per site, dense or SciPy sparse. Sensors detect
            independently.
        level: The least probability of detection: a scalar or one per target.
        cost: A scalar or one per site.
        sites, geographic: The sites' coordinates, which only a separation needs, and whether
            they are longitude and latitude.
        separation, conflicts, existing, forbidden: As for `MinCost`.
    """

    probabilities: Csr
    level: Float[np.ndarray, " targets"]
    rules: MinCost
    """The costs and the limits, with nothing demanded."""

    family = DETECTION

    def __init__(
        self,
        probabilities: Matrix,
        *,
        level: Numbers,
        cost: Numbers = 1,
        sites: Numbers | None = None,
        geographic: bool = False,
        separation: Numbers = 0,
        conflicts: Numbers | None = None,
        existing: Numbers | None = None,
        forbidden: Numbers | None = None,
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

    def check(self, solution: Choice) -> Verdict:
        return check_detection(self, solution)


def _probabilities(value: Csr) -> sparse.csr_array:
    array: Csr = value if sparse.issparse(value) else checks.as_floats("probabilities", value)
    if array.ndim != 2:
        raise ValueError(
            f"probabilities has shape {array.shape}: give a row per target and a column per site."
        )
    matrix = sparse.csr_array(array, dtype=float, copy=True)
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    if len(bad := np.flatnonzero(~((entries.data >= 0) & (entries.data <= 1)))):
        row = entries.row[bad[0]]
        column = entries.col[bad[0]]
        found = entries.data[bad[0]]
        raise ValueError(f"probabilities[{row}, {column}] is {found:g}: give a number from 0 to 1.")
    return matrix
