"""From the files that `verify` is given to a problem's inputs, and the plan as an answer to it."""

import dataclasses
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Int

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.messages import some_ids
from sensorjax.cli.reading import cameras, north
from sensorjax.cli.reading.columns import SiteIndices
from sensorjax.cli.reading.existing import with_existing
from sensorjax.cli.reading.field import sensors_of
from sensorjax.cli.reading.generated_sites import generated_sites
from sensorjax.cli.reading.inputs import Inputs, forbidden_sites, inputs_of, sites_within
from sensorjax.cli.reading.layers import Layers, read_layers
from sensorjax.cli.reading.listed import ListedSensor, listed_sensors, note_unused
from sensorjax.cli.reading.plan_settings import OpenedPlan, needs_every_site
from sensorjax.cli.settings import Settings, Solving
from sensorjax.cli.task import FieldProblem
from sensorjax.core.memory import require_memory
from sensorjax.description.schedule import Slots
from sensorjax.geometry.targets.base import Counts
from sensorjax.io._join import include
from sensorjax.io._messages import note
from sensorjax.placement.base import PlacingProblem

EntrySites = Int[np.ndarray, " entries"]
"""The site of each of a plan's entries: a sensor, or in a timetable a sensor in one slot."""

_BYTES_PER_CELL = 8.0
"""What the check of a timetable needs for each slot and site."""


class LocatedPlan(NamedTuple):
    """The inputs of a plan's problem, and where among its sites the plan's sensors stand."""

    inputs: Inputs
    entry_sites: EntrySites
    faults: list[str]


def read_plan_inputs(opened: OpenedPlan) -> LocatedPlan:
    """Read the files. Sensors with coordinates need no candidate sites, and are then their own."""
    plan = opened.plan
    settings = opened.settings
    layers = read_layers(settings, plan)

    listed = _listed_sites(settings, plan, layers)
    candidates = listed
    if listed is None and needs_every_site(settings.rules):
        candidates = _default_sites(opened, layers)
    sites = cast("io.Points", layers.planned if candidates is None else candidates)
    sites, installed = with_existing(settings, layers, sites)
    trusts_plan = not settings.rules.existing  # then only the plan says which are existing

    if layers.has_cameras:
        north.note_for_plan(plan, settings, sites)

    faults = []
    if layers.planned is None:
        entry_sites = _sites_by_id(plan, sites)
    elif candidates is None:
        entry_sites = np.asarray(plan.site)
    else:
        known_sites = sites
        sites, place_sites = include(known_sites, layers.planned)
        entry_sites = place_sites[plan.site]
        if listed is not None:
            faults = _stray_sensors(plan, entry_sites, known_sites, trusts_plan=trusts_plan)

    planned = _planned_sensors(layers, plan, entry_sites)
    if trusts_plan:
        installed = tuple(sensor for sensor in planned if sensor.existing)

    forbidden = forbidden_sites(settings, layers, sites, _sites_at_any)
    inputs = inputs_of(settings, layers, sites, forbidden, installed, planned=planned)
    return LocatedPlan(inputs, entry_sites, faults)


def choice_of(
    opened: OpenedPlan, located: LocatedPlan, problem: FieldProblem
) -> tuple[Counts | Slots, list[str]]:
    """The plan in the form that the problem checks, and the faults that this form cannot show."""
    plan = opened.plan
    inputs = located.inputs
    if plan.duration is not None:
        shape = (len(plan.duration), len(inputs.sites))
        require_memory(_BYTES_PER_CELL * shape[0] * shape[1], "This timetable", "check it in parts")
        active = np.zeros(shape, bool)
        active[plan.slot, located.entry_sites] = True
        return Slots(active, plan.duration), list(located.faults)

    assert isinstance(problem, PlacingProblem)
    counts = cameras.counts_of(problem.field, inputs.planned)
    if problem.existing is not None:  # they are there, whether or not the plan repeats them
        counts = np.maximum(counts, problem.existing)
    return counts, located.faults + _unlisted_directions(opened.settings, inputs)


