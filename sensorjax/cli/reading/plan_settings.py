"""The settings by which `verify` checks a plan: those that it saved, under those that are typed."""

import contextlib
import dataclasses
import filecmp
import os
from typing import Any

from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.catalogue import PROBLEM_COMMANDS, VERIFIABLE, ProblemCommand
from sensorjax.cli.flags import Flag, Given, each_of, filled, flag_of, flags_of
from sensorjax.cli.reading.north import north_of_saved
from sensorjax.cli.reading.saved_sensors import with_saved_sensors
from sensorjax.cli.settings import PROBLEM_FLAGS, Reading, Rules, Settings, VerifySettings
from sensorjax.cli.values import Column, Length

_OF_CAMERAS = {"fov", "sensor", "sensors"}
"""A plan that saved none of these had no cameras, and so no north."""
_OF_EXISTING = {"existing", "existing_column"}
"""A command that saved neither of these placed only new sensors."""
_LISTED_BY_A_PLAN = ("sites", "existing")
"""The files that can be done without, if a plan says where its sensors stand."""


@dataclasses.dataclass(frozen=True)
class OpenedPlan:
    """A plan's file, and the settings to check it by."""

    path: str
    plan: io.Plan
    settings: Settings
    changed: list[str]
    """The typed flags that make another problem than the one which the plan answered."""
    notes: list[str]
    """What the check takes on trust."""


def open_plan(typed: VerifySettings) -> OpenedPlan:
    """Read the plan, and join its settings with the typed ones."""
    typed, plan = _read_plan(typed)
    overrides = typed.overrides
    own = _own_settings(plan, typed)
    own_found, notes = _without_lost_files(own, plan, typed)
    placed_only_new = "command" in own and not plan.settings.keys() & _OF_EXISTING
    if placed_only_new and plan.table.about_plan is not None:
        plan = dataclasses.replace(plan, existing=None)  # the layer's column is the user's own

    given = {**own_found, **overrides}
    if "targets" not in given:
        raise ValueError("TARGETS is missing: name the plan, then the file of what must be seen.")

    command = _command(given, plan, typed)
    settings = Settings.of(command, _rules_of(command, given, overrides), typed.command_line)
    settings = dataclasses.replace(settings, output=typed.output)
    if not plan.settings:
        settings = with_saved_sensors(settings)

    changed = _changed_flags(overrides, own, command) if plan.settings else []
    return OpenedPlan(typed.plan, plan, settings, changed, notes)


def needs_every_site(rules: Rules) -> bool:
    """Whether a rule speaks of sites that hold no sensor, of which a plan says nothing."""
    marks_sites = any(isinstance(text, Column) for text in (*rules.existing, *rules.forbidden))
    covers_reachable = (rules.share or "").strip().lower() == "reachable"
    return marks_sites or covers_reachable or bool(rules.zone)


def _read_plan(typed: VerifySettings) -> tuple[VerifySettings, io.Plan]:
    """The plan, even if it was typed after the targets. The settings then have the two swapped."""
    reading = filled(Reading, typed.overrides)

    def read(path: str) -> io.Plan:
        return io.read_plan(
            path,
            **reading.columns,
            sheet=reading.sheet,
            encoding=reading.encoding,
            crs=reading.crs,
            strict=False,
        )

    first = read(typed.plan)
    second_path = typed.overrides.get("targets", "")
    if first.settings or not second_path.lower().endswith(saved.EXTENSIONS):
        return typed, first

    with contextlib.suppress(io.InputError):  # the other commands take the targets first
        second = read(second_path)
        if second.settings:
            overrides = {**typed.overrides, "targets": typed.plan}
            return dataclasses.replace(typed, plan=second_path, overrides=overrides), second
    return typed, first


def _own_settings(plan: io.Plan, typed: VerifySettings) -> Given:
    """The plan's settings, less those that no longer apply."""
    own = saved.restored(plan.settings, typed.plan)
    if own.keys() & _OF_CAMERAS:
        own["north"] = north_of_saved(own)
    overrides = typed.overrides

    # Sensor types and a plain radius rule each other out, so the typed one replaces both.
    dropped = set()
    if overrides.get("sensor") or overrides.get("sensors"):
        dropped = {"radius", "cost", "sensor", "sensors"}
    elif overrides.get("radius"):
        dropped = {"sensor", "sensors"}

    if plan.settings.get("refine"):  # the sensors have left their sites
        dropped.add("sites")
        if any(isinstance(text, Column) for text in own.get("existing", ())):
            dropped.add("existing")
    return {name: value for name, value in own.items() if name not in dropped}


