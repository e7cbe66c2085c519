"""Fields of many sizes from one kernel: the surplus points are put out of every sensor's reach."""

from collections.abc import Iterable, Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.core.problem import Problem
from sensorjax.geometry.field import Field
from sensorjax.sweep.specs import fields
from sensorjax.sweep.specs.axes import FIELD, PROBLEM, Axis, Values
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.encoding import Json, encode
from sensorjax.sweep.specs.names import Settings, is_number

_SIZES = ("sites", "targets")

_SMALLEST = 64
"""All sizes up to this share one kernel."""

_EXACT_IN_FLOAT32 = 2**24
"""Sums of whole numbers below this are not rounded."""

# The settings whose meaning no padding changes. A user's metric or filter would see the padding.
_PADDED_FIELD_SETTINGS = {*_SIZES, "size", "dimensions", "radius", "cost", "weights"}
_PADDED_SENSOR_SETTINGS = {"radius", "cost", "name"}


def is_size(axis: Axis) -> bool:
    """Whether an axis varies the number of sites or of targets."""
    is_count = FIELD in axis.owners and axis.setting in _SIZES
    return is_count and axis.is_numeric and len(axis.values) > 1


def shape_for(size: int, sizes: Iterable[int]) -> int:
    """The largest of `sizes` that rounds up to the same power of two. Empty fields stand alone."""
    return int(max(other for other in sizes if _octave(other) == _octave(size)))


def _octave(size: int) -> int:
    if not size:
        return 0
    return (max(int(size), _SMALLEST) - 1).bit_length()


def is_harmless(design: Design, values: Values) -> bool:
    """Whether padding leaves every figure of a row as it was, for a method that draws nothing."""
    if design.generator is not fields.random_points:
        return False
    if design.problem is None or design.has_own_problem or design.metrics:
        return False  # the user's code would see the padding

    problem_settings = encode(design.settings(PROBLEM, values))
    if not design.problem.batching.allows_padding(problem_settings):
        return False

    field = encode(design.settings(FIELD, values))
    sensors = field.pop("sensors", None) or []
    if not field.keys() <= _PADDED_FIELD_SETTINGS:
        return False
    if not all(sensor.keys() <= _PADDED_SENSOR_SETTINGS for sensor in sensors):
        return False
    if any(map(_holds_list, (problem_settings, field, *sensors))):
        return False  # a list has an entry for each site or each target
    return _sums_are_exact(field, sensors)


def _holds_list(encoded: Json) -> bool:
    if isinstance(encoded, dict):
        return any(map(_holds_list, encoded.values()))
    return isinstance(encoded, list)


def _sums_are_exact(field: Settings, sensors: list[Settings]) -> bool:
    """Whether no sum of costs or weights is rounded. If one were, its length would matter."""
    amounts = [sensor.get("cost", 1) for sensor in sensors or [field]]
    amounts.append(field.get("weights", 1))
    if not all(is_number(amount) and amount % 1 == 0 for amount in amounts):
        return False
    most_padded = 2 * max(field["sites"], field["targets"], _SMALLEST)
    return max(amounts) * most_padded < _EXACT_IN_FLOAT32


def padded_instance(
    design: Design, key: PRNGKeyArray, values: Values, sizes: Mapping[str, Scalar]
) -> Problem:
    """The problem of the first `sizes` sites and targets, in the shape that `values` give."""
    drawn = fields.random_points(key, **design.settings(FIELD, values))
    sites = drawn.places.sites
    targets = drawn.places.targets
    is_real_target = None
    if "sites" in sizes:
        sites = _out_of_reach(sites, np.arange(len(sites)) < sizes["sites"])
    if "targets" in sizes:
        is_real_target = np.arange(len(targets)) < sizes["targets"]
        targets = _out_of_reach(targets, is_real_target)

    field = Field(sites=sites, targets=targets, sensors=drawn.sensors, weights=drawn.weights)
    problem = design.posed(field, values)
    if is_real_target is None:
        return problem
    return problem.batching.without_padding(problem, is_real_target)


def _out_of_reach(
    points: Float[AnyArray, "points dimensions"], is_real: Bool[AnyArray, " points"]
) -> Float[AnyArray, "points dimensions"]:
    """The points, with the padding at NaN, which is near to nothing."""
    return jnp.where(is_real[:, None], points, np.nan)
