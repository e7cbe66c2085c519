"""A lifetime schedule, and how it explains itself."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.advice import MORE_TIME, radius_advice, radius_advice_for_points
from sensorjax.core.arrays import AnyArray, namespace
from sensorjax.core.caveats import Caveats
from sensorjax.core.solution import Schedule, Solution, Status
from sensorjax.core.text import number, percent, plural, sentence
from sensorjax.core.vocabulary import Vocabulary
from sensorjax.geometry.targets.words import TargetWords

FLOAT32_TOLERANCE = 1e-5
"""Two lifetimes that differ by less than this share may be the same one, added up in float32."""


class LifetimeNotes(eqx.Module):
    """The few facts about the problem that `explain()` needs."""

    targets: Int[AnyArray, " named"]
    """The first few targets that cannot be seen or, if all can, the poorest. Padded with -1."""
    count: Int[AnyArray, ""]
    """How many cannot be seen."""
    uncharged: Bool[AnyArray, ""]
    """Whether those would all be seen if no battery were empty."""
    radius: Float[AnyArray, ""]
    """The radius that would reach those named, or infinity if none is known to."""
    places: Float[AnyArray, "1 2"] | None
    """On lines and areas, a point of the first one."""
    simple_bound: Float[AnyArray, ""]
    spent: Float[AnyArray, ""]
    """The share of all energy that the schedule uses."""
    caveats: Caveats
    disjoint: bool = eqx.field(static=True)
    partial: bool = eqx.field(static=True)
    words: TargetWords = eqx.field(static=True)
    unit: str = eqx.field(static=True)
    """The unit of ranges."""


class History(eqx.Module):
    """The iterations of LP-MSC."""

    lifetime: Float[np.ndarray, " iterations"]
    """The lifetime so far, after each."""
    relaxed: Float[np.ndarray, " iterations"]
    """The value of each one's linear program, of which its rounding keeps a part."""

    def __len__(self) -> int:
        return len(self.lifetime)


class LifetimeSchedule(Schedule):
    """Covers that take turns. `objective` is the sum of their durations, and 0 if there is none."""

    notes: LifetimeNotes
    history: History | None = None
    """From `IteratedLP` only."""

    @property
    def gap(self) -> Float[AnyArray, ""]:
        endless = self.objective == np.inf
        return namespace(self).where(endless, 0, Solution.gap.__get__(self))[()]

    def _summary(self, vocabulary: Vocabulary) -> list[str]:
        if self.status == Status.INFEASIBLE:
            lines = [self._headline("the lifetime is 0"), *self._advice(vocabulary)]
        elif self.status == Status.UNKNOWN:
            finding = f"no schedule was found, though one may last up to {number(self.bound)}"
            other_fix = "give a granularity or tolerance below the batteries"
            advice = sentence(f"{vocabulary.fix(MORE_TIME)}, or {other_fix}")
            lines = [self._headline(finding), advice]
        elif math.isinf(self.objective):
            lines = [self._headline("nothing has to be seen, so the lifetime has no end")]
        else:
            finding = f"a lifetime of {number(self.objective)}, from {self._slots()}"
            lines = [self._headline(finding), self._energy(), *self._quality(vocabulary)]
        return lines

    def _caveats(self, vocabulary: Vocabulary) -> list[str]:
        return self.notes.caveats.sentences(vocabulary)

    def _slots(self) -> str:
        """Count the slots, as in "3 covers of 2 to 4 sensors"."""
        if self.notes.disjoint:
            noun = "disjoint cover"
        elif self.notes.partial:
            noun = "slot"
        else:
            noun = "cover"

        sizes = self.active[self.duration > 0].sum(1)
        sensors = plural(sizes.max(), "sensor")
        if sizes.min() < sizes.max():
            sensors = f"{sizes.min():,} to {sensors}"
        return f"{plural(len(sizes), noun)} of {sensors}"

    def _energy(self) -> str:
        is_woken = self.active[self.duration > 0].any(0)
        return (
            f"It wakes {is_woken.sum():,} of {plural(is_woken.size, 'sensor')}, and spends "
            f"{percent(min(self.notes.spent, 1))} of their energy."
        )

    def _quality(self, vocabulary: Vocabulary) -> list[str]:
        """What the bound proves and, if that is the simple bound, where it comes from."""
        if self.status == Status.OPTIMAL:
            lines = ["No schedule lasts longer."]
        else:
            lines = [self._with_gap(f"No schedule lasts longer than {number(self.bound)}")]
        if self.bound >= self.notes.simple_bound * (1 - FLOAT32_TOLERANCE):
            poorest = self._poorest(vocabulary)
            lines.append(f"That limit is set by the energy in reach of {poorest}.")
        return lines

    def _poorest(self, vocabulary: Vocabulary) -> str:
        """Name the targets that have the least energy in reach. Of shapes, name one point."""
        notes = self.notes
        count = max(int(notes.count), 1) if notes.words.is_counted else 1
        return notes.words.named(notes.targets, notes.places, count, vocabulary)

    def _advice(self, vocabulary: Vocabulary) -> list[str]:
        targets = self._poorest(vocabulary)
        if self.notes.uncharged:
            return [f"Too few of the sensors in range of {targets} have any battery: charge them."]
        return [f"Too few sensors are in range of {targets}.", self._radius(vocabulary)]

    def _radius(self, vocabulary: Vocabulary) -> str:
        notes = self.notes
        radius = float(notes.radius)
        if not math.isfinite(radius):
            return "Add sensors there, or ask for less."
        if notes.words.is_counted:
            named = int((notes.targets >= 0).sum())
            return radius_advice_for_points(radius, int(notes.count), named, notes.unit, vocabulary)
        if vocabulary.radius_for_all is None:
            return radius_advice(radius, "it", notes.unit, vocabulary)
        return radius_advice(vocabulary.radius_for_all(), notes.words.whole, notes.unit, vocabulary)
