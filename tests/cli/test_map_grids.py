"""Files on a map grid: heights have a unit of their own, and +y is not north."""

import csv
import json
from pathlib import Path

import geopandas
import pytest

import sensorjax as sj

US_FOOT = 1200 / 3937
# A system, a place in it, and the metres in its unit of height.
HEIGHTS = [
    ("EPSG:2263+5703", (985_000, 200_000), 1),
    ("EPSG:26918+6360", (585_000, 4_510_000), US_FOOT),
    ("EPSG:2263", (985_000, 200_000), US_FOOT),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def masts(crs, place):
    x, y = place
    points = geopandas.points_from_xy([x, x + 900], [y, y], [30, 40], crs=crs)
    return geopandas.GeoDataFrame({"id": ["a", "b"]}, geometry=points)


@pytest.mark.parametrize(("crs", "place", "metres"), HEIGHTS)
def test_heights_are_written_in_their_own_unit(cli, crs, place, metres):
    masts(crs, place).to_file("masts.gpkg")
    for out in ("plan.gpkg", "plan.csv", "plan.json"):
        assert cli("cover", "masts.gpkg", "--radius", "1m", "--out", out)[0] == 0

    written = geopandas.read_file("plan.gpkg", layer="sensors").geometry.z
    assert written.tolist() == pytest.approx([30, 40])
    rows = csv.DictReader(Path("plan.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["z"]) for row in rows] == pytest.approx([30, 40])
    first = json.loads(Path("plan.json").read_text())["sensors"][0]
    assert first["position"][2] == pytest.approx(30 * metres)

    for out in ("plan.gpkg", "plan.csv", "plan.json"):
        assert cli("verify", out, "masts.gpkg", "--radius", "1m")[0] == 0


@pytest.mark.parametrize(("crs", "place", "metres"), HEIGHTS)
def test_a_header_gives_heights_their_unit_in_any_system(crs, place, metres):
    x, y = place
    unit = "ft" if "2263" in crs else "m"
    Path("masts.csv").write_text(f"x ({unit}),y ({unit}),z (m)\n{x},{y},30\n")
    assert sj.io.read_points("masts.csv", crs=crs).coordinates[0, 2] == pytest.approx(30)


@pytest.mark.parametrize(("crs", "place", "metres"), HEIGHTS)
@pytest.mark.parametrize("is_converted", [True, False])
def test_a_report_gives_a_frame_its_heights_back(crs, place, metres, is_converted):
    frame = masts(crs, place)
    points = frame.get_coordinates(include_z=True).to_numpy()
    if is_converted:
        points = sj.io.read_points(frame).coordinates
    problem = sj.MinCost(sj.Field(sites=points, targets=points, radius=1))
    report = sj.Report(problem, sj.solve(problem), sites=frame)
    assert report.to_geopandas("sensors").geometry.z.tolist() == pytest.approx([30, 40])
