"""Random discrete choices that gradients can pass through."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.tracing.xla import times
from sensorjax.geometry.sight.smooth import step


def straight_through(soft: Numbers, hard: Numbers | None = None) -> Float[Array, "..."]:
    """Exactly `hard`, which is `soft > 0.5` unless given, with the gradient of `soft`."""
    soft = jnp.asarray(checks.as_floats("soft", soft))
    hard = soft > 0.5 if hard is None else jnp.asarray(hard)
    if hard.shape != soft.shape:
        raise ValueError(f"hard has shape {hard.shape}: give the shape of soft, {soft.shape}.")
    return lax.stop_gradient(hard.astype(soft.dtype)) + (soft - lax.stop_gradient(soft))


def gumbel_sigmoid(
    key: PRNGKeyArray, logits: Numbers, temperature: Numbers = 0.5, *, hard: bool = False
) -> Float[Array, "..."]:
    """A relaxed coin for each logit, which passes ½ with probability sigmoid(logit): whether to
    take each site. With `hard` it is 0 or 1, with the straight-through gradient."""
    logits = _logits(logits)
    noisy = logits + jax.random.logistic(key, logits.shape, jnp.float32)
    soft = step(noisy, checks.amounts("temperature", temperature))
    return straight_through(soft, noisy >= 0) if hard else soft


def gumbel_softmax(
    key: PRNGKeyArray,
    logits: Numbers,
    temperature: Numbers = 0.5,
    *,
    axis: int = -1,
    hard: bool = False,
) -> Float[Array, "..."]:
    """A relaxed draw from softmax(logits) along `axis`: which slot each sensor takes. With `hard`
    it is one-hot, with the straight-through gradient."""
    logits, temperature = _logits(logits), checks.amounts("temperature", temperature)
    if not logits.size:
        return logits
    noisy = logits + jax.random.gumbel(key, logits.shape, jnp.float32)
    drawn = jax.nn.one_hot(noisy.argmax(axis), logits.shape[axis], dtype=noisy.dtype, axis=axis)
    warm = temperature > 0
    scaled = noisy / jnp.where(warm, temperature, 1)
    odds = jnp.exp(scaled - lax.stop_gradient(scaled.max(axis, keepdims=True)))
    soft = jnp.where(warm, times(odds, 1 / odds.sum(axis, keepdims=True)), drawn)
    return straight_through(soft, drawn) if hard else soft


def _logits(value: Numbers) -> Array:
    """Probabilities 0 and 1 have infinite logits, which become finite ones that are as certain."""
    return jnp.clip(jnp.asarray(checks.as_floats("logits", value)), -1e9, 1e9)
