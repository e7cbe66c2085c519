"""The interface that points, lines and areas share.

Solvers see only *rows*: finitely many points, each with the sensors that see it. A list of points
is its own rows. Lines and areas are cut into pieces that the same sensors see, with a row for each.
"""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Numbers

if TYPE_CHECKING:  # a field makes its target set
    from sensorjax.geometry.field import Field

Counts = Int[np.ndarray, "sites types"]
Usable = Bool[np.ndarray, "sites types"]


class TargetWords(NamedTuple):
    """What summaries and reports call a field's targets."""

    name: str = "the targets"
    each: str = "every target"
    measure: str | None = None
    """What weight is measured in, if it is not given: "area" or "length". Points are counted."""
    caveat: str | None = None
    """A sentence that names a simplification which every answer rests on."""

    def unit_of_measure(self, length_unit: str) -> str:
        """The unit of the measure, such as m², where lengths have this unit."""
        if not length_unit or self.measure is None:
            return ""
        return f"{length_unit}²" if self.measure == "area" else length_unit


POINT_WORDS = TargetWords()
AREA_WORDS = TargetWords("the region", "every point of the region", "area")
LINE_WORDS = TargetWords("the lines", "every point of the lines", "length")


class TargetSet(abc.ABC):
    """A field's targets, as `Field.target_set` gives them."""

    is_listed: ClassVar[bool]
    """Whether the targets are the field's own list of points, so that each has an index."""

    def __init__(self, field: Field) -> None:
        self.field = field

    @property
    @abc.abstractmethod
    def words(self) -> TargetWords: ...

    @property
    @abc.abstractmethod
    def is_weighted(self) -> bool:
        """Whether a weight is anything other than a count, a length or an area."""

    @property
    def sample_spacing(self) -> float | None:
        """The distance between the targets, if they are samples of lines or areas."""
        return None

    @abc.abstractmethod
    def corners(self) -> Float[np.ndarray, "corners 2"]:
        """The x and y of points whose bounds are those of the targets."""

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

    def least_cost(self, q: Float[np.ndarray, " modalities"], existing: Counts | None) -> float:
        """A bound on a full cover's cost that needs no rows."""
        return 0.0

    def pattern(self, usable: Usable, q: int) -> Counts | None:
        """A regular arrangement of sensors to start from, which may leave holes."""
        return None

    # Checks, for `verify`. `q` has a column for each modality, and may have one row for all.

    @property
    def rounding(self) -> float:
        """Two sums of the targets' weight that differ by no more than this are equal."""
        return 0.0

    @abc.abstractmethod
    def covered_weight(self, counts: Int[AnyArray, "sites types"], q: Numbers = 1) -> float:
        """The weight of all that at least `q` of a plan's sensors see."""

    @abc.abstractmethod
    def uncovered_point(
        self, counts: Int[AnyArray, "sites types"], q: Numbers = 1
    ) -> Float[np.ndarray, " dimensions"] | None:
        """A point that fewer than `q` of a plan's sensors see, or `None` if there is none."""

    def total_weight(self) -> float:
        field = self.field
        nothing = np.zeros((field.n_sites, len(field.sensors)), int)
        return self.covered_weight(nothing, 0)
