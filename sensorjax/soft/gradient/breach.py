"""The descent behind `Gradient` for breach: each sensor is in each slot with a probability."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from sensorjax.breach.instance import BreachInstance
from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Scalar, namespace
from sensorjax.core.tracing.xla import matmul, times
from sensorjax.soft.descent import forgetful_adam
from sensorjax.soft.linear import padded_size
from sensorjax.soft.smooth import peak


class _Parameters(NamedTuple):
    """The tuning of the descent. Weights have a mean of 1."""

    surest: float = 0.99
    """No sensor counts as surer than this, or it would hide what the others add."""
    entropy_weight: float = 0.15
    """The reward for spreading a sensor over several slots, at temperature 1."""
    peak_temperature: float = 0.3
    """The softness of the maximum, for the worst and for the longest breach."""
    total_weight: float = 0.2
    """For those goals, the weight of the total breach, which guides all the other slots."""
    longest_share: float = 1 / 8
    """One slot more of the longest breach counts as missing this share of all, in each slot."""
    rate_factor: float = 4
    """A logit has so many times as far to go as a probability."""
    least_logit: float = -12
    """From here, a sensor can still come back to a slot."""
    balancings: int = 2
    """The rounds of Sinkhorn's balancing in each step."""


_PARAMETERS = _Parameters()

Logits = Float[Array, "rows places"]


class BreachLandscape(eqx.Module):
    """A breach problem in float32, as a way to assign places to rows.

    A *row* is a slot, or one more in which the surplus sensors rest. A *place* is a sensor, or a
    dummy that sees nothing and fills spare room in the slots.
    """

    sees: Float[AnyArray, "places targets"]
    weights: Float[AnyArray, " targets"]
    capacity: Float[AnyArray, " rows"]
    slots: int = eqx.field(static=True)
    goal: str = eqx.field(static=True)

    @staticmethod
    def of(network: BreachInstance) -> "BreachLandscape":
        xp = namespace(network)
        targets = padded_size(network.targets) if xp is np else network.targets
        weights = xp.where(network.blind, 0, network.scaled_weights())
        weights = weights * (weights > 0).sum() / xp.maximum(weights.sum(), 1)
        sees = bits.pad_to(network.sees, max(network.sensors, network.capacity))

        capacity = [network.bandwidth] * network.slots
        if network.sensors > network.capacity:
            capacity.append(network.sensors - network.capacity)
        return BreachLandscape(
            sees=bits.pad_to(sees, targets, axis=1).astype(np.float32),
            weights=bits.pad_to(weights, targets).astype(np.float32),
            capacity=np.array(capacity, np.float32),
            slots=network.slots,
            goal=network.goal,
        )

    @property
    def cells(self) -> int:
        """How many numbers one chain holds."""
        return len(self.capacity) * sum(self.sees.shape)

    def loss(self, logits: Logits, temperature: Array) -> Float[Array, ""]:
        """The expected breach, less a reward for entropy that fades with the temperature."""
        logs = self.project(logits)
        awake = jnp.exp(logs[: self.slots])
        # A product over the sensors that see a target is a matrix product of logarithms.
        unseen = jnp.exp(matmul(jnp.log1p(-_PARAMETERS.surest * awake), self.sees))
        breach = self._breach(unseen)
        minus_entropy = (jnp.exp(logs) * logs).sum()
        return breach + _PARAMETERS.entropy_weight * temperature * minus_entropy

    def _breach(self, unseen: Float[Array, "slots targets"]) -> Float[Array, ""]:
        """The goal, on the scale of the total breach."""
        total = relaxed_breach("total", unseen, self.weights, 0)
        if self.goal == "total":
            return total
        scale = self.slots
        if self.goal == "longest":
            scale *= self.weights.sum() * _PARAMETERS.longest_share
        goal = relaxed_breach(self.goal, unseen, self.weights, _PARAMETERS.peak_temperature)
        return _PARAMETERS.total_weight * total + scale * goal

    def optimiser(self, rate: float) -> optax.GradientTransformation:
        return forgetful_adam(_PARAMETERS.rate_factor * rate)

    def start(self, key: PRNGKeyArray) -> Logits:
        return jax.random.normal(key, (len(self.capacity), len(self.sees)), jnp.float32)

    def project(self, logits: Logits) -> Logits:
        """Sinkhorn's balancing, towards rows that are full and places that are in one row."""
        logits = jnp.maximum(logits, _PARAMETERS.least_logit)
        for _ in range(_PARAMETERS.balancings):
            logits = jax.nn.log_softmax(logits, 1) + jnp.log(self.capacity)[:, None]
            logits = jax.nn.log_softmax(logits, 0)
        return logits

    def choice(self, logits: Logits) -> Float[Array, "slots places"]:
        return jnp.exp(logits[: self.slots])


def relaxed_breach(
    goal: str,
    unseen: Float[Array, "slots targets"],
    weights: Float[AnyArray, " targets"],
    temperature: Scalar,
) -> Float[Array, ""]:
    """The objective with soft maxima, where `unseen` is the probability of each miss."""
    if goal == "longest":
        waits = _expected_waits(jnp.where(weights[None, :] > 0, unseen, 0))
        return peak(waits.reshape(-1), temperature)
    by_slot = times(unseen, weights[None, :]).sum(1)
    if goal == "total":
        return by_slot.sum()
    mean_weight = weights.sum() / max(len(weights), 1)
    return peak(by_slot, temperature * mean_weight)


def _expected_waits(unseen: Float[Array, "slots targets"]) -> Float[Array, "slots targets"]:
    """For how many slots in a row each target has been missed, at the end of each slot."""

    def after_slot(wait: Array, missed: Array) -> tuple[Array, Array]:
        return missed * (wait + 1), missed * (wait + 1)

    # The schedule repeats, so a wait may have begun in the cycle before.
    from_last_cycle, _ = lax.scan(after_slot, jnp.zeros(unseen.shape[1], unseen.dtype), unseen)
    _, waits = lax.scan(after_slot, from_last_cycle, unseen)
    return waits
