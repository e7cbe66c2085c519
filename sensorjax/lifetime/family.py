"""The lifetime family: how its problems reach the methods, and how a given timetable is scored."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from sensorjax.core import bits
from sensorjax.core.arrays import rounding_slack
from sensorjax.core.incumbent import Result
from sensorjax.core.problem import Choice, Family, Needs, Reduction
from sensorjax.core.solution import Verdict
from sensorjax.lifetime.assembly import radius_for_all, schedule_of
from sensorjax.lifetime.base import LifetimeProblem
from sensorjax.lifetime.bounds import simple_bound
from sensorjax.lifetime.heuristics.slot_loop import slot_sums
from sensorjax.lifetime.instance import (
    Slots,
    SparseNetwork,
    Timetable,
    TracedNetwork,
    traced_network,
)
from sensorjax.lifetime.methods.exact import exact
from sensorjax.lifetime.methods.search import search
from sensorjax.lifetime.solution import LifetimeSchedule
from sensorjax.lifetime.verify import slots_of

_CHECK_SECONDS = 0.005  # for `verify` to sweep a region for one cover


def _reduce(problem: LifetimeProblem, needs: Needs) -> Reduction[Timetable]:
    network = traced_network(problem) if needs.traced else SparseNetwork.of(problem)
    simple = simple_bound(network)
    solution = functools.partial(schedule_of, problem, network, simple)
    if not (problem.n_sites and problem.points.n_targets and (needs.traced or 0 < simple < np.inf)):
        return Reduction(None, solution)  # the lifetime is 0, or has no end
    covers = 0.0
    if isinstance(network, SparseNetwork) and problem.points is not problem.field:
        covers = network.columns / (network.picks / 2 if problem.disjoint else 1)
    return Reduction(network, solution, Result(None, simple), covers * _CHECK_SECONDS)


def _evaluate(
    problem: LifetimeProblem, choice: Choice, verdict: Verdict | None
) -> LifetimeSchedule:
    if verdict is None:
        if not isinstance(choice, tuple | list):
            raise ValueError("A lifetime's choice is a pair (active, duration).")
        slots = Slots(*map(jnp.asarray, choice))
        slots_of(
            [np.zeros(part.shape, part.dtype) for part in slots], problem.n_sites
        )  # the shapes
        network = traced_network(problem)
        slots = Slots(slots.active != 0, slots.duration * 1.0)
        valid = _is_valid(network, slots)
    else:
        network = SparseNetwork.of(problem)
        slots = Slots(*slots_of(choice, problem.n_sites))
        valid = verdict.ok
    result = Result(Timetable(slots), np.inf)
    return schedule_of(problem, network, simple_bound(network), result, valid)


def _is_valid(network: TracedNetwork, slots: Slots) -> Bool[Array, ""]:
    active = bits.pad_to(slots.active, len(network.battery), axis=1)
    duration = slots.duration
    slack = rounding_slack(duration.dtype)
    lasts = duration.sum()
    unmet = slot_sums(duration, ~jax.vmap(network.met)(active))
    spare = (
        0 if network.share is None else (1 - network.share + slack) * lasts * (network.share < 1)
    )
    turns = (active & (duration > 0)[:, None]).sum(0)
    kept = (slot_sums(duration, active) <= network.battery * (1 + slack)) & (
        (turns <= 1) | (not network.disjoint)
    )
    return (duration >= 0).all() & (lasts > 0) & (unmet <= spare).all() & kept.all()


# The exact methods start from a search and improve as they go, so they suit any time limit.
LIFETIME = Family(
    _evaluate, _reduce, auto=exact, exact=exact, search=search, radius_for_all=radius_for_all
)
