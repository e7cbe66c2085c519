"""Areas as targets, with a row for each face, or for chosen points where the faces are too many.

Points here are in the plane of the region.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, cast

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.arrays import Numbers
from sensorjax.core.multiples import sharpened
from sensorjax.geometry.regions.discs import Discs
from sensorjax.geometry.regions.faces import face_witnesses, hole_points
from sensorjax.geometry.regions.grid import tile_centres
from sensorjax.geometry.regions.patches import Patches, Witnesses
from sensorjax.geometry.regions.pattern import pattern_sites
from sensorjax.geometry.scenes.areas import area_holes, area_witnesses
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.targets.base import Areas, Counts, PlanePoints, Usable
from sensorjax.geometry.targets.shapes import ShapeTargets
from sensorjax.geometry.targets.words import AREA_WORDS, TargetWords
from sensorjax.geometry.verify import areas as area_check
from sensorjax.geometry.verify import discs as disc_check
from sensorjax.geometry.verify.circles import Demand, PlacedSensors, circles_of

if TYPE_CHECKING:  # a field makes its target set
    from sensorjax.geometry.field import Field

# The most arcs, and entries of a matrix, for which all the faces are listed.
MOST_ARCS = 2e6
MOST_ENTRIES = 3e6
_MOST_WEIGHTED_ENTRIES = 1e7
_AMPLE_SECONDS = 8
"""With less time than this, those limits fall in proportion."""
_MOST_LATTICE_POINTS = 2e5
_LEAST_PATTERN_AREA = 100
"""In square radii. On less, the boundary matters more than a pattern."""
_SCATTERED = 30
"""A region is too scattered for a pattern if its bounding box is this many times as large."""


class DiscAreas(ShapeTargets, Areas):
    """One region, of which each sensor sees a whole disc."""

    @property
    def words(self) -> TargetWords:
        return AREA_WORDS

    def require_points_or_region(self, user: str) -> None:
        pass

    @functools.cached_property
    def discs(self) -> Patches:
        return Discs(self.region, self.field.sensor_arrays())

    def patches(self, usable: Usable) -> Patches:
        return Discs(self.region, self.field.sensor_arrays(), usable, weighted=True)

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        discs = Discs(self.region, self.field.sensor_arrays(), usable, weighted=weighted)
        return self._field_of(discs, face_witnesses(discs, weighted=weighted))

    def excess(self, seconds: float, *, weighted: bool) -> float:
        arcs, entries = self.discs.listing_size(weighted=weighted)
        most_entries = _MOST_WEIGHTED_ENTRIES if weighted else MOST_ENTRIES
        share = float(np.clip(seconds / _AMPLE_SECONDS, 0.1, 1))
        # Arcs grow as the square of the number of sensors, and entries as its cube.
        by_arcs = (arcs / MOST_ARCS / share) ** (1 / 2)
        by_entries = (entries / most_entries / share) ** (1 / 3)
        return max(by_arcs, by_entries)

    def _radii(self) -> Float[np.ndarray, "modalities sites types"]:
        """The radius of each sensor's disc, or 0 if it sees none of the region."""
        radii = np.append(self.discs.radii, 0)[self.discs.patch_of]
        return radii.transpose(0, 2, 1)

    def least_cost(self, q: Float[np.ndarray, " modalities"], existing: Counts | None) -> float:
        """The cost of `q` times the region's area, from the type that covers most for its cost."""
        costs = np.asarray(self.field.costs)
        bound = 0.0
        for radii, times in zip(self._radii(), q, strict=True):
            areas = np.pi * radii**2
            wanted = times * self.region.outline.area
            if existing is not None:
                wanted -= (areas * existing).sum()
            if wanted > 0 and areas.any():
                cost_per_area = (costs[areas > 0] / areas[areas > 0]).min()
                bound = max(bound, wanted * cost_per_area)
        return float(sharpened(bound, costs.ravel(), upper=False))

    def most_weight(self, q: int, existing: Counts | None, budget: float) -> float:
        """A bound that ignores overlaps: a covered point is seen `q` times in some modality."""
        costs = self.field.costs
        worth = np.pi * self._radii().max(0) ** 2 * self.region.density.values.max()
        useful = worth > 0
        if budget == math.inf or not q or not (costs[useful] > 0).all():
            return math.inf
        worth_per_cost = (worth[useful] / costs[useful]).max(initial=0)
        installed = 0 if existing is None else (worth * existing).sum()
        return (installed + worth_per_cost * budget) / q

    def pattern(self, usable: Usable, q: int) -> Counts | None:
        """A pattern of the type that covers most for its cost.

        A small or a scattered region has none.
        """
        radii = self._radii().min(0)
        usable = usable & (radii > 0)
        if not (usable.any() and q):
            return None
        cost_per_area = np.asarray(self.field.costs) / np.where(usable, radii, 1) ** 2
        cost_per_area = np.where(usable, cost_per_area, np.inf)
        kind = int(np.argmin(np.median(cost_per_area[usable.any(1)], axis=0)))
        sites = np.flatnonzero(usable[:, kind])
        if not len(sites):
            return None

        radius = float(np.quantile(radii[sites, kind], 0.1))
        outline = self.region.outline
        is_scattered = outline.envelope.area > _SCATTERED * outline.area
        if is_scattered or not _LEAST_PATTERN_AREA < outline.area / radius**2 < 4 * len(sites):
            return None
        centres = self.discs.centres[self.discs.patch_of[0, kind, sites]]
        counts = np.zeros(radii.shape, np.int32)
        counts[sites[pattern_sites(self.region, centres, radius, q)], kind] = 1
        return counts

    def at(self, points: PlanePoints, weights: Numbers = 1) -> Field:
        return self._field_of(self.discs, Witnesses(points, self.discs.holders(points), weights))

    def holes(self, counts: Counts, q: Int[np.ndarray, " modalities"]) -> PlanePoints:
        return hole_points(Discs(self.region, self.field.sensor_arrays(), counts > 0), counts, q)

    def lattice(self, per_radius: float) -> tuple[PlanePoints, Float[np.ndarray, " points"]]:
        region = self.region
        extent = np.ptp(region.bounds, axis=0)
        spacing = min(float(np.median(self.discs.radii)), extent.max() / 4) / per_radius
        finest = math.sqrt(extent.prod() / _MOST_LATTICE_POINTS)
        points = tile_centres(region, max(spacing, finest))
        points = points[shapely.contains_xy(region.outline, *points.T)]
        in_each_part = shapely.point_on_surface(shapely.get_parts(region.outline))
        points = np.vstack([points, shapely.get_coordinates(in_each_part)])
        return points, region.density.at(points)

    def _checked_weight(self, placed: PlacedSensors, q: Demand) -> float:
        tile = disc_check.tile_of(self.region.outline, circles_of(placed, self.region))
        return disc_check.weight_in(tile, self.region.density, np.ones(1), q)

    def _checked_hole(self, placed: PlacedSensors, q: Demand) -> Float[np.ndarray, " 2"] | None:
        tile = disc_check.tile_of(self.region.outline, circles_of(placed, self.region))
        return disc_check.widest_hole(tile, q)


