"""The lines of a placement's summary that say what stands in the way, and what to change."""

import math

from sensorjax.core.advice import EXACT_METHOD, MORE_TIME, radius_advice, radius_advice_for_points
from sensorjax.core.solution import Status
from sensorjax.core.text import number, sentence
from sensorjax.core.vocabulary import Fix, Vocabulary
from sensorjax.placement.notes import Cause, PlacementNotes
from sensorjax.placement.rules.forbidden import FORBID_FEWER
from sensorjax.placement.rules.network import TALK_FURTHER
from sensorjax.placement.rules.rule_set import BUDGET_OBSTACLE
from sensorjax.placement.rules.serves import SERVE_MORE

MAXIMISE_COVERAGE = Fix("problem", "maximise coverage instead")
COVER_REACHABLE = Fix("share", "")
"""It is offered only in a vocabulary that has words for it."""

_FAILURES = (Status.INFEASIBLE, Status.UNKNOWN)


def advice_for(notes: PlacementNotes, status: Status, vocabulary: Vocabulary) -> list[str]:
    """Explain the shortfall's cause. A valid plan has one too, if no plan can cover everything."""
    cause = Cause(int(notes.shortfall.cause))
    is_infeasible = status == Status.INFEASIBLE
    if notes.goal == "product" and is_infeasible:
        return ["MinProduct needs at least one sensor, and there is no site for it."]
    if cause == Cause.NOTHING:
        return []
    if cause == Cause.TIME:
        return [time_advice(vocabulary)]
    if cause == Cause.RANGE:
        return _out_of_range(notes, status, vocabulary)
    if cause == Cause.FORBIDDEN:
        return _forbidden(notes, status, vocabulary)

    # The other causes are only suspected, unless there is a proof.
    if cause == Cause.APART and is_infeasible:
        return _apart(notes, vocabulary)
    if cause == Cause.LINKS and is_infeasible:
        return _unlinked(notes, vocabulary)
    if cause == Cause.SERVICE and is_infeasible:
        return _overloaded(notes, vocabulary)
    return _against_rules(notes, status, vocabulary)


def time_advice(vocabulary: Vocabulary) -> str:
    return f"The time limit came first: {vocabulary.fix(MORE_TIME)}."


def _out_of_range(notes: PlacementNotes, status: Status, vocabulary: Vocabulary) -> list[str]:
    lines = [f"Too few sites are in range of {notes.targets_in_the_way(vocabulary)}."]
    if status == Status.INFEASIBLE:
        lines += [*_most_possible(notes), _radius(notes, vocabulary)]
    if status in _FAILURES:
        lines += _cover_reachable(notes, vocabulary)
    return lines


def _radius(notes: PlacementNotes, vocabulary: Vocabulary) -> str:
    shortfall = notes.shortfall
    named = int((shortfall.targets >= 0).sum())
    radius = float(max(shortfall.radii[:named]))
    if not math.isfinite(radius):
        return "Add sites that see them, or ask less of them."
    if notes.words.is_counted:
        return radius_advice_for_points(radius, int(shortfall.count), named, notes.unit, vocabulary)
    return radius_advice(radius, notes.words.whole, notes.unit, vocabulary)


def _forbidden(notes: PlacementNotes, status: Status, vocabulary: Vocabulary) -> list[str]:
    targets = notes.targets_in_the_way(vocabulary)
    fix = vocabulary.fix(FORBID_FEWER)
    lines = [f"Too few sites in range of {targets} are allowed: {fix}, or add sites."]
    if status == Status.INFEASIBLE:
        lines += _most_possible(notes)
    if status in _FAILURES:
        lines += _cover_reachable(notes, vocabulary)
    return lines


def _apart(notes: PlacementNotes, vocabulary: Vocabulary) -> list[str]:
    fixes = notes.fixes(vocabulary)
    if notes.goal == "coverage":
        fixes.append(vocabulary.fix(BUDGET_OBSTACLE.fix))
    fixed = "existing sensors and base stations"
    if not notes.has_base:
        fixed = "existing sensors"
    elif not notes.existing:
        fixed = "base stations"
    return [
        f"No allowed chain of relays joins all the {fixed}.",
        sentence(", ".join([*fixes, "or add sites"])),
    ]


def _unlinked(notes: PlacementNotes, vocabulary: Vocabulary) -> list[str]:
    targets = notes.targets_in_the_way(vocabulary)
    lines = [
        f"No chain of relays joins the sites in range of {targets} to the rest of the network.",
        *_most_possible(notes),
        sentence(f"{vocabulary.fix(TALK_FURTHER)}, or add sites for relays"),
    ]
    # A network with no fixed part could start anywhere, so no target is out of its reach.
    if notes.has_base or notes.existing:
        lines += _cover_reachable(notes, vocabulary)
    return lines


def _overloaded(notes: PlacementNotes, vocabulary: Vocabulary) -> list[str]:
    assert notes.weight is not None
    lines = [
        f"With a sensor at every site, only {number(notes.weight)} of a weight of "
        f"{number(notes.total_weight)} can be served."
    ]
    if notes.shortfall.count:
        lines.append(f"The sites in range of {notes.targets_in_the_way(vocabulary)} are full.")
    return [*lines, *_most_possible(notes), sentence(f"{vocabulary.fix(SERVE_MORE)}, or add sites")]


def _against_rules(notes: PlacementNotes, status: Status, vocabulary: Vocabulary) -> list[str]:
    rules = notes.rules_in_the_way
    attempt = ""
    if notes.shortfall.count:
        attempt = f"The best attempt left out {notes.targets_in_the_way(vocabulary)}. "
    if status == Status.UNKNOWN:
        return [f"{attempt}This method was stopped by {rules}: {vocabulary.fix(EXACT_METHOD)}."]

    if notes.share is None and not notes.reaches_all:
        reach = "Every target is in range of a site, but not all"
    else:
        reach = "Enough is in range of the sites, but not that much"
    fixes = [*notes.fixes(vocabulary), "add sites", f"or {vocabulary.fix(MAXIMISE_COVERAGE)}"]
    return [f"{reach} can be covered given {rules}.", attempt + sentence(", ".join(fixes))]


def _most_possible(notes: PlacementNotes) -> list[str]:
    """Compare the share that was asked for with the most that can be had."""
    if notes.share is None or notes.weight is None or notes.share == 1:
        return []
    most = math.floor(1000 * notes.weight / notes.total_weight) / 10  # never rounded up
    return [f"At most {most:g}% can be reached, and the share asked for is {100 * notes.share:g}%."]


def _cover_reachable(notes: PlacementNotes, vocabulary: Vocabulary) -> list[str]:
    fix = vocabulary.fix(COVER_REACHABLE)
    if not fix or notes.goal != "cost" or notes.reaches_all:
        return []
    return [f"To cover only what can be reached, {fix}"]  # with no full stop, so it can be pasted
