"""The command line: flags in, text out. Modules here import JAX only once a command runs."""

import importlib
import os
import shlex
import sys
from collections.abc import Sequence

from sensorjax.cli.flags import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 for a valid answer, 1 without one, and 2 for bad input."""
    words = sys.argv[1:] if argv is None else argv
    args = build_parser().parse_args(words)
    args.command_line = shlex.join(["sensorjax", *words])
    from sensorjax.cli import messages

    try:
        with messages.notes_shown() as args.guesses:
            return importlib.import_module(f"sensorjax.cli.commands.{args.module}").run(args)
    except (ValueError, MemoryError) as error:
        messages.say(f"sensorjax: error: {messages.in_flags(error, args)}", sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sensorjax: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader has left, as `head` does: leave quietly too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
