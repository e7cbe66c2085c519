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
from sensorjax.geometry.shapes import segments_of
from sensorjax.geometry.verify.complex_plane import ComplexPoints, to_complex
from sensorjax.geometry.verify.searches import SegmentSearch

_SHORTEST_WALL = 1e-300


class _Contact(NamedTuple):
    """A stretch of a line of sight that one wall touches, as distances from the line's start."""

    low: float
    high: float
    offset: float
    """How far to the left of the line the wall's other end is."""


class _Walls(NamedTuple):
    """Walls, measured from an `origin` beside them, where a tolerance is not lost to rounding."""

    origin: Point
    thin: SegmentSearch
    core: BaseGeometry
    """What lies deeper than the tolerance in the solid walls."""
    core_edges: SegmentSearch


def hits_wall(
    starts: Points, ends: Points, thin: Segments, solid: BaseGeometry | None, tolerance: float
) -> Mask:
    """Whether walls stop each line of sight.

    They do if it goes deeper than `tolerance` into the `solid` ones, or passes from one side of the
    `thin` ones to the other.
    """
    walls = _indexed(np.asarray(thin, float).tobytes(), solid, tolerance)
    lines = np.stack([starts, ends], 1) - walls.origin[None, None]
    eyes, eye = np.unique(to_complex(lines[:, 0]), return_inverse=True)
    is_hit = shapely.intersects_xy(walls.core, np.real(eyes), np.imag(eyes))[eye]

    tried = np.flatnonzero(~is_hit & (lines[:, 0] != lines[:, 1]).any(1))
    lines = lines[tried]
    for line, edge in walls.core_edges.along_lines(lines, tolerance):
        enters = _meets(*_turned(lines[line], walls.core_edges.segments[edge]))
        is_hit[tried[line[enters]]] = True
    for line, wall in walls.thin.along_lines(lines, tolerance):
        is_hit[tried[_stopped(lines, line, walls.thin.segments[wall], tolerance)]] = True
    return is_hit


@functools.lru_cache(maxsize=2)
def _indexed(thin: bytes, solid: BaseGeometry | None, tolerance: float) -> _Walls:
    """One check asks about the same walls many times. `thin` is the bytes of their segments."""
    origin = np.zeros(2)
    core = shapely.Polygon()
    if solid is not None and not solid.is_empty:
        origin = np.array(solid.bounds[:2])
        moved = shapely.transform(np.array([solid]), lambda points: points - origin[None])
        (core,) = shrunken(moved, tolerance)
    shapely.prepare(core)
    core_edges, _ = segments_of(core)

    segments = np.frombuffer(thin).reshape(-1, 2, 2)
    segments = segments[(segments[:, 0] != segments[:, 1]).any(1)] - origin[None, None]
    return _Walls(origin, SegmentSearch(segments), core, SegmentSearch(core_edges))


def _turned(lines: Segments, walls: Segments) -> tuple[ComplexPoints, ComplexPoints, Values]:
    """Each wall's ends and its line's length, once that line runs along the x axis from 0."""
    start, end = to_complex(lines).T
    length = np.abs(end - start)
    turn = np.conj(end - start) / length
    first, second = (to_complex(walls) - start[:, None]).T * turn[None]
    return first, second, length


def _meets(first: ComplexPoints, second: ComplexPoints, length: Values) -> Mask:
    """Whether each edge passes from one side of its line, on the x axis, to the other."""
    meets = (np.imag(first) > 0) != (np.imag(second) > 0)
    first = first[meets]
    second = second[meets]
    x = np.real(first + (second - first) * np.imag(first) / np.imag(first - second))
    meets[meets] = (x >= 0) & (x <= length[meets])
    return meets


def _stopped(lines: Segments, line: Indices, walls: Segments, tolerance: float) -> Indices:
    """The lines that thin walls stop. Each of `walls` is tried with `lines[line]`."""
    first, second, length = _turned(lines[line], walls)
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
