"""Rounding a bound to a value that a sum of costs or weights could take.

If every cost is a multiple of 5, then a lower bound of 11 on their sum is really one of 15.
"""

import numpy as np
from jaxtyping import Shaped

from sensorjax.core.arrays import AnyArray, Scalar, is_traced, namespace, rounding_slack

_SOLVER_SLACK = 1e-7
"""How far a float64 bound may be off. It covers a solver's tolerance as well as rounding."""

_DECIMAL_UNITS = (1.0, 0.01)
"""The units, besides the least value, in which values are likely to be whole: ones and cents."""

_MULTIPLE_TOLERANCE = 1e-14
"""By what share a value may miss a multiple and still count as one, as 0.3 misses 3 × 0.1."""

_EXACT_INTEGERS = 2**53
"""Below this, float64 holds every whole number."""


def sharpened(bound: Scalar, values: Shaped[AnyArray, "..."] | None, *, upper: bool) -> AnyArray:
    """Round a bound on a sum of some of `values` (`None` for ones) to a sum that could occur."""
    step = 1 if values is None else common_step(values)
    return to_multiple(bound, step, upper=upper)


def to_multiple(bound: Scalar, step: Scalar, *, upper: bool) -> AnyArray:
    """Tighten a bound on a whole multiple of `step`. A `step` of 0 leaves it as it is."""
    xp = namespace(bound, step)
    dtype = xp.asarray(bound).dtype
    slack = _SOLVER_SLACK if dtype == np.float64 else rounding_slack(dtype)
    unit = xp.where(step > 0, step, 1)
    in_units = bound / unit

    # The slack keeps a bound that is a multiple but for its error from passing on to the next.
    if upper:
        multiple = xp.floor(in_units * (1 + slack) + slack) * unit
        tightened = xp.minimum(multiple, bound)
    else:
        multiple = xp.ceil(in_units * (1 - slack) - slack) * unit
        tightened = xp.maximum(multiple, bound)
    return xp.where(step > 0, tightened, bound)


def common_step(values: Shaped[AnyArray, "..."]) -> Scalar:
    """Return a number of which all `values` are whole multiples, or 0 if none is found."""
    if is_traced(values):
        all_whole = (values == values.round()).all()
        return namespace(values).where(all_whole, 1.0, 0.0)

    values = values[values > 0]
    if not len(values):
        return 0.0

    for unit in (values.min(), *_DECIMAL_UNITS):
        counts = np.round(values / unit)
        if counts.max() >= _EXACT_INTEGERS:
            continue
        if np.allclose(counts * unit, values, rtol=_MULTIPLE_TOLERANCE, atol=0):
            return unit * np.gcd.reduce(counts.astype(np.int64))
    return 0.0
