"""Regular covering patterns, laid on a region's sites."""

import numpy as np
import shapely
from jaxtyping import Float
from scipy.spatial import KDTree

from sensorjax.geometry.regions.region import PlanarRegion, Points

Basis = Float[np.ndarray, "2 2"]
_MOST_VECTORS = 600
_ON_SITE = 1e-3  # of the radius


def pattern_sites(region: PlanarRegion, sites: Points, radius: float, q: int) -> np.ndarray:
    """Indices of the `sites` nearest to the points of `q` lattices that each cover the plane.

    If the sites form a lattice themselves, it is their sparsest sublattice that covers. Otherwise
    it is hexagonal, and closer by about as much as a point must move. Holes may remain.
    """
    tree = KDTree(sites)
    outline = np.asarray(region.outline)
    inner = shapely.get_coordinates(shapely.maximum_inscribed_circle(outline, radius))[0]
    count = min(len(sites), _MOST_VECTORS)
    near = sites[np.atleast_1d(tree.query(inner, count)[1])]
    basis = _sublattice(near - near[0], radius)

    def move(basis: Basis) -> float:
        """How far most of the lattice's points in the region are from a site, at most."""
        points = _points(region, near[0], basis, radius)
        inside = points[shapely.contains_xy(outline, *points.T)]
        return float(np.quantile(tree.query(inside)[0], 0.7)) if len(inside) else np.inf

    if basis is None or move(basis) > _ON_SITE * radius:
        hexagonal = np.array([[3**0.5, 0], [3**0.5 / 2, 1.5]])
        basis = hexagonal * max(radius - 1.5 * move(hexagonal * radius), radius / 2)
    layers = [tree.query(_points(region, origin, basis, radius))[1] for origin in near[:q]]
    return np.unique(np.concatenate(layers))


def _sublattice(vectors: Points, radius: float) -> Basis | None:
    """The two vectors that span the most area, of those whose lattice leaves no hole: the triangle
    between them has no obtuse angle, and fits in a circle of that radius."""
    length = np.hypot(*vectors.T)
    dot = vectors @ vectors.T
    area = np.outer(vectors[:, 0], vectors[:, 1]) - np.outer(vectors[:, 1], vectors[:, 0])
    third = np.linalg.norm(vectors[:, None] - vectors, axis=-1)
    slack = 1e-6 * radius**2
    acute = (dot >= -slack) & (dot <= np.minimum.outer(length, length) ** 2 + slack)
    fits = acute & (area > slack) & (np.outer(length, length) * third <= 2 * area * radius)
    if not fits.any():
        return None
    return vectors[list(np.unravel_index(np.where(fits, area, 0).argmax(), area.shape))]


def _points(region: PlanarRegion, origin: np.ndarray, basis: Basis, radius: float) -> Points:
    """Those of the lattice that are within `radius` of the region."""
    (left, bottom), (right, top) = region.bounds + np.array([[-radius], [radius]])
    corners = np.array([[left, bottom], [left, top], [right, bottom], [right, top]])
    steps = (corners - origin) @ np.linalg.inv(basis)
    axes = [np.arange(np.floor(along.min()), np.ceil(along.max()) + 1) for along in steps.T]
    points = origin + np.stack(np.meshgrid(*axes), -1).reshape(-1, 2) @ basis
    return points[shapely.dwithin(region.outline, shapely.points(points), radius)]
