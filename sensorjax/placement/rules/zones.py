"""`limits=`: at most so many new sensors in each of some zones, which may overlap."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.relation import from_pairs
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import site_marks
from sensorjax.placement.rules.base import PlacementRule, Restrictions

Limits = Iterable[tuple[Numbers, Numbers]]
_FORM = "give pairs of sites and the most sensors among them, such as [([0, 1, 2], 1)]"


class Zones(PlacementRule):
    """Each entry of `zone` and `site` puts a site in a zone. A site out of range is padding."""

    zone: Int[AnyArray, " entries"]
    site: Int[AnyArray, " entries"]
    most: Int[AnyArray, " zones"]

    obstacle = "the limits on zones", "allow more sensors in the zones"

    @staticmethod
    def of(field: Field, limits: Limits | None) -> "Zones | None":
        try:
            pairs = [(sites, most) for sites, most in (() if limits is None else limits)]
        except (TypeError, ValueError):
            raise ValueError(f"limits is {limits!r:.40}: {_FORM}.") from None
        members = []
        rooms = []
        for index, (sites, most) in enumerate(pairs):
            mask = site_marks(field, name := f"limits[{index}][0]", sites)
            mask = np.zeros(field.n_sites, bool) if mask is None else mask
            if mask.ndim != 1:
                raise ValueError(f"{name} has shape {mask.shape}: give indices or a mask of sites.")
            xp = namespace(mask)
            count = field.n_sites
            members.append(
                np.flatnonzero(mask) if xp is np else xp.where(mask, np.arange(count), count)
            )
            rooms.append(checks.whole_numbers(f"limits[{index}][1]", most, infinite=True))
        if not pairs:
            return None
        zone = np.arange(len(pairs)).repeat([len(sites) for sites in members])
        return Zones(zone, namespace(members).concatenate(members), namespace(rooms).stack(rooms))

    @property
    def limits(self) -> list[tuple[Int[np.ndarray, " some"], int]]:
        ends = np.searchsorted(self.zone, np.arange(1, len(self.most)))
        return list(zip(np.split(np.asarray(self.site), ends), self.most.tolist(), strict=True))

    def restrict(self, restrictions: Restrictions) -> None:
        (sites, types) = restrictions.shape
        zones = len(self.most)
        if not checks.is_constant(self.most > 0, True):
            closed = from_pairs(self.site, self.zone, (sites, zones)).any(self.most == 0)
            restrictions.limit(~closed[:, None] * np.int32(checks.MOST))
        option = (self.site[:, None] * types + np.arange(types)[None]).reshape(-1)
        members = from_pairs(self.zone.repeat(types), option, (zones, sites * types))
        restrictions.groups.append((members, self.most))
