"""The command line: flags in, text out. It imports JAX only once a command runs.

`parser` turns the words into a record of `settings`, and a module in `commands/` runs with that.
`reading/` makes a problem's inputs from the files, and `answers/` prints and writes the result.
"""

import importlib
import os
import sys
from collections.abc import Sequence

from sensorjax.cli.parser import parse

_BAD_INPUT = 2
# A shell reports 128 plus the number of the signal that ended a program.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 for a valid answer, 1 without one, 2 for bad input."""
    command, settings = parse(sys.argv[1:] if argv is None else argv)

    from sensorjax.cli import messages  # not at the top, to keep --help quick

    try:
        with messages.notes_shown():
            module = importlib.import_module(f"sensorjax.cli.commands.{command.module}")
            return module.run(settings)
    except ValueError as error:
        messages.say_error(messages.in_flags(error, settings))
        return _BAD_INPUT
    except MemoryError:
        messages.say_error("the memory ran out. Use fewer sites or targets, or allow more memory.")
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("sensorjax: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader has left, as `head` does: leave quietly too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
