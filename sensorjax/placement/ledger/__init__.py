"""The books of a traced plan: what each sensor would gain, and what each would lose.

They are recomputed with whole-array operations, which suits `vmap` and GPUs.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax

from sensorjax.core.arrays import T
from sensorjax.core.loops import SHORT_AXIS, native_on_cpu
from sensorjax.core.relation import Packed
from sensorjax.placement.ledger.bitwise import BitLedger
from sensorjax.placement.ledger.dense import NONE, At, Column, Ledger, Rank, State, pick
from sensorjax.placement.model import Model

__all__ = [
    "NONE",
    "At",
    "Column",
    "Ledger",
    "Rank",
    "State",
    "for_kernels",
    "ledger_for",
    "pick",
    "run_bitwise",
]


def ledger_for(model: Model, *, priced: bool = False, drops: bool = True) -> Ledger:
    """`priced` if rows will have prices other than the weights; `drops` if columns may leave."""
    return BitLedger(model, drops) if _is_plain(model) and not priced else Ledger(model)


def for_kernels(model: Model) -> Model:
    """A traced model with all of its relations bit-packed or none, and cut off from gradients."""
    if any(isinstance(part, Packed) for part in (model.covers, model.conflicts, model.groups)):
        model = model.packed()
    return jax.tree.map(lambda leaf: lax.stop_gradient(jax.numpy.asarray(leaf)), model)


def run_bitwise(kernel: Callable[..., T], model: Model, *args: Any) -> T:
    """Call `kernel(model, *args)`, a greedy kernel that keeps to bit operations whenever the model
    is plain. It is then one native function: no lane waits for another, and its bits stay in L1."""
    if _is_plain(model) and max(model.covers.shape) <= SHORT_AXIS:
        kernel = native_on_cpu(kernel)
    return kernel(model, *args)


def _is_plain(model: Model) -> bool:
    plain = model.single and model.weight is None and model.modalities == 1
    return plain and isinstance(model.covers, Packed)
