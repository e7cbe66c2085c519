"""From a method's slots to a schedule: the same steps for concrete and traced input."""

import itertools
import math
from types import ModuleType

import numpy as np
from jax import lax

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Condition, Scalar
from sensorjax.core.incumbent import Result
from sensorjax.core.memory import require_memory
from sensorjax.core.solution import Status, judge
from sensorjax.core.text import NAMED
from sensorjax.lifetime.base import LifetimeProblem
from sensorjax.lifetime.bounds import disjoint_bound, row_lifetimes
from sensorjax.lifetime.heuristics.slot_loop import slot_sums
from sensorjax.lifetime.instance import (
    Network,
    Slots,
    SparseNetwork,
    Timetable,
    TracedNetwork,
    total,
)
from sensorjax.lifetime.solution import LifetimeNotes, LifetimeSchedule


def report(
    problem: LifetimeProblem,
    network: Network,
    simple: Scalar,
    result: Result[Timetable],
    valid: Condition | None = None,
) -> LifetimeSchedule:
    """`simple` is the network's simple bound. A user's timetable says whether it is `valid`, and is
    kept as it stands, by site."""
    xp = network.xp
    traced = isinstance(network, TracedNetwork)
    found = result.answer
    if found is None:
        found = Timetable(Slots(xp.zeros((1, len(network.battery)), bool), xp.zeros(1)))
    active, duration = slots = (
        found.slots if found.duplicates is None else found.duplicates.apart(found.slots)
    )
    if isinstance(network, SparseNetwork) and valid is None:
        active, duration = _by_site(network, slots, problem.n_sites)
    active = active[:, : problem.n_sites]
    duration = xp.asarray(duration, float)

    endless = simple == np.inf
    bound = xp.where(endless, 0, xp.minimum(simple, result.bound))
    if problem.disjoint and len(network.battery) and problem.points.n_targets:
        bound = xp.minimum(bound, disjoint_bound(network))
    lasts = total(duration) if traced else np.float64(math.fsum(duration))
    if lasts.dtype != np.float64:  # what float32 cannot tell from the bound has met it
        bound = xp.where(lasts >= bound * (1 - 1e-5), lasts, bound * (1 + 5e-7))
    if valid is None:
        status, _, bound = judge(
            lasts, xp.where(simple == 0, -np.inf, bound), valid=lasts > 0, maximise=True
        )
        status = xp.where(endless, int(Status.OPTIMAL), status)
        lasts = xp.where(endless, np.inf, lasts)
        if not traced and endless:
            active = np.zeros((1, problem.n_sites), bool)
            duration = np.zeros(1)
    else:
        status, lasts, bound = judge(
            lasts, xp.where(endless, np.inf, bound), valid=valid, maximise=True, given=True
        )
    spent = slot_sums(duration, active).sum() if found.spent is None else found.spent
    first = endless & (valid is None) & (np.arange(len(duration)) == 0)
    return LifetimeSchedule(
        status=xp.asarray(status, np.int32),
        objective=xp.maximum(lasts, 0),
        bound=xp.where(endless, np.inf, xp.maximum(bound, 0))[()],
        active=active,
        duration=xp.where(first, np.inf, duration),
        notes=_notes(problem, network, simple, spent),
        history=found.history,
    )


def with_rest(network: Network, slots: Slots) -> Slots:
    """Full covers, and then a slot with all asleep for as long as the shares allow."""
    if network.share is None:
        return slots
    xp = network.xp
    most = xp.where(network.demand > 0, network.share, 0).max()
    rest = total(slots.duration) * (1 / xp.where(most > 0, most, 1) - 1)
    return Slots(bits.pad_to(slots.active, len(slots.active) + 1), xp.append(slots.duration, rest))


def _by_site(network: SparseNetwork, slots: Slots, sites: int) -> Slots:
    """By site, without padding, and with all the turns of a cover joined into its first."""
    active, duration = (part[slots.duration > 0] for part in slots)
    turns: dict[bytes, list[int]] = {}
    for slot, words in enumerate(np.packbits(active, axis=1)):
        turns.setdefault(words.tobytes(), []).append(slot)
    require_memory(len(turns) * sites, "This schedule", "use fewer sensors")
    by_site = np.zeros((len(turns), sites), bool)
    by_site[:, network.origin] = active[[same[0] for same in turns.values()]]
    return Slots(by_site, np.array([math.fsum(duration[same]) for same in turns.values()]))


def _notes(
    problem: LifetimeProblem, network: Network, simple: Scalar, spent: Scalar
) -> LifetimeNotes:
    field = problem.points
    xp = network.xp
    lasts = row_lifetimes(network, network.battery).reshape(problem.q.shape).min(1)
    count = (lasts == 0).sum(dtype=np.int32)
    targets = xp.full(1, -1, np.int32)
    uncharged = xp.asarray(False)
    radius = np.inf
    place = None
    if field.n_targets:
        targets = lasts.argmin().astype(np.int32)[None]  # one is enough for a lane
        if xp is np and count:
            targets = np.flatnonzero(lasts == 0)[:NAMED].astype(np.int32)
        if field.n_sites and (xp is not np or count):
            uncharged, radius = _fixes(problem, xp, lasts == 0, targets)
        if field is not problem.field and field.targets is not None:
            place = xp.asarray(field.targets)[targets[0]]
    energy = problem.battery.sum()
    notes = LifetimeNotes(
        targets=bits.pad_to(targets, NAMED, -1),
        count=count,
        uncharged=uncharged,
        radius=xp.asarray(radius, float),
        place=place,
        simple_bound=xp.asarray(simple, float),
        spent=spent / xp.where(energy > 0, energy, 1),
        disjoint=problem.disjoint,
        partial=problem.share is not None,
        unit=" m" if field.geographic else "",
    )
    return notes if xp is np else lax.stop_gradient(notes)


def _fixes(
    problem: LifetimeProblem, xp: ModuleType, unseen: AnyArray, named: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Whether charging would do for the `unseen` targets, and what radius would reach the named."""
    field = problem.points
    in_range = problem.covers.count(np.ones(field.n_sites, bool)).reshape(problem.q.shape)
    uncharged = xp.all((in_range >= problem.q).all(1) | ~unseen)
    q = [1 if problem.most_q <= 1 else xp.asarray(problem.q)[target].max() for target in named]
    radii = map(field.radius_to_reach, named, q, itertools.repeat(problem.battery > 0))
    return uncharged, xp.stack(list(radii)).max()
