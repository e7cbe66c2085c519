"""The settings of a run that solves or checks a problem, and the flags that fill them.

Each field declares its own flag. One in `FieldSettings`, `Reading` or `Rules` is part of the
problem, so `verify` takes it and a saved plan keeps it. The help lists flags in the order here.

A value that may be a number or a column stays text, since only the files can tell which it is.
"""

from argparse import BooleanOptionalAction
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Self

from sensorjax.cli import values
from sensorjax.cli.catalogue import (
    BREACH,
    COVER,
    CURVE,
    IMPACT,
    LIFETIME,
    MAXCOVER,
    PROBLEM_COMMANDS,
    RADIUS,
    VERIFIABLE,
    VERIFY,
    Command,
    ProblemCommand,
)
from sensorjax.cli.flags import Flag, Given, argument, filled, flag, flags_of
from sensorjax.cli.help import COMMON, FILES, OUTPUT, RULES, SIGHT, SOLVING
from sensorjax.cli.values import Length

OUTLINE = "outline"
"""The value of `--walls` that means the targets' own boundary."""

TRUE_NORTH = "true"
GRID_NORTH = "grid"
"""The values of `--north`."""

_COVERING = (COVER, MAXCOVER, CURVE)
_PLACING = (*_COVERING, RADIUS, IMPACT)


@dataclass(frozen=True)
class FieldSettings:
    """What must be seen, where sensors can stand, and what they see from there."""

    targets: str = argument(
        "TARGETS", "a file of the points, lines or areas that must be seen", is_input=True
    )
    sites: str | None = flag(
        COMMON,
        "where sensors can stand: points, lines, or a polygon of what each site sees",
        metavar="FILE",
        is_input=True,
    )
    radius: str | None = flag(
        COMMON,
        "how far a sensor sees, such as 30, 100m, 1.5km or 10min, or a column of the sites",
        metavar="LENGTH",
        takes_unit=True,
    )
    walls: tuple[str, ...] = flag(
        SIGHT,
        f"lines and polygons that block sight, or {OUTLINE} for the targets' own boundary; "
        "repeatable",
        metavar="FILE",
        action="append",
        default=(),
        is_input=True,
        keyword=OUTLINE,
    )
    terrain: str | None = flag(
        SIGHT, "an elevation model, such as a GeoTIFF, .asc or .hgt", metavar="FILE", is_input=True
    )
    height: str | None = flag(
        SIGHT,
        "the sensors' height above the terrain, such as 30m, or a column of the sites",
        metavar="LENGTH",
        takes_unit=True,
    )
    target_height: Length | None = flag(
        SIGHT,
        "the targets' height above the terrain (default: 0)",
        metavar="LENGTH",
        type=values.length,
        takes_unit=True,
    )
    terrain_unit: str | None = flag(
        SIGHT,
        "the unit of the terrain's heights, m or ft, if its file has none or a wrong one",
        metavar="UNIT",
    )
    fov: str | None = flag(
        SIGHT, "a camera's field of view, such as 90, or a column of the sites", metavar="DEGREES"
    )
    azimuths: str | None = flag(
        SIGHT,
        "where a camera can point, clockwise from north: a number of even directions (default: 8), "
        "a list such as 45,135, one such as 45deg, or a column of the sites",
        metavar="N",
    )
    north: str | None = flag(
        SIGHT,
        f"on a map grid, whether directions count from {TRUE_NORTH} north (the default), or from "
        f"the {GRID_NORTH}'s +y",
        choices=(TRUE_NORTH, GRID_NORTH),
    )
    sample: Length | None = flag(
        SIGHT,
        "the distance between the points that stand for lines or areas, where the answer cannot "
        "be exact, as for impact (default: about 10,000 points)",
        metavar="LENGTH",
        type=values.length,
        takes_unit=True,
    )
    where: tuple[str, ...] = flag(
        FILES,
        "read only the features that match; repeatable. For one file only: walls:type=wall",
        metavar="COLUMN=VALUE",
        action="append",
        default=(),
    )
    distances: str | None = flag(
        FILES,
        "a table of distances or travel times, to use in place of straight lines",
        metavar="FILE",
        is_input=True,
    )


def _column_flag(role: str) -> tuple[str, ...]:
    """The field for a flag that names the column with this role."""
    return flag(
        FILES,
        f"the {role} column, if it is not recognised; repeatable",
        metavar="COLUMN",
        action="append",
        default=(),
        changes_problem=False,
    )


