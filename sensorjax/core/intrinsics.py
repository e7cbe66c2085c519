"""Conversions and single machine instructions, for kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

signed = cast("Callable[[Any], int]", np.int64)
"""For arithmetic on an index. In Numba, `int` leaves an unsigned number unsigned."""

unsigned = cast("Callable[[Any], int]", np.uint32)
"""For an index that is only looked up, which then needs no test for being negative."""


def _instruction(emit: Callable[[Any, Any, Any], Any]) -> Callable[[int], int]:
    def typed(_: Any, word: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return emit(builder, arguments[0], context.get_constant(types.boolean, False))

        return types.int64(types.int64), lower

    return cast("Callable[[int], int]", intrinsic(typed))


popcount = _instruction(lambda builder, word, _: builder.ctpop(word))
"""The number of bits that are set."""

lowest_bit = _instruction(
    lambda builder, word, zero_is_undefined: builder.cttz(word, zero_is_undefined)
)
"""The index of the lowest bit that is set, or 64."""
