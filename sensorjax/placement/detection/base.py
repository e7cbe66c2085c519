"""What a detection problem holds: all that its family and its check may read."""

import numpy as np
from jaxtyping import Float

from sensorjax.core.arrays import Csr
from sensorjax.placement.rules.problem import ProblemWithRules


class DetectionProblem(ProblemWithRules):
    """Its `field` has the costs, and a pair for each probability above 0."""

    probabilities: Csr
    """Targets × sites."""
    level: Float[np.ndarray, " targets"]