def _listed_sites(settings: Settings, plan: io.Plan, layers: Layers) -> io.Points | None:
    """The sites of a file. The targets serve, if the plan or a table names sites only by id."""
    if layers.sites is not None:
        return layers.sites
    if layers.planned is not None and not settings.field.distances:
        return None
    if layers.needs_sites:
        raise ValueError(f"{plan.table.source} lists ids: say where they are with --sites.")
    return cast("io.Points", layers.targets)


def _default_sites(opened: OpenedPlan, layers: Layers) -> io.Points:
    """The sites that the plan's command took, since it had no `--sites`."""
    if not layers.needs_sites:
        return cast("io.Points", layers.targets)

    spacing = None
    if "spacing" in opened.plan.settings:
        text = str(opened.plan.settings["spacing"])
        spacing = values.parsed(f"{opened.path}, settings: spacing", text, values.length)
    settings = dataclasses.replace(opened.settings, solving=Solving(spacing=spacing))
    sites, _ = generated_sites(settings, layers)
    return sites


def _sites_by_id(plan: io.Plan, sites: io.Points) -> EntrySites:
    """The site that each entry's id names."""
    site_of = {name: site for site, name in enumerate(sites.ids)}

    # A release that did not know this file's column of ids numbered its rows.
    row_of = {str(row): row for row in range(len(sites))}
    if plan.ids and all(name in row_of and name not in site_of for name in plan.ids):
        note(f"{plan.table.source}: its ids are taken as rows of {sites.source}, counted from 0.")
        site_of = row_of

    for entry, name in enumerate(plan.ids):
        if name not in site_of:
            raise ValueError(
                f"{plan.table.where(entry)}: {sites.source} has no site with the id {name!r:.60}. "
                f"Its ids are {some_ids(sites.ids) or 'none'}. Check --sites and --id."
            )
    return np.array([site_of[name] for name in plan.ids], int)


def _stray_sensors(
    plan: io.Plan, entry_sites: EntrySites, known_sites: io.Points, *, trusts_plan: bool
) -> list[str]:
    """A fault if some sensors stand at none of the known sites."""
    is_stray = entry_sites >= len(known_sites)
    if trusts_plan and plan.existing:  # its word is taken for where those stand
        is_stray &= ~np.array(plan.existing)
    if not is_stray.any():
        return []

    ids = [plan.ids[entry] for entry in np.flatnonzero(is_stray)]
    return [f"Some sensors stand at no site of {known_sites.source}: {some_ids(ids)}."]


def _planned_sensors(
    layers: Layers, plan: io.Plan, entry_sites: EntrySites
) -> tuple[ListedSensor, ...]:
    """The sensors of a placement. A timetable places none."""
    if plan.duration is not None:
        return ()

    if not plan.settings:  # a plan that has them is checked as it was made
        note_unused(plan.table, has_types=bool(layers.types), has_cameras=layers.has_cameras)
    sensors = listed_sensors(plan.table, entry_sites, layers.types.names)

    # The table may also have a column of the sites that says "existing", from an earlier plan.
    marks = plan.existing or [False] * len(sensors)
    return tuple(
        sensor._replace(existing=mark) for sensor, mark in zip(sensors, marks, strict=True)
    )


def _sites_at_any(sites: io.Points, places: io.Points | io.Region) -> SiteIndices:
    """The sites at these places. They may be only the plan's own, so a point need not be at one."""
    if isinstance(places, io.Region):
        return sites_within(sites, places)
    with_places, _ = include(sites, places)
    found = sites_within(with_places, places)
    return found[found < len(sites)]


def _unlisted_directions(settings: Settings, inputs: Inputs) -> list[str]:
    """A fault if the directions were limited, and some cameras point elsewhere."""
    if settings.field.azimuths is None and not inputs.types.have_azimuths:
        return []

    wrong = cameras.pointing_elsewhere(sensors_of(settings, inputs), inputs.planned)
    if not wrong:
        return []
    ids = [inputs.sites.ids[sensor.site] for sensor in wrong]
    return [f"Some cameras point in none of the --azimuths: {some_ids(ids)}."]
