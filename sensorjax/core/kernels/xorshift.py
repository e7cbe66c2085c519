"""Random numbers inside kernels. The state is one word, so a search can stop and go on."""

import numpy as np

from sensorjax.core.kernels.compiled import subroutine


@subroutine
def next_state(state: np.uint64) -> np.uint64:
    """Marsaglia's xorshift. The state must not be 0."""
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    return state ^ (state << np.uint64(17))


@subroutine
def below(state: np.uint64, limit: int) -> int:
    """A uniform draw from `range(limit)`, for a limit under 2³¹."""
    return (int(np.int64(state >> np.uint64(32))) * limit) >> 32


@subroutine
def uniform(state: np.uint64) -> float:
    """A draw from (0, 1), from other bits than `below` reads."""
    return (int(np.int64(state & np.uint64(0xFFFFFFFF))) + 0.5) / 2**32
