"""Conversions and single machine instructions, for kernels."""

from collections.abc import Callable
from typing import cast

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext
from numba.extending import intrinsic

signed = cast("Callable[[object], int]", np.int64)
"""Convert an index for arithmetic. In Numba, `int` leaves an unsigned number unsigned."""

unsigned = cast("Callable[[object], int]", np.uint32)
"""Convert an index that is only looked up, which then needs no test for being negative."""


def _instruction(emit: Callable[[ir.IRBuilder, ir.Value], object]) -> Callable[[int], int]:
    """Make a function from int64 to int64 for kernels, out of one that emits its LLVM code."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: object, arguments: list[ir.Value]
    ) -> object:
        return emit(builder, arguments[0])

    def define(typing_context: object, word: types.Type) -> tuple[object, object]:
        signature = types.int64(types.int64)
        return signature, generate

    return cast("Callable[[int], int]", intrinsic(define))


@_instruction
def popcount(builder: ir.IRBuilder, word: ir.Value) -> object:
    """`popcount(word)` counts the bits that are set."""
    return builder.ctpop(word)


@_instruction
def lowest_bit(builder: ir.IRBuilder, word: ir.Value) -> object:
    """`lowest_bit(word)` is the index of the lowest bit that is set, or 64."""
    zero_is_undefined = ir.Constant(ir.IntType(1), False)
    return builder.cttz(word, zero_is_undefined)
