"""A simplification is named in the summary, the JSON and the report, and only where it is made."""

import html
import json

import jax
import numpy as np
import pytest
import rasterio
import shapely

import sensorjax as sj
from sensorjax.report.page import document
from tests.geometry.own_parts import CityBlock

WALL = shapely.LineString([(50, 40), (50, 60)])
AREA = shapely.box(0, 0, 60, 60)
FILES = {
    "targets.csv": "id,x,y,need\na,5,5,1\nb,45,5,1\nc,85,85,0\n",
    "sites.csv": "id,x,y\nA,5,6\nB,45,6\nC,85,70\n",
    "bases.csv": "id,x,y\nwest,0,0\neast,999,0\n",
    "wall.csv": f'id,wkt\nw,"{WALL}"\n',
    "area.csv": f'id,wkt\nr,"{AREA}"\n',
}
LISTED = "targets.csv --sites sites.csv --radius 20"
GROUND = "--terrain flat.tif --height 2m"
CASES = {
    "maxcover targets.csv --radius 20 --budget 1": "sites that were the targets themselves",
    "curve targets.csv --radius 20 --budgets 1": "sites that were the targets themselves",
    "lifetime targets.csv --radius 20": "sites that were the targets themselves",
    "curve area.csv --radius 60 --spacing 30 --budgets 1": "sites that were generated",
    "impact area.csv --sites sites.csv --budget 1 --sample 20": "sampled from the region",
    f"cover area.csv --sites sites.csv --radius 99 {GROUND}": "centres of the terrain's cells",
    f"cover {LISTED} --radio-range 99 --walls wall.csv": "links ignore the walls:",
    f"cover {LISTED} --radio-range 99 {GROUND}": "links ignore the ground:",
    f"cover {LISTED} --walls wall.csv {GROUND}": "nothing is seen over them",
    f"cover {LISTED} --radio-range 99 --base bases.csv": "stations must be joined by radio",
    f"cover {LISTED} --fov 90 --azimuths 4": "cameras that have 4 directions",
    f"cover {LISTED} --serves 5": "may be split among several sites",
    f"cover {LISTED} -q need": "1 target needs no sensor",
    f"lifetime {LISTED} -q need": "1 target needs no sensor",
    f"cover {LISTED} -q 2 --share reachable": "3 targets get no sensor, though a site sees each",
    f"breach {LISTED} --bandwidth 1 --goal longest": "Only the longest breach is proved",
    f"breach {LISTED} --bandwidth 1 --goal worst": "Only the breach in the worst slot is proved",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    grid = {"width": 10, "height": 10, "transform": rasterio.Affine(10, 0, 0, 0, -10, 100)}
    with rasterio.open("flat.tif", "w", count=1, dtype="float32", **grid) as file:
        file.write(np.zeros((10, 10), np.float32), 1)
    monkeypatch.setattr(document, "map_of", lambda *_: None)  # most of a page's time
    return tmp_path


@pytest.mark.parametrize(("command", "words"), CASES.items())
def test_every_output_names_it(cli, folder, command, words):
    _, summary, _ = cli(*command.split())
    _, record, _ = cli(*command.split(), "--json", "--report", "page.html")
    (caveat,) = [line for line in json.loads(record)["caveats"] if words in line]
    assert summary.splitlines().count(caveat) == 1
    assert caveat in html.unescape((folder / "page.html").read_text())


@pytest.mark.parametrize(
    "command",
    [
        f"cover {LISTED} --radio-range 99",
        f"cover {LISTED} --walls wall.csv --share reachable",
        f"impact {LISTED} --budget 1 --undetected 50",
        f"breach {LISTED} --bandwidth 3 --goal worst",
    ],
)
def test_none_is_named_where_none_is_made(cli, folder, command):
    status, record, _ = cli(*command.split(), "--json")
    assert status == 0 and "caveats" not in json.loads(record)


def test_verify_names_those_that_are_not_about_a_bound(cli, folder):
    flags = ["--radius", 50, "--fov", 90, "--radio-range", 99, "--walls", "wall.csv"]
    cli("cover", "targets.csv", *flags, "--out", "plan.json")
    assert len(json.loads((folder / "plan.json").read_text())["caveats"]) == 3
    (caveat,) = json.loads(cli("verify", "plan.json", "--json")[1])["caveats"]
    assert "links ignore the walls" in caveat and caveat in cli("verify", "plan.json")[1]


def test_a_solution_names_them_in_python_too(folder):
    points = [[5, 5], [45, 5]]
    terrain = sj.io.read_terrain("flat.tif")
    blocks = sj.Field(sites=points, targets=points, radius=9, metric=CityBlock())
    for problem, words in [
        (sj.MinCost(blocks, separation=1), "The separation ignores the metric"),
        (sj.MinCost(sj.Field.on_grid(sites=points, region=AREA, spacing=20, radius=99)), "a grid"),
        (
            sj.MinCost(sj.Field(sites=points, targets=AREA, radius=99, terrain=terrain, height=2)),
            "cells, of which the targets have 36",
        ),
    ]:
        assert words in sj.solve(problem, sj.Greedy()).explain()

    plain = sj.MinCost(sj.Field.grid((2, 2), radius=1))
    assert "the targets themselves" in sj.Report(plain, sj.solve(plain, sj.Greedy())).to_html()


def test_each_solution_of_a_batch_counts_its_own_targets():
    field = sj.Field.from_matrix(np.eye(3))

    def solve(q):
        return sj.solve(sj.MinCost(field, q=q), sj.Greedy())

    plans = jax.jit(jax.vmap(solve))(np.array([[1, 1, 1], [0, 0, 1]]))
    assert "no sensor" not in plans[0].explain()
    assert "2 targets need no sensor" in plans[1].explain()
