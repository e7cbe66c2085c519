"""The descent behind `Gradient` for placement.

Each column is taken with a probability. The loss is the expected objective plus a multiplier on
each broken rule, and the multipliers rise for as long as their rules stay broken.
"""

from types import ModuleType
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray
from sensorjax.cover.instance import CoverInstance
from sensorjax.cover.rules import Conflicts, Limits
from sensorjax.placement.model import Model
from sensorjax.soft.linear import Linear, SparseMap, linear, padded_linear, padded_size

_SUREST = 0.99  # a sensor that is surely there would hide what its rivals add
_COST_WEIGHT = 0.1  # among plans that cover as much, the cheaper is better
_MULTIPLIER_RATE = 0.15


class Choices(NamedTuple):
    """Where a descent stands."""

    taken: Float[Array, " columns"]
    multipliers: dict[str, Array]
    """Logarithms, for each rule that the problem has."""


class PlacementLandscape(eqx.Module):
    """A placement model in float32, with costs and weights whose mean is 1."""

    covers: Linear
    conflicts: Linear | None
    groups: Linear | None
    demand: Float[AnyArray, " rows"]
    weight: Float[AnyArray, " targets"]
    cost: Float[AnyArray, " columns"]
    allowed: Bool[AnyArray, " columns"]
    room: Float[AnyArray, " groups"] | None
    budget: Float[AnyArray, ""] | None
    partial: bool = eqx.field(static=True)
    single: bool = eqx.field(static=True)

    @staticmethod
    def traced(model: Model) -> "PlacementLandscape":
        rows, columns = model.covers.shape
        lengths = {"demand": rows, "weight": rows // model.modalities, "cost": columns}
        vectors = {
            name: jnp.ones(length) if (values := getattr(model, name)) is None else values
            for name, length in lengths.items()
        }
        maps = [r and linear(r) for r in (model.covers, model.conflicts, model.groups)]
        limits = model.everything(), model.room, model.budget
        return _scaled(jnp, maps, *vectors.values(), *limits, model.partial, model.single)

    @staticmethod
    def padded(instance: CoverInstance) -> "PlacementLandscape":
        targets, columns = padded_size(len(instance.weight)), padded_size(instance.columns)
        conflicts, limits = instance.rule(Conflicts), instance.rule(Limits)
        room = np.zeros(0, np.int32) if limits is None else limits.room
        rows, groups = targets * instance.modalities, padded_size(len(room))
        maps = [
            padded_linear(matrix, (height, columns)) if matrix is not None and matrix.nnz else None
            for matrix, height in (
                (instance.covers, rows),
                (None if conflicts is None else conflicts.pairs, columns),
                (None if limits is None else limits.groups, groups),
            )
        ]
        return _scaled(
            np,
            maps,
            bits.pad_to(instance.demand, rows),
            bits.pad_to(instance.weight, targets),
            bits.pad_to(instance.cost, columns),
            np.arange(columns) < instance.columns,
            bits.pad_to(room, groups),
            instance.budget if instance.partial else None,
            instance.partial,
            bool(instance.demand.max(initial=0) <= 1),
        )

    def missed(self, taken: Float[Array, " columns"]) -> Float[Array, " rows"]:
        """The chance that each row falls short: exact for a demand of 1, and otherwise by a
        logistic curve with the count's mean and variance."""
        missed = jnp.exp(self.covers(jnp.log1p(-_SUREST * taken)))
        if not self.single:
            spread = jnp.sqrt(self.covers(taken * (1 - taken)) + 0.1)
            short = (self.demand - 0.5 - self.covers(taken)) / spread
            # Far from its demand a row would have no slope, and nothing would draw sensors to it.
            several = jax.nn.sigmoid(1.7 * short) + 0.2 * jax.nn.relu(short * spread)
            missed = jnp.where(self.demand > 1, several, missed)
        return jnp.where(self.demand > 0, missed, 0)

    def breaches(self, taken: Float[Array, " columns"]) -> dict[str, Array]:
        """By how much each rule is broken. The budget starts to press one sensor early."""
        found = {}
        if not self.partial:
            found["covers"] = self.missed(taken)
        if self.conflicts is not None:
            found["conflicts"] = taken * self.conflicts(taken)
        if self.groups is not None and self.room is not None:
            found["groups"] = jax.nn.relu(self.groups(taken) - self.room)
        if self.budget is not None:
            found["budget"] = jax.nn.relu((self.cost * taken).sum() - self.budget + 1)
        return found

    def loss(self, point: Choices, temperature: Array) -> Float[Array, ""]:
        """Its gradient in the multipliers is minus their rules' excess, so one descent moves
        both."""
        taken = point.taken
        loss = (self.cost * taken).sum()
        if self.partial:
            seen = 1 - self.missed(taken).reshape(len(self.weight), -1).mean(1)
            loss = _COST_WEIGHT * loss - (self.weight * seen).sum()
        # While it is hot, choices are fractions, and even a good plan seems to break rules.
        tolerated = 0.2 + 0.25 * jnp.minimum(temperature, 1)
        for name, breach in self.breaches(taken).items():
            budget = name == "budget"
            excess = lax.stop_gradient(jnp.clip(breach - (1 if budget else tolerated), -1, 1))
            # The budget's multiplier also answers to the excess at once, or spending would swing.
            multiplier = jnp.exp(lax.stop_gradient(point.multipliers[name]) + 0.5 * budget * excess)
            loss += (multiplier * breach - point.multipliers[name] * excess).sum()
        return loss - temperature * (taken * (1 - taken)).sum()

    def optimiser(self, rate: float) -> optax.GradientTransformation:
        rules: Any = {
            "taken": optax.adam(rate, b1=0.7, b2=0.95),
            "multipliers": optax.sgd(_MULTIPLIER_RATE),
        }
        labels: Any = Choices("taken", "multipliers")  # pyright: ignore[reportArgumentType]
        return optax.partition(rules, labels)

    def start(self, key: PRNGKeyArray) -> Choices:
        draws = jax.random.uniform(key, self.cost.shape, jnp.float32)
        taken = jnp.where(self.allowed, 0.2 * draws, 0)
        multipliers = {name: jnp.full_like(b, -1) for name, b in self.breaches(taken).items()}
        return Choices(taken, multipliers)

    def choice(self, point: Choices) -> Float[Array, " columns"]:
        return point.taken

    @property
    def cells(self) -> int:
        """The numbers that one chain holds."""
        maps = [m for m in (self.covers, self.conflicts, self.groups) if isinstance(m, SparseMap)]
        return len(self.demand) + len(self.cost) + sum(len(m.row) for m in maps)

    def project(self, point: Choices) -> Choices:
        taken = jnp.where(self.allowed, jnp.clip(point.taken, 0, 1), 0)
        return Choices(
            taken, jax.tree.map(lambda multiplier: jnp.clip(multiplier, -12, 12), point.multipliers)
        )


def _scaled(xp: ModuleType, maps: list[AnyArray], *fields: Any) -> PlacementLandscape:
    demand, weight, cost, allowed, room, budget, partial, single = fields

    def mean(values: AnyArray, used: AnyArray) -> AnyArray:
        total = xp.where(used, values, 0).sum()
        return xp.where(total > 0, total / xp.maximum(used.sum(), 1), 1)

    def narrow(values: AnyArray) -> AnyArray:
        return xp.asarray(values, np.float32)

    unit = mean(cost, allowed & (cost > 0))
    return PlacementLandscape(
        *maps,
        demand=narrow(demand),
        weight=narrow(weight / mean(weight, weight > 0)),
        cost=narrow(cost / unit),
        allowed=xp.asarray(allowed),
        room=None if maps[2] is None else narrow(room),
        budget=None if budget is None else narrow(xp.minimum(budget / unit, 1e9)),
        partial=partial,
        single=single,
    )
