"""The numbers in a field or a problem, by their arguments' names, and which have a gradient."""

from collections.abc import Collection

import equinox as eqx
import jax
from jax.tree_util import DictKey, GetAttrKey, KeyPath
from jaxtyping import PyTree

from sensorjax.core.arrays import T, is_traced
from sensorjax.core.tracing.gradients import HOLD_FIXED, refusing_gradients
from sensorjax.geometry.field import Field

AMOUNTS = ("cost", "weights")
"""These change no pair, so they have a gradient on every kind of field."""

_ARGUMENTS = {"ranges": "radius", "segments": "walls", "table": "distances", "fraction": "share"}
"""The attributes that are not named as their arguments are."""
_PARTS = ("metric", "filters")
"""A user's part may give its settings any names, so they go by that of the part's argument."""


def with_gradient_only_in(
    names: Collection[str],
    value: T,
    inputs: PyTree,
    *,
    subject: str,
    advice: str,
    is_by_product: bool = False,
) -> T:
    """Return `value`, whose gradient in any other of the `inputs` is refused, and not given as 0.

    Args:
        names: The arguments in which its gradient is right, such as "cost" and "radius".
        inputs: A problem or a field, or a dictionary of those and of arrays by their names.
        subject, advice: What the error calls the value, and a sentence on what to use instead.
        is_by_product: As for `refusing_gradients`.
    """
    given = jax.tree.map(_without_stand_ins, inputs, is_leaf=lambda node: isinstance(node, Field))
    refusals = []
    for path, array in jax.tree.leaves_with_path(given):
        if is_traced(array) and (name := _argument_at(path)) not in names:
            refusals.append((f"{subject} has no gradient in {name}. {advice} {HOLD_FIXED}", array))
    return refusing_gradients(value, refusals, is_by_product=is_by_product)


def _without_stand_ins(node: object) -> object:
    """Leave out the ranges of a field that says who sees what, since nothing reads them."""
    if not (isinstance(node, Field) and node.sensing.metric.decides_alone):
        return node
    return eqx.tree_at(
        lambda field: [sensor.ranges for sensor in field.sensors], node, replace_fn=lambda _: None
    )


def _argument_at(path: KeyPath) -> str:
    steps = [
        key.name if isinstance(key, GetAttrKey) else str(key.key)
        for key in path
        if isinstance(key, GetAttrKey | DictKey)
    ]
    for attribute, argument in _ARGUMENTS.items():
        if attribute in steps:
            return argument
    for part in _PARTS:
        if part in steps:
            return part
    return steps[-1]
