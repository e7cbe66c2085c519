"""Every command's flags. This module needs no JAX, so `--help` is quick."""

import argparse
import functools
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

from sensorjax.cli import help
from sensorjax.cli.help import Sections
from sensorjax.cli.parser import Parser
from sensorjax.cli.values import Length, amount, budget, file_or_column, length, whole

COLUMN_FLAGS = ("x", "y", "z", "lon", "lat", "id")
PROBLEMS = ("cover", "maxcover", "radius", "impact", "lifetime", "breach")
BY_DISTANCE = ("radius", "impact")
"""The commands that lower a distance, and so need no --radius."""
OUTLINE = "outline"
"""For --walls: the targets' own boundary."""

_COVERING = ("cover", "maxcover", "curve")
_PLACING = (*_COVERING, *BY_DISTANCE)
_BUDGETED = ("maxcover", "curve", *BY_DISTANCE)
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
_GENERAL = "auto greedy greedy-ratio search gradient rounding exact"
METHODS = {
    "cover": f"{_GENERAL} hexagons shifting divide-and-conquer",
    "maxcover": _GENERAL,
    "radius": "auto greedy search exact",
    "impact": "auto greedy search exact",
    "curve": _GENERAL,
    "lifetime": "auto critical-target most-constrained search iterated-lp exact",
    "breach": "auto elimination relaxation search gradient exact",
}
_TARGETS = "a file of the points, lines or areas that must be seen"
_COMMON = "--sites --radius --budget --out --report --time-limit"
_ALSO_COMMON = {
    "cover": "-q --cost --weight --share",
    "maxcover": "--cost --weight",
    "curve": "--cost --weight --budgets --plot",
    "radius": "-q",
    "impact": "--weight --undetected --distances",
    "lifetime": "-q --battery",
    "breach": "--bandwidth --goal",
    "verify": "-q --problem",
}


class RuleFlag:
    """A flag that is part of a problem. `verify` takes it too, and a saved plan keeps it."""

    def __init__(
        self,
        commands: Sequence[str],
        metavar: str | None,
        help: str | Mapping[str, str],
        default: object = None,
        **options: Any,
    ) -> None:
        self.commands = commands
        self.help = help
        self.default = default
        self.options: dict[str, Any] = options | ({"metavar": metavar} if metavar else {})

    def text(self, command: str) -> str:
        return self.help if isinstance(self.help, str) else self.help[command]


