"""Means and their confidence intervals, for many groups at once, from a stream of pieces."""

import numpy as np
from jaxtyping import Float
from scipy import special


class Moments:
    """Pieces are merged by Chan, Golub and LeVeque's update, which a large mean does not blur."""

    def __init__(self, groups: int) -> None:
        self.count = np.zeros(groups, np.int64)
        self._mean = np.zeros(groups)
        self._squares = np.zeros(groups)

    def add(self, values: Float[np.ndarray, "groups some"]) -> None:
        """Values that are not finite are left out."""
        known = np.isfinite(values)
        count = np.count_nonzero(known, axis=1)
        mean = values.sum(1, where=known) / count.clip(1)
        squares = np.square(values - mean[:, None]).sum(1, where=known)
        step = mean - self._mean
        share = count / (self.count + count).clip(1)
        self._squares += squares + step * step * self.count * share
        self._mean += step * share
        self.count += count

    @property
    def mean(self) -> Float[np.ndarray, " groups"]:
        return np.where(self.count > 0, self._mean, np.nan)

    def interval(self, confidence: float) -> tuple[np.ndarray, np.ndarray]:
        """Student's, for the mean. It is NaN for fewer than two values."""
        freedom = np.where(self.count > 1, self.count - 1, np.nan)
        error = np.sqrt(self._squares / freedom / self.count.clip(1))
        margin = special.stdtrit(freedom, (1 + confidence) / 2) * error
        return self.mean - margin, self.mean + margin
