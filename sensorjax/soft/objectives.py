"""A relaxed objective for each problem."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from sensorjax.breach.problem import MinBreach
from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, Scalar, is_traced, rounding_slack
from sensorjax.core.problem import Problem
from sensorjax.core.relation import from_pairs
from sensorjax.core.tracing.xla import times
from sensorjax.geometry.field import Field
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.model import Model, build_model
from sensorjax.placement.problem import MaxCoverage, MinCost, PlacementProblem
from sensorjax.soft.arguments import column_choice, slot_choice, wrong_problem
from sensorjax.soft.gradient.breach import relaxed_breach
from sensorjax.soft.linear import linear
from sensorjax.soft.misses import missed_rows
from sensorjax.soft.profiles import Profile, checked_profile
from sensorjax.soft.smooth import centred, in_units, polar, step

Terms = tuple[Array, Array]
"""The expected objective, and the expected amount by which rules are broken."""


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
    if isinstance(problem, MinCost | MaxCoverage):
        value, broken = _placement(problem, column_choice(problem, choice), temperature, profile)
    elif isinstance(problem, MaxLifetime) and duration is not None:
        choice = slot_choice(problem, choice)
        duration = checks.amounts("duration", duration, per=("slot", len(choice)))
        value, broken = _lifetime(problem, choice, duration, temperature, profile)
    elif isinstance(problem, MinBreach):
        value, broken = _breach(problem, slot_choice(problem, choice), temperature, profile)
    else:
        raise wrong_problem(problem, MinCost, MaxCoverage, MaxLifetime, MinBreach)
    sign = -1 if isinstance(problem, MaxCoverage | MaxLifetime) else 1
    return value + sign * penalty * broken / temperature


def _placement(
    problem: PlacementProblem, choice: AnyArray, temperature: Scalar, profile: Profile
) -> Terms:
    problem = problem.listed()
    field = problem.field
    model = build_model(problem)
    taken = jnp.where(model.everything(), choice, 0)
    broken = (choice - taken).sum() + _clashes(problem, model, taken, temperature)
    if model.groups is not None and model.room is not None:
        broken += _excess(linear(model.groups)(taken), model.room).sum()
    cost = times(field.costs.reshape(-1).repeat(problem.copies), taken).sum()
    if model.budget is not None:
        broken += _excess(cost, model.budget)
    demand = problem.q if model.demand is None else model.demand.reshape(problem.q.shape)
    copies = taken.reshape(field.n_sites, len(field.sensors), problem.copies)
    missed = missed_rows(field, copies, demand, problem.most_q, temperature, profile)
    if model.partial:
        return times(field.weights, (1 - missed).prod(1)).sum(), broken
    return cost, broken + missed.sum()


def _clashes(problem: PlacementProblem, model: Model, taken: Array, temperature: Scalar) -> Scalar:
    """The expected number of pairs of new sensors that conflict."""
    if model.conflicts is None:
        return 0.0
    field = problem.field
    sites = problem.field.n_sites
    held = taken.reshape(sites, len(field.sensors) * problem.copies).sum(1)
    pairs = 0.0
    if problem.conflicts is not None:
        listed = from_pairs(problem.conflicts[:, 0], problem.conflicts[:, 1], (sites, sites))
        pairs = times(held, linear(listed)(held)).sum()
    if field.sites is None or checks.is_constant(problem.separation, 0):
        return pairs
    origin, points = centred(field.sites)

    @jax.checkpoint
    def around(site: Array) -> Array:
        distance = polar(field.space, points[site][None], points, origin)[0][0]
        margin = 1 - TOLERANCE - in_units(distance, problem.separation)
        close = (jnp.arange(sites) < site) & (problem.separation > 0)
        return times(jnp.where(close, step(margin, temperature), 0), held).sum()

    return pairs + times(held, lax.map(around, jnp.arange(sites), batch_size=128)).sum()


def _lifetime(
    problem: MaxLifetime,
    choice: AnyArray,
    duration: AnyArray,
    temperature: Scalar,
    profile: Profile,
) -> Terms:
    choice, duration = jnp.asarray(choice), jnp.broadcast_to(duration, len(choice))
    total = duration.sum()
    missed = _by_slot(problem.points, choice, problem.q, problem.most_q, temperature, profile)
    unseen = times(duration[:, None, None], missed).sum(0)
    spare = 0 if problem.share is None else (1 - problem.share[:, None]) * total
    broken = _excess(unseen, spare).sum()
    broken += _excess(times(duration[:, None], choice).sum(0), problem.battery).sum()
    if problem.disjoint:
        used = jnp.where(duration[:, None] > 0, choice, 0)
        broken += times(used, jnp.cumsum(used, 0) - used).sum()
    return total, broken


def _breach(problem: MinBreach, choice: AnyArray, temperature: Scalar, profile: Profile) -> Terms:
    field = problem.points
    choice = jnp.asarray(choice)
    modalities = len(field.modalities)
    demand = np.ones((field.n_targets, modalities), np.int32)
    unseen = _by_slot(field, choice, demand, 1, temperature, profile)
    unseen = unseen.reshape(len(choice), demand.size)
    weights = jnp.asarray(field.weights).repeat(modalities) / modalities
    awake = choice.sum(1)
    turns = choice.sum(0)
    too_few = _excess(problem.bandwidth, awake) if problem.full_slots else _excess(1, turns)
    broken = _excess(awake, problem.bandwidth).sum() + _excess(turns, 1).sum() + too_few.sum()
    if problem.goal == "longest":
        broken += jnp.where(weights > 0, unseen.prod(0), 0).sum()
    return relaxed_breach(problem.goal, unseen, weights, temperature), broken


def _by_slot(field: Field, choice: Array, *options: PyTree) -> Float[Array, "slots targets m"]:
    return lax.map(jax.checkpoint(lambda awake: missed_rows(field, awake, *options)), choice)


def _excess(amount: Scalar, limit: Scalar) -> Array:
    """Rounding is forgiven, since a low temperature would magnify it."""
    slack = rounding_slack(jnp.result_type(amount, limit, float))
    return jax.nn.relu(amount - limit * (1 + slack))
