"""Handing a traced model to the engine, where that is faster than arrays."""

from collections.abc import Callable

import jax
from jax import lax
from jaxtyping import Array, Bool

from sensorjax.core.arrays import AnyArray
from sensorjax.core.relation import Packed
from sensorjax.core.tracing.callback import call_on_host
from sensorjax.placement.model import Model

Plan = Bool[Array, " columns"]


def by_engine_on_cpu(
    model: Model, by_engine: Callable[..., AnyArray], by_arrays: Callable[[], Plan], *args: AnyArray
) -> Plan:
    """A plan for a traced model: `by_engine(model, *args)` on a CPU, and elsewhere `by_arrays()`,
    whose every step reads the whole model."""
    result = jax.ShapeDtypeStruct(model.covers.shape[1:], bool)
    return lax.platform_dependent(
        cpu=lambda: call_on_host(by_engine, result, model, *args), default=by_arrays
    )


def by_engine_if_sparse(
    model: Model, by_engine: Callable[..., AnyArray], by_arrays: Callable[[], Plan], *args: AnyArray
) -> Plan:
    """The same for greedy, which is fastest in arrays as long as the model is bit-packed."""
    if isinstance(model.covers, Packed):
        return by_arrays()
    return by_engine_on_cpu(model, by_engine, by_arrays, *args)
