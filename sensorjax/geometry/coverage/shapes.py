"""What a deployment covers of lines or areas.

The figures come from the exact check. The layers come from the union of the sensors' outlines,
which is worked out in the region's plane.
"""

import functools
from typing import cast

import numpy as np
import shapely
from jaxtyping import Bool, Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core.description import Context
from sensorjax.core.features import Features, column_name
from sensorjax.geometry.coverage.base import Coverage, Depths
from sensorjax.geometry.coverage.places import of_one_type
from sensorjax.geometry.outlines import Outlines, seen_outlines
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.shapes import (
    Shapes,
    lines_of,
    of_dimension,
    repaired,
    segmentized,
    segments_of,
)
from sensorjax.geometry.targets.base import Counts, ExactShapes

_CHORD_SHORTFALL = 6e-4
"""An outline's corners lie on its circle, so its sides fall short by 1 - cos(180° / 96) of the
radius. Outlines are grown by that much, or a full cover would seem to have gaps."""
_ROUNDING = 1e-6
"""Lengths under this share of the region's width are rounding."""
_MARK_RADIUS = 100
"""A gap that is too thin to draw is marked by a disc of so many roundings."""
_PIECE_DEGREES = 0.01
"""An edge that is straight in degrees bends in the plane, so it is cut into pieces this long."""
_POINTS_AT_ONCE = 2**15


