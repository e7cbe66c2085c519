"""`Exact` for placement. Under `jit` and `vmap`, one call to the host solves every lane."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from sensorjax.core import bits
from sensorjax.core.arrays import Scalar
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.relation import Packed
from sensorjax.core.threads import in_parallel
from sensorjax.core.tracing.callback import call_on_lanes, lane_of
from sensorjax.cover.branch_and_bound import EXACT_SECONDS, Batch, batch_of, is_small, solve_batch
from sensorjax.cover.exact import solve_exactly
from sensorjax.cover.instance import CoverInstance
from sensorjax.placement.bounds import loosened
from sensorjax.placement.instances.listed import solve_model
from sensorjax.placement.model import Model, budget_slack


class _Lanes(NamedTuple):
    chosen: Bool[np.ndarray, "lanes columns"]
    bound: Float[np.ndarray, " lanes"]
    proved: Bool[np.ndarray, " lanes"]


def exact(model: CoverInstance | Model, run: Run, *, backend: str) -> None:
    """Under a trace, each instance may take the whole time limit."""
    if isinstance(model, CoverInstance):
        return solve_exactly(model, run, backend=backend)
    dtype = jnp.result_type(float)
    flag = jax.ShapeDtypeStruct((), bool)
    number = jax.ShapeDtypeStruct((), dtype)
    shapes = (jax.ShapeDtypeStruct(model.covers.shape[1:], bool), number, flag)
    # In float32, ten costs of 0.1 must still fit a budget of 1.
    slack = budget_slack(dtype) - budget_slack(np.float64)
    solve = functools.partial(_solve_lanes, seconds=run.deadline.left, backend=backend, slack=slack)
    chosen, bound, proved = call_on_lanes(solve, shapes, model)
    objective = model.objective(model.covered(chosen), model.cost_of(chosen), chosen.sum())
    # A proved bound is moved just past the objective, so that no rounding can hide the proof.
    met = loosened(lax.stop_gradient(jnp.asarray(objective, dtype)), upper=not model.maximise)
    run.offer(chosen)
    return run.offer_bound(jnp.where(proved, met, loosened(bound, upper=model.maximise)))


def _solve_lanes(model: Model, *, seconds: float, backend: str, slack: float) -> _Lanes:
    if model.budget is not None:
        model = dataclasses.replace(model, budget=model.budget * (1 + slack))
    lanes = len(jax.tree.leaves(model)[0])
    (rows, columns) = model.covers.shape
    bound = np.full(lanes, np.inf if model.maximise else 0.0)
    found = _Lanes(np.zeros((lanes, columns), bool), bound, np.zeros(lanes, bool))
    small = is_small(rows, columns, model.partial, model.modalities) and model.alpha is None
    impossible = np.zeros(lanes, bool)
    if small and isinstance(model.covers, Packed) and backend == "auto":
        batch = _batch(model, lanes)
        found.chosen[:], has_plan, finished = solve_batch(batch, min(EXACT_SECONDS, seconds))
        found.proved[:] = finished & has_plan & ~batch.may_hold_spares(found.chosen)
        impossible = finished & ~has_plan
        backend = "highs"
        bound[impossible] = np.inf

    def solve(lane: int) -> None:
        solver = functools.partial(solve_exactly, backend=backend)
        key = np.zeros(2, np.uint32)
        run = solve_model(lane_of(model, lane), solver, Deadline(seconds), key)
        chosen, bound[lane] = run.result()
        found.chosen[lane] = False if chosen is None else chosen
        found.proved[lane] = run.best is not None and run.proved  # decided here, in float64

    in_parallel(solve, np.flatnonzero(~found.proved & ~impossible).tolist())
    return found


def _batch(model: Model, lanes: int) -> Batch:
    """A model of bit-packed relations, each with an axis of lanes, as the kernel takes it."""
    rows, columns = model.covers.shape

    def filled(values: Scalar | None, *shape: int) -> np.ndarray:
        return np.broadcast_to(1 if values is None else values, (lanes, *shape))

    def words(relation: Any) -> np.ndarray:
        return relation.words[:, :, :columns]

    nothing = np.zeros((lanes, 0, columns), np.uint32)
    fillers = [nothing]
    dependants = [nothing]
    rooms = [np.zeros((lanes, 0), np.int32)]
    if model.conflicts is not None:  # the counters of `Conflicts`, and then those of `Limits`
        itself = bits.pack(np.eye(columns, dtype=bool))
        fillers.append(words(model.conflicts))
        dependants.append(filled(itself, *itself.shape))
        rooms.append(filled(None, columns if model.groups is None else bits.WORD * len(itself)))
    if model.groups is not None:
        fillers.append(words(model.groups))
        dependants.append(words(model.groups))
        rooms.append(np.asarray(model.room))
    cost = filled(model.cost, columns)
    return batch_of(
        (words(model.covers), np.concatenate(fillers, 1), np.concatenate(dependants, 1)),
        filled(model.demand, rows),
        filled(model.weight, rows),
        cost if model.allowed is None else np.where(model.allowed, cost, np.inf),
        np.concatenate(rooms, 1),
        filled(np.inf if model.budget is None else model.budget),
        model.partial,
    )
