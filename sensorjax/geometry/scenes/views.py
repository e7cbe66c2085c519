"""What each of a field's sensors would see of its scene."""

import functools
from typing import cast

import numpy as np
import shapely
from scipy import sparse

from sensorjax.geometry.field import Field
from sensorjax.geometry.joins import TURN, Indices, in_intervals
from sensorjax.geometry.regions.discs import Discs, discs_in_plane, ranges_of
from sensorjax.geometry.scenes.edges import Edges, within_discs
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.scenes.visibility import as_polygons, visibility_polygons
from sensorjax.geometry.shapes import are_near, lines_of, single_parts
from sensorjax.geometry.targets.base import Usable
from sensorjax.geometry.vectors import Points, norm

_SAMPLES = 256


class Views(Discs):
    """A *view* is a disc, less what walls, a wedge or a footprint leave out.

    Attributes:
        site: Of each view.
        start, width: Its wedge, in radians anticlockwise from +x.
    """

    def __init__(
        self, field: Field, usable: Usable | None = None, *, weighted: bool = False
    ) -> None:
        self.field = field
        self.scene = cast("Scene", field.region)
        self.region = scene = self.scene
        wanted, reach = ranges_of(field, usable, weighted=weighted)
        _, kind, site = np.nonzero(wanted)
        width = np.radians(field.fovs[site, kind])
        facing = scene.north[site] - np.radians(np.asarray(field.azimuths, float)[site, kind])
        start = np.where(width < TURN, facing - width / 2, 0)
        centres, radii = discs_in_plane(scene, scene.sites[site], reach)
        near = are_near(scene.outline, centres, radii)
        wanted[wanted] = near = near & (radii > 0)
        table = np.c_[centres, radii, start, width, site][near]
        table, index = np.unique(table, axis=0, return_inverse=True)
        self.centres = table[:, :2]
        (self.radii, self.start, self.width) = table[:, 2:5].T
        self.site = table[:, 5].astype(int)
        self.index = np.full(wanted.shape, -1)
        self.index[wanted] = index

    @functools.cached_property
    def edges(self) -> Edges:
        """The views' outlines."""
        scene = self.scene
        if scene.footprints is None:
            return within_discs(*self._visibility_polygons(), self.centres, self.radii)
        seen = scene.footprints[self.site]
        if len(seen) and (scene.walls is not None or (self.width < TURN).any()):
            seen = shapely.intersection(seen, as_polygons(*self._visibility_polygons()))
        return self._footprint_edges(seen)

    def _visibility_polygons(self) -> tuple[Points, Indices]:
        scene = self.scene
        eyes = scene.sites[self.site]
        reach = self.radii + norm(eyes - self.centres)
        return visibility_polygons(
            eyes, reach, self.start, self.width, scene.noded_walls, scene.tolerance
        )

    def _footprint_edges(self, polygons: np.ndarray) -> Edges:
        parts, view = single_parts(polygons)
        rings, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        view = view[part]
        edges = within_discs(corners, ring, self.centres[view], self.radii[view])
        return edges._replace(owner=view[edges.owner])

    def overlaps(self) -> tuple[float, float]:
        edges = self.edges
        if not len(edges.owner):
            return 0.0, 0.0
        chords = lines_of(np.stack([edges.start, edges.end], 1))
        some = np.random.default_rng(0).choice(len(chords), _SAMPLES)
        first, second = shapely.STRtree(chords).query(chords[some], "crosses")
        points = (edges.start[second] + edges.end[second])[:: len(first) // _SAMPLES + 1] / 2
        depth = self.holders(points).nnz / max(len(points), 1)
        return len(chords) * (2 + len(first) / _SAMPLES), depth

    def holders(self, points: Points) -> sparse.csr_array:
        """By the winding number: the edges that pass on a point's left, downwards less upwards."""
        edges = self.edges
        count = len(self.radii)
        low = np.full((count, 2), np.inf)
        high = np.full((count, 2), -np.inf)
        np.minimum.at(low, edges.owner, edges.start)
        np.maximum.at(high, edges.owner, edges.start)
        some = np.unique(edges.owner)
        tree = shapely.STRtree(np.asarray(shapely.points(points)))
        box, point = tree.query(np.asarray(shapely.box(*low[some].T, *high[some].T)))
        view = some[box]
        winding = np.zeros(len(point), int)
        (x, y) = points[point].T
        for edge, pair in in_intervals(edges.owner, *edges.span(1), view, y):
            met = edges.take(edge)
            np.add.at(winding, pair, -met.way(1) * (met.across(1, y[pair]) <= x[pair]))
        entries = point[winding > 0], view[winding > 0]
        return sparse.csr_array((np.ones(len(entries[0]), bool), entries), (len(points), count))
