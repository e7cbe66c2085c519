"""The answer in plain words: a headline, and a few figures."""

import math
from typing import NamedTuple

import numpy as np

from sensorjax.core.solution import Solution, Status
from sensorjax.core.text import number, percent, plural, rounded_up
from sensorjax.facility.impact.problem import MinImpact
from sensorjax.facility.radius.problem import MinRadius
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.report.case import Case


class Figure(NamedTuple):
    label: str
    value: str
    remark: str = ""


def headline(case: Case) -> str:
    noun = "timetable" if case.scheduled else "plan"
    if case.status > Status.FEASIBLE:
        return {
            Status.INFEASIBLE: f"No {noun} can meet the rules",
            Status.UNKNOWN: f"No {noun} was found",
            Status.INVALID: f"This {noun} is not valid",
        }[case.status]
    if case.scheduled:
        sensors = plural(case.field.n_sites, "sensor")
        slots = plural(len(case.slots[1]), "slot")
        if isinstance(case.problem, MaxLifetime):
            if math.isinf(case.objective):
                return "Nothing has to be seen, so the lifetime has no end"
            return f"Taking turns gives {sensors} a lifetime of {number(case.objective)}"
        unseen = percent(float(np.mean(unseen_shares(case))) if len(case.slots[1]) else 1)
        return f"With {sensors} in {slots}, the average slot misses {unseen} of {measure(case)}"
    new, old = _sensor_counts(case)
    sensors = f"{new:,} new and {plural(old, 'existing sensor')}" if old else plural(new, "sensor")
    if isinstance(case.problem, MinImpact):
        result = _objective(case)
        return f"With {sensors}, the {result.label.lower()} is {result.value}"
    verb = "serve" if _serves(case) else "cover"
    text = f"{sensors} {verb}{'s' * (new + old == 1)} {_extent(case)}"
    if isinstance(case.problem, MinRadius):
        return f"{text} within {_objective(case).value}"
    return text if case.curve is None else f"At the largest budget, {text}"


def figures(case: Case) -> list[Figure]:
    if not case.answered:
        share = percent(case.share)
        return [Figure("Within reach", share, f"of {measure(case)}, with every site in use")]
    if case.scheduled:
        return [*_timetable_figures(case), _quality(case)]
    new, old = _sensor_counts(case)
    existing = 0 if case.problem.existing is None else case.problem.existing
    cost = ((case.deployment.counts - existing).clip(0) * case.field.costs).sum()
    budget = case.problem.budget
    used = case.deployment.counts.sum(1) > 0
    sites = f"{'at' if used.all() else 'chosen from'} {plural(len(used), 'site')}"
    spent = "a sensor costs 1" if case.field.unit_cost else "of the new sensors" if old else ""
    if budget is not None and math.isfinite(budget):
        spent = f"of a budget of {number(budget)}"
    count = Figure("New sensors", f"{new:,}", f"beside {old:,} existing")
    return [
        count if old else Figure("Sensors", f"{new:,}", sites),
        Figure("Cost", number(cost), spent),
        _objective(case),
        _quality(case),
    ]


def measure(case: Case) -> str:
    """What a share is a share of."""
    region = None if case.field.target_set.is_listed else case.field.region
    if region is not None:
        return f"the {region.measure}" if region.uniform else case.weight_name
    return "the targets" if case.field.unit_weights else case.weight_name


def unseen_shares(case: Case) -> np.ndarray:
    """For each slot of a timetable. A target's modalities share its weight."""
    if case.covers_all:
        return np.zeros(len(case.slots[1]))
    weights = np.asarray(case.problem.points.weights, float)
    shares = [weights @ unseen.mean(1) for _, unseen in case.unseen_by_slot()]
    return (np.concatenate([np.zeros(0), *shares]) / (weights.sum() or 1)).round(12)


def _sensor_counts(case: Case) -> tuple[int, int]:
    counts = case.deployment.counts
    existing = case.problem.existing
    old = 0 if existing is None else int(np.minimum(counts, existing).sum())
    return int(counts.sum()) - old, old


def _serves(case: Case) -> bool:
    return getattr(case.problem, "serves", None) is not None


def _extent(case: Case) -> str:
    field = case.field
    share = _served(case) if _serves(case) else case.share
    if not field.target_set.is_listed and share == 1:
        return (
            "every point of the lines"
            if field.region and field.region.linear
            else "the whole region"
        )
    if field.target_set.is_listed and share == 1 and case.covered.all():
        return "the one target" if field.n_targets == 1 else f"all {field.n_targets:,} targets"
    if field.target_set.is_listed and field.unit_weights and not _serves(case):
        return f"{case.covered.sum():,} of {plural(field.n_targets, 'target')}"
    return f"{percent(share)} of {measure(case)}"


def _served(case: Case) -> float:
    total = case.total_weight
    return min(round(float(case.assignment.load.sum()) / total, 9), 1) if total else 1


def _objective(case: Case) -> Figure:
    field = case.field
    value = case.objective
    unit = f" {case.range_unit}".rstrip()
    if isinstance(case.problem, MinRadius) and math.isfinite(value):
        radius = number(float(rounded_up(value, figures=6)))
        return Figure("Radius", radius + unit, "the furthest that a sensor must see")
    if isinstance(case.problem, MinImpact) and math.isfinite(value):
        label = "Mean distance" if not field.sensing.metric.is_table or unit else "Mean impact"
        weighted = "" if field.unit_weights else f"weighted by {case.weight_name}"
        return Figure(label, number(value) + unit, weighted or "over all targets")
    if _serves(case):
        return Figure("Served", percent(_served(case)), f"of {measure(case)}")
    remark = f"of {measure(case)}"
    if field.target_set.is_listed:
        count = f"{case.covered.sum():,} of {plural(field.n_targets, 'target')}"
        remark = count if field.unit_weights else f"{remark}; {count}"
    return Figure("Covered", percent(case.share), remark)


def _timetable_figures(case: Case) -> list[Figure]:
    active = case.slots[0]
    sensors = plural(case.field.n_sites, "sensor")
    most = plural(active.sum(1).max(initial=0), "sensor")
    result = Figure("Lifetime", number(case.objective), "in the batteries' unit of time")
    if not isinstance(case.problem, MaxLifetime):
        shares = unseen_shares(case) if len(active) else np.ones(1)
        worst = f"on average; {percent(shares.max())} in the worst slot"
        result = Figure("Unseen", percent(shares.mean()), worst)
    return [
        result,
        Figure("Slots", f"{len(active):,}", f"each with up to {most} awake"),
        Figure("Sensors used", f"{active.any(0).sum():,}", f"of {sensors}"),
    ]


def _quality(case: Case) -> Figure:
    if case.status == Status.INVALID:
        return Figure("Check", "Failed", plural(len(case.faults), "fault"))
    if not isinstance(case.answer, Solution):
        return Figure("Check", "Passed", "every rule is kept; better answers may exist")
    among = "" if case.scheduled or hasattr(case.answer, "positions") else " on these sites"
    if case.status == Status.OPTIMAL:
        return Figure("Quality", "Optimal", f"proved: nothing does better{among}")
    if not float(case.answer.gap) < 1:
        return Figure("Quality", "Valid", "how much better is possible is not known")
    gap = percent(case.answer.gap).removeprefix("under ").replace("over 99.9", "100")
    return Figure("Quality", f"Within {gap}", f"of the best possible{among}, or closer")
