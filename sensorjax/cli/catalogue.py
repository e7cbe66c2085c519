"""The commands, and all that is known of each before it runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

EXIT_STATUS = "Exit status: 0 with a valid answer, 1 without one, 2 for bad input."


class Formats(NamedTuple):
    """The kinds of file that a command's `--out` can write."""

    extensions: Sequence[str]
    help: str


class Lattice(NamedTuple):
    """How closely a command generates sites in an open area. More sites take longer to search."""

    fewest_per_radius: int
    most_per_radius: int
    lists_every_face: bool
    """Whether to prefer a lattice so coarse that every face of its discs can be listed."""


_USUAL_LATTICE = Lattice(fewest_per_radius=2, most_per_radius=4, lists_every_face=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class Command:
    """A word that may follow `sensorjax`."""

    name: str
    summary: str
    examples: Sequence[str]
    """Each is what follows the command's name."""
    module: str
    """The module in `commands/` whose `run` is given the settings."""
    details: str = ""
    """Sentences that follow the summary in the command's own help."""
    usage: str | None = None
    """The help's first line, where argparse's own would list too many flags."""
    exit_status: str = EXIT_STATUS
    common_flags: Sequence[str] = ()
    """The flags that most runs need. The help lists them first, outside their own sections."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ProblemCommand(Command):
    """A command that reads a problem and solves it. Its own code is a subclass of `Steps`."""

    module: str = "solving"
    usage: str | None = "%(prog)s TARGETS [flags]"
    methods: Sequence[str]
    formats: Formats
    schedules: bool = False
    """Whether the sensors are in place already, and the answer says when each is awake."""
    needs_radius: bool = True
    """False for a command that lowers a distance."""
    weight_may_be_number: bool = False
    """Whether `--weight` may be one number for all targets, and not only a column."""
    lattice: Lattice = _USUAL_LATTICE


_TOWN = "homes.csv --sites poles.csv"
_COMMON_FLAGS = ("--sites", "--radius", "--budget", "--out", "--report", "--time-limit")
_COVERING_METHODS = ("auto", "greedy", "greedy-ratio", "search", "gradient", "rounding", "exact")
_FACILITY_METHODS = ("auto", "greedy", "search", "exact")
_PLAN_FORMATS = Formats(
    extensions=(".gpkg", ".kml", ".csv", ".geojson", ".json"),
    help=".csv, .json, .geojson, .kml or .gpkg (GIS layers)",
)
_TIMETABLE_FORMATS = Formats(
    extensions=(".gpkg", ".csv", ".json"),
    help=".csv, .json or .gpkg (GIS layers)",
)

COVER = ProblemCommand(
    name="cover",
    summary="see every target, or a share of them, at the least cost",
    examples=(
        f"{_TOWN} --radius 300m --out plan.csv",
        f"{_TOWN} --radius 150m --share 90%",
        "park.geojson --radius 60m --report plan.html",
    ),
    common_flags=(*_COMMON_FLAGS, "-q", "--cost", "--weight", "--share"),
    methods=(*_COVERING_METHODS, "hexagons", "shifting", "divide-and-conquer"),
    formats=_PLAN_FORMATS,
    lattice=Lattice(fewest_per_radius=3, most_per_radius=6, lists_every_face=True),
)
MAXCOVER = ProblemCommand(
    name="maxcover",
    summary="see the most targets that a budget allows",
    examples=(
        f"{_TOWN} --radius 150m --budget 10",
        "homes.csv --radius 150m --budget 5 --weight people",
    ),
    common_flags=(*_COMMON_FLAGS, "--cost", "--weight"),
    methods=_COVERING_METHODS,
    formats=_PLAN_FORMATS,
)
CURVE = ProblemCommand(
    name="curve",
    summary="show how much each budget can cover",
    examples=(f"{_TOWN} --radius 150m",),
    common_flags=(*_COMMON_FLAGS, "--cost", "--weight", "--budgets", "--plot"),
    methods=_COVERING_METHODS,
    formats=Formats(extensions=(".csv",), help=".csv"),
)
RADIUS = ProblemCommand(
    name="radius",
    summary="find the least radius at which a budget covers every target",
    examples=(f"{_TOWN} --budget 5",),
    common_flags=(*_COMMON_FLAGS, "-q"),
    methods=_FACILITY_METHODS,
    formats=_PLAN_FORMATS,
    needs_radius=False,
)
IMPACT = ProblemCommand(
    name="impact",
    summary="find the least mean distance, time or damage that a budget allows",
    examples=(f"{_TOWN} --budget 5 --weight people",),
    common_flags=(*_COMMON_FLAGS, "--weight", "--undetected", "--distances"),
    methods=_FACILITY_METHODS,
    formats=_PLAN_FORMATS,
    needs_radius=False,
)
LIFETIME = ProblemCommand(
    name="lifetime",
    summary="schedule sensors so that their batteries last longest",
    examples=(f"{_TOWN} --radius 400m --battery 24",),
    common_flags=(*_COMMON_FLAGS, "-q", "--battery"),
    methods=("auto", "critical-target", "most-constrained", "search", "iterated-lp", "exact"),
    formats=_TIMETABLE_FORMATS,
    schedules=True,
)
BREACH = ProblemCommand(
    name="breach",
    summary="schedule sensors when only a few can report at once",
    examples=(f"{_TOWN} --radius 300m --bandwidth 10",),
    common_flags=(*_COMMON_FLAGS, "--bandwidth", "--goal"),
    methods=("auto", "elimination", "relaxation", "search", "gradient", "exact"),
    formats=_TIMETABLE_FORMATS,
    schedules=True,
    weight_may_be_number=True,
)
VERIFY = Command(
    name="verify",
    summary="check a saved plan, or any list of sensors",
    details="A plan saved as .json or .gpkg remembers its files and settings. Flags override them.",
    examples=("plan.json", "plan.csv homes.csv --radius 300m"),
    module="verify",
    usage="%(prog)s PLAN [TARGETS] [flags]",
    common_flags=(*_COMMON_FLAGS, "-q", "--problem"),
)
SWEEP = Command(
    name="sweep",
    summary="compare methods on many random problems",
    details="The results go into a folder of Parquet files. Run it again to resume, or to add "
    "trials, methods or values.",
    examples=("spec.toml --out rows", "rows --baseline exact --plot summary.png"),
    module="sweep",
    usage="%(prog)s SPEC [flags]",
)
DOCTOR = Command(
    name="doctor",
    summary="check this installation and its devices",
    details="It shows the versions, devices and caches. Then it runs each kernel on the default "
    "device, and compares its answers and its speed with the CPU's.",
    examples=("", "greedy exact"),
    module="doctor",
    exit_status="Exit status: 0 if every check passes, 1 if one fails.",
)
DEMO = Command(
    name="demo",
    summary="place sensors on a built-in example",
    examples=("", "--files town"),
    module="demo",
)

PROBLEM_COMMANDS = {
    command.name: command for command in (COVER, MAXCOVER, CURVE, RADIUS, IMPACT, LIFETIME, BREACH)
}
COMMANDS: dict[str, Command] = {
    command.name: command for command in (*PROBLEM_COMMANDS.values(), VERIFY, SWEEP, DOCTOR, DEMO)
}
"""All commands by name, in the order of the help."""

VERIFIABLE = (COVER, MAXCOVER, RADIUS, IMPACT, LIFETIME, BREACH)
"""The commands whose answer is one plan or timetable, which `verify` can check."""
