"""Benchmark files that list who covers whom: OR-Library, Steiner triples and batteries."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float64, Int64

from sensorjax.io._messages import InputError, listing, quote
from sensorjax.io.formats import limits
from sensorjax.io.formats.text import FilePath, decode, read_bytes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_Indices = Int64[np.ndarray, " entries"]

_AFTER_SIZES = 2
"""Each file begins with two sizes, so the rest of its numbers start at this position."""
_SAMPLE_LINES = 50
"""A file's layout is guessed from this many of its first lines."""


@dataclass(frozen=True, eq=False)
class CoverMatrix:
    """A set-covering instance, from `read_orlib`.

    Attributes:
        covers: A sparse boolean matrix, with a row per target and a column per site.
        cost: One per site.
    """

    covers: "csr_array"
    cost: Float64[np.ndarray, " sites"]


@dataclass(frozen=True, eq=False)
class Batteries:
    """A lifetime instance, from `read_batteries`.

    Attributes:
        covers: A sparse boolean matrix, with a row per target and a column per sensor.
        battery: One per sensor.
    """

    covers: "csr_array"
    battery: Float64[np.ndarray, " sites"]


def read_orlib(
    path: FilePath, format: Literal["scp", "rail", "steiner"] | None = None
) -> CoverMatrix:
    """Read a set-covering instance.

    Args:
        path: The file.
        format: Its layout. By default the content tells.

    Returns:
        The coverage matrix and the sites' costs.
    """
    if format is not None and format not in _LAYOUTS:
        raise InputError(f"format must be one of {listing(_LAYOUTS)}, not {quote(format)}.")

    file = _NumberFile(path)
    if format is None:
        likely = _likely_layouts(file)
        unlikely = [layout for layout in _LAYOUTS if layout not in likely]
    else:
        likely = [format]
        unlikely = []

    errors = []
    for layouts in (likely, unlikely):
        readings = {}
        for layout in layouts:
            try:
                readings[layout] = _LAYOUTS[layout](file)
            except InputError as error:
                errors.append(f"{error} (It was read in the {layout} layout.)")

        if len(readings) > 1:
            raise InputError(
                f"{file.source} fits the layouts {listing(readings)}. Name its format."
            )
        if readings:
            return next(iter(readings.values()))
    raise InputError(errors[0])


def read_batteries(path: FilePath) -> Batteries:
    """Read the numbers of sensors and targets, the batteries, then a line of targets per sensor.

    Args:
        path: The file.

    Returns:
        The coverage matrix and the sensors' batteries.
    """
    file = _NumberFile(path)
    sensors, targets = file.sizes()
    batteries_end = _AFTER_SIZES + sensors
    file.need(batteries_end, f"the last of its {sensors} batteries")

    sensor = np.repeat(np.arange(sensors), _targets_per_sensor(file, sensors))
    file.finish(batteries_end + len(sensor))
    target = file.indices(batteries_end + np.arange(len(sensor)), targets, "target")

    covers = _covers(target, sensor, shape=(targets, sensors))
    return Batteries(covers, battery=file.values[_AFTER_SIZES:batteries_end].copy())


class _Lists(NamedTuple):
    """Where a file has its lists, each of which is some fields, a length, and so many entries."""

    start: Int64[np.ndarray, " lists"]
    """The position of each list's first number."""
    owner: _Indices
    """The list that each entry belongs to."""
    position: _Indices
    """The position of each entry."""


class _NumberFile:
    """All the numbers of a file in one array. A position in it is turned into a line on error."""

    def __init__(self, path: FilePath) -> None:
        self.source = os.fspath(path)
        text = decode(read_bytes(path), self.source)
        self.lines = text.splitlines()
        self.values = self._parse(text.split())

        bad = ~np.isfinite(self.values) | (self.values < 0)
        self._refuse(np.arange(len(self.values)), bad, "is negative or not finite")

    def line_widths(self) -> Int64[np.ndarray, " lines"]:
        """Count the numbers on each line."""
        return np.array([len(line.split()) for line in self.lines], dtype=np.int64)

    def error(self, position: int, problem: str) -> InputError:
        """Make an error that names the line of the number at this position."""
        line = np.searchsorted(self.line_widths().cumsum(), position, side="right") + 1
        return InputError(f"{self.source}, line {line}: {problem}.")

    def cut_short(self, what: str) -> InputError:
        """Make the error for a file that ends before `what`."""
        return InputError(f"{self.source} ends before {what}. It may have been cut short.")

    def need(self, count: int, what: str) -> None:
        """Refuse a file with fewer than `count` numbers, which would reach to `what`."""
        if count > len(self.values):
            raise self.cut_short(what)

    def finish(self, count: int) -> None:
        """Refuse a file with more than `count` numbers."""
        if count < len(self.values):
            raise self.error(count, "there are more numbers than the sizes at the top allow")

    def sizes(self) -> tuple[int, int]:
        """Read the two counts with which the file begins."""
        return self._count(0, "its two sizes"), self._count(1, "its two sizes")

    def indices(self, positions: _Indices, size: int, noun: str) -> _Indices:
        """Read numbers from 1 to `size` at these positions, and count them from 0."""
        values = self.values[positions]
        bad = (values < 1) | (values > size) | (values != np.floor(values))
        self._refuse(positions, bad, f"is not a {noun} from 1 to {size}")
        return values.astype(np.int64) - 1

    def lists(self, first: int, count: int, noun: str, *, fields: int) -> _Lists:
        """Walk `count` lists from the position `first` to the end of the file.

        Each has so many `fields`, then its length, and then its entries.
        """
        head_size = fields + 1
        starts = []
        end = first
        for number in range(1, count + 1):
            what = f"the end of {noun} {number} of {count}"
            starts.append(end)
            end += head_size + self._count(end + fields, what)
            self.need(end, what)
        self.finish(end)

        start = np.array(starts, dtype=np.int64)
        lengths = np.diff(start, append=end) - head_size
        owner = np.repeat(np.arange(count), lengths)
        # Before an entry come all earlier entries, and the heads of its own and all earlier lists.
        position = first + np.arange(len(owner)) + (owner + 1) * head_size
        return _Lists(start, owner, position)

    def _parse(self, words: list[str]) -> Float64[np.ndarray, " numbers"]:
        try:
            return np.array(words, dtype=np.float64)
        except ValueError:
            for position, word in enumerate(words):
                if not _is_float(word):
                    raise self.error(position, f"{quote(word)} is not a number") from None
            raise

    def _count(self, position: int, what: str) -> int:
        self.need(position + 1, what)
        value = self.values.item(position)
        if not value.is_integer() or value > limits.ROWS:
            raise self.error(position, f"{value:.10g} is not a count from 0 to {limits.ROWS:,}")
        return int(value)

    def _refuse(self, positions: _Indices, bad: Bool[np.ndarray, " entries"], problem: str) -> None:
        if bad.any():
            position = int(positions[bad.argmax()])
            raise self.error(position, f"{self.values[position]:.10g} {problem}")


