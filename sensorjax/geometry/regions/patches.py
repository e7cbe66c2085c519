"""What each of a field's sensors would see of its shapes, whichever way those are then cut up.

A *patch* is the part of the plane that one sensor sees in one modality: a whole disc (`Discs`), or
what walls, a wedge and a footprint leave of one (`Views`). Sensors that see the same share a patch.
"""

import abc
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE, Numbers
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arrays import Mask, Points
from sensorjax.geometry.matrices import MatricesByType, SparseMatrix
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.shapes import are_near
from sensorjax.geometry.vectors import norm

PATCHES_FOR_ESTIMATE = 256
"""How much patches overlap is estimated from about so many samples."""

_TOLERANCE_FOR_FULL_COVER = TOLERANCE * 0.9
"""A full cover keeps a tenth back, so that rounding leaves no hole that `verify` can see."""
_ARCS_PER_FACE = 2
_ARCS_PER_NEEDED_FACE = 16
"""A full cover needs a row for only about one face in eight."""
_BYTES_PER_ARC = 250
_BYTES_PER_ENTRY = 64


class Witnesses(NamedTuple):
    """Points of the plane, each of which stands for all the targets that the same patches hold."""

    points: Float[np.ndarray, "witnesses 2"]
    holders: sparse.csr_array
    """Witnesses × patches: the patch holds the witness."""
    weights: Numbers
    """One for all the witnesses, or one for each."""


class Overlaps(NamedTuple):
    """An estimate of how much the patches overlap."""

    arcs: float
    """The number of pieces into which their outlines cut each other."""
    depth: float
    """The number of patches that hold a typical piece."""


class Patches(abc.ABC):
    """The distinct patches of some sensors.

    Attributes:
        centres, radii: The disc that holds each patch.
        patch_of: Each sensor's patch, or -1 if it has none.
    """

    def __init__(
        self,
        centres: Float[np.ndarray, "patches 2"],
        radii: Float[np.ndarray, " patches"],
        patch_of: Int[np.ndarray, "modalities types sites"],
    ) -> None:
        self.centres = centres
        self.radii = radii
        self.patch_of = patch_of

    @property
    def count(self) -> int:
        return len(self.radii)

    @abc.abstractmethod
    def holders(self, points: Points) -> sparse.csr_array:
        """Points × patches: the patch holds that point of the plane."""

    @abc.abstractmethod
    def overlaps(self) -> Overlaps: ...

    def listing_size(self, *, weighted: bool) -> tuple[float, float]:
        """About how many arcs are sorted to list the faces, and how many entries those have."""
        arcs, depth = self.overlaps()
        arcs_per_row = _ARCS_PER_FACE if weighted else _ARCS_PER_NEEDED_FACE
        return arcs, arcs * depth / arcs_per_row

    def require_room(self, *, weighted: bool) -> None:
        """Refuse to list the faces if they would not fit in memory."""
        arcs, entries = self.listing_size(weighted=weighted)
        require_memory(
            _BYTES_PER_ARC * arcs + _BYTES_PER_ENTRY * entries,
            f"The faces of {self.count:,} overlapping ranges",
            "check the units of the radius, or use fewer sites",
        )

    def sensors_in(
        self, counts: Int[np.ndarray, "sites types"]
    ) -> Int[np.ndarray, "patches modalities"]:
        """How many of a plan's sensors have each patch."""
        by_modality = []
        for patch_of in self.patch_of:
            # The first bin gathers the sensors that have no patch.
            bins = np.bincount(patch_of.ravel() + 1, counts.T.ravel(), self.count + 1)
            by_modality.append(bins[1:])
        return np.stack(by_modality, -1).astype(int)

    def depth(
        self, holders: sparse.csr_array, counts: Int[np.ndarray, "sites types"]
    ) -> Int[np.ndarray, "points modalities"]:
        """How many of a plan's sensors see each point, given the patches that hold it."""
        return holders @ self.sensors_in(counts)

    def fall_short(
        self,
        holders: sparse.csr_array,
        counts: Int[np.ndarray, "sites types"],
        q: Int[np.ndarray, " #modalities"],
    ) -> Mask:
        """Whether fewer than `q` of a plan's sensors see each point, in some modality."""
        return np.any(self.depth(holders, counts) < q[None], axis=1)

    def tables(self, holders: sparse.csr_array) -> MatricesByType:
        """Points × sites for each modality and type, given the patches that hold each point."""
        by_patch = holders.tocsc()

        def table(patch_of: Int[np.ndarray, " sites"]) -> SparseMatrix:
            sites = np.flatnonzero(patch_of >= 0).astype(np.int32)
            by_site = by_patch[:, patch_of[sites]]
            site = sites.repeat(np.diff(by_site.indptr))
            shape = (by_site.shape[0], len(patch_of))
            return SparseMatrix(by_site.indices, site, by_site.data, shape)

        return tuple(tuple(map(table, by_type)) for by_type in self.patch_of)


class InReach(NamedTuple):
    """The sensors whose ranges meet some shapes, and those ranges as discs of the plane."""

    mask: Bool[np.ndarray, "modalities types sites"]
    centres: Float[np.ndarray, "sensors 2"]
    radii: Float[np.ndarray, " sensors"]

    def merged(
        self, descriptions: Float[np.ndarray, "sensors numbers"]
    ) -> tuple[Float[np.ndarray, "patches numbers"], Int[np.ndarray, "modalities types sites"]]:
        """The distinct rows among those that describe each sensor's patch, and `patch_of`."""
        distinct, patch = np.unique(descriptions, axis=0, return_inverse=True)
        patch_of = np.full(self.mask.shape, -1)
        patch_of[self.mask] = patch
        return distinct, patch_of


def sensors_in_reach(
    shapes: PlanarShapes,
    sites: Float[np.ndarray, "sites 2"],
    ranges: Float[np.ndarray, "sites types modalities"],
    usable: Bool[np.ndarray, "sites types"] | None,
    *,
    weighted: bool,
) -> InReach:
    """Those of the `usable` sensors that reach the shapes. The `sites` are in the plane."""
    mask = ranges.T > 0
    if usable is not None:
        mask &= usable.T[None]
    _, _, site = np.nonzero(mask)

    # The tolerance makes circles that touch overlap, and parts those that meet in one point.
    tolerance = TOLERANCE if weighted else _TOLERANCE_FOR_FULL_COVER
    reach = ranges.T[mask] * (1 + tolerance)
    extent = float(norm(np.abs(shapes.bounds).max(0)))  # no target is further from the origin
    centres, radii = shapes.plane.discs(sites[site], reach, extent)

    reaches = are_near(shapes.outline, centres, radii) & (radii > 0)
    mask[mask] = reaches
    return InReach(mask, centres[reaches], radii[reaches])
