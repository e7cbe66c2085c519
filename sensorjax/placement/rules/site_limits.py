"""`capacity=` and `site_limit=`: several sensors at one site."""

import equinox as eqx
import numpy as np
from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import whole_matrix
from sensorjax.placement.rules.base import PlacementRule, Restrictions


class SiteLimits(PlacementRule):
    capacity: Int[AnyArray, "sites types"]
    """A type's directions share its capacity."""
    site_limit: Int[AnyArray, " sites"]
    type_of: tuple[int, ...] = eqx.field(static=True)

    obstacle = "the limits per site or type", "raise the limits"

    @staticmethod
    def of(
        field: Field, capacity: Numbers | None, site_limit: Numbers | None
    ) -> "SiteLimits | None":
        if capacity is None and site_limit is None:
            return None
        if is_traced(capacity, site_limit):
            name = "capacity" if is_traced(capacity) else "site_limit"
            raise ValueError(f"{name} sets a shape, so it cannot be traced: pass concrete numbers.")
        shape = (field.n_sites, int(field.type_of[-1]) + 1)
        array = checks.as_floats("capacity", np.inf if capacity is None else capacity)
        if shape[1] == 1 and array.shape == shape[:1]:
            array = array[:, None]
        if array.shape not in ((), shape[1:], shape):
            raise ValueError(
                f"capacity has shape {array.shape}: give a single number, one per type, or shape "
                f"{shape}, sites × types."
            )
        limit = np.inf if site_limit is None else site_limit
        limit = checks.whole_numbers("site_limit", limit, per=("site", shape[0]), infinite=True)
        by_type = whole_matrix("capacity", array, infinite=True)
        each = np.broadcast_to(by_type, shape)[:, field.type_of]
        type_of = field.type_of.tolist()
        return SiteLimits(each, np.broadcast_to(limit, shape[0]), tuple(type_of))

    @property
    def most(self) -> int:
        """Of one type at any one site."""
        return int(np.minimum(self.capacity, self.site_limit[:, None]).max(initial=1))

    def restrict(self, restrictions: Restrictions) -> None:
        restrictions.per_site = self.site_limit
        restrictions.limit(self.capacity - restrictions.existing)
        if not checks.is_constant(self.capacity, checks.MOST):
            restrictions.limit_together(self.type_of, self.capacity)
