"""Coverage against budget."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.solution import Status
from sensorjax.placement.curve import CoverageCurve
from sensorjax.plot import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LARGE_MARKERS = 40
_HIGH_SHARE = 0.4
"""A curve that rises above this share leaves room for the legend below it."""

PerBudget = Float[np.ndarray, " budgets"]


def coverage_curve(curve: CoverageCurve, ax: "Axes | None" = None) -> "Axes":
    """The share that each budget's plan covers and, where it is not proved best, its bound.

    Args:
        curve: What `sensorjax.coverage_curve` returned.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(curve, CoverageCurve):
        raise ValueError(f"curve is a {type(curve).__name__}: give sensorjax.coverage_curve(...).")
    ax = style.axes(ax)
    is_shown = np.asarray(curve.plans.valid) & np.isfinite(curve.budgets)
    budgets = curve.budgets[is_shown]
    shares = curve.shares[is_shown]
    is_proved = np.asarray(curve.plans.status)[is_shown] == Status.OPTIMAL

    key = _draw_shares(ax, budgets, shares, is_proved)
    if not is_proved.all():
        bounds = np.maximum(_bounds_on_shares(curve)[is_shown], shares)
        ax.fill_between(budgets, shares, bounds, color=style.PALE, linewidth=0)
        (line,) = ax.plot(budgets, bounds, "--", color="0.3", linewidth=1, label="Bound")
        key.append((line, "No plan covers more"))

    _label_axes(ax, budgets, _what_is_covered(curve))
    corner = "lower right" if shares.max(initial=0) > _HIGH_SHARE else "upper left"
    style.legend(ax, key, loc=corner)
    return ax


def _draw_shares(
    ax: "Axes", budgets: PerBudget, shares: PerBudget, is_proved: Bool[np.ndarray, " budgets"]
) -> style.Key:
    """Draw the curve, with a marker for each plan that is filled if it is proved best."""
    ax.plot(budgets, shares, color=style.BLUE, label="Covered")
    size = 6 if len(budgets) <= _MOST_LARGE_MARKERS else 3
    look = {"color": style.BLUE, "markersize": size, "zorder": 3}
    key: style.Key = []
    for chosen, label, face in (
        (is_proved, "Proved best", style.BLUE),
        (~is_proved, "Best found", "white"),
    ):
        if chosen.any():
            (markers,) = ax.plot(budgets[chosen], shares[chosen], "o", markerfacecolor=face, **look)
            key.append((markers, label))
    return key


def _bounds_on_shares(curve: CoverageCurve) -> PerBudget:
    total = np.asarray(curve.plans.notes.total_weight)
    bounds = np.asarray(curve.plans.bound) / np.where(total > 0, total, 1)
    return bounds.clip(max=1)


def _what_is_covered(curve: CoverageCurve) -> str:
    if curve.plans.notes.weighted:
        return "weight"
    if curve.plans.covered is None:
        return "area"
    return "targets"


def _label_axes(ax: "Axes", budgets: PerBudget, noun: str) -> None:
    from matplotlib.ticker import PercentFormatter

    ax.set(xlabel="budget", ylabel=f"share of the {noun} covered", ylim=(0, 1.03))
    ax.set_xlim(left=0)
    if np.all(budgets % 1 == 0):
        style.whole_ticks(ax.xaxis)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
