"""`capacity=` and `site_limit=`: several sensors at one site."""

from collections.abc import Iterator

import equinox as eqx
import numpy as np
from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced
from sensorjax.core.text import span
from sensorjax.core.vocabulary import Fix
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import whole_matrix
from sensorjax.placement.rules.base import Obstacle, PlacementRule, SentenceContext
from sensorjax.placement.rules.restrictions import Restrictions

LIMITS_OBSTACLE = Obstacle("the limits per site or type", Fix("site_limit", "raise the limits"))
TYPES_ARE_LIMITED = "The number of sensors of a type is limited."


class SiteLimits(PlacementRule):
    """Where only one of the two arguments is given, the other is `checks.MOST` throughout."""

    capacity: Int[AnyArray, "sites types"]
    """A type's directions share its capacity."""
    site_limit: Int[AnyArray, " sites"]
    type_of: tuple[int, ...] = eqx.field(static=True)
    """The field's own: which of the given types each column is a direction of."""

    obstacle = LIMITS_OBSTACLE

    @staticmethod
    def of(
        field: Field, capacity: Numbers | None, site_limit: Numbers | None
    ) -> "SiteLimits | None":
        if capacity is None and site_limit is None:
            return None
        if is_traced(capacity, site_limit):
            name = "capacity" if is_traced(capacity) else "site_limit"
            raise ValueError(f"{name} sets a shape, so it cannot be traced: pass concrete numbers.")

        by_option = _capacities(field, np.inf if capacity is None else capacity)
        limit = np.inf if site_limit is None else site_limit
        limit = checks.whole_numbers(
            "site_limit", limit, per=("site", field.n_sites), infinite=True
        )
        by_site = np.broadcast_to(limit, field.n_sites)
        return SiteLimits(by_option, by_site, tuple(field.type_of.tolist()))

    @property
    def most(self) -> int:
        """The most sensors of one type at any one site."""
        return int(np.minimum(self.capacity, self.site_limit[:, None]).max(initial=1))

    def restrict(self, restrictions: Restrictions) -> None:
        restrictions.per_site = self.site_limit
        restrictions.limit(self.capacity - restrictions.existing)
        if not checks.is_constant(self.capacity, checks.MOST):
            restrictions.limit_together(self.type_of, self.capacity)

    def sentences(self, context: SentenceContext) -> Iterator[str]:
        if np.max(self.site_limit, initial=0) < checks.MOST:
            yield f"The most sensors at a site is {span(self.site_limit)}."
        if not checks.is_constant(self.capacity, checks.MOST):
            yield TYPES_ARE_LIMITED


def _capacities(field: Field, capacity: Numbers) -> Int[np.ndarray, "sites types"]:
    """Read `capacity`, and repeat each type's for all of its directions."""
    sites = field.n_sites
    given_types = int(field.type_of[-1]) + 1
    shape = (sites, given_types)
    array = checks.as_floats("capacity", capacity)
    if given_types == 1 and array.shape == (sites,):
        array = array[:, None]
    if array.shape not in ((), (given_types,), shape):
        raise ValueError(
            f"capacity has shape {array.shape}: give a single number, one per type, or shape "
            f"{shape}, sites × types."
        )
    by_type = whole_matrix("capacity", array, infinite=True)
    return np.broadcast_to(by_type, shape)[:, field.type_of]
