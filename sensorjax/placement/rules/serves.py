"""`serves=`: the most weight that a site can serve."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.relation import take
from sensorjax.cover.extended.service import Service
from sensorjax.cover.lists import Lists
from sensorjax.geometry.field import Field
from sensorjax.geometry.nearest import distances_between
from sensorjax.placement.rules.base import PlacementRule


class Serves(PlacementRule):
    """The sensors at a site share its limit, and serve any target that one of them sees."""

    serves: Float[AnyArray, " sites"]

    obstacle = "what a site can serve", "let sites serve more"

    @staticmethod
    def of(field: Field, serves: Numbers | None) -> "Serves | None":
        if serves is None:
            return None
        most = checks.amounts("serves", serves, per=("site", field.n_sites), infinite=True)
        return Serves(namespace(most).broadcast_to(most, (field.n_sites,)))

    @property
    def requirement(self) -> str:
        return "serves"

    def service(
        self, field: Field, targets: Int[np.ndarray, " some"], options: Int[np.ndarray, " servers"]
    ) -> Service:
        """Of these targets by these sensors, which are columns of `field.covers`."""
        per = len(field.modalities)
        seen = None
        for modality in range(per):
            rows = take(field.covers, targets * per + modality, options).to_scipy()
            seen = rows if seen is None else seen + rows
        sees = Lists.of(sparse.csr_array(sparse.csr_array(seen).T))
        site = options // len(field.sensors)
        return Service(sees, site.astype(np.uint32), np.array(self.serves, float), len(targets))

    def served(
        self,
        field: Field,
        counts: Int[np.ndarray, "sites types"],
        due: Bool[np.ndarray, " targets"],
    ) -> sparse.csr_array:
        """Targets × sites: as much as can be served of the targets that are `due`. Each goes to its
        nearest site, unless that is full or must make room for others."""
        service = self.service(field, np.arange(field.n_targets), np.flatnonzero(counts > 0))
        shape = field.n_targets, field.n_sites
        pairs = (
            np.ones(len(service.sees.items)),
            (service.sees.items, service.site.repeat(service.sees.lengths)),
        )
        rank = sparse.csr_array(pairs, shape=shape)
        rank.data = distances_between(field, *rank.tocoo().coords)
        return service.assignment(np.zeros(0, bool), np.asarray(field.weights) * due, rank)
