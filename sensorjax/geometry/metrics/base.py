"""What a metric is. A user writes `between`, and every other method here is derived from it."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import TOLERANCE, AnyArray, Scalar, is_traced, namespace
from sensorjax.core.memory import require_memory
from sensorjax.core.relation import Relation, relation
from sensorjax.core.text import number, place_text
from sensorjax.geometry.formulas import Formula
from sensorjax.geometry.neighbours import in_blocks, matrix_of, pairs_within, require_room_for
from sensorjax.geometry.pairs import AllPairs, PairIndices, PairMask, Pairs, Places, SiteReach
from sensorjax.geometry.part import Part, Viewpoints
from sensorjax.geometry.space import Space
from sensorjax.geometry.verify import straight as straight_check

if TYPE_CHECKING:  # Shapely is slow to load
    from sensorjax.geometry.shapes import Shapes

_CELLS_AT_ONCE = 2**20
"""How many pairs are measured in one call, where every pair must be."""
_SPOT_CHECKS = 2**12
"""On how many pairs `farthest` is tested against `between`."""


class Metric(Part):
    """How far a point is from a site. Subclass it, and write `between`, to use your own distance.

    Declare any settings as fields. Written with `jax.numpy`, a metric also works under `batched`.

    Attributes:
        unit: What summaries and reports write after a distance, such as `"min"`.

    Example:
        >>> class CityBlock(sj.Metric):
        ...     def between(self, sites, points):
        ...         return abs(sites - points).sum(-1)
        >>> field = sj.Field(sites=[[0, 0]], targets=[[3, 4], [0, 6]], radius=6, metric=CityBlock())
        >>> field.covers.to_dense().tolist()
        [[False], [True]]
    """

    unit: ClassVar[str] = ""

    is_straight: ClassVar[bool] = False
    """Whether a range is a disc, which spatial indexes and the exact checks of areas need."""
    is_table: ClassVar[bool] = False
    """Whether it knows only the field's own targets, and says nothing of other points."""
    decides_alone: ClassVar[bool] = False
    """Whether it says who sees what, so that ranges and fields of view play no part."""

    def between(self, sites: AnyArray, points: AnyArray) -> AnyArray:
        """The distance from each site to each point, in the unit of `radius`.

        Args:
            sites, points: Arrays that broadcast, with coordinates on the last axis.

        Returns:
            A number for each pair: 0 or more, or infinity if the site cannot reach the point.
        """
        raise NotImplementedError

    def farthest(self, radius: AnyArray) -> Scalar:
        """How far away, in a straight line, a point within `radius` can be.

        Write it to keep a large field fast: pairs that are further apart are then never measured.
        On the Earth, a straight line is in metres.

        Args:
            radius: An array of ranges.

        Returns:
            A straight distance for each range. By default it is infinite.
        """
        return np.inf

    # What follows is asked by the rest of the package. A built-in metric has its own fast forms.

    @property
    def _formula(self) -> Formula:
        return Formula(self.between, f"{type(self).__name__}.between", "distance")

    def sentence(self) -> str | None:
        return f"Distances are measured by {type(self).__name__}, and not in straight lines."

    def unit_in(self, space: Space) -> str:
        """The unit of the distances, or "" if it is not known."""
        return self.unit

    def for_type(self, modality: int, kind: int) -> Metric:
        """The metric of one type of sensor, in one modality."""
        return self

    def has_distances(self, places: Places) -> bool:
        return True

    def require_formula(self, reason: str) -> None:
        """Refuse, for this reason, if it can measure only from the field's own sites."""
        if self.is_table:
            raise ValueError(f"{reason}, so it needs coordinates, not a matrix.")

    def straight_reach(self, reach: Float[np.ndarray, " sites"]) -> Float[np.ndarray, " sites"]:
        """`farthest`, for concrete ranges."""
        name = f"{type(self).__name__}.farthest"
        lengths = np.asarray(self.farthest(reach.clip(0)), np.float64)
        if lengths.shape not in ((), reach.shape) or not np.all(lengths >= 0):
            raise ValueError(f"{name} must return a straight distance, 0 or more, for each radius.")
        # The margin allows for a formula that is computed in float32.
        return np.broadcast_to(lengths * (1 + 1e-6), reach.shape)

    def distances(self, pairs: Pairs) -> Float[np.ndarray, " pairs"]:
        """The distance within each of some concrete pairs."""
        return self._formula.on_list(pairs.site_points, pairs.target_points)

    def matrix(self, places: Places) -> Float[AnyArray, "targets sites"]:
        """Every distance. Traceable."""
        pairs = AllPairs(places)
        if is_traced(self, places):
            return self._formula.on_traced(pairs.site_points, pairs.target_points)
        return self._formula.on_concrete(
            np.asarray(pairs.site_points, np.float64), np.asarray(pairs.target_points, np.float64)
        )

    def row(self, places: Places, target: Scalar) -> Float[AnyArray, " sites"]:
        """One target's distance from each site. Traceable."""
        point = namespace(places, target).asarray(places.targets)[target]
        return self.matrix(places._replace(known_targets=point[None]))[0]

    def relation(self, places: Places, radius: Float[AnyArray, " *sites"]) -> Relation:
        """Targets × sites: the target is within the site's radius. Traceable."""
        reach = radius * (1 + TOLERANCE)
        targets, sites = places.shape
        if is_traced(self, places, radius):
            require_memory(16.0 * targets * sites, "A traced field of this size", "avoid jit")
            return relation(in_range(self.matrix(places), reach.reshape(1, -1)))

        def matrix_for(block: np.ndarray) -> object:
            some = places._replace(known_targets=block)
            pairs = self.pairs_in_range(some, np.broadcast_to(reach, sites))
            return matrix_of(pairs.target, pairs.site, some.shape)

        return in_blocks(matrix_for, places.targets, sites)

    def pairs_in_range(self, places: Places, reach: SiteReach) -> Pairs:
        """The concrete pairs in which the target is within the site's reach."""
        lengths = self.straight_reach(reach)
        if np.isinf(lengths).all():
            return self._pairs_among_all(places, reach)
        self._spot_check(places, reach, lengths)
        near = pairs_within(places.space, places.targets, places.sites, lengths, np.less_equal)
        pairs = Pairs(places, *near)
        return pairs.where(self._are_in_range(pairs, reach))

    def _are_in_range(self, pairs: Pairs, reach: SiteReach) -> PairMask:
        return np.asarray(in_range(self.distances(pairs), reach[pairs.site]))

    def _pairs_among_all(self, places: Places, reach: SiteReach) -> Pairs:
        """Measure every pair, a block of targets at a time."""
        targets, sites = places.shape
        step = max(_CELLS_AT_ONCE // max(sites, 1), 1)
        found = [np.zeros((2, 0), np.int32)]
        for start in range(0, targets if sites else 0, step):
            block = places._replace(known_targets=places.targets[start : start + step])
            target, site = np.nonzero(in_range(self.matrix(block), reach[None]))
            if not start:
                require_room_for(len(site) * targets / block.shape[0])
            found.append(np.array([start + target, site], np.int32))
        target, site = np.concatenate(found, axis=1)
        return Pairs(places, target, site)

    def _spot_check(self, places: Places, reach: SiteReach, lengths: SiteReach) -> None:
        """Refuse a `farthest` that cuts off some pair in range, which would make bounds false."""
        targets, sites = places.shape
        if not (targets and sites):
            return
        if targets * sites <= _SPOT_CHECKS:
            numbers = np.arange(targets * sites)
        else:
            numbers = np.random.default_rng(0).integers(targets * sites, size=_SPOT_CHECKS)
        pairs = Pairs(places, *np.divmod(numbers, sites))
        is_cut_off = pairs.lengths > lengths[pairs.site]
        wrong = pairs.where(is_cut_off & self._are_in_range(pairs, reach))
        if len(wrong):
            raise ValueError(
                f"{type(self).__name__}.farthest is {number(lengths[wrong.site[0]])}, but "
                f"{place_text(wrong.target_points[0])} is in range of "
                f"{place_text(wrong.site_points[0])} at a straight distance of "
                f"{number(wrong.lengths[0])}: return more."
            )

    def clipped(self, outlines: Shapes, viewpoints: Viewpoints) -> Shapes:
        from sensorjax.geometry.rasters import outlines_where  # Shapely is slow to load

        def sees(index: int, sites: np.ndarray, points: np.ndarray) -> np.ndarray:
            distances = self._formula.on_list(sites, points)
            return np.asarray(in_range(distances, viewpoints.radius[index]))

        return outlines_where(sees, outlines, viewpoints)

    def check_distances(
        self, places: Places, target: PairIndices, site: PairIndices
    ) -> Float[np.ndarray, " pairs"]:
        """For `verify`: the distance within each pair. A user's formula is one of the inputs."""
        return self._formula.on_list(
            np.asarray(places.sites, np.float64)[site],
            np.asarray(places.targets, np.float64)[target],
        )

    def check_in_range(
        self,
        places: Places,
        sites: Int[np.ndarray, " chosen"],
        reach: Float[np.ndarray, " chosen"],
        boxes: Float[np.ndarray, "chosen 4"] | None,
    ) -> tuple[PairIndices, PairIndices]:
        """For `verify`: each target and position in `sites` that are within that site's reach.

        Targets outside a site's box may be left out.
        """
        centres = np.asarray(places.sites, np.float64)[sites]
        targets = np.asarray(places.targets, np.float64)
        lengths = self.straight_reach(reach)
        target, position = straight_check.candidates(places.space, targets, centres, lengths, boxes)
        distances = self.check_distances(places, target, sites[position])
        near = (distances <= reach[position]) & (distances < np.inf)
        return target[near], position[near]


def in_range(distances: AnyArray, reach: Scalar) -> AnyArray:
    """Whether each distance is within reach. An infinite one never is."""
    return (distances <= reach) & (distances < np.inf)
