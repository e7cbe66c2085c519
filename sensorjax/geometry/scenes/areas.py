"""A scene's polygons as rows: one for each set of views that sees some part of them."""

import numpy as np
from jaxtyping import Int
from scipy import sparse

from sensorjax.geometry.joins import Indices, Values, random_tags
from sensorjax.geometry.scenes.edges import Edges
from sensorjax.geometry.scenes.trapezoids import decompose
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.targets.base import Counts
from sensorjax.geometry.vectors import Points

Listing = tuple[Points, sparse.csr_array, Values]
"""A point of each row, rows × the views that see them, and the rows' weights."""

_HOLES_ACROSS_RADIUS = 8


def area_rows(views: Views, *, weighted: bool) -> Listing:
    """Unless `weighted`, a face is left out if a neighbour is seen by fewer of the same views."""
    scene = views.scene
    count = len(views.radii)
    parts = scene.parts if weighted else np.array([scene.outline])
    edges = views.edges.joined(Edges.of_polygons(parts, count))
    owners = count + len(parts)
    tags = random_tags(owners)
    is_part = (np.arange(owners) >= count).astype(int)
    names = tags[:0]
    needless = tags[:0]
    points = [np.zeros((0, 2))]
    members = [sparse.csr_array((0, owners), dtype=bool)]
    pieces = []
    for cells in decompose(edges, scene.bounds, scene.density if weighted else None):
        name = cells.sums(tags)
        inside = cells.sums(is_part) > 0
        real = inside & (cells.girth > 2 * scene.tolerance)
        if weighted:
            kinds, kind = np.unique(name[inside], return_inverse=True)
            pieces.append((kinds, np.bincount(kind, cells.weight[inside], len(kinds))))
        else:
            upper = np.flatnonzero(real[1:] & real[:-1] & (cells.owner[1:] < count)) + 1
            needless = np.union1d(needless, name[upper - (cells.way[upper] < 0)])
        best = widest(name, cells.girth, np.flatnonzero(real))
        best = best[~np.isin(name[best], np.r_[names, needless])]
        names = np.r_[names, name[best]]
        points.append(cells.middle[best])
        members.append(cells.members(best, owners))

    matrix = sparse.csr_array(sparse.vstack(members, "csr"))
    weights = np.ones(len(names))
    if weighted and len(names):
        name, amount = map(np.concatenate, zip(*pieces, strict=True))
        weights = totals_of(names, name, amount) * (matrix[:, count:] @ scene.part_density)
    kept = np.flatnonzero(~np.isin(names, needless) & (weights > 0))
    return np.vstack(points)[kept], matrix[kept][:, :count], weights[kept]


def area_holes(views: Views, counts: Counts, q: Int[np.ndarray, " modalities"]) -> Points:
    """Points spread over all that a plan leaves under-covered. `views` are those of its sensors."""
    scene = views.scene
    count = len(views.radii)
    found = [np.zeros((0, 2))]
    edges = views.edges.joined(Edges.of_polygons(np.array([scene.outline]), count))
    held = views.depth(sparse.csr_array(sparse.eye_array(count + 1, count)), counts)
    square = min([np.ptp(scene.bounds, axis=0).max() / 8, *views.radii]) / _HOLES_ACROSS_RADIUS
    for cells in decompose(edges, scene.bounds, None):
        short = np.any([cells.sums(n) < least for n, least in zip(held.T, q, strict=True)], 0)
        inside = cells.sums((np.arange(count + 1) == count).astype(int)) > 0
        holes = np.flatnonzero(short & inside & (cells.girth > 2 * scene.tolerance))
        place = (cells.middle // square).astype(np.int64) @ [2**31, 1]
        found.append(cells.middle[widest(place, cells.girth, holes)])
    points = np.vstack(found)
    return points[(views.depth(views.holders(points), counts) < q[None]).any(1)]


def widest(name: np.ndarray, girth: Values, among: Indices) -> Indices:
    """One of each name, in order."""
    kinds, kind = np.unique(name[among], return_inverse=True)
    most = np.zeros(len(kinds))
    best = np.zeros(len(kinds), int)
    np.maximum.at(most, kind, girth[among])
    top = girth[among] == most[kind]
    best[kind[top]] = among[top]
    return np.sort(best)


def totals_of(wanted: np.ndarray, name: np.ndarray, amount: Values) -> Values:
    """The summed amounts for each of the `wanted` names."""
    _, kind = np.unique(np.r_[wanted, name], return_inverse=True)
    return np.bincount(kind, np.r_[np.zeros(len(wanted)), amount])[kind[: len(wanted)]]
