"""Which of a plan's sites see what."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.relation import take
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.base import Counts

PerSite = Float[np.ndarray, " sites"]


class Sightings(NamedTuple):
    """What a plan sees of a field of points."""

    field: Field
    counts: Counts
    q: Int[np.ndarray, "#targets modalities"]
    by_site: sparse.csr_array
    """Rows × sites: how many of a site's sensors see a row."""
    depth: Int[np.ndarray, "targets modalities"]

    @staticmethod
    def of(field: Field, counts: Counts, q: Int[np.ndarray, "_ modalities"]) -> "Sightings":
        options = np.flatnonzero(counts)
        entries = (np.arange(len(options)), options // len(field.sensors))
        shape = (len(options), field.n_sites)
        to_sites = sparse.csr_array((counts.ravel()[options], entries), shape)
        by_site = sparse.csr_array(take(field.covers, slice(None), options).to_scipy() @ to_sites)
        depth = np.reshape(by_site.sum(1), (-1, len(field.modalities)))
        return Sightings(field, counts, q, by_site, depth)

    @property
    def spare(self) -> Int[np.ndarray, "targets modalities"]:
        """How many more sensors see each target than it needs."""
        return self.depth - self.q

    @property
    def is_due(self) -> Bool[np.ndarray, " targets"]:
        """Whether each target needs sensors, and has them."""
        return np.asarray((self.spare >= 0).all(1) & self.q.any(1))

    @property
    def weights(self) -> Float[np.ndarray, " targets"]:
        return np.asarray(self.field.weights, float)
