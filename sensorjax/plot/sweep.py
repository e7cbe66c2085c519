"""A sweep's summary, and the instances on which a method loses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorjax._evaluate import verify
from sensorjax.core.solution import Status
from sensorjax.plot import _style as style
from sensorjax.sweep.replaying import replay
from sensorjax.sweep.summary import Summary
from sensorjax.sweep.tables import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MARKERS = "osD^vP*X"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))  # with the markers, 40 distinct pairs
_MOST_LISTED = 16

Row = dict[str, Any]


def sweep_summary(
    summary: Summary, ax: "Axes | None" = None, *, x: str | None = None, baseline: str | None = None
) -> "Axes":
    """Each method's mean and confidence interval, along a varied setting.

    Colour shows the method, and the marker and dashes show any other varied settings.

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
    methods = list(dict.fromkeys(row["method"] for row in means))
    moving = [name for name in summary.varied if len({row[name] for row in means}) > 1]
    if x is not None and x not in summary.varied:
        raise ValueError(f"x is {x!r}: choose from the varied settings, {list(summary.varied)}.")
    if baseline is not None and baseline not in methods:
        raise ValueError(f"baseline is {baseline!r}: choose from {methods}.")
    x = str(x or (moving[0] if moving else "method"))
    rows = means if baseline is None else _gaps_to(summary.gaps.to_pylist(), baseline)
    ax = style.axes(ax)
    _draw_series(ax, rows, methods, x, [name for name in moving if name != x])

    what = style.short(summary.column, 30)
    if baseline is not None:
        ax.axhline(0, color="0.5", linewidth=0.8, zorder=1.9)
        what += f" less that of {style.short(baseline, 30)}"
    ax.set_xlabel(style.short(x), **style.PLAIN)
    ax.set_ylabel(f"{what}\nmean and {100 * summary.confidence:g}% interval", **style.PLAIN)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    return ax


def summary_figure(summary: Summary) -> "Figure":
    """The means and, beside them, the gaps to the baseline or else to the first method."""
    from matplotlib.figure import Figure

    methods = list(dict.fromkeys(summary.means["method"].to_pylist()))
    baselines = [None, summary.baseline or methods[0]][: len(methods)]
    width = 7.5 if summary.varied[1:] else 5.5  # a second setting puts the legend beside the axes
    figure = Figure(figsize=(width * len(baselines), 4.2), layout="constrained")
    for index, baseline in enumerate(baselines):
        sweep_summary(summary, figure.add_subplot(1, len(baselines), index + 1), baseline=baseline)
    if summary.caveats:
        caveats = "\n".join(style.short(caveat, 200) for caveat in summary.caveats)
        figure.supxlabel(caveats, fontsize="small", wrap=True, **style.PLAIN)
    return figure


def worst_figure(folder: str, rows: list[Row], baseline: str, varied: Sequence[str]) -> "Figure":
    """For each of `sweep.worst`'s rows, the method's solution beside the baseline's."""
    from matplotlib.figure import Figure

    from sensorjax.plot._draw import draw  # which draws summaries too

    figure = Figure(figsize=(13, 4.2 * len(rows)), layout="compressed")
    for row, pair in zip(rows, figure.subplots(len(rows), 2, squeeze=False), strict=True):
        where = ", ".join(f"{name} {shown(row[name])}" for name in ("trial", *varied))
        for label, ax in zip((row["method"], baseline), pair, strict=True):
            problem, solution = replay(folder, row | {"method": label})
            broken = solution.status == Status.INVALID  # its choice is what there is to see
            draw(problem, solution.choice if broken else solution, ax)
            result = verify(problem, solution).faults[:1] if broken else [ax.get_title()]
            style.title(ax, [f"{label}: {where}", *"\n".join(result).splitlines()])
    return figure


def _draw_series(
    ax: "Axes", rows: list[Row], methods: list[str], x: str, others: list[str]
) -> None:
    ticks = list(dict.fromkeys(row[x] for row in rows))
    numeric = all(type(tick) in (int, float) and np.isfinite(tick) for tick in ticks)
    series: dict[tuple[str, str], list[Row]] = {}
    for row in sorted(rows, key=lambda row: row[x]) if numeric else rows:
        rest = ", ".join(f"{name} {row[name]}" for name in others)
        series.setdefault((row["method"], rest), []).append(row)

    def shape(index: int, dashes: int) -> dict[str, Any]:
        line = _DASHES[dashes % len(_DASHES)] if numeric else "none"
        return {"marker": _MARKERS[index % len(_MARKERS)], "linestyle": line, "mfc": "none"}

    by_method: dict[str, dict[str, Any]] = {
        method: {"color": style.COLOURS[i % len(style.COLOURS)]} | ({} if others else shape(i, 0))
        for i, method in enumerate(methods)
        if any(method == drawn for drawn, _ in series)
    }
    rests = dict.fromkeys(rest for _, rest in series if rest)
    by_rest = {rest: shape(i, i) for i, rest in enumerate(rests)}
    for index, ((method, rest), points) in enumerate(series.items()):
        at = np.array([row[x] if numeric else ticks.index(row[x]) for row in points], float)
        if not numeric and x != "method":  # side by side, since no line tells them apart
            at += 0.5 * ((index + 0.5) / len(series) - 0.5)
        mean, high = (np.array([row[name] for row in points], float) for name in ("mean", "high"))
        look = by_method[method] | by_rest.get(rest, {})
        ax.errorbar(at, mean, np.nan_to_num(high - mean), capsize=3, **look)

    if not numeric:
        slant = {"rotation": 30, "ha": "right"} if sum(len(str(t)) for t in ticks) > 45 else {}
        labels = [style.short(tick, 30) for tick in ticks]
        ax.set_xticks(range(len(ticks)), labels, **slant, **style.PLAIN)
        ax.set_xlim(-0.5, max(len(ticks), 1) - 0.5)
    elif all(type(tick) is int for tick in ticks):
        style.whole_ticks(ax.xaxis)
    if x != "method":
        _legend(ax, by_method, by_rest)


def _legend(ax: "Axes", by_method: dict[str, Any], by_rest: dict[str, Any]) -> None:
    """Methods and settings apart, since there may be too many of their pairs to list."""
    entries = [(style.stroke(**look), method) for method, look in by_method.items()]
    settings = [(style.stroke(color="0.3", **look), rest) for rest, look in by_rest.items()]
    entries += settings[:_MOST_LISTED]
    if len(settings) > _MOST_LISTED:
        entries.append((style.stroke(ls="none"), f"and {len(settings) - _MOST_LISTED:,} more"))
    style.legend(ax, entries, **({"handlelength": 3} if settings else {"loc": "best"}))


def _gaps_to(gaps: list[Row], baseline: str) -> list[Row]:
    """The table has each pair once, so some are turned round."""
    rows = []
    for row in gaps:
        if row["baseline"] == baseline:
            rows.append(row)
        elif row["method"] == baseline:
            mean, high = (None if row[name] is None else -row[name] for name in ("mean", "low"))
            rows.append(row | {"method": row["baseline"], "mean": mean, "high": high})
    return rows
