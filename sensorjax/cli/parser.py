"""From words to settings. This is the only module that sees an `argparse.Namespace`."""

import argparse
import functools
import os
import re
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from typing import Any, NoReturn

from sensorjax.cli import help, values
from sensorjax.cli.catalogue import (
    COMMANDS,
    DEMO,
    DOCTOR,
    EXIT_STATUS,
    SWEEP,
    VERIFY,
    Command,
    ProblemCommand,
)
from sensorjax.cli.flags import Flag, Given, filled, flag_of, flags_of
from sensorjax.cli.settings import (
    FLAGS,
    PROBLEM_FLAGS,
    CommandLine,
    Output,
    Rules,
    Settings,
    VerifySettings,
    flags_for,
)
from sensorjax.cli.tool_settings import DemoSettings, DoctorSettings, SweepSettings, ToolSettings

_TOOLS: dict[Command, type[ToolSettings]] = {
    SWEEP: SweepSettings,
    DOCTOR: DoctorSettings,
    DEMO: DemoSettings,
}
_FLAGS_WITH_UNITS = {flag_of(name) for name, flag in FLAGS.items() if flag.takes_unit}
_LIKE_A_FLAG = re.compile(r"--?[^\W\d]")  # and so no negative number
_INVALID_CHOICE = re.compile(r"invalid choice: '(?P<typed>.*)' \(choose from (?P<choices>.*)\)")


class Parser(argparse.ArgumentParser):
    """An argument parser that answers a slip with one line, and the nearest spelling."""

    commands: Mapping[str, "Parser"] = {}
    """The parser of each command, from which the manual lists the flags."""
    rules: Mapping[str, Sequence[Command]] = {}
    """Each rule's flag with the commands that take it, for when it is given to another."""
    _words: Sequence[str] = ()

    def parse_known_args(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, args: Iterable[str] | None = None, namespace: argparse.Namespace | None = None
    ) -> tuple[argparse.Namespace | None, list[str]]:
        self._words = _with_units_joined(sys.argv[1:] if args is None else args)
        found, unknown = super().parse_known_args(self._words, namespace)
        if unknown:  # refused here, where the command's own flags are known
            self.error(f"unrecognized arguments: {' '.join(unknown)}")
        return found, unknown

    def error(self, message: str) -> NoReturn:
        from sensorjax.io._messages import printable  # not at the top, to keep --help quick

        self.exit(2, f"{self.prog}: error: {printable(self._with_advice(message))}\n")

    def _with_advice(self, message: str) -> str:
        """argparse's message, with the likely fix."""
        from sensorjax.io._messages import suggestion

        if invalid := _INVALID_CHOICE.search(message):
            choices = invalid["choices"].replace("'", "").split(", ")
            return f"{message}.{suggestion(invalid['typed'], choices)}"

        unknown = self._unknown_flag()
        if unknown is not None and unknown in self.rules:
            others = ", ".join(command.name for command in self.rules[unknown])
            return f"{unknown} is no rule of this command. These take it: {others}."

        see_help = f" See {self.prog} --help."
        if unknown is not None and message.startswith(("unrecognized", "the following")):
            # Flags are compared without their dashes, which would make them all look alike.
            names = [flag[2:] for flag in self._option_string_actions if flag.startswith("--")]
            hint = suggestion(unknown.lstrip("-"), names).replace(" '", " '--")
            return f"unrecognized flag {unknown}.{hint or see_help}"

        if message.startswith("argument"):
            return message
        return f"{message}.{see_help}"

    def _unknown_flag(self) -> str | None:
        """The first flag that was typed and is not one of this parser's, even cut short."""
        for word in filter(_LIKE_A_FLAG.match, self._words):
            typed = word.partition("=")[0]
            if not any(flag.startswith(typed) for flag in self._option_string_actions):
                return typed
        return None


class _SavedParser(argparse.ArgumentParser):
    """A parser for flags that came from a file, whose errors are errors in that file."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{self.prog}, settings: {message}.")


def parse(words: Sequence[str]) -> tuple[Command, Settings | VerifySettings | ToolSettings]:
    """The command that these words name, and its settings. It exits for `--help` or a slip."""
    parsed = build_parser().parse_args(words)
    command = COMMANDS[vars(parsed).pop("command_name")]

    # These are not at the top, to keep --help quick.
    from sensorjax.cli import messages
    from sensorjax.io._messages import recorded_notes

    with messages.notes_shown(), recorded_notes() as notes:
        given = _given(parsed, _flags_of(command))
    command_line = CommandLine(shlex.join(["sensorjax", *words]), tuple(notes))

    if isinstance(command, ProblemCommand):
        return command, Settings.of(command, given, command_line)
    if command is VERIFY:
        overrides = {name: value for name, value in given.items() if name in PROBLEM_FLAGS}
        output = filled(Output, given)
        return command, VerifySettings(given["plan"], overrides, output, command_line)
    return command, filled(_TOOLS[command], given)


def parse_saved(words: Sequence[str], source: str) -> Given:
    """The values of a problem's flags, as the plan in `source` has them."""
    parser = _SavedParser(prog=source, add_help=False)
    _add_flags(parser, VERIFY, PROBLEM_FLAGS)
    return _given(parser.parse_args(words), PROBLEM_FLAGS)


