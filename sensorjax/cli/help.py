"""How `--help` is laid out: what a command does, its examples, its common flags, then the rest."""

import argparse
import shutil
import textwrap
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple


class Command(NamedTuple):
    summary: str
    examples: Sequence[str]
    """Each is what follows the command's name."""
    details: str = ""


_TOWN = "homes.csv --sites poles.csv"
COMMANDS = {
    "cover": Command(
        "see every target, or a share of them, at the least cost",
        [
            f"{_TOWN} --radius 300m --out plan.csv",
            f"{_TOWN} --radius 150m --share 90%",
            "park.geojson --radius 60m --report plan.html",
        ],
    ),
    "maxcover": Command(
        "see the most targets that a budget allows",
        [
            f"{_TOWN} --radius 150m --budget 10",
            "homes.csv --radius 150m --budget 5 --weight people",
        ],
    ),
    "curve": Command("show how much each budget can cover", [f"{_TOWN} --radius 150m"]),
    "radius": Command(
        "find the least radius at which a budget covers every target", [f"{_TOWN} --budget 5"]
    ),
    "impact": Command(
        "find the least mean distance, time or damage that a budget allows",
        [f"{_TOWN} --budget 5 --weight people"],
    ),
    "lifetime": Command(
        "schedule sensors so that their batteries last longest",
        [f"{_TOWN} --radius 400m --battery 24"],
    ),
    "breach": Command(
        "schedule sensors when only a few can report at once",
        [f"{_TOWN} --radius 300m --bandwidth 10"],
    ),
    "verify": Command(
        "check a saved plan, or any list of sensors",
        ["plan.json", "plan.csv homes.csv --radius 300m"],
        "A plan saved as .json or .gpkg remembers its files and settings. Flags override them.",
    ),
    "sweep": Command(
        "compare methods on many random problems",
        ["spec.toml --out rows", "rows --baseline exact --plot summary.png"],
        "The results go into a folder of Parquet files. Run it again to resume, or to add trials, "
        "methods or values.",
    ),
    "doctor": Command(
        "check this installation and its devices",
        ["", "greedy exact"],
        "It shows the versions, devices and caches. Then it runs each kernel on the default "
        "device, and compares its answers and its speed with the CPU's.",
    ),
    "demo": Command("place sensors on a built-in example", ["", "--files town"]),
}
EXIT_STATUS = "Exit status: 0 with a valid answer, 1 without one, 2 for bad input."

COMMON = "common flags"
RULES = "sensors and rules"
SIGHT = "walls, terrain and cameras"
SOLVING = "solving"
OUTPUT = "more output"
FILES = "reading files"
SECTIONS = (COMMON, RULES, SIGHT, SOLVING, OUTPUT, FILES)


class Sections:
    """The sections of one command's help. Each flag has its own, unless it is a common one."""

    def __init__(self, parser: argparse.ArgumentParser, common: Collection[str] = ()) -> None:
        self._groups = {title: parser.add_argument_group(title) for title in SECTIONS}
        self._common = common

    def add(self, section: str, flag: str, help: str, **options: Any) -> argparse.Action:
        group = self._groups[COMMON if flag in self._common else section]
        return group.add_argument(flag, help=help, **options)


def examples(name: str) -> list[str]:
    return [f"sensorjax {name} {words}".strip() for words in COMMANDS[name].examples]


def sentences(name: str) -> str:
    return f"{COMMANDS[name].summary.capitalize()}. {COMMANDS[name].details}".strip()


def description(name: str) -> str:
    """Only the prose is wrapped, so that an example can be copied whole."""
    prose = textwrap.fill(sentences(name), max(shutil.get_terminal_size().columns - 2, 20))
    shown = "\n".join(f"  {example}" for example in examples(name))
    files = "\n\nTo get these files: sensorjax demo --files town" * ("homes.csv" in shown)
    return f"{prose}\n\nexamples:\n{shown}{files}"
