"""What each placed sensor sees, as a polygon for maps and files. Circles become 96-gons."""

import warnings
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.field import Field
from sensorjax.geometry.joins import TURN, Indices, Values
from sensorjax.geometry.rows import Counts
from sensorjax.geometry.scenes.visibility import visibility_polygons
from sensorjax.geometry.shapes import (
    Shapes,
    noded_tree,
    of_dimension,
    repaired,
)
from sensorjax.geometry.sight.obstacles import Obstacles, SightWarning
from sensorjax.geometry.sight.terrain import window_of
from sensorjax.geometry.vectors import Points, direction

_CORNERS = 96


class Outlines(NamedTuple):
    """An entry for each placed sensor and each of its modalities."""

    site: Indices
    kind: Indices
    modality: Indices
    shapes: Shapes
    """In the field's coordinates. An unlimited range is cut off beyond the sites and targets."""


def seen_outlines(field: Field, counts: Counts) -> Outlines:
    """There are none if the field comes from a matrix or from distances."""
    ranges = np.zeros((field.n_sites, len(field.sensors), len(field.modalities)))
    for kind, modality in np.ndindex(ranges.shape[1:] if field.targets is not None else (0, 0)):
        radius = field.sensors[kind].range_for(field.modalities[modality])
        ranges[:, kind, modality] = 0 if radius is None else radius
    site, kind, modality = np.nonzero((ranges > 0) & (np.asarray(counts) > 0)[..., None])
    obstacles = field.obstacles or Obstacles()
    if obstacles.footprints is not None or not len(site):
        return Outlines(site, kind, modality, shapely.get_parts(obstacles.footprints)[site])
    eyes = np.asarray(field.sites, float)[site, :2]
    if obstacles.segments is not None:
        eyes = np.asarray(obstacles.beside_walls(field.space, eyes))
    radii = ranges[site, kind, modality]
    radii = np.where(np.isinf(radii), _extent(field), radii)
    fovs = [np.broadcast_to(360 if s.fov is None else s.fov, field.n_sites) for s in field.sensors]
    fov = np.array(fovs, float)[kind, site]
    azimuth = np.nan_to_num(field.azimuths[site, kind])
    shapes = _sectors(field, eyes, radii, azimuth, fov)
    if obstacles.segments is not None:
        shapes = shapely.intersection(shapes, _among_walls(obstacles, eyes, shapes))
    if obstacles.terrain is not None:
        for one in np.unique(site):
            viewshed = _viewshed(field, one, shapely.total_bounds(shapes[site == one]))
            shapes[site == one] = shapely.intersection(shapes[site == one], viewshed)
    areas = [shapely.MultiPolygon(list(of_dimension(shape, 2))) for shape in shapes]
    return Outlines(site, kind, modality, np.array(areas))


def _extent(field: Field) -> float:
    shape = None if field.region is None else field.region.polygon
    given = (field.sites, field.targets, shapely.get_coordinates(shape))
    points = np.vstack([np.asarray(places, float)[:, :2] for places in given])
    return 1.05 * float(field.space.distance(points.min(0), points.max(0))) or 1.0


def _sectors(field: Field, eyes: Points, radii: Values, azimuth: Values, fov: Values) -> Shapes:
    bearings = azimuth[:, None] + fov[:, None] * np.linspace(-0.5, 0.5, _CORNERS + 1)[None]
    if (sphere := field.space.earth_radius) is None:
        rims = eyes[:, None] + radii[:, None, None] * direction(np.radians(90 - bearings))
    else:
        import pyproj

        arcs = radii.clip(max=1.5 * sphere)[:, None]
        lon, lat, bearings, arcs = np.broadcast_arrays(eyes[:, :1], eyes[:, 1:], bearings, arcs)
        rims = np.stack(pyproj.Geod(a=sphere, f=0).fwd(lon, lat, bearings, arcs)[:2], -1)
        rims = np.asarray(field.space.unwrapped(rims, eyes[:, :1]))
    apex = np.where((fov < 360)[:, None], eyes, rims[:, 0])
    rims[fov >= 360, -1] = rims[fov >= 360, 0]
    return repaired(np.asarray(shapely.polygons(np.concatenate([apex[:, None], rims], 1))))


def _among_walls(obstacles: Obstacles, eyes: Points, sectors: Shapes) -> Shapes:
    walls = obstacles.walls()
    noded = noded_tree(walls.segments)
    tolerance = walls.tolerance
    reach = np.nan_to_num(shapely.hausdorff_distance(sectors, shapely.points(eyes)), nan=tolerance)
    whole = np.zeros(len(eyes)), np.full(len(eyes), TURN)
    corners, eye = visibility_polygons(eyes, reach, *whole, noded, tolerance)
    polygons = repaired(np.asarray(shapely.polygons(shapely.linearrings(corners, indices=eye))))
    near = shapely.dwithin(walls.solid, shapely.points(eyes), tolerance)
    polygons[near] = shapely.difference(polygons[near], walls.solid)
    return polygons


def _viewshed(field: Field, site: int, bounds: Values) -> BaseGeometry:
    """The cells within these bounds that a site sees."""
    obstacles = field.obstacles
    assert obstacles is not None and obstacles.terrain is not None
    terrain = obstacles.terrain
    if np.isnan(bounds).any():
        return shapely.Polygon()
    corners = terrain.cells(bounds[[[0, 1], [0, 3], [2, 1], [2, 3]],])
    low, high = window_of(corners.clip(0, np.array([terrain.shape]) - 1))
    cells = np.indices(tuple(high - low)).reshape(2, -1).T + low[None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SightWarning)  # of cells with no data
        view = Field(
            sites=np.asarray(field.sites)[[site]],
            targets=terrain.from_grid(cells + 0.5),
            terrain=terrain,
            height=np.broadcast_to(np.asarray(obstacles.height), field.n_sites)[site],
            target_height=np.asarray(obstacles.target_height),
        )
    seen = np.asarray(view.depth([True])).reshape(high - low)
    row, column = np.nonzero(np.diff(seen, prepend=0, append=0))
    runs = np.asarray(shapely.box(row[::2], column[::2], row[::2] + 1, column[1::2]))
    joined = shapely.simplify(shapely.union_all(runs), 0)
    return shapely.transform(joined, lambda places: terrain.from_grid(places + low[None]))
