"""What each placed sensor sees, as a polygon for maps and files."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.geometry.part import Viewpoints
from sensorjax.geometry.shapes import Shapes, of_dimension, repaired
from sensorjax.geometry.space import Space
from sensorjax.geometry.targets.base import Counts
from sensorjax.geometry.vectors import direction

if TYPE_CHECKING:  # a field's targets call this
    from sensorjax.geometry.field import Field

_CORNERS = 96
"""A circle is drawn as a polygon with so many corners."""
_BEYOND_THE_MAP = 1.05
"""An unlimited range is drawn as this many times the diagonal of the sites and the targets."""
_LONGEST_ARC = 1.5
"""On the Earth, no range is drawn longer than this, in radians."""

PerOutline = Float[np.ndarray, " outlines"]


class Outlines(NamedTuple):
    """An entry for each placed sensor and each of its modalities."""

    site: Int[np.ndarray, " outlines"]
    kind: Int[np.ndarray, " outlines"]
    modality: Int[np.ndarray, " outlines"]
    shapes: Shapes
    """In the field's coordinates. An unlimited range is cut off beyond the sites and targets."""
    are_exact: bool
    """False if sides may stand for arcs, and so fall a little short of them."""


def seen_outlines(field: Field, counts: Counts) -> Outlines:
    """The outlines of a plan's sensors. A field that comes from a table has none."""
    ranges = field.ranges
    is_drawn = (ranges > 0) & (np.asarray(counts) > 0)[..., None]
    if field.sensing.metric.is_table:
        is_drawn[:] = False
    site, kind, modality = np.nonzero(is_drawn)
    if not len(site):
        return Outlines(site, kind, modality, np.zeros(0, object), are_exact=True)

    radius = ranges[site, kind, modality]
    fov = field.fovs[site, kind]
    viewpoints = Viewpoints(
        space=field.space,
        site=site,
        points=np.asarray(field.sites, float)[site],
        radius=radius,
        is_unlimited=np.isinf(radius) & (fov >= 360),
    )
    reach = field.sensing.metric.straight_reach(radius)
    reach = np.where(np.isfinite(reach), reach, _extent(field))
    azimuth = np.nan_to_num(field.grid_azimuths[site, kind])
    shapes = _sectors(field.space, viewpoints.points[:, :2], reach, azimuth, fov)
    for part in field.sensing.parts:
        shapes = part.clipped(shapes, viewpoints)
    areas = [shapely.MultiPolygon(list(of_dimension(shape, 2))) for shape in shapes]
    obstacles = field.sensing.obstacles
    are_footprints = obstacles.footprints is not None and obstacles.segments is None
    are_exact = are_footprints and bool(viewpoints.is_unlimited.all())
    return Outlines(site, kind, modality, np.array(areas), are_exact)


def _extent(field: Field) -> float:
    """A distance that reaches from any site to any target."""
    sites = np.asarray(field.sites, float)
    points = np.vstack([sites[:, :2], field.target_set.corners()])
    diagonal = float(field.space.distance(points.min(0), points.max(0)))
    return _BEYOND_THE_MAP * diagonal or 1.0


def _sectors(
    space: Space,
    centres: Float[np.ndarray, "outlines 2"],
    reach: PerOutline,
    azimuth: PerOutline,
    fov: PerOutline,
) -> Shapes:
    """Discs, or the wedges of them that cameras see."""
    bearings = azimuth[:, None] + fov[:, None] * np.linspace(-0.5, 0.5, _CORNERS + 1)[None]
    if space.earth_radius is None:
        rims = centres[:, None] + reach[:, None, None] * direction(np.radians(90 - bearings))
    else:
        import pyproj  # it is slow to load

        sphere = pyproj.Geod(a=space.earth_radius, f=0)
        arcs = reach.clip(max=_LONGEST_ARC * space.earth_radius)[:, None]
        lon, lat, bearings, arcs = np.broadcast_arrays(
            centres[:, :1], centres[:, 1:], bearings, arcs
        )
        lon, lat, _ = sphere.fwd(lon, lat, bearings, arcs)
        rims = np.asarray(space.unwrapped(np.stack([lon, lat], -1), centres[:, :1]))

    is_full = fov >= 360
    rims[is_full, -1] = rims[is_full, 0]
    apex = np.where(is_full[:, None], rims[:, 0], centres)
    return repaired(np.asarray(shapely.polygons(np.concatenate([apex[:, None], rims], 1))))
