"""Regular covering patterns, laid on a region's sites.

A *lattice* is all the points that whole numbers of two steps, its *basis*, reach from an origin.
"""

import numpy as np
import shapely
from jaxtyping import Float
from scipy.spatial import KDTree

from sensorjax.geometry.arrays import Indices, Point, Points
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.shapes import are_near
from sensorjax.geometry.vectors import cross, norm

Basis = Float[np.ndarray, "2 2"]
"""A lattice's two steps, one in each row."""

_HEXAGONAL = np.array([[3**0.5, 0], [3**0.5 / 2, 1.5]])
"""The basis of the thinnest cover of the plane by discs of radius 1."""
_MOST_STEPS = 600
"""A basis is looked for among the steps from one site to so many of its neighbours."""
_USUAL_SHARE = 0.7
"""A lattice's usual move is the distance within which this share of its points have a site."""
_ON_SITE = 1e-3
"""A lattice lies on the sites if its usual move is under this share of the radius."""
_MARGIN_IN_MOVES = 1.5
"""Otherwise it is laid out for a radius that is shorter by so many usual moves."""
_ROUNDING = 1e-6
"""Products of two steps are equal if they differ by this share of the squared radius."""


def pattern_sites(region: PlanarShapes, sites: Points, radius: float, q: int) -> Indices:
    """The `sites` that are nearest to the points of `q` lattices, each of which covers the plane.

    If the sites form a lattice themselves, it is their sparsest sublattice that covers. Otherwise
    it is hexagonal, and closer by about as much as a point must move. Holes may remain.
    """
    tree = KDTree(sites)
    central = _central_sites(region, sites, tree, radius)
    origin = central[0]

    def usual_move(basis: Basis) -> float:
        points = _lattice(region, origin, basis, radius)
        inside = points[shapely.contains_xy(region.outline, *points.T)]
        if not len(inside):
            return np.inf
        moves, _ = tree.query(inside)
        return float(np.quantile(moves, _USUAL_SHARE))

    basis = _sparsest_basis(central - origin, radius)
    if basis is None or usual_move(basis) > _ON_SITE * radius:
        margin = _MARGIN_IN_MOVES * usual_move(_HEXAGONAL * radius)
        basis = _HEXAGONAL * max(radius - margin, radius / 2)

    layers = []
    for layer_origin in central[:q]:
        _, nearest = tree.query(_lattice(region, layer_origin, basis, radius))
        layers.append(nearest)
    return np.unique(np.concatenate(layers))


def _central_sites(region: PlanarShapes, sites: Points, tree: KDTree, radius: float) -> Points:
    """The sites around the point that is deepest in the region, the nearest first."""
    spoke = shapely.maximum_inscribed_circle(np.asarray(region.outline), tolerance=radius)
    deepest = shapely.get_coordinates(spoke)[0]
    _, nearest = tree.query(deepest, min(len(sites), _MOST_STEPS))
    return sites[np.atleast_1d(nearest)]


def _sparsest_basis(steps: Points, radius: float) -> Basis | None:
    """The two steps that span the most area, of those whose lattice leaves no hole.

    It leaves none if the triangle between them has no obtuse angle, and fits in a circle of that
    radius. The circle through the corners of a triangle has the radius abc / (4 × its area).
    """
    length = norm(steps)
    dot = steps @ steps.T
    parallelogram = cross(steps[:, None], steps[None])
    third_side = np.linalg.norm(steps[:, None] - steps[None], axis=-1)
    slack = _ROUNDING * radius**2

    is_anticlockwise = parallelogram > slack
    is_acute_at_origin = dot >= -slack
    is_acute_at_tips = dot <= np.minimum.outer(length, length) ** 2 + slack
    fits_circle = np.outer(length, length) * third_side <= 2 * parallelogram * radius
    covers = is_anticlockwise & is_acute_at_origin & is_acute_at_tips & fits_circle
    if not covers.any():
        return None
    first, second = divmod(np.where(covers, parallelogram, 0).argmax(), len(steps))
    return steps[[first, second]]


def _lattice(region: PlanarShapes, origin: Point, basis: Basis, radius: float) -> Points:
    """The points of a lattice that are within `radius` of the region."""
    low, high = region.bounds
    left, bottom = low - radius
    right, top = high + radius
    corners = np.array([[left, bottom], [left, top], [right, bottom], [right, top]])

    corners_in_steps = (corners - origin) @ np.linalg.inv(basis)
    fewest = np.floor(corners_in_steps.min(0))
    most = np.ceil(corners_in_steps.max(0))
    counts = np.meshgrid(np.arange(fewest[0], most[0] + 1), np.arange(fewest[1], most[1] + 1))
    points = origin + np.stack(counts, -1).reshape(-1, 2) @ basis
    return points[are_near(region.outline, points, radius)]
