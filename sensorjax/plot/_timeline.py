"""Who is awake when."""

import math
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.problem import Choice
from sensorjax.core.text import Ids, number
from sensorjax.plot import _style as style
from sensorjax.plot._subject import Subject, describe_schedule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 400
"""More rows than this would be thinner than a pixel."""
_GAP = 0.12
"""The room above and below a bar whose row is named, as a share of the row."""
_ROOM_AFTER_BOUND = 1.02

Active = Bool[np.ndarray, "slots sensors"]
Times = Float[np.ndarray, " times"]
"""When each slot starts, and then when the last one ends."""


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
    description = describe_schedule(problem, schedule)
    ids = style.checked_ids("site_ids", site_ids, description.field.n_sites)
    active, duration = description.slots
    ax = style.axes(ax)
    times = np.r_[0, np.cumsum(duration)]
    sensors = _in_order_of_waking(active)
    height = max(len(sensors), 1)

    _draw_bars(ax, active[:, sensors], times)
    key = [(style.swatch(style.BLUE), "Awake")]
    if 1 < len(duration) <= style.MOST_RULED_SLOTS:
        ax.vlines(times[1:], 0, height, color="0.8", linewidth=0.6, zorder=0)
        key.append((style.stroke(color="0.8"), "End of a slot"))

    end = times[-1]
    bound = description.latest_end
    if bound is not None and 0 < bound < np.inf:
        line = ax.axvline(bound, color=style.BLACK, linestyle="--", linewidth=1.2)
        key.append((line, f"Bound, {number(bound)}"))
        end = _ROOM_AFTER_BOUND * max(end, bound)

    ax.set(xlim=(0, end or 1), ylim=(height, 0), xlabel="time", ylabel="sensor")
    if style.few(len(sensors)):
        style.name_rows(ax, [ids[site] for site in sensors.tolist()])
    else:
        style.whole_ticks(ax.yaxis)
        ax.set_ylabel("sensors, in the order of waking")
    style.title(ax, description.caption())
    style.legend(ax, key)
    return ax


def _in_order_of_waking(active: Active) -> Int[np.ndarray, " woken"]:
    """The sensors that are ever awake, by their first slot."""
    sensors = np.flatnonzero(active.any(0))
    if not len(sensors):
        return sensors
    first_slot = active[:, sensors].argmax(0)
    return sensors[np.argsort(first_slot, kind="stable")]


def _draw_bars(ax: "Axes", active: Active, times: Times) -> None:
    from matplotlib.collections import PolyCollection

    bars = _bars(active, times)
    is_dense = len(bars) >= style.RASTER_FROM
    shapes = PolyCollection(list(bars), facecolor=style.BLUE, linewidth=0, rasterized=is_dense)
    ax.add_collection(shapes, autolim=False)


def _bars(active: Active, times: Times) -> Float[np.ndarray, "bars 4 2"]:
    """The corners of a bar for each unbroken run of slots in which a row has a sensor awake."""
    sensors = active.shape[1]
    if not sensors:
        return np.zeros((0, 4, 2))
    sensors_per_row = math.ceil(sensors / _MOST_ROWS)
    row_tops = np.arange(0, sensors, sensors_per_row)
    row_bottoms = np.r_[row_tops[1:], sensors]
    is_awake = np.logical_or.reduceat(active, row_tops, axis=1).T

    # Each row starts and ends asleep, so its wakings and its sleeps pair up in order.
    asleep = np.int8(0)
    change = np.diff(is_awake.astype(np.int8), prepend=asleep, append=asleep)
    row, wakes = np.nonzero(change > 0)
    _, sleeps = np.nonzero(change < 0)

    gap = _GAP if style.few(sensors) else 0
    top = row_tops[row] + gap
    bottom = row_bottoms[row] - gap
    left = times[wakes]
    right = times[sleeps]
    corners = [(left, top), (right, top), (right, bottom), (left, bottom)]
    return np.stack([np.column_stack(corner) for corner in corners], 1)
