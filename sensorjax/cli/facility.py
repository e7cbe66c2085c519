"""What `sensorjax radius` and `sensorjax impact` add to the steps of `cover`."""

import argparse
from typing import Any

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import advice, values
from sensorjax.cli.flags import BY_DISTANCE
from sensorjax.cli.reading.inputs import Inputs, number_or_column
from sensorjax.core.arrays import Numbers
from sensorjax.facility.problem import FacilityProblem
from sensorjax.facility.solution import objective_text
from sensorjax.geometry.targets.base import Counts


def check(args: argparse.Namespace) -> None:
    if args.command in BY_DISTANCE and (args.budget, args.max_sensors, args.zone) == (None,) * 3:
        raise ValueError("--budget is missing: say how many sensors there are, as in --budget 5.")


def build_problem(
    args: argparse.Namespace, inputs: Inputs, field: sj.Field, rules: dict[str, Any]
) -> FacilityProblem:
    if args.command == "radius":
        return sj.MinRadius(field, budget=args.budget, **rules)
    rules = {name: value for name, value in rules.items() if name != "q"}
    undetected = None if args.undetected is None else _undetected(args.undetected, inputs)
    return sj.MinImpact(field, budget=args.budget, undetected=undetected, **rules)


def _undetected(text: str, inputs: Inputs) -> Numbers:
    """A length or a time, or a column in the unit of the distances."""
    try:
        given = values.reach(text)
        unit = inputs.radius_unit
    except argparse.ArgumentTypeError:
        return number_or_column("--undetected", text, inputs.targets)
    if given.unit and unit is None:
        fix = "--distance-unit" if inputs.distances else "--crs"
        raise ValueError(
            f"--undetected {text}: the distances have no known unit. Give a bare number, or {fix}."
        )
    if given.unit and unit and given.unit.time != unit.time:
        raise ValueError(f"--undetected {text}: the distances are in {unit.name}, so give that.")
    return given.to(unit)


def summary(
    problem: FacilityProblem, counts: Counts, inputs: Inputs
) -> tuple[list[str] | None, list[str]]:
    """For `verify`: the ids of the targets that a plan does not reach, and its value in words."""
    plan = advice.in_unit(sj.evaluate(problem, counts), inputs.radius_unit)
    uncovered = None
    if isinstance(inputs.targets, io.Points) and plan.covered is not None:
        uncovered = [inputs.targets.ids[i] for i in (~plan.covered).nonzero()[0]]
    return uncovered, [objective_text(plan)] * bool(plan.valid)
