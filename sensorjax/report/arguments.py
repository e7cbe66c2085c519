"""From what a Python user holds to a `Case`."""

from typing import Any

from sensorjax._evaluate import verify
from sensorjax.breach.problem import MinBreach
from sensorjax.core.problem import Problem
from sensorjax.core.solution import Solution, Status
from sensorjax.core.text import number
from sensorjax.facility.problem import FacilityProblem
from sensorjax.io import Points, printable
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.curve import CoverageCurve, with_budget
from sensorjax.placement.problem import MaxCoverage, PlacementProblem
from sensorjax.plot._subject import Deployment
from sensorjax.report.case import Case
from sensorjax.report.user_files import user_files

_REPORTED = PlacementProblem | FacilityProblem | MaxLifetime | MinBreach


def case_of(problem: Any, solution: Any, sites: Any, targets: Any, crs: object) -> Case:
    curve = solution if isinstance(solution, CoverageCurve) else None
    if curve is not None:
        if not isinstance(problem, MaxCoverage):
            raise ValueError("problem is no MaxCoverage: give the one that made the curve.")
        problem = with_budget(problem, curve.budgets[-1])
        solution = curve.plans[-1]
    layout = isinstance(solution, Solution) and hasattr(solution, "positions")
    if layout:  # its sensors stand at sites of its own
        problem = getattr(solution, "problem", None)
        sites = None
    if not isinstance(problem, _REPORTED) or solution is None:
        raise ValueError(
            f"problem is a {type(problem).__name__}, and solution a {type(solution).__name__}: "
            "give a problem on a field and its answer, as in Report(problem, solve(problem))."
        )
    deployment = Deployment.of(problem, solution)
    field = deployment.field
    files = user_files(field, sites, targets, crs)
    sites, targets, system = files
    unit = files.length_unit
    objective, summary, faults = _findings(problem, solution, sites, targets, layout)
    range_unit = unit if field.sensing.metric.is_straight else field.range_unit
    facts = {"system": system, "unit": unit, "range_unit": range_unit, "curve": curve}
    return Case(deployment, solution, objective, summary, faults, sites, targets, **facts)


def _findings(
    problem: Problem, solution: Any, sites: Any, targets: Any, layout: bool
) -> tuple[float, list[str], list[str]]:
    """The objective, the summary and the faults. The answer is checked again, since it may have
    been given with another problem than its own."""
    lines = []
    if isinstance(solution, Solution) and solution.status != Status.INVALID:
        site_ids, target_ids = (
            [*map(printable, file.ids)] if isinstance(file, Points) else None
            for file in (sites, targets)
        )
        lines = solution.explain(target_ids=target_ids, site_ids=site_ids).split("\n")
        if not solution.valid:
            return float(solution.objective), lines, []
    verdict = verify(problem, solution.choice if layout else solution)
    if not verdict.ok:
        lines = ["It fails the check. Targets, sites and slots are counted from 0 here."]
    lines = lines or [f"It keeps every rule, and its objective is {number(verdict.objective)}."]
    return verdict.objective, lines, list(verdict.faults)
