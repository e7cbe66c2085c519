"""Questions about the distances from sensors to targets, whose answers depend on the metric."""

import numpy as np
from jaxtyping import Float

from sensorjax.geometry.field import Field
from sensorjax.geometry.matrices import SparseMatrix
from sensorjax.geometry.metrics.table import DistanceTable
from sensorjax.geometry.pairs import Pairs


def at_radius(field: Field, radius: float) -> Field:
    """The field in which no sensor reaches further than this, for pictures and areas.

    One whose types have ranges of their own, or that has no ranges to change, stays as it is.
    """
    if not radius < np.inf or field.sensing.metric.decides_alone:
        return field
    ranges = [np.minimum(own, radius) for sensor in field.sensors for own in sensor.ranges]
    if not all(np.array_equal(own, ranges[0]) for own in ranges):
        return field
    return field.with_radius(ranges[0])


def longest_sight(field: Field) -> float:
    """A straight distance beyond which no sensor sees a target, in a field with coordinates."""
    if field.sensing.metric.is_straight:
        ranges = [radius for sensor in field.sensors for radius in sensor.ranges]
        return max(float(np.max(radius, initial=0)) for radius in ranges)

    # A range is no length here, so measure the pairs themselves.
    row, column = field.covers.to_scipy().nonzero()
    seen = Pairs(field.places, row // len(field.modalities), column // len(field.sensors))
    return float(seen.lengths.max(initial=0))


def given_distances(field: Field) -> Float[np.ndarray, "..."] | None:
    """The entries of the field's table of distances, or `None` if it measures its own.

    They need not be distances at all: each may be a time, or an amount of damage.
    """
    metric = field.sensing.metric
    if not isinstance(metric, DistanceTable):
        return None
    if isinstance(metric.table, SparseMatrix):
        return np.asarray(metric.table.value)
    return np.asarray(metric.table)
