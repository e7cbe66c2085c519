"""A region as rows: one for each face, or for chosen points where the faces are too many."""

import functools
import math

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.arrays import Numbers
from sensorjax.core.multiples import sharpened
from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.discs import Discs
from sensorjax.geometry.regions.faces import hole_points, point_field, size_of
from sensorjax.geometry.regions.grid import tile_centres
from sensorjax.geometry.regions.pattern import pattern_sites
from sensorjax.geometry.regions.region import PlanarRegion, Points
from sensorjax.geometry.rows import Counts, Rows, Usable

MOST_ARCS = 2e6
MOST_ENTRIES = 3e6
_MOST_WEIGHTED_ENTRIES = 1e7
_AMPLE_SECONDS = 8  # with less time than this, those limits fall in proportion
_MOST_SAMPLES = 2e5
_LEAST_PATTERN = 100  # square radii. On less, the boundary matters more than the pattern.


class RegionRows(Rows):
    """Points are in the plane of the region."""

    def __init__(self, field: Field, region: PlanarRegion) -> None:
        self.field = field
        self.region = region

    @functools.cached_property
    def discs(self) -> Discs:
        return Discs(self.field)

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        return point_field(self.field, weighted=weighted, usable=usable)

    def excess(self, seconds: float, *, weighted: bool) -> float:
        arcs, entries = size_of(self.discs, weighted=weighted)
        most = _MOST_WEIGHTED_ENTRIES if weighted else MOST_ENTRIES
        share = float(np.clip(seconds / _AMPLE_SECONDS, 0.1, 1))
        return max((arcs / MOST_ARCS / share) ** (1 / 2), (entries / most / share) ** (1 / 3))

    def least_cost(self, q: Int[np.ndarray, " modalities"], existing: Counts | None) -> float:
        """The cost of `q` times the region's area, from the type that covers most for its cost."""
        costs = np.asarray(self.field.costs)
        discs = self.discs
        bound = 0.0
        for index, times in zip(discs.index, q, strict=True):
            areas = np.pi * np.r_[discs.radii, 0][index.T] ** 2
            covered = 0 if existing is None else (areas * existing).sum()
            wanted = times * self.region.outline.area - covered
            if wanted > 0 and areas.any():
                bound = max(bound, wanted * (costs[areas > 0] / areas[areas > 0]).min())
        return float(sharpened(bound, costs.ravel(), upper=False))

    def most_weight(self, q: int, existing: Counts | None, budget: float) -> float:
        """A bound that ignores overlaps: a covered point is seen `q` times in some modality."""
        radii = np.r_[self.discs.radii, 0][self.discs.index].max(0).T
        costs = self.field.costs
        worth = np.pi * radii**2 * self.region.density.values.max()
        if budget == math.inf or not q or not (costs[worth > 0] > 0).all():
            return math.inf
        rate = (worth[worth > 0] / costs[worth > 0]).max(initial=0)
        return ((0 if existing is None else (worth * existing).sum()) + rate * budget) / q

    def pattern(self, usable: Usable, q: int) -> Counts | None:
        """Of the type that covers most for its cost. A small or a scattered region has none."""
        field = self.field
        discs = self.discs
        outline = self.region.outline
        radii = np.r_[discs.radii, 0][discs.index].min(0).T
        usable = usable & (radii > 0)
        if not (usable.any() and q):
            return None
        rates = np.where(usable, np.asarray(field.costs) / np.where(usable, radii, 1) ** 2, np.inf)
        kind = int(np.argmin(np.median(rates[usable.any(1)], axis=0)))
        sites = np.flatnonzero(usable[:, kind])
        radius = float(np.quantile(radii[sites, kind], 0.1)) if len(sites) else np.inf
        scattered = outline.envelope.area > 30 * outline.area
        if scattered or not _LEAST_PATTERN < outline.area / radius**2 < 4 * len(sites):
            return None
        centres = discs.centres[discs.index[0, kind, sites]]
        counts = np.zeros(radii.shape, np.int32)
        counts[sites[pattern_sites(discs.region, centres, radius, q)], kind] = 1
        return counts

    def at(self, points: Points, weights: Numbers = 1) -> Field:
        """The field whose rows are these points."""
        return self.discs.field_of(points, self.discs.holders(points), weights)

    def holes(self, counts: Counts, q: Int[np.ndarray, " modalities"]) -> Points:
        """Points that a plan leaves under-covered: none if it covers the region."""
        return hole_points(self.field, counts, q)

    def sample(self, per_radius: float) -> tuple[Points, Float[np.ndarray, " n"]]:
        """A lattice in the region, with a point in each of its parts, and the density at each."""
        region = self.region
        discs = self.discs
        extent = np.ptp(region.bounds, axis=0)
        spacing = min(float(np.median(discs.radii)), extent.max() / 4) / per_radius
        points = tile_centres(region, max(spacing, math.sqrt(extent.prod() / _MOST_SAMPLES)))
        points = points[shapely.contains_xy(region.outline, *points.T)]
        parts = shapely.point_on_surface(shapely.get_parts(region.outline))
        points = np.vstack([points, shapely.get_coordinates(parts)])
        return points, region.density.at(points)
