"""Fields of many sizes from one kernel: the surplus points are put out of every sensor's reach."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from sensorjax.core.problem import Problem
from sensorjax.geometry.field import Field
from sensorjax.sweep.specs import fields
from sensorjax.sweep.specs.axes import FIELD, PROBLEM, Values
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.encoding import encode
from sensorjax.sweep.specs.names import Settings, is_number

SIZES = ("sites", "targets")
_SMALLEST = 64
# Settings whose meaning no padding changes. A share of the weight, for one, would count it.
_FIELD = {*SIZES, "size", "dimensions", "radius", "cost", "weights", "sensors"}
_SENSOR = {"radius", "cost", "name"}


def shape_for(size: int, sizes: Iterable[int]) -> int:
    """The largest of `sizes` that rounds up to the same power of two. Empty fields stand alone."""

    def octave(count: int) -> int:
        return (max(int(count), _SMALLEST) - 1).bit_length() if count else 0

    return int(max(other for other in sizes if octave(other) == octave(size)))


def is_harmless(design: Design, values: Values) -> bool:
    """Whether padding leaves every figure of a row as it was, for a method that draws nothing.

    A schedule has slots in proportion to its sites, and a metric would see the padding. Lists are
    by site or by target, and a sum of fractions is rounded differently when its length changes.
    """
    if design.generator is not fields.random_points or design.metrics:
        return False
    if design.problem is None or design.has_own_problem:
        return False
    field = encode(design.settings(FIELD, values))
    types = field.pop("sensors", None) or []
    sensors = types or [field]
    options = encode(design.settings(PROBLEM, values))
    amounts = [field.get("weights", 1), *(sensor.get("cost", 1) for sensor in sensors)]
    return (
        design.problem.batching.allows_padding(options)
        and field.keys() <= _FIELD
        and all(sensor.keys() <= _SENSOR for sensor in types)
        and not _has_list([*field.values(), *sensors, options])
        and all(is_number(amount) and amount % 1 == 0 for amount in amounts)
        and max(amounts) * 2 * max(field["sites"], field["targets"], _SMALLEST) < 2**24
    )


def _has_list(values: Iterable[object]) -> bool:
    return any(
        _has_list(value.values()) if isinstance(value, dict) else isinstance(value, list)
        for value in values
    )


def padded_instance(design: Design, key: PRNGKeyArray, values: Values, sizes: Settings) -> Problem:
    """The problem of the first `sizes` sites and targets, in the shape that `values` give."""
    settings = design.settings(FIELD, values)
    drawn = fields.random_points(key, **settings)
    real = {}
    points = {name: getattr(drawn, name) for name in SIZES}
    for name, size in sizes.items():
        real[name] = (np.arange(len(points[name])) < size)[:, None]
        points[name] = jnp.where(real[name], points[name], np.nan)  # near to nothing
    field = Field(**points, sensors=drawn.sensors, weights=drawn.weights)
    problem = design.posed(field, values)
    if "targets" not in real:
        return problem
    return problem.batching.without_padding(problem, real["targets"][:, 0])
