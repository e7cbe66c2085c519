"""Statistics for every combination at once, gathered from a stream of windows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real
from scipy import special

TIE = 1e-6
"""Figures that differ by no more than this share are equal. Batched rows are rounded to float32,
and rows from the host are not."""

Trials = Float[np.ndarray, "combinations trials"]
"""One method's figures in a window. They are NaN where there is no valid row."""

Statistics = dict[str, Real[np.ndarray, " combinations"]]
"""Some statistics of each combination, by the name of their column in a summary."""


class Interval(NamedTuple):
    low: Float[np.ndarray, " combinations"]
    high: Float[np.ndarray, " combinations"]


class Moments:
    """A running mean and variance.

    Each window is merged in by the pairwise update of Chan, Golub and LeVeque, "Algorithms for
    computing the sample variance", which a large mean does not blur.
    """

    def __init__(self, n_combinations: int) -> None:
        self.count = np.zeros(n_combinations, np.int64)
        self._mean = np.zeros(n_combinations)
        self._squares = np.zeros(n_combinations)
        """The sum of the squared deviations from the mean."""

    def add(self, values: Trials) -> None:
        """Take in some values. Those that are not finite are left out."""
        is_known = np.isfinite(values)
        count = np.count_nonzero(is_known, axis=1)
        mean = values.sum(1, where=is_known) / count.clip(1)
        squares = np.square(values - mean[:, None]).sum(1, where=is_known)

        shift = mean - self._mean
        share = count / (self.count + count).clip(1)
        self._squares += squares + shift * shift * self.count * share
        self._mean += shift * share
        self.count += count

    @property
    def mean(self) -> Float[np.ndarray, " combinations"]:
        return np.where(self.count > 0, self._mean, np.nan)

    def interval(self, confidence: float) -> Interval:
        """Student's confidence interval for the mean. It is NaN for fewer than two values."""
        degrees_of_freedom = np.where(self.count > 1, self.count - 1, np.nan)
        standard_error = np.sqrt(self._squares / degrees_of_freedom / self.count.clip(1))
        quantile = special.stdtrit(degrees_of_freedom, (1 + confidence) / 2)
        margin = quantile * standard_error
        return Interval(self.mean - margin, self.mean + margin)

    def statistics(self, confidence: float) -> Statistics:
        low, high = self.interval(confidence)
        return {"count": self.count, "mean": self.mean, "low": low, "high": high}


class Gaps:
    """A method's figures less a baseline's, trial by trial."""

    def __init__(self, n_combinations: int) -> None:
        self._moments = Moments(n_combinations)
        self._lower = np.zeros(n_combinations, np.int64)
        self._equal = np.zeros(n_combinations, np.int64)
        self._higher = np.zeros(n_combinations, np.int64)

    @property
    def count(self) -> Int[np.ndarray, " combinations"]:
        """How many trials have a figure from both."""
        return self._moments.count

    def add(self, values: Trials, baseline: Trials) -> None:
        gaps = values - baseline
        tolerance = TIE * np.abs(baseline)
        self._moments.add(gaps)
        self._lower += np.count_nonzero(gaps < -tolerance, axis=1)
        self._equal += np.count_nonzero(np.abs(gaps) <= tolerance, axis=1)
        self._higher += np.count_nonzero(gaps > tolerance, axis=1)

    def statistics(self, confidence: float) -> Statistics:
        signs = {"lower": self._lower, "equal": self._equal, "higher": self._higher}
        return self._moments.statistics(confidence) | signs


class Ratios:
    """A method's figures over a baseline's, trial by trial."""

    def __init__(self, n_combinations: int) -> None:
        self._moments = Moments(n_combinations)
        self._paired = np.zeros(n_combinations, np.int64)
        self._ties = np.zeros(n_combinations, np.int64)
        self._least = np.full(n_combinations, np.nan)
        self._most = np.full(n_combinations, np.nan)

    def add(self, values: Trials, baseline: Trials) -> None:
        """Take in some trials. 0 over 0 is 1, and anything else over 0 has no ratio."""
        is_tie = np.abs(values - baseline) <= TIE * np.abs(baseline)
        ratios = np.full(values.shape, np.nan)
        np.divide(values, baseline, out=ratios, where=baseline != 0)
        ratios[is_tie] = 1

        self._moments.add(ratios)
        self._paired += np.count_nonzero(~np.isnan(values + baseline), axis=1)
        self._ties += np.count_nonzero(is_tie, axis=1)
        self._least = np.fmin(self._least, np.fmin.reduce(ratios, axis=1))
        self._most = np.fmax(self._most, np.fmax.reduce(ratios, axis=1))

    def statistics(self, confidence: float) -> Statistics:
        low, high = self._moments.interval(confidence)
        share_of_ties = self._ties / self._paired.clip(1)
        return {
            "paired": self._paired,
            "ratio": self._moments.mean,
            "ratio_low": low,
            "ratio_high": high,
            "ratio_min": self._least,
            "ratio_max": self._most,
            "ties": np.where(self._paired > 0, share_of_ties, np.nan),
            "no_ratio": self._paired - self._moments.count,
        }
