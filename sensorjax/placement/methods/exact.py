"""`Exact` for placement. Under `jit` and `vmap`, one call to the host solves every lane."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped, UInt32

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.relation import Packed, Relation
from sensorjax.core.threads import in_parallel
from sensorjax.core.tracing.callback import call_on_lanes, lane_of
from sensorjax.cover.branch_and_bound import EXACT_SECONDS, Batch, batch_of, is_small, solve_batch
from sensorjax.cover.exact import solve_exactly
from sensorjax.cover.instance import CoverInstance
from sensorjax.placement.bounds import loosened
from sensorjax.placement.instances.listed import solve_model
from sensorjax.placement.model import Model, budget_slack


class _LanePlans(NamedTuple):
    """What is known of each lane. The solvers fill it in."""

    chosen: Bool[np.ndarray, "lanes columns"]
    bound: Float[np.ndarray, " lanes"]
    proved: Bool[np.ndarray, " lanes"]
    """Whether the plan is optimal. That is decided on the host, in float64."""


class _Counters(NamedTuple):
    """A rule as branch and bound takes it: counters that chosen columns fill, up to their room.

    For each column, the first two hold a bit set of counters.
    """

    fillers: UInt32[np.ndarray, "lanes words columns"]
    """The counters that choosing the column adds to."""
    dependants: UInt32[np.ndarray, "lanes words columns"]
    """The counters that must have room for the column to be chosen."""
    room: Int[np.ndarray, "lanes counters"]


def exact(model: CoverInstance | Model, run: Run, *, backend: str) -> None:
    """Offer the optimum and its proof. Under a trace, each lane may take the whole time limit."""
    if isinstance(model, CoverInstance):
        solve_exactly(model, run, backend=backend)
    else:
        _solve_traced(model, run, backend)


def _solve_traced(model: Model, run: Run, backend: str) -> None:
    dtype = jnp.result_type(float)
    # In float32, ten costs of 0.1 must still fit a budget of 1.
    slack = budget_slack(dtype) - budget_slack(np.float64)
    solve = functools.partial(_solve_lanes, seconds=run.deadline.left, backend=backend, slack=slack)

    columns = model.covers.shape[1]
    result_specs = (
        jax.ShapeDtypeStruct((columns,), bool),
        jax.ShapeDtypeStruct((), dtype),
        jax.ShapeDtypeStruct((), bool),
    )
    chosen, bound, proved = call_on_lanes(solve, result_specs, model)

    proving_bound = _just_past_objective(model, chosen, dtype)
    run.offer(chosen)
    run.offer_bound(jnp.where(proved, proving_bound, loosened(bound, upper=model.maximise)))


def _just_past_objective(
    model: Model, chosen: Bool[Array, " columns"], dtype: np.dtype
) -> Float[AnyArray, ""]:
    """Return the bound for a plan that is proved, such that no rounding can hide the proof."""
    objective = model.objective(model.covered(chosen), model.cost_of(chosen), chosen.sum())
    objective = lax.stop_gradient(jnp.asarray(objective, dtype))
    return loosened(objective, upper=not model.maximise)


def _solve_lanes(model: Model, *, seconds: float, backend: str, slack: float) -> _LanePlans:
    """Solve a model whose arrays all have a first axis of lanes. The budget grows by `slack`."""
    if model.budget is not None:
        model = dataclasses.replace(model, budget=model.budget * (1 + slack))

    lanes = len(jax.tree.leaves(model)[0])
    columns = model.covers.shape[1]
    plans = _LanePlans(
        chosen=np.zeros((lanes, columns), bool),
        bound=np.full(lanes, np.inf if model.maximise else 0.0),
        proved=np.zeros(lanes, bool),
    )

    still_open = np.ones(lanes, bool)
    if backend == "auto" and _suits_branch_and_bound(model):
        still_open = _branch_and_bound(model, plans, min(EXACT_SECONDS, seconds))
        backend = "highs"

    solver = functools.partial(solve_exactly, backend=backend)

    def solve_lane(lane: int) -> None:
        key_words = np.zeros(2, np.uint32)
        run = solve_model(lane_of(model, lane), solver, Deadline(seconds), key_words)
        chosen, bound = run.result()
        plans.chosen[lane] = False if chosen is None else chosen
        plans.bound[lane] = bound
        plans.proved[lane] = run.best is not None and run.proved

    in_parallel(solve_lane, np.flatnonzero(still_open).tolist())
    return plans


def _suits_branch_and_bound(model: Model) -> bool:
    if model.alpha is not None or not isinstance(model.covers, Packed):
        return False
    rows, columns = model.covers.shape
    return is_small(rows, columns, model.partial, model.modalities)


def _branch_and_bound(
    model: Model, plans: _LanePlans, seconds: float
) -> Bool[np.ndarray, " lanes"]:
    """Try all lanes at once on bit sets, fill in `plans`, and mark the lanes still open."""
    batch = _as_batch(model, len(plans.proved))
    chosen, has_plan, finished = solve_batch(batch, seconds)
    infeasible = finished & ~has_plan

    plans.chosen[:] = chosen
    plans.proved[:] = finished & has_plan & ~batch.may_hold_spares(chosen)
    plans.bound[infeasible] = np.inf
    return ~plans.proved & ~infeasible


def _as_batch(model: Model, lanes: int) -> Batch:
    """Convert a model of bit-packed relations, with an axis of lanes, for branch and bound."""
    rows, columns = model.covers.shape
    cost = _filled(model.cost, lanes, columns)
    if model.allowed is not None:
        cost = np.where(model.allowed, cost, np.inf)
    budget = np.inf if model.budget is None else model.budget

    counters = _counters(model, lanes)
    return batch_of(
        (_unpadded_words(model.covers), counters.fillers, counters.dependants),
        _filled(model.demand, lanes, rows),
        _filled(model.weight, lanes, rows),
        cost,
        counters.room,
        _filled(budget, lanes),
        model.partial,
    )


def _counters(model: Model, lanes: int) -> _Counters:
    """Return the counters of the engine's `Conflicts`, followed by those of its `Limits`."""
    columns = model.covers.shape[1]
    no_words = np.zeros((lanes, 0, columns), np.uint32)
    rules = [_Counters(no_words, no_words, room=np.zeros((lanes, 0), np.int32))]

    if model.conflicts is not None:
        # Each column has a counter of the chosen columns that conflict with it.
        own_counter = bits.pack(np.eye(columns, dtype=bool))
        words = len(own_counter)
        # Any counters that follow begin a new word.
        count = columns if model.groups is None else words * bits.WORD
        conflicts = _Counters(
            fillers=_unpadded_words(model.conflicts),
            dependants=_filled(own_counter, lanes, words, columns),
            room=_filled(1, lanes, count),
        )
        rules.append(conflicts)

    if model.groups is not None:
        members = _unpadded_words(model.groups)
        rules.append(_Counters(fillers=members, dependants=members, room=np.asarray(model.room)))

    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *rules)


def _unpadded_words(relation: Relation) -> UInt32[np.ndarray, "lanes words columns"]:
    assert isinstance(relation, Packed)
    columns = relation.shape[1]
    return np.asarray(relation.words)[:, :, :columns]


def _filled(values: Scalar | None, *shape: int) -> Shaped[np.ndarray, "lanes ..."]:
    """Broadcast a model's `values` to `shape`. `None` stands for ones."""
    return np.broadcast_to(1 if values is None else values, shape)
