"""What each of a field's sensors would see of its scene."""

import functools

import numpy as np
import shapely
from jaxtyping import Bool
from scipy import sparse

from sensorjax.geometry.arrays import Indices, Mask, Points, Values
from sensorjax.geometry.joins import Intervals, in_intervals
from sensorjax.geometry.neighbours import matrix_of
from sensorjax.geometry.regions.patches import (
    PATCHES_FOR_ESTIMATE,
    Overlaps,
    Patches,
    sensors_in_reach,
)
from sensorjax.geometry.scenes.edges import Edges, Rings, Y, within_discs
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.scenes.visibility import Sectors, visibility_polygons
from sensorjax.geometry.sensor import SensorArrays
from sensorjax.geometry.shapes import boxes_between, lines_between, point_tree, single_parts
from sensorjax.geometry.vectors import TURN, norm


class Views(Patches):
    """The views of those `usable` sensors that reach the scene. `weighted` is as for `Discs`.

    A *view* is a disc, less what walls, a wedge or a footprint leave out.

    Attributes:
        site: Each view's site.
        start, width: Its wedge, in radians anticlockwise from +x.
    """

    def __init__(
        self,
        scene: Scene,
        sensors: SensorArrays,
        usable: Bool[np.ndarray, "sites types"] | None = None,
        *,
        weighted: bool = False,
    ) -> None:
        in_reach = sensors_in_reach(scene, scene.sites, sensors.ranges, usable, weighted=weighted)
        _, kind, site = np.nonzero(in_reach.mask)
        width = np.radians(sensors.fovs[site, kind])
        facing = scene.north[site] - np.radians(sensors.grid_azimuths[site, kind])
        start = np.where(width < TURN, facing - width / 2, 0)

        descriptions = np.column_stack([in_reach.centres, in_reach.radii, start, width, site])
        distinct, patch_of = in_reach.merged(descriptions)
        super().__init__(distinct[:, :2], distinct[:, 2], patch_of)
        self.start = distinct[:, 3]
        self.width = distinct[:, 4]
        self.site = distinct[:, 5].astype(int)
        self.scene = scene

    @property
    def eyes(self) -> Points:
        """Where each view is seen from. On the Earth, that is not quite its disc's centre."""
        return self.scene.sites[self.site]

    @property
    def reach(self) -> Values:
        """How far from its eye each view may extend."""
        return self.radii + norm(self.eyes - self.centres)

    @property
    def is_wedge(self) -> Mask:
        return self.width < TURN

    @property
    def depend_on_direction(self) -> bool:
        """Whether a wall or a wedge may limit some view."""
        return self.scene.walls is not None or bool(self.is_wedge.any())

    @functools.cached_property
    def edges(self) -> Edges:
        """The views' outlines."""
        rings, view = self._rings_on_chart()
        rings = self.scene.chart.rings_in_plane(rings, self.sectors.take(view))
        edges = within_discs(rings, self.centres[view], self.radii[view])
        return edges._replace(owner=view[edges.owner])

    @property
    def sectors(self) -> Sectors:
        """A sector of the plane that holds each view."""
        return Sectors(self.eyes, self.reach, self.start, self.width)

    @property
    def chart_sectors(self) -> Sectors:
        """A sector of the chart that holds each view's targets."""
        return self.scene.on_chart(self.sectors, self.site)

    def _rings_on_chart(self) -> tuple[Rings, Indices]:
        """The rings round all that each view would see with no range, and the view of each ring.

        With a footprint, a view may have several parts, and holes.
        """
        if self.scene.chart_footprints is None:
            return self._visibility_polygons(), np.arange(self.count)
        polygons = self.scene.chart_footprints[self.site]
        if self.count and self.depend_on_direction:
            polygons = shapely.intersection(polygons, self._visibility_polygons().as_polygons())

        parts, part_view = single_parts(polygons)
        rings, ring_part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        return Rings(corners, ring), part_view[ring_part]

    def _visibility_polygons(self) -> Rings:
        scene = self.scene
        return visibility_polygons(self.chart_sectors, scene.noded_walls, scene.chart.tolerance)

    def holders(self, points: Points) -> sparse.csr_array:
        """Points × views: the view holds that point of the plane.

        It does if its outline winds round the point: to the point's left, more of its edges run
        down than up.
        """
        view, point = self._pairs_in_boxes(points)
        x, y = points[point].T
        bottom, top = self.edges.extent(Y)
        heights = Intervals(self.edges.owner, bottom, top)

        winding = np.zeros(len(point), int)
        for edge, pair in in_intervals(heights, view, y):
            level_with = self.edges.take(edge)
            is_on_left = level_with.x_at(y[pair]) <= x[pair]
            np.subtract.at(winding, pair[is_on_left], level_with.way(Y)[is_on_left])
        is_held = winding > 0
        return matrix_of(point[is_held], view[is_held], (len(points), self.count))

    def _pairs_in_boxes(self, points: Points) -> tuple[Indices, Indices]:
        """Each view, with each point that is in its bounding box."""
        edges = self.edges
        low = np.full((self.count, 2), np.inf)
        high = np.full((self.count, 2), -np.inf)
        np.minimum.at(low, edges.owner, edges.start)
        np.maximum.at(high, edges.owner, edges.start)
        not_empty = np.unique(edges.owner)
        box, point = point_tree(points).query(boxes_between(low[not_empty], high[not_empty]))
        return not_empty[box], point

    def overlaps(self) -> Overlaps:
        edges = self.edges
        if not len(edges.owner):
            return Overlaps(0.0, 0.0)
        chords = lines_between(edges.start, edges.end)
        sample = np.random.default_rng(0).choice(len(chords), PATCHES_FOR_ESTIMATE)
        _, crossed = shapely.STRtree(chords).query(chords[sample], "crosses")
        crossings_per_edge = len(crossed) / PATCHES_FOR_ESTIMATE

        some = crossed[:: len(crossed) // PATCHES_FOR_ESTIMATE + 1]
        middles = (edges.start[some] + edges.end[some]) / 2
        depth = self.holders(middles).nnz / max(len(middles), 1)
        return Overlaps(arcs=len(chords) * (2 + crossings_per_edge), depth=depth)
