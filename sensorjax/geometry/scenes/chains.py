"""The segments of lines, in chains, so that a view takes in or leaves out many at one test.

A *chain* is a run of segments, each of which starts where the last one ends. Only a chain that the
edge of a view may cross is cut into shorter ones. So the work for a view grows with the number of
such crossings, and not with the segments that it sees.
"""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.memory import require_memory
from sensorjax.geometry.arrays import Indices, Mask, Segments
from sensorjax.geometry.joins import runs
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.shapes import boxes_between, chain_bounds, chain_starts, pairs_near
from sensorjax.geometry.vectors import angle_between, direction, norm

_LENGTHS = (256, 64, 16, 4, 1)
"""The most segments in a chain, at each step."""
_MARGIN = 1e-6
"""A chain is decided only if it is clear of a view's edge by this share of the radius."""
_BYTES_PER_PAIR = 200.0
"""The memory for each pair of a view and a chain."""


class Spans(NamedTuple):
    """Each view sees all of the segments from `first` up to, but without, `stop`."""

    view: Int[np.ndarray, " spans"]
    first: Int[np.ndarray, " spans"]
    stop: Int[np.ndarray, " spans"]


class _Chains(NamedTuple):
    """Chain `k` has the segments from `first[k]` up to, but without, `first[k + 1]`."""

    first: Int[np.ndarray, " chains+1"]
    low: Float[np.ndarray, "chains 2"]
    high: Float[np.ndarray, "chains 2"]
    """The corners of its bounding box."""


def sorted_out(views: Views) -> tuple[Spans, Indices, Indices]:
    """What the views surely see whole, and each view with each segment that is still in doubt."""
    segments = views.scene.segments
    is_clear = _are_clear_of_walls(views)
    chains = _chains_of(segments, _LENGTHS[0])
    reach = views.radii[:, None]
    tree = shapely.STRtree(boxes_between(chains.low, chains.high))
    view, chain = tree.query(boxes_between(views.centres - reach, views.centres + reach))

    found = []
    for length in _LENGTHS:
        if length < _LENGTHS[0]:
            shorter = _chains_of(segments, length)
            position = np.searchsorted(shorter.first, chains.first)
            _require_room(np.diff(position)[chain].sum())
            pair, chain = runs(position[chain], position[chain + 1])
            view = view[pair]
            chains = shorter

        is_inside, is_outside = _places(views, view, chains, chain)
        is_seen = is_inside & is_clear[view]
        seen = chain[is_seen]
        found.append(Spans(view[is_seen], chains.first[seen], chains.first[seen + 1]))
        is_in_doubt = ~(is_seen | is_outside)
        view = view[is_in_doubt]
        chain = chain[is_in_doubt]
    return Spans(*map(np.concatenate, zip(*found, strict=True))), view, chain


def _chains_of(segments: Segments, length: int) -> _Chains:
    first = chain_starts(segments, length)
    return _Chains(first, *chain_bounds(segments, first))


def _are_clear_of_walls(views: Views) -> Mask:
    walls = views.scene.walls
    is_clear = np.ones(views.count, bool)
    if walls is not None:
        eyes, reach, _, _ = views.chart_sectors
        view, _ = pairs_near(walls.tree, shapely.points(eyes), reach + walls.tolerance)
        is_clear[view] = False
    return is_clear


def _places(views: Views, view: Indices, chains: _Chains, chain: Indices) -> tuple[Mask, Mask]:
    """Whether each chain is surely inside its view's disc and wedge, and whether surely outside.

    The test is of a circle round the chain.
    """
    middle = np.take((chains.low + chains.high) / 2, chain, 0)
    radius = views.radii[view]
    margin = _MARGIN * radius + 2 * views.scene.tolerance
    size = norm(chains.high - chains.low)[chain] / 2 + margin
    distance = norm(middle - np.take(views.centres, view, 0))
    is_inside = distance + size < radius
    is_outside = distance - size > radius

    pair = np.flatnonzero(views.is_wedge[view] & ~is_outside)
    wedge = view[pair]
    from_eye = middle[pair] - views.eyes[wedge]
    facing = direction(views.start + views.width / 2)[wedge]
    beyond_side = np.abs(angle_between(facing, from_eye)) - views.width[wedge] / 2
    # The distance from the nearer side of the wedge, which is negative inside it.
    clearance = norm(from_eye) * np.sin(beyond_side.clip(-np.pi / 2, np.pi / 2))
    is_inside[pair] &= clearance < -size[pair]
    is_outside[pair] = clearance > size[pair]
    return is_inside, is_outside


def _require_room(pairs: np.integer) -> None:
    size = _BYTES_PER_PAIR * float(pairs)
    require_memory(size, "The lines in range of each site", "shorten the radius")
