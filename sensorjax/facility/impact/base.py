"""What an impact problem holds: all that its family may read."""

import numpy as np
from jaxtyping import Float

from sensorjax.facility.problem import FacilityProblem


class ImpactProblem(FacilityProblem):
    """A facility problem in which a target that no sensor reaches may have an impact too."""

    undetected: Float[np.ndarray, " targets"] | None

    @property
    def _q_to_count(self) -> None:
        """A target that may go undetected has a demand of 0, but does not count as reached."""
        return None
