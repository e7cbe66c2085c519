"""Every command's flags. This module needs no JAX, so `--help` is quick."""

import argparse
from collections.abc import Mapping, Sequence
from importlib import metadata
from typing import Any

from sensorjax.cli.parser import Parser
from sensorjax.cli.values import Length, amount, budget, file_or_column, length, whole

COLUMN_FLAGS = ("x", "y", "z", "lon", "lat", "id")
PROBLEMS = ("cover", "maxcover", "radius", "impact", "lifetime", "breach")
BY_DISTANCE = ("radius", "impact")
"""The commands that lower a distance, and so need no --radius."""
OUTLINE = "outline"
"""For --walls: the targets' own boundary."""

_COVERING = ("cover", "maxcover", "curve")
_PLACING, _BUDGETED = (*_COVERING, *BY_DISTANCE), ("maxcover", "curve", *BY_DISTANCE)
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
_SUMMARIES = {
    "cover": "see every target, all of a region, or a share of either, at the least cost",
    "maxcover": "see the most targets that a budget allows",
    "radius": "find the least radius at which a budget covers every target",
    "impact": "find the least mean distance, time or damage that a budget allows",
    "curve": "show how much each budget covers, and so how many sensors are needed",
    "lifetime": "say who is awake when, so that the targets stay seen for longest",
    "breach": "share the sensors among slots of limited size, so that least goes unseen",
    "sweep": "run methods over many random instances and settings",
    "verify": "re-check a saved plan, or any list of sensors",
    "demo": "place sensors on a built-in example",
}
_DETAILS = {
    "sweep": "The rows go into a Parquet dataset. Run it again to resume, or with more trials, "
    "methods or values.",
    "verify": "A plan saved as JSON brings its own settings and files, and flags override them.",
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
        self.commands, self.help, self.default = commands, help, default
        self.options: dict[str, Any] = options | ({"metavar": metavar} if metavar else {})


RULES = {
    "q": RuleFlag(
        (*_COVERING, "radius", "lifetime"),
        "N",
        "sensors that must see each target: a number, a column, or MODALITY=N (default: 1)",
        action="append",
    ),
    "separation": RuleFlag(_PLACING, "LENGTH", "between sensors", Length(0), type=length),
    "cost": RuleFlag(_PLACING, "COLUMN", "a sensor's cost: a column or a number"),
    "existing": RuleFlag(
        _PLACING,
        "FILE",
        "sensors that are already in place, or a column of the sites that marks them",
        type=file_or_column,
    ),
    "forbidden": RuleFlag(
        _PLACING,
        "FILE",
        "sites or areas that may hold no new sensor, or a column of the sites that marks them",
        type=file_or_column,
    ),
    "sensor": RuleFlag(
        _PLACING, "SPEC", "a type, as name=a,radius=30m,cost=2; repeatable", action="append"
    ),
    "sensors": RuleFlag(_PLACING, "FILE", "a table of types, with those columns"),
    "site_limit": RuleFlag(_PLACING, "N", "sensors at one site: a number or a column (default: 1)"),
    "budget": RuleFlag(_BUDGETED, None, "the most to spend; a sensor costs 1", type=budget),
    "max_sensors": RuleFlag(_PLACING, "N", "the most new sensors in all", type=whole),
    "zone": RuleFlag(
        _PLACING, "COLUMN", "the zone that each site is in; repeatable", action="append"
    ),
    "zone_limit": RuleFlag(
        _PLACING,
        "N",
        "the most new sensors in a zone: a number, a column, or ZONE=N; repeatable",
        action="append",
    ),
    "weight": RuleFlag((*_COVERING, "impact", "breach"), "COLUMN", "what each target is worth"),
    "serves": RuleFlag(_COVERING, "N", "the most weight that a site serves: a number or a column"),
    "radio_range": RuleFlag(
        _COVERING, "LENGTH", "the sensors form one network, with links this long", type=length
    ),
    "base": RuleFlag(_COVERING, "FILE", "base stations that are part of that network"),
    "undetected": RuleFlag(
        ["impact"], "VALUE", "the impact where no sensor reaches: a number, 48h, or a column"
    ),
    "battery": RuleFlag(["lifetime"], "TIME", "a sensor's time awake: a number or a column", "1"),
    "share": RuleFlag(
        ["cover", "lifetime"],
        "PART",
        {
            "cover": "of the weight to cover: 0.9, 90%%, or reachable for all that can be",
            "lifetime": "of the time to be seen: 0.9, 90%% or a column",
        },
    ),
    "disjoint": RuleFlag(["lifetime"], None, "wake each sensor at most once", False, **_SWITCH),
    "bandwidth": RuleFlag(["breach"], "N", "the most sensors awake at once", type=whole),
    "goal": RuleFlag(
        ["breach"],
        None,
        "what to lower: the unseen weight in all slots (the default), that in the worst "
        "slot, or the longest time that a target goes unseen",
        "total",
        choices=("total", "worst", "longest"),
    ),
    "full_slots": RuleFlag(
        ["breach"], None, "fill every slot, and rest the others", False, **_SWITCH
    ),
}


def flag_of(name: str) -> str:
    odd = {"q": "-q", "command": "--problem", "targets": "TARGETS"}
    odd["limits"] = "--zone-limit or --max-sensors"
    return odd.get(name, f"--{name.replace('_', '-')}")


def build_parser() -> argparse.ArgumentParser:
    """The result's `module` names the file in `commands/` that runs the command."""
    parser = Parser(
        prog="sensorjax",
        description="Decide where sensors go and when each is awake. Try: sensorjax demo",
        epilog="Exit status: 0 with a valid answer, 1 without one, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("sensorjax"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _SUMMARIES.items():
        text = f"{summary.capitalize()}. {_DETAILS.get(name, '')}"
        command = commands.add_parser(name, help=summary, description=text, epilog=parser.epilog)
        command.set_defaults(module="cover" if name in ("maxcover", *BY_DISTANCE) else name)
        if name in METHODS:
            _add_problem_flags(command, name)
            command.elsewhere = {flag_of(key): rule.commands for key, rule in RULES.items()}
        elif name == "sweep":
            _add_sweep_flags(command)
        elif name == "verify":
            command.add_argument(
                "plan", metavar="PLAN", help="what --out wrote, a file of points, or ids"
            )
            add_saved_flags(command)
            _add_report_flags(command.add_argument_group("output"), per_target=True)
    return parser


def _add_problem_flags(parser: argparse.ArgumentParser, command: str) -> None:
    parser.set_defaults(command=command)
    _add_input_flags(parser)
    rules = parser.add_argument_group("sensors and rules")
    for name, rule in RULES.items():
        if command in rule.commands:
            options = rule.options | {"default": rule.default, "required": name == "bandwidth"}
            text = rule.help if isinstance(rule.help, str) else rule.help[command]
            rules.add_argument(flag_of(name), help=text, **options)
    if command in _PLACING:
        text = "of the sites that are generated for an area or for lines (default: by the radius)"
        rules.add_argument("--spacing", type=length, metavar="LENGTH", help=text)
    if command == "cover":
        text = "then move the sensors off their sites, to drop some or swap them for cheaper ones"
        rules.add_argument("--refine", action="store_true", help=text)
    if command == "curve":
        rules.add_argument("--budgets", type=budget, nargs="+", help="exactly these budgets")
    formats = ".csv, .json, .geojson, .kml" if command in _PLACING else ".csv, .json"
    formats = ".csv" if command == "curve" else f"{formats} or .gpkg (GIS layers)"
    group = _add_solving_flags(parser, METHODS[command].split(), formats)
    _add_report_flags(group, per_target=command in _PLACING and command != "curve")
    if command == "lifetime":
        tuning = parser.add_argument_group("settings of one method")
        for flag, text in (
            ("--granularity", "critical-target: for how long each cover runs (default: 0.1)"),
            ("--tolerance", "iterated-lp: a battery with less left is empty (default: 0.01)"),
        ):
            tuning.add_argument(flag, type=amount, metavar="TIME", help=text)


def add_saved_flags(parser: argparse.ArgumentParser) -> None:
    """The flags of every problem, with no defaults, so that a saved plan's own can show through."""
    _add_input_flags(parser, targets_needed=False)
    text = "the command whose rules apply (default: the plan's own, or else by the flags)"
    parser.add_argument("--problem", dest="command", choices=PROBLEMS, help=text)
    rules = parser.add_argument_group("rules, as in the commands named")
    for name, rule in RULES.items():
        text = ", ".join(command for command in rule.commands if command in PROBLEMS)
        rules.add_argument(flag_of(name), help=text, **rule.options)


def _add_input_flags(parser: argparse.ArgumentParser, *, targets_needed: bool = True) -> None:
    """The targets, the sites and the radius."""
    name = "TARGETS" if targets_needed else "[TARGETS]"
    targets = parser.add_argument("targets", metavar=name, help="the points, lines or areas to see")
    targets.required = targets_needed  # with nargs="?" it could not come after a flag
    text = "points for sensors, lines to put them along, or a polygon of what each site sees"
    parser.add_argument("--sites", metavar="FILE", help=text)
    parser.add_argument(
        "--radius",
        metavar="LENGTH",
        help="how far a sensor sees, such as 30, 100m, 1.5km or 10min, or a column of the sites",
    )
    parser.add_argument(
        "--where",
        action="append",
        metavar="COLUMN=VALUE",
        help="keep only such features; repeatable. walls:type=wall is for one file only",
    )
    _add_sight_flags(parser.add_argument_group("what limits sight"))
    files = parser.add_argument_group("reading files, when guessing fails")
    for name in COLUMN_FLAGS:
        files.add_argument(
            f"--{name}", action="append", metavar="COLUMN", help=f"the {name} column; repeatable"
        )
    files.add_argument(
        "--crs", help="the coordinate system of files that carry none: EPSG:2263, say, or planar"
    )
    files.add_argument(
        "--skip-bad-rows",
        action="store_true",
        default=None,
        help="leave out rows without usable coordinates, and say which",
    )
    files.add_argument("--encoding", help="the text encoding, such as cp1251")
    files.add_argument("--sheet", action="append", help="the sheet or layer; repeatable")
    files.add_argument(
        "--distances",
        metavar="FILE",
        help="distances or times in place of straight lines: a row for each pair, or a matrix",
    )
    files.add_argument(
        "--distance-columns", nargs=3, metavar=("SITE", "TARGET", "DISTANCE"), help="its columns"
    )
    files.add_argument(
        "--distance-unit", metavar="UNIT", help="the unit of its values, such as km, min or s"
    )


def _add_sight_flags(group: argparse._ArgumentGroup) -> None:
    text = f"lines and polygons that block sight, or {OUTLINE} for the targets' own boundary"
    group.add_argument("--walls", metavar="FILE", help=text)
    group.add_argument("--terrain", metavar="FILE", help="a GeoTIFF of the ground's height")
    text = "of the sensors above the terrain, such as 30m, or a column of the sites"
    group.add_argument("--height", metavar="LENGTH", help=text)
    text = "of the targets above the terrain (default: 0)"
    group.add_argument("--target-height", type=length, metavar="LENGTH", help=text)
    text = "of the terrain's heights, m or ft, if its file has none or a wrong one"
    group.add_argument("--terrain-unit", metavar="UNIT", help=text)
    text = "a camera's field of view, such as 90, or a column of the sites"
    group.add_argument("--fov", metavar="DEGREES", help=text)
    text = (
        "where a camera can point, clockwise from north: so many even directions (default: 8), a "
        "list such as 45,135, one such as 45deg, or a column of the sites"
    )
    group.add_argument("--azimuths", metavar="N", help=text)


def _add_solving_flags(
    parser: argparse.ArgumentParser, methods: Sequence[str], formats: str
) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("solving and output")

    def method(text: str) -> str:
        if text in methods or ":" in text:
            return text
        raise argparse.ArgumentTypeError(
            f"invalid choice: {text!r} (choose from {', '.join(methods)})"
        )

    group.add_argument(
        "--method",
        type=method,
        default="auto",
        metavar="{" + ",".join(methods) + "}",
        help="default: auto. Or your own function or Method, as module:name or file.py:name",
    )
    group.add_argument(
        "--time-limit", type=amount, metavar="SECONDS", help="default: 10 for auto, else none"
    )
    group.add_argument("--seed", type=whole, default=0, help="for random choices (default: 0)")
    group.add_argument("--out", metavar="FILE", help=f"write the answer: {formats}")
    return group


def _add_report_flags(group: argparse._ArgumentGroup, *, per_target: bool) -> None:
    if per_target:
        text = "write each target's sensor, distance and depth: .csv or .geojson"
        group.add_argument("--targets-out", metavar="FILE", help=text)
    text = "write one .html page to hand over: the answer in words, a map and tables"
    group.add_argument("--report", metavar="FILE", help=text)
    text = (
        "a background for the report's map, which then needs the network: osm, a name from "
        "xyzservices, or an address with {z}, {x} and {y}"
    )
    group.add_argument("--basemap", metavar="NAME", help=text)
    text = "whom the background credits; an address needs it"
    group.add_argument("--attribution", metavar="TEXT", help=text)
    group.add_argument("--plot", metavar="FILE", help="draw the answer: .png, .svg or .pdf")
    group.add_argument("--json", action="store_true", help="print one JSON object, and no summary")


def _add_sweep_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "spec", metavar="SPEC", help="a TOML file, or a sweep's folder to summarise"
    )
    parser.add_argument("--out", metavar="DIR", help="the folder for the rows")
    running = parser.add_argument_group("running, by default in this process on every core")
    engine = running.add_mutually_exclusive_group()
    engine.add_argument("--workers", type=whole, metavar="N", help="start N Dask workers here")
    engine.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")
    running.add_argument(
        "--chunk-size", type=whole, metavar="ROWS", help="rows in a shard; it changes no row"
    )
    text = "first delete the rows of the method with this label; repeatable"
    running.add_argument("--redo", action="append", metavar="METHOD", help=text)
    summary = parser.add_argument_group("the summary")
    summary.add_argument("--baseline", metavar="METHOD", help="add each method's ratio to this one")
    text = "list where this method is furthest behind the baseline; --plot then draws that"
    summary.add_argument("--worst", metavar="METHOD", help=text)
    summary.add_argument("--count", type=whole, metavar="N", help="for --worst (default: 3)")
    summary.add_argument("--table", metavar="FILE", help="write it: .csv, or .tex for LaTeX")
    summary.add_argument("--column", default="objective", help="default: objective")
    summary.add_argument("--plot", metavar="FILE", help="draw it: .png, .svg or .pdf")
    summary.add_argument("--json", action="store_true", help="print it as one JSON object")
    summary.add_argument("--quiet", action="store_true", help="print no progress and no summary")
