"""Each kind of file that planners have gives the right plan, and says what was guessed."""

import json
from pathlib import Path

import pytest

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def cover(cli, monkeypatch):
    """Run `cover` among the cases, and give the number of sensors and the notes."""
    monkeypatch.chdir(CASES)

    def run(*arguments):
        status, out, notes = cli("cover", *arguments, "--json")
        assert status == 0, out + notes
        return json.loads(out)["objective"], notes

    return run


@pytest.mark.parametrize(
    ("command", "sensors", "said"),
    [
        ("packed_degrees.csv --radius 30km --crs EPSG:32719", 2, "'UTM_ESTE', 'UTM_NORTE'"),
        ("web_mercator.csv --radius 300m", 2, "35% too long: give --crs EPSG:3857"),
        ("web_mercator.csv --radius 300m --crs EPSG:3857", 1, ""),
        ("wall_points.csv --walls wall.dxf --where Layer=walls --radius 10", 2, ""),
        ("hill_points.csv --terrain hill.asc --height 2m --radius 1km", 2, ""),
        ("road.osm --radius 100m", 1, ""),
        ("big5.csv --radius 1km", 2, "編號"),
        ("touching_ring.geojson --crs planar --radius 20", 1, "repaired"),
        ("mixed.geojson --radius 100m --where geometry_type=line", 1, ""),
    ],
)
def test_a_file_gives_its_plan(cover, command, sensors, said):
    found, notes = cover(*command.split())
    assert found == sensors and said in notes
