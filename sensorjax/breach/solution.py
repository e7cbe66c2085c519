"""A schedule under a bandwidth, and how it explains itself."""

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.advice import EXACT_METHOD
from sensorjax.core.arrays import AnyArray, namespace
from sensorjax.core.caveats import Caveats
from sensorjax.core.solution import Schedule, Status
from sensorjax.core.text import number, percent, plural, sentence
from sensorjax.core.vocabulary import Fix, Vocabulary
from sensorjax.geometry.targets.words import TargetWords

SHORT_SLOTS = Fix("full_slots", "allow short slots")
_SHORT_SLOTS_AS_NOUN = Fix("without_full_slots", "full_slots=False")

_GOALS = {
    "total": "a total breach of {}",
    "worst": "a breach of {} in the worst slot",
    "longest": "a longest breach of {}",
}


class BreachNotes(eqx.Module):
    """The few facts about the problem that `explain()` needs."""

    total_weight: Float[AnyArray, ""]
    blind_weight: Float[AnyArray, ""]
    blind_count: Int[AnyArray, ""]
    blind: Int[AnyArray, " named"]
    """The first few targets that no sensor sees, padded with -1."""
    caveats: Caveats
    goal: str = eqx.field(static=True)
    bandwidth: int = eqx.field(static=True)
    words: TargetWords = eqx.field(static=True)
    weighted: bool = eqx.field(static=True)

    @property
    def noun(self) -> str:
        """What a breach is counted in: targets, weight, area or length."""
        return self.words.noun_of_weight(is_weighted=self.weighted)


class BreachSchedule(Schedule):
    """Slots of duration 1 that repeat. All three measures are given, whichever was the goal."""

    breach: Float[AnyArray, " slots"]
    """The weight that each slot leaves unseen."""
    longest: Float[AnyArray, ""]
    """The most slots in a row that miss any one target. Infinite if a target is never seen."""
    notes: BreachNotes

    @property
    def choice(self) -> Bool[AnyArray, "slots sites"]:
        return self.active

    @property
    def rate(self) -> Float[AnyArray, ""]:
        """The breach rate: the share of the weight that is unseen, averaged over the slots."""
        whole = self.notes.total_weight * self.breach.shape[-1]
        return self.breach.sum(-1) / namespace(whole).where(whole > 0, whole, 1)

    def _summary(self, vocabulary: Vocabulary) -> list[str]:
        if self.status == Status.INFEASIBLE:
            finding = "in every schedule, something goes unseen for ever"
            lines = self._advice(vocabulary)
        elif self.status == Status.UNKNOWN:
            finding = "no schedule was found in which everything is seen at some time"
            exact = sentence(vocabulary.fix(EXACT_METHOD))
            short_slots = vocabulary.fix(_SHORT_SLOTS_AS_NOUN)
            lines = [f"{exact} So can {short_slots}, which rests no sensor."]
        else:
            breach = _GOALS[self.notes.goal].format(number(self.objective))
            slots = plural(len(self.duration), "slot")
            finding = f"{breach}, with {slots} of at most {plural(self.notes.bandwidth, 'sensor')}"
            lines = self._achievement(vocabulary)
        return [self._headline(finding), *lines]

    def _caveats(self, vocabulary: Vocabulary) -> list[str]:
        could_miss_less = bool(self.valid and self.breach.any())
        return self.notes.caveats.sentences(vocabulary, has_bound=could_miss_less)

    def _achievement(self, vocabulary: Vocabulary) -> list[str]:
        """What a valid schedule leaves unseen, and how good that is."""
        if not len(self.duration):
            return ["There are no sensors to schedule."]
        if self.breach.any():
            lines = [self._unseen_shares(), self._longest_wait(vocabulary), self._quality()]
        else:
            lines = ["Every slot sees everything."]

        resting = np.flatnonzero(~self.active.any(0))
        if len(resting):
            lines.append(f"Left over, and in no slot: {vocabulary.sites(resting)}.")
        return lines

    def _unseen_shares(self) -> str:
        worst = self.breach.max() / self.notes.total_weight
        return sentence(
            f"{percent(self.rate)} of the {self.notes.noun} unseen on average, and "
            f"{percent(worst)} in the worst slot"
        )

    def _longest_wait(self, vocabulary: Vocabulary) -> str:
        if self.notes.blind_count:
            return self._blind(vocabulary)
        if self.longest < len(self.duration):
            return f"Nothing is unseen for more than {plural(self.longest, 'slot')}."
        return "Some of it is never seen, since its sensors rest."

    def _quality(self) -> str:
        if self.status == Status.OPTIMAL:
            return "No schedule does better."
        return self._with_gap(f"No schedule gets below {number(self.bound)}")

    def _advice(self, vocabulary: Vocabulary) -> list[str]:
        if not self.notes.blind_count:
            return [f"The full slots hold too few of the sensors: {vocabulary.fix(SHORT_SLOTS)}."]
        if self.notes.words.is_counted:
            other_fix = "give those a weight of 0"
        else:
            other_fix = "choose another goal"
        return [self._blind(vocabulary), f"Add sensors, lengthen their range, or {other_fix}."]

    def _blind(self, vocabulary: Vocabulary) -> str:
        """Say what is out of every sensor's sight."""
        notes = self.notes
        if notes.words.is_counted:
            return f"No sensor sees {vocabulary.targets(notes.blind, notes.blind_count)}."
        share = notes.blind_weight / notes.total_weight
        return f"No sensor sees {percent(share)} of the {notes.noun}."
