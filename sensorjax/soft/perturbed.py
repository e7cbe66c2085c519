"""Greedy placement, smoothed by noise."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree
from optax import perturbations

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.geometry.quantities import AMOUNTS, with_gradient_only_in
from sensorjax.placement.methods.greedy import Greedy
from sensorjax.placement.model import build_model
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.soft.arguments import (
    checked_positive,
    choice_shape,
    require_room_for_samples,
    wrong_problem,
)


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
    noise = checked_positive(
        "noise", noise, "noise is 0, and greedy itself has no gradient: give more, such as 0.1."
    )
    points = problem.listed()
    model = build_model(points)
    require_room_for_samples(samples, sum(model.covers.shape))

    # These are named as the model names them.
    amounts = {"cost": jnp.asarray(points.field.costs.reshape(-1).repeat(problem.copies))}
    if model.partial:
        amounts["weight"] = jnp.asarray(points.field.weights)
    fixed = lax.stop_gradient(amounts)

    def greedy(log_factors: PyTree) -> Array:
        changed = {name: fixed[name] * jnp.exp(log_factors[name]) for name in log_factors}
        return jnp.asarray(Greedy().model_plan(dataclasses.replace(model, **changed)), float)

    # These are zeros that have the gradient of log(amount), and stay finite for an amount of 0.
    log_factors = {
        name: (amounts[name] - value) / jnp.where(value > 0, value, jnp.inf)
        for name, value in fixed.items()
    }
    normal: Any = perturbations.Normal()
    mean_plan = perturbations.make_perturbed_fun(greedy, samples, lax.stop_gradient(noise), normal)
    frequencies = jnp.reshape(jnp.asarray(mean_plan(key, log_factors)), choice_shape(problem))
    return with_gradient_only_in(
        AMOUNTS,
        frequencies,
        {"problem": problem, "noise": noise},
        subject="perturbed_greedy",
        advice="It perturbs only the costs and the weights.",
    )
