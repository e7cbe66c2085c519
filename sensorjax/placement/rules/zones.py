"""`limits=`: at most so many new sensors in each of some zones, which may overlap."""

from collections.abc import Iterable, Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.core.relation import from_pairs
from sensorjax.core.text import plural
from sensorjax.core.vocabulary import Fix
from sensorjax.geometry.field import Field
from sensorjax.placement.arguments import site_marks
from sensorjax.placement.rules.base import Obstacle, PlacementRule, SentenceContext
from sensorjax.placement.rules.restrictions import Restrictions

Limits = Iterable[tuple[Numbers, Numbers]]
"""Pairs of some sites and the most new sensors among them."""


class Zones(PlacementRule):
    """Each entry of `zone` and `site` puts a site in a zone. A site out of range is padding."""

    zone: Int[AnyArray, " entries"]
    site: Int[AnyArray, " entries"]
    most: Int[AnyArray, " zones"]

    obstacle = Obstacle("the limits on zones", Fix("limits", "allow more sensors in the zones"))

    @staticmethod
    def of(field: Field, limits: Limits | None) -> "Zones | None":
        if limits is None:
            return None
        try:
            pairs = [(sites, most) for sites, most in limits]
        except (TypeError, ValueError):
            raise checks.argument_error(
                "limits",
                f"is {limits!r:.40}: give pairs of sites and the most sensors among them, "
                "such as [([0, 1, 2], 1)].",
            ) from None
        if not pairs:
            return None

        members = []
        rooms = []
        for index, (sites, most) in enumerate(pairs):
            members.append(_sites_in_zone(field, f"limits[{index}][0]", sites))
            rooms.append(checks.whole_numbers(f"limits[{index}][1]", most, infinite=True))
        zone = np.arange(len(pairs)).repeat([len(sites) for sites in members])
        return Zones(zone, namespace(members).concatenate(members), namespace(rooms).stack(rooms))

    @property
    def limits(self) -> list[tuple[Int[np.ndarray, " some"], int]]:
        """The argument, with each zone's sites as indices."""
        starts = np.searchsorted(self.zone, np.arange(1, len(self.most)))
        members = np.split(np.asarray(self.site), starts)
        return list(zip(members, self.most.tolist(), strict=True))

    def restrict(self, restrictions: Restrictions) -> None:
        sites, types = restrictions.shape
        zones = len(self.most)
        if not checks.is_constant(self.most > 0, True):
            is_closed = from_pairs(self.site, self.zone, (sites, zones)).any(self.most == 0)
            restrictions.allow_only(~is_closed[:, None])

        option = (self.site[:, None] * types + np.arange(types)[None]).reshape(-1)
        members = from_pairs(self.zone.repeat(types), option, (zones, sites * types))
        restrictions.add_groups(members, self.most)

    def sentences(self, context: SentenceContext) -> Iterator[str]:
        overall = [most for sites, most in self.limits if len(sites) == context.sites]
        if overall:
            yield f"There may be at most {plural(min(overall), 'new sensor')}."
        if zones := len(self.most) - len(overall):
            yield f"The new sensors are limited in {plural(zones, 'zone')}."


def _sites_in_zone(field: Field, name: str, given: Numbers) -> Int[AnyArray, " members"]:
    """Read one zone's sites as indices. A traced zone has an entry for every site."""
    mask = site_marks(field, name, given)
    if mask is None:
        return np.zeros(0, int)
    if mask.ndim != 1:
        raise checks.argument_error(
            name, f"has shape {mask.shape}: give indices or a mask of sites."
        )
    if is_traced(mask):
        return jnp.where(mask, np.arange(field.n_sites), field.n_sites)
    return np.flatnonzero(mask)
