"""Checks that several relaxations share."""

import numpy as np
from jaxtyping import Float

from sensorjax.breach.problem import MinBreach
from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.problem import PlacementProblem


def chances(name: str, value: Numbers) -> Float[AnyArray, "..."]:
    array = checks.as_floats(name, value)
    if not is_traced(array):
        bad = ~((array >= 0) & (array <= 1 + 1e-6))  # a float32 sum may pass 1
        checks.refuse(name, array, bad, "give a probability, from 0 to 1")
        return np.minimum(array, 1)
    return array


def demands(q: Numbers, shape: tuple[int, ...], sensors: int) -> tuple[AnyArray, int]:
    """`q`, a scalar or of the given `shape`, and how many terms of a count it needs."""
    if is_traced(q):
        raise ValueError("q sets a shape, so it cannot be traced: pass concrete numbers.")
    array = checks.as_floats("q", q)
    if array.shape not in ((), shape):
        raise ValueError(f"q has shape {array.shape}: give a single number, or shape {shape}.")
    whole = checks.whole_numbers("q", array.reshape(-1), per=("target", array.size))
    return whole.reshape(array.shape), min(int(np.max(whole, initial=1)), sensors + 1)


def wrong_problem(problem: object, *kinds: type) -> ValueError:
    *others, last = (kind.__name__ for kind in kinds)
    given = type(problem).__name__
    return ValueError(f"problem is a {given}: give a {', '.join(others)} or {last}.")


def choice_shape(problem: PlacementProblem) -> tuple[tuple[int, int, int], int]:
    """Sites × types × copies, and how many of those axes a choice must have."""
    shape = (problem.field.n_sites, len(problem.field.sensors), problem.copies)
    return shape, 3 if shape[2] > 1 else 2 if shape[1] > 1 else 1


def column_choice(problem: PlacementProblem, choice: Numbers) -> Float[AnyArray, " columns"]:
    """A placement's relaxed choice, in the order of its model's columns."""
    array = chances("choice", choice)
    (shape, axes) = choice_shape(problem)
    if array.ndim < axes or array.shape != shape[: array.ndim]:
        each = ("site", "site and type", "site, type and copy")[axes - 1]
        raise ValueError(
            f"choice has shape {array.shape}: give a probability for each {each}, shape "
            f"{shape[:axes]}."
        )
    return array.reshape(-1)


def slot_choice(problem: MinBreach | MaxLifetime, choice: Numbers) -> Float[AnyArray, "slots n"]:
    array = chances("choice", choice)
    sites = problem.field.n_sites
    slots = getattr(problem, "slots", None)  # a lifetime may have any number
    if array.ndim != 2 or array.shape[1] != sites or slots not in (None, len(array)):
        raise ValueError(
            f"choice has shape {array.shape}: give a probability for each slot and site, shape "
            f"({'slots' if slots is None else slots}, {sites})."
        )
    return array
