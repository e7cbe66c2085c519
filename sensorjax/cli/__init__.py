"""The command line: flags in, text out. It imports JAX only once a command runs.

`parser` turns the words into a record of `settings`, and a module in `commands/` runs with that.
`reading/` makes a problem's inputs from the files, and `answers/` prints and writes the result.
"""

import contextlib
import importlib
import os
import sys
import time
from collections.abc import Sequence

from sensorjax.cli.parser import parse

_BAD_INPUT = 2
# A shell reports 128 plus the number of the signal that ended a program.
_INTERRUPTED = 130
_BROKEN_PIPE = 141

_EXIT_SECONDS = 0.25
"""How long a process whose command is over waits for its threads."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 for a valid answer, 1 without one, 2 for bad input.

    No thread outlives it. Without `argv` it is the whole program, and may end the process.
    """
    status = run_command(sys.argv[1:] if argv is None else argv)

    from sensorjax.core import threads
    from sensorjax.core.programs.solve import close_idle_workers

    if argv is None:
        _exit_unless_threads_finish(status)
    else:
        threads.finish()
    close_idle_workers()
    return status


def run_command(argv: Sequence[str]) -> int:
    """Run a command, and turn what stops it into a message and an exit status."""
    command, settings = parse(argv)

    # These are not at the top, to keep --help quick.
    from sensorjax.cli import messages
    from sensorjax.cli.progress import display_for
    from sensorjax.core import progress

    try:
        module = importlib.import_module(f"sensorjax.cli.commands.{command.module}")
        with messages.notes_shown(), progress.shown(display_for(settings)):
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


def _exit_unless_threads_finish(status: int) -> None:
    """End the process at once if a thread is still busy, as in a compiler that cannot be stopped.

    Its work is no longer wanted, and Python's own way of ending could abort under it.
    """
    from sensorjax.core import threads

    with contextlib.suppress(KeyboardInterrupt):
        if threads.finish(_EXIT_SECONDS, time.monotonic):
            return

    try:
        sys.stderr.flush()
        sys.stdout.flush()
    except OSError:
        status = _BROKEN_PIPE
    os._exit(status)
