"""How `--help` is laid out: what a command does, its examples, its common flags, then the rest."""

import shutil
import textwrap

from sensorjax.cli.catalogue import Command

COMMON = "common flags"
RULES = "sensors and rules"
SIGHT = "walls, terrain and cameras"
SOLVING = "solving"
OUTPUT = "more output"
FILES = "reading files"
SECTIONS = (COMMON, RULES, SIGHT, SOLVING, OUTPUT, FILES)
"""The titles under which the flags of a problem are listed, in order."""

_MARGIN = 2  # argparse leaves as many columns free
_NARROWEST = 20


def examples(command: Command) -> list[str]:
    """The command's examples, as whole command lines."""
    return [f"sensorjax {command.name} {words}".strip() for words in command.examples]


def sentences(command: Command) -> str:
    """What the command does, in full sentences."""
    return f"{command.summary.capitalize()}. {command.details}".strip()


def description(command: Command) -> str:
    """The text above the flags. Only its prose is wrapped, so an example can be copied whole."""
    width = max(shutil.get_terminal_size().columns - _MARGIN, _NARROWEST)
    prose = textwrap.fill(sentences(command), width)
    shown = "\n".join(f"  {example}" for example in examples(command))

    text = f"{prose}\n\nexamples:\n{shown}"
    if "homes.csv" in shown:
        text += "\n\nTo get these files: sensorjax demo --files town"
    return text
