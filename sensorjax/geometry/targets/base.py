"""The interface that points, lines and areas share.

Solvers see only *rows*: finitely many points, each with the sensors that see it. A list of points
is its own rows. Lines and areas are cut into pieces that the same sensors see, with a row for each.
"""

from __future__ import annotations

import abc
import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Numbers, T, namespace
from sensorjax.core.caveats import Caveat
from sensorjax.core.vocabulary import Vocabulary
from sensorjax.geometry.targets.words import TargetWords
from sensorjax.geometry.verify import radius as radius_check
from sensorjax.geometry.verify import turns as turn_check

if TYPE_CHECKING:  # a field makes its target set
    from sensorjax.geometry.coverage.base import Coverage, Known
    from sensorjax.geometry.deployment import Deployment
    from sensorjax.geometry.field import Field
    from sensorjax.geometry.regions.patches import Patches
    from sensorjax.geometry.regions.region import PlanarShapes

Counts = Int[np.ndarray, "sites types"]
Usable = Bool[np.ndarray, "sites types"]
PlanePoints = Float[np.ndarray, "_ 2"]
"""Points in the plane in which a region is laid out."""


class TargetSet(abc.ABC):
    """A field's targets, as `Field.target_set` gives them."""

    is_listed: ClassVar[bool]
    """Whether the targets are the field's own list of points, so that each has an index."""

    def __init__(self, field: Field) -> None:
        self.field = field

    @property
    @abc.abstractmethod
    def words(self) -> TargetWords:
        """What summaries and reports call the targets."""

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        """How these targets fall short of those that were given, if they do."""
        caveat = self.words.caveat
        return () if caveat is None else (caveat,)

    @property
    @abc.abstractmethod
    def is_weighted(self) -> bool:
        """Whether a weight is anything other than a count, a length or an area."""

    @property
    def is_plain_shape(self) -> bool:
        """Whether weight is length or area, so that all of the weight is every point."""
        return not (self.words.is_counted or self.is_weighted)

    @property
    def sample_spacing(self) -> float | None:
        """The distance between the targets, if they are samples of lines or areas."""
        return None

    @abc.abstractmethod
    def corners(self) -> Float[np.ndarray, "corners 2"]:
        """The x and y of points whose bounds are those of the targets."""

    @property
    @abc.abstractmethod
    def count(self) -> float:
        """How many targets there are. Exact shapes have infinitely many."""

    @property
    def exact_shapes(self) -> PlanarShapes | None:
        """The lines or areas of which every point is a target, or `None` for a list of points."""
        return None

    @property
    def shapes(self) -> PlanarShapes | None:
        """The lines or areas that the targets are, or were sampled from, if there are any."""
        return self.field.region

    def require_points_or_region(self, user: str) -> None:
        """Refuse lines and weighted polygons, in the name of a `user` such as "Refining"."""
        raise ValueError(f"{user} takes points or one region, and not lines or weighted polygons.")

    @abc.abstractmethod
    def recorded_values(self) -> dict[str, object]:
        """What a sweep's record knows the targets by. Stored folders rely on it, so it is fixed."""

    # What a user gives for each target, and is told of each.

    @property
    @abc.abstractmethod
    def per_target(self) -> tuple[str, int] | None:
        """The `per` of an argument that may differ by target. Exact shapes take a single value."""

    @abc.abstractmethod
    def by_target(self, by_row: T) -> T | None:
        """What a solution says of each row, or `None` if the rows are not the field's targets."""

    def places_of(
        self, rows: Field, indices: Int[AnyArray, " named"]
    ) -> Float[AnyArray, "named 2"] | None:
        """Where some of the `rows` lie, if their indices mean nothing to a reader. Traceable.

        The index -1 is padding, and its place is NaN.
        """
        if self.words.is_counted:
            return None
        points = rows.places.targets
        padded = namespace(points).vstack([points, np.full((1, 2), np.nan)])
        return namespace(padded, indices).asarray(padded)[indices]

    def named(self, indices: Int[np.ndarray, " some"], vocabulary: Vocabulary) -> str:
        """Name some of the field's own targets, for a fault."""
        places = self.places_of(self.field, indices[:1])
        return self.words.named(indices, places, len(indices), vocabulary)

    @abc.abstractmethod
    def coverage(self, deployment: Deployment, known: Known) -> Coverage:
        """What some sensors cover of the targets, as figures and as map layers."""

    # Rows, for solvers.

    @abc.abstractmethod
    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        """A field of points that a plan q-covers if and only if it q-covers this one.

        With `weighted`, a plan also covers the same weight in both. If only the `usable` sensors
        will be placed, fewer points may do.
        """

    @abc.abstractmethod
    def as_points(self) -> Field:
        """The field itself if its targets are points, and otherwise one of samples of them.

        It is for questions about distances, which differ within one row.
        """

    def excess(self, seconds: float, *, weighted: bool) -> float:
        """How many times too many sensors there are to list the rows in that time: 1 is enough."""
        return 0.0

    def unlisted(self, seconds: float, *, weighted: bool) -> Areas | None:
        """What gives a few rows at a time, if they are too many to list in that time."""
        return None

    def least_cost(self, q: Float[np.ndarray, " modalities"], existing: Counts | None) -> float:
        """A bound on a full cover's cost that needs no rows."""
        return 0.0

    def pattern(self, usable: Usable, q: int) -> Counts | None:
        """A regular arrangement of sensors to start from, which may leave holes."""
        return None

    @abc.abstractmethod
    def radius_to_reach_all(
        self, sites: Int[np.ndarray, " sensors"], q: Int[np.ndarray, " _"]
    ) -> float:
        """The least radius at which sensors at these sites see each target `q` times.

        A site may be listed several times, and `q` has one entry or one for each target. The radius
        is infinite if none would do, or if more than distance decides what a sensor sees.
        """

    # Checks, for `verify`. `q` has a column for each modality, and may have one row for all.

    @property
    def rounding(self) -> float:
        """Two sums of the targets' weight that differ by no more than this are equal."""
        return 0.0

    @property
    def extent(self) -> float:
        """The length across exact shapes, which sets how small a hole the checks can find.

        It is 0 for points, of which none can be overlooked.
        """
        return 0.0

    @abc.abstractmethod
    def covered_weight(self, counts: Int[AnyArray, "sites types"], q: Numbers = 1) -> float:
        """The weight of all that at least `q` of a plan's sensors see."""

    @abc.abstractmethod
    def uncovered_point(
        self, counts: Int[AnyArray, "sites types"], q: Numbers = 1
    ) -> Float[np.ndarray, " dimensions"] | None:
        """A point that fewer than `q` of a plan's sensors see, or `None` if there is none."""

    @abc.abstractmethod
    def covered_targets(
        self, counts: Int[AnyArray, "sites types"], q: Numbers
    ) -> Bool[np.ndarray, " targets"] | None:
        """The targets that at least `q` of a plan's sensors see. Exact shapes list none."""

    @abc.abstractmethod
    def breaches(
        self, active: turn_check.Active, claimed_longest: float | None
    ) -> turn_check.Breaches:
        """What a cycle of slots leaves unseen.

        `claimed_longest` is what an answer says of the longest breach, or NaN if it says nothing.
        If it is `None`, the longest breach is not needed, and may be left out.
        """

    @abc.abstractmethod
    def needed_radius(
        self, counts: Counts, q: Int[np.ndarray, "_ modalities"], claimed: float
    ) -> radius_check.NeededRadius:
        """The least radius at which a plan covers every target, or a right `claimed` one."""

    def true_radii(self, claimed: float) -> tuple[float, float]:
        """The range in which the needed radius must lie for a claim to be right."""
        return claimed, claimed

    def total_weight(self) -> float:
        """The weight of all the targets."""
        field = self.field
        nothing = np.zeros((field.n_sites, len(field.sensors)), int)
        return self.covered_weight(nothing, np.zeros(len(field.modalities), int))


