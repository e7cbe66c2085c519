"""What was asked, in plain words: the goal, the rules and the files."""

import os
from collections.abc import Iterator

import numpy as np

from sensorjax.breach.problem import MinBreach
from sensorjax.core.text import number, percent, plural, span
from sensorjax.facility.impact.problem import MinImpact
from sensorjax.facility.radius.problem import MinRadius
from sensorjax.geometry.field import Field
from sensorjax.geometry.sensor import Sensor
from sensorjax.io import Points, Region
from sensorjax.io._messages import quote
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.report.answer import measure
from sensorjax.report.case import Case

_BREACHES = {
    "total": "as little as possible goes unseen in all",
    "worst": "as little as possible goes unseen in the worst slot",
    "longest": "nothing goes unseen for long",
}


def goal(case: Case) -> str:
    problem = case.problem
    region = None if case.field.target_set.is_listed else case.field.region
    every = "every target"
    if region is not None:
        every = f"every point of the {'lines' if region.linear else 'region'}"
    if case.curve is not None:
        return f"Show how much of {measure(case)} each budget can cover."
    if isinstance(problem, MaxLifetime):
        return f"Let the sensors take turns, so that {every} stays covered for longest."
    if isinstance(problem, MinBreach):
        return f"Share the sensors among slots, so that {_BREACHES[problem.goal]}."
    if isinstance(problem, MinCost):
        if problem.reaches_all:
            every += " that can be reached"
        elif problem.share is not None:
            every = f"{percent(problem.share)} of {measure(case)}"
        how = "with the fewest sensors" if case.field.unit_cost else "at the least cost"
        return f"Cover {every} {how}."
    most = np.inf if problem.budget is None else float(problem.budget)
    budget = f", on a budget of {number(most)}" if most < np.inf else ""
    if isinstance(problem, MinRadius):
        return f"Cover {every} with the shortest possible range{budget}."
    if isinstance(problem, MinImpact):
        return f"Bring the targets as near to a sensor as possible, on average{budget}."
    if isinstance(problem, MaxCoverage):
        amount = "many" if measure(case) == "the targets" else "much"
        return f"Cover as {amount} of {measure(case)} as possible{budget}."
    return "Make the product of the unseen targets and the sensors as small as possible."


def rules(case: Case) -> list[str]:
    problem = case.problem
    lines = [*_sight(problem.field, case.range_unit)]
    q = np.asarray(getattr(problem, "q", 1))
    if q.max(initial=0) > 1:
        lines.append(f"A target must be seen by {span(q)} sensors.")
    if isinstance(problem, MaxLifetime):
        lines.append(f"A battery lasts for a time of {span(problem.battery)}.")
        lines += ["No sensor wakes twice."] * problem.disjoint
        if problem.share is not None:
            lines.append(f"A target must be covered for {span(100 * problem.share)}% of the time.")
    elif isinstance(problem, MinBreach):
        how = "Exactly" if problem.full_slots else "At most"
        lines.append(f"{how} {plural(problem.bandwidth, 'sensor')} can be awake at once.")
    else:
        lines += _placement_rules(case)
    return lines


def files(case: Case) -> list[str]:
    """What was read, and how."""
    roles = [("Targets", case.targets), ("Sensors" if case.scheduled else "Sites", case.sites)]
    if case.sites is case.targets:
        roles = [("Targets and sites", case.sites)]
    lines = [f"{role}: {_file(file)}" for role, file in roles if file is not None]
    if (crs := case.system.original) is not None:
        code = ":".join(crs.to_authority() or ())
        lines.append(f"The coordinate system is {crs.name}{f' ({code})' if code else ''}.")
    return lines


def _file(file: Points | Region) -> str:
    described, of, path = file.source.partition(" in ")
    source = os.path.basename(file.source)
    if described.startswith("The "):  # such as "The grid of cells in park.geojson"
        source = f"t{described[1:]}{of}{os.path.basename(path)}"
    if isinstance(file, Region):
        return f"{plural(len(file.geometry), 'shape')} from {source}."
    text = f"{len(file):,}{f' from {source}' if source else ''}"
    if file.coordinate_columns:
        text += f", located by {' and '.join(map(quote, file.coordinate_columns))}"
    if file.id_column is not None:
        return f"{text}, named by {quote(file.id_column)}."
    return f"{text}{', numbered from 0' * ''.join(file.ids[:1]).isdigit()}."


def _sight(field: Field, unit: str) -> Iterator[str]:
    sensing = field.sensing
    are_footprints = sensing.obstacles.footprints is not None and np.isinf(field.ranges).all()
    if not (sensing.metric.decides_alone or (are_footprints and np.all(field.fovs == 360))):
        for index in np.flatnonzero([not sensor.direction for sensor in field.sensors]):
            directions = int((field.type_of == field.type_of[index]).sum())
            yield from _sensor(field, field.sensors[index], directions, unit)
    yield from filter(None, (part.sentence() for part in sensing.parts))


def _sensor(field: Field, sensor: Sensor, directions: int, unit: str) -> Iterator[str]:
    reaches = " and ".join(
        f"{name} " * bool(name)
        + (
            f"to a distance of {span(radius, unit)}"
            if np.isfinite(radius).any()
            else "without limit"
        )
        for name, radius in zip(sensor.modalities, sensor.ranges, strict=True)
    )
    text = f"A sensor{f' of type {sensor.name}' * bool(sensor.name)} sees {reaches}"
    if sensor.fov is not None:
        text += f", in a wedge of {span(sensor.fov)}°"
        text += f" that points in one of {directions} directions" * (directions > 1)
    cost = "" if field.unit_cost else f" It costs {span(sensor.cost)}."
    if field.has_range or sensor.fov is not None:
        yield f"{text}.{cost}"
    elif cost:
        yield f"A sensor costs {span(sensor.cost)}."


def _placement_rules(case: Case) -> list[str]:
    problem = case.problem
    lines = problem.rules.sentences(unit=case.unit, weight=measure(case))
    if isinstance(problem, MinImpact) and problem.undetected is not None:
        value = span(problem.undetected, case.range_unit)
        lines.append(f"A target that no sensor reaches counts as {value}.")
    return lines
