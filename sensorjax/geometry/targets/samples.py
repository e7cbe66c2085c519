"""Lines and areas as sample points, where they cannot be cut into exact pieces.

Each sample stands for a small piece, and has its weight. More samples, of no weight, lie along the
boundary and at corners, since those are the last places to be covered.
"""

import logging
import math
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.arrays import is_traced
from sensorjax.core.memory import require_memory
from sensorjax.core.text import number, with_unit
from sensorjax.geometry.joins import runs
from sensorjax.geometry.overlays import shrunken
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.sensing import Sensing
from sensorjax.geometry.sensor import Sensors
from sensorjax.geometry.shapes import Shapes, of_dimension
from sensorjax.geometry.targets.base import recorded_shapes
from sensorjax.geometry.targets.points import PointTargets
from sensorjax.geometry.targets.words import AREA_WORDS, LINE_WORDS, Sampling, TargetWords
from sensorjax.geometry.vectors import norm

_USUAL_SAMPLES = 10_000
"""About how many samples the default spacing gives, unless the ranges are short."""
_MOST_SAMPLES = 250_000
"""The most that the default spacing gives, however short the ranges are."""
_SAMPLES_PER_RANGE = 5
"""By default, so many spacings fit into the usual range, where that is a known length."""
_INSET = 1e-3
"""Samples of a boundary lie this many spacings inside it, since it may be a wall."""
_BYTES_PER_SAMPLE = 400


class Samples(NamedTuple):
    points: Float[np.ndarray, "samples 2"]
    weights: Float[np.ndarray, " samples"]
    spacing: float


class SampledTargets(PointTargets):
    """The field's targets are samples of its region, and `field.sample` is their spacing."""

    @property
    def words(self) -> TargetWords:
        field = self.field
        assert field.region is not None and field.sample is not None
        words = LINE_WORDS if field.region.linear else AREA_WORDS
        return words.sampled(Sampling(field.n_targets, field.sample, field.space.unit))

    @property
    def sample_spacing(self) -> float | None:
        return self.field.sample

    @property
    def is_weighted(self) -> bool:
        assert self.field.region is not None
        return not self.field.region.uniform

    def recorded_values(self) -> dict[str, object]:
        return recorded_shapes(self)


def samples_of(
    region: PlanarShapes, spacing: float | None, sensing: Sensing, sensors: Sensors
) -> Samples:
    """Samples of a region, in the field's coordinates. Without a `spacing`, one is chosen."""
    if spacing is None:
        spacing = _default_spacing(region, _usual_reach(sensing, sensors))
        logging.getLogger("sensorjax.io").warning(
            "The targets are sampled at a spacing of %s. To set another, use --sample, or sample= "
            "in Python.",
            with_unit(number(spacing), region.space.unit),
        )
    count = region.outline.area / spacing**2 + 3 * region.outline.length / spacing
    require_memory(_BYTES_PER_SAMPLE * count, f"About {count:,.0f} samples", "raise sample")

    if region.linear:
        middles, weights = _along_lines(region, spacing)
        rim = _corners(of_dimension(region.outline, 1), spacing)
    else:
        middles, weights = _in_areas(region, spacing)
        middles = region.from_plane(middles)
        rim = _along_boundary(region, spacing)
    # Shapes that overlap share their samples.
    points, index = np.unique(
        np.vstack([middles, region.from_plane(rim)]), axis=0, return_inverse=True
    )
    weights = np.bincount(index[: len(middles)], weights, len(points)).astype(float)

    # On the Earth, an edge bends a little in the plane. That may put a sample just beyond it.
    is_target = np.ones(len(points), bool)
    if region.space.geographic and not region.linear:
        is_target = shapely.intersects_xy(region.polygon, *points.T)
    for one in sensing.filters:
        if (hidden := one.hidden(region.space, "target", points)) is not None:
            is_target &= ~hidden.mask
    return Samples(points[is_target], weights[is_target], spacing)


def _usual_reach(sensing: Sensing, sensors: Sensors) -> float:
    """The straight reach of the type that sees least far, or infinity if that is not known."""
    ranges = [radius for sensor in sensors for radius in sensor.ranges]
    if is_traced(sensing.metric, ranges):
        return math.inf
    medians = np.array([np.median(radius) for radius in ranges if radius.size])
    reach = sensing.metric.straight_reach(medians)
    return float(reach.min(initial=np.inf, where=reach > 0))


def _default_spacing(region: PlanarShapes, reach: float) -> float:
    if region.linear:
        usual = region.outline.length / _USUAL_SAMPLES
        finest = region.outline.length / _MOST_SAMPLES
    else:
        usual = math.sqrt(region.outline.area / _USUAL_SAMPLES)
        finest = math.sqrt(region.outline.area / _MOST_SAMPLES)
    spacing = max(min(usual, reach / _SAMPLES_PER_RANGE), finest)
    if not region.linear:  # a thin shape is nearly all boundary
        spacing = max(spacing, region.outline.length / _MOST_SAMPLES)
    return float(f"{spacing:.2g}") or 1.0


def _along_lines(
    region: PlanarShapes, spacing: float
) -> tuple[Float[np.ndarray, "pieces 2"], Float[np.ndarray, " pieces"]]:
    """Cut each segment into equal pieces, and give the middles, in the field, and the weights."""
    lengths = norm(region.segments[:, 1] - region.segments[:, 0])
    pieces = np.ceil(lengths / spacing * (1 - 1e-12)).astype(int)
    segment, rank = runs(np.zeros_like(pieces), pieces)
    share = (rank + 0.5) / pieces[segment]
    middles = region.along_segments(segment, share)
    return middles, (lengths * region.segment_density)[segment] / pieces[segment]


