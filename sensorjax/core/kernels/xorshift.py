"""Random numbers inside kernels. The state is one word, so a search can stop and go on."""

import numpy as np

from sensorjax.core.kernels.compiled import subroutine


@subroutine
def next_state(state: np.uint64) -> np.uint64:
    """Advance the generator (Marsaglia, "Xorshift RNGs"). The state must not be 0."""
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    return state ^ (state << np.uint64(17))


@subroutine
def below(state: np.uint64, limit: int) -> int:
    """Draw uniformly from `range(limit)`, for a limit under 2³¹."""
    # The high half, read as a fraction of 2³², is scaled to the limit. That needs no division.
    high_half = int(np.int64(state >> np.uint64(32)))
    return (high_half * limit) >> 32


@subroutine
def uniform(state: np.uint64) -> float:
    """Draw uniformly from the open interval (0, 1), with other bits than `below` reads."""
    low_half = int(np.int64(state & np.uint64(0xFFFFFFFF)))
    return (low_half + 0.5) / 2**32