@dataclass(frozen=True)
class Reading:
    """How the files are read, where a guess would fail."""

    distance_columns: tuple[str, str, str] | None = flag(
        FILES,
        "the columns of that table, if they are not recognised",
        metavar=("SITE", "TARGET", "DISTANCE"),
        nargs=3,
        changes_problem=False,
    )
    distance_unit: str | None = flag(
        FILES, "the unit of that table, such as km, min or s", metavar="UNIT"
    )
    x: tuple[str, ...] = _column_flag("x")
    y: tuple[str, ...] = _column_flag("y")
    z: tuple[str, ...] = _column_flag("z")
    lon: tuple[str, ...] = _column_flag("lon")
    lat: tuple[str, ...] = _column_flag("lat")
    id: tuple[str, ...] = _column_flag("id")
    crs: str | None = flag(
        FILES, "the coordinate system of files that declare none, such as EPSG:2263 or planar"
    )
    drawing_unit: str | None = flag(
        FILES, "the unit of a DXF, such as mm, if it has none or a wrong one", metavar="UNIT"
    )
    skip_bad_rows: bool = flag(
        FILES,
        "leave out rows without usable coordinates, and say which",
        action="store_true",
        default=False,
        changes_problem=False,
    )
    encoding: str | None = flag(FILES, "the text encoding, such as cp1251", changes_problem=False)
    sheet: tuple[str, ...] = flag(
        FILES,
        "the sheet or layer to read; repeatable",
        action="append",
        default=(),
        changes_problem=False,
    )

    @property
    def columns(self) -> dict[str, tuple[str, ...]]:
        """The names that were given for each role that a column can have."""
        axes = {"x": self.x, "y": self.y, "z": self.z, "lon": self.lon, "lat": self.lat}
        return axes | {"id": self.id}


