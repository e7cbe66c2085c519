"""How a field's targets become rows, which are all that a solver sees."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Int

if TYPE_CHECKING:
    from sensorjax.geometry.field import Field

Counts = Int[np.ndarray, "sites types"]
Usable = Bool[np.ndarray, "sites types"]


class Rows:
    """For a list of targets, which are rows already. `RegionRows` is for a polygon."""

    def __init__(self, field: "Field") -> None:
        self.field = field

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> "Field":
        """A field of points that a plan q-covers if and only if it q-covers this one.

        With `weighted`, a plan also covers the same weight in both. If only the `usable` sensors
        will be placed, fewer points may do.
        """
        return self.field

    def excess(self, seconds: float, *, weighted: bool) -> float:
        """How many times too many sensors there are to list the rows in that time: 1 is enough."""
        return 0.0

    def least_cost(self, q: Int[np.ndarray, " modalities"], existing: Counts | None) -> float:
        """A bound on a full cover's cost that needs no rows."""
        return 0.0

    def pattern(self, usable: Usable, q: int) -> Counts | None:
        """A regular arrangement of sensors to start from, which may leave holes."""
        return None
