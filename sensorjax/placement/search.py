"""`Search` for traced placement.

A CPU takes single steps ten times as fast in the engine as in arrays. On other devices, plans from a
Lagrangian heuristic start chains of swap search in JAX.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt32

from sensorjax.core.arrays import AnyArray
from sensorjax.core.method import Deadline
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lagrangian import EPOCHS
from sensorjax.cover.search import search_instance
from sensorjax.placement.construct import construct, row_prices, tidy
from sensorjax.placement.host import by_engine_on_cpu, solve_model
from sensorjax.placement.lagrange import Lagrangian
from sensorjax.placement.ledger import for_kernels, run_bitwise
from sensorjax.placement.model import Model
from sensorjax.placement.walk import (
    Record,
    Style,
    new_chain,
    search_prices,
    temperatures,
    walk,
)

_STEPS_PER_COLUMN = 6
_CHAINS = 4


def seed_of(key_data: UInt32[AnyArray, " words"]) -> int:
    return int.from_bytes(np.asarray(key_data).tobytes(), "little")


def traced_search(
    model: Model, key: PRNGKeyArray, steps: int | None, chains: int | None
) -> tuple[Bool[Array, " columns"], Float[Array, ""] | None]:
    """The best plan of all chains, or the greedy attempt if none is valid, and a bound."""
    rows, columns = model.covers.shape
    if not rows or not columns:
        return jnp.zeros(columns, bool), None
    prepared, multipliers, bound = for_kernels(model), None, None
    if not model.partial or model.budget is not None or model.groups is not None:
        dual, bound = Lagrangian(prepared).solve(EPOCHS[:6])
        multipliers = dual.row
    steps = _STEPS_PER_COLUMN * columns if steps is None else steps
    chains = chains or _CHAINS

    def by_engine(model: Model, key_data: UInt32[np.ndarray, " words"]) -> Chosen:
        solve = functools.partial(
            search_instance, seed=seed_of(key_data), steps=steps, chains=chains, bounds=False
        )
        return np.asarray(solve_model(model, Deadline(None), solve).chosen)

    def by_arrays() -> Bool[Array, " columns"]:
        return search_in_arrays(prepared, multipliers, key, steps, chains)[:columns]

    return by_engine_on_cpu(model, by_engine, by_arrays, jax.random.key_data(key)), bound


def search_in_arrays(
    model: Model,
    multipliers: Float[Array, " rows"] | None,
    key: PRNGKeyArray,
    steps: int,
    chains: int,
) -> Bool[Array, " columns"]:
    rows, price = model.covers.shape[0], row_prices(model)
    worth = jnp.ones(rows) if price is None else price
    if model.partial:
        worth = jnp.where(model.per_row(model.covered(model.everything()).dense()), worth, 0)
    base, rise = map(jnp.asarray, search_prices(worth, None if model.partial else multipliers))

    def run_chain(index: Array) -> Record:
        draws, luck, seed = jax.random.split(jax.random.fold_in(key, index), 3)
        # The first chain starts from the greedy plan, and the others from blurred multipliers.
        guide = (
            worth
            if multipliers is None
            else multipliers + 0.01 * multipliers.mean() * (worth > 0) + 1e-20 * worth
        )
        guide = guide * jax.random.uniform(draws, (rows,), jnp.float32, 0.7, 1.3)
        start = construct(model, jnp.where(index == 0, worth, guide), priced=True)
        heat = jnp.zeros(2)
        if model.budget is not None:
            earned = jnp.where(model.per_row(model.covered(start).dense()), base, 0).sum()
            warm = temperatures(
                earned, model.cost_of(start), jax.random.uniform(luck, (), jnp.float32)
            )
            heat = jnp.where(index % 2 == 0, warm, 0)
        chain = new_chain(start, base, jax.random.bits(seed, (), jnp.uint32))
        best = walk(model, chain, Style(jnp.int32(steps + 1), rise, heat)).best
        return best._replace(chosen=jnp.where(best.cost < jnp.inf, best.chosen, start))

    records = jax.vmap(run_chain)(jnp.arange(chains, dtype=jnp.int32))
    fewest = records.unseen <= records.unseen.min() * (1 + 1e-6)
    winner = jnp.argmin(jnp.where(fewest, records.cost, jnp.inf))
    return run_bitwise(tidy, model, price, records.chosen[winner])
