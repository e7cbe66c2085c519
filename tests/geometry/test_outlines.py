"""The outlines that maps and files show, against the relation that solvers see."""

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.geometry.outlines import seen_outlines
from tests.geometry.scenes import blocks, fences, quiet_field
from tests.geometry.test_terrain import hills, model

RNG = np.random.default_rng(0)
SITES, TARGETS = RNG.uniform(0, 8, (5, 2)), RNG.uniform(0, 8, (1500, 2))
WALLS = [*blocks(RNG, 4, False), shapely.multilinestrings(fences(RNG, 3, False))]
CAMERAS = [sj.Sensor(radius=4, fov=100, azimuths=3), sj.Sensor(radius=2)]


def in_degrees(xy):
    return xy * [[2e-5, 1e-5]] + [[179.9999, 60]]


FIELDS = {
    "discs": lambda: sj.Field(sites=SITES, targets=TARGETS, radius=3),
    "walls": lambda: quiet_field(sites=SITES, targets=TARGETS, walls=WALLS),
    "cameras": lambda: quiet_field(sites=SITES, targets=TARGETS, walls=WALLS, sensors=CAMERAS),
    "degrees": lambda: quiet_field(
        sites=in_degrees(SITES),
        targets=in_degrees(TARGETS),
        walls=shapely.transform(WALLS, in_degrees),
        sensors=CAMERAS,
        geographic=True,
    ),
    "footprints": lambda: sj.Field.from_footprints(WALLS[:4], targets=TARGETS),
    "terrain": lambda: sj.Field(
        sites=SITES * [[150, -150]],
        targets=TARGETS * [[150, -150]],
        terrain=model(hills(0, (41, 41))),
        height=20,
        radius=700,
    ),
}


@pytest.mark.parametrize("name", FIELDS)
def test_an_outline_holds_what_its_sensor_sees(name):
    field = FIELDS[name]()
    outlines = seen_outlines(field, np.ones((field.n_sites, len(field.sensors)), int))
    seen = field.covers.to_dense()[:, outlines.site * len(field.sensors) + outlines.kind]
    x, y = np.asarray(field.targets).T[..., None]
    held = shapely.intersects_xy(outlines.shapes[None], x, y)
    assert seen.shape == field.covers.shape and seen.sum() > 50
    assert (held != seen).sum() < 0.005 * seen.sum()  # circles are drawn as polygons


def test_a_matrix_has_no_outlines():
    field = sj.Field.from_matrix([[1, 1]], sites=SITES[:2])
    assert not len(seen_outlines(field, np.ones((2, 1), int)).shapes)
