"""`sensorjax cover` and `maxcover` on polygons."""

import json

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.cli.parser import parse
from sensorjax.cli.reading.field import build_field
from sensorjax.cli.reading.inputs import read_inputs

POND = shapely.box(-71.1012, 42.3705, -71.1008, 42.3708)
PARK = shapely.box(-71.102, 42.37, -71.1, 42.3715) - POND


def save(path, shape):
    feature = {"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    return path


@pytest.fixture
def park(tmp_path):
    return save(tmp_path / "park.geojson", PARK)


@pytest.mark.parametrize("method", ["greedy", "hexagons"])
def test_a_park_is_covered_twice(cli, park, tmp_path, method):
    out, flags = tmp_path / "plan.geojson", ("--radius", "50m", "-q", 2, "--spacing", "25m")
    status, text, _ = cli("cover", park, *flags, "--method", method, "--out", out)
    assert status == 0 and "every point of the region" in text and "spacing 25 m" in text
    sites = sj.io.read_points(out).coordinates
    assert shapely.dwithin(PARK, shapely.points(sites), 1e-9).all()
    field = sj.Field(sites=sites, targets=PARK, radius=50, geographic=True)
    assert sj.uncovered_point(field, np.ones(len(sites), bool), 2) is None


def test_existing_sensors_and_forbidden_areas(cli, park, tmp_path):
    lawn = shapely.box(-71.1016, 42.369, -71.1013, 42.372)
    (old := tmp_path / "old.csv").write_text("id,lon,lat\ngate,-71.102,42.37\n")
    rules = ("--existing", old, "--forbidden", save(tmp_path / "lawn.geojson", lawn))
    status, text, _ = cli("cover", park, "--radius", 50, "--method", "greedy", "--json", *rules)
    record = json.loads(text)
    assert status == 0 and record["selected"][-1] == "gate" and 0 < record["spacing"] < 20
    assert not shapely.intersects_xy(lawn, *np.transpose(record["positions"])).any()


@pytest.mark.parametrize("radius", [40, 60, 100])
def test_the_default_lattice_is_not_too_crowded_to_list_every_face(tmp_path, radius):
    path = save(tmp_path / "common.geojson", shapely.box(0, 0, 0.005, 0.004))
    _, settings = parse(["cover", str(path), "--radius", str(radius)])
    inputs = read_inputs(settings)
    field, spacing = build_field(settings, inputs), inputs.generated.spacing
    assert spacing < radius / 3 and field.target_set.excess(float("inf"), weighted=False) <= 1


def test_given_sites_that_fall_short_and_the_area_that_they_see(cli, park, tmp_path):
    (sites := tmp_path / "sites.csv").write_text("id,lon,lat\na,-71.1016,42.3711\n")
    status, text, _ = cli("cover", park, "--sites", sites, "--radius", "20m")
    assert status == 1 and "the point (-71.1" in text and "m would reach the whole region" in text
    status, text, _ = cli("maxcover", park, "--sites", sites, "--radius", "20m", "--json")
    assert status == 0 and json.loads(text)["objective"] == pytest.approx(400 * np.pi, rel=1e-6)


def test_an_invalid_polygon_is_placed(cli, tmp_path):
    bow = save(tmp_path / "bow.geojson", shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]))
    status, _, error = cli("cover", bow, "--radius", "50m")
    assert status == 2 and "self-intersection at (1, 1)" in error


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ((), "--radius is missing"),
        (("--radius", "reach"), "A column needs --sites"),
        (("--radius", 50, "-q", "need"), "one number for all"),
        (("--radius", 50, "--weight", "people"), "has no columns"),
        (("--radius", 50, "--spacing", 0), "spacing is 0"),
        (("--radius", "0.001mm"), "GiB"),
    ],
)
def test_bad_flags(cli, park, flags, message):
    status, _, error = cli("maxcover", park, *flags)
    assert status == 2 and message in error