@dataclass(frozen=True)
class Rules:
    """What is asked of an answer. A rule that the command does not take has its default."""

    budget: float | None = flag(
        RULES,
        "the most to spend. Without --cost, the number of sensors",
        commands=(MAXCOVER, CURVE, RADIUS, IMPACT),
        type=values.budget,
    )
    q: tuple[str, ...] = flag(
        RULES,
        "how many sensors must see each target: a number, a column, or MODALITY=N (default: 1)",
        commands=(*_COVERING, RADIUS, LIFETIME),
        metavar="N",
        action="append",
        default=(),
    )
    cost: str | None = flag(
        RULES,
        "the cost of a sensor: a column of the sites, or a number (default: 1)",
        commands=_PLACING,
        metavar="COLUMN",
    )
    weight: str | None = flag(
        RULES,
        "what each target is worth, such as its people",
        commands=(*_COVERING, IMPACT, BREACH),
        metavar="COLUMN",
    )
    separation: Length = flag(
        RULES,
        "the least distance between two sensors",
        commands=_PLACING,
        metavar="LENGTH",
        type=values.length,
        default=Length(0),
        takes_unit=True,
    )
    existing: tuple[str, ...] = flag(
        RULES,
        "sensors that are already installed, such as an earlier plan, or a column of the sites "
        "that marks them; repeatable",
        commands=_PLACING,
        metavar="FILE",
        action="append",
        default=(),
        type=values.file_or_column,
        is_input=True,
    )
    forbidden: tuple[str, ...] = flag(
        RULES,
        "sites or areas that may hold no new sensor, or a column of the sites that marks them; "
        "repeatable",
        commands=_PLACING,
        metavar="FILE",
        action="append",
        default=(),
        type=values.file_or_column,
        is_input=True,
    )
    sensor: tuple[str, ...] = flag(
        RULES,
        "a type of sensor, such as name=small,radius=30m,cost=2; repeatable",
        metavar="SPEC",
        action="append",
        default=(),
    )
    sensors: str | None = flag(
        RULES,
        "a table of types, with the keys of --sensor as columns",
        metavar="FILE",
        is_input=True,
    )
    site_limit: str | None = flag(
        RULES,
        "the most sensors at one site: a number or a column (default: 1)",
        commands=_PLACING,
        metavar="N",
    )
    max_sensors: int | None = flag(
        RULES,
        "the most new sensors, whatever they cost",
        commands=_PLACING,
        metavar="N",
        type=values.whole,
    )
    zone: tuple[str, ...] = flag(
        RULES,
        "the zone that each site is in; repeatable",
        commands=_PLACING,
        metavar="COLUMN",
        action="append",
        default=(),
    )
    zone_limit: tuple[str, ...] = flag(
        RULES,
        "the most new sensors in a zone: a number, a column, or ZONE=N; repeatable",
        commands=_PLACING,
        metavar="N",
        action="append",
        default=(),
    )
    serves: str | None = flag(
        RULES,
        "the most weight that a site serves: a number or a column",
        commands=_COVERING,
        metavar="N",
    )
    radio_range: Length | None = flag(
        RULES,
        "the sensors must form one network, with links of at most this length",
        commands=_COVERING,
        metavar="LENGTH",
        type=values.length,
        takes_unit=True,
    )
    base: tuple[str, ...] = flag(
        RULES,
        "base stations that must be part of the network; repeatable",
        commands=_COVERING,
        metavar="FILE",
        action="append",
        default=(),
        is_input=True,
    )
    undetected: str | None = flag(
        RULES,
        "the impact at a target that no sensor reaches: a number, a time such as 48h, or a column",
        commands=(IMPACT,),
        metavar="VALUE",
        takes_unit=True,
    )
    battery: str = flag(
        RULES,
        "how long a sensor can be awake: a number, a time such as 8760h, or a column (default: 1)",
        commands=(LIFETIME,),
        metavar="TIME",
        default="1",
        takes_unit=True,
    )
    schedule_unit: str | None = flag(
        RULES,
        "the unit of the timetable, such as h or days (default: that of the batteries)",
        commands=(LIFETIME,),
        metavar="UNIT",
    )
    share: str | None = flag(
        RULES,
        {
            COVER: "cover only this share of the weight: 0.9, 90%%, or the word reachable",
            LIFETIME: "the share of the time that a target must be seen: 0.9, 90%% or a column. "
            "The word reachable leaves out the targets that too few sensors see",
        },
        commands=(COVER, LIFETIME),
        metavar="PART",
    )
    disjoint: bool = flag(
        RULES,
        "wake each sensor at most once",
        commands=(LIFETIME,),
        action=BooleanOptionalAction,
        default=False,
    )
    bandwidth: int | None = flag(
        RULES,
        "the most sensors awake at once",
        commands=(BREACH,),
        metavar="N",
        type=values.whole,
        required=True,
    )
    goal: Literal["total", "worst", "longest"] = flag(
        RULES,
        "what to minimise: the unseen weight in all slots (the default), that in the worst slot, "
        "or the longest time that a target goes unseen",
        commands=(BREACH,),
        choices=("total", "worst", "longest"),
        default="total",
    )
    full_slots: bool = flag(
        RULES,
        "fill every slot, and let any sensors left over sleep",
        commands=(BREACH,),
        action=BooleanOptionalAction,
        default=False,
    )


@dataclass(frozen=True)
class Solving:
    """Where and how to look for an answer. None of this binds a plan that is checked."""

    spacing: Length | None = flag(
        RULES,
        "the distance between generated sites, for an area or lines (default: by the radius)",
        commands=_PLACING,
        metavar="LENGTH",
        type=values.length,
        takes_unit=True,
        noted=True,
    )
    budgets: tuple[float, ...] | None = flag(
        RULES,
        "solve for exactly these budgets",
        commands=(CURVE,),
        metavar="BUDGET",
        type=values.budget,
        nargs="+",
    )
    method: str = flag(
        SOLVING,
        "how to solve it (default: auto), or your own method as module:name or file.py:name",
        default="auto",
    )
    time_limit: float | None = flag(
        SOLVING,
        "how long to search (default: 10 for --method auto, and no limit for the others)",
        metavar="SECONDS",
        type=values.amount,
    )
    seed: int = flag(
        SOLVING, "the seed for random choices (default: 0)", type=values.whole, default=0
    )
    refine: bool = flag(
        SOLVING,
        "then move the sensors off their sites, so that they cost less or cover more",
        commands=(COVER, MAXCOVER),
        action="store_true",
        default=False,
        noted=True,
    )
    granularity: Length | None = flag(
        SOLVING,
        "for critical-target: how long each cover runs (default: 0.1)",
        commands=(LIFETIME,),
        metavar="TIME",
        type=values.duration,
        takes_unit=True,
    )
    tolerance: Length | None = flag(
        SOLVING,
        "for iterated-lp: a battery with less than this counts as empty (default: 0.01)",
        commands=(LIFETIME,),
        metavar="TIME",
        type=values.duration,
        takes_unit=True,
    )


