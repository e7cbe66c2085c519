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
"""Whether each column is chosen."""


def by_engine_on_cpu(
    model: Model, by_engine: Callable[..., AnyArray], by_arrays: Callable[[], Plan], *args: AnyArray
) -> Plan:
    """Return the plan of `by_engine(model, *args)` on a CPU, and elsewhere that of `by_arrays()`.

    In arrays every step reads the whole model, which only an accelerator does quickly.
    """
    columns = model.covers.shape[1]
    plan_spec = jax.ShapeDtypeStruct((columns,), bool)

    def on_cpu() -> Plan:
        return call_on_host(by_engine, plan_spec, model, *args)

    return lax.platform_dependent(cpu=on_cpu, default=by_arrays)


def by_engine_if_sparse(
    model: Model, by_engine: Callable[..., AnyArray], by_arrays: Callable[[], Plan], *args: AnyArray
) -> Plan:
    """Choose as `by_engine_on_cpu` does, but keep a bit-packed model in arrays, as suits greedy."""
    if isinstance(model.covers, Packed):
        return by_arrays()
    return by_engine_on_cpu(model, by_engine, by_arrays, *args)
