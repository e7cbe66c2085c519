"""Finding the points of one file among those of another."""

import dataclasses

import numpy as np
from jaxtyping import Int

from sensorjax.io._messages import InputError
from sensorjax.io._points import Points, header_units, unit_scales
from sensorjax.io.frames.crs import Coordinates, from_degrees, metres_per_unit

_SAME_DEGREES = 1e-7  # about a centimetre: what a spreadsheet's rounding leaves
_SAME_METRES = 0.01


def locate(sites: Points, others: Points) -> Int[np.ndarray, " found"]:
    """The indices of all `sites` that stand where one of `others` does."""
    matches = _matches(sites, others)
    for i, near in enumerate(matches):
        if not near:
            raise InputError(f"{others.where(i)} is at none of the sites. Drop it, or fix it.")
    return np.unique(np.array([site for near in matches for site in near], int))


def include(sites: Points, others: Points) -> tuple[Points, Int[np.ndarray, " others"]]:
    """`sites`, with those of `others` added that stand at no site, and each of `others`' index.

    Where several sites share a spot, the one with the same id is preferred, and none is used twice.
    """
    matches = _matches(sites, others)
    index = np.full(len(others), -1)
    taken = set()
    for by_id in (True, False):
        for i in np.flatnonzero(index < 0):
            for site in matches[i]:
                if site not in taken and (not by_id or sites.ids[site] == others.ids[i]):
                    index[i] = site
                    taken.add(site)
                    break
    extra = np.flatnonzero(index < 0)
    index[extra] = len(sites) + np.arange(len(extra))
    return (_appended(sites, others, extra) if len(extra) else sites), index


def _matches(sites: Points, others: Points) -> list[list[int]]:
    from scipy.spatial import KDTree

    if not len(sites) or not len(others):
        return [[] for _ in others.ids]
    if not (sites.coordinates.size and others.coordinates.size):  # one of them has only ids
        index = {name: [i] for i, name in enumerate(sites.ids)}
        return [index.get(name, []) for name in others.ids]
    reach = _SAME_DEGREES if sites.geographic else 1e-12 * np.abs(sites.coordinates).max()
    reach = reach if sites.crs is None else _SAME_METRES
    return list(
        KDTree(sites.coordinates).query_ball_point(others.coordinates, reach, return_sorted=True)
    )


def _as_written(sites: Points, coordinates: Coordinates) -> Coordinates:
    """Coordinates in the system and the units of the sites' own columns."""
    crs = sites.crs if isinstance(sites.declared, str | None) else sites.declared
    metres = sites.unit.size if sites.unit else None
    if crs is not None:
        metres = metres_per_unit(crs) if crs.is_projected else None
        if sites.geographic:
            coordinates = from_degrees(coordinates, crs)
        elif metres:
            coordinates = coordinates / metres
    if metres is None or not sites.coordinate_columns:
        return coordinates
    headed = dataclasses.replace(sites, units=header_units(sites.coordinate_columns))
    return coordinates / unit_scales(headed, metres)[:, : coordinates.shape[1]]


def _appended(sites: Points, others: Points, extra: Int[np.ndarray, " extra"]) -> Points:
    if sites.coordinates.shape[1] and not others.coordinates.shape[1]:
        raise InputError(f"{others.where(extra[0])} has no site's id, and no coordinates.")
    coordinates = others.coordinates[extra, : sites.coordinates.shape[1]]
    written = _as_written(sites, coordinates)
    ids = list(sites.ids)
    used = set(sites.ids)
    for i in extra:
        name = others.ids[i] if others.id_column else f"existing-{i}"
        while name in used:
            name = f"existing-{name}"
        ids.append(name)
        used.add(name)
    columns = {}
    for name, cells in sites.columns.items():
        if name == sites.id_column:
            more = ids[len(sites) :]
        elif name in sites.coordinate_columns[: written.shape[1]]:
            more = map(str, written[:, sites.coordinate_columns.index(name)])
        else:
            theirs = others.columns.get(name, [""] * len(others))
            more = (theirs[i] for i in extra)
        columns[name] = (*cells, *more)
    rows = [*sites.table.rows, *(f"added from {others.where(i)}" for i in extra)]
    return dataclasses.replace(
        sites,
        coordinates=np.vstack([sites.coordinates, coordinates]),
        ids=tuple(ids),
        table=dataclasses.replace(
            sites.table, columns=columns, rows=rows, geometry=None, positions=None
        ),
    )
