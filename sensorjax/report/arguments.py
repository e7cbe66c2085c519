"""From the arguments of `Report` to a `Case`."""

import numpy as np

from sensorjax._evaluate import in_float64, verify
from sensorjax.core.arrays import is_traced
from sensorjax.core.description import Context, DefaultSites, Description
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.solution import Solution, Verdict
from sensorjax.core.vocabulary import SLOTS_FROM_ONE, Vocabulary
from sensorjax.geometry.field import Field
from sensorjax.placement.curve import CoverageCurve
from sensorjax.placement.description.curve import CurveDescription
from sensorjax.placement.problem import MaxCoverage
from sensorjax.report.case import Case
from sensorjax.report.given_files import Given, given_files
from sensorjax.report.user_files import UserFiles
from sensorjax.soft.free.layout import Layout


def case_of(problem: Problem, answer: Choice, sites: Given, targets: Given, crs: object) -> Case:
    """Check the arguments, read the files, and check the answer again."""
    if isinstance(answer, Layout):  # its sensors stand at sites of its own
        problem = answer.problem
        sites = None
    _require_one_answer(problem, answer)
    problem = in_float64(problem)

    # A description costs nothing until it is used. This one only tells what kind of report it is.
    draft = Case(_described(problem, answer, Context(), verdict=None), summary=())
    if draft.on_field is None:
        _refuse_files(draft, sites=sites, targets=targets, crs=crs)
        files = UserFiles()
        context = Context()
    else:
        field = draft.on_field.given_field
        files = given_files(field, sites, targets, crs)
        context = files.context(_vocabulary(field, files))
        if _sites_are_targets(field) and not isinstance(answer, Layout):
            context = context._replace(default_sites=DefaultSites("the targets themselves"))

    description = _described(problem, answer, context, _verdict(draft.description))
    return Case(description, description.summary(), files)


def _sites_are_targets(field: Field) -> bool:
    """Whoever built the field knows this, but the reader of its report does not."""
    places = field.places
    return places.are_known and np.array_equal(places.sites, places.targets)


def _require_one_answer(problem: object, answer: Choice) -> None:
    if not isinstance(problem, Problem) or answer is None:
        raise ValueError(
            f"problem is a {type(problem).__name__}, and solution a {type(answer).__name__}: "
            "give a problem and then its answer, as in Report(problem, solve(problem))."
        )
    if is_traced(problem, answer):
        raise ValueError("A report needs concrete numbers: make it outside jit and vmap.")
    if isinstance(answer, Solution) and np.ndim(answer.status):
        raise ValueError("This is a batch: give one of it, as solutions[i], with its own problem.")


def _refuse_files(case: Case, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise ValueError(f"{name} is given, but {case.why_no_layers}: drop it.")


def _described(
    problem: Problem, answer: Choice, context: Context, verdict: Verdict | None
) -> Description:
    if not isinstance(answer, CoverageCurve):
        return problem.described_by(problem, answer, context, verdict)
    if not isinstance(problem, MaxCoverage):
        raise ValueError("problem is no MaxCoverage: give the one that made the curve.")
    return CurveDescription(problem, answer, context, verdict)


def _vocabulary(field: Field, files: UserFiles) -> Vocabulary:
    length_unit = files.length_unit
    range_unit = length_unit if field.sensing.metric.is_straight else field.range_unit
    return Vocabulary(slot_ids=SLOTS_FROM_ONE, length_unit=length_unit, range_unit=range_unit)


def _verdict(description: Description) -> Verdict | None:
    """Check an answer, since it may have been given with another problem than its own."""
    if not description.answered:
        return None
    answer = description.answer
    return verify(description.problem, answer.choice if isinstance(answer, Layout) else answer)
