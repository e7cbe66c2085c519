"""What the compiled kernels share: sparse lists, and the size of a slice of work."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int64, UInt32

WORK_PER_CALL = 10**7
"""Array elements that a kernel visits between two looks at the clock: about 10 ms."""


class Lists(NamedTuple):
    """List `i` is `items[starts[i]:starts[i + 1]]`."""

    starts: Int64[np.ndarray, " lists+1"]
    items: UInt32[np.ndarray, " entries"]


def lists_of(flags: Bool[np.ndarray, "lists n"]) -> Lists:
    """The columns that are set in each row."""
    cells, width = np.flatnonzero(flags), flags.shape[1]
    starts = np.searchsorted(cells, width * np.arange(len(flags) + 1)).astype(np.int64)
    return Lists(starts, np.remainder(cells, width, out=cells).astype(np.uint32))


def per_call(work: float) -> int:
    """How many steps of so much work each make one call of a kernel."""
    return max(int(WORK_PER_CALL / max(work, 1)), 1)
