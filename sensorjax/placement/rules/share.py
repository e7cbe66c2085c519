"""`share=`: a cover of so much of the weight, or of all that can be reached."""

from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import PlacementRule
from sensorjax.placement.rules.restrictions import Restrictions


class Share(PlacementRule):
    """It has no sentence among the rules, since a report states it as the goal."""

    fraction: Float[AnyArray, ""] | None
    """`None` for all that can be reached."""
    is_full_cover: bool = eqx.field(static=True)
    """A share of 1, or "reachable", is a full cover from which some targets are left out."""

    @staticmethod
    def of(field: Field, share: Numbers | Literal["reachable"] | None) -> "Share | None":
        if share is None:
            return None
        if isinstance(share, str):
            if share != "reachable":
                raise ValueError(
                    f"share is {share!r:.40}: give a number from 0 to 1, or 'reachable'."
                )
            return Share(None, is_full_cover=True)

        fraction = checks.amounts("share", share)
        if not is_traced(fraction):
            checks.refuse("share", fraction, fraction > 1, "give at most 1, such as 0.9 for 90%")
        is_all = checks.is_constant(fraction, 1)
        if is_all and field.target_set.is_plain_shape:
            return None  # nothing is left out
        return Share(fraction, is_full_cover=is_all)

    @property
    def share(self) -> Float[AnyArray, ""] | str:
        """The argument, as it was given."""
        return "reachable" if self.fraction is None else self.fraction

    @property
    def requirement(self) -> str | None:
        return None if self.is_full_cover else "share"

    def left_out(
        self, field: Field, q: Int[AnyArray, "targets modalities"], restrictions: Restrictions
    ) -> Bool[AnyArray, " targets"]:
        """The targets that a full cover need not see: those of no weight, or those out of reach."""
        if self.fraction is not None:
            return field.weights == 0
        depth = _greatest_depth(field, restrictions, q).reshape(q.shape)
        return (depth < q).sum(1) > 0


def _greatest_depth(
    field: Field, restrictions: Restrictions, q: Int[AnyArray, "targets modalities"]
) -> Int[AnyArray, " rows"]:
    """How many sensors would see each row, if every site held those that suit that row best."""
    sites, types = restrictions.shape
    spare = restrictions.spare
    if spare is None:
        spare = np.full((sites, types), checks.MOST)
    xp = namespace(field, spare, restrictions.site_room, q)
    room = xp.minimum(restrictions.site_room, q.max(initial=0))
    spare = xp.minimum(room[:, None], spare).clip(0)

    existing = field.depth(restrictions.existing).reshape(-1)
    if types == 1 or checks.is_constant(q.clip(1), 1):
        return existing + field.depth(spare).reshape(-1)

    # A site's types share its room, so count by site first.
    if xp is not np:
        seen = field.covers.to_dense().reshape(-1, sites, types)
        by_site = (seen * spare[None]).sum(2)
        return existing + xp.minimum(by_site, room[None]).sum(1)
    option = np.arange(sites * types)
    to_sites = sparse.csr_array((spare.ravel(), (option, option // types)), (len(option), sites))
    by_site = sparse.csr_array(field.covers.to_scipy() @ to_sites)
    by_site.data = np.minimum(by_site.data, room[by_site.indices])
    return existing + by_site.sum(1)
