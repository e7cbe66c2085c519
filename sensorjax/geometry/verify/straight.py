"""The check of straight distances."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from sensorjax.geometry.pairs import PairIndices, PairPoints
from sensorjax.geometry.space import Space

_FEW_PAIRS = 1000
"""So many pairs are measured sooner than a tree is built."""


def lengths(space: Space, first: PairPoints, second: PairPoints) -> Float[np.ndarray, " pairs"]:
    """The distance within each pair. On the Earth, it is by the haversine formula."""
    if space.earth_radius is None:
        return np.linalg.norm(first - second, axis=1)
    east, north = np.deg2rad(first - second).T
    cosines = np.cos(np.deg2rad(first[:, 1])) * np.cos(np.deg2rad(second[:, 1]))
    haversine = np.sin(north / 2) ** 2 + cosines * np.sin(east / 2) ** 2
    half_angle = np.arctan2(np.sqrt(haversine), np.sqrt(np.abs(1 - haversine)))
    return 2 * space.earth_radius * half_angle


def candidates(
    space: Space,
    points: Float[np.ndarray, "points dimensions"],
    centres: Float[np.ndarray, "centres dimensions"],
    reach: Float[np.ndarray, " centres"],
    boxes: Float[np.ndarray, "centres 4"] | None = None,
) -> tuple[PairIndices, PairIndices]:
    """Points and centres, for at least every pair within the centre's reach and in its box."""
    all_pairs = len(points) * len(centres)
    if all_pairs <= _FEW_PAIRS or (boxes is None and np.isinf(reach).all()):
        centre, point = np.divmod(np.arange(all_pairs), max(len(points), 1))
        return point, centre

    if boxes is not None:
        return _in_boxes(space, points, boxes)
    if space.earth_radius is None:
        radii = reach * 1.001
    else:
        points = on_unit_sphere(points)
        centres = on_unit_sphere(centres)
        radii = reach / space.earth_radius + 1e-12  # a chord is never longer than its arc
    tree = KDTree(points, balanced_tree=False)  # balancing takes longer than it saves
    if radii.min() == radii.max():  # joining two trees makes no Python lists, and is faster
        pairs = KDTree(centres).sparse_distance_matrix(tree, radii[0], output_type="ndarray")
        return pairs["j"], pairs["i"]

    lists = tree.query_ball_point(centres, radii, return_sorted=False)
    centre = np.repeat(np.arange(len(centres)), [len(near) for near in lists])
    point = np.concatenate([np.asarray(near, int) for near in lists])
    return point, centre


def on_unit_sphere(degrees: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "points 3"]:
    """Longitudes and latitudes in 3-D, where chords rank as arcs do."""
    lon, lat = np.deg2rad(degrees).T
    return np.column_stack([np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)])


def _in_boxes(
    space: Space, points: Float[np.ndarray, "points 2"], boxes: Float[np.ndarray, "boxes 4"]
) -> tuple[PairIndices, PairIndices]:
    """Each point, with each box that holds it."""
    import shapely  # it is slow to load

    tree = shapely.STRtree(np.asarray(shapely.box(*boxes.T)))
    x, y = points.T
    numbers = []
    for turn in space.longitude_turns:
        point, box = tree.query(np.asarray(shapely.points(x + turn, y)))
        numbers.append(box * len(points) + point)

    # A box that goes right round the Earth may hold a point at both its ends.
    in_order = np.sort(np.concatenate(numbers))
    box, point = np.divmod(in_order[np.diff(in_order, prepend=-1) > 0], len(points))
    return point, box
