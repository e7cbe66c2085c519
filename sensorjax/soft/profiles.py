"""How a sensor's chance of detection falls away.

A profile is any function `(distance, angle, temperature) -> probability` that works element by
element. `distance` is in units of the sensor's radius. `angle` is the target's direction less the
sensor's heading, in radians from -π to π.
"""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, Scalar
from sensorjax.soft.smooth import ramp, step, within

Profile = Callable[[Array, Array, Scalar], Array]

_WIDEST = 2 * np.pi * (1 + 1e-6)
"""A full turn, which float32 may have rounded up."""
_LEAST_SINE = 1e-6
"""It keeps the slope finite for a wedge of no width, or of a full turn."""


class Disc(eqx.Module):
    """Sees what is within the radius: sigmoid((1 − distance) / temperature)."""

    def __call__(self, distance: Array, angle: Array, temperature: Scalar) -> Array:
        return within(distance, temperature)


class Exponential(eqx.Module):
    """A profile: exp(−`decay` × distance beyond `certain`). The temperature rounds its corners.

    Args:
        decay: The rate, per radius.
        certain: Detection is certain up to so many radii.
        cutoff: Nothing is detected beyond so many radii.
    """

    decay: Float[AnyArray, ""]
    certain: Float[AnyArray, ""]
    cutoff: Float[AnyArray, ""] | None

    def __init__(
        self, decay: Numbers = 1, *, certain: Numbers = 0, cutoff: Numbers | None = None
    ) -> None:
        self.decay = checks.amounts("decay", decay)
        self.certain = checks.amounts("certain", certain)
        self.cutoff = None if cutoff is None else checks.amounts("cutoff", cutoff)

    def __call__(self, distance: Array, angle: Array, temperature: Scalar) -> Array:
        chance = jnp.exp(-self.decay * ramp(distance - self.certain, temperature))
        return _cut(chance, distance, self.cutoff, temperature)


class Gaussian(eqx.Module):
    """A profile: exp(−distance² / 2), so the radius is the standard deviation.

    Args:
        cutoff: Nothing is detected beyond so many radii.
    """

    cutoff: Float[AnyArray, ""] | None

    def __init__(self, *, cutoff: Numbers | None = None) -> None:
        self.cutoff = None if cutoff is None else checks.amounts("cutoff", cutoff)

    def __call__(self, distance: Array, angle: Array, temperature: Scalar) -> Array:
        return _cut(jnp.exp(-distance * distance / 2), distance, self.cutoff, temperature)


class Sector(eqx.Module):
    """A profile kept to a wedge about the heading. The sensor's own position is on its edge.

    Args:
        width: The wedge's full angle, in radians.
        profile: The profile inside the wedge. `Disc()` unless given.
    """

    width: Float[AnyArray, ""]
    profile: Profile

    def __init__(self, width: Numbers, profile: Profile | None = None) -> None:
        self.width = checks.amounts("width", width)
        if isinstance(self.width, np.ndarray):
            is_too_wide = self.width > _WIDEST
            checks.refuse("width", self.width, is_too_wide, "give radians, at most 2π, not degrees")
        self.profile = checked_profile(profile)

    def __call__(self, distance: Array, angle: Array, temperature: Scalar) -> Array:
        # Near an edge this is the distance from it, so edges are as soft as the rim. Unlike
        # |angle|, it has no corner ahead of the sensor or behind it.
        half = self.width / 2
        sine = jnp.maximum(jnp.sin(half), _LEAST_SINE)
        depth = distance * (jnp.cos(angle) - jnp.cos(half)) / sine
        wedge = jnp.where(half >= np.pi, 1, step(depth + TOLERANCE, temperature))
        return wedge * self.profile(distance, angle, temperature)


def checked_profile(profile: Profile | None) -> Profile:
    """The argument `profile`, which is a disc by default."""
    if profile is None:
        return Disc()
    if not callable(profile) or isinstance(profile, type):
        raise ValueError(
            f"profile is {profile!r:.60}: give Disc(), Exponential(), Gaussian(), Sector(width) or "
            "a function of (distance, angle, temperature)."
        )
    return profile  # pyright: ignore[reportReturnType]


def _cut(chance: Array, distance: Array, cutoff: AnyArray | None, temperature: Scalar) -> Array:
    if cutoff is None:
        return chance
    return chance * within(distance, temperature, cutoff)
