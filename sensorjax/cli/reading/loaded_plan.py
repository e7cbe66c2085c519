"""From the files that `verify` is given to a problem, and the answer that is claimed for it."""

import argparse
import contextlib
import dataclasses
import filecmp
import os
from typing import Any, cast

import numpy as np

from sensorjax import io
from sensorjax.cli import flags, output, settings
from sensorjax.cli.commands import breach, cover, lifetime
from sensorjax.cli.reading import cameras
from sensorjax.cli.reading.generated_sites import generated_sites
from sensorjax.cli.reading.inputs import Inputs, Placing, inputs_of, sensors_of, within
from sensorjax.cli.reading.layers import Layers, read_layers
from sensorjax.cli.reading.marks import marked
from sensorjax.cli.reading.sensor_types import read_types
from sensorjax.cli.values import Column, Length, length
from sensorjax.core.memory import require_memory
from sensorjax.io._join import include
from sensorjax.io._messages import note


@dataclasses.dataclass(frozen=True)
class LoadedPlan:
    args: argparse.Namespace
    """The flags, with the plan's settings filled in."""
    plan: io.Plan
    inputs: Inputs
    problem: Any
    answer: Any
    """Counts by site and type, or a pair of `active` and `duration`."""
    changed: list[str]
    """The flags that override the plan's own rules."""
    faults: list[str]
    notes: list[str]


def load_plan(typed: argparse.Namespace) -> LoadedPlan:
    plan = io.read_plan(typed.plan, **_reading(typed))
    if not plan.settings and (typed.targets or "").lower().endswith((".json", ".gpkg")):
        with contextlib.suppress(io.InputError):  # the other commands take the targets first
            if (second := io.read_plan(typed.targets, **_reading(typed))).settings:
                plan, typed.plan, typed.targets = second, typed.targets, typed.plan
    args, changed, notes = _with_settings(typed, plan)
    inputs, site, faults = _inputs(args, plan)
    if plan.duration is None:
        problem, counts = _placement(args, inputs)
        faults += _unlisted_directions(args, inputs)
        return LoadedPlan(args, plan, inputs, problem, counts, changed, faults, notes)
    problem = (lifetime if args.command == "lifetime" else breach).build_problem(args, inputs)
    shape = (len(plan.duration), len(inputs.sites))
    require_memory(8.0 * shape[0] * shape[1], "This timetable", "check it in parts")
    active = np.zeros(shape, bool)
    active[plan.slot, site] = True
    return LoadedPlan(args, plan, inputs, problem, (active, plan.duration), changed, faults, notes)


def _reading(args: argparse.Namespace) -> dict[str, Any]:
    names = (*flags.COLUMN_FLAGS, "sheet", "encoding", "crs")
    return {"strict": False} | {name: getattr(args, name) for name in names}


def _with_settings(
    typed: argparse.Namespace, plan: io.Plan
) -> tuple[argparse.Namespace, list[str], list[str]]:
    """The flags to go by, those of them that change the plan's rules, and notes for the user."""
    args = argparse.Namespace(**vars(typed))
    kept = settings.restored(plan.settings, typed.plan)
    if typed.sensor or typed.sensors:
        kept.radius = kept.cost = kept.sensor = kept.sensors = None
    elif typed.radius:
        kept.sensor = kept.sensors = None
    if plan.settings.get("refine"):  # the sensors have left their sites
        kept.sites = None
        kept.existing = None if isinstance(kept.existing, Column) else kept.existing
    notes = []
    changed = []
    self_contained = not (kept.distances or _needs_every_site(kept))
    for name in settings.NAMES:
        given = getattr(typed, name)
        own = getattr(kept, name)
        if given is not None:
            changed += [flags.flag_of(name)] if plan.settings and _differs(name, given, own) else []
        elif not settings.is_file(name, own) or os.path.isfile(own):
            setattr(args, name, own)
        elif name in ("sites", "existing") and plan.sites is not None and self_contained:
            notes.append(f"{own} is not there, so the plan's word is taken for its {name}.")
        else:
            fix = "after the plan" if name == "targets" else f"with --{name}"
            raise ValueError(
                f"{typed.plan} was made from {own}, which is not there: name it {fix}."
            )
    if args.targets is None:
        raise ValueError("TARGETS is missing: name the plan, then the file of what must be seen.")
    _choose_problem(args, typed, plan)
    changed += ["--problem"] if kept.command not in (None, args.command) else []
    return args, list(dict.fromkeys(changed)), notes


