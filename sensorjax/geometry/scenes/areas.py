"""A scene's polygons as witnesses: one for each set of views that sees some part of them.

The views and the polygons are decomposed together. The views are the first owners of edges, and the
polygons follow. A cell is named by the set of owners that hold it.
"""

import numpy as np
from jaxtyping import Int
from scipy import sparse

from sensorjax.geometry.arrays import Mask, Points, Values
from sensorjax.geometry.regions.patches import Witnesses
from sensorjax.geometry.scenes.edges import Edges
from sensorjax.geometry.scenes.trapezoids import Trapezoids, decompose
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.shapes import Shapes
from sensorjax.geometry.tags import Names, largest_of_each, random_tags, totals_of

_SQUARES_ACROSS_RADIUS = 8
"""A hole gets a point in each square of a grid, with so many to the shortest radius."""
_LEAST_RADII_ACROSS_SCENE = 8
"""For that grid, the shortest radius counts as no more than the scene's width over this."""
_MOST_SQUARES_ACROSS = 2**31


class _Overlay:
    """The views, laid over some of the scene's polygons."""

    def __init__(self, views: Views, polygons: Shapes) -> None:
        self.views = views
        self.owners = views.count + len(polygons)
        self.edges = views.edges.joined(Edges.of_polygons(polygons, first_owner=views.count))
        self.tags = random_tags(self.owners)

    def are_targets(self, cells: Trapezoids) -> Mask:
        """Whether some polygon holds each cell."""
        is_polygon = np.arange(self.owners) >= self.views.count
        return cells.sums(is_polygon.astype(int)) > 0

    def are_thick(self, cells: Trapezoids) -> Mask:
        """Whether each cell is more than rounding."""
        return cells.thickness > 2 * self.views.scene.tolerance


class _Found:
    """A point and its holders for each name that has been met so far."""

    def __init__(self, owners: int) -> None:
        self.names = np.zeros(0, np.uint64)
        self._owners = owners
        self._points = [np.zeros((0, 2))]
        self._holders = [sparse.csr_array((0, owners), dtype=bool)]

    def add(self, cells: Trapezoids, name: Names, among: Mask, unwanted: Names | None) -> None:
        """Add the thickest cell `among` these for each name that is new, and not `unwanted`."""
        skipped = self.names if unwanted is None else np.concatenate([self.names, unwanted])
        thickest = largest_of_each(name, cells.thickness, np.flatnonzero(among))
        new = thickest[~np.isin(name[thickest], skipped)]
        self.names = np.concatenate([self.names, name[new]])
        self._points.append(cells.middle[new])
        self._holders.append(cells.holders(new, self._owners))

    def points(self) -> Points:
        return np.vstack(self._points)

    def holders(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.vstack(self._holders, "csr"))


def area_witnesses(views: Views, *, weighted: bool) -> Witnesses:
    """Points that a plan q-covers if and only if it q-covers the polygons of these views' scene.

    With `weighted`, every face that has any weight gets one, seen or not, with that weight.
    """
    views.require_room(weighted=weighted)
    if weighted:
        return _weighted_witnesses(views)
    return _least_seen_witnesses(views)


def _weighted_witnesses(views: Views) -> Witnesses:
    scene = views.scene
    overlay = _Overlay(views, scene.parts)
    found = _Found(overlay.owners)
    batch_names: list[Names] = [np.zeros(0, np.uint64)]
    batch_weights: list[Values] = [np.zeros(0)]
    for cells in decompose(overlay.edges, scene.bounds, scene.density):
        name = cells.sums(overlay.tags)
        is_target = overlay.are_targets(cells)
        found.add(cells, name, is_target & overlay.are_thick(cells), unwanted=None)

        distinct, group = np.unique(name[is_target], return_inverse=True)
        batch_names.append(distinct)
        batch_weights.append(np.bincount(group, cells.weight[is_target], len(distinct)))

    holders = found.holders()
    weights = totals_of(found.names, np.concatenate(batch_names), np.concatenate(batch_weights))
    weights = weights * (holders[:, views.count :] @ scene.part_density)
    kept = np.flatnonzero(weights > 0)
    return Witnesses(found.points()[kept], holders[kept][:, : views.count], weights[kept])


def _least_seen_witnesses(views: Views) -> Witnesses:
    """A face is left out if a neighbour is seen by fewer of the same views."""
    scene = views.scene
    overlay = _Overlay(views, np.array([scene.outline]))
    found = _Found(overlay.owners)
    needless = np.zeros(0, np.uint64)
    for cells in decompose(overlay.edges, scene.bounds, None):
        name = cells.sums(overlay.tags)
        is_real = overlay.are_targets(cells) & overlay.are_thick(cells)

        # Of the two cells on either side of a view's edge, the one inside the view is needless.
        is_on_view = cells.owner < views.count
        upper = np.flatnonzero(is_real[:-1] & is_real[1:] & is_on_view[1:]) + 1
        inner = np.where(cells.way[upper] < 0, upper - 1, upper)
        needless = np.union1d(needless, name[inner])
        found.add(cells, name, is_real, unwanted=needless)

    kept = np.flatnonzero(~np.isin(found.names, needless))
    holders = found.holders()[kept][:, : views.count]
    return Witnesses(found.points()[kept], holders, np.ones(len(kept)))


def area_holes(
    views: Views, counts: Int[np.ndarray, "sites types"], q: Int[np.ndarray, " modalities"]
) -> Points:
    """Points spread over all that a plan leaves under-covered. `views` are those of its sensors."""
    scene = views.scene
    overlay = _Overlay(views, np.array([scene.outline]))
    sensors = np.zeros((overlay.owners, len(q)), int)
    sensors[: views.count] = views.sensors_in(counts)
    width = np.ptp(scene.bounds, axis=0).max()
    radius = views.radii.min(initial=width / _LEAST_RADII_ACROSS_SCENE)
    square_side = radius / _SQUARES_ACROSS_RADIUS

    found = [np.zeros((0, 2))]
    for cells in decompose(overlay.edges, scene.bounds, None):
        is_short = np.zeros(len(cells.slab), bool)
        for in_modality, demand in zip(sensors.T, q, strict=True):
            is_short |= cells.sums(in_modality) < demand
        holes = np.flatnonzero(is_short & overlay.are_targets(cells) & overlay.are_thick(cells))

        column, row = (cells.middle // square_side).astype(np.int64).T
        square = column * _MOST_SQUARES_ACROSS + row
        found.append(cells.middle[largest_of_each(square, cells.thickness, holes)])

    points = np.vstack(found)
    return points[views.fall_short(views.holders(points), counts, q)]
