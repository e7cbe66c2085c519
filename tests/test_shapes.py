"""The checker of annotated shapes can fail, and watches the package."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
from jaxtyping import Float

from sensorjax.core.arrays import AnyArray
from sensorjax.sweep.statistics import Gaps
from tests.shapes import ShapeError, checked

pytestmark = pytest.mark.quick


class Line(NamedTuple):
    x: Float[np.ndarray, " points"]
    y: Float[np.ndarray, " points"]


@checked
def first_rows(
    matrix: Float[AnyArray, "rows 2"], weights: Float[AnyArray, " rows"] | None, count: int
) -> Float[AnyArray, "rows 2"]:
    return matrix[:count]


@checked
def line(n_x: int, n_y: int) -> Line:
    return Line(np.zeros(n_x), np.zeros(n_y))


def test_right_shapes_pass():
    first_rows(np.zeros((3, 2)), np.zeros(3), 3)
    first_rows(np.zeros((3, 2)), None, count=3)
    line(2, 2)


@pytest.mark.parametrize(
    ("matrix", "weights", "count", "culprit"),
    [((3, 4), 3, 3, "matrix"), ((3, 2), 4, 3, "weights"), ((3, 2), 3, 2, "return")],
)
@pytest.mark.parametrize("transform", [lambda function: function, jax.jit])
def test_a_wrong_shape_fails_each_time(matrix, weights, count, culprit, transform):
    call = transform(lambda matrix, weights: first_rows(matrix, weights=weights, count=count))
    for _ in range(2):
        with pytest.raises(ShapeError, match=f"first_rows: {culprit} is not"):
            call(np.zeros(matrix), np.zeros(weights))


def test_the_fields_of_a_record_must_agree():
    with pytest.raises(ShapeError, match="Line: y is not"):
        line(2, 3)


def test_the_package_is_checked():
    with pytest.raises(ShapeError, match="baseline is not"):
        Gaps(2).add(np.zeros((2, 3)), np.zeros((2, 1)))  # NumPy would broadcast these
