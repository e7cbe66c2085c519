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
from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.cover.instance import CoverInstance
from sensorjax.cover.rules import Conflicts, Limits
from sensorjax.placement.model import Model
from sensorjax.soft.descent import forgetful_adam
from sensorjax.soft.linear import Linear, SparseMap, linear, padded_linear, padded_size


class _Parameters(NamedTuple):
    """The tuning of the descent. Costs and weights have a mean of 1."""

    surest: float = 0.99
    """No sensor counts as surer than this, or it would hide what the others add."""
    cost_weight: float = 0.1
    """The weight of cost beside coverage: among plans that cover as much, the cheaper is better."""
    most_at_start: float = 0.2
    """A column starts at a random probability of up to this."""

    least_variance: float = 0.1
    """This is added to the variance of a count, which would otherwise be 0 at a whole choice."""
    shortfall_slope: float = 0.2
    """The loss for each sensor that a row lacks, where the logistic curve has gone flat."""

    multiplier_rate: float = 0.15
    first_log_multiplier: float = -1
    most_log_multiplier: float = 12
    """The logarithm of a multiplier stays within this of 0."""
    cold_tolerance: float = 0.2
    """At temperature 0, a multiplier rises if its rule is broken by more than this."""
    hot_tolerance: float = 0.25
    """So much more is tolerated at temperature 1, where even a good plan seems to break rules."""
    budget_response: float = 0.5
    """How far the budget's multiplier follows the excess at once, so that spending settles."""


_PARAMETERS = _Parameters()

_LOGISTIC_TO_NORMAL = 1.7
"""sigmoid(1.7 z) is within 0.01 of the standard normal distribution function."""
_HUGE = 1e9
"""A cost or a budget is cut to this, so that float32 sums of them stay finite."""


