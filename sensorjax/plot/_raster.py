"""The depth of coverage at each pixel of a region."""

import numpy as np
import shapely
from jaxtyping import Int

from sensorjax.plot._frame import Frame
from sensorjax.plot._subject import Deployment

_PIXELS = 800


def depth_image(
    deployment: Deployment, frame: Frame
) -> tuple[Int[np.ma.MaskedArray, "rows columns modalities"], tuple[float, float, float, float]]:
    """The depths, masked outside the region, and their extent for `imshow(origin="lower")`."""
    space, counts, sites = deployment.field.space, deployment.seeing, deployment.sites
    left, bottom, right, top = (0, 0, 1, 1) if frame.outline.is_empty else frame.outline.bounds
    sides = np.array([right - left, (top - bottom) * frame.aspect])
    columns, rows = np.ceil(sides / sides.max() * _PIXELS).astype(int)
    xs = left + (np.arange(columns) + 0.5) * (right - left) / columns
    ys = bottom + (np.arange(rows) + 0.5) * (top - bottom) / rows
    x, y = np.meshgrid(xs, ys)
    pixels = np.asarray(space.embed(frame.from_map(np.c_[x.ravel(), y.ravel()])))
    pixels = pixels.T.reshape(-1, rows, columns).copy()
    depth = np.zeros((len(deployment.field.modalities), rows, columns), np.int32)

    for kind, modality, placed, radii in deployment.ranges(counts):
        rings = frame.circles(sites[placed], radii)
        margin = 0.03 * np.ptp(rings, axis=1)  # a polygon lies inside its circle
        corners = np.stack([rings.min(1) - margin, rings.max(1) + margin], 1)
        windows = np.c_[np.searchsorted(ys, corners[..., 1]), np.searchsorted(xs, corners[..., 0])]
        windows[radii > (frame.sphere or np.inf)] = (0, rows, 0, columns)
        centres, reach = np.asarray(space.embed(sites[placed])), np.square(space.chord(radii))
        discs = zip(windows, centres, reach, counts[placed, kind].tolist(), strict=True)
        for (a, b, c, d), centre, limit, many in discs:
            squared = np.square(pixels[:, a:b, c:d] - centre[:, None, None]).sum(0)
            depth[modality, a:b, c:d] += np.int32(many) * (squared <= limit)

    shapely.prepare(frame.outline)
    outside = np.broadcast_to(~shapely.contains_xy(frame.outline, x, y), depth.shape)
    return np.ma.masked_array(depth, outside).transpose(1, 2, 0), (left, right, bottom, top)
