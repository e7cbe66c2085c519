"""Pictures of a sweep's summary.

Matplotlib is imported only where it is used, since it is slow to load.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from sensorjax.core.text import plural
from sensorjax.plot import _style as style
from sensorjax.sweep.summary import Summary
from sensorjax.sweep.tables import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Look = dict[str, Any]
"""Matplotlib's keywords for a line and its markers."""

# Taken in step, these make 40 distinct pairs.
_MARKERS = "osD^vP*X"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))

# Sizes in inches.
PANEL_HEIGHT = 4.2
_PANEL_WIDTH = 5.5
_PANEL_WIDTH_WITH_LEGEND = 7.5

# Lengths in characters.
_LONGEST_LABEL = 30
_LONGEST_CAVEAT = 200
_MOST_LEVEL_TICK_TEXT = 45
"""If the ticks' labels are longer than this in all, they are slanted."""

_MOST_LEGEND_SETTINGS = 16
_SPREAD = 0.5
"""The share of the space between two categories over which their points are set side by side."""


class _Curve(NamedTuple):
    """Which of the rows are drawn as one line."""

    method: str
    settings: str
    """The values of the varied settings that are not on the horizontal axis."""


def sweep_summary(
    summary: Summary, ax: "Axes | None" = None, *, x: str | None = None, baseline: str | None = None
) -> "Axes":
    """Each method's mean and confidence interval, along a varied setting.

    Colour shows the method, and the marker and dashes show any other varied settings. If some rows
    are not in the picture, its title counts them.

    Args:
        summary: What `sweep.summarise` returned.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.
        x: The setting on the horizontal axis. By default, the first that has several values.
        baseline: A method's label. If given, each other method's paired gap to it is drawn.

    Returns:
        The axes.
    """
    if not isinstance(summary, Summary):
        raise ValueError(f"summary is {summary!r:.40}: give what sweep.summarise returned.")
    means = summary.means.to_pylist()
    methods = _methods_in(summary)
    if x is not None and x not in summary.varied:
        raise ValueError(f"x is {x!r}: choose from the varied settings, {list(summary.varied)}.")
    if baseline is not None and baseline not in methods:
        raise ValueError(f"baseline is {baseline!r}: choose from {methods}.")

    changing = [name for name in summary.varied if len({row[name] for row in means}) > 1]
    if not x:
        x = changing[0] if changing else "method"
    others = [name for name in changing if name != x]

    ax = style.axes(ax)
    quantity = style.short(summary.column, _LONGEST_LABEL)
    if baseline is None:
        _draw_curves(ax, means, methods, x, others)
        left_out = _left_out_of_means(summary, means)
    else:
        gaps = _gaps_to(summary, baseline)
        _draw_curves(ax, gaps, methods, x, others)
        ax.axhline(0, color="0.5", linewidth=0.8, zorder=1.9)
        quantity += f" less that of {style.short(baseline, _LONGEST_LABEL)}"
        left_out = _left_out_of_gaps(gaps, means, baseline)

    if left_out:
        style.title(ax, left_out)
    ax.set_xlabel(style.short(x), **style.PLAIN)
    ax.set_ylabel(f"{quantity}\nmean and {100 * summary.confidence:g}% interval", **style.PLAIN)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    return ax


def summary_figure(summary: Summary) -> "Figure":
    """Draw the means and, beside them, the gaps to the baseline or else to the first method."""
    from matplotlib.figure import Figure

    methods = _methods_in(summary)
    baselines: list[str | None] = [None]
    if len(methods) > 1:
        baselines.append(summary.baseline or methods[0])

    # A second varied setting puts the legend beside the axes.
    width = _PANEL_WIDTH_WITH_LEGEND if len(summary.varied) > 1 else _PANEL_WIDTH
    figure = Figure(figsize=(width * len(baselines), PANEL_HEIGHT), layout="constrained")
    for panel, baseline in enumerate(baselines, start=1):
        sweep_summary(summary, figure.add_subplot(1, len(baselines), panel), baseline=baseline)

    if summary.caveats:
        caveats = "\n".join(style.short(caveat, _LONGEST_CAVEAT) for caveat in summary.caveats)
        figure.supxlabel(caveats, fontsize="small", wrap=True, **style.PLAIN)
    return figure


def _left_out_of_means(summary: Summary, means: Sequence[Row]) -> list[str]:
    sentences = []
    if summary.missing:
        sentences.append(f"Unfinished: {plural(summary.missing, 'row')} still to come.")
    if without_figure := summary.rows - sum(row["count"] for row in means):
        rows = plural(summary.rows, "row")
        sentences.append(f"Left out: {without_figure:,} of {rows}, not valid or not finite.")
    return sentences


def _left_out_of_gaps(gaps: Sequence[Row], means: Sequence[Row], baseline: str) -> list[str]:
    trials = sum(row["rows"] for row in means if row["method"] != baseline)
    unpaired = trials - sum(row["count"] for row in gaps)
    if not unpaired:
        return []
    return [f"Left out: {unpaired:,} of {plural(trials, 'trial')}, with no figure from both."]


