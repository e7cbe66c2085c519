"""A schedule under a bandwidth, and how it explains itself."""

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, namespace
from sensorjax.core.solution import Schedule, Status
from sensorjax.core.text import Ids, named, number, percent, plural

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
    goal: str = eqx.field(static=True)
    bandwidth: int = eqx.field(static=True)
    noun: str = eqx.field(static=True)
    """What a breach is counted in: "targets", "weight" or "area"."""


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

    def _describe(self, target_ids: Ids | None, site_ids: Ids | None) -> str:
        status = Status(int(self.status))
        if not self.valid:
            return "\n".join(self._failure(status, target_ids))
        notes = self.notes
        slots = len(self.duration)
        lines = [
            f"{status.name.capitalize()}: {_GOALS[notes.goal].format(number(self.objective))}, "
            f"with {plural(slots, 'slot')} of at most {plural(notes.bandwidth, 'sensor')}."
        ]
        if not slots:
            return f"{lines[0]}\nThere are no sensors to schedule."
        if not self.breach.any():
            lines.append("Every slot sees everything.")
        else:
            worst = self.breach.max() / notes.total_weight
            lines.append(
                f"{percent(self.rate).capitalize()} of the {notes.noun} unseen on average, and "
                f"{percent(worst)} in the worst slot."
            )
            if notes.blind_count:
                lines.append(self._blind(target_ids))
            elif self.longest < slots:
                lines.append(f"Nothing is unseen for more than {plural(self.longest, 'slot')}.")
            else:
                lines.append("Some of it is never seen, since its sensors rest.")
            lines.append(
                "No schedule does better."
                if status == Status.OPTIMAL
                else f"No schedule gets below {number(self.bound)}: a gap of {percent(self.gap)}."
            )
        if resting := np.flatnonzero(~self.active.any(0)).tolist():
            lines.append(f"Left over, and in no slot: {named('site', resting, site_ids)}.")
        return "\n".join(lines)

    def _failure(self, status: Status, ids: Ids | None) -> list[str]:
        if status == Status.UNKNOWN:
            return [
                "Unknown: no schedule was found in which everything is seen at some time.",
                "The exact method can settle it. So can full_slots=False, which rests no sensor.",
            ]
        lines = ["Infeasible: in every schedule, something goes unseen for ever."]
        if not self.notes.blind_count:
            return [*lines, "The full slots hold too few of the sensors: allow short slots."]
        other = "choose another goal" if self.notes.noun == "area" else "give those a weight of 0"
        return [*lines, self._blind(ids), f"Add sensors, lengthen their range, or {other}."]

    def _blind(self, ids: Ids | None) -> str:
        notes = self.notes
        if notes.noun == "area":
            return f"No sensor sees {percent(notes.blind_weight / notes.total_weight)} of the area."
        return f"No sensor sees {named('target', notes.blind, ids, notes.blind_count)}."
