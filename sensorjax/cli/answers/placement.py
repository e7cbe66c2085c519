"""What `cover`, `maxcover`, `radius` and `impact` do with a plan."""

import math

import numpy as np
from jaxtyping import Float, Int

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.answers import output, plotting, relations, reporting, targets_out
from sensorjax.cli.answers.vocabulary import suffix
from sensorjax.cli.messages import some_ids
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.task import Outcome, Placing
from sensorjax.core.text import number, rounded_up
from sensorjax.geometry.targets.base import Counts

_MOST_FOR_RADIO = 10_000  # the tree takes quadratic time
_PLACES_SHOWN = 3


def deliver(outcome: Outcome[Placing, sj.Placement]) -> int:
    """Print the summary or the JSON, write the files, and give the exit status."""
    task = outcome.task
    plan = outcome.answer
    inputs = task.inputs
    problem = task.problem
    out = task.settings.output.out

    ids = inputs.sites.ids
    record = output.headline(plan) | {
        "cost": output.finite(plan.cost),
        "selected": [ids[i] for i in np.flatnonzero(plan.selected)],
        **relations.record_of(plan, inputs),
        **outcome.facts,
    }
    if inputs.generated is not None:  # their ids mean nothing without these
        record["spacing"] = inputs.generated.spacing
        record["positions"] = inputs.sites.coordinates[plan.selected].tolist()
    names = [sensor.name for sensor in problem.field.sensors]
    if any(names):
        record["types"] = {
            name: [ids[i] for i in np.arange(len(ids)).repeat(_of_type(plan, names, name))]
            for name in names
        }
    azimuths = np.asarray(problem.field.azimuths)
    if pointed := _directions(np.asarray(plan.counts), azimuths):
        record["azimuths"] = {ids[site]: angles for site, angles in pointed.items()}
    lines = [*output.explanation(task, plan), *outcome.remarks]
    if inputs.generated is not None:
        spacing, how = inputs.generated
        scope = "The bound holds for these alone" if plan.valid else "Others may allow a plan"
        lines.append(
            f"That is for sites that were generated {how} {spacing:.10g}{suffix(inputs.unit)}. "
            f"{scope}: change them with --spacing, or give --sites."
        )
    summary = list(lines)
    if plan.valid:
        lines += _details(problem, plan, inputs)
    if out and not plan.valid:
        lines.append(f"There is no plan, so {out} was not written.")
    elif out and not reporting.has_layers(out):
        io.write_placement(
            out,
            inputs.sites,
            np.asarray(plan.counts),
            existing=None if problem.existing is None else np.asarray(problem.existing),
            type_names=names,
            azimuths=azimuths,
            record=record | {"settings": saved.for_plan(task.settings, out)},
        )
        lines.append(f"Wrote {out}.")
    lines += reporting.write_solution(task, plan, summary)
    lines += targets_out.write(task, np.asarray(plan.counts) if plan.valid else None)
    lines += plotting.draw(task, plan)
    return output.finish(task.settings.output, plan, record, "\n".join(lines))


def _of_type(
    plan: sj.Placement, names: list[str | None], name: str | None
) -> Int[np.ndarray, " sites"]:
    """A camera's directions share its name."""
    return np.asarray(plan.counts)[:, [one == name for one in names]].sum(1)


def _directions(
    counts: Counts, azimuths: Float[np.ndarray, "sites types"]
) -> dict[int, list[float]]:
    """For each site that holds cameras, where they point."""
    counts = np.where(np.isnan(azimuths), 0, counts)
    sites = np.flatnonzero(counts.any(1)).tolist()
    return {site: azimuths[site].repeat(counts[site]).tolist() for site in sites}


def _details(problem: Placing, plan: sj.Placement, inputs: Inputs) -> list[str]:
    new = plan.counts - (0 if problem.existing is None else problem.existing)
    pointed = _directions(np.asarray(new), np.asarray(problem.field.azimuths))
    facing = {i: f" facing {'/'.join(f'{number(a)}°' for a in pointed[i])}" for i in pointed}
    held = np.flatnonzero(new.sum(1)).tolist()
    chosen = [inputs.sites.ids[i] + facing.get(i, "") for i in held]
    lines = []
    if chosen and inputs.generated is not None:
        spacing = inputs.generated.spacing
        places = inputs.sites.coordinates[new.sum(1) > 0]
        digits = 6 if inputs.sites.geographic else max(3 - math.floor(math.log10(spacing)), 0)
        shown = ", ".join(
            f"({x:.{digits}f}, {y:.{digits}f}){facing.get(i, '')}"
            for i, (x, y) in zip(held, places[:_PLACES_SHOWN], strict=False)
        )
        rest = len(places) - _PLACES_SHOWN
        lines.append(f"At {shown}{f' and {rest:,} more: --out writes all' if rest > 0 else ''}.")
    elif chosen:
        label = "Sites" if problem.existing is None else "New sites"
        by = io.printable(inputs.sites.id_column or "position in the file, from 0")
        lines.append(f"{label}, by {by}: {some_ids(chosen)}.")
    unlinked = plan.links is None and problem.field.sites is not None
    if unlinked and 1 < plan.selected.sum() <= _MOST_FOR_RADIO:
        reach = rounded_up(sj.radio_tree(problem.field, plan).range)
        lines.append(f"A radio range of {reach}{suffix(inputs.unit)} connects the sensors.")
    return lines
