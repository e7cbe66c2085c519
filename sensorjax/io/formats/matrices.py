"""Benchmark files that list who covers whom: OR-Library, Steiner triples and batteries."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Bool, Float64, Int64

from sensorjax.io._messages import InputError, listing, quote
from sensorjax.io.formats import limits
from sensorjax.io.formats.text import FilePath, decode, read_bytes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_Places = Int64[np.ndarray, " entries"]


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


class _Numbers:
    """All the numbers of a file in one array. A place in it is turned into a line on error."""

    def __init__(self, path: FilePath) -> None:
        self.source = os.fspath(path)
        text = decode(read_bytes(path), self.source)
        self.lines = text.splitlines()
        words = text.split()
        try:
            self.values = np.array(words, dtype=np.float64)
        except ValueError:
            for place, word in enumerate(words):
                try:
                    float(word)
                except ValueError:
                    raise self.error(place, f"{quote(word)} is not a number") from None
            raise
        bad = ~np.isfinite(self.values) | (self.values < 0)
        self.refuse(np.arange(len(words)), bad, "is negative or not finite")

    def widths(self) -> Int64[np.ndarray, " lines"]:
        return np.array([len(line.split()) for line in self.lines], dtype=np.int64)

    def error(self, place: int, problem: str) -> InputError:
        line = np.searchsorted(self.widths().cumsum(), place, side="right") + 1
        return InputError(f"{self.source}, line {line}: {problem}.")

    def refuse(self, places: _Places, bad: Bool[np.ndarray, " entries"], problem: str) -> None:
        if bad.any():
            place = int(places[bad.argmax()])
            raise self.error(place, f"{self.values[place]:.10g} {problem}")

    def need(self, count: int, what: str) -> None:
        if count > len(self.values):
            raise InputError(f"{self.source} ends before {what}. It may have been cut short.")

    def finish(self, count: int) -> None:
        if count < len(self.values):
            raise self.error(count, "there are more numbers than the sizes at the top allow")

    def count(self, place: int, what: str) -> int:
        self.need(place + 1, what)
        value = self.values.item(place)
        if not value.is_integer() or value > limits.ROWS:
            raise self.error(place, f"{value:.10g} is not a count from 0 to {limits.ROWS:,}")
        return int(value)

    def sizes(self) -> tuple[int, int]:
        return self.count(0, "its two sizes"), self.count(1, "its two sizes")

    def indices(self, places: _Places, size: int, word: str) -> _Places:
        """The 1-based indices at these places, counted from 0."""
        values = self.values[places]
        bad = (values < 1) | (values > size) | (values != np.floor(values))
        self.refuse(places, bad, f"is not a {word} from 1 to {size}")
        return values.astype(np.int64) - 1

    def lists(self, place: int, count: int, skip: int, word: str) -> tuple[_Places, ...]:
        """Walk `count` records to the end of the file: `skip` numbers, a length, the entries.

        Returns where each record starts, each entry's record, and each entry's place.
        """
        starts = []
        for record in range(count):
            what = f"the end of {word} {record + 1} of {count}"
            starts.append(place)
            place += skip + 1 + self.count(place + skip, what)
            self.need(place, what)
        self.finish(place)
        first = np.array(starts, dtype=np.int64)
        record = np.repeat(np.arange(count), np.diff(first, append=place) - skip - 1)
        offset = starts[0] if starts else 0
        return first, record, offset + np.arange(len(record)) + (record + 1) * (skip + 1)


def _covers(targets: _Places, sites: _Places, shape: tuple[int, int]) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(targets), dtype=bool), (targets, sites)), shape=shape)


def _scp(file: _Numbers) -> CoverMatrix:
    rows, columns = file.sizes()
    file.need(2 + columns, f"the last of its {columns} costs")
    _, row, places = file.lists(2 + columns, rows, 0, "row")
    covers = _covers(row, file.indices(places, columns, "column"), (rows, columns))
    return CoverMatrix(covers, file.values[2 : 2 + columns].copy())


def _rail(file: _Numbers) -> CoverMatrix:
    rows, columns = file.sizes()
    starts, column, places = file.lists(2, columns, 1, "column")
    covers = _covers(file.indices(places, rows, "row"), column, (rows, columns))
    return CoverMatrix(covers, file.values[starts])


def _steiner(file: _Numbers) -> CoverMatrix:
    columns, rows = file.sizes()
    file.need(2 + 3 * rows, f"the last of its {rows} triples")
    file.finish(2 + 3 * rows)
    entries = np.arange(3 * rows)
    covers = _covers(entries // 3, file.indices(2 + entries, columns, "column"), (rows, columns))
    return CoverMatrix(covers, np.ones(columns))


_LAYOUTS: dict[str, Callable[[_Numbers], CoverMatrix]] = {
    "scp": _scp,
    "rail": _rail,
    "steiner": _steiner,
}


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
    file = _Numbers(path)
    likely = [format] if format else _likely_layouts(file)
    others = [] if format else [layout for layout in _LAYOUTS if layout not in likely]
    errors = []
    for layouts in (likely, others):
        fits = {}
        for layout in layouts:
            try:
                fits[layout] = _LAYOUTS[layout](file)
            except InputError as error:
                errors.append(f"{error} (It was read in the {layout} layout.)")
        if len(fits) > 1:
            raise InputError(f"{file.source} fits the layouts {listing(fits)}. Name its format.")
        if fits:
            return fits.popitem()[1]
    raise InputError(errors[0])


def _likely_layouts(file: _Numbers) -> list[str]:
    """Going by the first lines: rail and Steiner files give a line to each record."""
    lines = [words for line in file.lines[:50] if (words := line.split())][1:]
    whole = lines[:-1] or lines  # the last may be cut short
    looks = {
        "steiner": all(len(words) == len(set(words)) == 3 for words in whole),
        "rail": all(len(words) > 1 and float(words[1]) == len(words) - 2 for words in whole),
    }
    return [layout for layout, alike in looks.items() if alike and whole] or ["scp"]


def read_batteries(path: FilePath) -> Batteries:
    """Read the numbers of sensors and targets, the batteries, then a line of targets per sensor.

    Args:
        path: The file.

    Returns:
        The coverage matrix and the sensors' batteries.
    """
    file = _Numbers(path)
    sensors, targets = file.sizes()
    file.need(2 + sensors, f"the last of its {sensors} batteries")
    widths = file.widths()
    ends = widths.cumsum()
    last = int(np.searchsorted(ends, 2 + sensors))
    if ends[last] != 2 + sensors:
        raise file.error(1 + sensors, f"the line should end after battery {sensors}")
    widths = widths[last + 1 :]
    # A blank line is a sensor that sees nothing, unless all the sensors have lines without it.
    if np.count_nonzero(widths) == sensors:
        widths = widths[widths > 0]
    if len(widths) < sensors:
        file.need(len(file.values) + 1, f"the line of sensor {len(widths) + 1} of {sensors}")
    sensor = np.repeat(np.arange(sensors), widths[:sensors])
    file.finish(2 + sensors + len(sensor))
    target = file.indices(2 + sensors + np.arange(len(sensor)), targets, "target")
    covers = _covers(target, sensor, (targets, sensors))
    return Batteries(covers, file.values[2 : 2 + sensors].copy())
