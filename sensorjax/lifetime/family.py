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
    Network,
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
    is_empty = not problem.n_sites or not problem.points.n_targets
    if is_empty or not (needs.traced or 0 < simple < np.inf):
        return Reduction(None, solution)  # the lifetime is 0, or has no end
    return Reduction(network, solution, Result(None, simple), _check_seconds(problem, network))


def _check_seconds(problem: LifetimeProblem, network: Network) -> float:
    """About how long `verify` will take. Only exact shapes need any time, for each cover."""
    if not isinstance(network, SparseNetwork) or problem.faces is None:
        return 0.0
    covers = network.columns
    if problem.disjoint:
        covers /= network.picks / 2
    return covers * _CHECK_SECONDS


def _evaluate(
    problem: LifetimeProblem, choice: Choice, verdict: Verdict | None
) -> LifetimeSchedule:
    if verdict is None:
        slots = _traced_slots(choice, problem.n_sites)
        network = traced_network(problem)
        valid = _is_valid(network, slots)
    else:
        network = SparseNetwork.of(problem)
        slots = Slots(*slots_of(choice, problem.n_sites))
        valid = verdict.ok
    result = Result(Timetable(slots), np.inf)
    return schedule_of(problem, network, simple_bound(network), result, valid)


def _traced_slots(choice: Choice, sites: int) -> Slots:
    if not isinstance(choice, tuple | list):
        raise ValueError("A lifetime's choice is a pair (active, duration).")
    given = Slots(*map(jnp.asarray, choice))
    stand_ins = [np.zeros(part.shape, part.dtype) for part in given]
    slots_of(stand_ins, sites)  # which refuses a wrong shape
    return Slots(given.active != 0, given.duration * 1.0)


def _is_valid(network: TracedNetwork, slots: Slots) -> Bool[Array, ""]:
    """Whether a traced timetable keeps every rule."""
    active = bits.pad_to(slots.active, len(network.battery), axis=1)
    duration = slots.duration
    slack = rounding_slack(duration.dtype)
    lifetime = duration.sum()
    valid = (duration >= 0).all() & (lifetime > 0)

    time_unseen = slot_sums(duration, ~jax.vmap(network.met)(active))
    time_allowed = 0
    if network.share is not None:
        time_allowed = jnp.where(network.share < 1, (1 - network.share + slack) * lifetime, 0)
    valid &= (time_unseen <= time_allowed).all()

    valid &= (slot_sums(duration, active) <= network.battery * (1 + slack)).all()
    if network.disjoint:
        turns = (active & (duration > 0)[:, None]).sum(0)
        valid &= (turns <= 1).all()
    return valid


# The exact methods start from a search and improve as they go, so they suit any time limit.
LIFETIME = Family(
    _evaluate, _reduce, auto=exact, exact=exact, search=search, radius_for_all=radius_for_all
)