def _flags_of(command: Command) -> Mapping[str, Flag]:
    """The flags of any command, by name."""
    if command in _TOOLS:
        return flags_of(_TOOLS[command])
    return flags_for(command)


def _given(parsed: argparse.Namespace, flags: Mapping[str, Flag]) -> dict[str, Any]:
    """The values of the flags that were given. Lists become tuples, as records are frozen."""
    given = {}
    for name, value in vars(parsed).items():
        if value is None:
            continue
        if name in flags and flags[name].takes_one_value:
            value = _last_of(value, name)
        given[name] = tuple(value) if isinstance(value, list) else value
    return given


def _last_of(typed: Sequence[object], name: str) -> object:
    """The last value of a flag that takes only one, with a note if it was typed again."""
    if len(typed) > 1:
        from sensorjax.cli.repeats import note_repeated  # not at the top, to keep --help quick

        note_repeated(flag_of(name))
    return typed[-1]


def build_parser() -> Parser:
    """The parser of the whole command line."""
    parser = Parser(
        prog="sensorjax",
        description="Decide where sensors go and when each is awake. Try: sensorjax demo",
        epilog=f"For examples and flags: sensorjax COMMAND --help\n{EXIT_STATUS}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=metadata.version("sensorjax"))

    subparsers = parser.add_subparsers(
        title="commands", metavar="COMMAND", dest="command_name", required=True
    )
    for command in COMMANDS.values():
        subparser = subparsers.add_parser(
            command.name,
            help=command.summary,
            usage=command.usage,
            description=help.description(command),
            epilog=command.exit_status,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            add_help=False,
        )
        _add_arguments(subparser, command)
    parser.commands = subparsers.choices
    return parser


def _add_arguments(parser: Parser, command: Command) -> None:
    """Give a command's parser all that may follow the command's name."""
    if isinstance(command, ProblemCommand):
        rules = flags_of(Rules)
        parser.rules = {flag_of(name): rule.commands or () for name, rule in rules.items()}
    elif command is VERIFY:
        text = "what --out wrote, a file of points, or a list of ids"
        parser.add_argument("plan", metavar="PLAN", help=text)
    _add_flags(parser, command, _flags_of(command))

    last = parser.add_argument_group("help")  # argparse would list it before the common flags
    last.add_argument("-h", "--help", action="help", help="show this help")


def _add_flags(
    parser: argparse.ArgumentParser, command: Command, flags: Mapping[str, Flag]
) -> None:
    """Add each flag to its section. Defaults are left to the records, so one not given is None."""
    section = functools.cache(parser.add_argument_group)
    exclusive_part = functools.cache(lambda title: section(title).add_mutually_exclusive_group())
    for title in help.SECTIONS:  # they are listed in the order in which they are made
        section(title)

    for name, flag in flags.items():
        keywords = _keywords(command, name, flag)
        if flag.positional:
            action = parser.add_argument(name, **keywords)
            if command is VERIFY:  # with nargs="?" it could not come after a flag
                action.required = False
                action.metavar = f"[{action.metavar}]"
            continue

        if flag.section is None:
            group = parser
        elif flag_of(name) in command.common_flags:
            group = section(help.COMMON)
        elif flag.exclusive:
            group = exclusive_part(flag.section)
        else:
            group = section(flag.section)
        group.add_argument(flag_of(name), dest=name, default=None, **keywords)


def _keywords(command: Command, name: str, flag: Flag) -> dict[str, Any]:
    """What `add_argument` is told about one flag of one command."""
    keywords = {"help": flag.help_for(command), **flag.parsing}
    if flag.takes_one_value:  # argparse would keep the last, and say nothing of the others
        keywords["action"] = "append"
    if command is VERIFY:  # the plan may have it
        keywords.pop("required", None)
    if name == "method" and isinstance(command, ProblemCommand):
        keywords["type"] = functools.partial(values.method, built_in=command.methods)
        keywords["metavar"] = "{" + ",".join(command.methods) + "}"
    return keywords


def _with_units_joined(words: Iterable[str]) -> list[str]:
    """Join `100` and `m`: lengths are printed with a space, at which a shell splits them."""
    joined: list[str] = []
    for word in words:
        if _ends_in_bare_length(joined) and _is_unit(word):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def _ends_in_bare_length(words: Sequence[str]) -> bool:
    """Whether the last two words are a flag that takes a unit, and a number without one."""
    return len(words) >= 2 and words[-2] in _FLAGS_WITH_UNITS and words[-1][-1:].isdigit()


def _is_unit(word: str) -> bool:
    """Whether a word names a unit, and no file."""
    if not word.isalpha() or os.path.exists(word):
        return False
    from sensorjax.io.columns.units import unit_named  # not at the top, to keep --help quick

    return unit_named(word) is not None or values.time_unit_named(word) is not None