def _choose_problem(args: argparse.Namespace, typed: argparse.Namespace, plan: io.Plan) -> None:
    """Set `args.command`, and give its rules the defaults that they have there."""
    if plan.duration is None:
        able = ("cover", "maxcover", *flags.BY_DISTANCE)
        usual = _usual_placing(args, typed)
    else:
        able = ("lifetime", "breach")
        usual = "breach" if args.bandwidth is not None else args.command or "lifetime"
    args.command = typed.command or usual
    if args.command not in able:
        raise ValueError(f"{typed.plan} is a plan for {' or '.join(able)}, not for {args.command}.")
    for name, rule in flags.RULES.items():
        if args.command not in rule.commands and getattr(typed, name) is not None:
            raise ValueError(f"{flags.flag_of(name)} is no rule of {args.command}: drop it.")
        if args.command not in rule.commands or getattr(args, name) is None:
            setattr(args, name, rule.default)
    if args.command == "breach" and args.bandwidth is None:
        raise ValueError("--bandwidth is missing: say how many sensors can be awake at once.")


def _usual_placing(args: argparse.Namespace, typed: argparse.Namespace) -> str:
    """The command that the flags point to, or else the plan's own."""
    if args.command in flags.BY_DISTANCE:
        return args.command
    if typed.undetected is not None:
        return "impact"
    if typed.budget is None and typed.share is not None:
        return "cover"
    only_weighs = typed.weight is not None and args.share is None and args.serves is None
    if args.budget is not None or only_weighs:
        return "maxcover"
    return args.command or "cover"


def _differs(name: str, given: object, own: object) -> bool:
    """A file that has only been moved or copied makes no other problem."""
    if isinstance(given, Column) or isinstance(own, Column):
        return (type(given), given) != (type(own), own)
    if (
        settings.is_file(name, own)
        and isinstance(own, str)
        and settings.is_file(name, given)
        and isinstance(given, str)
    ):
        return os.path.isfile(own) and os.path.isfile(given) and not filecmp.cmp(given, own)
    if isinstance(given, Length) and isinstance(own, Length) and given.unit and own.unit:
        return given.to(own.unit) != own.value
    return name not in settings.READING and given != own


def _inputs(args: argparse.Namespace, plan: io.Plan) -> tuple[Inputs, np.ndarray, list[str]]:
    """Also each entry's site, and a fault if some stand at none. Sensors with coordinates need no
    candidate sites: they are then their own."""
    layers = read_layers(args, plan)
    targets = layers.targets
    sites = layers.sites
    own = layers.planned
    existing = layers.existing
    forbidden = layers.forbidden
    if sites is None and (own is None or args.distances):
        if layers.needs_sites:
            raise ValueError(f"{plan.table.source} lists ids: say where they are with --sites.")
        sites = targets
    listed = sites is not None
    faults = []
    if sites is None and _needs_every_site(args):
        sites = _usual_sites(args, plan, layers)
    candidates = sites is not None
    sites = cast("io.Points", own if sites is None else sites)
    held = marked(args, "existing", sites)
    if existing is not None:
        sites, held = include(sites, existing)
    if own is None:
        site = _by_id(plan, sites)
    elif candidates:
        known = len(sites)
        source = sites.source
        sites, index = include(sites, own)
        site = index[plan.site]
        new = ~np.array(plan.existing or [False] * len(site), bool) | (held is not None)
        if stray := [plan.ids[i] for i in np.flatnonzero((site >= known) & new & listed)]:
            faults.append(f"Some sensors stand at no site of {source}: {output.some_ids(stray)}.")
    else:
        site = np.asarray(plan.site)
    installed = cameras.installed_in(sites, held, existing)
    planned = _entries(plan, site)
    if held is None and any(plan.existing or ()):
        installed = tuple(one for one in planned if one.existing)
        held = np.unique(site[np.array(plan.existing)])
    barred = marked(args, "forbidden", sites)
    if forbidden is not None:  # a forbidden point need not be at any of these sites
        among = include(sites, forbidden)[0] if isinstance(forbidden, io.Points) else sites
        barred = within(among, forbidden)
    if barred is not None:
        barred = np.setdiff1d(barred[barred < len(sites)], [] if held is None else held)
    return inputs_of(args, layers, sites, held, barred, installed, planned=planned), site, faults


