"""Calls to the host, where JAX has no thread to spare."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sensorjax.core.tracing.callback import call_on_host
from tests.helpers import run_python

# JAX copies an argument of under 100 kB at once, and leaves a larger one to its pool of threads.
CROWDED = """
import faulthandler, os
from concurrent.futures import ThreadPoolExecutor
faulthandler.dump_traceback_later(300, exit=True)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

import jax, jax.numpy as jnp, numpy as np, sensorjax as sj
from scipy import sparse

weights = np.ones(50_001, "float32")
covers = sparse.csr_array(np.arange(len(weights))[:, None] % 4 == np.arange(3))

def problem(weights):
    return sj.MaxCoverage(sj.Field.from_matrix(covers, weights=weights), budget=2)

for answer in (
    lambda weights: sj.solve(problem(weights), sj.Exact()).objective,
    lambda weights: sj.solve(problem(weights), sj.Greedy()).objective,
):
    compiled = jax.jit(answer)
    alone = {float(compiled(weights)) for _ in range(3)}
    with ThreadPoolExecutor(4) as pool:
        together = set(pool.map(lambda _: float(compiled(weights)), range(4)))
    print(*alone | together)
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it needs to choose its cores")
def test_large_arguments_reach_the_host_on_one_core_and_from_many_threads():
    assert run_python(CROWDED).split() == ["25001.0"] * 2


@pytest.mark.quick
@pytest.mark.parametrize("length", [0, 3])
def test_each_lane_gets_its_own_arguments_and_results(length):
    def on_host(numbers, flags):
        return np.where(flags, numbers, -1), flags.any()

    def call(numbers, flags):
        specs = jax.ShapeDtypeStruct((length,), jnp.float32), jax.ShapeDtypeStruct((), bool)
        return call_on_host(on_host, specs, numbers, flags)

    numbers = np.arange(2 * length, dtype=np.float32).reshape(2, length)
    flags = numbers > 3
    for transformed in (jax.vmap(call), jax.jit(jax.vmap(call))):
        kept, has_any = transformed(numbers, flags)
        assert np.array_equal(kept, np.where(flags, numbers, -1))
        assert np.array_equal(has_any, flags.any(1))
