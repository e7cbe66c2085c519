"""The sweep's own Threefry, against that of JAX."""

import jax
import numpy as np
import pytest

from sensorjax.sweep.specs import draws
from tests.helpers import EDGE_SIZES


@pytest.mark.parametrize("length", EDGE_SIZES)
@pytest.mark.parametrize("traced", [False, True])
def test_the_numbers_are_those_of_jax(length, traced):
    def ours(key, number):
        return draws.uniform(draws.fold_in(key, number), length)

    for seed, number in ((0, 0), (7, 41), (2**31 - 1, 2**32 - 1)):
        key, number = jax.random.key(seed), np.uint32(number)
        expected = jax.random.uniform(jax.random.fold_in(key, number), (length,), "float32")
        assert np.array_equal((jax.jit(ours) if traced else ours)(key, number), expected)


def test_no_flag_of_jax_changes_them():
    key = draws.key_of(np.zeros(2, np.uint32))
    with jax.threefry_partitionable(False), jax.enable_x64(True):
        folded = draws.fold_in(key, 0)
    assert jax.random.key_data(folded).tolist() == [0x6B200159, 0x99BA4EFE]
