"""`--report FILE`, and `--out` for the formats that hold several layers.

Most of `report/` is imported only when it is used, which saves other runs 0.3 s.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.task import Task
from sensorjax.core.description import Description
from sensorjax.core.progress import step
from sensorjax.report import LAYER_EXTENSIONS
from sensorjax.report.page.basemap import basemap_of
from sensorjax.report.system import System
from sensorjax.report.user_files import UserFiles

if TYPE_CHECKING:
    from sensorjax.report.case import Case


def has_layers(path: str | None) -> bool:
    return path is not None and path.lower().endswith(LAYER_EXTENSIONS)


def write(task: Task, description: Description, summary: Sequence[str]) -> list[str]:
    """Write the layers and the page that were asked for, and give the summary's lines about them.

    Without a valid answer there are no layers, and the page shows what is out of reach.
    """
    out = task.settings.output.out
    lines = []
    if out is not None and has_layers(out) and description.is_valid:
        from sensorjax.report.files import write_layers

        write_layers(out, _case(task, description, summary), saved.for_plan(task.settings, out))
        lines.append(f"Wrote {out}.")
    return lines + write_page(task, description, summary)


@step("writing the report")
def write_page(task: Task, description: Description, summary: Sequence[str]) -> list[str]:
    """Write the page, if one was asked for, and give the summary's line about it."""
    wanted = task.settings.output
    if wanted.report is None:
        return []
    from sensorjax.report.page.document import page_of

    command_line = task.settings.command_line
    page = page_of(
        _case(task, description, summary),
        notes=[*command_line.notes, *task.notes],
        command=command_line.text,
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
    return Case(description, summary, UserFiles(sites, targets, system))
