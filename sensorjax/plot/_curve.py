"""Coverage against budget."""

from typing import TYPE_CHECKING

import numpy as np

from sensorjax.placement.curve import CoverageCurve
from sensorjax.plot import _style as style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coverage_curve(curve: CoverageCurve, ax: "Axes | None" = None) -> "Axes":
    """The share that each budget's plan covers and, where it is not proved best, its bound.

    Args:
        curve: What `sensorjax.coverage_curve` returned.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    from matplotlib.ticker import PercentFormatter

    if not isinstance(curve, CoverageCurve):
        raise ValueError(f"curve is a {type(curve).__name__}: give sensorjax.coverage_curve(...).")
    ax = style.axes(ax)
    plans = curve.plans
    shown = np.asarray(plans.valid) & np.isfinite(curve.budgets)
    budgets = curve.budgets[shown]
    shares = curve.shares[shown]
    total = np.asarray(plans.notes.total_weight)
    most = np.maximum((plans.bound / np.where(total > 0, total, 1))[shown].clip(max=1), shares)
    proved = np.asarray(plans.status)[shown] == 0
    size = 6 if len(budgets) <= 40 else 3

    ax.plot(budgets, shares, color=style.BLUE, label="Covered")
    key = []
    for chosen, label, face in ((proved, "Proved best", style.BLUE), (~proved, "Best found", "w")):
        if chosen.any():
            look = {"color": style.BLUE, "markerfacecolor": face, "markersize": size, "zorder": 3}
            key.append((ax.plot(budgets[chosen], shares[chosen], "o", **look)[0], label))
    if not proved.all():
        ax.fill_between(budgets, shares, most, color=style.PALE, linewidth=0)
        (line,) = ax.plot(budgets, most, "--", color="0.3", linewidth=1, label="Bound")
        key.append((line, "No plan covers more"))
    noun = "weight" if plans.notes.weighted else "area" if plans.covered is None else "targets"
    ax.set(xlabel="budget", ylabel=f"share of the {noun} covered", ylim=(0, 1.03))
    ax.set_xlim(left=0)
    if not (budgets % 1).any():
        style.whole_ticks(ax.xaxis)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    style.legend(ax, key, loc="lower right" if shares.max(initial=0) > 0.4 else "upper left")
    return ax
