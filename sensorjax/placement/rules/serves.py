"""`serves=`: the most weight that a site can serve."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.core.caveats import Caveat
from sensorjax.core.relation import take
from sensorjax.core.text import span
from sensorjax.core.vocabulary import Fix
from sensorjax.cover.extended.service import Service
from sensorjax.cover.lists import Lists
from sensorjax.geometry.field import Field
from sensorjax.geometry.nearest import distances_between
from sensorjax.placement.rules.base import Obstacle, PlacementRule, SentenceContext

SERVE_MORE = Fix("serves", "let sites serve more")


class Serves(PlacementRule):
    """The sensors at a site share its limit, and serve any target that one of them sees."""

    serves: Float[AnyArray, " sites"]

    obstacle = Obstacle("what a site can serve", SERVE_MORE)

    @staticmethod
    def of(field: Field, serves: Numbers | None) -> "Serves | None":
        if serves is None:
            return None
        most = checks.amounts("serves", serves, per=("site", field.n_sites), infinite=True)
        return Serves(namespace(most).broadcast_to(most, (field.n_sites,)))

    @property
    def requirement(self) -> str:
        return "serves"

    def sentences(self, context: SentenceContext) -> Iterator[str]:
        yield f"A site can serve at most {span(self.serves)} of {context.weight}."

    def caveats(self, field: Field) -> Iterator[Caveat]:
        if field.target_set.words.is_counted:
            yield Caveat("One target's weight may be split among several sites.")

    def service(
        self, field: Field, targets: Int[np.ndarray, " some"], options: Int[np.ndarray, " servers"]
    ) -> Service:
        """The engine's form of the rule, for these targets and these columns of `field.covers`."""
        modalities = len(field.modalities)
        first_rows = targets * modalities
        seen = take(field.covers, first_rows, options).to_scipy()
        for modality in range(1, modalities):
            seen = seen + take(field.covers, first_rows + modality, options).to_scipy()

        sees = Lists.of(sparse.csr_array(sparse.csr_array(seen).T))
        site = options // len(field.sensors)
        return Service(sees, site.astype(np.uint32), np.array(self.serves, float), len(targets))

    def served(
        self,
        field: Field,
        counts: Int[np.ndarray, "sites types"],
        due: Bool[np.ndarray, " targets"],
    ) -> sparse.csr_array:
        """Targets × sites: as much as a plan can serve of the targets that are `due`.

        Each goes to its nearest site, unless that is full or must make room for others.
        """
        service = self.service(field, np.arange(field.n_targets), np.flatnonzero(counts > 0))
        target = service.sees.items
        site = service.site.repeat(service.sees.lengths)
        shape = (field.n_targets, field.n_sites)
        distances = sparse.csr_array((np.ones(len(target)), (target, site)), shape)
        distances.data = distances_between(field, *distances.tocoo().coords)

        no_columns = np.zeros(0, bool)  # so every server counts as one that is already there
        return service.assignment(no_columns, np.asarray(field.weights) * due, distances)
