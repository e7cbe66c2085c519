"""A placement, and how it explains itself."""

import enum
import math

import equinox as eqx
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray
from sensorjax.core.solution import Solution, Status
from sensorjax.core.text import Ids, named, number, percent, place_text, plural, rounded_up


class Cause(enum.IntEnum):
    """Why some targets cannot be, or were not, covered."""

    NOTHING = 0
    RANGE = 1
    FORBIDDEN = 2
    RULES = 3
    TIME = 4


class Shortfall(eqx.Module):
    cause: Int[AnyArray, ""]
    count: Int[AnyArray, ""]
    targets: Int[AnyArray, " named"]
    """The first few of them, padded with -1."""
    radii: Float[AnyArray, " named"]
    """The radius that would reach each, or infinity if none is known to. On a region, the radius
    that would reach all of it."""
    places: Float[AnyArray, "named 2"] | None = None
    """On a region, where each lies."""


class PlacementNotes(eqx.Module):
    """The few facts about the problem that `explain()` needs."""

    shortfall: Shortfall
    total_weight: Float[AnyArray, ""]
    existing: Int[AnyArray, ""]
    goal: str = eqx.field(static=True)
    weighted: bool = eqx.field(static=True)
    unit: str = eqx.field(static=True)
    type_names: tuple[str | None, ...] = eqx.field(static=True)
    obstacles: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())
    """The `obstacle` of each rule that has one."""


class Placement(Solution):
    """Where the sensors go. If a built-in method finds no valid plan, only existing ones are in it.

    Attributes:
        selected: Whether each site holds a sensor.
        counts: The sensors of each type at each site, existing ones included.
        covered: Whether each target's demand is met. It is `None` for a region.
        cost: That of the new sensors.
    """

    selected: Bool[AnyArray, " sites"]
    counts: Int[AnyArray, "sites types"]
    covered: Bool[AnyArray, " targets"] | None
    cost: Float[AnyArray, ""]
    notes: PlacementNotes

    @property
    def choice(self) -> Int[AnyArray, "sites types"]:
        return self.counts

    def _describe(self, target_ids: Ids | None, site_ids: Ids | None) -> str:
        status = Status(int(self.status))
        if self.valid:
            lines = [f"{status.name.capitalize()}: {self._sensors()}.", self._coverage()]
            lines.append(self._quality(status))
        elif status == Status.INFEASIBLE:
            lines = ["Infeasible: no valid plan exists."]
        else:
            lines = ["Unknown: no valid plan was found, and none was proved impossible."]
        return "\n".join([*lines, *_obstacles(self.notes, status, target_ids)])

    def _sensors(self) -> str:
        existing, by_type = int(self.notes.existing), self.counts.sum(0)
        new = plural(by_type.sum() - existing, "new sensor" if existing else "sensor")
        text = f"{new} at a cost of {number(self.cost)}"
        if existing:
            text += f", beside {existing:,} existing"
        if len(by_type) > 1:
            names = [name or f"type {k}" for k, name in enumerate(self.notes.type_names)]
            text += f" ({', '.join(f'{n:,} × {k}' for n, k in zip(by_type, names, strict=True))})"
        return text

    def _coverage(self) -> str:
        if self.covered is None:
            return self._region_coverage()
        seen, targets = int(self.covered.sum()), len(self.covered)
        text = f"{seen:,} of {plural(targets, 'target')}"
        total = float(self.notes.total_weight)
        if self.notes.weighted and total > 0:
            weight = f"{number(self.objective)} of {number(total)}"
            return f"Covers {percent(self.objective / total)} of the weight ({weight}), {text}."
        return f"Covers {text}{f' ({percent(seen / targets)})' if seen < targets else ''}."

    def _region_coverage(self) -> str:
        total = float(self.notes.total_weight)
        if self.notes.goal == "cost":
            return "Covers every point of the region."
        if not total > 0:
            return "The region has no weight to cover."
        share = self.objective / total
        noun = "weight" if self.notes.weighted else "area"
        unit = f"{self.notes.unit}²" if self.notes.unit and noun == "area" else ""
        amount = f"{number(self.objective)} of {number(total)}{unit}"
        return f"Covers {percent(1 if share > 1 - 1e-12 else share)} of the {noun} ({amount})."

    def _quality(self, status: Status) -> str:
        bound, goal = number(self.bound), self.notes.goal
        if goal == "product":
            claim = f"The product is {number(self.objective)}, and no plan has less than {bound}"
        elif status == Status.OPTIMAL:
            claim = "No plan costs less" if goal == "cost" else "No valid plan covers more"
        elif goal == "cost":
            claim = f"No plan costs less than {bound}"
        else:
            claim = f"No valid plan covers more than {bound}"
        return (
            f"{claim}." if status == Status.OPTIMAL else f"{claim}: a gap of {percent(self.gap)}."
        )


def _targets_text(shortfall: Shortfall, ids: Ids | None) -> str:
    if shortfall.places is None:
        return named("target", shortfall.targets, ids, shortfall.count)
    others = f" and {plural(shortfall.count - 1, 'other part')} of the region"
    return f"the point {place_text(shortfall.places[0])}{others * int(shortfall.count > 1)}"


def _obstacles(notes: PlacementNotes, status: Status, ids: Ids | None) -> list[str]:
    shortfall = notes.shortfall
    cause, count = Cause(int(shortfall.cause)), int(shortfall.count)
    if notes.goal == "product" and status == Status.INFEASIBLE:
        return ["MinProduct needs at least one sensor, and there is no site for it."]
    if cause == Cause.NOTHING:
        return []
    if cause == Cause.TIME:
        return ["The time limit came first: allow more time."]
    which, shown = _targets_text(shortfall, ids), int((shortfall.targets >= 0).sum())

    if cause == Cause.RANGE:
        lines = [f"Too few sites are in range of {which}."]
        if status != Status.INFEASIBLE:
            return lines
        radius = float(max(shortfall.radii[:shown]))
        if not math.isfinite(radius):
            return [*lines, "Add sites that see them, or ask less of them."]
        whom = "it" if count == 1 else "them" if count == shown else "those named"
        whom = whom if shortfall.places is None else "the whole region"
        return [*lines, f"Sensors of radius {rounded_up(radius)}{notes.unit} would reach {whom}."]
    if cause == Cause.FORBIDDEN:
        return [f"Too few sites in range of {which} are allowed: forbid fewer, or add sites."]
    rules = " and ".join(rule for rule, _ in notes.obstacles) or "the rules"
    fix = ", ".join([*(fix for _, fix in notes.obstacles), "add sites"]).capitalize()
    attempt = f"The best attempt left out {which}. " if count else ""
    if status == Status.UNKNOWN:
        return [f"{attempt}This method was stopped by {rules}: the exact method can settle it."]
    return [
        f"Every target is in range of a site, but not all can be covered given {rules}.",
        f"{attempt}{fix}, or maximise coverage instead.",
    ]
