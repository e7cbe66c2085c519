"""The commands that place sensors: `cover`, `maxcover`, `radius` and `impact`."""

import argparse
import dataclasses
import math

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import (
    facility,
    flags,
    output,
    plotting,
    relations,
    running,
    settings,
    targets_out,
)
from sensorjax.cli.advice import suffix
from sensorjax.cli.reading.inputs import Inputs, Placing, build_field, number_or_column, read_inputs
from sensorjax.cli.reading.rules import further_rules
from sensorjax.cli.reading.sensor_types import read_types
from sensorjax.cli.values import whole
from sensorjax.core.arrays import Numbers
from sensorjax.core.text import rounded_up
from sensorjax.io._messages import listing, suggestion

_MOST_FOR_RADIO = 10_000  # the tree takes quadratic time
_PLACES_SHOWN = 3


def run(args: argparse.Namespace) -> int:
    output.check_destination(args, "out")
    plotting.check(args)
    facility.check(args)
    inputs = read_inputs(args)
    if args.out and args.out.lower().endswith(".geojson") and inputs.sites.degrees() is None:
        raise ValueError(f"--out {args.out}: GeoJSON needs longitude and latitude. Write CSV.")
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
    if inputs.spacing is not None:  # the ids of a lattice mean nothing without it
        record["spacing"] = inputs.spacing
        record["positions"] = inputs.sites.coordinates[plan.selected].tolist()
    names = [sensor.name for sensor in problem.field.sensors]
    if any(names):
        by_type = zip(names, plan.counts.T, strict=True)
        record["types"] = {
            name: [ids[i] for i in np.arange(len(n)).repeat(n)] for name, n in by_type
        }
    lines = [*output.explanation(problem, plan, inputs), *notes]
    if inputs.spacing is not None:
        lines.append(
            f"That is for sites on a lattice of spacing {inputs.spacing:.10g}"
            f"{suffix(inputs.unit)}: change it with --spacing, or give --sites."
        )
    if plan.valid:
        lines += _details(problem, plan, inputs)
    if args.out and plan.valid:
        io.write_placement(
            args.out,
            inputs.sites,
            np.asarray(plan.counts),
            existing=None if problem.existing is None else np.asarray(problem.existing),
            type_names=names,
            record=record | {"settings": settings.saved(args)},
        )
        lines.append(f"Wrote {args.out}.")
    elif args.out:
        lines.append(f"There is no plan, so {args.out} was not written.")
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
    sites, targets, types = inputs.sites, inputs.targets, read_types(args)
    if args.separation.value and not sites.coordinates.shape[1]:
        raise ValueError(f"--separation needs coordinates, and {sites.source} has none.")
    field = build_field(
        args,
        inputs,
        cost=1 if args.cost is None else _cost(args.cost, inputs),
        weights=_weights(getattr(args, "weight", None), targets),
    )
    rules = {
        **types.limits,
        **further_rules(args, inputs),
        "q": _demand(getattr(args, "q", None) or ["1"], targets, field.modalities),
        "separation": args.separation.to(inputs.unit),
        "existing": inputs.existing,
        "forbidden": inputs.forbidden,
    }
    if args.site_limit is not None:
        rules["site_limit"] = number_or_column("--site-limit", args.site_limit, sites, whole)
    if args.command in flags.BY_DISTANCE:
        return facility.build_problem(args, inputs, field, rules)
    if args.command == "cover":
        return sj.MinCost(field, **rules)
    return sj.MaxCoverage(field, budget=args.budget, **rules)


def _weights(column: str | None, targets: io.Points | io.Region) -> Numbers:
    if column is None:
        return 1
    if isinstance(targets, io.Region):
        raise ValueError(
            f"--weight: {targets.source} is a region, whose weight is its area. Give weighted "
            "points in its place."
        )
    return targets.numbers(column)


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


def _details(problem: Placing, plan: sj.Placement, inputs: Inputs) -> list[str]:
    new = plan.counts - (0 if problem.existing is None else problem.existing)
    chosen = [inputs.sites.ids[i] for i in np.flatnonzero(new.sum(1))]
    lines = []
    if chosen and inputs.spacing is not None:
        places = inputs.sites.coordinates[new.sum(1) > 0]
        digits = (
            6 if inputs.sites.geographic else max(3 - math.floor(math.log10(inputs.spacing)), 0)
        )
        shown = ", ".join(f"({x:.{digits}f}, {y:.{digits}f})" for x, y in places[:_PLACES_SHOWN])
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
