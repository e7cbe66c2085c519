"""`Search` for placement.

A CPU takes single steps ten times as fast in the engine as in arrays. On other devices, plans from
a Lagrangian heuristic start chains of swap search in JAX.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt32

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.cover.branch_and_bound import is_small
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS
from sensorjax.cover.search.method import search_instance, search_small
from sensorjax.placement.instances.listed import solve_model
from sensorjax.placement.model import Model
from sensorjax.placement.traced import for_kernels, run_bitwise
from sensorjax.placement.traced.greedy import construct, filled_and_pruned, row_weights
from sensorjax.placement.traced.lagrangian import TracedLagrangian
from sensorjax.placement.traced.local_search import (
    BestPlan,
    SearchParameters,
    local_search,
    new_chain,
    search_weights,
    temperatures,
)
from sensorjax.placement.traced.on_host import by_engine_on_cpu

# The default steps for each column, and chains. The engine pays most for setting up a chain.
_IN_ENGINE = (40, 1)
_IN_ARRAYS = (6, 4)


def search(
    model: CoverInstance | Model, run: Run, *, steps: int | None, chains: int | None
) -> None:
    if isinstance(model, CoverInstance):
        return search_instance(model, run, steps=steps, chains=chains)
    rows, columns = model.covers.shape
    if not rows or not columns:
        return run.offer(jnp.zeros(columns, bool))
    prepared = for_kernels(model)
    multipliers = None
    priced = not model.partial or model.budget is not None or model.groups is not None
    if priced:
        dual, bound = TracedLagrangian(prepared).solve(EPOCHS[:6])
        multipliers = dual.row
        run.offer_bound(bound)

    def settings(per_column: int, usual_chains: int) -> tuple[int, int]:
        return per_column * columns if steps is None else steps, chains or usual_chains

    def by_engine(model: Model, key_data: UInt32[np.ndarray, " words"]) -> Chosen:
        length, count = settings(*_IN_ENGINE)
        solver = functools.partial(search_instance, steps=length, chains=count, bounds=False)
        if not priced and is_small(rows, columns, model.partial, model.modalities):
            solver = functools.partial(search_small, steps=steps, chains=chains)
        return np.asarray(solve_model(model, solver, Deadline(None), key_data).result().answer)

    def by_arrays() -> Bool[Array, " columns"]:
        return search_in_arrays(prepared, multipliers, run.key, *settings(*_IN_ARRAYS))[:columns]

    return run.offer(by_engine_on_cpu(model, by_engine, by_arrays, jax.random.key_data(run.key)))


def search_in_arrays(
    model: Model,
    multipliers: Float[Array, " rows"] | None,
    key: PRNGKeyArray,
    steps: int,
    chains: int,
) -> Bool[Array, " columns"]:
    rows = model.covers.shape[0]
    weight = row_weights(model)
    worth = jnp.ones(rows) if weight is None else weight
    if model.partial:
        worth = jnp.where(model.per_row(model.covered(model.everything()).dense()), worth, 0)
    base, increment = search_weights(worth, None if model.partial else multipliers)

    def run_chain(index: Array) -> BestPlan:
        draws, cooling, seed = jax.random.split(jax.random.fold_in(key, index), 3)
        # The first chain starts from the greedy plan, and the others from blurred multipliers.
        perturbed = worth
        if multipliers is not None:
            perturbed = multipliers + 0.01 * multipliers.mean() * (worth > 0) + 1e-20 * worth
        perturbed = perturbed * jax.random.uniform(draws, (rows,), jnp.float32, 0.7, 1.3)
        start = construct(model, jnp.where(index == 0, worth, perturbed), reweighted=True)
        temperature = jnp.zeros(2)
        if model.budget is not None:
            earned = jnp.where(model.per_row(model.covered(start).dense()), base, 0).sum()
            warm = temperatures(
                earned, model.cost_of(start), jax.random.uniform(cooling, (), jnp.float32)
            )
            temperature = jnp.where(index % 2 == 0, warm, 0)
        chain = new_chain(start, base, jax.random.bits(seed, (), jnp.uint32))
        parameters = SearchParameters(jnp.int32(steps + 1), increment, temperature)
        best = local_search(model, chain, parameters).best
        return best._replace(chosen=jnp.where(best.cost < jnp.inf, best.chosen, start))

    bests = jax.vmap(run_chain)(jnp.arange(chains, dtype=jnp.int32))
    fewest = bests.unseen <= bests.unseen.min() * (1 + 1e-6)
    winner = jnp.argmin(jnp.where(fewest, bests.cost, jnp.inf))
    return run_bitwise(filled_and_pruned, model, weight, bests.chosen[winner])
