"""Pairs of a target and a site, in the forms that metrics and filters are asked about."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from sensorjax.core.arrays import AnyArray
from sensorjax.geometry.space import Space

PairIndices = Int[np.ndarray, " pairs"]
PairMask = Bool[np.ndarray, " pairs"]
PairPoints = Float[np.ndarray, "pairs dimensions"]
SiteReach = Float[np.ndarray, " sites"]
"""How far each site sees. It is negative at a site that sees nothing."""


class Places(NamedTuple):
    """Where a field's sites and targets are. A field that comes from a table may not know."""

    space: Space
    known_sites: Float[AnyArray, "sites dimensions"] | None
    known_targets: Float[AnyArray, "targets dimensions"] | None

    @property
    def are_known(self) -> bool:
        return self.known_sites is not None and self.known_targets is not None

    @property
    def sites(self) -> Float[AnyArray, "sites dimensions"]:
        assert self.known_sites is not None
        return self.known_sites

    @property
    def targets(self) -> Float[AnyArray, "targets dimensions"]:
        assert self.known_targets is not None
        return self.known_targets

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of targets and of sites."""
        return len(self.targets), len(self.sites)


class Pairs:
    """A list of concrete pairs. What several filters need to know of them is worked out once."""

    def __init__(self, places: Places, target: PairIndices, site: PairIndices) -> None:
        self.places = places
        self.target = target
        self.site = site

    def __len__(self) -> int:
        return len(self.site)

    def where(self, kept: PairMask) -> "Pairs":
        return Pairs(self.places, self.target[kept], self.site[kept])

    def are_among(self, others: "Pairs") -> PairMask:
        """Whether each of these pairs is also one of the `others`."""
        return np.isin(self._numbers(), others._numbers())

    def _numbers(self) -> Int[np.ndarray, " pairs"]:
        return self.target.astype(np.int64) * len(self.places.sites) + self.site

    def at_sites(self, values: Shaped[AnyArray, " *sites"]) -> Shaped[AnyArray, " *pairs"]:
        """Each pair's entry of a value that is a scalar, or one for each site."""
        if not values.ndim:
            return values
        return np.asarray(values)[self.site]

    @functools.cached_property
    def site_points(self) -> PairPoints:
        return np.asarray(self.places.sites)[self.site]

    @functools.cached_property
    def target_points(self) -> PairPoints:
        return np.asarray(self.places.targets)[self.target]

    @functools.cached_property
    def lengths(self) -> Float[np.ndarray, " pairs"]:
        """The straight distance within each pair."""
        return np.asarray(self.places.space.distance(self.site_points, self.target_points))

    @functools.cached_property
    def headings(self) -> tuple[AnyArray, AnyArray]:
        """East and north of a vector from each site towards its target."""
        return self.places.space.heading(self.site_points, self.target_points)


class AllPairs:
    """Every target with every site, as arrays that broadcast to targets × sites. Traceable."""

    def __init__(self, places: Places) -> None:
        self.places = places
        self.site_points = places.sites[None]
        self.target_points = places.targets[:, None]

    def at_sites(self, values: Shaped[AnyArray, " *sites"]) -> Shaped[AnyArray, "1 #columns"]:
        """A value that is a scalar, or one for each site, as a row."""
        return values.reshape(1, -1)

    @functools.cached_property
    def headings(self) -> tuple[AnyArray, AnyArray]:
        """East and north of a vector from each site towards each target."""
        return self.places.space.heading(self.site_points, self.target_points)


class PairsToCheck(NamedTuple):
    """The pairs that `verify` asks a filter about, in float64."""

    space: Space
    site: PairIndices
    site_points: PairPoints
    target_points: PairPoints
