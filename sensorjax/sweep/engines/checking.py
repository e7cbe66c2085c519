"""Checks on batched rows, which skip the checks that a concrete problem and its answer get.

An instance that the host might refuse is *doubtful*, and its row is left to the host. Of the other
rows, a sample goes through `verify`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from sensorjax._evaluate import verify
from sensorjax.core.arrays import is_traced
from sensorjax.core.problem import Choice, ChoiceSolution, Problem
from sensorjax.core.solution import Status
from sensorjax.sweep.columns import BatchFigures
from sensorjax.sweep.specs.design import field_of
from sensorjax.sweep.specs.parts import is_own_part

_ROWS_TO_VERIFY = 3
"""So many rows are checked in each shard, for each kernel that it uses."""


def has_bad_numbers(problem: Problem) -> Bool[Array, ""]:
    """Whether a traced problem holds a number that the host might refuse."""
    coordinates, settings = _signed_arrays(problem)
    is_bad = jnp.bool(False)
    for leaf in jax.tree.leaves(problem):
        if not (is_traced(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)):
            continue
        if any(leaf is array for array in coordinates):
            is_bad |= ~jnp.isfinite(leaf).all()
        elif any(leaf is array for array in settings):
            is_bad |= jnp.isnan(leaf).any()
        else:  # it is an amount, such as a range or a cost
            is_bad |= ~(leaf >= 0).all()
    return is_bad


def _signed_arrays(problem: Problem) -> tuple[list[object], list[object]]:
    """The arrays that may be negative: coordinates and angles, and the settings of own parts."""
    field = field_of(problem)
    if field is None:
        return [], []
    own_parts = [part for part in field.sensing.parts if is_own_part(part)]
    obstacles = [one for one in field.sensing.filters if not is_own_part(one)]
    norths = [sensor.north for sensor in field.sensors]
    coordinates = [field.sites, field.targets, obstacles, norths]
    return jax.tree.leaves(coordinates), jax.tree.leaves(own_parts)


def has_bad_distances(problem: Problem) -> Bool[Array, ""]:
    """Whether a user's metric gives a traced problem any distance that is negative or NaN."""
    field = field_of(problem)
    if field is None:
        return jnp.bool(False)
    metric = field.sensing.metric
    if not (is_own_part(metric) and is_traced(metric, field.places)):
        return jnp.bool(False)
    return ~jnp.all(metric.matrix(field.places) >= 0)


def rows_to_verify(figures: BatchFigures) -> list[int]:
    """A few of the rows that claim a valid answer, spread evenly over the batch."""
    is_valid = (figures["status"] <= Status.FEASIBLE) & np.isfinite(figures["objective"])
    valid = np.flatnonzero(is_valid)
    places = np.linspace(0, len(valid) - 1, min(_ROWS_TO_VERIFY, len(valid)))
    return valid[places.round().astype(int)].tolist()


def fault_in(problem: Problem, figures: BatchFigures, choices: Choice, row: int) -> str | None:
    """How one row of a batch differs from what `verify` finds, if it does."""
    claim = ChoiceSolution(
        status=figures["status"][row],
        objective=figures["objective"][row],
        bound=figures["bound"][row],
        offered=jax.tree.map(lambda part: part[row], choices),
    )
    verdict = verify(problem, claim)
    return None if verdict.ok else verdict.faults[0]
