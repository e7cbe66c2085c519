"""Who is awake when."""

from typing import TYPE_CHECKING

import numpy as np

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution
from sensorjax.core.text import Ids, number
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.plot import _style as style
from sensorjax.plot._subject import Subject, headline, slots_of, unpack

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 400  # thinner bars would fall between pixels
_MOST_RULED = 60


def timeline(
    problem: Subject, schedule: Choice, ax: "Axes | None" = None, *, site_ids: Ids | None = None
) -> "Axes":
    """A bar for each time that a sensor is awake, and a line at the bound on the lifetime.

    The sensors that ever wake are in the order of waking. Beyond 400, neighbours share a row.

    Args:
        problem: A `MaxLifetime`, a `MinBreach` or a field.
        schedule: A `Schedule`, a pair (active, duration), or `active` alone.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.
        site_ids: Labels for the rows.

    Returns:
        The axes.
    """
    from matplotlib.collections import PolyCollection

    field, problem, answer = unpack(problem, schedule)
    ids = style.checked_ids("site_ids", site_ids, field.n_sites)
    active, duration = slots_of(field, answer)
    ax = style.axes(ax)
    edges = np.r_[0, np.cumsum(duration)]
    sensors = np.flatnonzero(active.any(0))
    bars = np.zeros((0, 4, 2))
    if len(sensors):
        sensors = sensors[np.argsort(active[:, sensors].argmax(0), kind="stable")]
        bars = _bars(active[:, sensors], edges)
    dense = len(bars) >= style.RASTER_FROM
    shapes = PolyCollection(list(bars), facecolor=style.BLUE, linewidth=0, rasterized=dense)
    ax.add_collection(shapes, autolim=False)
    key = [(style.swatch(style.BLUE), "Awake")]
    end = edges[-1]

    if 1 < len(duration) <= _MOST_RULED:
        ax.vlines(edges[1:], 0, max(len(sensors), 1), color="0.8", linewidth=0.6, zorder=0)
        key.append((style.stroke(color="0.8"), "End of a slot"))
    lasting = isinstance(problem, MaxLifetime) and isinstance(answer, Solution)
    if lasting and 0 < (bound := float(answer.bound)) < np.inf:
        line = ax.axvline(bound, color=style.BLACK, linestyle="--", linewidth=1.2)
        key.append((line, f"Bound, {number(bound)}"))
        end = 1.02 * max(end, bound)
    ax.set(xlim=(0, end or 1), ylim=(max(len(sensors), 1), 0), xlabel="time", ylabel="sensor")
    if style.few(len(sensors)):
        style.name_rows(ax, [ids[site] for site in sensors.tolist()])
    else:
        style.whole_ticks(ax.yaxis)
        ax.set_ylabel("sensors, in the order of waking")
    style.title(ax, headline(answer))
    style.legend(ax, key)
    return ax


def _bars(active: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The four corners of each unbroken run of slots."""
    count = active.shape[1]
    tops = np.arange(0, count, -(-count // _MOST_ROWS))
    rows = np.logical_or.reduceat(active, tops, axis=1).T
    change = np.diff(rows.astype(np.int8), prepend=np.int8(0), append=np.int8(0))
    (row, first) = np.nonzero(change > 0)
    (_, last) = np.nonzero(change < 0)
    gap = 0.12 if style.few(count) else 0
    top = tops[row] + gap
    bottom = np.r_[tops[1:], count][row] - gap
    left, right = edges[first], edges[last]
    return np.transpose([[left, top], [right, top], [right, bottom], [left, bottom]], (2, 0, 1))
