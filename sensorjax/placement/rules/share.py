"""`share=`: a cover of so much of the weight, or of all that can be reached."""

from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.base import PlacementRule, Restrictions


class Share(PlacementRule):
    """A share of 1, or "reachable", is a full cover from which some targets are excused."""

    fraction: Float[AnyArray, ""] | None
    """`None` for all that can be reached."""
    whole: bool = eqx.field(static=True)

    @staticmethod
    def of(field: Field, share: Numbers | Literal["reachable"] | None) -> "Share | None":
        if share is None:
            return None
        if isinstance(share, str):
            if share != "reachable":
                raise ValueError(
                    f"share is {share!r:.40}: give a number from 0 to 1, or 'reachable'."
                )
            return Share(None, True)
        fraction = checks.amounts("share", share)
        if not is_traced(fraction):
            checks.refuse("share", fraction, fraction > 1, "give at most 1, such as 0.9 for 90%")
        whole = checks.is_constant(fraction, 1)
        if whole and field.region is not None and field.region.uniform:
            return None
        return Share(fraction, whole)

    @property
    def share(self) -> Float[AnyArray, ""] | str:
        return "reachable" if self.fraction is None else self.fraction

    @property
    def requirement(self) -> str | None:
        return None if self.whole else "share"

    def excused(
        self, field: Field, q: Int[AnyArray, "targets modalities"], restrictions: Restrictions
    ) -> Bool[AnyArray, " targets"]:
        if self.fraction is not None:
            return field.weights == 0
        return (_greatest_depth(field, restrictions, q).reshape(q.shape) < q).sum(1) > 0


def _greatest_depth(field: Field, restrictions: Restrictions, q: AnyArray) -> AnyArray:
    """For each row, if every site held the sensors that suit that row best."""
    (sites, types) = restrictions.shape
    spare = restrictions.spare
    xp = namespace(field, spare, restrictions.site_room, q)
    room = xp.minimum(restrictions.site_room, q.max(initial=0))
    spare = xp.minimum(
        room[:, None], np.full((sites, types), checks.MOST) if spare is None else spare
    )
    spare = spare.clip(0)
    depth = field.depth(restrictions.existing).reshape(-1)
    if types == 1 or checks.is_constant(q.clip(1), 1):
        return depth + field.depth(spare).reshape(-1)
    if xp is not np:
        seen = field.covers.to_dense().reshape(-1, sites, types)
        return depth + xp.minimum((seen * spare[None]).sum(2), room[None]).sum(1)
    option = np.arange(sites * types)
    by_site = sparse.csr_array((spare.ravel(), (option, option // types)), (len(option), sites))
    seen = sparse.csr_array(field.covers.to_scipy() @ by_site)
    seen.data = np.minimum(seen.data, room[seen.indices])
    return depth + seen.sum(1)
