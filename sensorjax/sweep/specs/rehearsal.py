"""Building every combination once before any work starts, since no traced number is checked."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from sensorjax._solve import solve
from sensorjax.core.method import Method
from sensorjax.core.problem import Problem
from sensorjax.core.vocabulary import PYTHON
from sensorjax.sweep.specs.axes import Axis, Values
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.encoding import label_of

_MOST_CAVEATS = 4
"""Any more are only counted, so that they do not crowd a summary."""


class Rehearsal(NamedTuple):
    """What the first instances say about a sweep."""

    maximise: bool
    caveats: list[str]
    """Sentences that say what the answers rest on, such as that a region was sampled."""


def rehearse(design: Design) -> Rehearsal:
    """Refuse a setting that is wrong, and a method that can solve none of the combinations."""
    problem = None
    problem_identity = None
    caveats: dict[str, list[str]] = {}
    accepting: set[int] = set()
    refusals: dict[int, tuple[Problem, Method]] = {}

    for values in itertools.product(*(axis.values for axis in design.axes)):
        settings = list(zip(design.axes, values, strict=True))
        of_instance = [(axis, value) for axis, value in settings if axis.of_instance]
        identity = [id(value) for _, value in of_instance]
        try:
            if problem is None or identity != problem_identity:
                problem = _first_instance(design, values)
                problem_identity = identity
                caveats[_text_of(of_instance)] = _caveats_of(problem)
            methods = [design.method(index, values) for index in range(len(design.method_specs))]
        except (ValueError, TypeError) as error:
            if not settings:
                raise ValueError(str(error)) from error
            raise ValueError(f"With {_text_of(settings)}: {error}") from error

        for index, (method, _) in enumerate(methods):
            if method.accepts(problem):
                accepting.add(index)
            else:
                refusals[index] = (problem, method)

    for index in refusals.keys() - accepting:
        solve(*refusals[index])  # it raises, and lists the methods that would do
    assert problem is not None
    return Rehearsal(problem.maximise, _caveat_lines(caveats))


def _first_instance(design: Design, values: Values) -> Problem:
    errors = []
    for trial in design.trials_to_probe:
        try:
            return design.concrete(trial, values)
        except Exception as error:  # a user's generator may raise anything
            errors.append(error)
    raise errors[0]


def _text_of(settings: Iterable[tuple[Axis, object]]) -> str:
    return ", ".join(f"{axis.key} = {label_of(value):.60}" for axis, value in settings)


def _caveats_of(problem: Problem) -> list[str]:
    """Those that come from the settings. A count of targets may differ in the next trial."""
    return [caveat.sentence(PYTHON) for caveat in problem._caveats().fixed]


def _caveat_lines(caveats: dict[str, list[str]]) -> list[str]:
    """Word the caveats, which are given by the settings of their instances."""
    first, *others = caveats.values()
    shared = [caveat for caveat in first if all(caveat in other for other in others)]

    lines = []
    for settings, sentences in caveats.items():
        if own := [caveat for caveat in sentences if caveat not in shared]:
            lines.append(f"With {settings}: {' '.join(own)}")
    if len(lines) <= _MOST_CAVEATS:
        return shared + lines
    more = f"That is also so for {len(lines) - _MOST_CAVEATS:,} more of the combinations."
    return [*shared, *lines[:_MOST_CAVEATS], more]
