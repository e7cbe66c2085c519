"""Arithmetic on arrays of plane vectors, whose last axis is x and y."""

from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "n 2"]
Segments = Float[np.ndarray, "n 2 2"]
A = TypeVar("A", np.ndarray, jax.Array)


def cross(u: A, v: A) -> A:
    """Positive if `v` is to the left of `u`."""
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def dot(u: A, v: A) -> A:
    return u[..., 0] * v[..., 0] + u[..., 1] * v[..., 1]


def norm(u: np.ndarray) -> np.ndarray:
    return np.hypot(u[..., 0], u[..., 1])


def angle_of(u: np.ndarray) -> np.ndarray:
    """In radians, anticlockwise from +x."""
    return np.arctan2(u[..., 1], u[..., 0])


def direction(angle: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angle), np.sin(angle)], -1)


def subtended(a: Points, b: Points) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """The start and the width of the sector that each segment fills, as seen from the origin."""
    turn = np.arctan2(cross(a, b), dot(a, b))
    return angle_of(np.where((turn < 0)[:, None], b, a)), np.abs(turn)


def circle_crossings(start: Points, step: Points, radius: np.ndarray) -> Float[np.ndarray, "2 n"]:
    """The shares of `step` at which each line enters and leaves a circle about the origin. They are
    equal if it misses."""
    length = norm(step).clip(1e-300)
    unit = step / length[:, None]
    across = np.abs(cross(start, unit))
    half = np.sqrt((radius - across).clip(0) * (radius + across))
    return (np.stack([-half, half]) - dot(start, unit)) / length


def tolerance_for(corners: Float[np.ndarray, "corners 2"]) -> float:
    """How far rounding may move a point among shapes with these corners."""
    if not len(corners):
        return 1e-300
    extent = np.ptp(corners, axis=0).max()
    largest = np.abs(corners).max()
    return float(1e-10 * extent + 32 * np.spacing(largest) + 1e-300)
