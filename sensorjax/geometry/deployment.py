"""The sensors that are on at one time, and what is asked of them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

if TYPE_CHECKING:  # a field's targets say what a deployment covers
    from sensorjax.geometry.field import Field


class Ranges(NamedTuple):
    """How far the sensors of one type see in one modality."""

    kind: int
    modality: int
    sites: Int[np.ndarray, " sensors"]
    radii: Float[np.ndarray, " sensors"]


@dataclasses.dataclass(frozen=True)
class Deployment:
    """Sensors on a field, all in concrete arrays."""

    field: Field
    counts: Int[np.ndarray, "sites types"]
    q: Int[np.ndarray, "_ modalities"]
    """How many sensors must see each target. It may have one row for all."""
    possible: Int[np.ndarray, "sites types"] | None = None
    """Where there is no plan to show: all the sensors that the sites could hold."""

    @staticmethod
    def of(
        field: Field,
        counts: Int[np.ndarray, "sites types"],
        q: Int[np.ndarray, "_ modalities"] | None = None,
        possible: Int[np.ndarray, "sites types"] | None = None,
    ) -> Deployment:
        """By default, one sensor must see each target. `q` may have a row per piece of a shape."""
        demand = np.ones((1, len(field.modalities)), int) if q is None else q
        if not field.target_set.is_listed:
            demand = demand.max(0, initial=0)[None]
        return Deployment(field, counts, demand, possible)

    def only(self, awake: Bool[np.ndarray, " sites"]) -> Deployment:
        """The same, with the sensors at the other sites asleep."""
        return dataclasses.replace(self, counts=self.counts * awake[:, None])

    @property
    def seeing(self) -> Int[np.ndarray, "sites types"]:
        """The sensors by which coverage is judged."""
        return self.counts if self.possible is None else self.possible

    @property
    def sites(self) -> Float[np.ndarray, "sites dimensions"]:
        return np.asarray(self.field.sites, float)

    @property
    def has_irregular_views(self) -> bool:
        """Whether what a sensor sees has an outline on a map, which need not be a circle."""
        return not (self.field.sees_discs or self.field.sensing.metric.is_table)

    def discs(self) -> list[Ranges]:
        """The ranges of the placed sensors, if those are circles on a map, and otherwise none."""
        if not (self.field.sees_discs and self.field.has_range):
            return []
        return list(self.ranges(self.counts))

    def depth(self) -> Int[np.ndarray, "targets modalities"]:
        """How many sensors see each target, where the targets are points."""
        shape = (self.field.n_targets, len(self.field.modalities))
        return np.asarray(self.field.depth(self.seeing)).reshape(shape)

    def under_covered(self) -> Bool[np.ndarray, " targets"]:
        """Whether too few sensors see each target, where the targets are points."""
        return np.asarray((self.depth() < self.q).any(1))

    def ranges(self, counts: Int[np.ndarray, "sites types"]) -> Iterator[Ranges]:
        """The ranges of these sensors, for each type and each of its modalities."""
        field = self.field
        for kind, sensor in enumerate(field.sensors):
            sites = np.flatnonzero(counts[:, kind] > 0)
            for name, radius in zip(sensor.modalities, sensor.ranges, strict=True):
                radii = np.broadcast_to(np.asarray(radius, float), field.n_sites)
                yield Ranges(kind, field.modalities.index(name), sites, radii[sites])
