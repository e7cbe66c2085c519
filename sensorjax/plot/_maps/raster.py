"""The depth of coverage at each pixel of a region, or along lines."""

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.shapes import segments_of
from sensorjax.plot._maps.frame import Frame, pixel_centres
from sensorjax.plot._maps.projections import Extent, Points
from sensorjax.plot._subject import Deployment

_PIXELS = 800
_PIECES = 4000
_POINTS_AT_ONCE = 2**15


def depth_image(
    deployment: Deployment, frame: Frame
) -> tuple[Int[np.ma.MaskedArray, "rows columns modalities"], Extent]:
    """The depths, masked outside the region, and their extent for `imshow(origin="lower")`."""
    assert frame.outline is not None
    left, bottom, right, top = (0, 0, 1, 1) if frame.outline.is_empty else frame.outline.bounds
    extent = Extent(left, right, bottom, top)
    scene = deployment.field.region
    # A view takes longer to test than a disc, so there are fewer pixels under many.
    slow = isinstance(scene, Scene) and deployment.seeing.sum() > 500
    x, y = pixel_centres(extent, frame.aspect, _PIXELS // 2 if slow else _PIXELS)
    shapely.prepare(frame.outline)
    inside = shapely.contains_xy(frame.outline, x, y)
    if isinstance(scene, Scene):
        points = scene.to_plane(frame.from_map(np.c_[x[inside], y[inside]]))
        inside[inside] = in_open = shapely.contains_xy(scene.outline, *points.T)
        depth = np.zeros((*x.shape, len(deployment.field.modalities)), np.int32)
        depth[inside] = _in_views(deployment, points[in_open])
    else:
        depth = _in_discs(deployment, frame, x, y)
    return np.ma.masked_array(depth, np.broadcast_to(~inside[..., None], depth.shape)), extent


def depth_along(
    deployment: Deployment, frame: Frame
) -> tuple[Float[np.ndarray, "pieces 2 2"], Int[np.ndarray, "pieces modalities"]]:
    """Short pieces of the lines, on the map, and the depth at the middle of each."""
    scene = deployment.field.region
    assert scene is not None
    ends = segments_of(shapely.segmentize(scene.outline, scene.outline.length / _PIECES or 1))[0]
    drawn = frame.to_map(scene.from_plane(ends.reshape(-1, 2))).reshape(-1, 2, 2)
    return drawn, _in_views(deployment, ends.mean(1))


def _in_views(deployment: Deployment, points: Points) -> Int[np.ndarray, "n modalities"]:
    """At points of the scene's plane."""
    field = deployment.field
    assert isinstance(field.region, Scene)
    views = Views(field.region, field.sensor_arrays(), deployment.seeing > 0, weighted=True)
    chunks = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
    return np.vstack([views.depth(views.holders(some), deployment.seeing) for some in chunks])


def _in_discs(
    deployment: Deployment,
    frame: Frame,
    x: Float[np.ndarray, "rows columns"],
    y: Float[np.ndarray, "rows columns"],
) -> Int[np.ndarray, "rows columns modalities"]:
    space = deployment.field.space
    counts = deployment.seeing
    sites = deployment.sites
    (rows, columns) = x.shape
    xs = x[0]
    ys = y[:, 0]
    pixels = np.asarray(space.embed(frame.from_map(np.c_[x.ravel(), y.ravel()])))
    pixels = pixels.T.reshape(-1, rows, columns).copy()
    depth = np.zeros((len(deployment.field.modalities), rows, columns), np.int32)

    for kind, modality, placed, radii in deployment.ranges(counts):
        rings = frame.circles(sites[placed], radii)
        margin = 0.03 * np.ptp(rings, axis=1)  # a polygon lies inside its circle
        corners = np.stack([rings.min(1) - margin, rings.max(1) + margin], 1)
        windows = np.c_[np.searchsorted(ys, corners[..., 1]), np.searchsorted(xs, corners[..., 0])]
        windows[frame.projection.may_enclose_a_map(radii)] = (0, rows, 0, columns)
        centres = np.asarray(space.embed(sites[placed]))
        reach = np.square(space.chord(radii))
        discs = zip(windows, centres, reach, counts[placed, kind].tolist(), strict=True)
        for (a, b, c, d), centre, limit, many in discs:
            squared = np.square(pixels[:, a:b, c:d] - centre[:, None, None]).sum(0)
            depth[modality, a:b, c:d] += np.int32(many) * (squared <= limit)
    return depth.transpose(1, 2, 0)
