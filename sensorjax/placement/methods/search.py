"""`Search` for placement.

A CPU takes single steps ten times as fast in the engine as in arrays. On other devices, plans from
a Lagrangian heuristic start chains of swap search in JAX.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt32

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.cover.branch_and_bound import is_small
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS
from sensorjax.cover.search.method import search_instance, search_small
from sensorjax.placement.instances.listed import solve_model
from sensorjax.placement.model import Model
from sensorjax.placement.traced import for_kernels
from sensorjax.placement.traced.lagrangian import TracedLagrangian
from sensorjax.placement.traced.multistart import search_in_arrays
from sensorjax.placement.traced.on_host import by_engine_on_cpu


class _Defaults(NamedTuple):
    """How much a traced search does, unless it is told."""

    steps_per_column: int
    chains: int

    def applied(self, steps: int | None, chains: int | None, columns: int) -> tuple[int, int]:
        """Return the steps and chains as given, or by default."""
        if steps is None:
            steps = self.steps_per_column * columns
        return steps, chains or self.chains


_IN_ENGINE = _Defaults(steps_per_column=40, chains=1)
"""The engine runs one long chain, since it pays most for setting a chain up."""

_IN_ARRAYS = _Defaults(steps_per_column=6, chains=4)
"""In arrays, steps are slow and chains run side by side."""

_TRACED_EPOCHS = EPOCHS[:6]
"""A traced bound stops earlier than the engine's, since each of its steps reads the whole model."""


def search(
    model: CoverInstance | Model, run: Run, *, steps: int | None, chains: int | None
) -> None:
    """Offer a plan from local search, and a bound. A `Model` is traced."""
    if isinstance(model, CoverInstance):
        search_instance(model, run, steps=steps, chains=chains)
    else:
        _search_traced(model, run, steps, chains)


def _search_traced(model: Model, run: Run, steps: int | None, chains: int | None) -> None:
    rows, columns = model.covers.shape
    if not rows or not columns:
        run.offer(jnp.zeros(columns, bool))
        return

    padded = for_kernels(model)
    multipliers = None
    if _has_multipliers(model):
        dual, bound = TracedLagrangian(padded).solve(_TRACED_EPOCHS)
        multipliers = dual.row
        run.offer_bound(bound)

    def by_arrays() -> Bool[Array, " columns"]:
        step_count, chain_count = _IN_ARRAYS.applied(steps, chains, columns)
        plan = search_in_arrays(padded, multipliers, run.key, step_count, chain_count)
        return plan[:columns]

    by_engine = functools.partial(_search_in_engine, steps=steps, chains=chains)
    run.offer(by_engine_on_cpu(model, by_engine, by_arrays, jax.random.key_data(run.key)))


def _has_multipliers(model: Model) -> bool:
    """Whether the relaxation constrains anything. Without limits, a partial cover takes all."""
    return not model.partial or model.budget is not None or model.groups is not None


def _search_in_engine(
    model: Model, key_words: UInt32[np.ndarray, " words"], *, steps: int | None, chains: int | None
) -> Chosen:
    """Search one lane's model on the host."""
    rows, columns = model.covers.shape
    if not _has_multipliers(model) and is_small(rows, columns, model.partial, model.modalities):
        solver = functools.partial(search_small, steps=steps, chains=chains)
    else:
        steps, chains = _IN_ENGINE.applied(steps, chains, columns)
        solver = functools.partial(search_instance, steps=steps, chains=chains, bounds=False)

    run = solve_model(model, solver, Deadline(None), key_words)
    return np.asarray(run.result().answer)
