"""Shading in place of a heap of markers."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from sensorjax.plot._maps.frame import Points, pixel_centres

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_MOST_PIXELS = 500
_LEAST_PIXELS = 160


def shade(
    ax: "Axes", points: Points, colour: "ColorType", *, most: float, zorder: float, label: str
) -> None:
    """The colour grows stronger with the points' density, up to an opacity of `most`."""
    from matplotlib.colors import to_rgb

    (left, right) = ax.get_xlim()
    (bottom, top) = ax.get_ylim()
    aspect = float(ax.get_aspect())
    extent = (left, right, bottom, top)
    pixels = int(np.clip(np.sqrt(len(points)), _LEAST_PIXELS, _MOST_PIXELS))
    shape = np.array(pixel_centres(extent, aspect, pixels)[0].shape)
    x, y = points.T
    # Counted on a finer grid and then blurred, so that points on a lattice make no stripes.
    counts = np.histogram2d(y, x, 4 * shape, ((bottom, top), (left, right)))[0]
    density = ndimage.gaussian_filter(counts, 2.5)
    if not counts.any():
        return
    full = np.quantile(density[counts > 0], 0.9)
    opacity = most * np.sqrt(density[1::2, 1::2] / full).clip(0, 1)
    image = np.dstack([np.broadcast_to(to_rgb(colour), (*opacity.shape, 3)), opacity])
    ax.imshow(image, extent=extent, origin="lower", aspect=aspect, zorder=zorder, label=label)
