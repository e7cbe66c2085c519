"""The depth of coverage at each pixel of a region, or along lines."""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int

from sensorjax.geometry.coverage.base import Coverage, Depths
from sensorjax.geometry.coverage.depths import depths_along_lines, depths_in_areas
from sensorjax.geometry.deployment import Deployment
from sensorjax.plot._maps.frame import Frame, Pixels, pixel_centres
from sensorjax.plot._maps.projections import Extent, Points, Radii, Segments

_PIXELS = 800
_FEWER_PIXELS = 400
_MANY_VIEWS = 500
"""A view takes longer to test than a disc, so under more views than this there are fewer pixels."""
_PIECES = 4000
_WINDOW_MARGIN = 0.03
"""A circle's outline lies inside it, so the window round that is wider by this share."""


class DepthImage(NamedTuple):
    """Images for `imshow(origin="lower")`. A pixel that is no target is not short."""

    extent: Extent
    is_target: Bool[np.ndarray, "rows columns"]
    depth: Int[np.ndarray, "rows columns modalities"]
    is_short: Bool[np.ndarray, "rows columns"]


def depth_along(coverage: Coverage, frame: Frame) -> tuple[Segments, Depths]:
    """Short pieces of the lines, on the map, and the depth at the middle of each."""
    segments, depths = depths_along_lines(coverage, _PIECES)
    return frame.to_map(segments), depths


def depth_image(coverage: Coverage, frame: Frame) -> DepthImage:
    """The depth over the frame's region."""
    outline = frame.outline
    assert outline is not None
    left, bottom, right, top = (0, 0, 1, 1) if outline.is_empty else outline.bounds
    extent = Extent(left, right, bottom, top)

    deployment = coverage.deployment
    is_slow = not coverage.is_union_of_discs and deployment.seeing.sum() > _MANY_VIEWS
    x, y = pixel_centres(extent, frame.aspect, _FEWER_PIXELS if is_slow else _PIXELS)
    shapely.prepare(outline)
    is_inside = shapely.contains_xy(outline, x, y)

    if coverage.is_union_of_discs:
        depth = _depth_of_discs(deployment, frame, x, y)
        is_short = is_inside & np.any(depth < deployment.q[None], axis=2)
        return DepthImage(extent, is_inside, depth, is_short)

    points = frame.from_map(np.column_stack([x[is_inside], y[is_inside]]))
    is_in_the_open, depths = depths_in_areas(coverage, points)
    is_target = np.zeros_like(is_inside)
    is_target[is_inside] = is_in_the_open
    depth = np.zeros((*x.shape, len(deployment.field.modalities)), np.int32)
    depth[is_target] = depths.depth
    is_short = np.zeros_like(is_target)
    is_short[is_target] = depths.is_short
    return DepthImage(extent, is_target, depth, is_short)


def _depth_of_discs(
    deployment: Deployment, frame: Frame, x: Pixels, y: Pixels
) -> Int[np.ndarray, "rows columns modalities"]:
    """Paint each disc in turn, looking only at a window of pixels round it."""
    space = deployment.field.space
    counts = deployment.seeing
    points = frame.from_map(np.column_stack([x.ravel(), y.ravel()]))
    # With each axis as an image of its own, a window is read from memory in order.
    pixels = np.ascontiguousarray(np.asarray(space.embed(points)).T).reshape(-1, *x.shape)
    depth = np.zeros((len(deployment.field.modalities), *x.shape), np.int32)

    for kind, modality, sites, radii in deployment.ranges(counts):
        places = deployment.sites[sites]
        discs = zip(
            _windows(frame, places, radii, xs=x[0], ys=y[:, 0]),
            np.asarray(space.embed(places)),
            np.square(space.chord(radii)),
            counts[sites, kind].astype(np.int32),
            strict=True,
        )
        for (rows, columns), centre, squared_radius, sensors in discs:
            squared = np.square(pixels[:, rows, columns] - centre[:, None, None]).sum(0)
            depth[modality, rows, columns] += sensors * (squared <= squared_radius)
    return depth.transpose(1, 2, 0)


def _windows(
    frame: Frame,
    centres: Points,
    radii: Radii,
    xs: Float[np.ndarray, " columns"],
    ys: Float[np.ndarray, " rows"],
) -> list[tuple[slice, slice]]:
    """The rows and the columns of pixels that hold each disc."""
    rings = frame.circles(centres, radii)
    margin = _WINDOW_MARGIN * np.ptp(rings, axis=1)
    corners = np.stack([rings.min(1) - margin, rings.max(1) + margin], 1)
    corners[frame.projection.are_too_large_to_bound(radii)] = [[-np.inf], [np.inf]]
    rows = np.searchsorted(ys, corners[..., 1]).tolist()
    columns = np.searchsorted(xs, corners[..., 0]).tolist()
    return [(slice(*up), slice(*across)) for up, across in zip(rows, columns, strict=True)]
