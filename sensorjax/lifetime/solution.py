"""A lifetime schedule, and how it explains itself."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, namespace
from sensorjax.core.solution import Schedule, Solution, Status
from sensorjax.core.text import Ids, named, number, percent, place_text, plural, rounded_up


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
    place: Float[AnyArray, " 2"] | None
    """In a region, a point of the first one."""
    simple_bound: Float[AnyArray, ""]
    spent: Float[AnyArray, ""]
    """The share of all energy that the schedule uses."""
    disjoint: bool = eqx.field(static=True)
    partial: bool = eqx.field(static=True)
    unit: str = eqx.field(static=True)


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

    def _describe(self, target_ids: Ids | None, site_ids: Ids | None) -> str:
        status = Status(int(self.status))
        which = self._named(target_ids)
        if status == Status.INFEASIBLE:
            return "\n".join(["Infeasible: the lifetime is 0.", *self._obstacles(which)])
        if status == Status.UNKNOWN:
            return (
                f"Unknown: no schedule was found, though one may last up to {number(self.bound)}.\n"
                "Allow more time, or give a granularity or tolerance below the batteries."
            )
        if math.isinf(self.objective):
            return "Optimal: nothing has to be seen, so the lifetime has no end."
        awake = self.active[self.duration > 0]
        sizes = awake.sum(1)
        notes = self.notes
        noun = "disjoint cover" if notes.disjoint else "slot" if notes.partial else "cover"
        fewest = f"{sizes.min():,} to " if sizes.min() < sizes.max() else ""
        lines = [
            f"{status.name.capitalize()}: a lifetime of {number(self.objective)}, from "
            f"{plural(len(awake), noun)} of {fewest}{plural(sizes.max(), 'sensor')}.",
            f"It wakes {awake.any(0).sum():,} of {plural(awake.shape[1], 'sensor')}, and spends "
            f"{percent(min(notes.spent, 1))} of their energy.",
        ]
        if status == Status.OPTIMAL:
            lines.append("No schedule lasts longer.")
        else:
            lines.append(
                f"No schedule lasts longer than {number(self.bound)}: a gap of {percent(self.gap)}."
            )
        if self.bound >= notes.simple_bound * (1 - 1e-5):
            lines.append(f"That limit is set by the energy in reach of {which}.")
        return "\n".join(lines)

    def _named(self, ids: Ids | None) -> str:
        notes = self.notes
        if notes.place is not None:
            return f"the point {place_text(notes.place)}"
        return named("target", notes.targets, ids, notes.count or None)

    def _obstacles(self, which: str) -> list[str]:
        notes = self.notes
        if notes.uncharged:
            return [f"Too few of the sensors in range of {which} have any battery: charge them."]
        lines = [f"Too few sensors are in range of {which}."]
        if not math.isfinite(notes.radius):
            return [*lines, "Add sensors there, or ask for less."]
        shown = (notes.targets >= 0).sum()
        one = notes.count == 1 or notes.place is not None
        whom = "it" if one else "them" if notes.count == shown else "those named"
        reach = f"{rounded_up(float(notes.radius))}{notes.unit}"
        return [*lines, f"Sensors of radius {reach} would reach {whom}."]
