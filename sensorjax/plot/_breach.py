"""What goes unseen in each slot."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.arrays import Csr
from sensorjax.core.problem import Choice
from sensorjax.core.text import Ids, percent
from sensorjax.description.schedule import ScheduleDescription
from sensorjax.plot import _style as style
from sensorjax.plot._subject import Subject, describe_schedule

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
    description = describe_schedule(problem, schedule)
    if description.picture == "plan":  # a field alone does not say what must be seen
        raise ValueError("This picture needs a MinBreach or a MaxLifetime, and its schedule.")
    active = description.slots.active
    slots = len(active)
    wanted = np.flatnonzero(description.demand > 0)
    seen = description.seen_in(active)
    ids = style.checked_ids("target_ids", target_ids, description.field.n_targets)
    ax = style.axes(ax)

    if description.field.target_set.words.is_counted and style.few(len(wanted)):
        _draw_named_rows(ax, seen[wanted], _row_names(wanted, ids, description.field.modalities))
    else:
        _draw_bands(ax, seen[wanted], _row_heights(description, wanted), _measure(description))
    if 0 < slots <= _MOST_LABELLED_SLOTS:
        _label_slots(ax, description.shares_missed(seen))
    style.title(ax, description.caption())
    key = [(style.swatch(style.VERMILION), "Unseen"), (style.swatch(style.PALE), "Seen")]
    style.legend(ax, key)
    return ax


def _row_names(rows: Int[np.ndarray, " rows"], ids: Ids, modalities: tuple[str, ...]) -> list[str]:
    """There is a row for each target in each modality."""
    pairs = (divmod(row, len(modalities)) for row in rows.tolist())
    return [f"{ids[target]} {modalities[modality]}".rstrip() for target, modality in pairs]


def _row_heights(
    description: ScheduleDescription[Any], rows: Int[np.ndarray, " rows"]
) -> Float[np.ndarray, " rows"]:
    """Each row's share of the weight. If none has any, they are equal."""
    targets = rows // len(description.field.modalities)
    weights = np.asarray(description.points.weights, float)[targets]
    if not weights.any():
        weights = np.ones(len(rows))
    return weights / (weights.sum() or 1)


def _measure(description: ScheduleDescription[Any]) -> str:
    """What those heights are shares of."""
    are_equal = description.points.unit_weights
    if description.field.target_set.words.is_counted:
        return "targets" if are_equal else "weight"
    return "faces" if are_equal else "region"


def _draw_named_rows(ax: "Axes", seen: Csr, names: list[str]) -> None:
    slots = seen.shape[1]
    height = max(len(names), 1)
    _draw_columns(ax, 1.0 - seen.toarray(), height)
    style.name_rows(ax, names)
    ax.hlines(range(1, height), 0.5, slots + 0.5, color="white", linewidth=1)
    ax.set_ylabel("target")


def _draw_bands(ax: "Axes", seen: Csr, heights: Float[np.ndarray, " rows"], measure: str) -> None:
    from matplotlib.ticker import PercentFormatter

    is_empty = 0 in seen.shape
    unseen = np.zeros(seen.shape) if is_empty else _bands(seen, heights)
    _draw_columns(ax, unseen, height=1)
    ax.set_ylabel(f"share of the {measure}, least seen first")
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_columns(ax: "Axes", unseen: Float[np.ndarray, "rows slots"], height: int) -> None:
    """Draw a column for each slot, counted from 1, which is dark where much is unseen."""
    from matplotlib.colors import LinearSegmentedColormap

    slots = unseen.shape[1]
    if unseen.size:
        colours = LinearSegmentedColormap.from_list("unseen", [style.PALE, style.VERMILION])
        extent = (0.5, slots + 0.5, height, 0)
        ax.imshow(
            unseen, colours, vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="nearest"
        )
    if slots <= style.MOST_RULED_SLOTS:
        ax.vlines(np.arange(1, slots) + 0.5, 0, height, color="white", linewidth=1)
    ax.set(xlim=(0.5, max(slots, 1) + 0.5), ylim=(height, 0), xlabel="slot")
    style.whole_ticks(ax.xaxis)


def _label_slots(ax: "Axes", unseen_shares: Float[np.ndarray, " slots"]) -> None:
    """Write above each column the share that it misses."""
    slots = range(1, len(unseen_shares) + 1)
    texts = [percent(share) for share in unseen_shares]
    labels = [text.replace("under ", "<").replace("over ", ">") for text in texts]
    ax.set_xticks(slots)
    above = ax.secondary_xaxis("top")
    above.set_ticks(slots, labels, fontsize="x-small", **style.PLAIN)
    above.tick_params(length=0)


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