def _methods_in(summary: Summary) -> list[str]:
    return list(dict.fromkeys(summary.means["method"].to_pylist()))


def _gaps_to(summary: Summary, baseline: str) -> list[Row]:
    """Each other method's gaps to one. The table has each pair once, so some are turned round."""
    rows = []
    for row in summary.gaps.to_pylist():
        if row["baseline"] == baseline:
            rows.append(row)
        elif row["method"] == baseline:
            turned = {"mean": _negated(row["mean"]), "high": _negated(row["low"])}
            rows.append(row | turned | {"method": row["baseline"]})
    return rows


def _negated(figure: float | None) -> float | None:
    return None if figure is None else -figure


def _draw_curves(
    ax: "Axes", rows: Sequence[Row], methods: list[str], x: str, others: list[str]
) -> None:
    """Draw the rows along the column `x`, with a curve for each method and value of `others`."""
    ticks = list(dict.fromkeys(row[x] for row in rows))
    is_numeric = all(type(tick) in (int, float) and np.isfinite(tick) for tick in ticks)
    if is_numeric:
        rows = sorted(rows, key=lambda row: row[x])

    curves: dict[_Curve, list[Row]] = {}
    for row in rows:
        settings = ", ".join(f"{name} {row[name]}" for name in others)
        curves.setdefault(_Curve(row["method"], settings), []).append(row)
    method_looks, settings_looks = _looks(list(curves), methods, has_lines=is_numeric)

    for index, (curve, points) in enumerate(curves.items()):
        if is_numeric:
            positions = _floats(points, x)
        else:
            positions = np.array([ticks.index(row[x]) for row in points], float)
            if x != "method":  # side by side, since no line tells them apart
                positions += _SPREAD * ((index + 0.5) / len(curves) - 0.5)
        means = _floats(points, "mean")
        margins = np.nan_to_num(_floats(points, "high") - means)
        look = method_looks[curve.method] | settings_looks.get(curve.settings, {})
        ax.errorbar(positions, means, margins, capsize=3, **look)

    if not is_numeric:
        _name_ticks(ax, ticks)
    elif all(type(tick) is int for tick in ticks):
        style.whole_ticks(ax.xaxis)
    if x != "method":
        _legend(ax, method_looks, settings_looks)


def _floats(rows: Sequence[Row], column: str) -> Float[np.ndarray, " rows"]:
    """One column of some rows, with NaN for a null."""
    return np.array([row[column] for row in rows], float)


def _looks(
    curves: list[_Curve], methods: list[str], *, has_lines: bool
) -> tuple[dict[str, Look], dict[str, Look]]:
    """The look of each method that is drawn, and that of each value of the other settings.

    A method has a colour. If there are no other settings, it has a marker too.
    """

    def shape(marker: int, dashes: int) -> Look:
        line = _DASHES[dashes % len(_DASHES)] if has_lines else "none"
        return {"marker": _MARKERS[marker % len(_MARKERS)], "linestyle": line, "mfc": "none"}

    all_settings = dict.fromkeys(curve.settings for curve in curves if curve.settings)
    settings_looks = {settings: shape(index, index) for index, settings in enumerate(all_settings)}

    drawn = {curve.method for curve in curves}
    method_looks: dict[str, Look] = {}
    for index, method in enumerate(methods):
        if method not in drawn:
            continue
        method_looks[method] = {"color": style.COLOURS[index % len(style.COLOURS)]}
        if not settings_looks:
            method_looks[method] |= shape(index, 0)
    return method_looks, settings_looks


def _name_ticks(ax: "Axes", categories: list[object]) -> None:
    slant = {}
    if sum(len(str(category)) for category in categories) > _MOST_LEVEL_TICK_TEXT:
        slant = {"rotation": 30, "ha": "right"}
    labels = [style.short(category, _LONGEST_LABEL) for category in categories]
    ax.set_xticks(range(len(categories)), labels, **slant, **style.PLAIN)
    ax.set_xlim(-0.5, max(len(categories), 1) - 0.5)


def _legend(ax: "Axes", method_looks: dict[str, Look], settings_looks: dict[str, Look]) -> None:
    """List methods and settings apart, since there may be too many of their pairs to list."""
    entries = [(style.stroke(**look), method) for method, look in method_looks.items()]
    if not settings_looks:
        style.legend(ax, entries, loc="best")
        return

    for settings, look in list(settings_looks.items())[:_MOST_LEGEND_SETTINGS]:
        entries.append((style.stroke(color="0.3", **look), settings))
    left_out = len(settings_looks) - _MOST_LEGEND_SETTINGS
    if left_out > 0:
        entries.append((style.stroke(ls="none"), f"and {left_out:,} more"))
    style.legend(ax, entries, handlelength=3)
