"""Finding the points of one file among those of another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from sensorjax.io._messages import InputError
from sensorjax.io._points import Points, header_units, numbered_ids, unit_scales
from sensorjax.io._table import Table
from sensorjax.io.frames.crs import Coordinates, from_degrees, metres_by_axis

_SAME_METRES = 0.01
"""Projected points this close are at one place. It is what a spreadsheet's rounding leaves."""
_SAME_DEGREES = 1e-7
"""Points this close in degrees, which is about a centimetre, are at one place."""
_SAME_SHARE = 1e-12
"""In an unknown unit, the tolerance is this share of the largest coordinate."""
_UNMATCHED = -1


def locate(sites: Points, others: Points) -> Int[np.ndarray, " found"]:
    """Find the indices of all `sites` that stand where one of `others` does."""
    found: list[int] = []
    for i, matches in enumerate(_matching_sites(sites, others)):
        if not matches:
            raise InputError(f"{others.where(i)} is at none of the sites. Drop it, or fix it.")
        found.extend(matches)
    return np.unique(np.array(found, int))


def include(sites: Points, others: Points) -> tuple[Points, Int[np.ndarray, " others"]]:
    """Give each of `others` a site of its own, and add a site for any that stands at none.

    Where several sites share a spot, the one with the same id is preferred.

    Returns:
        The sites with the additions, and the index among them of each of `others`.
    """
    index = _assign_sites(sites, others)
    extra = np.flatnonzero(index == _UNMATCHED)
    if not len(extra):
        return sites, index

    index[extra] = len(sites) + np.arange(len(extra))
    return _appended(sites, others, extra), index


def taken(points: Points, rows: Int[np.ndarray, " some"]) -> Points:
    """Pick the points at these positions, which may repeat."""
    return replace(
        points,
        coordinates=points.coordinates[rows],
        ids=tuple(points.ids[row] for row in rows.tolist()),
        table=points.table.take(rows),
    )


def stacked(files: Sequence[Points]) -> Points:
    """Join the places and the ids of files that are in one frame. Their columns are left out."""
    if len(files) == 1:
        return files[0]

    ids: list[str] = []
    for points in files:
        if points.id_column is None:
            ids += [str(row) for row in range(len(ids), len(ids) + len(points))]
        else:
            ids += points.ids

    source = " and ".join(points.source for points in files)
    return replace(
        files[0],
        coordinates=np.vstack([points.coordinates for points in files]),
        ids=numbered_ids(ids),
        id_column=None,
        table=Table(source, {}, rows=range(1, len(ids) + 1), row_word="point"),
        coordinate_columns=(),
    )


def _assign_sites(sites: Points, others: Points) -> Int[np.ndarray, " others"]:
    """Choose a site for each of `others`, or `_UNMATCHED`. No site is used twice."""
    matches = _matching_sites(sites, others)
    index = np.full(len(others), _UNMATCHED)
    used: set[int] = set()

    for needs_same_id in (True, False):
        for i in np.flatnonzero(index == _UNMATCHED):
            for site in matches[i]:
                if site in used:
                    continue
                if needs_same_id and sites.ids[site] != others.ids[i]:
                    continue
                index[i] = site
                used.add(site)
                break
    return index


def _matching_sites(sites: Points, others: Points) -> list[list[int]]:
    """List the sites at the place of each of `others`. Without coordinates, ids must match."""
    from scipy.spatial import KDTree

    if not len(sites) or not len(others):
        return [[] for _ in others.ids]

    if not sites.coordinates.size or not others.coordinates.size:
        by_id = {name: [i] for i, name in enumerate(sites.ids)}
        return [by_id.get(name, []) for name in others.ids]

    tree = KDTree(sites.coordinates)
    return list(tree.query_ball_point(others.coordinates, _tolerance(sites), return_sorted=True))


def _tolerance(sites: Points) -> float:
    """Give the distance within which a point is at a site, in the unit of the coordinates."""
    if sites.crs is not None:
        return _SAME_METRES
    if sites.geographic:
        return _SAME_DEGREES
    return _SAME_SHARE * np.abs(sites.coordinates).max()


def _appended(sites: Points, others: Points, extra: Int[np.ndarray, " extra"]) -> Points:
    """Add the rows `extra` of `others` to the sites, as if they had been in the sites' file."""
    axes = sites.coordinates.shape[1]
    if axes and not others.coordinates.shape[1]:
        raise InputError(f"{others.where(extra[0])} has no site's id, and no coordinates.")

    coordinates = others.coordinates[extra, :axes]
    written = _as_written(sites, coordinates)
    written_columns = sites.coordinate_columns[: written.shape[1]]
    new_ids = _unused_ids(sites, others, extra)

    def new_cells(name: str) -> Sequence[str]:
        if name == sites.id_column:
            return new_ids
        if name in written_columns:
            axis = written_columns.index(name)
            return [str(value) for value in written[:, axis]]
        if name in others.columns:
            return [others.columns[name][i] for i in extra]
        return [""] * len(extra)

    new_rows = [f"added from {others.where(i)}" for i in extra]
    table = replace(
        sites.table,
        columns={name: (*cells, *new_cells(name)) for name, cells in sites.columns.items()},
        rows=[*sites.table.rows, *new_rows],
        geometry=None,
        positions=None,
    )
    return replace(
        sites,
        coordinates=np.vstack([sites.coordinates, coordinates]),
        ids=(*sites.ids, *new_ids),
        table=table,
    )


def _unused_ids(sites: Points, others: Points, extra: Int[np.ndarray, " extra"]) -> list[str]:
    """Give the rows `extra` of `others` ids that no site has."""
    used = set(sites.ids)
    ids = []
    for i in extra:
        name = others.ids[i] if others.id_column else f"existing-{i}"
        while name in used:
            name = f"existing-{name}"
        ids.append(name)
        used.add(name)
    return ids


def _as_written(sites: Points, coordinates: Coordinates) -> Coordinates:
    """Convert coordinates to the system and the units of the sites' own columns."""
    crs = sites.crs if isinstance(sites.declared, str | None) else sites.declared

    # The length of the file's unit in metres, if it is known.
    metres = None
    if crs is None:
        if sites.unit:
            metres = sites.unit.size
    else:
        if crs.is_projected:
            metres = metres_by_axis(crs, coordinates.shape[1])
        if sites.geographic:
            coordinates = from_degrees(coordinates, crs)
        elif metres is not None:
            coordinates = coordinates / metres

    if metres is None or not sites.coordinate_columns:
        return coordinates

    as_headed = replace(sites, units=header_units(sites.coordinate_columns))
    scales = unit_scales(as_headed, metres)
    return coordinates / scales[:, : coordinates.shape[1]]
