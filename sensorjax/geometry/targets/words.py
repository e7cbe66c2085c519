"""What summaries, faults and reports call a field's targets."""

from collections.abc import Iterable
from typing import NamedTuple

from jaxtyping import Float

from sensorjax.core.arrays import AnyArray
from sensorjax.core.caveats import Caveat
from sensorjax.core.text import place_text, plural
from sensorjax.core.vocabulary import Vocabulary


class Sampling(NamedTuple):
    """How lines or areas were sampled."""

    points: int
    spacing: float
    unit: str


class TargetWords(NamedTuple):
    """The words for one kind of targets. By default, they are those for a list of points."""

    name: str = "the targets"
    each: str = "every target"
    whole: str = "all the targets"
    measure: str | None = None
    """What weight is measured in, if it is not given: "area" or "length". Points are counted."""
    weightless: str = "The targets have no weight."
    sampling: Sampling | None = None

    @property
    def is_counted(self) -> bool:
        """Whether a reader can count the targets. Lines and areas are measured, even if sampled."""
        return self.measure is None

    @property
    def caveat(self) -> Caveat | None:
        """That the targets were sampled, if they were."""
        if self.sampling is None:
            return None
        text = (
            f"That is for {self.sampling.points:,} points that were sampled from {self.name}, "
            "{} apart. What lies between them was not checked."
        )
        return Caveat(text, length=self.sampling.spacing, unit=self.sampling.unit)

    def unit_of_measure(self, length_unit: str) -> str:
        """The unit of the measure, such as m², where lengths have this unit."""
        if not length_unit or self.measure is None:
            return ""
        return f"{length_unit}²" if self.measure == "area" else length_unit

    def noun_of_weight(self, *, is_weighted: bool) -> str:
        """What a share of the weight is a share of: the weight, area, length or targets."""
        if is_weighted:
            return "weight"
        return self.measure or "targets"

    def named(
        self,
        rows: Iterable[int],
        places: Float[AnyArray, "named 2"] | None,
        count: int,
        vocabulary: Vocabulary,
    ) -> str:
        """Name `count` targets by the first few `rows` or, if they have `places`, by the first."""
        if places is None:
            return vocabulary.targets(rows, count)
        first = f"the point {place_text(places[0])}"
        if count <= 1:
            return first
        return f"{first} and {self.others(count - 1)}"

    def others(self, count: int) -> str:
        """The words for so many further rows, after one has been named."""
        if self.is_counted:
            return plural(count, "more target")
        if self.sampling is not None:  # their number says more of the spacing than of the shapes
            return f"other parts of {self.name}"
        return f"{plural(count, 'other part')} of {self.name}"

    def sampled(self, sampling: Sampling) -> "TargetWords":
        """The words for samples of these lines or areas."""
        each = f"every sample of {self.name}"
        return self._replace(each=each, whole=each, sampling=sampling)


POINT_WORDS = TargetWords()
AREA_WORDS = TargetWords(
    name="the region",
    each="every point of the region",
    whole="the whole region",
    measure="area",
    weightless="The region has no weight to cover.",
)
LINE_WORDS = TargetWords(
    name="the lines",
    each="every point of the lines",
    whole="every point of the lines",
    measure="length",
    weightless="The lines have no weight.",
)