class ShapeCoverage(Coverage):
    @property
    def covered(self) -> None:
        return None

    @functools.cached_property
    def total_weight(self) -> float:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.field.target_set.total_weight()

    @functools.cached_property
    def covered_weight(self) -> float:  # pyright: ignore[reportIncompatibleMethodOverride]
        if self.known.covers_all:
            return self.total_weight
        target_set = self.field.target_set
        weight = self.known.covered_weight
        if weight is None:
            weight = target_set.covered_weight(self.deployment.seeing, self.deployment.q)
        if self.total_weight - weight <= target_set.rounding:
            return self.total_weight
        return weight

    @property
    def misses_nothing(self) -> bool:
        return self.share == 1

    def targets(self, context: Context, adjective: str) -> Features:
        shapes = self.shapes(context)
        assert shapes is not None
        shares = np.ones(len(shapes)) if self.known.covers_all else self._shares(shapes)

        kind = shapely.MultiLineString if self.region.linear else shapely.MultiPolygon
        columns = {f"share_{adjective}": shares}
        rows = np.arange(len(shapes))
        return Features(columns, of_one_type(shapes, kind), kind.__name__, rows, "shapes")

    def gaps(self, context: Context, adjective: str) -> Features | None:
        if self.known.covers_all:
            return None
        return self._gaps(self.deployment.seeing, self._seen, context)

    def gaps_while(self, awake: Bool[np.ndarray, " sites"], context: Context) -> Features | None:
        counts = self.deployment.only(awake).counts
        return self._gaps(counts, self._seen_by(counts), context)

    @property
    def is_union_of_discs(self) -> bool:
        return self.field.sees_discs

    def depths_at(self, points: Float[np.ndarray, "points 2"]) -> Depths:
        counts = self.deployment.seeing
        patches = cast("ExactShapes", self.field.target_set).patches(counts > 0)
        blocks = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
        depth = np.vstack([patches.depth(patches.holders(block), counts) for block in blocks])
        return Depths(depth, np.any(depth < self.deployment.q, axis=1))

    @property
    def _dimension(self) -> int:
        return 1 if self.region.linear else 2

    @property
    def _rounding(self) -> float:
        return _ROUNDING * float(np.ptp(self.region.bounds, axis=0).max())

    @functools.cached_property
    def _seeing_outlines(self) -> Outlines:
        """The outlines of the sensors by which coverage is judged."""
        if self.deployment.possible is None:
            return self.outlines
        return seen_outlines(self.field, self.deployment.possible)

    @functools.cached_property
    def _grown_outlines(self) -> Shapes:
        """Those outlines in the plane, grown so that they hold all that the sensors see."""
        outlines = self._seeing_outlines
        shapes = self._in_plane(outlines.shapes)
        margins = np.full(len(shapes), self._rounding)
        if not outlines.are_exact:
            sensors = shapely.points(self.region.to_plane(self.deployment.sites[outlines.site]))
            radii = np.nan_to_num(shapely.hausdorff_distance(shapes, sensors))
            margins += _CHORD_SHORTFALL * radii
        return shapely.buffer(shapes, margins, join_style="mitre", mitre_limit=2)

    @functools.cached_property
    def _seen(self) -> BaseGeometry:
        return self._seen_by(self.deployment.seeing)

    def _seen_by(self, counts: Counts) -> BaseGeometry:
        """All that these sensors see often enough in each modality, in the plane."""
        outlines = self._seeing_outlines
        seen = shapely.box(*self.region.bounds.ravel()).buffer(1)
        for modality, q in enumerate(self.deployment.q[0].tolist()):
            copies = np.where(
                outlines.modality == modality, counts[outlines.site, outlines.kind], 0
            )
            if q > copies.sum():
                return shapely.Polygon()
            if q:
                by_depth = _overlaps(self._grown_outlines.repeat(copies), q)
                seen = seen.intersection(by_depth[-1])
        return shapely.MultiPolygon(list(of_dimension(seen, 2)))

    def _gaps(self, counts: Counts, seen: BaseGeometry, context: Context) -> Features | None:
        """The parts that are not `seen` by these sensors, the largest first."""
        region = self.region
        unseen = region.outline.difference(seen)
        if region.linear:
            unseen = shapely.line_merge(unseen)
        parts = of_dimension(unseen, self._dimension)
        sizes = self._sizes(parts)
        if not len(parts):
            parts = self._marks_of_thin_gap(counts)
            sizes = np.full(len(parts), np.nan)
        if not len(parts):
            return None

        order = np.argsort(-sizes, kind="stable")
        unit = context.vocabulary.unit_of_lengths(self.field.space.unit)
        unit = self.words.unit_of_measure(unit).replace("²", "2")
        columns = {
            "gap": np.arange(1, len(parts) + 1),
            column_name(region.measure, unit): sizes[order],
        }
        shapes = shapely.transform(parts[order], region.from_plane)
        return Features(columns, shapes, "LineString" if region.linear else "Polygon")

    def _marks_of_thin_gap(self, counts: Counts) -> Shapes:
        """The targets round a gap that the exact check finds, and that the outlines hide."""
        point = self.field.target_set.uncovered_point(counts, self.deployment.q[0])
        if point is None:
            return np.zeros(0, object)
        centre = shapely.Point(self.region.to_plane(point[None])[0])
        mark = centre.buffer(_MARK_RADIUS * self._rounding)
        return of_dimension(self.region.outline.intersection(mark), self._dimension)

    def _shares(self, shapes: Shapes) -> Float[np.ndarray, " shapes"]:
        """How much of each shape is seen. What lies inside a wall is no target."""
        region = self.region
        if isinstance(region, Scene) and region.walls is not None:
            parts = region.left_by_walls(shapes)
        else:
            parts = self._in_plane(shapes)

        owner = np.arange(len(parts))
        if region.linear:  # an overlay would merge a stretch that is drawn twice
            segments, owner = segments_of(parts)
            parts = lines_of(segments)
        sizes = np.bincount(owner, self._sizes(parts), len(shapes))
        seen_sizes = np.bincount(owner, self._seen_sizes(parts), len(shapes))
        shares = seen_sizes / np.where(sizes > 0, sizes, np.nan)
        return shares.round(9)

    def _seen_sizes(self, parts: Shapes) -> Float[np.ndarray, " shapes"]:
        """The length or the area that is seen of each of some shapes in the plane."""
        seen = self._seen
        shapely.prepare(seen)
        is_whole = shapely.covers(seen, parts)
        is_partial = ~is_whole & shapely.intersects(seen, parts)
        sizes = np.where(is_whole, self._sizes(parts), 0)
        sizes[is_partial] = self._sizes(shapely.intersection(parts[is_partial], seen))
        return sizes

    def _in_plane(self, shapes: Shapes) -> Shapes:
        if not len(shapes):
            return shapes
        if self.region.space.geographic:
            shapes = segmentized(shapes, _PIECE_DEGREES)
        return repaired(shapely.transform(shapes, self.region.to_plane))

    def _sizes(self, shapes: Shapes) -> Float[np.ndarray, " shapes"]:
        size = shapely.length if self.region.linear else shapely.area
        return np.asarray(size(shapes), float)


def _overlaps(shapes: Shapes, most: int) -> list[BaseGeometry]:
    """What lies in at least 1, 2, ... `most` of the shapes, by divide and conquer.

    A point is in d shapes if it is in d of either half, or in i of one half and d - i of the other.
    """
    if most == 1 or len(shapes) <= 1:
        return [shapely.union_all(shapes)]
    first, second = (_overlaps(half, most) for half in np.array_split(shapes, 2))

    overlaps = []
    for depth in range(1, min(most, len(shapes)) + 1):
        in_one_half = [half[depth - 1] for half in (first, second) if depth <= len(half)]
        splits = range(max(1, depth - len(second)), min(len(first), depth - 1) + 1)
        in_both = [first[i - 1].intersection(second[depth - i - 1]) for i in splits]
        overlaps.append(shapely.union_all(of_dimension(np.array(in_one_half + in_both), 2)))
    return overlaps
