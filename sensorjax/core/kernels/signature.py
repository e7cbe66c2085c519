"""A compiled function's one signature, which its annotations give."""

import typing
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import types


def signature_of(function: Callable[..., object]) -> tuple[Any, ...]:
    """Return Numba's type for each parameter."""
    return tuple(_numba_type(hint) for hint in annotations(function))


def annotations(owner: Callable[..., object]) -> list[type]:
    """List the types of a function's parameters, or of a `NamedTuple`'s fields."""
    hints = typing.get_type_hints(owner)
    return [hint for name, hint in hints.items() if name != "return"]


def is_named_tuple(hint: object) -> bool:
    return hasattr(hint, "_fields")


def in_full(hint: Any) -> object:
    """Describe an annotation in full, since a `NamedTuple` may be defined in any other file."""
    if is_named_tuple(hint):
        fields = [in_full(field) for field in annotations(hint)]
        return hint.__module__, hint.__name__, hint._fields, fields
    return str(_numba_type(hint))


def _numba_type(hint: Any) -> Any:
    """Translate an annotation into Numba's type."""
    if is_named_tuple(hint):
        field_types = [_numba_type(field) for field in annotations(hint)]
        return types.BaseTuple.from_types(field_types, hint)

    is_jaxtyping_array = hasattr(hint, "dims")
    if is_jaxtyping_array:
        element_type = numba.from_dtype(np.dtype(hint.dtypes[0]))
        return types.Array(element_type, ndim=len(hint.dims), layout="C")

    return numba.from_dtype(np.dtype(hint))
