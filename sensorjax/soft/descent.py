"""Gradient descent on a loss that sharpens as its temperature falls."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float, PyTree

from sensorjax.core.problem import Choice


class Descent(NamedTuple):
    """Where a descent stands. The host can look at the clock between two calls of `anneal`."""

    point: PyTree
    memory: PyTree
    """The optimiser's state."""


def begin(optimiser: optax.GradientTransformation, point: PyTree) -> Descent:
    return Descent(point, optimiser.init(point))


def cooling(hottest: float, coldest: float, steps: int) -> Float[np.ndarray, " steps"]:
    return np.geomspace(hottest, coldest, steps).astype(np.float32)


def anneal(
    loss: Callable[[PyTree, PyTree], Float[Array, ""]],
    optimiser: optax.GradientTransformation,
    descent: Descent,
    schedule: Choice,
    project: Callable[[PyTree], PyTree] = lambda point: point,
) -> Descent:
    """One step on `loss(point, setting)` for each setting along the first axis of `schedule`: a
    temperature, and whatever else changes from step to step. `project` restores any limits."""

    def step(descent: Descent, setting: PyTree) -> tuple[Descent, None]:
        slope = jax.grad(loss)(descent.point, setting)
        change, memory = optimiser.update(slope, descent.memory, descent.point)
        return Descent(project(optax.apply_updates(descent.point, change)), memory), None

    return lax.scan(step, descent, schedule)[0]