def _entries(plan: io.Plan, site: np.ndarray) -> tuple[cameras.Installed, ...]:
    """Of a placement."""
    if plan.duration is not None:
        return ()
    count = len(site)
    azimuths = cameras.listed_azimuths(plan.table).tolist()
    parts = site.tolist(), plan.types or [""] * count, azimuths, map(plan.table.where, range(count))
    return tuple(map(cameras.Installed, *parts, plan.existing or [False] * count))


def _needs_every_site(args: argparse.Namespace) -> bool:
    """Whether a rule speaks of sites that hold no sensor, of which a plan says nothing."""
    columns = isinstance(args.existing, Column) or isinstance(args.forbidden, Column)
    return columns or bool(args.zone) or str(args.share).strip().lower() == "reachable"


def _usual_sites(args: argparse.Namespace, plan: io.Plan, layers: Layers) -> io.Points:
    """Those that a command takes without `--sites`."""
    if not layers.needs_sites:
        return cast("io.Points", layers.targets)
    try:
        spacing = length(str(plan.settings["spacing"])) if "spacing" in plan.settings else None
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"{args.plan}, settings: spacing: {error}.") from None
    return generated_sites(argparse.Namespace(**vars(args), spacing=spacing), layers)[0]


def _by_id(plan: io.Plan, sites: io.Points) -> np.ndarray:
    index = {name: i for i, name in enumerate(sites.ids)}
    rows = {str(i): i for i in range(len(sites))}
    if len(plan.ids) and all(name in rows and name not in index for name in plan.ids):
        # A release that did not know this file's column of ids numbered its rows.
        note(f"{plan.table.source}: its ids are taken as rows of {sites.source}, counted from 0.")
        index = rows
    for i, name in enumerate(plan.ids):
        if name not in index:
            raise ValueError(
                f"{plan.table.where(i)}: {sites.source} has no site with the id {name!r:.60}. Its "
                f"ids are {output.some_ids(sites.ids) or 'none'}. Check --sites and --id."
            )
    return np.array([index[name] for name in plan.ids], int)


def _unlisted_directions(args: argparse.Namespace, inputs: Inputs) -> list[str]:
    """Unless the directions were limited, a camera may point anywhere."""
    if args.azimuths is None and not any("azimuths" in k.view for k in read_types(args).kinds):
        return []
    wrong = np.flatnonzero(cameras.unlisted(sensors_of(args, inputs), inputs.planned))
    ids = output.some_ids([inputs.sites.ids[inputs.planned[i].site] for i in wrong])
    return [f"Some cameras point in none of the --azimuths: {ids}."] if len(wrong) else []


def _placement(args: argparse.Namespace, inputs: Inputs) -> tuple[Placing, np.ndarray]:
    problem = cover.build_problem(args, inputs)
    counts = cameras.counts_of(problem.field, inputs.planned)
    # Existing sensors are there, whether or not the list repeats them.
    return problem, counts if problem.existing is None else np.maximum(counts, problem.existing)
