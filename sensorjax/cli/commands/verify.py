"""`sensorjax verify`."""

import argparse
import json
import math
from types import SimpleNamespace
from typing import Any

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import facility, output, plotting, relations, reporting, targets_out
from sensorjax.cli.advice import suffix
from sensorjax.cli.messages import say
from sensorjax.cli.reading.inputs import Placing
from sensorjax.cli.reading.loaded_plan import LoadedPlan, load_plan
from sensorjax.core.solution import claim_faults
from sensorjax.core.text import number, percent, plural
from sensorjax.facility.problem import FacilityProblem
from sensorjax.facility.verify import true_radii
from sensorjax.placement.problem import PlacementProblem
from sensorjax.placement.verify import served_weight


def run(args: argparse.Namespace) -> int:
    plotting.check(args)
    reporting.check(args)
    case = load_plan(args)
    reporting.check_inputs(args, case.inputs)
    problem = case.problem
    answer = case.answer
    if args.targets_out and not isinstance(problem, Placing):
        raise ValueError("--targets-out is for a placement, and this is a timetable: drop it.")
    targets_out.check(case.args, case.inputs, problem.field)
    if isinstance(problem, sj.MinBreach):
        answer = SimpleNamespace(active=answer[0], duration=answer[1])
    verdict = sj.verify(problem, answer)
    faults = case.faults + [
        output.with_ids(fault, problem, case.inputs) for fault in verdict.faults
    ]
    describe = _placement if isinstance(problem, Placing) else _timetable
    facts, lines = describe(case, verdict.objective)

    lines.append(f"Checked against {case.args.targets}, by the rules of {case.args.command}.")
    if case.changed and case.plan.claims:
        lines.append(
            f"Its own figures are not compared, since you changed {', '.join(case.changed)}."
        )
    elif case.plan.claims:
        faults += _false_claims(case, verdict.objective, facts.get("cost"))
        if isinstance(problem, PlacementProblem) and not faults:
            wrong = relations.faults_of(case.plan.claims, problem, case.answer, case.inputs)
            faults += [output.with_ids(fault, problem, case.inputs) for fault in wrong]
        if "bound" in case.plan.claims and not faults:
            lines.append("Its own figures agree. Its bound is not proved again.")
    lines = [f"{'Not valid' if faults else 'Valid'}: {lines[0]}", *lines[1:], *case.notes]
    if args.report is not None:
        found = case.inputs, problem, case.answer, verdict.objective, lines, faults
        lines += reporting.write_page(args, reporting.case_of(case.args, *found))
    lines[1:1] = [f"- {fault}" for fault in faults]
    lines += targets_out.write(args, case.inputs, problem, case.answer)
    lines += plotting.draw(args, case.inputs, problem, case.answer, lines[0])
    if args.json:
        record = {"valid": not faults, "problem": case.args.command}
        record |= {"objective": output.finite(verdict.objective), **facts}
        print(json.dumps(record | {"faults": faults, "notes": case.notes}, allow_nan=False))
    else:
        say("\n".join(map(io.printable, lines)))
    return 1 if faults else 0


def _placement(case: LoadedPlan, objective: float) -> tuple[dict[str, Any], list[str]]:
    problem = case.problem
    counts = case.answer
    field = case.problem.field
    new = counts - (0 if problem.existing is None else problem.existing)
    cost = float((new * field.costs).sum())
    uncovered = None
    old = f", beside {(counts - new).sum():,} existing" if (counts > new).any() else ""
    what = plural(new.sum(), "new sensor" if old else "sensor")
    facts = {"cost": cost, "sensors": int(counts.sum())}
    first = f"{what} at a cost of {number(cost)}{old}."
    if isinstance(problem, FacilityProblem):
        uncovered, lines = facility.summary(problem, counts, case.inputs)
        return facts | {"uncovered": uncovered}, [first, *lines]
    if isinstance(targets := case.inputs.targets, io.Points):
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
        unit = suffix(case.inputs.unit) if field.region.uniform else ""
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


def _timetable(case: LoadedPlan, objective: float) -> tuple[dict[str, Any], list[str]]:
    slots = len(case.answer[1])
    what = "lifetime" if isinstance(case.problem, sj.MaxLifetime) else f"{case.problem.goal} breach"
    return {"slots": slots}, [f"{plural(slots, 'slot')}, with a {what} of {number(objective)}."]


def _false_claims(case: LoadedPlan, objective: float, cost: float | None) -> list[str]:
    claims = case.plan.claims
    region = case.problem.field.region
    status = sj.Status[claims.get("status", "feasible").upper()]
    maximise = case.args.command in ("maxcover", "lifetime")
    claimed = claims.get("objective", objective)
    if region is not None and case.args.command in ("maxcover", "breach"):
        terms = 1 if cost is not None else 2 * len(case.answer[1])
        if abs(claimed - objective) <= terms * region.rounding:  # two ways to add up an area
            objective = claimed
    if region is not None and case.args.command == "radius":
        low, high = true_radii(case.problem.field, claimed)
        objective = claimed if low <= objective <= high else objective
    # The answer is compared only with what the file does say.
    silent = objective if status == sj.Status.OPTIMAL else math.inf if maximise else -math.inf
    said: Any = SimpleNamespace(
        status=status,
        valid=status <= sj.Status.FEASIBLE,
        objective=claimed,
        bound=claims.get("bound", silent),
    )
    faults = claim_faults(said, objective, maximise=maximise) if math.isfinite(objective) else []
    if cost is not None and not math.isclose(claims.get("cost", cost), cost, rel_tol=1e-8):
        faults.append(f"The cost is {number(cost)}, not {number(claims['cost'])}.")
    return faults
