"""`--report FILE`, and `--out` for the formats that hold several layers.

Most of `report/` is imported only when it is used, which saves other runs 0.3 s.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.answers.vocabulary import vocabulary_of
from sensorjax.cli.task import Task
from sensorjax.core.description import Context, Description
from sensorjax.core.solution import Solution, Status
from sensorjax.placement.curve import CoverageCurve
from sensorjax.placement.problem import MaxCoverage
from sensorjax.report import LAYER_EXTENSIONS
from sensorjax.report.page.basemap import basemap_of
from sensorjax.report.system import System
from sensorjax.report.user_files import UserFiles

if TYPE_CHECKING:
    from sensorjax.report.case import Case


def has_layers(path: str | None) -> bool:
    return path is not None and path.lower().endswith(LAYER_EXTENSIONS)


def context_of(task: Task) -> Context:
    """What a description needs to speak of the user's own ids, units, places and weights."""
    inputs = task.inputs
    context = UserFiles(inputs.sites, inputs.targets).context(vocabulary_of(task))

    weight = task.settings.rules.weight
    table = inputs.targets.table
    if weight and table is not None and (column := table.find(weight)):
        return context._replace(weight_name=f"the total {column}")
    return context


def write_solution(task: Task, solution: Solution, summary: Sequence[str]) -> list[str]:
    """Write the layers and the page that were asked for, and give the summary's lines about them.

    Without a valid answer there are no layers, and the page shows what is out of reach.
    """
    wanted = task.settings.output
    layers_path = wanted.out if solution.valid and has_layers(wanted.out) else None
    if layers_path is None and wanted.report is None:
        return []

    if solution.status == Status.INVALID:
        summary = ["The method's answer breaks a rule."]
    description = task.problem.described_by(task.problem, solution, context_of(task))

    lines = []
    if layers_path is not None:
        from sensorjax.report.files import write_layers

        settings = saved.for_plan(task.settings, layers_path)
        write_layers(layers_path, _case(task, description, summary), settings)
        lines.append(f"Wrote {layers_path}.")
    return lines + write_page(task, description, summary)


def write_curve(task: Task[MaxCoverage], curve: CoverageCurve, summary: Sequence[str]) -> list[str]:
    """Write the page of a coverage curve. The `summary` is that of its last plan."""
    from sensorjax.placement.description.curve import CurveDescription

    return write_page(task, CurveDescription(task.problem, curve, context_of(task)), summary)


def write_page(task: Task, description: Description, summary: Sequence[str]) -> list[str]:
    """Write the page, if one was asked for, and give the summary's line about it."""
    wanted = task.settings.output
    if wanted.report is None:
        return []
    from sensorjax.report.page.document import page_of

    page = page_of(
        _case(task, description, summary),
        notes=task.notes,
        command=task.settings.command_line,
        basemap=basemap_of(wanted.basemap, wanted.attribution),
    )
    with io.write_whole(wanted.report) as file:
        file.write(page)
    return [f"Wrote {wanted.report}: open it in a browser."]


def _case(task: Task, description: Description, summary: Sequence[str]) -> Case:
    from sensorjax.report.case import Case

    sites = task.inputs.sites
    targets = task.inputs.targets
    system = System.of([sites, targets], task.problem.field.geographic)
    lines = [line for text in summary for line in text.split("\n")]
    return Case(description, lines, UserFiles(sites, targets, system))