@dataclass(frozen=True)
class Output:
    """What to print, and which files to write."""

    out: str | None = flag(
        OUTPUT,
        {one: f"write the answer: {one.formats.help}" for one in PROBLEM_COMMANDS.values()},
        commands=tuple(PROBLEM_COMMANDS.values()),
        metavar="FILE",
    )
    report: str | None = flag(
        OUTPUT,
        "write an .html page to hand over, with the answer in words, a map and tables",
        metavar="FILE",
    )
    plot: str | None = flag(OUTPUT, "draw the answer: .png, .svg or .pdf", metavar="FILE")
    targets_out: str | None = flag(
        OUTPUT,
        "write each target's sensor, distance and depth: .csv or .geojson",
        commands=(COVER, MAXCOVER, RADIUS, IMPACT, VERIFY),
        metavar="FILE",
    )
    json: bool = flag(
        OUTPUT, "print one JSON object in place of the summary", action="store_true", default=False
    )
    basemap: str | None = flag(
        OUTPUT,
        "a background for the report's map, which then needs the network: osm, a name from "
        "xyzservices, or an address with {z}, {x} and {y}",
        metavar="NAME",
    )
    attribution: str | None = flag(
        OUTPUT, "the credit for the background, which an address needs", metavar="TEXT"
    )


_COMMAND_FLAG = Flag(
    RULES,
    "the command whose rules apply (default: the plan's own, or else chosen by the flags)",
    commands=(VERIFY,),
    parsing={"choices": [command.name for command in VERIFIABLE]},
)

PROBLEM_FLAGS = {
    **flags_of(FieldSettings),
    **flags_of(Reading),
    "command": _COMMAND_FLAG,
    **flags_of(Rules),
}
"""The flags that define a problem. `verify` takes them all, and a saved plan keeps them."""

FLAGS = {**PROBLEM_FLAGS, **flags_of(Solving), **flags_of(Output)}


def flags_for(command: Command) -> dict[str, Flag]:
    """The flags of a command that solves or checks a problem, by name."""
    if command is VERIFY:
        output = {name: one for name, one in flags_of(Output).items() if one.is_taken_by(VERIFY)}
        return PROBLEM_FLAGS | output
    return {name: one for name, one in FLAGS.items() if one.is_taken_by(command)}


def input_files(given: Given) -> dict[str, str]:
    """The paths of the files to read, each with the name of its setting."""
    return {path: name for name, value in given.items() for path in FLAGS[name].files_among(value)}


@dataclass(frozen=True)
class CommandLine:
    """A command as it was typed, for a report to quote."""

    text: str
    notes: tuple[str, ...]
    """What was said as it was parsed, such as that a flag is repeated."""


@dataclass(frozen=True)
class Settings:
    """All that was said about one problem, whether by flags or by a saved plan."""

    command: ProblemCommand
    field: FieldSettings
    reading: Reading
    rules: Rules
    solving: Solving
    output: Output
    command_line: CommandLine

    @classmethod
    def of(cls, command: ProblemCommand, given: Given, command_line: CommandLine) -> Self:
        """The settings with these values, and with defaults for the rest."""
        return cls(
            command,
            filled(FieldSettings, given),
            filled(Reading, given),
            filled(Rules, given),
            filled(Solving, given),
            filled(Output, given),
            command_line,
        )

    def by_name(self) -> dict[str, Any]:
        """Every setting, for code that treats them all alike."""
        parts = (self.field, self.reading, self.rules, self.solving, self.output)
        return {name: value for part in parts for name, value in vars(part).items()}

    def first_given(self, names: Iterable[str]) -> str | None:
        """The first of these settings that has a value, if any has."""
        settings = self.by_name()
        return next((name for name in names if settings[name] not in (None, ())), None)


@dataclass(frozen=True)
class VerifySettings:
    """What was typed after `verify`. With the plan's own settings, it makes a `Settings`."""

    plan: str
    overrides: Given
    """The flags of the problem that were typed, which win over the plan's."""
    output: Output
    command_line: CommandLine