RULES = {
    "budget": RuleFlag(
        _BUDGETED, None, "the most to spend. Without --cost, the number of sensors", type=budget
    ),
    "q": RuleFlag(
        (*_COVERING, "radius", "lifetime"),
        "N",
        "how many sensors must see each target: a number, a column, or MODALITY=N (default: 1)",
        action="append",
    ),
    "cost": RuleFlag(
        _PLACING, "COLUMN", "the cost of a sensor: a column of the sites, or a number (default: 1)"
    ),
    "weight": RuleFlag(
        (*_COVERING, "impact", "breach"), "COLUMN", "what each target is worth, such as its people"
    ),
    "separation": RuleFlag(
        _PLACING, "LENGTH", "the least distance between two sensors", Length(0), type=length
    ),
    "existing": RuleFlag(
        _PLACING,
        "FILE",
        "sensors that are already installed, or a column of the sites that marks them",
        type=file_or_column,
    ),
    "forbidden": RuleFlag(
        _PLACING,
        "FILE",
        "sites or areas that may hold no new sensor, or a column of the sites that marks them",
        type=file_or_column,
    ),
    "sensor": RuleFlag(
        _PLACING,
        "SPEC",
        "a type of sensor, such as name=small,radius=30m,cost=2; repeatable",
        action="append",
    ),
    "sensors": RuleFlag(_PLACING, "FILE", "a table of types, with the keys of --sensor as columns"),
    "site_limit": RuleFlag(
        _PLACING, "N", "the most sensors at one site: a number or a column (default: 1)"
    ),
    "max_sensors": RuleFlag(_PLACING, "N", "the most new sensors, whatever they cost", type=whole),
    "zone": RuleFlag(
        _PLACING, "COLUMN", "the zone that each site is in; repeatable", action="append"
    ),
    "zone_limit": RuleFlag(
        _PLACING,
        "N",
        "the most new sensors in a zone: a number, a column, or ZONE=N; repeatable",
        action="append",
    ),
    "serves": RuleFlag(_COVERING, "N", "the most weight that a site serves: a number or a column"),
    "radio_range": RuleFlag(
        _COVERING,
        "LENGTH",
        "the sensors must form one network, with links of at most this length",
        type=length,
    ),
    "base": RuleFlag(_COVERING, "FILE", "base stations that must be part of the network"),
    "undetected": RuleFlag(
        ["impact"],
        "VALUE",
        "the impact at a target that no sensor reaches: a number, a time such as 48h, or a column",
    ),
    "battery": RuleFlag(
        ["lifetime"],
        "TIME",
        "how long a sensor can be awake: a number or a column (default: 1)",
        "1",
    ),
    "share": RuleFlag(
        ["cover", "lifetime"],
        "PART",
        {
            "cover": "cover only this share of the weight: 0.9, 90%%, or the word reachable",
            "lifetime": "the share of the time that a target must be seen: 0.9, 90%% or a column",
        },
    ),
    "disjoint": RuleFlag(["lifetime"], None, "wake each sensor at most once", False, **_SWITCH),
    "bandwidth": RuleFlag(["breach"], "N", "the most sensors awake at once", type=whole),
    "goal": RuleFlag(
        ["breach"],
        None,
        "what to minimise: the unseen weight in all slots (the default), that in the worst "
        "slot, or the longest time that a target goes unseen",
        "total",
        choices=("total", "worst", "longest"),
    ),
    "full_slots": RuleFlag(
        ["breach"], None, "fill every slot, and let any sensors left over sleep", False, **_SWITCH
    ),
}


def flag_of(name: str) -> str:
    odd = {"q": "-q", "command": "--problem", "targets": "TARGETS"}
    odd["limits"] = "--zone-limit or --max-sensors"
    return odd.get(name, f"--{name.replace('_', '-')}")