def _without_lost_files(
    own: Given, plan: io.Plan, typed: VerifySettings
) -> tuple[Given, list[str]]:
    """The plan's settings less the files that are gone, with a note on each that can be spared."""
    needs_candidates = own.get("distances") or needs_every_site(filled(Rules, own))
    plan_suffices = plan.sites is not None and not needs_candidates

    found = dict(own)
    notes = []
    for name in saved.NAMES:
        paths = PROBLEM_FLAGS[name].files_among(own.get(name))
        path = next((path for path in paths if not os.path.isfile(path)), None)
        if path is None or name in typed.overrides:
            continue

        if not (plan_suffices and name in _LISTED_BY_A_PLAN):
            fix = "after the plan" if name == "targets" else f"with {flag_of(name)}"
            raise ValueError(
                f"{typed.plan} was made from {path}, which is not there: name it {fix}."
            )
        del found[name]
        notes.append(f"{path} is not there, so the plan's word is taken for its {name}.")
    return found, notes


def _command(given: Given, plan: io.Plan, typed: VerifySettings) -> ProblemCommand:
    """The command whose rules apply. It must be one that gives this kind of answer."""
    is_timetable = plan.duration is not None
    if "command" in typed.overrides:
        name = typed.overrides["command"]
    elif not is_timetable:
        name = _likely_placing(given, typed.overrides)
    elif "bandwidth" in given:
        name = "breach"
    else:
        name = given.get("command", "lifetime")

    able = [command.name for command in VERIFIABLE if command.schedules == is_timetable]
    if name not in able:
        raise ValueError(f"{typed.plan} is a plan for {' or '.join(able)}, not for {name}.")
    return PROBLEM_COMMANDS[name]


def _likely_placing(given: Given, overrides: Given) -> str:
    """The name of the command that the flags point to, or else of the plan's own."""
    own = given.get("command", "cover")
    if not PROBLEM_COMMANDS[own].needs_radius:
        return own
    if "undetected" in overrides:
        return "impact"
    if "share" in overrides and "budget" not in overrides:
        return "cover"

    # Without a share or a limit on service, weights mean nothing to `cover`.
    only_weighs = "weight" in overrides and "share" not in given and "serves" not in given
    if "budget" in given or only_weighs:
        return "maxcover"
    return own


def _rules_of(command: ProblemCommand, given: Given, overrides: Given) -> Given:
    """Drop the saved rules that this command does not take, and refuse such a rule if typed."""
    foreign = [name for name, rule in flags_of(Rules).items() if not rule.is_taken_by(command)]
    for name in foreign:
        if name in overrides:
            raise ValueError(f"{flag_of(name)} is no rule of {command.name}: drop it.")

    if "bandwidth" not in foreign and "bandwidth" not in given:
        raise ValueError("--bandwidth is missing: say how many sensors can be awake at once.")
    return {name: value for name, value in given.items() if name not in foreign}


def _changed_flags(overrides: Given, own: Given, command: ProblemCommand) -> list[str]:
    """The flags by which the problem differs from the plan's own."""
    changed = [
        name
        for name in saved.NAMES
        if name in overrides and _differs(name, overrides[name], own.get(name))
    ]
    if own.get("command", command.name) != command.name and "command" not in changed:
        changed.append("command")
    return [flag_of(name) for name in changed]


def _differs(name: str, typed: Any, own: Any) -> bool:
    """Whether the typed value of a setting makes another problem than the plan's own value."""
    flag = PROBLEM_FLAGS[name]
    if not flag.changes_problem:
        return False
    if not flag.is_input:
        return _value_differs(flag, typed, own)

    # Files are joined, so their order makes no other problem.
    differs = [[_value_differs(flag, new, old) for old in each_of(own)] for new in each_of(typed)]
    some_is_new = any(map(all, differs))
    some_is_gone = any(map(all, zip(*differs, strict=True)))
    return some_is_new or some_is_gone


def _value_differs(flag: Flag, typed: Any, own: Any) -> bool:
    if isinstance(typed, Column) != isinstance(own, Column):
        return True
    if flag.names_file(typed) and flag.names_file(own):
        # A file that has only been moved or copied makes no other problem.
        return os.path.isfile(own) and os.path.isfile(typed) and not filecmp.cmp(typed, own)
    if isinstance(typed, Length) and isinstance(own, Length) and typed.unit and own.unit:
        return typed.to(own.unit) != own.value
    return typed != own
