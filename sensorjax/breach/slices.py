"""Cutting a kernel's work into slices, between which the clock is read."""

WORK_PER_CALL = 10**7
"""Array elements that a kernel visits between two looks at the clock: about 10 ms."""


def per_call(work: float) -> int:
    """How many steps of so much work each make one call of a kernel."""
    return max(int(WORK_PER_CALL / max(work, 1)), 1)
