"""Single machine instructions on 64-bit words, for kernels."""

from collections.abc import Callable
from typing import Any, cast

from numba import types
from numba.extending import intrinsic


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
