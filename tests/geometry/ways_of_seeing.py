"""Seeded fields that mix each released way of seeing, and what they should always give.

`stored/release-0.2.0/covers.npz` holds `answers()` as that release computed them.
"""

import itertools
import warnings

import jax
import numpy as np
import shapely
from scipy import ndimage, sparse

import sensorjax as sj
from sensorjax.geometry.filters.terrain.model import Terrain

SITES = 24
TARGETS = 90
SIDE = 100
DEGREES_PER_UNIT = np.array([1.5e-5, 0.9e-5])
CORNER_IN_DEGREES = np.array([-1.0, 52.4])

AREA = shapely.box(5, 5, 95, 95).difference(shapely.box(60, 10, 75, 30))
TRACTS = [shapely.box(5, 5, 55, 95), shapely.box(55, 5, 95, 50), shapely.box(40, 40, 90, 90)]
ROADS = [shapely.LineString([(3, 8), (48, 41), (97, 37)]), shapely.LineString([(30, 96), (36, 4)])]
BLOCKS = [shapely.box(20, 60, 33, 72), shapely.LineString([(50, 20), (52, 70), (80, 66)])]


def _points(seed, count, dimensions=2):
    return np.random.default_rng(seed).uniform(1, SIDE - 1, (count, dimensions))


def _segments():
    starts = _points(3, 6)
    return np.stack([starts, starts + (_points(4, 6) - 50) / 2], 1)


def _hills():
    noise = np.random.default_rng(5).random((25, 25))
    heights = 150 * ndimage.gaussian_filter(noise, 2)
    return Terrain(heights, np.array([[4.0, 0, 0], [0, -4, SIDE]]))


def _in_degrees(points):
    return CORNER_IN_DEGREES + points * DEGREES_PER_UNIT


def _sensors():
    rng = np.random.default_rng(6)
    return {
        "disc": [sj.Sensor(radius=rng.uniform(25, 45, SITES))],
        "camera": [sj.Sensor(radius=55, fov=100, azimuths=4)],
        "aimed": [sj.Sensor(radius=60, fov=140, azimuths=rng.uniform(0, 360, (SITES, 1)))],
        "mixed": [
            sj.Sensor(radius={"heat": 40, "sound": 20}, cost=2),
            sj.Sensor(radius={"sound": 50}, fov=180, azimuths=[30, 200]),
        ],
    }


def _moved(value, geographic):
    if not geographic or value is None:
        return value
    if isinstance(value, np.ndarray):
        return _in_degrees(value)
    if isinstance(value, list):
        return [shapely.transform(shape, _in_degrees) for shape in value]
    return shapely.transform(value, _in_degrees)


def _target_choices():
    return {
        "points": {"targets": _points(2, TARGETS)},
        "area": {"targets": AREA},
        "tracts": {"targets": TRACTS, "weights": [3, 10, 5]},
        "roads": {"targets": ROADS},
    }


def _located_fields():
    walls = {"open": None, "segments": _segments(), "blocks": BLOCKS}
    mixes = itertools.product(_target_choices(), _sensors(), walls, ("plane", "earth", "hills"))
    for targets, sensors, wall, ground in mixes:
        options = _target_choices()[targets] | {"sites": _points(1, SITES), "walls": walls[wall]}
        for name in ("targets", "sites", "walls"):
            options[name] = _moved(options[name], ground == "earth")
        if ground == "hills":
            options |= {"terrain": _hills(), "height": 3 + np.arange(SITES) % 4, "target_height": 1}
        field = sj.Field(sensors=_sensors()[sensors], geographic=ground == "earth", **options)
        yield f"{targets}-{sensors}-{wall}-{ground}", field


def _footprint_fields():
    outlines = shapely.buffer(shapely.points(_points(1, SITES)), 28, quad_segs=2)
    for (name, options), geographic in itertools.product(_target_choices().items(), (False, True)):
        options = options | {"targets": _moved(options["targets"], geographic)}
        polygons = _moved(list(outlines), geographic)
        field = sj.Field.from_footprints(polygons, geographic=geographic, **options)
        yield f"{name}-footprints-{geographic}", field


def _table_fields():
    table = np.random.default_rng(7).uniform(0, 100, (TARGETS, SITES))
    types = [sj.Sensor(radius=20), sj.Sensor(radius=45, cost=3)]
    yield "matrix", sj.Field.from_matrix(table < 30)
    yield "sparse-matrix", sj.Field.from_matrix(sparse.csr_array(table < 30))
    yield "distances", sj.Field.from_distances(np.where(table < 80, table, np.inf), sensors=types)
    stored = sparse.csr_array(np.where(table < 40, table, 0))
    yield "sparse-distances", sj.Field.from_distances(stored, sensors=types)
    yield "no-radius", sj.Field.from_distances(stored)
    by_type = {"a": {"heat": table < 25}, "b": {"heat": table > 80, "sound": table < 50}}
    yield "locations", sj.Field.from_locations(by_type, cost=[1, 2])


def _other_fields():
    sites = _points(1, SITES, 3)
    targets = _points(2, TARGETS, 3)
    yield "space", sj.Field(sites=sites, targets=targets, radius=45)
    cameras = _sensors()["camera"]
    yield "space-walls", sj.Field(sites=sites, targets=targets, sensors=cameras, walls=_segments())
    yield "on-grid", sj.Field.on_grid(sites=sites[:, :2], region=AREA, spacing=8, radius=35)
    walled = sj.Field(sites=sites[:, :2], targets=AREA, sensors=cameras, walls=BLOCKS)
    yield "with-targets", walled.with_targets(targets[:, :2]).with_radius(35)


def _traced_covers(sensors, walls):
    def covers(sites):
        field = sj.Field(sites=sites, targets=_points(2, TARGETS), sensors=sensors, walls=walls)
        return field.covers.to_dense()

    return np.asarray(jax.jit(covers)(_points(1, SITES)))


def _seen_weights(field):
    """For lines and areas, which have no `covers`: what each of three plans sees."""
    problem = sj.MaxCoverage(field)
    weights = []
    for first in range(3):
        counts = np.zeros((SITES, len(field.sensors)), int)
        sites = np.arange(first, SITES, 3)
        counts[sites, sites % len(field.sensors)] = 1
        weights.append(sj.verify(problem, counts).objective)
    return np.array(weights)


def answers():
    """By name: a field's `covers` or, if it has no list of targets, some plans' objectives."""
    found = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*inside a wall")
        groups = _located_fields(), _footprint_fields(), _table_fields(), _other_fields()
        for name, field in itertools.chain(*groups):
            if field.n_targets:
                found[name] = np.asarray(field.covers.to_dense())
            else:
                found[name] = _seen_weights(field)
    for name in ("disc", "mixed"):
        found[f"traced-{name}-open"] = _traced_covers(_sensors()[name], None)
        found[f"traced-{name}-segments"] = _traced_covers(_sensors()[name], _segments())
    return found
