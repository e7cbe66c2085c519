"""`sensorjax verify`: build a plan's problem again, then check the plan and its figures."""

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, cast

import sensorjax as sj
from sensorjax.cli import destinations
from sensorjax.cli.answers import relations, verdict
from sensorjax.cli.answers.describing import describe
from sensorjax.cli.commands.solving import note_unused_sample, steps_of
from sensorjax.cli.reading.plan_inputs import choice_of, read_plan_inputs
from sensorjax.cli.reading.plan_settings import OpenedPlan, open_plan
from sensorjax.cli.settings import VerifySettings, input_files
from sensorjax.cli.task import Task
from sensorjax.core.progress import step
from sensorjax.core.solution import claim_faults
from sensorjax.core.text import number
from sensorjax.description.schedule import Slots
from sensorjax.geometry.targets.base import Counts
from sensorjax.io._messages import recorded_notes
from sensorjax.placement.description.plan import PlanDescription

_COST_TOLERANCE = 1e-8
"""How far a saved cost may be from the recomputed one, as a share of it."""


def run(typed: VerifySettings) -> int:
    """Exit with 0 if the plan is valid, and with 1 if it has a fault."""
    with recorded_notes() as notes:
        destinations.check_picture_and_page(typed.output, input_files(typed.overrides))
        with step("reading the files"):
            opened = open_plan(typed)
            located = read_plan_inputs(opened)
        settings = opened.settings

        with step("building the field"):
            problem = steps_of(settings).build_problem(located.inputs)
            choice, faults = choice_of(opened, located, problem)

        if "sample" in typed.overrides:
            note_unused_sample(settings, problem.field)
        task = Task(settings, located.inputs, problem, notes)
        destinations.check_degrees(settings.output, task.inputs.sites)
        if settings.output.targets_out and settings.command.schedules:
            raise ValueError("--targets-out is for a placement, and this is a timetable: drop it.")
        destinations.check_targets_out(task, plan_path=opened.path)

        with step("checking the plan"):
            checked = sj.verify(problem, choice)
            faults += checked.faults
            if opened.plan.claims and not opened.changed:
                faults += _false_figures(task, choice, checked.objective, opened.plan.claims)
                if not faults:
                    faults += _false_relations(task, choice, opened)
        with step("writing the verdict"):
            return verdict.deliver(task, opened, choice, sj.Verdict(checked.objective, faults))


def _false_figures(
    task: Task, choice: Counts | Slots, objective: float, claims: Mapping[str, Any]
) -> list[str]:
    """Where the status, objective, bound and cost that a plan was saved with are wrong."""
    problem = task.problem
    claimed = claims.get("objective", objective)
    if steps_of(task.settings).within_precision(problem, choice, objective, claimed):
        objective = claimed

    faults = []
    if math.isfinite(objective):
        solution = _claimed_solution(claims, objective, maximise=problem.maximise)
        faults += claim_faults(solution, objective, maximise=problem.maximise)

    if "cost" in claims and not isinstance(choice, Slots):
        cost = describe(PlanDescription, task, choice, sj.Verdict(objective)).cost
        if not math.isclose(claims["cost"], cost, rel_tol=_COST_TOLERANCE):
            faults.append(f"The cost is {number(cost)}, not {number(claims['cost'])}.")
    return faults


def _claimed_solution(
    claims: Mapping[str, Any], objective: float, *, maximise: bool
) -> sj.Solution:
    """A stand-in for the saved solution. Where the file says nothing, it says what is true."""
    status = sj.Status[claims.get("status", "feasible").upper()]
    if status == sj.Status.OPTIMAL:
        true_bound = objective
    elif maximise:
        true_bound = math.inf
    else:
        true_bound = -math.inf

    figures = SimpleNamespace(
        status=status,
        valid=status <= sj.Status.FEASIBLE,
        objective=claims.get("objective", objective),
        bound=claims.get("bound", true_bound),
    )
    return cast("sj.Solution", figures)


def _false_relations(task: Task, choice: Counts | Slots, opened: OpenedPlan) -> list[str]:
    """Where a valid plan's saved links, or its list of who serves whom, are wrong."""
    if isinstance(choice, Slots):
        return []
    return relations.faults_of(opened.plan.claims, task.problem, choice, task.inputs)
