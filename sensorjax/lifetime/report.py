"""From a method's slots to a schedule: the same steps for concrete and traced input."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from sensorjax.core import bits
from sensorjax.core.arrays import is_traced
from sensorjax.core.memory import require_memory
from sensorjax.core.solution import Status, judge
from sensorjax.lifetime.bounds import disjoint_bound, row_lifetimes, simple_bound
from sensorjax.lifetime.draining import Slots, slot_sums
from sensorjax.lifetime.network import Host, Network, total, traced_network
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.lifetime.solution import History, LifetimeSchedule, Notes

_NAMED_TARGETS = 5


class Found(NamedTuple):
    """What a method found, in the columns of the network that it was given."""

    slots: Slots
    bound: Any = np.inf
    history: History | None = None
    spent: Any = None
    """The energy used, if the method has counted it: in a batch that saves reading every slot."""


def solve_with(
    problem: MaxLifetime, find: Callable[[Any], Found], key: Any = None
) -> LifetimeSchedule:
    """Call `find` with the problem's `Network` if it or the `key` is traced, or else its `Host`.
    A concrete problem reaches `find` only if its lifetime is above 0 and finite."""
    traced = is_traced(problem, key)
    network = traced_network(problem) if traced else Host.of(problem)
    xp, simple = network.xp, simple_bound(network)
    if problem.n_sites and problem.points.n_targets and (traced or 0 < simple < np.inf):
        found = find(network)
    else:
        found = Found(Slots(xp.zeros((1, len(network.battery)), bool), xp.zeros(1)))
    active, duration = found.slots
    if isinstance(network, Host):
        active, duration = _tidied(network, found.slots, problem.n_sites)
    active, duration = active[:, : problem.n_sites], xp.asarray(duration, float)

    endless = simple == np.inf
    bound = xp.where(endless, 0, xp.minimum(simple, found.bound))
    if problem.disjoint and len(network.battery) and problem.points.n_targets:
        bound = xp.minimum(bound, disjoint_bound(network))
    lasts = total(duration) if traced else np.float64(math.fsum(duration))
    if lasts.dtype != np.float64:  # what float32 cannot tell from the bound has met it
        bound = xp.where(lasts >= bound * (1 - 1e-5), lasts, bound * (1 + 5e-7))
    status, _, bound = judge(lasts, bound, valid=lasts > 0, impossible=simple == 0, maximise=True)
    forever = np.inf if traced or endless else 0
    if not traced and endless:
        active, duration = np.zeros((1, problem.n_sites), bool), np.zeros(1)
    spent = slot_sums(duration, active).sum() if found.spent is None else found.spent
    return LifetimeSchedule(
        status=xp.where(endless, int(Status.OPTIMAL), status).astype(np.int32),
        objective=xp.where(endless, forever, lasts)[()],
        bound=xp.where(endless, forever, xp.maximum(bound, 0))[()],
        active=active,
        duration=xp.where(endless & (np.arange(len(duration)) == 0), forever, duration),
        notes=_notes(problem, network, simple, spent),
        history=found.history,
    )


def with_rest(network: Network | Host, slots: Slots) -> Slots:
    """Full covers, and then a slot with all asleep for as long as the shares allow."""
    if network.share is None:
        return slots
    xp = network.xp
    most = xp.where(network.demand > 0, network.share, 0).max()
    rest = total(slots.duration) * (1 / xp.where(most > 0, most, 1) - 1)
    return Slots(bits.pad_to(slots.active, len(slots.active) + 1), xp.append(slots.duration, rest))


def _tidied(host: Host, slots: Slots, sites: int) -> Slots:
    """By site, without padding, and with all the turns of a cover joined into its first."""
    active, duration = (part[slots.duration > 0] for part in slots)
    turns: dict[bytes, list[int]] = {}
    for slot, words in enumerate(np.packbits(active, axis=1)):
        turns.setdefault(words.tobytes(), []).append(slot)
    require_memory(len(turns) * sites, "This schedule", "use fewer sensors")
    by_site = np.zeros((len(turns), sites), bool)
    by_site[:, host.origin] = active[[same[0] for same in turns.values()]]
    return Slots(by_site, np.array([math.fsum(duration[same]) for same in turns.values()]))


def _notes(problem: MaxLifetime, network: Network | Host, simple: Any, spent: Any) -> Notes:
    field, xp = problem.points, network.xp
    lasts = row_lifetimes(network, network.battery).reshape(problem.q.shape).min(1)
    count = (lasts == 0).sum(dtype=np.int32)
    targets, flat, radius, place = xp.full(1, -1, np.int32), xp.asarray(False), np.inf, None
    if field.n_targets:
        targets = lasts.argmin().astype(np.int32)[None]  # one is enough for a lane
        if xp is np and count:
            targets = np.flatnonzero(lasts == 0)[:_NAMED_TARGETS].astype(np.int32)
        if field.n_sites and (xp is not np or count):
            flat, radius = _mends(problem, xp, lasts == 0, targets)
        if field is not problem.field and field.targets is not None:
            place = xp.asarray(field.targets)[targets[0]]
    energy = problem.battery.sum()
    notes = Notes(
        targets=bits.pad_to(targets, _NAMED_TARGETS, -1),
        count=count,
        flat=flat,
        radius=xp.asarray(radius, float),
        place=place,
        simple_bound=xp.asarray(simple, float),
        spent=spent / xp.where(energy > 0, energy, 1),
        disjoint=problem.disjoint,
        partial=problem.share is not None,
        unit=" m" if field.geographic else "",
    )
    return notes if xp is np else lax.stop_gradient(notes)


def _mends(problem: MaxLifetime, xp: Any, unseen: Any, named: Any) -> tuple[Any, Any]:
    """Whether charging would do for the `unseen` targets, and what radius would reach the named."""
    field = problem.points
    in_range = problem.covers.count(np.ones(field.n_sites, bool)).reshape(problem.q.shape)
    flat = ((in_range >= problem.q).all(1) | ~unseen).all()
    radii = []
    for target in named:
        if (distances := field.distances_to(target)) is None:
            return flat, np.inf
        distances = xp.append(xp.where(problem.battery > 0, distances, np.inf), np.inf)
        rank = xp.minimum(xp.asarray(problem.q)[target].max() - 1, field.n_sites)
        radii.append(distances.min() if problem.most_q <= 1 else xp.sort(distances)[rank])
    return flat, xp.stack(radii).max()
