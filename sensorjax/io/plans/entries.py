"""A placement as a list of sensors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.io.layers.layer import Column


class Entries(NamedTuple):
    """An entry for each sensor, in the order of the sites."""

    site: Int[np.ndarray, " sensors"]
    kind: Int[np.ndarray, " sensors"]
    """The index of each sensor's type."""
    existing: Bool[np.ndarray, " sensors"] | None
    """Whether each sensor was already there, or None if the problem has no existing sensors."""

    @staticmethod
    def of(
        counts: Int[np.ndarray, "sites types"], existing: Int[np.ndarray, "sites types"] | None
    ) -> "Entries":
        """List the sensors that `counts` has. At each site, the `existing` ones come first."""
        site, kind = np.nonzero(counts)
        copies = np.asarray(counts[site, kind])
        site = site.repeat(copies)
        kind = kind.repeat(copies)
        if existing is None:
            return Entries(site, kind, None)

        # Number the sensors of each type at each site from 0.
        first_copy = np.cumsum(copies) - copies
        copy = np.arange(len(site)) - first_copy.repeat(copies)
        return Entries(site, kind, copy < np.asarray(existing[site, kind]))

    def columns(
        self,
        type_names: Sequence[str | None],
        azimuths: Float[np.ndarray, "sites types"] | None = None,
    ) -> dict[str, Column]:
        """Make the columns that `read_plan` understands, leaving out any that would say nothing."""
        columns: dict[str, Column] = {}
        if any(type_names):
            columns["sensor_type"] = np.array(type_names, object)[self.kind]
        if azimuths is not None and np.isfinite(azimuths).any():
            columns["azimuth"] = np.asarray(azimuths, float)[self.site, self.kind]
        if self.existing is not None:
            columns["sensor"] = np.where(self.existing, "existing", "new").astype(object)
        return columns
