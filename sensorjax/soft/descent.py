"""Gradient descent on a loss that sharpens as its temperature falls."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float, PyTree

from sensorjax.core.arrays import AnyArray


class AnnealingSchedule(NamedTuple):
    """Temperatures and strides, which fall geometrically from the first to the last."""

    rounds: int
    temperatures: tuple[float, float]
    strides: tuple[float, float]
    """About how far a coordinate moves in one step."""

    def by_round(self, steps: int) -> Float[np.ndarray, "rounds steps 2"]:
        """The temperature and the stride of each step, where a round has so many `steps`."""
        first, last = np.transpose([self.temperatures, self.strides])
        settings = np.geomspace(first, last, self.rounds * steps).astype(np.float32)
        return settings.reshape(self.rounds, steps, 2)


class Descent(NamedTuple):
    """The state of a descent. The host can check the time between two calls of `anneal`."""

    point: PyTree
    state: PyTree
    """The optimiser's state."""


def forgetful_adam(rate: float) -> optax.GradientTransformation:
    """Adam with a short memory, for a loss that changes as it cools."""
    return optax.adam(rate, b1=0.7, b2=0.95)


def begin(optimiser: optax.GradientTransformation, point: PyTree) -> Descent:
    """A descent that has taken no step yet."""
    return Descent(point, optimiser.init(point))


def anneal(
    loss: Callable[[PyTree, Array], Float[Array, ""]],
    optimiser: optax.GradientTransformation,
    descent: Descent,
    temperatures: Float[AnyArray, " steps"],
    project: Callable[[PyTree], PyTree],
) -> Descent:
    """Take a step on `loss(point, temperature)` at each temperature.

    After each step, `project` brings the point back within its limits.
    """

    def step(descent: Descent, temperature: AnyArray) -> tuple[Descent, None]:
        slope = jax.grad(loss)(descent.point, temperature)
        change, state = optimiser.update(slope, descent.state, descent.point)
        point = project(optax.apply_updates(descent.point, change))
        return Descent(point, state), None

    descent, _ = lax.scan(step, descent, temperatures)
    return descent
