"""`--report FILE`, and `--out` for the formats that hold several layers.

Most of `report/` is imported only when it is used, which saves other runs 0.3 s.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.answers import output
from sensorjax.cli.task import Task
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution, Status
from sensorjax.report import LAYER_EXTENSIONS
from sensorjax.report.page.basemap import basemap_of

if TYPE_CHECKING:
    from sensorjax.report.case import Case


def has_layers(path: str | None) -> bool:
    return path is not None and path.lower().endswith(LAYER_EXTENSIONS)


def write_solution(
    task: Task,
    solution: Solution,
    summary: Sequence[str],
    **more: object,
) -> list[str]:
    """Write the layers and the page that were asked for, and give the summary's lines about them.
    Without a valid answer there are no layers, and the page shows what is out of reach."""
    wanted = task.settings.output
    layered = has_layers(wanted.out) and bool(solution.valid)
    if not layered and wanted.report is None:
        return []
    case = case_of(task, solution, float(solution.objective), summary)
    if solution.status == Status.INVALID:
        faults = output.restated(task, task.problem.check(solution).faults)
        more |= {"faults": faults, "summary": ["The method's answer breaks a rule."]}
    case = dataclasses.replace(case, **more)
    if layered and wanted.out:
        from sensorjax.report.files import write_layers

        write_layers(wanted.out, case, saved.for_plan(task.settings, wanted.out))
    return [f"Wrote {wanted.out}."] * layered + write_page(task, case)


def case_of(
    task: Task,
    answer: Solution | Choice,
    objective: float,
    summary: Sequence[str],
    faults: Sequence[str] = (),
) -> Case:
    from sensorjax.plot._subject import Deployment
    from sensorjax.report.case import Case
    from sensorjax.report.system import System

    problem = task.problem
    inputs = task.inputs
    sites = inputs.sites
    targets = inputs.targets
    weight = task.settings.rules.weight
    column = weight and targets.table is not None and targets.table.find(weight)
    return Case(
        Deployment.of(problem, answer),
        answer,
        objective,
        [line for text in summary for line in text.split("\n")],
        faults,
        sites,
        targets,
        System.of([sites, targets], problem.field.geographic),
        inputs.unit.name if inputs.unit else "",
        inputs.radius_unit.name if inputs.radius_unit else "",
        f"the total {column}" if column else "the weight",
    )


def write_page(task: Task, case: Case) -> list[str]:
    wanted = task.settings.output
    if wanted.report is None:
        return []
    from sensorjax.report.page.document import page_of

    basemap = basemap_of(wanted.basemap, wanted.attribution)
    page = page_of(case, notes=task.notes, command=task.settings.command_line, basemap=basemap)
    with io.write_whole(wanted.report) as file:
        file.write(page)
    return [f"Wrote {wanted.report}: open it in a browser."]
