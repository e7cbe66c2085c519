"""The cheapest plan that detects each target with a given probability."""

import numpy as np
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import Csr, Matrix, Numbers, is_traced
from sensorjax.core.description import Description
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict
from sensorjax.geometry.field import Field
from sensorjax.placement.detection.base import DetectionProblem
from sensorjax.placement.detection.description import DetectionDescription
from sensorjax.placement.detection.family import DETECTION
from sensorjax.placement.detection.verify import check_detection
from sensorjax.placement.problem import MinCost
from sensorjax.placement.rules.rule_set import RuleSet


class MinCostDetection(DetectionProblem):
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
        if is_traced(probabilities, level, cost, sites, separation, conflicts, existing, forbidden):
            raise ValueError(
                "MinCostDetection is solved on the host: build it outside jit and vmap."
            )
        self.probabilities = _checked_probabilities(probabilities)
        targets, _ = self.probabilities.shape

        level = checks.amounts("level", level, per=("target", targets))
        checks.refuse("level", level, level > 1, "give a probability, such as 0.9 for 90%")
        self.level = np.broadcast_to(level, targets)

        can_detect = self.probabilities != 0
        self.field = Field.from_matrix(can_detect, cost=cost, sites=sites, geographic=geographic)
        self.rules = RuleSet.of(
            self.field,
            most_q=1,
            separation=separation,
            conflicts=conflicts,
            existing=existing,
            forbidden=forbidden,
        )

    @property
    def described_by(self) -> type[Description]:
        return DetectionDescription

    def check(self, choice: Choice) -> Verdict:
        return check_detection(self, choice)

    def _recorded_values(self) -> dict[str, object]:
        # Its costs and rules are recorded as those of a cover that demands nothing.
        rules = MinCost(
            self.field,
            q=0,
            separation=self.separation,
            conflicts=self.conflicts,
            existing=self.existing,
            forbidden=self.forbidden,
        )
        return {"probabilities": self.probabilities, "level": self.level, "rules": rules}


def _checked_probabilities(given: Csr) -> Csr:
    """A private copy of a dense or sparse matrix of probabilities, in compressed rows."""
    array = given if sparse.issparse(given) else checks.as_floats("probabilities", given)
    if array.ndim != 2:
        raise ValueError(
            f"probabilities has shape {array.shape}: give a row per target and a column per site."
        )
    matrix = sparse.csr_array(array, dtype=float, copy=True)
    matrix.sum_duplicates()

    entries = matrix.tocoo()
    is_probability = (entries.data >= 0) & (entries.data <= 1)
    if not is_probability.all():
        first = is_probability.argmin()
        raise ValueError(
            f"probabilities[{entries.row[first]}, {entries.col[first]}] is "
            f"{entries.data[first]:g}: give a number from 0 to 1."
        )
    return matrix
