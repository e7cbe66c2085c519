"""Shading in place of a heap of markers."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from sensorjax.plot._maps.frame import extent_of, pixel_counts
from sensorjax.plot._maps.projections import Extent, Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_LEAST_PIXELS = 160
_MOST_PIXELS = 500
_CELLS_PER_PIXEL = 4
_BLUR = 2.5
"""Points are counted in small cells, and blurred over so many, so that a lattice has no stripes."""
_FULL_QUANTILE = 0.9
"""The colour is at its strongest from this quantile of the density, where there are points."""


def shade(
    ax: "Axes", points: Points, colour: "ColorType", *, opacity: float, zorder: float, label: str
) -> None:
    """Fill the map with a colour that grows stronger with the points' density, up to `opacity`."""
    from matplotlib.colors import to_rgb

    extent = extent_of(ax)
    aspect = float(ax.get_aspect())
    strength = _strength(points, extent, aspect)
    if strength is None:
        return
    colours = np.broadcast_to(to_rgb(colour), (*strength.shape, 3))
    image = np.dstack([colours, opacity * strength])
    ax.imshow(image, extent=extent, origin="lower", aspect=aspect, zorder=zorder, label=label)


def _strength(
    points: Points, extent: Extent, aspect: float
) -> Float[np.ndarray, "rows columns"] | None:
    """An image of the density, from 0 to 1, or `None` if no point is in the extent."""
    pixels = int(np.clip(np.sqrt(len(points)), _LEAST_PIXELS, _MOST_PIXELS))
    cells = _CELLS_PER_PIXEL * np.array(pixel_counts(extent, aspect, pixels))
    limits = ((extent.bottom, extent.top), (extent.left, extent.right))
    x, y = points.T
    counts, _, _ = np.histogram2d(y, x, cells, limits)
    if not counts.any():
        return None

    density = ndimage.gaussian_filter(counts, _BLUR)
    full = np.quantile(density[counts > 0], _FULL_QUANTILE)
    every_other_cell = density[1::2, 1::2]  # after the blur, the rest add nothing
    return np.sqrt(every_other_cell / full).clip(0, 1)
