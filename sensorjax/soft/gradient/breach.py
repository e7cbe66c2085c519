"""The descent behind `Gradient` for breach: each sensor is in each slot with a probability."""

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
from sensorjax.soft.linear import padded_size
from sensorjax.soft.smooth import peak

_BALANCINGS = 2


class BreachLandscape(eqx.Module):
    """Spare places hold dummy sensors that see nothing. Surplus sensors share one more slot."""

    sees: Float[AnyArray, "sensors targets"]
    weights: Float[AnyArray, " targets"]
    capacity: Float[AnyArray, " rows"]
    slots: int = eqx.field(static=True)
    goal: str = eqx.field(static=True)

    @staticmethod
    def of(network: BreachInstance) -> "BreachLandscape":
        xp = namespace(network)
        resting = network.sensors - network.capacity
        targets = padded_size(network.targets) if xp is np else network.targets
        weights = xp.where(network.blind, 0, network.scaled_weights())
        weights = weights * (weights > 0).sum() / xp.maximum(weights.sum(), 1)
        sees = bits.pad_to(network.sees, max(network.sensors, network.capacity))
        return BreachLandscape(
            bits.pad_to(sees, targets, axis=1).astype(np.float32),
            bits.pad_to(weights, targets).astype(np.float32),
            np.array([network.bandwidth] * network.slots + [resting] * (resting > 0), np.float32),
            network.slots,
            network.goal,
        )

    @property
    def cells(self) -> int:
        return len(self.capacity) * sum(self.sees.shape)

    def loss(self, logits: Float[Array, "rows sensors"], temperature: Array) -> Float[Array, ""]:
        logs = self.project(logits)
        awake = jnp.exp(logs[: self.slots])
        unseen = jnp.exp(matmul(jnp.log1p(-0.99 * awake), self.sees))
        loss = relaxed_breach("total", unseen, self.weights, 0)
        if self.goal != "total":  # the total still guides the slots that are not the worst
            scale = self.slots * (self.weights.sum() / 8 if self.goal == "longest" else 1)
            loss = 0.2 * loss + scale * relaxed_breach(self.goal, unseen, self.weights, 0.3)
        return loss + 0.15 * temperature * (jnp.exp(logs) * logs).sum()

    def optimiser(self, rate: float) -> optax.GradientTransformation:
        return optax.adam(4 * rate, b1=0.7, b2=0.95)  # a logit has further to go than a probability

    def start(self, key: PRNGKeyArray) -> Float[Array, "rows sensors"]:
        return jax.random.normal(key, (len(self.capacity), len(self.sees)), jnp.float32)

    def project(self, logits: Float[Array, "rows sensors"]) -> Float[Array, "rows sensors"]:
        """Sinkhorn's balancing: each slot is full, and each sensor is in one."""
        logits = jnp.maximum(logits, -12)
        for _ in range(_BALANCINGS):
            logits = jax.nn.log_softmax(logits, 1) + jnp.log(self.capacity)[:, None]
            logits = jax.nn.log_softmax(logits, 0)
        return logits

    def choice(self, logits: Float[Array, "rows sensors"]) -> Float[Array, "slots sensors"]:
        return jnp.exp(logits[: self.slots])


def relaxed_breach(goal: str, unseen: Array, weights: AnyArray, temperature: Scalar) -> Array:
    """The objective, with soft maxima. `unseen` is the chance of a miss, slots × targets."""
    by_slot = times(unseen, weights[None, :]).sum(1)
    if goal == "total":
        return by_slot.sum()
    if goal == "worst":
        return peak(by_slot, temperature * lax.stop_gradient(weights.sum() / max(len(weights), 1)))

    def extend(run: Array, missed: Array) -> tuple[Array, Array]:
        return missed * (run + 1), missed * (run + 1)

    unseen = jnp.where(weights[None, :] > 0, unseen, 0)
    before, _ = lax.scan(extend, jnp.zeros(len(weights), unseen.dtype), unseen)  # it repeats
    return peak(lax.scan(extend, before, unseen)[1].reshape(-1), temperature)
