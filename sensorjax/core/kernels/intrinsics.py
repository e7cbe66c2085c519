"""Conversions and single machine instructions, for kernels."""

from collections.abc import Callable
from typing import cast

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext
from numba.extending import intrinsic

signed = cast("Callable[[object], int]", np.int64)
"""For arithmetic on an index. In Numba, `int` leaves an unsigned number unsigned."""

unsigned = cast("Callable[[object], int]", np.uint32)
"""For an index that is only looked up, which then needs no test for being negative."""


def _instruction(
    emit: Callable[[ir.IRBuilder, ir.Value, ir.Value], object],
) -> Callable[[int], int]:
    def typed(_: object, word: types.Type) -> tuple[object, object]:
        def lower(
            context: BaseContext, builder: ir.IRBuilder, _: object, arguments: list[ir.Value]
        ) -> object:
            return emit(builder, arguments[0], context.get_constant(types.boolean, False))

        return types.int64(types.int64), lower

    return cast("Callable[[int], int]", intrinsic(typed))


popcount = _instruction(lambda builder, word, _: builder.ctpop(word))
"""The number of bits that are set."""

lowest_bit = _instruction(
    lambda builder, word, zero_is_undefined: builder.cttz(word, zero_is_undefined)
)
"""The index of the lowest bit that is set, or 64."""
