"""The search in arrays: several chains of local search side by side, each from its own plan."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from sensorjax.core.arrays import AnyArray
from sensorjax.placement.model import Model
from sensorjax.placement.traced import run_bitwise
from sensorjax.placement.traced.greedy import construct, filled_and_pruned, row_weights
from sensorjax.placement.traced.local_search import (
    BestPlan,
    ChainSettings,
    ChainStart,
    local_search,
)
from sensorjax.placement.traced.search_parameters import SearchParameters

_EQUAL_WEIGHTS = 1e-6
"""Chains whose unseen weights differ by less than this share are compared by cost."""

_LEAST_MEAN = 1e-30
"""What a mean of 0 is taken to be, where it is divided by."""

_LEAST_WORTH_SHARE = 1e-20
"""The share of its worth that a row keeps if all multipliers are 0, so that it still counts."""


def search_in_arrays(
    model: Model,
    multipliers: Float[Array, " rows"] | None,
    key: PRNGKeyArray,
    steps: int,
    chains: int,
) -> Bool[Array, " columns"]:
    """Return the best plan of so many chains. The rows' Lagrange `multipliers` guide them."""
    weight = row_weights(model)
    search = _Multistart(model, weight, multipliers, key, steps, SearchParameters())
    plans = jax.vmap(search.run_chain)(jnp.arange(chains, dtype=jnp.int32))

    sees_most = plans.unseen <= plans.unseen.min() * (1 + _EQUAL_WEIGHTS)
    winner = jnp.argmin(jnp.where(sees_most, plans.cost, jnp.inf))
    return run_bitwise(filled_and_pruned, model, weight, plans.chosen[winner])


class _Multistart:
    """What the chains of one search share, and how each of them is set up."""

    def __init__(
        self,
        model: Model,
        weight: Float[Array, " rows"] | None,
        multipliers: Float[Array, " rows"] | None,
        key: PRNGKeyArray,
        steps: int,
        parameters: SearchParameters,
    ) -> None:
        self.model = model
        self.multipliers = multipliers
        self.key = key
        self.steps = steps
        self.parameters = parameters

        self.worth = jnp.ones(model.covers.shape[0]) if weight is None else weight
        if model.partial:
            self.worth = self._where_covered(model.everything(), self.worth)

        self.first_weight = self._first_weights()
        self.increment = jnp.ceil(self.first_weight / parameters.steps_to_double)

    def run_chain(self, index: Int[Array, ""]) -> BestPlan:
        """Run the chain with this number, and return its best plan."""
        chain_key = jax.random.fold_in(self.key, index)
        plan_key, temperature_key, step_key = jax.random.split(chain_key, 3)
        first_plan = self._first_plan(index, plan_key)

        # Under a budget, every other chain anneals.
        temperature = jnp.zeros(2)
        if self.model.budget is not None:
            cooling = self._cooling(first_plan, temperature_key)
            temperature = jnp.where(index % 2 == 0, cooling, 0)

        seed = jax.random.bits(step_key, (), jnp.uint32)
        start = ChainStart(first_plan, self.first_weight, seed)
        steps = jnp.int32(self.steps + 1)  # since the last one adds nothing
        settings = ChainSettings(steps, self.increment, temperature)
        best = local_search(self.model, start, settings, self.parameters)

        found_one = best.cost < jnp.inf
        return best._replace(chosen=jnp.where(found_one, best.chosen, first_plan))

    def _first_weights(self) -> Float[Array, " rows"]:
        """Weigh the rows in whole numbers, by worth and, in a full cover, by multiplier too."""
        importance = _relative_to_mean(self.worth)
        if self.multipliers is not None and not self.model.partial:
            hardness = jnp.where(self.worth > 0, _relative_to_mean(self.multipliers), 0)
            importance = (importance + hardness) / 2
        return jnp.ceil(self.parameters.mean_weight * importance).astype(float)

    def _first_plan(self, index: Int[Array, ""], key: PRNGKeyArray) -> Bool[Array, " columns"]:
        """Build the greedy plan for the first chain, and one by noisy multipliers for any other."""
        guide = self.worth
        if self.multipliers is not None:
            floor = self.parameters.multiplier_floor * self.multipliers.mean()
            guide = self.multipliers + jnp.where(self.worth > 0, floor, 0)
            guide += _LEAST_WORTH_SHARE * self.worth

        noise = self.parameters.start_noise
        guide = guide * jax.random.uniform(key, guide.shape, jnp.float32, 1 - noise, 1 + noise)
        return construct(self.model, jnp.where(index == 0, self.worth, guide), reweighted=True)

    def _cooling(self, plan: Bool[Array, " columns"], key: PRNGKeyArray) -> Float[Array, " 2"]:
        """Draw a first and a last temperature, in proportion to what a unit of cost earns."""
        parameters = self.parameters
        earned = self._where_covered(plan, self.first_weight).sum()
        spent = self.model.cost_of(plan)
        earned_per_cost = jnp.maximum(earned, 1) / jnp.where(spent > 0, spent, 1)

        draw = jax.random.uniform(key, (), jnp.float32)
        first = parameters.first_temperature * parameters.temperature_spread**draw
        last = jnp.float32(parameters.last_temperature)
        return earned_per_cost * jnp.stack([first, last])

    def _where_covered(
        self, plan: Bool[AnyArray, " columns"], values: Float[Array, " rows"]
    ) -> Float[Array, " rows"]:
        """Keep the `values` of the rows whose targets `plan` covers, and set the others to 0."""
        covered = self.model.per_row(self.model.covered(plan).dense())
        return jnp.where(covered, values, 0)


def _relative_to_mean(values: Float[Array, " rows"]) -> Float[Array, " rows"]:
    """Divide `values` by the mean of those that are positive."""
    mean = values.sum() / jnp.maximum((values > 0).sum(), 1)
    return values / jnp.maximum(mean, _LEAST_MEAN)
