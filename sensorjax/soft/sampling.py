"""Random discrete choices that gradients can pass through."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.tracing.gradients import refusing_gradients
from sensorjax.core.tracing.xla import times
from sensorjax.soft.smooth import step

_CERTAIN_LOGIT = 1e9
"""This stands for the infinite logit of a probability of 1, which would give NaN."""


def straight_through(soft: Numbers, hard: Numbers | None = None) -> Float[Array, "..."]:
    """A hard value with a soft gradient.

    Args:
        soft: The value whose gradient is used.
        hard: An array of the same shape. `soft > 0.5` unless given.

    Returns:
        Exactly `hard`, as floats.
    """
    soft = jnp.asarray(checks.as_floats("soft", soft))
    hard = soft > 0.5 if hard is None else jnp.asarray(hard)
    if hard.shape != soft.shape:
        raise ValueError(f"hard has shape {hard.shape}: give the shape of soft, {soft.shape}.")
    return lax.stop_gradient(hard.astype(soft.dtype)) + (soft - lax.stop_gradient(soft))


def gumbel_sigmoid(
    key: PRNGKeyArray, logits: Numbers, temperature: Numbers = 0.5, *, hard: bool = False
) -> Float[Array, "..."]:
    """A relaxed coin for each logit, such as whether to take each site.

    Args:
        key: A JAX random key.
        logits: A coin is above ½ with probability sigmoid(logit).
        temperature: The lower it is, the nearer the coins are to 0 and 1.
        hard: Whether to return 0 or 1, with the straight-through gradient.

    Returns:
        Numbers from 0 to 1, shaped as `logits`.
    """
    logits = _logits(logits)
    noisy = logits + jax.random.logistic(key, logits.shape, jnp.float32)
    soft = step(noisy, checks.amounts("temperature", temperature))
    soft = _refusing_if_cold(soft, logits, temperature)
    return straight_through(soft, noisy >= 0) if hard else soft


def gumbel_softmax(
    key: PRNGKeyArray,
    logits: Numbers,
    temperature: Numbers = 0.5,
    *,
    axis: int = -1,
    hard: bool = False,
) -> Float[Array, "..."]:
    """A relaxed draw from softmax(logits), such as which slot each sensor takes.

    Args:
        key: A JAX random key.
        logits: The log-probabilities, up to a constant.
        temperature: The lower it is, the nearer the draw is to one-hot.
        axis: The axis that holds the alternatives.
        hard: Whether to return a one-hot draw, with the straight-through gradient.

    Returns:
        Numbers that sum to 1 along `axis`, shaped as `logits`.
    """
    logits = _logits(logits)
    temperature = checks.amounts("temperature", temperature)
    if not logits.size:
        return logits
    noisy = logits + jax.random.gumbel(key, logits.shape, jnp.float32)
    drawn = jax.nn.one_hot(noisy.argmax(axis), logits.shape[axis], dtype=noisy.dtype, axis=axis)
    is_warm = temperature > 0
    scaled = noisy / jnp.where(is_warm, temperature, 1)
    # This is softmax, written out so that its product can be guarded.
    odds = jnp.exp(scaled - lax.stop_gradient(scaled.max(axis, keepdims=True)))
    soft = jnp.where(is_warm, times(odds, 1 / odds.sum(axis, keepdims=True)), drawn)
    soft = _refusing_if_cold(soft, logits, temperature)
    return straight_through(soft, drawn) if hard else soft


def _refusing_if_cold(draw: Array, logits: Array, temperature: Numbers) -> Array:
    if not checks.is_constant(temperature, 0):
        return draw
    message = "At temperature 0, a draw has no gradient in logits: give more, with hard=True."
    return refusing_gradients(draw, [(message, logits)])


def _logits(value: Numbers) -> Array:
    logits = jnp.asarray(checks.as_floats("logits", value))
    return jnp.clip(logits, -_CERTAIN_LOGIT, _CERTAIN_LOGIT)
