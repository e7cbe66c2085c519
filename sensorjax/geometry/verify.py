"""What `verify` knows of geometry. It reads a field's inputs, and shares no code with the masks."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.spatial import KDTree

from sensorjax.core.arrays import AnyArray
from sensorjax.geometry.field import Field
from sensorjax.geometry.sight.tables import Entries, Table

_TOLERANCE = 1e-9
_FEW_PAIRS = 1000  # measured sooner than a tree is built

_Pairs = tuple[np.ndarray, np.ndarray, np.ndarray]


def sightings(
    field: Field,
    sites: np.ndarray,
    kind: int = 0,
    modality: int = 0,
    among: Bool[np.ndarray, " targets"] | None = None,
) -> sparse.csr_array:
    """Targets × `sites`: 1 where a sensor of this type, at that site, sees the target. Rows
    that are not `among` those wanted may be left empty."""
    shape = (field.n_targets, len(sites))
    radius = field.sensors[kind].range_for(field.modalities[modality])
    if radius is None or 0 in shape:
        return sparse.csr_array(shape, dtype=np.int64)
    reach = np.broadcast_to(_floats(radius), field.n_sites)[sites] * (1 + _TOLERANCE)
    if field.given_covers is not None:
        table = field.given_covers[modality][kind]
        assert table is not None
        target, place, value = _stored(table, sites, 0)
        seen = value != 0
    elif field.given_distances is not None:
        target, place, value = _stored(field.given_distances, sites, np.inf)
        seen = (value <= reach[place]) & (value < np.inf)
    else:
        target, place, value = _nearby(field, _floats(field.targets), sites, reach, _boxes(field))
        seen = value <= reach[place]
        if among is not None:
            seen &= among[target]
        if not field.unobstructed:
            from sensorjax.geometry.sight.verify import in_sight  # Shapely is slow to load

            seen[seen] = in_sight(field, kind, target[seen], sites[place[seen]])
    order = np.flatnonzero(seen)[np.argsort(target[seen], kind="stable")]
    ends = np.searchsorted(target[order], np.arange(shape[0] + 1))
    return sparse.csr_array((np.ones(len(order), np.int64), place[order], ends), shape=shape)


def too_close(field: Field, sites: np.ndarray, separation: float) -> Int[np.ndarray, "pairs 2"]:
    """The pairs among `sites`, lower index first, that stand closer than `separation`."""
    if not len(sites):
        return np.zeros((0, 2), int)
    reach = np.full(len(sites), separation * (1 - _TOLERANCE))
    first, second, length = _nearby(field, _floats(field.sites)[sites], sites, reach)
    close = (length < reach[second]) & (sites[first] < sites[second])
    return np.stack([sites[first[close]], sites[second[close]]], -1)


def _floats(array: AnyArray | None) -> Float[np.ndarray, "..."]:
    return np.asarray(array, np.float64)


def _stored(table: Table, sites: np.ndarray, absent: float) -> _Pairs:
    """Target, position in `sites` and value, for each entry in the columns `sites`."""
    if not isinstance(table, Entries):
        columns = np.asarray(table)[:, sites]
        target, place = np.nonzero(columns != absent)
        return target, place, _floats(columns[target, place])
    position = np.full(table.shape[1], -1)
    position[sites] = np.arange(len(sites))
    row, column, value = map(np.asarray, (table.row, table.column, table.value))
    held = np.flatnonzero((position >= 0)[column])
    return row[held], position[column[held]], _floats(value[held])


def _boxes(field: Field) -> Float[np.ndarray, "sites 4"] | None:
    """The bounds of the footprints, if the sites have them."""
    if field.obstacles is None or field.obstacles.footprints is None:
        return None
    import shapely

    return shapely.bounds(shapely.get_parts(field.obstacles.footprints))


def _nearby(
    field: Field,
    points: np.ndarray,
    sites: np.ndarray,
    reach: np.ndarray,
    boxes: np.ndarray | None = None,
) -> _Pairs:
    """Point, position in `sites` and distance, for at least every pair within `reach`."""
    centres = _floats(field.sites)[sites]
    sphere = field.space.earth_radius
    if len(points) * len(sites) <= _FEW_PAIRS:
        place, point = np.divmod(np.arange(len(points) * len(sites)), len(points))
    else:
        if boxes is not None:
            x, y, turn = *points.T, np.inf if sphere is None else 360
            lists = [
                np.flatnonzero(
                    (y >= bottom) & (y <= top) & ((x - left) % turn <= right - left + 1e-9)
                )
                for left, bottom, right, top in boxes[sites]
            ]
        elif sphere is None:
            lists = KDTree(points).query_ball_point(centres, reach * 1.001)
        else:  # a chord is never longer than its arc
            lists = KDTree(_unit(points)).query_ball_point(_unit(centres), reach / sphere + 1e-12)
        place = np.repeat(np.arange(len(sites)), [len(near) for near in lists])
        point = np.concatenate([np.asarray(near, int) for near in lists])
    a, b = points[point], centres[place]
    if sphere is None:
        return point, place, np.linalg.norm(a - b, axis=1)
    (east, north) = np.deg2rad(a - b).T
    lat_a = np.deg2rad(a[:, 1])
    lat_b = np.deg2rad(b[:, 1])
    share = np.sin(north / 2) ** 2 + np.cos(lat_a) * np.cos(lat_b) * np.sin(east / 2) ** 2
    return point, place, 2 * sphere * np.arctan2(np.sqrt(share), np.sqrt(np.abs(1 - share)))


def _unit(degrees: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 3"]:
    lon, lat = np.deg2rad(degrees).T
    return np.column_stack([np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)])
