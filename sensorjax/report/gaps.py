"""The parts of a region, or of lines, that too few sensors see."""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.field import Field
from sensorjax.geometry.outlines import Outlines
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.shapes import Shapes, of_dimension, repaired
from sensorjax.geometry.targets.base import Counts

# An outline's corners lie on its circle, so its sides fall short by 1 - cos(180° / 96) of the
# radius. Outlines are grown by that much, or a full cover would seem to have gaps.
_SHORTFALL = 6e-4
_ROUNDING = 1e-6  # of a region's width
_PIECE_DEGREES = 0.01


class Gaps(NamedTuple):
    shapes: Shapes
    """Polygons or lines, in the field's coordinates, with the largest first."""
    sizes: Float[np.ndarray, " gaps"]
    """Their areas or lengths. NaN for one that is too thin to draw, and is only marked."""


class RegionCover:
    """What some sensors see of a field's region. The work is done in the region's plane."""

    def __init__(self, field: Field, outlines: Outlines, q: Int[np.ndarray, " modalities"]) -> None:
        assert field.region is not None
        self.field = field
        self.region = field.region
        self.outlines = outlines
        self.q = q
        self.rounding = _ROUNDING * float(np.ptp(self.region.bounds, axis=0).max())
        shapes = in_plane(self.region, outlines.shapes)
        margins = np.full(len(shapes), self.rounding)
        if not outlines.are_exact:
            eyes = shapely.points(self.region.to_plane(np.asarray(field.sites)[outlines.site]))
            margins += _SHORTFALL * np.nan_to_num(shapely.hausdorff_distance(shapes, eyes))
        self.shapes = shapely.buffer(shapes, margins, join_style="mitre", mitre_limit=2)

    def seen(self, counts: Counts) -> BaseGeometry:
        """All that is seen `q` times in each modality, in the plane."""
        outlines = self.outlines
        seen = shapely.box(*self.region.bounds.ravel()).buffer(1)
        for modality, q in enumerate(self.q.tolist()):
            copies = counts[outlines.site, outlines.kind] * (outlines.modality == modality)
            if q > copies.sum():
                return shapely.Polygon()
            if q:
                seen = seen.intersection(_depths(self.shapes.repeat(copies), q)[-1])
        return shapely.MultiPolygon(list(of_dimension(seen, 2)))

    def gaps(self, counts: Counts, seen: BaseGeometry) -> Gaps:
        region = self.region
        left = region.outline.difference(seen)
        parts = of_dimension(shapely.line_merge(left) if region.linear else left, 2 - region.linear)
        sizes = _sizes(region, parts)
        if (
            not len(parts)
            and (point := self.field.target_set.uncovered_point(counts, self.q)) is not None
        ):
            spot = shapely.Point(region.to_plane(point[None])[0]).buffer(100 * self.rounding)
            parts = of_dimension(region.outline.intersection(spot), 2 - region.linear)
            sizes = np.full(len(parts), np.nan)
        order = np.argsort(-sizes, kind="stable")
        shapes = shapely.transform(parts[order], region.from_plane) if len(parts) else parts
        return Gaps(shapes, sizes[order])

    def shares(self, features: Shapes, seen: BaseGeometry) -> Float[np.ndarray, " features"]:
        """How much of each feature is `seen`. What lies inside a wall is no target."""
        parts = in_plane(self.region, features)
        if (walls := getattr(self.region, "walls", None)) is not None:
            parts = shapely.difference(parts, walls.solid.buffer(-self.rounding))
        shapely.prepare(seen)
        whole = shapely.covers(seen, parts)
        sizes = _sizes(self.region, parts)
        shares = np.where(whole, 1.0, 0.0)
        some = ~whole & (sizes > 0) & shapely.intersects(seen, parts)
        shares[some] = _sizes(self.region, shapely.intersection(parts[some], seen)) / sizes[some]
        return np.where(sizes > 0, shares.round(9), np.nan)


def in_plane(region: PlanarShapes, shapes: Shapes) -> Shapes:
    if not len(shapes):
        return shapes
    if region.space.geographic:  # an edge that is straight in degrees bends in the plane
        shapes = shapely.segmentize(shapes, _PIECE_DEGREES)
    return repaired(shapely.transform(shapes, region.to_plane))


def _sizes(region: PlanarShapes, shapes: Shapes) -> Float[np.ndarray, " shapes"]:
    return np.asarray((shapely.length if region.linear else shapely.area)(shapes), float)


def _depths(shapes: Shapes, most: int) -> list[BaseGeometry]:
    """What lies in at least 1, 2, ... `most` of the shapes, by divide and conquer."""
    if most == 1 or len(shapes) <= 1:
        return [shapely.union_all(shapes)]
    first, second = (_depths(half, most) for half in np.array_split(shapes, 2))
    depths = []
    for depth in range(1, min(most, len(shapes)) + 1):
        alone = [half[depth - 1] for half in (first, second) if depth <= len(half)]
        splits = range(max(1, depth - len(second)), min(len(first), depth - 1) + 1)
        together = [first[i - 1].intersection(second[depth - i - 1]) for i in splits]
        depths.append(shapely.union_all(of_dimension(np.array(alone + together), 2)))
    return depths