class SceneAreas(DiscAreas):
    """Polygons that have weights of their own, or that sensors see in shapes other than discs.

    A view is no larger than its disc, so the bounds for discs hold too.
    """

    @property
    def scene(self) -> Scene:
        return cast("Scene", self.region)

    def require_points_or_region(self, user: str) -> None:
        ShapeTargets.require_points_or_region(self, user)

    @functools.cached_property
    def discs(self) -> Views:
        return Views(self.scene, self.field.sensor_arrays())

    def patches(self, usable: Usable) -> Patches:
        return Views(self.scene, self.field.sensor_arrays(), usable, weighted=True)

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        if weighted or usable is not None:
            views = Views(self.scene, self.field.sensor_arrays(), usable, weighted=weighted)
        else:
            views = self.discs
        return self._field_of(views, area_witnesses(views, weighted=weighted))

    def most_weight(self, q: int, existing: Counts | None, budget: float) -> float:
        if len(self.scene.parts) > 1 or (self.scene.part_density != 1).any():
            return math.inf
        return super().most_weight(q, existing, budget)

    def pattern(self, usable: Usable, q: int) -> Counts | None:
        return super().pattern(usable, q) if self.field.sees_discs else None

    def holes(self, counts: Counts, q: Int[np.ndarray, " modalities"]) -> PlanePoints:
        return area_holes(Views(self.scene, self.field.sensor_arrays(), counts > 0), counts, q)

    def lattice(self, per_radius: float) -> tuple[PlanePoints, Float[np.ndarray, " points"]]:
        """Each part's weight is shared among its points, of which it has at least one."""
        scene = self.scene
        points, _ = super().lattice(per_radius)
        in_each_part = shapely.get_coordinates(shapely.point_on_surface(scene.parts))
        points = np.vstack([points, in_each_part])
        tree = shapely.STRtree(np.asarray(shapely.points(points)))
        part, point = tree.query(scene.parts, "intersects")
        part_weight = shapely.area(scene.parts) * scene.part_density
        share = part_weight[part] / np.bincount(part)[part]
        return points, np.bincount(point, share, len(points)) * scene.density.at(points)

    def _checked_weight(self, placed: PlacedSensors, q: Demand) -> float:
        return area_check.seen_in_areas(placed, self.scene, q)

    def _checked_hole(self, placed: PlacedSensors, q: Demand) -> Float[np.ndarray, " 2"] | None:
        return area_check.hole_in_areas(placed, self.scene, q)
