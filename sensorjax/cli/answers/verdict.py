"""What `sensorjax verify` says of a plan that it has checked."""

import json
from typing import Any

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.answers import output, plotting, reporting, targets_out
from sensorjax.cli.answers.vocabulary import suffix, vocabulary_of
from sensorjax.cli.messages import say
from sensorjax.cli.reading.plan_inputs import Timetable
from sensorjax.cli.reading.plan_settings import OpenedPlan
from sensorjax.cli.task import Placing, Task
from sensorjax.core.text import number, percent, plural
from sensorjax.facility.problem import FacilityProblem
from sensorjax.facility.solution import objective_text
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.verify import served_weight


def deliver(
    task: Task, opened: OpenedPlan, choice: Counts | Timetable, objective: float, faults: list[str]
) -> int:
    """Print the verdict or the JSON, write the files, and give the exit status."""
    settings = task.settings
    command = settings.command.name
    claims = opened.plan.claims
    if isinstance(choice, Timetable):
        facts, lines = _timetable(task, choice, objective)
    else:
        facts, lines = _placement(task, choice, objective)

    lines.append(f"Checked against {settings.field.targets}, by the rules of {command}.")
    if opened.changed and claims:
        lines.append(
            f"Its own figures are not compared, since you changed {', '.join(opened.changed)}."
        )
    elif "bound" in claims and not faults:
        lines.append("Its own figures agree. Its bound is not proved again.")
    lines = [f"{'Not valid' if faults else 'Valid'}: {lines[0]}", *lines[1:], *opened.notes]
    if settings.output.report is not None:
        verdict = sj.Verdict(objective, tuple(faults))
        context = reporting.context_of(task)
        description = task.problem.described_by(task.problem, choice, context, verdict)
        lines += reporting.write_page(task, description, lines)
    lines[1:1] = [f"- {fault}" for fault in faults]
    if not isinstance(choice, Timetable):
        lines += targets_out.write(task, choice)
    lines += plotting.draw(task, choice, lines[0])
    if settings.output.json:
        record = {"valid": not faults, "problem": command}
        record |= {"objective": output.finite(objective), **facts}
        print(json.dumps(record | {"faults": faults, "notes": opened.notes}, allow_nan=False))
    else:
        say("\n".join(map(io.printable, lines)))
    return 1 if faults else 0


def cost_of(problem: Placing, counts: Counts) -> float:
    """What the new sensors of a plan cost."""
    return float((_new_sensors(problem, counts) * problem.field.costs).sum())


def _new_sensors(problem: Placing, counts: Counts) -> Counts:
    return counts if problem.existing is None else counts - np.asarray(problem.existing)


def _placement(task: Task, counts: Counts, objective: float) -> tuple[dict[str, Any], list[str]]:
    problem = task.problem
    field = problem.field
    new = _new_sensors(problem, counts)
    cost = cost_of(problem, counts)
    uncovered = None
    old = f", beside {(counts - new).sum():,} existing" if (counts > new).any() else ""
    what = plural(new.sum(), "new sensor" if old else "sensor")
    facts = {"cost": cost, "sensors": int(counts.sum())}
    first = f"{what} at a cost of {number(cost)}{old}."
    if isinstance(problem, FacilityProblem):
        uncovered, lines = _facility(problem, counts, task)
        return facts | {"uncovered": uncovered}, [first, *lines]
    if isinstance(targets := task.inputs.targets, io.Points):
        short = (field.depth(counts).reshape(problem.q.shape) < problem.q).any(1)
        uncovered = [targets.ids[i] for i in np.flatnonzero(short)]
        seen = field.weights[~short].sum()
        total = field.weights.sum()
        amount = f"{(~short).sum():,} of {plural(len(short), 'target')}"
    else:
        total = field.target_set.covered_weight(0 * counts, 0 * problem.q)
        known = problem.maximise and problem.serves is None
        seen = objective if known else field.target_set.covered_weight(counts, problem.q)
        seen = total if total - seen <= field.region.rounding else seen
        unit = suffix(task.inputs.unit) if field.region.uniform else ""
        unit += "²" if unit and not field.region.linear else ""
        amount = f"{number(seen)} of {number(total)}{unit}"
    share = float(seen / total) if total else 1.0
    noun = "targets" if field.unit_weights else "weight"
    if not field.target_set.is_listed:
        noun = field.region.measure if field.region.uniform else "weight"
    covers = f"Covers {amount} ({percent(share)}{f' of the {noun}' * (noun != 'targets')})."
    if problem.serves is not None:
        served = objective if problem.maximise else served_weight(problem, counts)
        covers += f" Serves a weight of {number(served)}."
    return facts | {"share": share, "uncovered": uncovered}, [first, covers]


def _facility(
    problem: FacilityProblem, counts: Counts, task: Task
) -> tuple[list[str] | None, list[str]]:
    """The ids of the targets that a plan does not reach, and its value in words."""
    inputs = task.inputs
    plan = sj.evaluate(problem, counts)
    uncovered = None
    if isinstance(inputs.targets, io.Points) and plan.covered is not None:
        uncovered = [inputs.targets.ids[i] for i in (~plan.covered).nonzero()[0]]
    return uncovered, [objective_text(plan, vocabulary_of(task))] * bool(plan.valid)


def _timetable(
    task: Task, timetable: Timetable, objective: float
) -> tuple[dict[str, Any], list[str]]:
    slots = len(timetable.duration)
    what = "lifetime" if isinstance(task.problem, sj.MaxLifetime) else f"{task.problem.goal} breach"
    return {"slots": slots}, [f"{plural(slots, 'slot')}, with a {what} of {number(objective)}."]
