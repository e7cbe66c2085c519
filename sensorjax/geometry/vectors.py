"""Arithmetic on arrays of plane vectors, whose last axis is x and y. Angles are in radians."""

from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float

from sensorjax.geometry.arrays import Points, Values

ArrayT = TypeVar("ArrayT", np.ndarray, jax.Array)

TURN = 2 * np.pi
QUARTER_TURN = np.pi / 2
TINY = 1e-300
"""It takes the place of 0 in a divisor, and is too small to change any real length."""
OFF_MIDDLE = 0.4321
"""The share of the way along a curve at which to take a typical point. The middle will not do: in
symmetric input, that is just where another curve touches it."""

_TOLERANCE_OF_EXTENT = 1e-10
"""Constructions lose digits, so a tolerance is this share of the width of the shapes."""
_TOLERANCE_IN_LAST_PLACES = 32
"""Far from the origin, coordinates are coarse. A tolerance adds so many of their smallest steps."""


def cross(u: ArrayT, v: ArrayT) -> ArrayT:
    """The area of the parallelogram of `u` and `v`: positive if `v` is to the left of `u`."""
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def dot(u: ArrayT, v: ArrayT) -> ArrayT:
    return u[..., 0] * v[..., 0] + u[..., 1] * v[..., 1]


def norm(u: Float[np.ndarray, "*vectors 2"]) -> Float[np.ndarray, " *vectors"]:
    return np.hypot(u[..., 0], u[..., 1])


def turned_left(u: Float[np.ndarray, "vectors 2"]) -> Float[np.ndarray, "vectors 2"]:
    """The vectors after a quarter turn anticlockwise."""
    return u[:, ::-1] * [-1, 1]


def angle_of(u: Float[np.ndarray, "*vectors 2"]) -> Float[np.ndarray, " *vectors"]:
    """The direction of each vector, anticlockwise from +x."""
    return np.arctan2(u[..., 1], u[..., 0])


def angle_between(u: Points, v: Points) -> Values:
    """The shorter turn from each `u` to its `v`, which is positive if it is anticlockwise."""
    return np.arctan2(cross(u, v), dot(u, v))


def direction(angle: Float[np.ndarray, " *vectors"]) -> Float[np.ndarray, "*vectors 2"]:
    """The unit vector at each angle."""
    return np.stack([np.cos(angle), np.sin(angle)], -1)


def subtended(start: Points, end: Points) -> tuple[Values, Values]:
    """The first angle and the width of the sector that each segment fills, seen from the origin."""
    turn = angle_between(start, end)
    first_end = np.where((turn < 0)[:, None], end, start)
    return angle_of(first_end), np.abs(turn)


def half_chord(radius: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Half the chord that passes `offset` from a circle's centre, or 0 if the line misses it.

    This is Pythagoras' theorem, in factors, which stay accurate where the line nearly touches.
    """
    return np.sqrt(((radius - offset) * (radius + offset)).clip(0))


def distances_to_circle(
    start: Float[np.ndarray, "lines 2"],
    unit: Float[np.ndarray, "lines 2"],
    radius: Float[np.ndarray, " lines"],
) -> Float[np.ndarray, "2 lines"]:
    """How far from `start` each line enters and leaves a circle about the origin.

    The line runs along the vector `unit`. If it misses, both are at its nearest point.
    """
    half = half_chord(radius, cross(start, unit))
    return np.stack([-half, half]) - dot(start, unit)


def circle_crossings(
    start: Float[np.ndarray, "lines 2"],
    step: Float[np.ndarray, "lines 2"],
    radius: Float[np.ndarray, " lines"],
) -> Float[np.ndarray, "2 lines"]:
    """The shares of `step` at which each line enters and leaves a circle about the origin.

    They are equal if it misses.
    """
    length = norm(step).clip(TINY)
    return distances_to_circle(start, step / length[:, None], radius) / length


def without_repeats(points: Points) -> Points:
    """The first of each set of equal points, in their order."""
    _, first = np.unique(points, axis=0, return_index=True)
    return points[np.sort(first)]


def tolerance_for(corners: Points) -> float:
    """How far rounding may move a point among shapes with these corners."""
    if not len(corners):
        return TINY
    extent = np.ptp(corners, axis=0).max()
    last_place = np.spacing(np.abs(corners).max())
    return float(_TOLERANCE_OF_EXTENT * extent + _TOLERANCE_IN_LAST_PLACES * last_place + TINY)
