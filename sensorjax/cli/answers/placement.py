"""What `cover`, `maxcover`, `radius` and `impact` do with a plan."""

import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.answers import output, plotting, relations, reporting, targets_out
from sensorjax.cli.answers.describing import caveats_record, describe
from sensorjax.cli.messages import some_ids
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.task import Outcome, Task
from sensorjax.core.text import number, rounded_up, with_unit
from sensorjax.geometry.caveats import beside_straight_lines
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.base import PlacingProblem
from sensorjax.placement.description.plan import PlanDescription

_MOST_FOR_RADIO = 10_000
"""The most sensors for which the summary gives a radio range. Its tree takes quadratic time."""
_PLACES_SHOWN = 3
_DEGREE_DECIMALS = 6
"""A millionth of a degree is about 10 cm."""
_SPACING_FIGURES = 3
"""Other places are shown to about a thousandth of the spacing between the sites."""


def deliver(outcome: Outcome[PlacingProblem, sj.Placement]) -> int:
    """Print the summary or the JSON, write the files, and give the exit status."""
    task = outcome.task
    plan = outcome.answer
    description = describe(PlanDescription, task, plan)
    record = _record(outcome) | caveats_record(description)
    summary = [*output.summary_of(description), *outcome.remarks]

    lines = list(summary)
    if description.is_valid:
        lines += _new_sites(description, task.inputs)
        lines += _radio_range(description, plan)
    lines += _write_plan(task, plan, record)
    lines += reporting.write(task, description, summary)
    lines += targets_out.write(task, description)
    lines += plotting.draw(task, description)
    return output.finish(task.settings.output, description, record, lines)


def _record(outcome: Outcome[PlacingProblem, sj.Placement]) -> dict[str, object]:
    """The plan as `--json` prints it, and as a saved plan holds it."""
    plan = outcome.answer
    inputs = outcome.task.inputs
    field = outcome.task.problem.field
    ids = inputs.sites.ids
    counts = np.asarray(plan.counts)

    record = output.common_record(plan)
    record["cost"] = output.finite(plan.cost)
    record["selected"] = [ids[site] for site in np.flatnonzero(plan.selected)]
    record |= relations.record_of(plan, inputs)
    record |= outcome.facts
    if inputs.generated is not None:  # their ids mean nothing without these
        record["spacing"] = inputs.generated.spacing
        record["positions"] = inputs.sites.coordinates[plan.selected].tolist()

    names = [sensor.name for sensor in field.sensors]
    if any(names):
        types = {}
        for name in names:  # a camera's directions share its name
            per_site = counts[:, [other == name for other in names]].sum(1)
            types[name] = [ids[site] for site in np.arange(len(ids)).repeat(per_site)]
        record["types"] = types
    if directions := _directions(counts, np.asarray(field.azimuths)):
        record["azimuths"] = {ids[site]: angles for site, angles in directions.items()}
    elif not any(names) and (counts > 1).any():  # otherwise those members repeat a site's id
        per_site = counts.sum(1)
        record["counts"] = {ids[site]: int(per_site[site]) for site in np.flatnonzero(per_site > 1)}
    return record


def _directions(
    counts: Counts, azimuths: Float[np.ndarray, "sites types"]
) -> dict[int, list[float]]:
    """For each site that holds cameras, where they point."""
    cameras = np.where(np.isnan(azimuths), 0, counts)
    sites = np.flatnonzero(cameras.any(1)).tolist()
    return {site: azimuths[site].repeat(cameras[site]).tolist() for site in sites}


def _new_sites(description: PlanDescription, inputs: Inputs) -> list[str]:
    """A line that names the first few sites with new sensors, or says where generated ones are."""
    sites = np.flatnonzero(description.new.any(1)).tolist()
    if not sites:
        return []
    directions = _directions(description.new, np.asarray(description.given_field.azimuths))

    def with_directions(name: str, site: int) -> str:
        if site not in directions:
            return name
        angles = "/".join(f"{number(angle)}°" for angle in directions[site])
        return f"{name} facing {angles}"

    if inputs.generated is None:
        names = [with_directions(inputs.sites.ids[site], site) for site in sites]
        label = "Sites" if description.problem.existing is None else "New sites"
        column = io.printable(inputs.sites.id_column or "position in the file, from 0")
        return [f"{label}, by {column}: {some_ids(names)}."]

    decimals = _DEGREE_DECIMALS
    if not inputs.sites.geographic:
        decimals = max(_SPACING_FIGURES - math.floor(math.log10(inputs.generated.spacing)), 0)
    places = []
    for site in sites[:_PLACES_SHOWN]:
        x, y = inputs.sites.coordinates[site]
        places.append(with_directions(f"({x:.{decimals}f}, {y:.{decimals}f})", site))
    text = ", ".join(places)
    if len(sites) > _PLACES_SHOWN:
        text += f" and {len(sites) - _PLACES_SHOWN:,} more: --out writes all"
    return [f"At {text}."]


def _radio_range(description: PlanDescription, plan: sj.Placement) -> list[str]:
    """A line with the range that would link the sensors, unless the plan has links of its own."""
    field = description.given_field
    if plan.links is not None or field.sites is None:
        return []
    if not 1 < plan.selected.sum() <= _MOST_FOR_RADIO:
        return []
    reach = with_unit(rounded_up(sj.radio_tree(field, plan).range), description.length_unit)
    if ignored := beside_straight_lines(field):
        return [f"A radio range of {reach} connects the sensors, if links ignore {ignored}."]
    return [f"A radio range of {reach} connects the sensors."]


def _write_plan(
    task: Task[PlacingProblem], plan: sj.Placement, record: Mapping[str, object]
) -> list[str]:
    """Write `--out`, unless its format is one with layers, and give the summary's line about it."""
    out = task.settings.output.out
    if not out:
        return []
    if not plan.valid:
        return [f"There is no plan, so {out} was not written."]
    if reporting.has_layers(out):
        return []

    problem = task.problem
    io.write_placement(
        out,
        task.inputs.sites,
        np.asarray(plan.counts),
        existing=None if problem.existing is None else np.asarray(problem.existing),
        type_names=[sensor.name for sensor in problem.field.sensors],
        azimuths=np.asarray(problem.field.azimuths),
        record={**record, "settings": saved.for_plan(task.settings, out)},
    )
    return [f"Wrote {out}."]
