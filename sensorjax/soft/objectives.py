"""A relaxed objective for each problem."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sensorjax.breach.problem import MinBreach
from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, Scalar, is_traced, rounding_slack
from sensorjax.core.problem import Problem
from sensorjax.core.relation import from_pairs
from sensorjax.core.tracing.xla import times
from sensorjax.geometry.quantities import AMOUNTS, with_gradient_only_in
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.model import Model, build_model, model_without_rows
from sensorjax.placement.problem import MaxCoverage, MinCost, PlacementProblem
from sensorjax.placement.rules.separation import Separation
from sensorjax.soft.arguments import column_choice, column_shape, slot_choice, wrong_problem
from sensorjax.soft.gradient.breach import relaxed_breach
from sensorjax.soft.linear import linear
from sensorjax.soft.misses import Misses, Softness
from sensorjax.soft.profiles import Disc, Profile, checked_profile
from sensorjax.soft.smooth import centred, in_units, polar, step

_SITES_AT_ONCE = 128
"""So many sites are compared with all the others at a time, which bounds the memory."""

_HARD_PARTS = (
    "Only a range and a separation have soft edges here, and a table ignores coordinates. "
    "A SoftField with a Sector has a soft wedge."
)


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
    reaches positions and radii too. Walls, wedges and filters stay hard. A gradient in a quantity
    that has none, such as a wall's position, is an error.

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
        choice = column_choice(problem, choice)
        points = problem.listed()
        misses = Misses(points.field, softness)
        terms = _placement(points, choice, misses)
    elif isinstance(problem, MaxLifetime) and duration is not None:
        choice = slot_choice(problem, choice)
        duration = checks.amounts("duration", duration, per=("slot", len(choice)))
        misses = Misses(problem.points, softness)
        terms = _lifetime(problem, choice, duration, misses)
    elif isinstance(problem, MinBreach):
        misses = Misses(problem.points, softness)
        terms = _breach(problem, slot_choice(problem, choice), misses)
    else:
        raise wrong_problem(problem, MinCost, MaxCoverage, MaxLifetime, MinBreach)

    if problem.maximise:
        penalty = -penalty
    value = jnp.asarray(terms.objective + penalty * terms.violation / temperature)
    smooth = _smooth_quantities(problem, misses)
    return with_gradient_only_in(smooth, value, problem, subject="objective", advice=_HARD_PARTS)


def _smooth_quantities(problem: Problem, misses: Misses) -> set[str]:
    """The arguments in which the relaxed objective has a gradient."""
    names = {*AMOUNTS, "budget", "separation", "battery", "share"}
    if not checks.is_constant(getattr(problem, "separation", 0), 0):
        names.add("sites")
    if not misses.has_soft_ranges:
        return names

    names |= {"radius", "metric", "distances"}
    # A table ignores the coordinates, unless it is worked out from them or a profile reads angles.
    metric = misses.field.sensing.metric
    if not metric.is_table or is_traced(metric) or not isinstance(misses.softness.profile, Disc):
        names |= {"sites", "targets"}
    return names


def _most_q(problem: PlacementProblem | MaxLifetime) -> int:
    if problem.most_q == checks.MOST:
        raise ValueError("q sets a shape here, so it cannot be traced: pass concrete numbers.")
    return problem.most_q


def _placement(
    problem: PlacementProblem, choice: Float[AnyArray, " columns"], misses: Misses
) -> _Terms:
    field = problem.field
    model = build_model(problem)
    taken = jnp.where(_allowed_columns(problem, model), choice, 0)

    violation = (choice - taken).sum()  # sensors that are not allowed
    if model.conflicts is not None:
        violation += _conflicting_pairs(problem, taken, misses.softness.temperature)
    if model.groups is not None and model.room is not None:
        violation += _excess(linear(model.groups)(taken), model.room).sum()
    cost = times(field.costs.reshape(-1).repeat(problem.copies), taken).sum()
    if model.budget is not None:
        violation += _excess(cost, model.budget)

    demand = problem.q
    if model.left_out is not None:
        demand = jnp.where(model.left_out[:, None], 0, demand)
    on = _with_existing(problem, taken.reshape(column_shape(problem)))
    missed = misses.rows(on, demand, _most_q(problem))
    if model.partial:
        covered = (1 - missed).prod(1)
        return _Terms(times(field.weights, covered).sum(), violation)
    return _Terms(cost, violation + missed.sum())


def _allowed_columns(problem: PlacementProblem, model: Model) -> Bool[AnyArray, " columns"]:
    """The new sensors that count. One too near an existing sensor does, since that edge is soft."""
    separation = problem.rule(Separation)
    if separation is None or problem.existing is None:
        return model.everything()
    others = tuple(rule for rule in problem.rules.members if rule is not separation)
    rules = dataclasses.replace(problem.rules, members=others)
    return model_without_rows(problem.field, rules).everything()


def _with_existing(
    problem: PlacementProblem, new: Float[Array, "sites types copies"]
) -> Float[Array, "sites types _"]:
    """Add the existing sensors as further copies that are surely on. Their edges are soft too."""
    existing = problem.existing
    if existing is None:
        return new
    copies = _most_q(problem)
    if not is_traced(existing):
        copies = min(copies, int(existing.max(initial=0)))
    is_there = np.arange(copies)[None, None] < existing[:, :, None]
    return jnp.concatenate([new, is_there.astype(new.dtype)], axis=2)


def _conflicting_pairs(
    problem: PlacementProblem, taken: Float[Array, " columns"], temperature: Scalar
) -> Scalar:
    """The expected number of pairs that conflict, among those that hold a new sensor."""
    field = problem.field
    sites, types, copies = column_shape(problem)
    by_site = taken.reshape(sites, types * copies).sum(1)
    pairs = 0.0
    if problem.conflicts is not None:
        listed = from_pairs(problem.conflicts[:, 0], problem.conflicts[:, 1], (sites, sites))
        pairs = times(by_site, linear(listed)(by_site)).sum()
    if field.sites is not None and not checks.is_constant(problem.separation, 0):
        pairs += _close_pairs(problem, by_site, temperature)
    return pairs


def _close_pairs(
    problem: PlacementProblem, by_site: Float[Array, " sites"], temperature: Scalar
) -> Float[Array, ""]:
    """The expected number of pairs that are closer than the separation, whose edge is soft."""
    field = problem.field
    separation = problem.separation
    existing = 0 if problem.existing is None else problem.existing.sum(1)
    origin, points = centred(field.places.sites)

    @jax.checkpoint
    def sensors_near(site: Array) -> Array:
        distances, _ = polar(field.space, points[site][None], points, origin)
        margin = 1 - TOLERANCE - in_units(distances[0], separation)
        # A pair of new sensors counts once, at its later site.
        others = jnp.where(jnp.arange(field.n_sites) < site, by_site, 0) + existing
        return times(jnp.where(separation > 0, step(margin, temperature), 0), others).sum()

    near = lax.map(sensors_near, jnp.arange(field.n_sites), batch_size=_SITES_AT_ONCE)
    return times(by_site, near).sum()


def _lifetime(
    problem: MaxLifetime,
    choice: Float[AnyArray, "slots sites"],
    duration: Float[AnyArray, " *given"],
    misses: Misses,
) -> _Terms:
    awake = jnp.asarray(choice)
    duration = jnp.broadcast_to(duration, len(awake))
    lifetime = duration.sum()

    missed = _missed_by_slot(misses, awake, problem.q, _most_q(problem))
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


def _breach(problem: MinBreach, choice: Float[AnyArray, "slots sites"], misses: Misses) -> _Terms:
    field = problem.points
    awake = jnp.asarray(choice)
    modalities = len(field.modalities)
    demand = np.ones((field.n_targets, modalities), np.int32)
    unseen = _missed_by_slot(misses, awake, demand, 1).reshape(len(awake), demand.size)
    weights = jnp.asarray(field.weights).repeat(modalities) / modalities

    sizes = awake.sum(1)
    turns = awake.sum(0)
    too_few = _excess(problem.bandwidth, sizes) if problem.full_slots else _excess(1, turns)
    violation = _excess(sizes, problem.bandwidth).sum() + _excess(turns, 1).sum() + too_few.sum()
    if problem.goal == "longest":
        never_seen = unseen.prod(0)
        violation += jnp.where(weights > 0, never_seen, 0).sum()
    temperature = misses.softness.temperature
    return _Terms(relaxed_breach(problem.goal, unseen, weights, temperature), violation)


def _missed_by_slot(
    misses: Misses,
    awake: Float[Array, "slots sites"],
    demand: Int[AnyArray, "targets modalities"],
    most_q: int,
) -> Float[Array, "slots targets modalities"]:
    @jax.checkpoint
    def in_slot(on: Array) -> Array:
        return misses.rows(on, demand, most_q)

    return lax.map(in_slot, awake)


def _excess(amount: Scalar, limit: Scalar) -> Array:
    """By how much an amount passes a limit."""
    # Rounding is forgiven, since a low temperature would magnify it.
    slack = rounding_slack(jnp.result_type(amount, limit, float))
    return jax.nn.relu(amount - limit * (1 + slack))
