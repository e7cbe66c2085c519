"""A relaxed objective for each problem."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from sensorjax.breach.problem import MinBreach
from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, Scalar, is_traced, rounding_slack
from sensorjax.core.problem import Problem
from sensorjax.core.relation import from_pairs
from sensorjax.core.tracing.xla import times
from sensorjax.geometry.field import Field
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.model import build_model
from sensorjax.placement.problem import MaxCoverage, MinCost, PlacementProblem
from sensorjax.soft.arguments import column_choice, column_shape, slot_choice, wrong_problem
from sensorjax.soft.gradient.breach import relaxed_breach
from sensorjax.soft.linear import linear
from sensorjax.soft.misses import Softness, missed_rows
from sensorjax.soft.profiles import Profile, checked_profile
from sensorjax.soft.smooth import centred, in_units, polar, step

_SITES_AT_ONCE = 128
"""So many sites are compared with all the others at a time, which bounds the memory."""


class _Terms(NamedTuple):
    objective: Scalar
    """The expected objective."""
    violation: Scalar
    """The expected amount by which the rules are broken."""


def objective(
    problem: Problem,
    choice: Numbers,
    temperature: Numbers = 0.05,
    *,
    duration: Numbers | None = None,
    penalty: Numbers = 1,
    profile: Profile | None = None,
) -> Float[Array, ""]:
    """A problem as a smooth loss: the expected objective, with a penalty for broken rules.

    Where the field has coordinates, ranges and the separation have soft edges, and the gradient
    reaches positions and radii too.

    Args:
        problem: A `MinCost`, `MaxCoverage`, `MaxLifetime` or `MinBreach`.
        choice: The probability that each sensor is on. For a placement: one per site, or
            sites × types, or sites × types × copies. For a schedule: slots × sites.
        temperature: The width of the soft edges, as a share of the length. Above 0.
        duration: For a lifetime, that of each slot.
        penalty: Each broken rule makes the result worse by `penalty` / `temperature`.
        profile: As for `SoftField`.

    Returns:
        A scalar. For a choice of zeros and ones it tends to the true objective as the temperature
        falls, or to the worst value if the choice is not valid.

    Example:
        >>> problem = sj.MaxCoverage(sj.Field.from_matrix([[1, 0], [1, 1]]))
        >>> float(sj.soft.objective(problem, [0.5, 0.5]))
        1.25
    """
    temperature = checks.amounts("temperature", temperature)
    penalty = checks.amounts("penalty", penalty)
    profile = checked_profile(profile)
    if not is_traced(temperature) and not temperature > 0:
        raise ValueError("temperature is 0: give more, or use verify for the true objective.")
    if (duration is None) == isinstance(problem, MaxLifetime):
        raise ValueError("duration goes with MaxLifetime, and only with it: give one per slot.")

    softness = Softness(temperature, profile)
    if isinstance(problem, MinCost | MaxCoverage):
        terms = _placement(problem, column_choice(problem, choice), softness)
    elif isinstance(problem, MaxLifetime) and duration is not None:
        choice = slot_choice(problem, choice)
        duration = checks.amounts("duration", duration, per=("slot", len(choice)))
        terms = _lifetime(problem, choice, duration, softness)
    elif isinstance(problem, MinBreach):
        terms = _breach(problem, slot_choice(problem, choice), softness)
    else:
        raise wrong_problem(problem, MinCost, MaxCoverage, MaxLifetime, MinBreach)

    if problem.maximise:
        penalty = -penalty
    return jnp.asarray(terms.objective + penalty * terms.violation / temperature)


def _placement(
    problem: PlacementProblem, choice: Float[AnyArray, " columns"], softness: Softness
) -> _Terms:
    problem = problem.listed()
    field = problem.field
    model = build_model(problem)
    taken = jnp.where(model.everything(), choice, 0)

    violation = (choice - taken).sum()  # sensors that are not allowed
    if model.conflicts is not None:
        violation += _conflicting_pairs(problem, taken, softness.temperature)
    if model.groups is not None and model.room is not None:
        violation += _excess(linear(model.groups)(taken), model.room).sum()
    cost = times(field.costs.reshape(-1).repeat(problem.copies), taken).sum()
    if model.budget is not None:
        violation += _excess(cost, model.budget)

    demand = problem.q if model.demand is None else model.demand.reshape(problem.q.shape)
    on = taken.reshape(column_shape(problem))
    missed = missed_rows(field, on, demand, problem.most_q, softness)
    if model.partial:
        covered = (1 - missed).prod(1)
        return _Terms(times(field.weights, covered).sum(), violation)
    return _Terms(cost, violation + missed.sum())


def _conflicting_pairs(
    problem: PlacementProblem, taken: Float[Array, " columns"], temperature: Scalar
) -> Scalar:
    """The expected number of pairs of new sensors that conflict."""
    field = problem.field
    sites, types, copies = column_shape(problem)
    by_site = taken.reshape(sites, types * copies).sum(1)
    pairs = 0.0
    if problem.conflicts is not None:
        listed = from_pairs(problem.conflicts[:, 0], problem.conflicts[:, 1], (sites, sites))
        pairs = times(by_site, linear(listed)(by_site)).sum()
    if field.sites is not None and not checks.is_constant(problem.separation, 0):
        pairs += _close_pairs(field, problem.separation, by_site, temperature)
    return pairs


def _close_pairs(
    field: Field, separation: AnyArray, by_site: Float[Array, " sites"], temperature: Scalar
) -> Float[Array, ""]:
    """The expected number of pairs that are closer than the separation, whose edge is soft."""
    origin, points = centred(field.places.sites)

    @jax.checkpoint
    def sensors_near(site: Array) -> Array:
        distances, _ = polar(field.space, points[site][None], points, origin)
        margin = 1 - TOLERANCE - in_units(distances[0], separation)
        # Each pair counts once, at its later site.
        counts = (jnp.arange(field.n_sites) < site) & (separation > 0)
        return times(jnp.where(counts, step(margin, temperature), 0), by_site).sum()

    near = lax.map(sensors_near, jnp.arange(field.n_sites), batch_size=_SITES_AT_ONCE)
    return times(by_site, near).sum()


def _lifetime(
    problem: MaxLifetime,
    choice: Float[AnyArray, "slots sites"],
    duration: Float[AnyArray, " *given"],
    softness: Softness,
) -> _Terms:
    awake = jnp.asarray(choice)
    duration = jnp.broadcast_to(duration, len(awake))
    lifetime = duration.sum()

    missed = _missed_by_slot(problem.points, awake, problem.q, problem.most_q, softness)
    time_unseen = times(duration[:, None, None], missed).sum(0)
    allowed_unseen = 0 if problem.share is None else (1 - problem.share[:, None]) * lifetime
    violation = _excess(time_unseen, allowed_unseen).sum()

    time_awake = times(duration[:, None], awake).sum(0)
    violation += _excess(time_awake, problem.battery).sum()
    if problem.disjoint:
        used = jnp.where(duration[:, None] > 0, awake, 0)
        used_earlier = jnp.cumsum(used, 0) - used
        violation += times(used, used_earlier).sum()
    return _Terms(lifetime, violation)


def _breach(
    problem: MinBreach, choice: Float[AnyArray, "slots sites"], softness: Softness
) -> _Terms:
    field = problem.points
    awake = jnp.asarray(choice)
    modalities = len(field.modalities)
    demand = np.ones((field.n_targets, modalities), np.int32)
    unseen = _missed_by_slot(field, awake, demand, 1, softness).reshape(len(awake), demand.size)
    weights = jnp.asarray(field.weights).repeat(modalities) / modalities

    sizes = awake.sum(1)
    turns = awake.sum(0)
    too_few = _excess(problem.bandwidth, sizes) if problem.full_slots else _excess(1, turns)
    violation = _excess(sizes, problem.bandwidth).sum() + _excess(turns, 1).sum() + too_few.sum()
    if problem.goal == "longest":
        never_seen = unseen.prod(0)
        violation += jnp.where(weights > 0, never_seen, 0).sum()
    return _Terms(relaxed_breach(problem.goal, unseen, weights, softness.temperature), violation)


def _missed_by_slot(
    field: Field,
    awake: Float[Array, "slots sites"],
    demand: Int[AnyArray, "targets modalities"],
    most_q: int,
    softness: Softness,
) -> Float[Array, "slots targets modalities"]:
    @jax.checkpoint
    def in_slot(on: Array) -> Array:
        return missed_rows(field, on, demand, most_q, softness)

    return lax.map(in_slot, awake)


def _excess(amount: Scalar, limit: Scalar) -> Array:
    """By how much an amount passes a limit."""
    # Rounding is forgiven, since a low temperature would magnify it.
    slack = rounding_slack(jnp.result_type(amount, limit, float))
    return jax.nn.relu(amount - limit * (1 + slack))
