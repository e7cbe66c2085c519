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
    existing: Bool[np.ndarray, " sensors"] | None

    @staticmethod
    def of(
        counts: Int[np.ndarray, "sites types"], existing: Int[np.ndarray, "sites types"] | None
    ) -> "Entries":
        site, kind = np.nonzero(counts)
        many = counts[site, kind]
        copy = np.concatenate([np.zeros(0, int), *map(np.arange, many)])
        site = site.repeat(many)
        kind = kind.repeat(many)
        return Entries(site, kind, None if existing is None else copy < existing[site, kind])

    def columns(
        self,
        type_names: Sequence[str | None],
        azimuths: Float[np.ndarray, "sites types"] | None = None,
    ) -> dict[str, Column]:
        """Those that `read_plan` understands, where they say anything."""
        columns: dict[str, Column] = {}
        if any(type_names):
            columns["sensor_type"] = np.array(type_names, object)[self.kind]
        if azimuths is not None and np.isfinite(azimuths).any():
            columns["azimuth"] = np.asarray(azimuths, float)[self.site, self.kind]
        if self.existing is not None:
            columns["sensor"] = np.where(self.existing, "existing", "new").astype(object)
        return columns
