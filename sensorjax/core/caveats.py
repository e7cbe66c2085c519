"""The simplifications that an answer rests on, which its reader may not expect."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Int

from sensorjax.core.arrays import AnyArray, namespace
from sensorjax.core.text import number, plural, with_unit
from sensorjax.core.vocabulary import Vocabulary


class Caveat(NamedTuple):
    """One line that names a simplification."""

    text: str
    """If there is a `length`, `{}` stands for it."""
    is_about_bound: bool = False
    """Whether it limits only what is proved, and so says nothing of a given choice."""
    length: float | None = None
    unit: str = ""
    """The field's own unit of that length."""

    def sentence(self, vocabulary: Vocabulary) -> str:
        if self.length is None:
            return self.text
        unit = vocabulary.unit_of_lengths(self.unit)
        return self.text.format(with_unit(number(self.length), unit))


class LeftOut(eqx.Module):
    """What a timetable leaves out, because too few sensors see it."""

    count: Int[AnyArray, ""]
    shapes: str | None = eqx.field(static=True)
    """What to call the targets if they are lines or areas, whose pieces a reader cannot count."""

    def sentences(self) -> list[str]:
        count = int(self.count)
        if not count:
            return []
        what = plural(count, "target") if self.shapes is None else f"the parts of {self.shapes}"
        return [f"That leaves out {what}, which too few sensors see."]


class Caveats(eqx.Module):
    """All those of one problem. A solution keeps them, and so they can be traced."""

    fixed: tuple[Caveat, ...] = eqx.field(static=True)
    unneeded: Int[AnyArray, ""]
    """How many targets need no sensor."""
    targets: int = eqx.field(static=True)
    left_out: LeftOut | None = None

    @staticmethod
    def of(
        *fixed: Caveat,
        q: Int[AnyArray, "targets modalities"] | None = None,
        left_out: LeftOut | None = None,
    ) -> "Caveats":
        """Give the targets' demands as `q`, if one of 0 makes a target count as covered."""
        if q is None:
            return Caveats(fixed, np.zeros((), np.int32), 0, left_out)
        unneeded = (q == 0).all(1).sum(dtype=np.int32)
        return Caveats(fixed, namespace(q).asarray(unneeded), len(q), left_out)

    def sentences(self, vocabulary: Vocabulary, *, has_bound: bool = True) -> list[str]:
        """A line for each. Without a bound, those about one are left out."""
        relevant = [caveat for caveat in self.fixed if has_bound or not caveat.is_about_bound]
        about_reach = [] if self.left_out is None else self.left_out.sentences()
        others = [caveat.sentence(vocabulary) for caveat in relevant]
        return [*about_reach, *self._about_demand(), *others]

    def _about_demand(self) -> list[str]:
        count = int(self.unneeded)
        if not count:
            return []
        if count == self.targets:
            return ["No target needs a sensor, so everything counts as covered, seen or not."]
        if count == 1:
            return ["1 target needs no sensor, and counts as covered, seen or not."]
        return [f"{plural(count, 'target')} need no sensor, and count as covered, seen or not."]
