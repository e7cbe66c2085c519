"""`Exact` under `jit` and `vmap`: one call to the host solves every lane."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE, AnyArray
from sensorjax.core.callback import call_on_lanes, lane_of
from sensorjax.core.method import Deadline
from sensorjax.core.relation import Packed
from sensorjax.core.threads import in_parallel
from sensorjax.cover.branch_and_bound import EXACT_SECONDS, Batch, batch_of, is_small, solve_batch
from sensorjax.cover.exact import solve_exactly
from sensorjax.cover.instance import Answer
from sensorjax.placement.bounds import loosened
from sensorjax.placement.host import solve_model
from sensorjax.placement.model import Model, budget_slack, build_model
from sensorjax.placement.problems import MinProduct, PlacementProblem
from sensorjax.placement.report import report
from sensorjax.placement.solution import Placement


class _Found(NamedTuple):
    chosen: Bool[AnyArray, "*lanes columns"]
    bound: Float[AnyArray, " *lanes"]
    proved: Bool[AnyArray, " *lanes"]
    impossible: Bool[AnyArray, " *lanes"]


def traced_exact(problem: PlacementProblem, seconds: float, backend: str) -> Placement:
    """Each instance may take so many `seconds`."""
    model, dtype = build_model(problem), jnp.result_type(float)
    flag, number = jax.ShapeDtypeStruct((), bool), jax.ShapeDtypeStruct((), dtype)
    shapes = (jax.ShapeDtypeStruct(model.covers.shape[1:], bool), number, flag, flag)
    alpha = problem.alpha if isinstance(problem, MinProduct) else None
    budget = model.budget  # in float32, ten costs of 0.1 must still fit a budget of 1
    slack = 0.0 if budget is None else budget_slack(dtype) - budget_slack(np.float64)
    solve = functools.partial(_solve_lanes, seconds=seconds, backend=backend, slack=slack)
    found = _Found(*call_on_lanes(solve, shapes, model, alpha))
    bound = loosened(found.bound, upper=problem.goal == "coverage")
    return report(
        problem, model, found.chosen, bound, impossible=found.impossible, proved=found.proved
    )


def _solve_lanes(
    model: Model,
    alpha: Float[np.ndarray, " lanes"] | None,
    *,
    seconds: float,
    backend: str,
    slack: float,
) -> _Found:
    if model.budget is not None:
        model = dataclasses.replace(model, budget=model.budget * (1 + slack))
    lanes, (rows, columns) = len(jax.tree.leaves(model)[0]), model.covers.shape
    weakest = np.inf if model.partial and alpha is None else 0.0
    found = _Found(
        np.zeros((lanes, columns), bool), np.full(lanes, weakest), *np.zeros((2, lanes), bool)
    )
    small = is_small(rows, columns, model.partial, model.modalities)
    if small and isinstance(model.covers, Packed) and backend == "auto" and alpha is None:
        batch = _batch(model, lanes)
        chosen, has_plan, finished = solve_batch(batch, min(EXACT_SECONDS, seconds))
        found.chosen[:], found.impossible[:] = chosen, finished & ~has_plan
        found.proved[:] = finished & has_plan & ~batch.may_hold_spares(chosen)
        backend = "highs"

    def solve(lane: int) -> None:
        solver = functools.partial(solve_exactly, backend=backend)
        one, product = lane_of(model, lane), None if alpha is None else float(alpha[lane])
        answer = solve_model(one, Deadline(seconds), solver, product)
        found.impossible[lane] = answer.impossible
        if answer.chosen is not None:
            found.chosen[lane], found.proved[lane] = answer.chosen, _is_proved(one, answer, product)
        if answer.bound is not None:
            found.bound[lane] = answer.bound

    in_parallel(solve, np.flatnonzero(~found.proved & ~found.impossible).tolist())
    return found


def _is_proved(model: Model, answer: Answer, alpha: float | None) -> bool:
    """Decided here in float64, since the caller's dtype may not tell a small gap from none."""
    chosen: Any = answer.chosen
    covered = model.covered(chosen)
    if answer.bound is None or (not model.partial and (~covered).any()):
        return False
    objective = model.weight_of(covered) if model.partial else model.cost_of(chosen)
    if alpha is not None:
        objective = ((~covered).count() + alpha) * chosen.sum()
    return math.isclose(objective, answer.bound, rel_tol=TOLERANCE)


def _batch(model: Model, lanes: int) -> Batch:
    """A model of bit-packed relations, each with an axis of lanes, as the kernel takes it."""
    rows, columns = model.covers.shape

    def filled(values: Any, *shape: int) -> np.ndarray:
        return np.broadcast_to(1 if values is None else values, (lanes, *shape))

    def words(relation: Any) -> np.ndarray:
        return relation.words[:, :, :columns]

    nothing = np.zeros((lanes, 0, columns), np.uint32)
    fillers, dependants, rooms = [nothing], [nothing], [np.zeros((lanes, 0), np.int32)]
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
