"""Greedy placement, smoothed by noise."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree
from optax import perturbations

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers, is_traced
from sensorjax.core.memory import require_memory
from sensorjax.placement.methods.greedy import Greedy
from sensorjax.placement.model import build_model
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.soft.arguments import choice_shape, wrong_problem


def perturbed_greedy(
    key: PRNGKeyArray, problem: MinCost | MaxCoverage, *, noise: Numbers = 0.1, samples: int = 64
) -> Float[Array, "sites *types"]:
    """How often `Greedy` takes each new sensor, when costs and weights are noisy. Traceable.

    The gradient in the field's costs and weights is the score-function estimate of Berthet et al.,
    "Learning with Differentiable Perturbed Optimizers", from the same samples.

    Args:
        key: A JAX random key.
        problem: A `MinCost` or `MaxCoverage`.
        noise: Each cost and weight is multiplied by its own exp(`noise` × a normal draw).
        samples: How many times `Greedy` runs.

    Returns:
        Frequencies, shaped as a `choice` for `objective`.
    """
    if not isinstance(problem, MinCost | MaxCoverage):
        raise wrong_problem(problem, MinCost, MaxCoverage)
    samples = checks.count("samples", samples, least=1)
    noise = checks.amounts("noise", noise)
    if not is_traced(noise) and not noise > 0:
        raise ValueError("noise is 0, and greedy itself has no gradient: give more, such as 0.1.")
    points = problem.listed()
    field = points.field
    model = build_model(points)
    require_memory(32.0 * samples * sum(model.covers.shape), "So many samples", "ask for fewer")
    amounts = {"cost": jnp.asarray(field.costs.reshape(-1).repeat(problem.copies))}
    if model.partial:
        amounts["weight"] = jnp.asarray(field.weights)
    fixed = lax.stop_gradient(amounts)

    def greedy(logs: PyTree) -> Array:
        changed = {name: fixed[name] * jnp.exp(logs[name]) for name in logs}
        return jnp.asarray(Greedy().model_plan(dataclasses.replace(model, **changed)), float)

    # Zeros that have the logarithms' gradient, and stay finite for a cost of 0.
    logs = {
        name: (amounts[name] - value) / jnp.where(value > 0, value, jnp.inf)
        for name, value in fixed.items()
    }
    normal: Any = perturbations.Normal()
    smoothed = perturbations.make_perturbed_fun(greedy, samples, lax.stop_gradient(noise), normal)
    shape, axes = choice_shape(problem)
    return jnp.reshape(jnp.asarray(smoothed(key, logs)), shape[:axes])
