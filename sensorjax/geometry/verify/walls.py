"""The check of walls."""

import functools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Indices, Mask, Point, Points, Segments, Values
from sensorjax.geometry.overlays import shrunken
from sensorjax.geometry.shapes import boxes_between, lines_of
from sensorjax.geometry.verify.complex_plane import ComplexPoints, to_complex

_PAIRS_AT_ONCE = 2**16
_SHORTEST_WALL = 1e-300


class _Contact(NamedTuple):
    """A stretch of a line of sight that one wall touches, as distances from the line's start."""

    low: float
    high: float
    offset: float
    """How far to the left of the line the wall's other end is."""


def hits_wall(
    starts: Points, ends: Points, thin: Segments, solid: BaseGeometry | None, tolerance: float
) -> Mask:
    """Whether walls stop each line of sight.

    They do if it goes deeper than `tolerance` into the `solid` ones, or passes from one side of the
    `thin` ones to the other.
    """
    origin, core = _shrunken(solid, tolerance)
    has_length = (thin[:, 0] != thin[:, 1]).any(1)
    thin = thin[has_length] - origin[None, None]
    tree = shapely.STRtree(lines_of(thin))

    is_hit = np.zeros(len(starts), bool)
    for first in range(0, len(starts), _PAIRS_AT_ONCE):
        batch = slice(first, first + _PAIRS_AT_ONCE)
        lines = np.stack([starts[batch], ends[batch]], 1) - origin[None, None]
        is_hit[batch] = shapely.intersects(core, lines_of(lines))
        if len(thin):
            boxes = boxes_between(lines.min(1) - tolerance, lines.max(1) + tolerance)
            line, wall = tree.query(boxes)
            is_hit[first + _stopped(lines, line, thin[wall], tolerance)] = True
    return is_hit


@functools.lru_cache(maxsize=2)
def _shrunken(solid: BaseGeometry | None, tolerance: float) -> tuple[Point, BaseGeometry]:
    """An origin beside the solid walls, and what lies deeper than `tolerance` in them.

    That is measured from the origin, where so small a step is not lost to rounding.
    """
    if solid is None or solid.is_empty:
        return np.zeros(2), shapely.Polygon()
    origin = np.array(solid.bounds[:2])
    moved = shapely.transform(np.array([solid]), lambda points: points - origin[None])
    (core,) = shrunken(moved, tolerance)
    shapely.prepare(core)
    return origin, core


def _stopped(lines: Segments, line: Indices, walls: Segments, tolerance: float) -> Indices:
    """The lines that thin walls stop. Each of `walls` is tried with `lines[line]`."""
    start, end = to_complex(lines[line]).T
    has_length = end != start
    line = line[has_length]
    start = start[has_length]
    step = end[has_length] - start
    length = np.abs(step)

    # Turn each line so that it runs along the x axis, from 0 to its length.
    turn = np.conj(step) / length
    first, second = (to_complex(walls[has_length]) - start[:, None]).T * turn[None]

    stopped = set(line[_crosses(first, second, length, tolerance)].tolist())
    for index, contacts in _contacts(line, first, second, length, tolerance).items():
        if index not in stopped and _are_on_both_sides(contacts, tolerance):
            stopped.add(index)
    return np.array(sorted(stopped), int)


def _crosses(first: ComplexPoints, second: ComplexPoints, length: Values, tolerance: float) -> Mask:
    """Whether each wall and its line, on the x axis, have each other's ends on opposite sides."""

    def are_opposite(one: ComplexPoints, other: ComplexPoints) -> Mask:
        lower = np.minimum(np.imag(one), np.imag(other))
        upper = np.maximum(np.imag(one), np.imag(other))
        return (lower < -tolerance) & (upper > tolerance)

    turn = np.conj(second - first) / np.abs(second - first).clip(_SHORTEST_WALL)
    return are_opposite(first, second) & are_opposite(-first * turn, (length - first) * turn)


def _contacts(
    line: Indices, first: ComplexPoints, second: ComplexPoints, length: Values, tolerance: float
) -> dict[int, list[_Contact]]:
    """By line: where walls end on it, or run along it, between its own ends."""
    is_first_nearer = np.abs(np.imag(first)) <= np.abs(np.imag(second))
    nearer = np.where(is_first_nearer, first, second)
    further = np.where(is_first_nearer, second, first)
    gap = np.abs(np.imag(nearer))
    offset = np.imag(further)

    contact_start = np.real(nearer)
    contact_end = np.where(np.abs(offset) <= tolerance, np.real(further), contact_start)
    low = np.minimum(contact_start, contact_end)
    high = np.maximum(contact_start, contact_end)
    touches = (gap <= tolerance) & (high > tolerance) & (low < length - tolerance)

    by_line = defaultdict(list)
    contacts = np.column_stack([low[touches], high[touches], offset[touches]])
    for index, contact in zip(line[touches].tolist(), contacts.tolist(), strict=True):
        by_line[index].append(_Contact(*contact))
    return by_line


def _are_on_both_sides(contacts: list[_Contact], tolerance: float) -> bool:
    """Whether, in one unbroken run of contacts, walls leave the line to the left and the right."""
    reached = -math.inf
    has_left = False
    has_right = False
    for contact in sorted(contacts):
        if contact.low > reached + 2 * tolerance:  # the line can change sides in the gap
            has_left = False
            has_right = False
        has_left |= contact.offset > tolerance
        has_right |= contact.offset < -tolerance
        if has_left and has_right:
            return True
        reached = max(reached, contact.high)
    return False
