"""On jaxlib 0.10.2, each of these gives wrong numbers in the last rows without its guard."""

import jax
import numpy as np
import pytest

import sensorjax as sj
from sensorjax import soft
from sensorjax.core.tracing import xla

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.random((3, 3), np.float32)
ROWS = RANDOM.random((40_000, 3), np.float32)
SITES, TARGETS = RANDOM.random((2, 3, 2), np.float32)
EXPECTED = (ROWS @ MATRIX.T).sum(1)


def summed_product(row):
    return (MATRIX @ row).sum()


@pytest.mark.quick
def test_batched_is_right_along_a_long_axis():
    mapped = sj.batched(summed_product, chunk_size=len(ROWS))
    np.testing.assert_allclose(mapped(ROWS), EXPECTED, rtol=1e-5)


@pytest.mark.quick
def test_our_jit_is_right_and_may_be_nested():
    compiled = xla.jit(jax.vmap(summed_product))
    np.testing.assert_allclose(compiled(ROWS), EXPECTED, rtol=1e-5)
    np.testing.assert_allclose(jax.jit(compiled)(ROWS[:5]), EXPECTED[:5], rtol=1e-5)
    np.testing.assert_allclose(jax.jit(lambda: compiled(ROWS))(), EXPECTED, rtol=1e-5)


@pytest.mark.parametrize(
    "product", [lambda row: xla.matmul(MATRIX, row), lambda row: xla.times(MATRIX, row).sum(1)]
)
def test_guarded_products_are_right_in_a_users_jit(product):
    squares = jax.jit(jax.vmap(lambda row: (product(row) ** 2).sum()))(ROWS)
    np.testing.assert_allclose(squares, ((ROWS @ MATRIX.T) ** 2).sum(1), rtol=1e-5)


def placement(choice, sites, radius):
    field = sj.Field(sites=sites, targets=TARGETS, radius=radius)
    return soft.objective(sj.MinCost(field, separation=0.5), choice, 0.3)


def coverage(choice, sites, radius):
    field = soft.SoftField(positions=sites, targets=TARGETS, radius=radius)
    return field.coverage(0.3, presence=choice)


@pytest.mark.parametrize("function", [pytest.param(placement, marks=pytest.mark.quick), coverage])
def test_soft_values_and_gradients_are_right_in_a_users_jit(function):
    mapped = jax.jit(jax.vmap(jax.value_and_grad(function, (0, 1, 2)), (0, None, None)))
    long, short = (mapped(rows, SITES, 0.3 + MATRIX[0]) for rows in (ROWS, ROWS[-8:]))
    for found, expected in zip(jax.tree.leaves(long), jax.tree.leaves(short), strict=True):
        np.testing.assert_allclose(found[-8:], expected, rtol=1e-3, atol=1e-4)
