"""Placement heuristics in JAX, for traced input.

They are written against `Scores`: what each sensor would gain, and what each would lose. Those are
recomputed with whole-array operations, which suits `vmap` and GPUs.

As in `Model`, a column is a sensor that could be added, and a row is a target in one modality. A
row's *depth* is the number of chosen columns that see it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from sensorjax.core.arrays import T
from sensorjax.core.relation import Packed
from sensorjax.core.tracing.loops import SHORT_AXIS, native_on_cpu
from sensorjax.placement.model import Model
from sensorjax.placement.traced.bit_scores import BitScores
from sensorjax.placement.traced.scores import Scores, one_sighting_covers


def scores_for(model: Model, *, reweighted: bool = False, drops: bool = True) -> Scores:
    """Return the fastest scores that suit the model.

    Args:
        reweighted: Whether the rows will have other weights than the model gives them.
        drops: Whether columns may leave the plan.
    """
    if _is_plain(model) and not reweighted:
        return BitScores(model, drops)
    return Scores(model)


def for_kernels(model: Model) -> Model:
    """Return a traced model with all its relations bit-packed or none, cut off from gradients."""
    relations = (model.covers, model.conflicts, model.groups)
    if any(isinstance(relation, Packed) for relation in relations):
        model = model.packed()
    return jax.tree.map(lambda leaf: lax.stop_gradient(jnp.asarray(leaf)), model)


def run_bitwise(kernel: Callable[..., T], model: Model, *args: object) -> T:
    """Call `kernel(model, *args)`, a greedy kernel that keeps to bit operations on a plain model.

    It is then one native function: no lane waits for another, and its bits stay in the L1 cache.
    """
    if _is_plain(model) and max(model.covers.shape) <= SHORT_AXIS:
        kernel = native_on_cpu(kernel)
    return kernel(model, *args)


def _is_plain(model: Model) -> bool:
    """Whether the model is bit-packed, and every score is a count of rows."""
    return one_sighting_covers(model) and model.weight is None and isinstance(model.covers, Packed)