def recorded_shapes(targets: TargetSet) -> dict[str, object]:
    """The `recorded_values` of lines or areas, be they exact or sampled."""
    field = targets.field
    assert field.region is not None
    # The weight is worked out, so its last digits may differ between releases.
    weight = f"{targets.total_weight():.6g}"
    return {"shapes": field.region.polygon, "total_weight": weight, "sample": field.sample}


class ExactShapes(TargetSet):
    """Lines or areas, every point of which is a target. They list no points."""

    is_listed = False

    def recorded_values(self) -> dict[str, object]:
        return recorded_shapes(self)

    @property
    def per_target(self) -> None:
        return None

    def by_target(self, by_row: object) -> None:
        return None

    @property
    def count(self) -> float:
        return math.inf

    def covered_targets(self, counts: Int[AnyArray, "sites types"], q: Numbers) -> None:
        return None

    def breaches(
        self, active: turn_check.Active, claimed_longest: float | None
    ) -> turn_check.Breaches:
        return turn_check.breaches_of_shapes(self.field, active, claimed_longest)

    def needed_radius(
        self, counts: Counts, q: Int[np.ndarray, "_ modalities"], claimed: float
    ) -> radius_check.NeededRadius:
        radius = radius_check.radius_of_shapes(self.field, counts, int(q.max()), claimed)
        return radius_check.NeededRadius(radius, None)

    def true_radii(self, claimed: float) -> tuple[float, float]:
        return radius_check.true_radii_of_shapes(self.extent, claimed)

    @abc.abstractmethod
    def patches(self, usable: Usable) -> Patches:
        """What each of these sensors sees of the shapes, for measuring a plan."""

    @abc.abstractmethod
    def spread_points(self) -> Float[np.ndarray, "points 2"]:
        """Some points that are spread over the shapes, and along their edges."""

    @abc.abstractmethod
    def farthest_points(
        self, sites: Float[np.ndarray, "sensors 2"], q: int, precision: float
    ) -> tuple[float, Float[np.ndarray, "points 2"]]:
        """The least radius at which `q` of the sites see each point, to a relative `precision`.

        It comes with a few distinct points that need nearly all of it, the farthest first.
        """


class Areas(ExactShapes):
    """Areas, whose rows can also be had a few at a time."""

    def unlisted(self, seconds: float, *, weighted: bool) -> Areas | None:
        return self if self.excess(seconds, weighted=weighted) > 1 else None

    @abc.abstractmethod
    def lattice(self, per_radius: float) -> tuple[PlanePoints, Float[np.ndarray, " points"]]:
        """A lattice in the region, with a point in each of its parts, and the density at each."""

    @abc.abstractmethod
    def holes(self, counts: Counts, q: Int[np.ndarray, " modalities"]) -> PlanePoints:
        """Points that a plan leaves under-covered: none if it covers the region."""

    @abc.abstractmethod
    def at(self, points: PlanePoints, weights: Numbers = 1) -> Field:
        """The field whose rows are these points."""

    @abc.abstractmethod
    def most_weight(self, q: int, existing: Counts | None, budget: float) -> float:
        """A bound, which needs no rows, on the weight that a budget can cover."""
