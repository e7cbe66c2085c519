"""A placement, and how it explains itself."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Csr
from sensorjax.core.solution import Solution, Status
from sensorjax.core.text import Ids, named, number, percent, place_text, plural, rounded_up
from sensorjax.placement.notes import Cause, PlacementNotes


class Placement(Solution):
    """A `Solution` that says where the sensors go.

    If a built-in method finds no valid plan, only the existing sensors are in it.

    Attributes:
        selected: Whether each site holds a sensor.
        counts: The sensors of each type at each site, existing ones included. A type with a field
            of view has a column for each direction, which `azimuths` gives.
        covered: Whether each target's demand is met. It is `None` for a region.
        cost: That of the new sensors.
        served: With `serves`, a SciPy sparse matrix of targets × sites: the weight that each site
            serves of each target. It is `None` for a region.
        links: With `radio_range` or `links`, the pairs of sites whose links join the sensors, as a
            tree. Base station `k` has the number of sites plus `k`.
    """

    selected: Bool[AnyArray, " sites"]
    counts: Int[AnyArray, "sites types"]
    covered: Bool[AnyArray, " targets"] | None
    cost: Float[AnyArray, ""]
    notes: PlacementNotes
    served: Csr | None = None
    links: Int[np.ndarray, "links 2"] | None = None

    @property
    def choice(self) -> Int[AnyArray, "sites types"]:
        return self.counts

    @property
    def azimuths(self) -> Float[AnyArray, "sites types"]:
        """For each entry of `counts`: where it points, in degrees clockwise from north. It is NaN
        for a sensor that sees all round."""
        known = self.notes.azimuths
        return np.full(self.counts.shape, np.nan) if known is None else known

    def _describe(self, target_ids: Ids | None, site_ids: Ids | None) -> str:
        status = Status(int(self.status))
        if self.valid:
            lines = [f"{status.name.capitalize()}: {self._sensors()}.", self._coverage()]
            lines += [self._quality(status), *self._details(target_ids, site_ids)]
        elif status == Status.INFEASIBLE:
            lines = ["Infeasible: no valid plan exists."]
        else:
            lines = ["Unknown: no valid plan was found, and none was proved impossible."]
        return "\n".join([*lines, *_obstacles(self.notes, status, target_ids)])

    def _sensors(self) -> str:
        existing = int(self.notes.existing)
        type_of = self.notes.type_of
        by_type = np.bincount(type_of, self.counts.sum(0)).astype(int)
        new = plural(by_type.sum() - existing, "new sensor" if existing else "sensor")
        text = f"{new} at a cost of {number(self.cost)}"
        if existing:
            text += f", beside {existing:,} existing"
        if len(by_type) > 1:
            names = dict(zip(type_of, self.notes.type_names, strict=True))
            names = [name or f"type {k}" for k, name in names.items()]
            text += f" ({', '.join(f'{n:,} × {k}' for n, k in zip(by_type, names, strict=True))})"
        return text

    @property
    def _weight(self) -> AnyArray:
        return self.objective if self.notes.weight is None else self.notes.weight

    def _coverage(self) -> str:
        if self.covered is None:
            return self._region_coverage()
        seen = int(self.covered.sum())
        targets = len(self.covered)
        text = f"{seen:,} of {plural(targets, 'target')}"
        total = float(self.notes.total_weight)
        if (self.notes.weighted or self.notes.served) and total > 0:
            share = percent(1 if self._weight > total * (1 - 1e-12) else self._weight / total)
            weight = f"{share} of the weight ({number(self._weight)} of {number(total)})"
            if self.notes.served:
                return f"Serves {weight}, and covers {text}."
            return f"Covers {weight}, {text}."
        return f"Covers {text}{f' ({percent(seen / targets)})' if seen < targets else ''}."

    def _region_coverage(self) -> str:
        notes = self.notes
        total = float(self.notes.total_weight)
        shape, measure = (
            ("the lines", "length") if notes.words.measure == "length" else ("the region", "area")
        )
        if notes.goal == "cost" and notes.share is None and not notes.reaches_all:
            return f"Covers{' and serves' * notes.served} every point of {shape}."
        if not total > 0:
            return (
                "The lines have no weight."
                if notes.words.measure == "length"
                else "The region has no weight to cover."
            )
        share = self._weight / total
        noun = "weight" if notes.weighted else measure
        unit = _unit(notes) + "²" * (noun == "area") if notes.unit and noun != "weight" else ""
        amount = f"{number(self._weight)} of {number(total)}{unit}"
        verb = "Serves" if notes.served else "Covers"
        return f"{verb} {percent(1 if share > 1 - 1e-12 else share)} of the {noun} ({amount})."

    def _details(self, target_ids: Ids | None, site_ids: Ids | None) -> list[str]:
        lines = []
        if self.notes.reaches_all and self.covered is not None and not self.covered.all():
            lines.append(
                f"No plan can cover {named('target', np.flatnonzero(~self.covered), target_ids)}."
            )
        if self.notes.reaches_all and self.covered is None:
            left = self._weight < self.notes.total_weight * (1 - 1e-9)
            lines += ["No plan can cover the rest."] * int(left)
        if self.served is not None and self.served.nnz:
            load = self.served.sum(0)
            busiest = named("site", [load.argmax()], site_ids)
            lines.append(f"The greatest load is {number(load.max())}, at {busiest}.")
        if self.links is not None and len(self.links):
            stations = len(np.unique(self.links[self.links >= len(self.selected)]))
            others = f" and {plural(stations, 'base station')}" * (stations > 0)
            lines.append(
                f"The sensors{others} form one network, with {plural(len(self.links), 'link')}."
            )
        return lines

    def _quality(self, status: Status) -> str:
        bound = number(self.bound)
        goal = self.notes.goal
        verb = "serves" if self.notes.served else "covers"
        if goal == "product":
            claim = f"The product is {number(self.objective)}, and no plan has less than {bound}"
        elif status == Status.OPTIMAL:
            claim = "No plan costs less" if goal == "cost" else f"No valid plan {verb} more"
        elif goal == "cost":
            claim = f"No plan costs less than {bound}"
        else:
            claim = f"No valid plan {verb} more than {bound}"
        return (
            f"{claim}." if status == Status.OPTIMAL else f"{claim}: a gap of {percent(self.gap)}."
        )


def _targets_text(notes: PlacementNotes, ids: Ids | None) -> str:
    shortfall = notes.shortfall
    if shortfall.places is None:
        return named("target", shortfall.targets, ids, shortfall.count)
    shape = "the lines" if notes.words.measure == "length" else "the region"
    others = f" and {plural(shortfall.count - 1, 'other part')} of {shape}"
    return f"the point {place_text(shortfall.places[0])}{others * int(shortfall.count > 1)}"


def _obstacles(notes: PlacementNotes, status: Status, ids: Ids | None) -> list[str]:
    shortfall = notes.shortfall
    cause = Cause(int(shortfall.cause))
    count = int(shortfall.count)
    if notes.goal == "product" and status == Status.INFEASIBLE:
        return ["MinProduct needs at least one sensor, and there is no site for it."]
    if cause == Cause.NOTHING:
        return []
    if cause == Cause.TIME:
        return ["The time limit came first: allow more time."]
    if cause == Cause.APART and status == Status.INFEASIBLE:
        return [
            "No allowed chain of relays joins all the existing sensors and base stations.",
            f"{_fixes(notes, *['raise the budget'] * (notes.goal == 'coverage'))}.",
        ]
    which = _targets_text(notes, ids)
    shown = int((shortfall.targets >= 0).sum())

    if cause in (Cause.SERVICE, Cause.LINKS) and status == Status.INFEASIBLE:
        return _unmet_requirement(notes, cause, which)
    if cause == Cause.RANGE:
        lines = [f"Too few sites are in range of {which}.", *_most_possible(notes, status)]
        if status != Status.INFEASIBLE:
            return lines
        radius = float(max(shortfall.radii[:shown]))
        if not math.isfinite(radius):
            return [*lines, "Add sites that see them, or ask less of them."]
        whom = "it" if count == 1 else "them" if count == shown else "those named"
        if shortfall.places is not None:
            whom = (
                "every point of the lines"
                if notes.words.measure == "length"
                else "the whole region"
            )
        return [
            *lines,
            f"Sensors of radius {rounded_up(radius)}{_unit(notes)} would reach {whom}.",
        ]
    if cause == Cause.FORBIDDEN:
        return [
            f"Too few sites in range of {which} are allowed: forbid fewer, or add sites.",
            *_most_possible(notes, status),
        ]
    rules = " and ".join(rule for rule, _ in notes.obstacles) or "the rules"
    attempt = f"The best attempt left out {which}. " if count else ""
    if status == Status.UNKNOWN:
        return [f"{attempt}This method was stopped by {rules}: the exact method can settle it."]
    reach = "Every target is in range of a site, but not all"
    if notes.share is not None or notes.reaches_all:
        reach = "Enough is in range of the sites, but not that much"
    return [
        f"{reach} can be covered given {rules}.",
        f"{attempt}{_fixes(notes)}, or maximise coverage instead.",
    ]


def _fixes(notes: PlacementNotes, *more: str) -> str:
    return ", ".join([*(fix.words for _, fix in notes.obstacles), *more, "add sites"]).capitalize()


def _most_possible(notes: PlacementNotes, status: Status) -> list[str]:
    if (
        notes.share is None
        or notes.weight is None
        or status != Status.INFEASIBLE
        or notes.share == 1
    ):
        return []
    most = math.floor(1000 * notes.weight / notes.total_weight) / 10
    return [f"At most {most:g}% can be reached, and the share asked for is {100 * notes.share:g}%."]


def _unmet_requirement(notes: PlacementNotes, cause: Cause, which: str) -> list[str]:
    assert notes.weight is not None
    if cause == Cause.LINKS:
        return [
            f"No chain of relays joins the sites in range of {which} to the rest of the network.",
            *_most_possible(notes, Status.INFEASIBLE),
            "Let sensors talk further, or add sites for relays.",
        ]
    return [
        f"With a sensor at every site, only {number(notes.weight)} of a weight of "
        f"{number(notes.total_weight)} can be served.",
        *[f"The sites in range of {which} are full."] * int(notes.shortfall.count > 0),
        *_most_possible(notes, Status.INFEASIBLE),
        "Let sites serve more, or add sites.",
    ]


def _unit(notes: PlacementNotes) -> str:
    return f" {notes.unit.strip()}".rstrip()