def _is_float(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _covers(targets: _Indices, sites: _Indices, shape: tuple[int, int]) -> "csr_array":
    """Make a boolean matrix that holds these pairs."""
    from scipy.sparse import csr_array

    ones = np.ones(len(targets), dtype=bool)
    return csr_array((ones, (targets, sites)), shape=shape)


def _read_scp(file: _NumberFile) -> CoverMatrix:
    """Read the columns' costs, and then for each row the columns that cover it."""
    rows, columns = file.sizes()
    costs_end = _AFTER_SIZES + columns
    file.need(costs_end, f"the last of its {columns} costs")

    lists = file.lists(costs_end, rows, "row", fields=0)
    column = file.indices(lists.position, columns, "column")
    covers = _covers(lists.owner, column, shape=(rows, columns))
    return CoverMatrix(covers, cost=file.values[_AFTER_SIZES:costs_end].copy())


def _read_rail(file: _NumberFile) -> CoverMatrix:
    """Read for each column its cost, and then the rows that it covers."""
    rows, columns = file.sizes()
    lists = file.lists(_AFTER_SIZES, columns, "column", fields=1)
    row = file.indices(lists.position, rows, "row")
    covers = _covers(row, lists.owner, shape=(rows, columns))
    return CoverMatrix(covers, cost=file.values[lists.start])


def _read_steiner(file: _NumberFile) -> CoverMatrix:
    """Read for each row the three columns that cover it. Each column costs 1."""
    columns, rows = file.sizes()
    end = _AFTER_SIZES + 3 * rows
    file.need(end, f"the last of its {rows} triples")
    file.finish(end)

    row = np.repeat(np.arange(rows), 3)
    column = file.indices(np.arange(_AFTER_SIZES, end), columns, "column")
    covers = _covers(row, column, shape=(rows, columns))
    return CoverMatrix(covers, cost=np.ones(columns))


_LAYOUTS: dict[str, Callable[[_NumberFile], CoverMatrix]] = {
    "scp": _read_scp,
    "rail": _read_rail,
    "steiner": _read_steiner,
}


def _likely_layouts(file: _NumberFile) -> list[str]:
    """Guess the layout from the first lines: rail and Steiner files give a line to each list."""
    filled = [line.split() for line in file.lines[:_SAMPLE_LINES] if line.strip()]
    lines = filled[1:]  # after the sizes
    if not lines:
        return ["scp"]
    if len(lines) > 1:
        lines.pop()  # the last may be cut short

    likely = []
    if all(map(_is_triple, lines)):
        likely.append("steiner")
    if all(map(_is_rail_column, lines)):
        likely.append("rail")
    return likely or ["scp"]


def _is_triple(words: list[str]) -> bool:
    return len(words) == 3 and len(set(words)) == 3


def _is_rail_column(words: list[str]) -> bool:
    """Whether a line is a cost, a length, and so many entries."""
    return len(words) > 1 and float(words[1]) == len(words[2:])


def _targets_per_sensor(file: _NumberFile, sensors: int) -> Int64[np.ndarray, " sensors"]:
    """Count the numbers on each sensor's line, after the batteries."""
    batteries_end = _AFTER_SIZES + sensors
    widths = file.line_widths()
    line_ends = widths.cumsum()
    last_battery_line = int(np.searchsorted(line_ends, batteries_end))
    if line_ends[last_battery_line] != batteries_end:
        raise file.error(batteries_end - 1, f"the line should end after battery {sensors}")

    widths = widths[last_battery_line + 1 :]
    # A blank line is a sensor that sees nothing, unless all the sensors have lines without it.
    if np.count_nonzero(widths) == sensors:
        widths = widths[widths > 0]
    if len(widths) < sensors:
        raise file.cut_short(f"the line of sensor {len(widths) + 1} of {sensors}")
    return widths[:sensors]