class _Blocks(NamedTuple):
    """Rectangles of a lattice's squares, each with what it holds of one of a region's parts."""

    low: Int[np.ndarray, "blocks 2"]
    high: Int[np.ndarray, "blocks 2"]
    """The first column and row beyond the block."""
    shapes: Shapes
    part: Int[np.ndarray, " blocks"]

    def take(self, chosen: np.ndarray) -> "_Blocks":
        return _Blocks(self.low[chosen], self.high[chosen], self.shapes[chosen], self.part[chosen])

    def halved(self) -> "_Blocks":
        """Each block cut in two, across its longer side."""
        sides = self.high - self.low
        is_longer = np.arange(2)[None] == sides.argmax(1)[:, None]
        middle = self.low + sides // 2
        low = np.vstack([self.low, np.where(is_longer, middle, self.low)])
        high = np.vstack([np.where(is_longer, middle, self.high), self.high])
        shapes = shapely.intersection(np.tile(self.shapes, 2), shapely.box(*low.T, *high.T))
        return _Blocks(low, high, shapes, np.tile(self.part, 2))

    def centres(self) -> tuple[Float[np.ndarray, "squares 2"], Int[np.ndarray, " squares"]]:
        """The centre of each square, and its block."""
        sides = self.high - self.low
        block, rank = runs(np.zeros(len(sides), int), sides.prod(1))
        offsets = np.column_stack(np.divmod(rank, sides[block, 1]))
        return self.low[block] + offsets + 0.5, block


def _in_areas(
    region: PlanarShapes, spacing: float
) -> tuple[Float[np.ndarray, "pieces 2"], Float[np.ndarray, " pieces"]]:
    """Cut the areas by a square lattice, and give a point of each piece and its weight.

    Blocks of squares are halved until they are full, empty or single. So the work grows with the
    length of the boundary, and a long boundary is not cut whole for each square.
    """
    origin = region.bounds[0]
    part = np.flatnonzero(~shapely.is_empty(region.parts))
    shapes = shapely.transform(region.parts[part], lambda xy: (xy - origin[None]) / spacing)
    bounds = shapely.bounds(shapes)
    low = np.floor(bounds[:, :2]).astype(int)
    blocks = _Blocks(low, np.ceil(bounds[:, 2:]).astype(int), shapes, part)

    points = [np.zeros((0, 2))]
    sizes = [np.zeros(0)]
    while len(blocks.part):
        squares = (blocks.high - blocks.low).prod(1)
        area = shapely.area(blocks.shapes)
        is_full = area >= squares - 1e-9
        is_partial = ~is_full & (area > 1e-9)

        full = blocks.take(is_full)
        centres, block = full.centres()
        points.append(centres)
        sizes.append(region.part_density[full.part[block]])

        single = blocks.take(is_partial & (squares == 1))
        points.append(_middles(single.shapes))
        sizes.append(region.part_density[single.part] * shapely.area(single.shapes))
        blocks = blocks.take(is_partial & (squares > 1)).halved()

    middles = origin[None] + spacing * np.vstack(points)
    return middles, spacing**2 * np.concatenate(sizes) * region.density.at(middles)


def _middles(pieces: Shapes) -> Float[np.ndarray, "pieces 2"]:
    """Each piece's centroid or, if that is outside it, some point inside."""
    middles = shapely.centroid(pieces)
    outside = ~shapely.intersects(pieces, middles)
    middles[outside] = shapely.point_on_surface(pieces[outside])
    return shapely.get_coordinates(middles)


def _along_boundary(region: PlanarShapes, spacing: float) -> Float[np.ndarray, "points 2"]:
    """Points just inside the boundary of the areas: its corners, and points between them."""
    inner = shrunken(np.array([region.outline]), _INSET * spacing, "mitre")
    rings = shapely.get_rings(of_dimension(inner, 2))
    return np.vstack([_corners(rings, spacing), _spread_along(rings, spacing)])


def _spread_along(rings: Shapes, spacing: float) -> Float[np.ndarray, "points 2"]:
    """Points at even steps round each ring from its start, no more than `spacing` apart."""
    if not len(rings):
        return np.zeros((0, 2))
    corners, corner_ring = shapely.get_coordinates(rings, return_index=True)
    # A path through all the rings, on which the step from one to the next is a spacing long.
    sides = np.where(np.diff(corner_ring) == 0, norm(np.diff(corners, axis=0)), spacing)
    along_path = np.append(0, sides.cumsum())
    ring_start = along_path[np.searchsorted(corner_ring, np.arange(len(rings)))]

    lengths = shapely.length(rings)
    steps = np.ceil(lengths / spacing).astype(int)
    ring, rank = runs(np.zeros_like(steps), steps)
    wanted = ring_start[ring] + lengths[ring] * rank / steps[ring]
    return np.column_stack([np.interp(wanted, along_path, axis) for axis in corners.T])


def _corners(lines: Shapes, spacing: float) -> Float[np.ndarray, "points 2"]:
    """The ends of lines, and those of their bends that are large beside the spacing."""
    return shapely.get_coordinates(shapely.simplify(lines, spacing / 4))
