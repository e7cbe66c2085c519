"""Finding the pairs that a check must test, in bounded memory and without trying every pair."""

import itertools
from collections.abc import Iterator

import numpy as np
import shapely

from sensorjax.geometry.arrays import Indices, Points, Segments, Values
from sensorjax.geometry.shapes import boxes_between, chain_bounds, chain_starts
from sensorjax.geometry.verify.complex_plane import ComplexPoints, to_complex, to_xy

_PAIRS_AT_ONCE = 2**18
_CHAIN_LENGTH = 8
"""The index has one box for up to so many segments."""
_MOST_GROWTH = 4
"""A batch has at most so many times as many boxes as the one before."""
_LEAST_SLACK = 1e-12
"""In radians. Rounding may turn a direction by this much."""


class SegmentSearch:
    """Segments, and a spatial index of their chains."""

    def __init__(self, segments: Segments) -> None:
        self.segments = segments
        self._starts = chain_starts(segments, _CHAIN_LENGTH)
        self._tree = shapely.STRtree(boxes_between(*chain_bounds(segments, self._starts)))

    def in_boxes(self, low: Points, high: Points) -> Iterator[tuple[Indices, Indices]]:
        """Batches of boxes, each with all the segments of the chains whose boxes meet it.

        The size of each batch is set by how many pairs the one before had.
        """
        if not len(self.segments):
            return
        boxes = boxes_between(low, high)
        size = max(_PAIRS_AT_ONCE // len(self.segments), 1)
        first = 0
        while first < len(boxes):
            box, chain = self._tree.query(boxes[first : first + size])
            pair, segment = ranges(self._starts[chain], self._starts[chain + 1])
            yield first + box[pair], segment
            first += size
            size = min(size * _PAIRS_AT_ONCE // (len(pair) + 1) + 1, _MOST_GROWTH * size)

    def along_lines(self, lines: Segments, margin: float) -> Iterator[tuple[Indices, Indices]]:
        """Batches of lines, each with all the segments that it crosses or that end within `margin`.

        Many lines start at one *eye*. Each is paired with the segments that fill its direction.
        """
        if not (len(lines) and len(self.segments)):
            return
        start, end = to_complex(lines).T
        eyes, eye = np.unique(start, return_inverse=True)
        # As the complex number eye + i · angle, the lines sort round one eye after another.
        keys = eye + 1j * np.angle(end - start)
        order = np.argsort(keys)
        keys = keys[order]
        lines_before = np.searchsorted(np.real(keys), np.arange(len(eyes)))
        low = np.minimum(np.minimum.reduceat(lines[order, 1], lines_before), to_xy(eyes))
        high = np.maximum(np.maximum.reduceat(lines[order, 1], lines_before), to_xy(eyes))

        for box, segment in self.in_boxes(low - margin, high + margin):
            one_end, other_end = to_complex(self.segments[segment]).T - eyes[None, box]
            pair, least, greatest = _angles_filled(one_end, other_end, margin)
            first = np.searchsorted(keys, box[pair] + 1j * least)
            stop = np.searchsorted(keys, box[pair] + 1j * greatest, "right")
            for interval, position in _ranges_in_batches(first, stop):
                yield order[position], segment[pair[interval]]


def ranges(first: Indices, stop: Indices) -> tuple[Indices, Indices]:
    """Each position, with each number from its `first` up to, but without, its `stop`."""
    count = stop - first
    position = np.repeat(np.arange(len(count)), count)
    return position, np.arange(len(position)) + (stop - count.cumsum())[position]


def _ranges_in_batches(first: Indices, stop: Indices) -> Iterator[tuple[Indices, Indices]]:
    """The pairs of `ranges`. All those that have the same number come in the same batch."""
    if not len(first):
        return
    least = first.min()
    size = stop.max() - least + 1
    starting = np.bincount(first - least, minlength=size)
    stopping = np.bincount(stop - least, minlength=size)
    pairs_so_far = (starting - stopping).cumsum().cumsum()
    breaks = least + 1 + np.flatnonzero(np.diff(pairs_so_far // _PAIRS_AT_ONCE))
    for low, high in itertools.pairwise([least, *breaks, least + size]):
        yield ranges(first.clip(low, high), stop.clip(low, high))


def _angles_filled(
    one_end: ComplexPoints, other_end: ComplexPoints, margin: float
) -> tuple[Indices, Values, Values]:
    """Segments, and the least and the greatest angle at which they are seen from the origin.

    One that passes the angle π is listed again, a whole turn earlier.
    """
    turn = np.angle(other_end * np.conj(one_end))
    to_nearer_end = np.minimum(np.abs(one_end), np.abs(other_end))
    slack = np.pi * margin / to_nearer_end.clip(margin) + _LEAST_SLACK
    half_width = (np.abs(turn) / 2 + slack).clip(max=np.pi)
    least = (np.angle(one_end) + turn / 2 - half_width + np.pi) % (2 * np.pi) - np.pi
    greatest = least + 2 * half_width

    again = np.flatnonzero(greatest >= np.pi)
    return (
        np.concatenate([np.arange(len(turn)), again]),
        np.concatenate([least, least[again] - 2 * np.pi]),
        np.concatenate([greatest, greatest[again] - 2 * np.pi]),
    )
