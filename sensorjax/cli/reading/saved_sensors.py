"""A saved plan as the sites of a schedule. It remembers what its sensors are like."""

from collections.abc import Mapping

from sensorjax import io
from sensorjax.cli import saved
from sensorjax.cli.catalogue import PROBLEM_COMMANDS
from sensorjax.cli.flags import flag_of
from sensorjax.cli.settings import Settings
from sensorjax.io._messages import note
from sensorjax.io.columns.roles import Wanted
from sensorjax.io.plans.read_plan import layer_as_written
from sensorjax.io.plans.sensor_file import open_plan_or_table

_RANGES = ("radius", "sensor", "sensors")
"""These rule each other out, so a typed one takes the place of all the plan's."""
_SURROUNDINGS = ("walls", "terrain", "distances")


def with_saved_sensors(settings: Settings) -> Settings:
    """A schedule's settings, with the ranges and the field of view that only its plan gives."""
    path = settings.field.sites
    if not (settings.command.schedules and path and path.lower().endswith(saved.EXTENSIONS)):
        return settings
    own = saved.restored(_saved_in(path, settings), path)

    for name in _SURROUNDINGS:
        if name in own and not settings.first_given([name]):
            note(f"{path} was made with {flag_of(name)}, and this timetable is not: give it again.")

    needed_range = "command" in own and PROBLEM_COMMANDS[own["command"]].needs_radius
    if needed_range and not own.keys() & {*_RANGES, *_SURROUNDINGS}:
        note(
            f"{path} was made from polygons as --sites, and does not keep them. Give those as "
            "--sites, and choose the plan's with --where."
        )

    missing = [*_RANGES] if not settings.first_given(_RANGES) else []
    if settings.field.fov is None:
        missing.append("fov")
    taken = {name: own[name] for name in missing if name in own}
    if not taken:
        return settings

    flags = " and ".join(map(flag_of, taken))
    note(f"{path}: its sensors keep the {flags} that it was made with.")
    return Settings.of(settings.command, settings.by_name() | taken, settings.command_line)


def _saved_in(path: str, settings: Settings) -> Mapping[str, object]:
    """The settings that a file keeps. One that is no plan keeps none."""
    reading = settings.reading
    wanted = Wanted({**reading.columns}, strict=False)
    content = open_plan_or_table(path, wanted, reading.encoding, reading.sheet)
    if isinstance(content, io.Plan):
        return content.settings
    _, _, kept = layer_as_written(content, wanted)
    return kept
