"""What each column would add to a plan, kept up to date as columns are added."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float64, Int32

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.extended.flow import Flow, unserved
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Floats, Indices, Lists
from sensorjax.cover.tournament import Tree, reset_keys, tree_of

PerTarget = Float[np.ndarray, " targets"]

_FAINT = 1e-3
"""The worth of weight that is served, but in a place where other weight is not."""


class Gains(NamedTuple):
    """Gains mostly fall. So two trees hold only bounds, which are refreshed once they come to the
    top, and reset where a gain may have risen."""

    by_row: Lists
    by_column: Lists
    """Each column's rows rise, so those of one target lie together."""
    modalities: int
    need: Int32[np.ndarray, " rows"]
    """The sightings that each row lacks. It is negative if the row has more than it demands."""
    wanted: Float64[np.ndarray, " targets"]
    """The weight of each target that is still to be gained."""
    worth: Float64[np.ndarray, " rows"]
    """What one more sighting is worth to each row."""
    missing: Float64[np.ndarray, " 1"]
    """How much weight the goal still lacks. Under a limit on service, it is an estimate."""
    use: float
    """The share of what a new site could serve that is taken to be a gain, for that estimate."""
    weight: Float64[np.ndarray, " targets"]
    site: Indices
    """The site of each column. It is empty without a limit on service."""
    new_capacity: Floats
    """The capacity that a column would bring to each site, which is none if the site is open."""
    cost_per_gain: Tree
    """A lower bound on what each column costs for its gain."""
    largest: Tree
    """Minus an upper bound on each column's gain."""


def gains_of(
    instance: ExtendedInstance, chosen: Chosen, flow: Flow | None, use: float = 1.0
) -> Gains:
    """Work out what is still to be gained after a plan, which has this `flow`."""
    cover = instance.cover
    service = instance.service
    wanted, missing = _still_wanted(instance, chosen, flow)

    site = np.zeros(0, np.uint32)
    new_capacity = np.zeros(0)
    if service is not None:
        site = service.site
        new_capacity = np.array(service.capacity, float)
        new_capacity[site[service.servers_on(chosen)]] = 0

    unknown = tree_of(np.full(cover.columns, -np.inf))
    gains = Gains(
        by_row=cover.by_row,
        by_column=cover.by_column,
        modalities=cover.modalities,
        need=(cover.demand - cover.depth(chosen)).astype(np.int32),
        wanted=wanted,
        worth=np.full(cover.rows, np.inf),  # so that none seems to rise at first
        missing=np.array([missing], float),
        use=use,
        weight=np.array(cover.weight, float),
        site=site,
        new_capacity=new_capacity,
        cost_per_gain=unknown,
        largest=unknown.copy(),
    )
    _share_all_worth(gains)
    return gains


def _still_wanted(
    instance: ExtendedInstance, chosen: Chosen, flow: Flow | None
) -> tuple[PerTarget, float]:
    """Return the weight of each target that is still to be gained, and how much the goal lacks."""
    cover = instance.cover
    covered = cover.covered(chosen)
    wanted = np.where(covered, 0.0, cover.weight)
    reached = float(cover.weight[covered].sum())

    if flow is not None:
        turned_away, is_congested = unserved(flow)
        beyond_capacity = np.where(covered, cover.weight - flow.weight, 0.0)
        in_the_way = np.where(is_congested, _FAINT * flow.weight, 0.0)
        wanted = wanted + beyond_capacity + turned_away + in_the_way
        reached = flow.served

    if instance.maximise:
        return wanted, float(wanted.sum())
    if cover.partial or covered.all():
        return wanted, instance.floor - reached

    # In a full cover even a target of no weight must be seen, so the pass must not stop half way.
    least_weight = cover.weight.mean() or 1.0
    wanted[~covered] = np.maximum(wanted[~covered], least_weight)
    return wanted, 2 * float(wanted.sum())


@subroutine
def useful_gain(gains: Gains, column: int) -> float:
    """Return the column's gain, as far as it can serve it and the goal needs it."""
    start, rows = gains.by_column
    gain = 0.0
    for k in range(start[column], start[column + 1]):
        gain += gains.worth[rows[k]]

    servable = _capacity_brought(gains, column) + _FAINT * gain
    return min(gain, servable, gains.missing[0])


@kernel
def count_column(gains: Gains, column: int) -> None:
    """Take account of a column that has been added."""
    start, rows = gains.by_column
    first = signed(start[column])
    end = signed(start[column + 1])
    for k in range(first, end):
        gains.need[rows[k]] -= 1

    seen = 0.0
    offered = 0.0
    previous = -1
    for k in range(first, end):
        target = signed(rows[k]) // gains.modalities
        if target != previous:
            seen += gains.weight[target]
            if _lacking(gains, target) == 0:
                offered += gains.wanted[target]
        previous = target

    # The column takes an equal share from each covered target, up to its capacity.
    capacity = _capacity_brought(gains, column)
    share_left = 1 - capacity / offered if offered > capacity else 0.0
    previous = -1
    for k in range(first, end):
        target = signed(rows[k]) // gains.modalities
        if target != previous:
            if _lacking(gains, target) == 0:
                gains.wanted[target] *= share_left
            _share_worth(gains, target)
        previous = target

    if len(gains.site):
        gains.missing[0] -= gains.use * min(capacity, seen)
        gains.new_capacity[gains.site[column]] = 0
    else:
        gains.missing[0] -= offered


@subroutine
def _capacity_brought(gains: Gains, column: int) -> float:
    if len(gains.site):
        return gains.new_capacity[signed(gains.site[column])]
    return np.inf


@subroutine
def _lacking(gains: Gains, target: int) -> int:
    """Count the sightings that a target lacks, in all its modalities."""
    lacking = 0
    for row in range(target * gains.modalities, (target + 1) * gains.modalities):
        lacking += max(gains.need[row], 0)
    return lacking


@kernel
def _share_all_worth(gains: Gains) -> None:
    for target in range(len(gains.wanted)):
        _share_worth(gains, target)


@subroutine
def _share_worth(gains: Gains, target: int) -> None:
    """Share what a target still offers among the sightings that it lacks.

    A covered target offers weight that is not yet served, through any of its rows.
    """
    lacking = _lacking(gains, target)
    for row in range(target * gains.modalities, (target + 1) * gains.modalities):
        worth = 0.0
        if gains.need[row] > 0 or lacking == 0:
            worth = gains.wanted[target] / max(lacking, 1)
        if worth > gains.worth[row]:
            reset_keys(gains.cost_per_gain, gains.by_row, row)
            reset_keys(gains.largest, gains.by_row, row)
        gains.worth[row] = worth
