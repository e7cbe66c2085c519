"""What goes unseen in each slot."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.breach.problem import MinBreach
from sensorjax.core.arrays import Csr
from sensorjax.core.problem import Choice
from sensorjax.core.text import Ids, percent
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.plot import _style as style
from sensorjax.plot._subject import Subject, headline, seen_in_slots, slots_of, unpack

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BANDS = 400
"""Targets that are too many to name are drawn as so many rows, each of the same weight."""
_MOST_LABELLED_SLOTS = 12
_MOST_SORTED_SLOTS = 60
"""Targets are sorted by which of the first so many slots see them. A float holds no more."""


def breach(
    problem: Subject, schedule: Choice, ax: "Axes | None" = None, *, target_ids: Ids | None = None
) -> "Axes":
    """A column for each slot and a row for each target, dark where it is unseen.

    The share of the weight that each slot misses stands above it. Beyond 40 targets, and on a
    region, the rows are sorted with the least seen first, and are as high as their weight.

    Args:
        problem: A `MinBreach` or a `MaxLifetime`.
        schedule, ax: As for `timeline`.
        target_ids: Labels for the rows.

    Returns:
        The axes.
    """
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.ticker import PercentFormatter

    field, problem, schedule = unpack(problem, schedule)
    if not isinstance(problem, MinBreach | MaxLifetime):
        raise ValueError("This picture needs a MinBreach or a MaxLifetime, and its schedule.")
    points = problem.points
    modalities = field.modalities
    active, _ = slots_of(field, schedule)
    q = np.broadcast_to(getattr(problem, "q", 1), (points.n_targets, len(modalities))).ravel()
    wanted = np.flatnonzero(q > 0)
    seen = seen_in_slots(points, active, q)[wanted]
    weights = np.repeat(np.asarray(points.weights, float), len(modalities))[wanted]
    weights = weights if weights.any() else np.ones(len(weights))
    weights = weights / (weights.sum() or 1)
    named = field.target_set.is_listed and style.few(len(wanted))
    ids = style.checked_ids("target_ids", target_ids, field.n_targets)
    ax = style.axes(ax)
    slots = len(active)

    height = max(len(wanted), 1) if named else 1
    if slots and len(wanted):
        unseen = 1.0 - seen.toarray() if named else _bands(seen, weights)
        colours = LinearSegmentedColormap.from_list("unseen", [style.PALE, style.VERMILION])
        extent = (0.5, slots + 0.5, height, 0)
        ax.imshow(
            unseen, colours, vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="nearest"
        )
    if slots <= style.MOST_RULED_SLOTS:
        ax.vlines(np.arange(1, slots) + 0.5, 0, height, color="white", linewidth=1)
    ax.set(xlim=(0.5, max(slots, 1) + 0.5), ylim=(height, 0), xlabel="slot")
    style.whole_ticks(ax.xaxis)
    if named:
        rows = (divmod(row, len(modalities)) for row in wanted.tolist())
        style.name_rows(ax, [f"{ids[target]} {modalities[m]}".rstrip() for target, m in rows])
        ax.hlines(range(1, height), 0.5, slots + 0.5, color="white", linewidth=1)
        ax.set_ylabel("target")
    else:
        even = "targets" if field.target_set.is_listed else "faces"
        noun = even if points.unit_weights else "weight" if field.target_set.is_listed else "region"
        ax.set_ylabel(f"share of the {noun}, least seen first")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    if 0 < slots <= _MOST_LABELLED_SLOTS:
        missed = np.round(weights.sum() - weights @ seen, 12).clip(0, 1)
        labels = [percent(share).replace("under ", "<").replace("over ", ">") for share in missed]
        ax.set_xticks(range(1, slots + 1))
        above = ax.secondary_xaxis("top")
        above.set_ticks(range(1, slots + 1), labels, fontsize="x-small", **style.PLAIN)
        above.tick_params(length=0)
    style.title(ax, headline(schedule))
    key = [(style.swatch(style.VERMILION), "Unseen"), (style.swatch(style.PALE), "Seen")]
    style.legend(ax, key)
    return ax


def _bands(seen: Csr, weights: Float[np.ndarray, " rows"]) -> Float[np.ndarray, "bands slots"]:
    """The share of each band that is unseen in each slot. The `weights` add up to 1.

    The rows are stacked, each as high as its weight, and the stack is cut into equal bands.
    """
    order = _least_seen_first(seen)
    row_ends = np.r_[0, np.cumsum(weights[order])]
    band_ends = np.linspace(0, 1, _BANDS + 1)

    # Between two ends of either kind lies a piece of one row, in one band.
    ends = np.union1d(row_ends, band_ends)
    middles = (ends[1:] + ends[:-1]) / 2
    band = (middles * _BANDS).astype(int).clip(max=_BANDS - 1)
    rank = (np.searchsorted(row_ends, middles) - 1).clip(max=len(order) - 1)
    share_of_band = np.diff(ends) * _BANDS

    rows_in_bands = sparse.csr_array((share_of_band, (band, order[rank])), (_BANDS, len(order)))
    return 1 - (rows_in_bands @ seen).toarray()


def _least_seen_first(seen: Csr) -> Int[np.ndarray, " rows"]:
    """The rows by how many slots see them. Those that the same slots see are put together."""
    slots = np.arange(seen.shape[1])
    as_binary_fraction = seen @ 0.5 ** slots.clip(max=_MOST_SORTED_SLOTS)
    return np.lexsort((as_binary_fraction, seen.sum(1)))
