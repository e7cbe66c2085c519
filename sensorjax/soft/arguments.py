"""Checks of the arguments that several relaxations share."""

import numpy as np
from jaxtyping import Float, Int

from sensorjax.breach.problem import MinBreach
from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced
from sensorjax.core.memory import require_memory
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.problem import PlacementProblem

_ROUNDING = 1e-6
"""A probability may pass 1 by this much, as a float32 sum can."""
_BYTES_PER_SAMPLED_NUMBER = 32.0


def checked_probabilities(name: str, value: Numbers) -> Float[AnyArray, "..."]:
    """The argument called `name`, whose concrete entries must be from 0 to 1."""
    array = checks.as_floats(name, value)
    if is_traced(array):
        return array
    is_good = (array >= 0) & (array <= 1 + _ROUNDING)
    checks.refuse(name, array, ~is_good, "give a probability, from 0 to 1")
    return np.minimum(array, 1)


def checked_demand(
    q: Numbers, shape: tuple[int, ...], sensors: int
) -> tuple[Int[AnyArray, "..."], int]:
    """`q`, which is a scalar or has this `shape`, and the greatest that need be told apart."""
    if is_traced(q):
        raise ValueError("q sets a shape, so it cannot be traced: pass concrete numbers.")
    array = checks.as_floats("q", q)
    if array.shape not in ((), shape):
        raise ValueError(f"q has shape {array.shape}: give a single number, or shape {shape}.")
    whole = checks.whole_numbers("q", array.reshape(-1), per=("target", array.size))
    most_q = min(int(np.max(whole, initial=1)), sensors + 1)
    return whole.reshape(array.shape), most_q


def checked_positive(name: str, value: Numbers, if_zero: str) -> Float[AnyArray, ""]:
    """The argument called `name`, which is refused with the message `if_zero` if it is 0."""
    amount = checks.amounts(name, value)
    if not is_traced(amount) and not amount > 0:
        raise ValueError(if_zero)
    return amount


def require_room_for_samples(samples: int, numbers: int) -> None:
    """Refuse too many noisy copies of a problem that has so many `numbers`."""
    size = _BYTES_PER_SAMPLED_NUMBER * samples * numbers
    require_memory(size, "So many samples", "ask for fewer")


def wrong_problem(problem: object, *kinds: type) -> ValueError:
    """The error for a problem that is of none of these kinds."""
    *others, last = (kind.__name__ for kind in kinds)
    given = type(problem).__name__
    return ValueError(f"problem is a {given}: give a {', '.join(others)} or {last}.")


def column_shape(problem: PlacementProblem) -> tuple[int, int, int]:
    """Sites × types × copies, which is how a model's columns are laid out."""
    return problem.field.n_sites, len(problem.field.sensors), problem.copies


def choice_shape(problem: PlacementProblem) -> tuple[int, ...]:
    """The shape of a relaxed choice: `column_shape`, without the last axes of length 1."""
    sites, types, copies = column_shape(problem)
    if copies > 1:
        return sites, types, copies
    if types > 1:
        return sites, types
    return (sites,)


def column_choice(problem: PlacementProblem, choice: Numbers) -> Float[AnyArray, " columns"]:
    """A placement's relaxed choice, in the order of its model's columns."""
    array = checked_probabilities("choice", choice)
    shape = choice_shape(problem)
    if array.ndim < len(shape) or array.shape != column_shape(problem)[: array.ndim]:
        each = ("site", "site and type", "site, type and copy")[len(shape) - 1]
        raise ValueError(
            f"choice has shape {array.shape}: give a probability for each {each}, shape {shape}."
        )
    return array.reshape(-1)


def slot_choice(
    problem: MinBreach | MaxLifetime, choice: Numbers
) -> Float[AnyArray, "slots sites"]:
    """A schedule's relaxed choice. A lifetime may have any number of slots."""
    array = checked_probabilities("choice", choice)
    sites = problem.field.n_sites
    slots = problem.slots if isinstance(problem, MinBreach) else None
    if array.ndim != 2 or array.shape[1] != sites or slots not in (None, len(array)):
        raise ValueError(
            f"choice has shape {array.shape}: give a probability for each slot and site, shape "
            f"({'slots' if slots is None else slots}, {sites})."
        )
    return array
