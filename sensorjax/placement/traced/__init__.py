"""Placement heuristics in JAX, for traced input.

They are written against `Scores`: what each sensor would gain, and what each would lose. Those are
recomputed with whole-array operations, which suits `vmap` and GPUs.
"""

from collections.abc import Callable

import jax
from jax import lax

from sensorjax.core.arrays import T
from sensorjax.core.relation import Packed
from sensorjax.core.tracing.loops import SHORT_AXIS, native_on_cpu
from sensorjax.placement.model import Model
from sensorjax.placement.traced.bit_scores import BitScores
from sensorjax.placement.traced.scores import Scores


def scores_for(model: Model, *, reweighted: bool = False, drops: bool = True) -> Scores:
    """`reweighted` if rows will have weights other than the weights; `drops` if columns may
    leave."""
    return BitScores(model, drops) if _is_plain(model) and not reweighted else Scores(model)


def for_kernels(model: Model) -> Model:
    """A traced model with all of its relations bit-packed or none, and cut off from gradients."""
    if any(isinstance(part, Packed) for part in (model.covers, model.conflicts, model.groups)):
        model = model.packed()
    return jax.tree.map(lambda leaf: lax.stop_gradient(jax.numpy.asarray(leaf)), model)


def run_bitwise(kernel: Callable[..., T], model: Model, *args: object) -> T:
    """Call `kernel(model, *args)`, a greedy kernel that keeps to bit operations whenever the model
    is plain. It is then one native function: no lane waits for another, and its bits stay in L1."""
    if _is_plain(model) and max(model.covers.shape) <= SHORT_AXIS:
        kernel = native_on_cpu(kernel)
    return kernel(model, *args)


def _is_plain(model: Model) -> bool:
    plain = model.single and model.weight is None and model.modalities == 1
    return plain and isinstance(model.covers, Packed)
