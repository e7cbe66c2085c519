"""The descent behind `Gradient` for placement.

Each column is taken with a probability. The loss is the expected objective plus a multiplier on
each broken rule, and the multipliers rise for as long as their rules stay broken.
"""

import dataclasses
from types import ModuleType
from typing import NamedTuple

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

_SUREST = 0.99  # a sensor that is surely there would hide what the others add
_COST_WEIGHT = 0.1  # among plans that cover as much, the cheaper is better
_MULTIPLIER_RATE = 0.15


class Iterate(NamedTuple):
    """The variables of a descent."""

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
        return PlacementLandscape(
            linear(model.covers),
            model.conflicts and linear(model.conflicts),
            model.groups and linear(model.groups),
            jnp.ones(rows) if model.demand is None else model.demand,
            jnp.ones(rows // model.modalities) if model.weight is None else model.weight,
            jnp.ones(columns) if model.cost is None else model.cost,
            jnp.asarray(model.everything()),
            model.room,
            model.budget,
            model.partial,
            model.single,
        )._scaled(jnp)

    @staticmethod
    def padded(instance: CoverInstance) -> "PlacementLandscape":
        targets = padded_size(len(instance.weight))
        columns = padded_size(instance.columns)
        conflicts = instance.rule(Conflicts)
        limits = instance.rule(Limits)
        groups = padded_size(0 if limits is None else len(limits.room))
        rows = targets * instance.modalities
        return PlacementLandscape(
            padded_linear(instance.covers, (rows, columns)),
            None if conflicts is None else padded_linear(conflicts.pairs, (columns, columns)),
            None if limits is None else padded_linear(limits.groups, (groups, columns)),
            bits.pad_to(instance.demand, rows),
            bits.pad_to(instance.weight, targets),
            bits.pad_to(instance.cost, columns),
            np.arange(columns) < instance.columns,
            None if limits is None else bits.pad_to(limits.room, groups),
            np.asarray(instance.budget) if instance.partial else None,
            instance.partial,
            bool(instance.demand.max(initial=0) <= 1),
        )._scaled(np)

    def _scaled(self, xp: ModuleType) -> "PlacementLandscape":
        def mean(values: AnyArray, used: AnyArray) -> AnyArray:
            total = xp.where(used, values, 0).sum()
            return xp.where(total > 0, total / xp.maximum(used.sum(), 1), 1)

        unit = mean(self.cost, self.allowed & (self.cost > 0))
        numbers = {
            "demand": self.demand,
            "weight": self.weight / mean(self.weight, self.weight > 0),
            "cost": xp.minimum(self.cost / unit, 1e9),
            "room": self.room,
            "budget": None if self.budget is None else xp.minimum(self.budget / unit, 1e9),
        }
        narrow = jax.tree.map(lambda values: xp.asarray(values, np.float32), numbers)
        return dataclasses.replace(self, **narrow)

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

    def violations(self, taken: Float[Array, " columns"]) -> dict[str, Array]:
        """By how much each rule is broken. The budget counts as broken one sensor early."""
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

    def loss(self, point: Iterate, temperature: Array) -> Float[Array, ""]:
        """Its gradient in the multipliers is minus their rules' excess, so one descent moves
        both."""
        taken = point.taken
        loss = (self.cost * taken).sum()
        if self.partial:
            seen = 1 - self.missed(taken).reshape(len(self.weight), -1).mean(1)
            loss = _COST_WEIGHT * loss - (self.weight * seen).sum()
        # While it is hot, choices are fractions, and even a good plan seems to break rules.
        tolerated = 0.2 + 0.25 * jnp.minimum(temperature, 1)
        for name, violation in self.violations(taken).items():
            budget = name == "budget"
            excess = lax.stop_gradient(jnp.clip(violation - (1 if budget else tolerated), -1, 1))
            # The budget's multiplier also follows the excess at once, or spending would oscillate.
            multiplier = jnp.exp(lax.stop_gradient(point.multipliers[name]) + 0.5 * budget * excess)
            loss += (multiplier * violation - point.multipliers[name] * excess).sum()
        return loss - temperature * (taken * (1 - taken)).sum()

    def optimiser(self, rate: float) -> optax.GradientTransformation:
        adam = optax.adam(rate, b1=0.7, b2=0.95)
        ascent = optax.sgd(_MULTIPLIER_RATE)
        labels = Iterate._make(Iterate._fields)
        return optax.partition({"taken": adam, "multipliers": ascent}, labels)

    def start(self, key: PRNGKeyArray) -> Iterate:
        draws = jax.random.uniform(key, self.cost.shape, jnp.float32)
        taken = jnp.where(self.allowed, 0.2 * draws, 0)
        multipliers = {name: jnp.full_like(b, -1) for name, b in self.violations(taken).items()}
        return Iterate(taken, multipliers)

    def choice(self, point: Iterate) -> Float[Array, " columns"]:
        return point.taken

    @property
    def cells(self) -> int:
        """The numbers that one chain holds."""
        maps = [m for m in (self.covers, self.conflicts, self.groups) if isinstance(m, SparseMap)]
        return len(self.demand) + len(self.cost) + sum(len(m.row) for m in maps)

    def project(self, point: Iterate) -> Iterate:
        taken = jnp.where(self.allowed, jnp.clip(point.taken, 0, 1), 0)
        return Iterate(taken, {name: jnp.clip(m, -12, 12) for name, m in point.multipliers.items()})