def build_parser() -> Parser:
    """The result's `module` names the file in `commands/` that runs the command."""
    parser = Parser(
        prog="sensorjax",
        description="Decide where sensors go and when each is awake. Try: sensorjax demo",
        epilog=f"For examples and flags: sensorjax COMMAND --help\n{help.EXIT_STATUS}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=metadata.version("sensorjax"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, about in help.COMMANDS.items():
        command = commands.add_parser(
            name,
            help=about.summary,
            description=help.description(name),
            epilog=help.EXIT_STATUS,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            add_help=False,
        )
        command.set_defaults(module="cover" if name in ("maxcover", *BY_DISTANCE) else name)
        if name in METHODS:
            _add_problem_flags(command, name)
        elif name == "sweep":
            _add_sweep_flags(command)
        elif name == "doctor":
            command.epilog = "Exit status: 0 if every check passes, 1 if one fails."
            command.add_argument("kernels", nargs="*", metavar="KERNEL", help="try only these")
        elif name == "verify":
            _add_verify_flags(command)
        elif name == "demo":
            text = "solve nothing, and write the files for the manual's examples into this folder"
            command.add_argument("--files", metavar="DIR", help=text)
        last = command.add_argument_group("help")  # argparse would list it before the common flags
        last.add_argument("-h", "--help", action="help", help="show this help")
    parser.commands = commands.choices
    return parser


def _sections(parser: argparse.ArgumentParser, command: str) -> Sections:
    return Sections(parser, f"{_COMMON} {_ALSO_COMMON[command]}".split())


def _add_problem_flags(parser: Parser, command: str) -> None:
    parser.usage = "%(prog)s TARGETS [flags]"
    parser.set_defaults(command=command)
    parser.elsewhere = {flag_of(name): rule.commands for name, rule in RULES.items()}
    parser.add_argument("targets", metavar="TARGETS", help=_TARGETS)
    sections = _sections(parser, command)
    _add_input_flags(sections)
    for name, rule in RULES.items():
        if command in rule.commands:
            options = rule.options | {"default": rule.default, "required": name == "bandwidth"}
            sections.add(help.RULES, flag_of(name), rule.text(command), **options)
    if command in _PLACING:
        text = "the distance between generated sites, for an area or lines (default: by the radius)"
        sections.add(help.RULES, "--spacing", text, type=length, metavar="LENGTH")
    if command == "curve":
        text = "solve for exactly these budgets"
        sections.add(help.RULES, "--budgets", text, type=budget, nargs="+", metavar="BUDGET")
    _add_solving_flags(sections, command)
    formats = ".csv, .json, .geojson, .kml" if command in _PLACING else ".csv, .json"
    formats = ".csv" if command == "curve" else f"{formats} or .gpkg (GIS layers)"
    sections.add(help.OUTPUT, "--out", f"write the answer: {formats}", metavar="FILE")
    _add_report_flags(sections, per_target=command in _PLACING and command != "curve")


def _add_verify_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s PLAN [TARGETS] [flags]"
    text = "what --out wrote, a file of points, or a list of ids"
    parser.add_argument("plan", metavar="PLAN", help=text)
    _add_report_flags(add_saved_flags(parser), per_target=True)


def add_saved_flags(parser: argparse.ArgumentParser) -> Sections:
    """The flags of every problem, with no defaults, so that a saved plan's own can show through."""
    targets = parser.add_argument("targets", metavar="[TARGETS]", help=_TARGETS)
    targets.required = False  # with nargs="?" it could not come after a flag
    sections = _sections(parser, "verify")
    _add_input_flags(sections)
    text = "the command whose rules apply (default: the plan's own, or else chosen by the flags)"
    sections.add(help.RULES, "--problem", text, dest="command", choices=PROBLEMS)
    for name, rule in RULES.items():
        text = ". Or ".join(dict.fromkeys(map(rule.text, rule.commands)))
        sections.add(help.RULES, flag_of(name), text, **rule.options)
    return sections


def _add_input_flags(sections: Sections) -> None:
    """The sites, what they see, and how the files are read."""
    text = "where sensors can stand: points, lines, or a polygon of what each site sees"
    sections.add(help.COMMON, "--sites", text, metavar="FILE")
    text = "how far a sensor sees, such as 30, 100m, 1.5km or 10min, or a column of the sites"
    sections.add(help.COMMON, "--radius", text, metavar="LENGTH")
    _add_sight_flags(sections)

    add = functools.partial(sections.add, help.FILES)
    text = "read only the features that match; repeatable. For one file only: walls:type=wall"
    add("--where", text, action="append", metavar="COLUMN=VALUE")
    text = "a table of distances or travel times, to use in place of straight lines"
    add("--distances", text, metavar="FILE")
    text = "the columns of that table, if they are not recognised"
    add("--distance-columns", text, nargs=3, metavar=("SITE", "TARGET", "DISTANCE"))
    add("--distance-unit", "the unit of that table, such as km, min or s", metavar="UNIT")
    for name in COLUMN_FLAGS:
        text = f"the {name} column, if it is not recognised; repeatable"
        add(f"--{name}", text, action="append", metavar="COLUMN")
    add("--crs", "the coordinate system of files that declare none, such as EPSG:2263 or planar")
    text = "leave out rows without usable coordinates, and say which"
    add("--skip-bad-rows", text, action="store_true", default=None)
    add("--encoding", "the text encoding, such as cp1251")
    add("--sheet", "the sheet or layer to read; repeatable", action="append")


def _add_sight_flags(sections: Sections) -> None:
    add = functools.partial(sections.add, help.SIGHT)
    text = f"lines and polygons that block sight, or {OUTLINE} for the targets' own boundary"
    add("--walls", text, metavar="FILE")
    add("--terrain", "an elevation model, as a GeoTIFF", metavar="FILE")
    text = "the sensors' height above the terrain, such as 30m, or a column of the sites"
    add("--height", text, metavar="LENGTH")
    text = "the targets' height above the terrain (default: 0)"
    add("--target-height", text, type=length, metavar="LENGTH")
    text = "the unit of the terrain's heights, m or ft, if its file has none or a wrong one"
    add("--terrain-unit", text, metavar="UNIT")
    add(
        "--fov", "a camera's field of view, such as 90, or a column of the sites", metavar="DEGREES"
    )
    text = (
        "where a camera can point, clockwise from north: a number of even directions (default: 8), "
        "a list such as 45,135, one such as 45deg, or a column of the sites"
    )
    add("--azimuths", text, metavar="N")


def _add_solving_flags(sections: Sections, command: str) -> None:
    add = functools.partial(sections.add, help.SOLVING)
    methods = METHODS[command].split()

    def method(text: str) -> str:
        if text in methods or ":" in text:
            return text
        raise argparse.ArgumentTypeError(
            f"invalid choice: {text!r} (choose from {', '.join(methods)})"
        )

    text = "how to solve it (default: auto), or your own method as module:name or file.py:name"
    add("--method", text, type=method, default="auto", metavar="{" + ",".join(methods) + "}")
    text = "how long to search (default: 10 for --method auto, and no limit for the others)"
    add("--time-limit", text, type=amount, metavar="SECONDS")
    add("--seed", "the seed for random choices (default: 0)", type=whole, default=0)
    if command == "cover":
        text = "then move the sensors off their sites, to drop some or swap them for cheaper ones"
        add("--refine", text, action="store_true")
    if command == "lifetime":
        text = "for critical-target: how long each cover runs (default: 0.1)"
        add("--granularity", text, type=amount, metavar="TIME")
        text = "for iterated-lp: a battery with less than this counts as empty (default: 0.01)"
        add("--tolerance", text, type=amount, metavar="TIME")


def _add_report_flags(sections: Sections, *, per_target: bool) -> None:
    add = functools.partial(sections.add, help.OUTPUT)
    text = "write an .html page to hand over, with the answer in words, a map and tables"
    add("--report", text, metavar="FILE")
    add("--plot", "draw the answer: .png, .svg or .pdf", metavar="FILE")
    if per_target:
        text = "write each target's sensor, distance and depth: .csv or .geojson"
        add("--targets-out", text, metavar="FILE")
    add("--json", "print one JSON object in place of the summary", action="store_true")
    text = (
        "a background for the report's map, which then needs the network: osm, a name from "
        "xyzservices, or an address with {z}, {x} and {y}"
    )
    add("--basemap", text, metavar="NAME")
    add("--attribution", "the credit for the background, which an address needs", metavar="TEXT")


def _add_sweep_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SPEC [flags]"
    parser.add_argument(
        "spec", metavar="SPEC", help="a TOML file, or a sweep's folder to summarise"
    )
    common = parser.add_argument_group(help.COMMON)
    common.add_argument("--out", metavar="DIR", help="the folder for the results")
    text = "add each method's ratio to this one to the summary"
    common.add_argument("--baseline", metavar="METHOD", help=text)
    common.add_argument("--plot", metavar="FILE", help="draw the summary: .png, .svg or .pdf")
    running = parser.add_argument_group("running (by default in this process, on every core)")
    engine = running.add_mutually_exclusive_group()
    engine.add_argument("--workers", type=whole, metavar="N", help="start N Dask workers here")
    engine.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")
    running.add_argument(
        "--chunk-size",
        type=whole,
        metavar="ROWS",
        help="the rows in one file; it changes no result",
    )
    text = "first delete the rows of the method with this label; repeatable"
    running.add_argument("--redo", action="append", metavar="METHOD", help=text)
    summary = parser.add_argument_group("the summary")
    text = "list the problems where this method is furthest behind the baseline; --plot draws them"
    summary.add_argument("--worst", metavar="METHOD", help=text)
    summary.add_argument(
        "--count", type=whole, metavar="N", help="how many problems --worst lists (default: 3)"
    )
    summary.add_argument(
        "--table", metavar="FILE", help="write the summary: .csv, or .tex for LaTeX"
    )
    summary.add_argument(
        "--column", default="objective", help="the column to summarise (default: objective)"
    )
    summary.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    summary.add_argument("--quiet", action="store_true", help="print no progress and no summary")
