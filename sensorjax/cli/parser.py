"""An argument parser that answers a slip with one line, and the nearest spelling."""

import argparse
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import NoReturn

_LENGTH_FLAGS = (
    "--radius",
    "--separation",
    "--spacing",
    "--radio-range",
    "--undetected",
    "--height",
    "--target-height",
)


class Parser(argparse.ArgumentParser):
    _words: Sequence[str] = ()
    elsewhere: Mapping[str, Sequence[str]] = {}
    """The flags of other commands, each with the commands that take it."""
    commands: Mapping[str, "Parser"] = {}
    """The parser of each command, from which the manual lists the flags."""

    def parse_known_args(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, args: Iterable[str] | None = None, namespace: argparse.Namespace | None = None
    ) -> tuple[argparse.Namespace | None, list[str]]:
        self._words = _with_units_joined(sys.argv[1:] if args is None else list(args))
        found, unknown = super().parse_known_args(self._words, namespace)
        if unknown:  # here, where the command's own flags are known
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        return found, unknown

    def error(self, message: str) -> NoReturn:
        from sensorjax.io._messages import printable, suggestion

        flags = list(self._option_string_actions)
        typed = [word.partition("=")[0] for word in self._words if re.match("--?[^\\W\\d]", word)]
        unknown = [word for word in typed if not any(flag.startswith(word) for flag in flags)]
        choice = re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message)
        if choice:
            message += "." + suggestion(choice[1], choice[2].replace("'", "").split(", "))
        elif unknown and unknown[0] in self.elsewhere:
            others = ", ".join(self.elsewhere[unknown[0]])
            message = f"{unknown[0]} is no rule of this command. These take it: {others}."
        elif unknown and message.startswith(("unrecognized", "the following")):
            # Without their dashes, which would make all flags look alike.
            names = [flag.removeprefix("--") for flag in flags if flag.startswith("--")]
            hint = suggestion(unknown[0].lstrip("-"), names).replace(" '", " '--")
            hint = hint or f" See {self.prog} --help."
            message = f"unrecognized flag {unknown[0]}.{hint}"
        elif not message.startswith("argument"):
            message += f". See {self.prog} --help."
        self.exit(2, f"{self.prog}: error: {printable(message)}\n")


def _with_units_joined(words: list[str]) -> list[str]:
    """Lengths are printed as `100 m`, which a shell splits in two when it is pasted back."""
    joined: list[str] = []
    for word in words:
        after = len(joined) > 1 and joined[-2] in _LENGTH_FLAGS and joined[-1][-1:].isdigit()
        if after and word.isalpha() and not os.path.exists(word) and _is_unit(word):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def _is_unit(word: str) -> bool:
    from sensorjax.io.columns.units import unit_named

    return unit_named(word) is not None
