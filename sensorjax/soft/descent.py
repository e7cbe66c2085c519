"""Gradient descent on a loss that sharpens as its temperature falls."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import optax
from jax import lax
from jaxtyping import Array, Float, PyTree


class Descent(NamedTuple):
    """The state of a descent. The host can check the time between two calls of `anneal`."""

    point: PyTree
    state: PyTree
    """The optimiser's state."""


def begin(optimiser: optax.GradientTransformation, point: PyTree) -> Descent:
    return Descent(point, optimiser.init(point))


def anneal(
    loss: Callable[[PyTree, PyTree], Float[Array, ""]],
    optimiser: optax.GradientTransformation,
    descent: Descent,
    schedule: PyTree,
    project: Callable[[PyTree], PyTree] = lambda point: point,
) -> Descent:
    """One step on `loss(point, setting)` for each setting along the first axis of `schedule`: a
    temperature, and whatever else changes from step to step. `project` restores any limits."""

    def step(descent: Descent, setting: PyTree) -> tuple[Descent, None]:
        slope = jax.grad(loss)(descent.point, setting)
        change, state = optimiser.update(slope, descent.state, descent.point)
        return Descent(project(optax.apply_updates(descent.point, change)), state), None

    return lax.scan(step, descent, schedule)[0]
