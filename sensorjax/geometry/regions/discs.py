"""The distinct discs that a field's sensors would see, in the plane of its region."""

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse
from scipy.spatial import KDTree

from sensorjax.core.arrays import TOLERANCE, Numbers, is_traced
from sensorjax.geometry.field import Field
from sensorjax.geometry.joins import Values
from sensorjax.geometry.matrices import SparseMatrix
from sensorjax.geometry.neighbours import matrix_within
from sensorjax.geometry.regions.region import PlanarRegion, Points
from sensorjax.geometry.shapes import are_near
from sensorjax.geometry.space import Space
from sensorjax.geometry.targets.base import Counts, Usable

_SAMPLES = 256


class Discs:
    """Those of the `usable` sensors that reach the region. Duplicates share a disc, and so do all
    sensors that see the whole region."""

    def __init__(
        self, field: Field, usable: Usable | None = None, *, weighted: bool = False
    ) -> None:
        assert field.region is not None
        self.field = field
        self.region = field.region
        wanted, reach = ranges_of(field, usable, weighted=weighted)
        sites = self.region.to_plane(np.asarray(field.sites, float))[np.nonzero(wanted)[2]]
        centres, radii = discs_in_plane(self.region, sites, reach)
        near = are_near(self.region.outline, centres, radii)
        near &= radii > 0
        wanted[wanted] = near
        distinct, index = np.unique(np.c_[centres, radii][near], axis=0, return_inverse=True)
        self.centres = distinct[:, :2]
        self.radii = distinct[:, 2]
        self.index = np.full(wanted.shape, -1)
        """Modalities × types × sites: the sensor's disc, or -1."""
        self.index[wanted] = index

    def overlaps(self) -> tuple[float, float]:
        """About how many arcs the circles are cut into, and how many discs hold each."""
        if not (count := len(self.radii)):
            return 0.0, 0.0
        some = slice(None, None, max(count // _SAMPLES, 1))
        near = KDTree(self.centres).query_ball_point(
            self.centres[some], 2 * self.radii[some], return_length=True
        )
        return 2.0 * count * float(near.mean()), float(near.mean()) / 3

    def depth(self, members: sparse.csr_array, counts: Counts) -> Int[np.ndarray, "n modalities"]:
        """How many of a plan's sensors see each place, given the discs that hold it."""
        slots = len(self.radii) + 1
        held = [np.bincount(index.ravel() + 1, counts.T.ravel(), slots)[1:] for index in self.index]
        return (members @ np.stack(held, -1)).astype(int)

    def holders(self, points: Points) -> sparse.csr_array:
        """Points × discs: the disc holds that point of the plane."""
        return matrix_within(Space(), points, self.centres, self.radii)

    def field_of(self, points: Points, members: sparse.csr_array, weights: Numbers = 1) -> Field:
        """The field whose targets are these `points` of the plane, held by these discs."""
        by_disc = members.tocsc()

        def table(index: Int[np.ndarray, " sites"]) -> SparseMatrix:
            sites = np.flatnonzero(index >= 0).astype(np.int32)
            columns = by_disc[:, index[sites]]
            site = sites.repeat(np.diff(columns.indptr))
            return SparseMatrix(columns.indices, site, columns.data, (len(points), len(index)))

        tables = tuple(tuple(map(table, by_type)) for by_type in self.index)
        return self.field.with_targets(self.region.from_plane(points), tables, weights)


def ranges_of(
    field: Field, usable: Usable | None, *, weighted: bool
) -> tuple[Bool[np.ndarray, "modalities types sites"], Values]:
    """Which of the usable sensors have a range, and those ranges with their tolerance."""
    if is_traced(field.sites, [sensor.ranges for sensor in field.sensors]):
        raise ValueError(
            "A region is cut into faces on the host, so its field cannot be an argument of a "
            "traced function: close over the field, or use Field.on_grid."
        )
    ranges = field.ranges.T
    wanted = (ranges > 0) & (True if usable is None else usable.T[None])
    # The tolerance makes circles that touch overlap, and parts those that meet in one point.
    # A full cover keeps a tenth back, so that rounding leaves no hole that `verify` can see.
    return wanted, ranges[wanted] * (1 + TOLERANCE * (1 if weighted else 0.9))


def discs_in_plane(region: PlanarRegion, sites: Points, ranges: Values) -> tuple[Points, Values]:
    extent = float(np.hypot(*np.abs(region.bounds).max(0)))  # no point is further from the origin
    away = np.hypot(*sites.T)
    sphere = region.space.earth_radius
    if sphere is None:
        whole = ranges > away + extent
        return np.where(whole[:, None], 0, sites), np.where(whole, 2 * extent, ranges)
    # Half angles at the Earth's centre: to the site, of its range, and to the region's far corner.
    site = np.arctan(away / 2 / sphere)
    cap = ranges / 2 / sphere
    corner = extent / 2 / sphere
    whole = cap > site + np.arctan(corner)
    none = cap < site - np.arctan(corner)
    plain = ~(whole | none)
    if np.any(plain & (site + cap > 0.49 * np.pi)):
        raise ValueError(
            "A radius reaches round to the far side of the Earth, yet misses part of the region: "
            "check its units, which are metres."
        )
    t, tau = (np.tan(np.where(plain, angle, 0)) for angle in (site, cap))
    swell = 1 / (1 - (t * tau) ** 2)
    centres = np.where(plain[:, None], sites, 0) * ((1 + tau * tau) * swell)[:, None]
    return centres, np.where(whole, 2 * extent, 2 * sphere * tau * (1 + t * t) * swell)
