"""From what a Python user holds to a `Case`."""

import dataclasses
import os
from typing import Any

import numpy as np
import shapely

from sensorjax._evaluate import verify
from sensorjax.breach.problem import MinBreach
from sensorjax.core.problem import Problem
from sensorjax.core.solution import Solution, Status
from sensorjax.core.text import number
from sensorjax.facility.problem import FacilityProblem
from sensorjax.geometry.field import Field
from sensorjax.io import InputError, Points, Region, printable, read_points, read_targets
from sensorjax.io.formats.data_frames import read_frame
from sensorjax.io.frames.crs import given_crs, metres_per_unit
from sensorjax.io.layers.layer import Records
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.curve import CoverageCurve, with_budget
from sensorjax.placement.problem import MaxCoverage, PlacementProblem
from sensorjax.plot._subject import Deployment
from sensorjax.report.case import Case
from sensorjax.report.system import System, on_earth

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
    given = (sites, targets)
    sites = _file("sites", sites, field.sites, field.n_sites, field)
    targets = _file("targets", targets, field.targets, field.n_targets, field)
    targets = sites if given[0] is given[1] else targets
    files = [file for file in (sites, targets) if file is not None]
    system = _system(files, given, field, crs)
    unit = _unit(files, system)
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


def _file(name: str, given: Any, places: Any, count: int, field: Field) -> Any:
    """`Points`, a `Region` or `None`, from any of the ways to say what the rows are."""
    if isinstance(given, str | os.PathLike):
        given = (read_points if name == "sites" else read_targets)(given)
    if given is None or (name == "targets" and isinstance(given, Region)):
        return given
    if not isinstance(given, Points):
        records = _records(name, given)
        shapes = records.table.geometry
        if name == "targets" and shapes is not None and shapely.get_dimensions(shapes).any():
            whole = shapely.union_all(shapes)
            source = records.table.source
            table = records.table
            return Region(whole, field.geographic, source, features=shapes, table=table)
        given = _points(given, records, places, field)
    if name == "targets" and field.region is not None:
        raise ValueError("targets lists points, but the field's are a region: give its shapes.")
    if len(given) != count:
        raise ValueError(f"{name} has {len(given):,} rows: give one for each of the {count:,}.")
    return given


def _records(name: str, given: Any) -> Records:
    if hasattr(given, "isna") and (given.ndim == 2 or hasattr(given, "set_geometry")):
        return Records.of_table(read_frame(given))
    if np.ndim(given) != 1:
        raise ValueError(
            f"{name} is {given!r:.40}: give what io.read_points returns, a data frame, or a list "
            "of ids."
        )
    ids = tuple(map(str, given))
    table = dataclasses.replace(Records.numbered(len(ids)).table, columns={"id": ids})
    return Records(table, ids, "id")


def _points(given: Any, records: Records, places: Any, field: Field) -> Points:
    """A frame's own coordinates are used only if the field has none."""
    if places is None and hasattr(given, "isna"):
        try:
            return read_points(given)
        except InputError:
            pass
    places = np.zeros((len(records.ids), 0)) if places is None else np.asarray(places, float)
    return Points(places, field.geographic, tuple(records.ids), records.id_column, records.table)


def _system(files: list[Points | Region], given: tuple, field: Field, crs: Any) -> System:
    system = System.of(files, field.geographic)
    declared = on_earth(given_crs(crs))
    if crs is not None and system.working is not None:
        return dataclasses.replace(system, original=declared or system.original)
    if system.working is not None or declared is not None:
        return system if declared is None else System(declared, declared)
    region = None if field.region is None else field.region.polygon
    for frame, own in zip(given, (field.sites, region or field.targets), strict=True):
        if hasattr(frame, "total_bounds") and (own_crs := on_earth(frame.crs)) is not None:
            return System(own_crs, own_crs, _scale(frame.total_bounds, own, own_crs))
    return system


def _scale(bounds: np.ndarray, own: Any, crs: Any) -> float:
    """A field may hold a GeoDataFrame's feet as they are, or as the metres that `io` reads."""
    places = shapely.get_coordinates(own) if isinstance(own, shapely.Geometry) else np.asarray(own)
    if not crs.is_projected or not places.size:
        return 1.0
    ours = np.abs(places[:, :2]).max()
    theirs = np.abs(bounds).max()
    return min(1.0, metres_per_unit(crs), key=lambda scale: abs(ours - scale * theirs))


def _unit(files: list[Points | Region], system: System) -> str:
    if system.working is None:
        return next((f.unit.name for f in files if isinstance(f, Points) and f.unit), "")
    if system.working.is_geographic or system.scale != 1:
        return "m"
    name = system.working.axis_info[0].unit_name
    return "m" if name == "metre" else "ft" if "foot" in name else ""