class Iterate(NamedTuple):
    """The variables of a descent."""

    taken: Float[Array, " columns"]
    log_multipliers: dict[str, Array]
    """The multipliers of each kind of rule that the problem has, as logarithms."""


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
        """The landscape of a traced model."""
        rows, columns = model.covers.shape
        return PlacementLandscape(
            covers=linear(model.covers),
            conflicts=None if model.conflicts is None else linear(model.conflicts),
            groups=None if model.groups is None else linear(model.groups),
            demand=jnp.ones(rows) if model.demand is None else model.demand,
            weight=jnp.ones(rows // model.modalities) if model.weight is None else model.weight,
            cost=jnp.ones(columns) if model.cost is None else model.cost,
            allowed=jnp.asarray(model.everything()),
            room=model.room,
            budget=model.budget,
            partial=model.partial,
            single=model.single,
        )._scaled(jnp)

    @staticmethod
    def padded(instance: CoverInstance) -> "PlacementLandscape":
        """The landscape of a concrete instance, padded so that similar ones share a kernel."""
        targets = padded_size(len(instance.weight))
        rows = targets * instance.modalities
        columns = padded_size(instance.columns)

        conflicts = groups = room = None
        if (rule := instance.rule(Conflicts)) is not None:
            conflicts = padded_linear(rule.pairs, (columns, columns))
        if (limits := instance.rule(Limits)) is not None:
            room = bits.pad_to(limits.room, padded_size(len(limits.room)))
            groups = padded_linear(limits.groups, (len(room), columns))
        return PlacementLandscape(
            covers=padded_linear(instance.covers, (rows, columns)),
            conflicts=conflicts,
            groups=groups,
            demand=bits.pad_to(instance.demand, rows),
            weight=bits.pad_to(instance.weight, targets),
            cost=bits.pad_to(instance.cost, columns),
            allowed=np.arange(columns) < instance.columns,
            room=room,
            budget=np.asarray(instance.budget) if instance.partial else None,
            partial=instance.partial,
            single=bool(instance.demand.max(initial=0) <= 1),
        )._scaled(np)

    def _scaled(self, xp: ModuleType) -> "PlacementLandscape":
        """The same in float32, and in units of the mean cost and the mean weight."""

        def mean(values: AnyArray, used: AnyArray) -> AnyArray:
            total = xp.where(used, values, 0).sum()
            return xp.where(total > 0, total / xp.maximum(used.sum(), 1), 1)

        mean_cost = mean(self.cost, self.allowed & (self.cost > 0))
        numbers = {
            "demand": self.demand,
            "weight": self.weight / mean(self.weight, self.weight > 0),
            "cost": xp.minimum(self.cost / mean_cost, _HUGE),
            "room": self.room,
            "budget": None if self.budget is None else xp.minimum(self.budget / mean_cost, _HUGE),
        }
        in_float32 = jax.tree.map(lambda values: xp.asarray(values, np.float32), numbers)
        return dataclasses.replace(self, **in_float32)

    @property
    def cells(self) -> int:
        """How many numbers one chain holds."""
        maps = (self.covers, self.conflicts, self.groups)
        entries = sum(len(one.row) for one in maps if isinstance(one, SparseMap))
        return len(self.demand) + len(self.cost) + entries

    def loss(self, point: Iterate, temperature: Array) -> Float[Array, ""]:
        """The Lagrangian, less a reward for fractions that fades with the temperature.

        Its gradient in a multiplier is minus that rule's excess, so one descent moves both.
        """
        taken = point.taken
        loss = self._objective(taken)
        warmth = jnp.minimum(temperature, 1)
        tolerance = _PARAMETERS.cold_tolerance + _PARAMETERS.hot_tolerance * warmth
        for name, violation in self._violations(taken).items():
            log_multiplier = point.log_multipliers[name]
            exponent = lax.stop_gradient(log_multiplier)
            if name == "budget":
                excess = _excess(violation, 1)  # its violation begins one sensor early
                exponent += _PARAMETERS.budget_response * excess
            else:
                excess = _excess(violation, tolerance)
            loss += (jnp.exp(exponent) * violation - log_multiplier * excess).sum()
        return loss - temperature * (taken * (1 - taken)).sum()

    def _objective(self, taken: Float[Array, " columns"]) -> Float[Array, ""]:
        cost = (self.cost * taken).sum()
        if not self.partial:
            return cost
        seen = 1 - self._missed(taken).reshape(len(self.weight), -1).mean(1)
        return _PARAMETERS.cost_weight * cost - (self.weight * seen).sum()

    def _missed(self, taken: Float[Array, " columns"]) -> Float[Array, " rows"]:
        """About the probability that each row falls short of its demand."""
        # A product over the columns that see a row is a matrix product of logarithms.
        missed = jnp.exp(self.covers(jnp.log1p(-_PARAMETERS.surest * taken)))
        if not self.single:
            missed = jnp.where(self.demand > 1, self._short_of_several(taken), missed)
        return jnp.where(self.demand > 0, missed, 0)

    def _short_of_several(self, taken: Float[Array, " columns"]) -> Float[Array, " rows"]:
        """The normal approximation to each row's count, with a correction for continuity."""
        deviation = jnp.sqrt(self.covers(taken * (1 - taken)) + _PARAMETERS.least_variance)
        z_score = (self.demand - 0.5 - self.covers(taken)) / deviation
        probability = jax.nn.sigmoid(_LOGISTIC_TO_NORMAL * z_score)
        # Far from its demand a row would have no slope, and nothing would draw sensors to it.
        shortfall = jax.nn.relu(z_score * deviation)
        return probability + _PARAMETERS.shortfall_slope * shortfall

    def _violations(self, taken: Float[Array, " columns"]) -> dict[str, Array]:
        """By how much each rule is broken. The budget counts as broken one sensor early."""
        found = {}
        if not self.partial:
            found["covers"] = self._missed(taken)
        if self.conflicts is not None:
            found["conflicts"] = taken * self.conflicts(taken)
        if self.groups is not None and self.room is not None:
            found["groups"] = jax.nn.relu(self.groups(taken) - self.room)
        if self.budget is not None:
            found["budget"] = jax.nn.relu((self.cost * taken).sum() - self.budget + 1)
        return found

    def optimiser(self, rate: float) -> optax.GradientTransformation:
        descent = forgetful_adam(rate)
        ascent = optax.sgd(_PARAMETERS.multiplier_rate)
        labels = Iterate._make(Iterate._fields)
        return optax.partition({"taken": descent, "log_multipliers": ascent}, labels)

    def start(self, key: PRNGKeyArray) -> Iterate:
        draws = jax.random.uniform(key, self.cost.shape, jnp.float32)
        taken = jnp.where(self.allowed, _PARAMETERS.most_at_start * draws, 0)
        log_multipliers = {
            name: jnp.full_like(violation, _PARAMETERS.first_log_multiplier)
            for name, violation in self._violations(taken).items()
        }
        return Iterate(taken, log_multipliers)

    def project(self, point: Iterate) -> Iterate:
        taken = jnp.where(self.allowed, jnp.clip(point.taken, 0, 1), 0)
        most = _PARAMETERS.most_log_multiplier
        clipped = jax.tree.map(lambda logs: jnp.clip(logs, -most, most), point.log_multipliers)
        return Iterate(taken, clipped)

    def choice(self, point: Iterate) -> Float[Array, " columns"]:
        return point.taken


def _excess(violation: Array, tolerance: Scalar) -> Array:
    """How fast a multiplier should rise, from -1 to 1. It has no gradient."""
    return lax.stop_gradient(jnp.clip(violation - tolerance, -1, 1))
