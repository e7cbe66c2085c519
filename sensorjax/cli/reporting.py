"""`--report FILE`, and `--out` for the formats that hold several layers.

Most of `report/` is imported only when it is used, which saves other runs 0.3 s.
"""

from __future__ import annotations

import argparse
import dataclasses
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sensorjax import io
from sensorjax.cli import output, settings
from sensorjax.cli.reading.inputs import FieldProblem, Inputs
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution, Status
from sensorjax.report import LAYER_EXTENSIONS, PAGE_EXTENSIONS
from sensorjax.report.page.basemap import basemap_of

if TYPE_CHECKING:
    from sensorjax.report.case import Case


def check(args: argparse.Namespace) -> None:
    """Refuse, before any work is done, a page that could not be written."""
    output.check_destination(args, "report", PAGE_EXTENSIONS)
    if args.basemap is not None and args.report is None:
        raise ValueError("--basemap is a background for --report: add that, or drop this.")
    basemap_of(args.basemap, args.attribution)


def check_inputs(args: argparse.Namespace, inputs: Inputs) -> None:
    """Refuse, before solving, whatever needs to know where on Earth the sites are."""
    out = getattr(args, "out", None) or ""
    needs = {".geojson": "GeoJSON", ".kml": "KML"}.get(os.path.splitext(out)[1].lower())
    if (needs is None and args.basemap is None) or inputs.sites.degrees() is not None:
        return
    fix = "Declare the files' system with --crs, or " * bool(inputs.sites.coordinates.shape[1])
    if needs is None:
        raise ValueError(
            f"--basemap needs longitude and latitude. {fix}{'drop' if fix else 'Drop'} it."
        )
    raise ValueError(
        f"--out {out}: {needs} needs longitude and latitude. {fix}{'write' if fix else 'Write'} "
        ".csv or .gpkg."
    )


def has_layers(path: str | None) -> bool:
    return path is not None and path.lower().endswith(LAYER_EXTENSIONS)


def write_solution(
    args: argparse.Namespace,
    inputs: Inputs,
    problem: FieldProblem,
    solution: Solution,
    summary: Sequence[str],
    **more: object,
) -> list[str]:
    """Write the layers and the page that were asked for, and give the summary's lines about them.
    Without a valid answer there are no layers, and the page shows what is out of reach."""
    layered = has_layers(args.out) and bool(solution.valid)
    if not layered and args.report is None:
        return []
    case = case_of(args, inputs, problem, solution, float(solution.objective), summary)
    if solution.status == Status.INVALID:
        faults = [output.with_ids(f, problem, inputs) for f in problem.check(solution).faults]
        more |= {"faults": faults, "summary": ["The method's answer breaks a rule."]}
    case = dataclasses.replace(case, **more)
    if layered:
        from sensorjax.report.files import write_layers

        write_layers(args.out, case, settings.saved(args))
    return [f"Wrote {args.out}."] * layered + write_page(args, case)


def case_of(
    args: argparse.Namespace,
    inputs: Inputs,
    problem: FieldProblem,
    answer: Solution | Choice,
    objective: float,
    summary: Sequence[str],
    faults: Sequence[str] = (),
) -> Case:
    from sensorjax.plot._subject import Deployment
    from sensorjax.report.case import Case
    from sensorjax.report.system import System

    sites = inputs.sites
    targets = inputs.targets
    weight = getattr(args, "weight", None)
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


def write_page(args: argparse.Namespace, case: Case) -> list[str]:
    if args.report is None:
        return []
    from sensorjax.report.page.document import page_of

    basemap = basemap_of(args.basemap, args.attribution)
    page = page_of(case, notes=args.guesses, command=args.command_line, basemap=basemap)
    with io.write_whole(args.report) as file:
        file.write(page)
    return [f"Wrote {args.report}: open it in a browser."]
