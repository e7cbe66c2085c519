"""A plan for `MinRadius` or `MinImpact`, and how it explains itself."""

from sensorjax.core.solution import Status
from sensorjax.core.text import Ids, named, number, percent, plural, rounded_up
from sensorjax.placement.notes import Cause, PlacementNotes
from sensorjax.placement.solution import Placement


class FacilityPlacement(Placement):
    """A `Placement` whose objective is a distance. A target is `covered` if sensors reach it."""

    def _describe(self, target_ids: Ids | None, site_ids: Ids | None) -> str:
        status = Status(int(self.status))
        if not self.valid:
            return "\n".join(self._failure(status, target_ids))
        radius = self.notes.goal == "radius"
        unit = _unit(self.notes)
        quality = f"No valid plan has a {'smaller radius' if radius else 'lower mean'}."
        if status != Status.OPTIMAL:
            least = f"a {'radius' if radius else 'mean'} under {number(self.bound)}{unit}"
            quality = f"No valid plan has {least}: a gap of {percent(self.gap)}."
        result = objective_text(self)
        return "\n".join([f"{status.name.capitalize()}: {self._sensors()}.", result, quality])

    def _failure(self, status: Status, ids: Ids | None) -> list[str]:
        shortfall = self.notes.shortfall
        cause = Cause(int(shortfall.cause))
        proved = status == Status.INFEASIBLE
        which = named("target", shortfall.targets, ids, shortfall.count)
        which, every = ("the region",) * 2 if self.covered is None else (which, "every target")
        other = "ask less of them" if self.notes.goal == "radius" else "give undetected a value"
        if cause == Cause.RANGE:
            reason = f"Too few sites reach {which}. Add sites that do, or {other}."
        elif cause == Cause.FORBIDDEN:
            reason = f"Too few sites that reach {which} are allowed: forbid fewer, or add sites."
        elif cause == Cause.TIME:
            reason = "The time limit came first: allow more time."
        else:
            rules, fixes = zip(
                *[(a, b.words) for a, b in self.notes.obstacles] or [("the rules", "add sites")],
                strict=True,
            )
            given = f"{every}, given {' and '.join(rules)}"
            reason = f"No plan reaches {given}. {', '.join(fixes).capitalize()}, or {other}."
            if not proved:
                reason = f"This method did not reach {given}: the exact method can settle it."
        if proved:
            return ["Infeasible: no valid plan exists.", reason]
        return ["Unknown: no valid plan was found, and none was proved impossible.", reason]


def objective_text(plan: Placement) -> str:
    """What a valid plan achieves."""
    notes = plan.notes
    covered = plan.covered
    if notes.goal == "radius":
        radius = number(float(rounded_up(float(plan.objective), figures=6)))
        shape = "the lines" if notes.words.measure == "length" else "the region"
        what = f"every point of {shape}" if covered is None else "every target"
        return f"A radius of {radius}{_unit(notes)} covers {what}."
    what = "distance to the nearest sensor" if notes.goal == "distance" else "impact"
    mean = "weighted mean" if notes.weighted else "mean"
    text = f"The {mean} {what} is {number(plan.objective)}{_unit(notes)}."
    if covered is not None and not covered.all():
        text += f" No sensor reaches {(~covered).sum():,} of {plural(len(covered), 'target')}."
    return text


def _unit(notes: PlacementNotes) -> str:
    return f" {notes.unit.strip()}".rstrip()
