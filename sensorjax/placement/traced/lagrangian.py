"""Lagrange multipliers of a traced model, for a bound and for weights that steer the search.

Demands, limits and the budget are moved into the objective; conflicts are left out, which only
weakens the bound. All multipliers give a valid bound. They are found by projected subgradient steps
in primal-dual form (Chambolle and Pock's, with Halpern's anchoring and restarts), which need only
matrix products, and no step size to be tuned to a known answer.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from sensorjax.core.arrays import AnyArray, Scalar, rounding_slack
from sensorjax.placement.model import Model


class Primal(NamedTuple):
    share: Float[Array, " columns"]
    counted: Float[Array, " targets"]


class Dual(NamedTuple):
    row: Float[Array, " rows"]
    group: Float[Array, " groups"]
    budget: Float[Array, ""]


Point = tuple[Primal, Dual]


class Iterate(NamedTuple):
    primal: Primal
    dual: Dual
    balance: Float[Array, ""]
    """The size of dual steps over that of primal ones."""


class TracedLagrangian:
    """Minimises the cost of a full cover, or minus the weight covered."""

    def __init__(self, model: Model) -> None:
        self.model = model
        (rows, columns) = model.covers.shape
        self.covers: Any = model.covers
        self.groups: Any = model.groups

        def vector(values: AnyArray | None, length: int) -> Array:
            return jnp.ones(length) if values is None else jnp.asarray(values, float)

        self.open = vector(model.allowed, columns)
        self.cost = vector(model.cost, columns)
        self.demand = vector(model.demand, rows)
        self.room = vector(model.room, 0)
        self.weight = vector(model.weight, rows // model.modalities) * model.partial
        self.counts = float(model.partial)
        budget = jnp.inf if model.budget is None else model.budget
        self.spend = jnp.where(budget < jnp.inf, self.cost, 0)
        self.budget = jnp.where(budget < jnp.inf, budget, 0)
        self.wanted = self.demand > 0
        self.first = self._guess()

    def _guess(self) -> Iterate:
        ones = self.wanted * 1.0
        if self.model.partial:
            row = 0.5 * _inverse(self.demand) * self.model.per_row(self.weight)
            budget = (self.covers.column_sums(row) * self.open).sum() * _inverse(
                (self.spend * self.open).sum()
            )
        else:  # the harmonic mean of what the row's columns charge for each row that they cover
            rates = self.covers.column_sums(ones) * _inverse(self.cost) * self.open
            row = ones * self.covers.row_sums(self.open) * _inverse(self.covers.row_sums(rates))
            budget = 0.0
        primal = Primal(0 * self.open, 0 * self.weight)
        return Iterate(primal, Dual(row, 0 * self.room, jnp.asarray(budget, float)), jnp.ones(()))

    def _step_sizes(self, iterate: Iterate) -> tuple[Primal, Dual]:
        """A diagonal preconditioner. Any choice is stable, and this one gives the longest steps to
        the few columns whose reduced costs are near 0."""
        dual = iterate.dual
        earnings = self.covers.column_sums(dual.row)
        charges = self.reduced_costs(dual) + earnings
        promise = jnp.where(earnings >= charges, 1, earnings * _inverse(charges)) ** 8
        share = self.open * (iterate.primal.share + 0.1 * promise + 1e-4)
        counted = 0.3 * self.counts
        usual = self.first.dual if self.model.partial else dual
        mean = (usual.row + 1e-3 * self.first.dual.row).sum() / jnp.maximum(self.wanted.sum(), 1)
        row = self.wanted * (usual.row + mean)
        through = self.covers.column_sums(row)
        typical = (through * share).sum() * _inverse(share.sum())
        sizes = Dual(row, dual.group + 0.1 * typical, usual.budget)
        pull = through + self._group_charges(sizes) + sizes.budget * self.spend
        primal = Primal(
            share * _inverse(pull), counted * _inverse(self._per_target(row * self.demand))
        )
        pushes = (
            self.covers.row_sums(share) + counted * self.demand,
            self._group_loads(share),
            (self.spend * share).sum(),
        )
        return primal, Dual(*(s * _inverse(p) for s, p in zip(sizes, pushes, strict=True)))

    def improve(self, iterate: Iterate, steps: Scalar) -> Iterate:
        """Take `steps` steps anchored at `iterate`, and rebalance by how far each side moved."""
        anchor = (iterate.primal, iterate.dual)
        primal_step, dual_step = self._step_sizes(iterate)
        sizes = (
            Primal(*(step / iterate.balance for step in primal_step)),
            Dual(*(step * iterate.balance for step in dual_step)),
        )

        def advance(carry: tuple[Array, Point, Point]) -> tuple[Array, Point, Point]:
            count, point, _ = carry
            new = self._step(point[0], point[1], *sizes)
            pull = 1 / (count + 2)
            point = jax.tree.map(
                lambda n, p, a: (1 - pull) * (2 * n - p) + pull * a, new, point, anchor
            )
            return count + 1, point, new

        primal, dual = lax.while_loop(
            lambda c: c[0] < steps, advance, (jnp.int32(0), anchor, anchor)
        )[2]
        moved = [
            sum(((a - b) ** 2 * _inverse(s)).sum() for a, b, s in zip(*side, strict=True))
            for side in ((primal, anchor[0], primal_step), (dual, anchor[1], dual_step))
        ]
        known = (moved[0] > 0) & (moved[1] > 0)
        ratio = jnp.sqrt(jnp.where(known, moved[1], 1) / jnp.where(known, moved[0], 1))
        change = jnp.clip(jnp.sqrt(ratio / iterate.balance), 0.1, 10)
        return Iterate(primal, dual, jnp.where(known, iterate.balance * change, iterate.balance))

    def solve(self, epochs: tuple[int, ...]) -> tuple[Dual, Float[Array, ""]]:
        """The best multipliers at the end of any of the `epochs`, and their bound. Traceable."""
        sign = -1 if self.model.partial else 1

        def epoch(carry: tuple[Iterate, Dual, Array], steps: Array) -> tuple[tuple, None]:
            iterate = self.improve(carry[0], steps)
            found = (iterate.dual, self.bound(iterate.dual))
            better = sign * found[1] > sign * carry[2]
            kept = jax.tree.map(lambda a, b: jnp.where(better, a, b), found, carry[1:])
            return (iterate, *kept), None

        start = (self.first, self.first.dual, self.bound(self.first.dual))
        return lax.scan(epoch, start, jnp.array(epochs, np.int32))[0][1:]

    def reduced_costs(self, dual: Dual) -> Float[Array, " columns"]:
        """How much worse the bound gets if a column must be chosen, or if negative, must not be."""
        charges = self._group_charges(dual) + dual.budget * self.spend
        return (1 - self.counts) * self.cost + charges - self.covers.column_sums(dual.row)

    def bound(self, dual: Dual) -> Float[Array, ""]:
        """On the least cost, or on the most weight."""
        terms = [
            (jnp.minimum(self.reduced_costs(dual), 0) * self.open).sum(),
            jnp.minimum(self._target_costs(dual), 0).sum() * self.counts,
            (dual.row * self.demand).sum() * (1 - self.counts),
            -(dual.group * self.room).sum() - dual.budget * self.budget,
        ]
        margin = 0.0 if terms[0].dtype == np.float64 else rounding_slack(terms[0].dtype)
        least = sum(term - margin * abs(term) for term in terms)
        return jnp.asarray(-least if self.model.partial else least)

    def _step(
        self, primal: Primal, dual: Dual, primal_step: Primal, dual_step: Dual
    ) -> tuple[Primal, Dual]:
        share = primal.share - primal_step.share * self.reduced_costs(dual)
        share = jnp.clip(share, 0, self.open)
        counted = primal.counted
        wanted = self.demand
        if self.model.partial:
            counted = counted - primal_step.counted * self._target_costs(dual)
            counted = jnp.clip(counted, 0, 1)
            wanted *= self.model.per_row(2 * counted - primal.counted)
        ahead = 2 * share - primal.share
        excess = Dual(
            wanted - self.covers.row_sums(ahead),
            self._group_loads(ahead) - self.room,
            (self.spend * ahead).sum() - self.budget,
        )
        moves = zip(dual, dual_step, excess, strict=True)
        return Primal(share, counted), Dual(*(jnp.maximum(y + s * e, 0) for y, s, e in moves))

    def _target_costs(self, dual: Dual) -> Array:
        return self._per_target(dual.row * self.demand) - self.weight

    def _per_target(self, values: Array) -> Array:
        modalities = self.model.modalities
        return values if modalities == 1 else values.reshape(-1, modalities).sum(1)

    def _group_charges(self, dual: Dual) -> Array | float:
        return 0.0 if self.groups is None else self.groups.column_sums(dual.group)

    def _group_loads(self, share: Array) -> Array:
        return self.room if self.groups is None else self.groups.row_sums(share)


def _inverse(values: Array) -> Array:
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)
