"""Progress on standard error: one line that is redrawn on a terminal, and new lines in a log."""

import sys
from typing import Any

from sensorjax import io
from sensorjax.cli.messages import say
from sensorjax.core.progress import Activity, Display, Log

_FLICKER_SECONDS = 0.5
"""A command that ends sooner draws nothing."""


def display_for(settings: object) -> Display:
    """The display that suits wherever standard error goes. With `--quiet` it shows nothing."""
    if getattr(settings, "quiet", False):
        return Display()
    if sys.stderr is not None and sys.stderr.isatty():
        return _Terminal()
    return _Lines()


def _say_note(text: str) -> None:
    say(f"sensorjax: note: {text}", sys.stderr)


class _Lines(Log):
    def write(self, line: str) -> None:
        say(line, sys.stderr)

    def warn(self, text: str) -> None:
        _say_note(text)


class _Terminal(Display):
    def __init__(self) -> None:
        self._line: Any = None
        self._spinner: Any = None

    def show(self, activity: Activity, seconds: float) -> None:
        if seconds < _FLICKER_SECONDS:
            return
        from rich.text import Text  # slow to load, and only a terminal needs it

        text = f"{seconds:.0f} s: {io.printable(activity.text)}"
        if activity.has_answer:
            text += " (Ctrl-C keeps the best)"
        if self._line is None:
            self._line = self._started_line()
        self._spinner.update(text=Text(text))
        self._line.refresh()

    def warn(self, text: str) -> None:
        _say_note(text)

    def clear(self) -> None:
        if self._line is not None:
            self._line.stop()
            self._line = None

    def _started_line(self) -> Any:
        """Start a line that stays below whatever else is printed to the terminal."""
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        console = Console(stderr=True, soft_wrap=True)
        self._spinner = Spinner("dots")
        line = Live(
            self._spinner,
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        )
        line.start()
        console.show_cursor()  # or a kill would leave the terminal without one
        return line
