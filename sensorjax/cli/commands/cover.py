"""The commands that place sensors: `cover`, `maxcover`, `radius` and `impact`."""

import argparse
import dataclasses
import math

import numpy as np
from jaxtyping import Float, Int

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import (
    facility,
    flags,
    output,
    plotting,
    relations,
    reporting,
    running,
    settings,
    targets_out,
)
from sensorjax.cli.advice import suffix
from sensorjax.cli.reading.cameras import counts_of
from sensorjax.cli.reading.inputs import Inputs, Placing, build_field, number_or_column, read_inputs
from sensorjax.cli.reading.rules import further_rules
from sensorjax.cli.reading.sensor_types import read_types
from sensorjax.cli.values import whole
from sensorjax.core.arrays import Numbers
from sensorjax.core.text import number, rounded_up
from sensorjax.geometry.targets.base import Counts
from sensorjax.io._messages import listing, suggestion

_EXTENSIONS = (".gpkg", ".kml", ".csv", ".geojson", ".json")
_MOST_FOR_RADIO = 10_000  # the tree takes quadratic time
_PLACES_SHOWN = 3


def run(args: argparse.Namespace) -> int:
    output.check_destination(args, "out", _EXTENSIONS)
    plotting.check(args)
    reporting.check(args)
    facility.check(args)
    inputs = read_inputs(args)
    reporting.check_inputs(args, inputs)
    problem = build_problem(args, inputs)
    targets_out.check(args, inputs, problem.field)
    inputs, problem, plan, extra, notes = _solved(args, inputs, problem)

    ids = inputs.sites.ids
    record = output.headline(plan) | {
        "cost": output.finite(plan.cost),
        "selected": [ids[i] for i in np.flatnonzero(plan.selected)],
        **relations.record_of(plan, inputs),
        **extra,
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
    lines = [*output.explanation(problem, plan, inputs), *notes]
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
    if args.out and not plan.valid:
        lines.append(f"There is no plan, so {args.out} was not written.")
    elif args.out and not reporting.has_layers(args.out):
        io.write_placement(
            args.out,
            inputs.sites,
            np.asarray(plan.counts),
            existing=None if problem.existing is None else np.asarray(problem.existing),
            type_names=names,
            azimuths=azimuths,
            record=record | {"settings": settings.saved(args)},
        )
        lines.append(f"Wrote {args.out}.")
    lines += reporting.write_solution(args, inputs, problem, plan, summary)
    lines += targets_out.write(
        args, inputs, problem, np.asarray(plan.counts) if plan.valid else None
    )
    lines += plotting.draw(args, inputs, problem, plan)
    return output.finish(args, plan, record, "\n".join(lines))


def _solved(
    args: argparse.Namespace, inputs: Inputs, problem: Placing
) -> tuple[Inputs, Placing, sj.Placement, dict[str, object], list[str]]:
    """The plan, with the inputs and the problem that it answers, which `--refine` changes, and
    anything more for the JSON record and the summary."""
    method = running.method_named(args.method)
    if not (isinstance(problem, sj.MinCost) and getattr(args, "refine", False)):
        return inputs, problem, running.solve(args, problem, method), {}, []
    from sensorjax.cli import refine

    refine.check(problem)
    if not (plan := running.solve(args, problem, method)).valid:
        return inputs, problem, plan, {}, []
    inputs, problem, plan, extra, note = refine.refined(args, inputs, problem, plan)
    return inputs, problem, plan, extra, [note]


def build_problem(args: argparse.Namespace, inputs: Inputs) -> Placing:
    sites = inputs.sites
    targets = inputs.targets
    types = read_types(args)
    if args.separation.value and not sites.coordinates.shape[1]:
        raise ValueError(f"--separation needs coordinates, and {sites.source} has none.")
    field = build_field(args, inputs, cost=1 if args.cost is None else _cost(args.cost, inputs))
    existing = inputs.existing
    if existing is not None and any(sensor.direction for sensor in field.sensors):
        existing = counts_of(field, inputs.installed)
    rules = {
        **types.limits,
        **further_rules(args, inputs),
        "q": _demand(getattr(args, "q", None) or ["1"], targets, field.modalities),
        "separation": args.separation.to(inputs.unit),
        "existing": existing,
        "forbidden": inputs.forbidden,
    }
    if args.site_limit is not None:
        rules["site_limit"] = number_or_column("--site-limit", args.site_limit, sites, whole)
    if args.command in flags.BY_DISTANCE:
        return facility.build_problem(args, inputs, field, rules)
    if args.command == "cover":
        return sj.MinCost(field, **rules)
    return sj.MaxCoverage(field, budget=args.budget, **rules)


def _cost(text: str, inputs: Inputs) -> Numbers:
    """Existing sensors are free, so their cells may be empty."""
    sites = inputs.sites
    if inputs.existing is not None and (name := sites.table.find(text)) and not text.isdigit():
        held = set(inputs.existing.tolist())
        cells = tuple("0" if i in held else cell for i, cell in enumerate(sites.columns[name]))
        return dataclasses.replace(sites.table, columns={**sites.columns, name: cells}).numbers(
            name
        )
    return number_or_column("--cost", text, sites)


def _demand(
    texts: list[str], targets: io.Points | io.Region, modalities: tuple[str, ...]
) -> Numbers | dict[str, Numbers]:
    demands = {
        modality.strip().lower(): number_or_column("-q", value, targets, whole)
        for modality, _, value in (text.rpartition("=") for text in texts)
    }
    if "" in demands and len(demands) > 1:
        raise ValueError("-q: give one value for all, or MODALITY=N for each modality.")
    for name in demands.keys() - {"", *modalities}:
        raise ValueError(
            f"-q {name}: no sensor has that modality.{suggestion(name, modalities)} They have "
            f"{listing(filter(None, modalities))}."
        )
    return demands.get("", demands)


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
        lines.append(f"{label}, by {by}: {output.some_ids(chosen)}.")
    unlinked = plan.links is None and problem.field.sites is not None
    if unlinked and 1 < plan.selected.sum() <= _MOST_FOR_RADIO:
        reach = rounded_up(sj.radio_tree(problem.field, plan).range)
        lines.append(f"A radio range of {reach}{suffix(inputs.unit)} connects the sensors.")
    return lines
