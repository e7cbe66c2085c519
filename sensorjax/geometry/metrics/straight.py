"""Distance in a straight line or, on the Earth, along a great circle."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from sensorjax.core.arrays import AnyArray
from sensorjax.core.relation import Relation
from sensorjax.geometry.metrics.base import Metric
from sensorjax.geometry.neighbours import coverage_mask, pairs_within
from sensorjax.geometry.pairs import PairIndices, Pairs, Places, SiteReach
from sensorjax.geometry.part import Viewpoints
from sensorjax.geometry.space import Space
from sensorjax.geometry.verify import straight as straight_check

if TYPE_CHECKING:  # Shapely is slow to load
    from sensorjax.geometry.shapes import Shapes


class Straight(Metric):
    """The metric of a field that is given no other."""

    is_straight = True

    def sentence(self) -> None:
        return None

    def unit_in(self, space: Space) -> str:
        return space.unit

    def straight_reach(self, reach: Float[np.ndarray, " sites"]) -> Float[np.ndarray, " sites"]:
        return reach

    def distances(self, pairs: Pairs) -> Float[np.ndarray, " pairs"]:
        return pairs.lengths

    def matrix(self, places: Places) -> Float[AnyArray, "targets sites"]:
        return places.space.distance(places.targets[:, None], places.sites[None])

    def relation(self, places: Places, radius: Float[AnyArray, " *sites"]) -> Relation:
        return coverage_mask(places.space, places.targets, places.sites, radius)

    def pairs_in_range(self, places: Places, reach: SiteReach) -> Pairs:
        near = pairs_within(places.space, places.targets, places.sites, reach, np.less_equal)
        return Pairs(places, *near)

    def clipped(self, outlines: Shapes, viewpoints: Viewpoints) -> Shapes:
        return outlines  # they are drawn as discs to begin with

    def check_distances(
        self, places: Places, target: PairIndices, site: PairIndices
    ) -> Float[np.ndarray, " pairs"]:
        return straight_check.lengths(
            places.space,
            np.asarray(places.targets, np.float64)[target],
            np.asarray(places.sites, np.float64)[site],
        )


STRAIGHT = Straight()
