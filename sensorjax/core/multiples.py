"""Rounding a bound to a value that a sum of costs or weights could take."""

import numpy as np

from sensorjax.core.arrays import AnyArray, Scalar, is_traced, namespace, rounding_slack


def sharpened(bound: Scalar, values: AnyArray | None, *, upper: bool) -> AnyArray:
    """A bound on a sum of some of `values` (`None` for ones), rounded to a sum that could occur."""
    return to_multiple(bound, 1 if values is None else common_step(values), upper=upper)


def to_multiple(bound: Scalar, step: Scalar, *, upper: bool) -> AnyArray:
    """A bound on a whole multiple of `step`, rounded inwards. A `step` of 0 leaves it as it is."""
    xp = namespace(bound, step)
    dtype = xp.asarray(bound).dtype
    unit = xp.where(step > 0, step, 1)
    slack = 1e-7 if dtype == np.float64 else rounding_slack(dtype)  # a solver's too
    if upper:
        rounded = xp.minimum(xp.floor(bound / unit * (1 + slack) + slack) * unit, bound)
    else:
        rounded = xp.maximum(xp.ceil(bound / unit * (1 - slack) - slack) * unit, bound)
    return xp.where(step > 0, rounded, bound)


def common_step(values: AnyArray) -> Scalar:
    """A number of which all `values` are whole multiples, or 0."""
    if is_traced(values):
        return namespace(values).where((values == values.round()).all(), 1.0, 0.0)
    values = values[values > 0]
    if not len(values):
        return 0.0
    for unit in (values.min(), 1.0, 0.01):
        whole = np.round(values / unit)
        if whole.max() < 2**53 and np.allclose(whole * unit, values, rtol=1e-14, atol=0):
            return unit * np.gcd.reduce(whole.astype(np.int64))
    return 0.0
