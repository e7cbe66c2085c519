"""What a placement problem holds: all that its model, its solutions and its check may read.

The problems themselves are in `problem.py`, which adds their arguments, methods and check.
"""

import math
from typing import ClassVar, Literal, Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, namespace
from sensorjax.core.problem import Choice
from sensorjax.geometry.field import Field
from sensorjax.geometry.nearest import Neighbours
from sensorjax.geometry.targets.base import Usable
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.problem import ProblemWithRules
from sensorjax.placement.rules.share import Share


class PlacingProblem(ProblemWithRules):
    """A problem that places sensors so that they see targets. The facility problems are too."""

    q: Int[AnyArray, "targets modalities"]
    """How many sensors each target needs. A whole region counts as one target."""

    @property
    def _q_to_count(self) -> Int[AnyArray, "targets modalities"] | None:
        return self.q

    def radius_of(self, plan: Choice) -> float:
        """A limit, beside their own ranges, on how far this plan's sensors see."""
        return math.inf

    def site_losses(
        self,
        pairs: Neighbours,
        sites: Int[np.ndarray, " sensors"],
        sensor: Int[np.ndarray, " targets"],
    ) -> Float[np.ndarray, " sites"] | None:
        """What each site's failure would lose, or `None` if that is the weight that only it covers.

        Args:
            pairs: Each target's nearest few sensors.
            sites: The site of each sensor.
            sensor: Each target's nearest site, or -1.
        """
        return None


class PlacementProblem(PlacingProblem):
    """A problem in which each target needs `q` sensors in range. `MinCost` describes its rules."""

    unit_q: bool = eqx.field(static=True)
    """Whether `q` is known to be 1 throughout."""
    most_q: int = eqx.field(static=True)

    goal: ClassVar[Literal["cost", "coverage", "product"]]

    @property
    def product_alpha(self) -> Float[AnyArray, ""] | None:
        """The `alpha` of a `MinProduct`. Other problems have none."""
        return None

    @property
    def weighs(self) -> bool:
        """Whether the targets' weights play a part."""
        return self.maximise or self.share is not None or self.serves is not None

    @property
    def reaches_all(self) -> bool:
        """Whether it asks for all the targets that can be reached, and no others."""
        return isinstance(self.share, str)

    @property
    def left_out(self) -> Bool[AnyArray, " targets"] | None:
        """In a problem of points, the targets that a full cover need not see."""
        share = self.rule(Share)
        if share is None or not share.is_full_cover:
            return None
        restrictions = self.restrictions()
        if (connected := self.rule(Connected)) is not None:
            restrictions.allow_only(connected.joinable(self.field, restrictions)[:, None])
        return share.left_out(self.field, self.q, restrictions)

    def covered_by(self, counts: Int[AnyArray, "sites types"]) -> Bool[AnyArray, " targets"]:
        """In a problem of points, the targets whose demands these sensors all meet."""
        depth = self.field.depth(counts).reshape(self.q.shape)
        return namespace(depth, self.q).all(depth >= self.q, axis=1)

    def on_points(self, field: Field) -> Self:
        """The same rules for a field of points from `field.target_set`."""
        if field is self.field:
            return self
        q = namespace(self.q).broadcast_to(self.q, (field.n_targets, len(field.modalities)))
        return eqx.tree_at(lambda problem: (problem.field, problem.q), self, (field, q))

    def listed(self, usable: Usable | None = None) -> Self:
        """The equivalent problem of points, if only the `usable` sensors may be placed."""
        return self.on_points(self.field.target_set.listed(weighted=self.weighs, usable=usable))
