"""What a GPU or a mesh needs of the traced kernels, as far as a CPU can show it."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sensorjax as sj
from sensorjax.cli.examples import examples
from sensorjax.core import relation
from sensorjax.core.tracing import segments
from tests.helpers import EDGE_SIZES, run_python

ON_A_MESH = """
import jax, numpy as np, sensorjax as sj
from jax.sharding import NamedSharding, PartitionSpec as P
from sensorjax.cli.examples import examples

def own_loop(problem, key):
    def step(site, taken):
        return taken.at[site].set(jax.numpy.asarray(problem.field.covers.to_dense())[0, site])
    return jax.lax.fori_loop(0, 4, step, jax.numpy.zeros(4, bool))

def trial(key):
    problem = sj.MaxCoverage(sj.Field.random(key, sites=4, targets=6, radius=50.0), separation=20)
    return [sj.solve(problem, method).objective for method in (sj.Greedy(), sj.Exact(), own_loop)]

keys, mesh = jax.random.split(jax.random.key(0), 4), jax.make_mesh((2,), ("x",))
expected = [[float(x) for x in trial(key)] for key in keys]
sharded = jax.device_put(keys, NamedSharding(mesh, P("x")))
mapped = lambda f: jax.shard_map(jax.vmap(f), mesh=mesh, in_specs=P("x"), out_specs=P("x"))
automatic = NamedSharding(jax.sharding.Mesh(jax.devices(), ("x",)), P("x"))
results = [jax.jit(mapped(trial))(sharded), jax.jit(jax.vmap(trial))(sharded)]
assert not any(part.sharding.is_fully_replicated for found in results for part in found)
# On automatic axes, XLA gathers the lanes for the call to the host that Exact makes.
for found in (*results, jax.jit(jax.vmap(trial))(jax.device_put(keys, automatic))):
    assert np.transpose(found).tolist() == expected, (found, expected)
for name in ("critical-target", "breach-search"):
    jax.jit(mapped(examples()[name])).trace(sharded)
    jax.jit(jax.vmap(examples()[name])).trace(sharded)

# Concrete input is solved on the CPU's first device, wherever the default is and the key lies.
from jax._src import compiler
looping, compile_program = set(), compiler.compile_or_get_cached
def watched(backend, computation, devices, *args, **options):
    if "stablehlo.while" in str(computation):
        looping.update(device.id for device in devices.flat)
    return compile_program(backend, computation, devices, *args, **options)
problem, other = examples()["elimination"].problem(keys[0]), jax.devices()[1]
compiler.compile_or_get_cached = watched
with jax.default_device(other):
    for method in (sj.Gradient(steps=1, chains=1), sj.Elimination()):
        assert sj.solve(problem, method, key=jax.device_put(keys[0], other)).valid
assert looping == {0}, looping
"""


def test_solving_on_two_devices():
    run_python(ON_A_MESH, JAX_NUM_CPU_DEVICES="2", JAX_PLATFORMS="cpu")


def hazards(function, *args):
    """The operations in a CUDA program whose last digits a GPU may choose."""
    text = jax.jit(function).trace(*args).lower(lowering_platforms=("cuda",)).as_text()
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*f32>", text)
    scatters = re.findall(r'"stablehlo\.scatter".*?stablehlo\.return', text, re.DOTALL)
    found = [line for line in products if "HIGHEST" not in line]
    adding = [each for each in scatters if re.search(r"stablehlo\.add .*<f32>", each)]
    return found + [each for each in adding if "unique_indices = true" not in each]


@pytest.mark.quick
def test_hazards_are_found():
    values, index = jnp.ones((3, 3)), jnp.zeros(3, int)
    assert len(hazards(lambda x: x @ x, values)) == 1
    assert len(hazards(jax.grad(lambda x: x[index].sum()), values)) == 1


@pytest.mark.parametrize("name", [name for name in examples() if name != "exact"])
def test_no_answer_depends_on_tf32_or_on_the_order_of_a_scatter(name):
    assert not hazards(lambda key: examples()[name](key).objective, jax.random.key(0))


def test_nor_does_any_on_a_sparse_field(monkeypatch):
    monkeypatch.setattr(relation, "_MOST_PACKED_CELLS", 0)
    field = sj.Field.from_matrix(np.eye(5) + np.eye(5, k=1), weights=np.arange(5) / 3)
    assert isinstance(field.covers, relation.Sparse)

    def trial(budget):
        problem = sj.MaxCoverage(field, budget=budget)
        plans = [sj.solve(problem, method) for method in (sj.Greedy(), sj.Gradient(1, 1))]
        slope = jax.grad(lambda choice: sj.soft.objective(problem, choice))(budget * jnp.ones(5))
        return [plan.objective for plan in plans], slope

    assert not hazards(trial, 2.0)


@given(st.sampled_from(EDGE_SIZES[1::3]), st.integers(0, 99))
def test_ordered_sums_and_their_gradients_are_the_plain_ones(entries, seed):
    random = np.random.default_rng(seed)
    index = random.integers(0, random.integers(1, 9), entries, np.int32)  # 7 is past the end
    values = (random.integers(-9, 9, entries) * 2.0 ** random.integers(-60, 60)).astype("f4")
    expected = np.bincount(index, values, 8)
    assert np.array_equal(segments.ordered_sum(values, index, 7), expected[:7])
    table = random.random(8, np.float32)
    gathered, backward = jax.vjp(lambda table: segments.ordered_gather(table, index), table)
    assert np.array_equal(gathered, table[index]) and np.array_equal(backward(values)[0], expected)
