"""From a method's slots to a schedule: the same steps for concrete and traced input."""

import math

import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Condition, Scalar, namespace
from sensorjax.core.incumbent import Result
from sensorjax.core.memory import require_memory
from sensorjax.core.solution import Claims, Status, judge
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
from sensorjax.lifetime.solution import FLOAT32_TOLERANCE, LifetimeNotes, LifetimeSchedule

_FLOAT32_ROUNDING = 5e-7
"""A bound in float32 is raised by this share, so that it holds in spite of its rounding."""


def schedule_of(
    problem: LifetimeProblem,
    network: Network,
    simple: Scalar,
    result: Result[Timetable],
    valid: Condition | None = None,
) -> LifetimeSchedule:
    """The solution for what a method found, or for a user's timetable.

    Args:
        problem: The problem as the user gave it.
        network: Its sensors and rows, as the methods see them.
        simple: The network's simple bound. It is infinite if nothing has to be seen.
        result: The timetable, if there is one, and the method's own bound.
        valid: Whether a user's timetable is valid. Such a one is by site, and is kept as it stands.
    """
    xp = network.xp
    is_given = valid is not None
    is_traced = isinstance(network, TracedNetwork)
    is_endless = simple == np.inf
    found = result.answer
    if found is None:
        found = Timetable(Slots(xp.zeros((1, len(network.battery)), bool), xp.zeros(1)))

    slots = found.slots
    if found.duplicates is not None:
        slots = found.duplicates.apart(slots)
    if isinstance(network, SparseNetwork) and not is_given:
        slots = _by_site(network, slots, problem.n_sites)
    active = slots.active[:, : problem.n_sites]
    duration = xp.asarray(slots.duration, float)

    lifetime = total(duration) if is_traced else np.float64(math.fsum(duration))
    bound = _best_bound(problem, network, simple, result.bound, lifetime)
    claims = _claims(network, simple, lifetime, bound, valid)

    if not is_given and not is_traced and is_endless:
        active = np.zeros((1, problem.n_sites), bool)
        duration = np.zeros(1)
    spent = slot_sums(duration, active).sum() if found.spent is None else found.spent
    never_ends = is_endless & (not is_given) & (np.arange(len(duration)) == 0)
    return LifetimeSchedule(
        *claims,
        active=active,
        duration=xp.where(never_ends, np.inf, duration),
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


def radius_for_all(problem: LifetimeProblem) -> float:
    """The least radius at which every target has enough charged sensors in range."""
    q = np.asarray(problem.q).max(1)
    if problem.share is not None:
        q = np.where(np.asarray(problem.share) > 0, q, 0)
    charged = np.flatnonzero(np.asarray(problem.battery) > 0)
    return problem.field.target_set.radius_to_reach_all(charged, q)


def _by_site(network: SparseNetwork, slots: Slots, sites: int) -> Slots:
    """The slots by site, without padding. All the turns of a cover are joined into its first."""
    is_used = slots.duration > 0
    active = slots.active[is_used]
    duration = slots.duration[is_used]
    turns: dict[bytes, list[int]] = {}
    for slot, words in enumerate(np.packbits(active, axis=1)):
        turns.setdefault(words.tobytes(), []).append(slot)

    require_memory(len(turns) * sites, "This schedule", "use fewer sensors")
    by_site = np.zeros((len(turns), sites), bool)
    by_site[:, network.origin] = active[[same[0] for same in turns.values()]]
    return Slots(by_site, np.array([math.fsum(duration[same]) for same in turns.values()]))


def _best_bound(
    problem: LifetimeProblem,
    network: Network,
    simple: Scalar,
    own: Scalar,
    lifetime: AnyArray | np.float64,
) -> Float[AnyArray, ""]:
    """The tightest of a method's `own` bound and the network's. It is 0 for an endless lifetime."""
    xp = network.xp
    bound = xp.where(simple == np.inf, 0, xp.minimum(simple, own))
    if problem.disjoint and len(network.battery) and problem.points.n_targets:
        bound = xp.minimum(bound, disjoint_bound(network))
    if lifetime.dtype == np.float64:
        return bound
    is_met = lifetime >= bound * (1 - FLOAT32_TOLERANCE)
    return xp.where(is_met, lifetime, bound * (1 + _FLOAT32_ROUNDING))


def _claims(
    network: Network, simple: Scalar, lifetime: Scalar, bound: Scalar, valid: Condition | None
) -> Claims:
    """What a schedule may claim. Without a valid one the lifetime is 0, and not minus infinity."""
    xp = network.xp
    is_endless = simple == np.inf
    if valid is None:
        bound = xp.where(simple == 0, -np.inf, bound)  # which proves that there is no schedule
        status, _, bound = judge(lifetime, bound, valid=lifetime > 0, maximise=True)
        status = xp.where(is_endless, int(Status.OPTIMAL), status)
        lifetime = xp.where(is_endless, np.inf, lifetime)
    else:
        bound = xp.where(is_endless, np.inf, bound)
        status, lifetime, bound = judge(lifetime, bound, valid=valid, maximise=True, given=True)
    return Claims(
        status=xp.asarray(status, np.int32),
        objective=xp.maximum(lifetime, 0),
        bound=xp.where(is_endless, np.inf, xp.maximum(bound, 0))[()],
    )


def _notes(
    problem: LifetimeProblem, network: Network, simple: Scalar, spent: Scalar
) -> LifetimeNotes:
    xp = network.xp
    rows = problem.points
    target_set = problem.field.target_set
    lifetimes = row_lifetimes(network, network.battery).reshape(problem.q.shape).min(1)
    is_unseen = lifetimes == 0
    count = is_unseen.sum(dtype=np.int32)

    named = xp.full(1, -1, np.int32)
    places = None
    if rows.n_targets:
        named = lifetimes.argmin().astype(np.int32)[None]  # one is enough for a lane
        if xp is np and count:
            named = np.flatnonzero(is_unseen)[:NAMED].astype(np.int32)
        places = target_set.places_of(rows, named[:1])

    uncharged = xp.asarray(False)
    radius = np.inf
    if rows.n_targets and rows.n_sites and (xp is not np or count):
        uncharged = xp.all(_has_enough_in_range(problem) | ~is_unseen)
        radius = xp.stack([_radius_to_reach(problem, target) for target in named]).max()

    energy = problem.battery.sum()
    notes = LifetimeNotes(
        targets=bits.pad_to(named, NAMED, -1),
        count=count,
        uncharged=uncharged,
        radius=xp.asarray(radius, float),
        places=places,
        simple_bound=xp.asarray(simple, float),
        spent=spent / xp.where(energy > 0, energy, 1),
        caveats=problem._caveats(),
        disjoint=problem.disjoint,
        partial=problem.share is not None,
        words=target_set.words,
        unit=problem.field.range_unit,
    )
    return notes if xp is np else lax.stop_gradient(notes)


def _has_enough_in_range(problem: LifetimeProblem) -> Bool[AnyArray, " targets"]:
    """The targets that enough sensors would see, if no battery were empty."""
    in_range = problem.covers.count(np.ones(problem.n_sites, bool)).reshape(problem.q.shape)
    return namespace(in_range, problem.q).all(in_range >= problem.q, axis=1)


def _radius_to_reach(problem: LifetimeProblem, target: Int[AnyArray, ""]) -> Float[AnyArray, ""]:
    """The radius at which enough charged sensors would see one target."""
    q = 1
    if problem.most_q > 1:
        q = namespace(problem.q, target).asarray(problem.q)[target].max()
    return problem.points.radius_to_reach(target, q, problem.battery > 0)
