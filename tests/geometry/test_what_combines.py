"""Every cell of the manual's table of what combines is true."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
import shapely

import sensorjax as sj
from tests.geometry.own_parts import CityBlock, Eastward
from tests.geometry.test_terrain import model

SITES = np.array([[15.0, -15], [15, -75], [135, -45]])
POINTS = np.array([[45.0, -15], [75, -75], [165, -45], [105, -15]])
TABLE = np.abs(POINTS[:, None] - SITES[None]).sum(-1)
SEGMENTS = {"walls": np.array([[[90.0, -5], [90, -25]]])}
TERRAIN = {"terrain": model(np.zeros((3, 6))), "height": 5}
LINES = {"targets": shapely.LineString(POINTS)}
AREA = {"targets": shapely.box(20, -80, 170, -10)}

# What each heading adds to a field's arguments. The other keys are taken out by `solved`.
MEANINGS = {
    "Walls": SEGMENTS,
    "Walls, as segments": SEGMENTS,
    "Walls, as polygons": {"walls": shapely.box(0, -50, 10, -40)},
    "Terrain": TERRAIN,
    "Cameras": {"sensors": [sj.Sensor(radius=200, fov=180, azimuths=[90, 270])]},
    "Footprints": {"footprints": list(shapely.buffer(shapely.points(SITES), 120))},
    "A table of distances": {"table": TABLE},
    "A coverage matrix": {"matrix": TABLE < 200},
    "Own metric": {"metric": CityBlock()},
    "Own filter": {"filters": [Eastward()]},
    "Lines": LINES,
    "Areas": AREA,
    "Exact lines or areas": AREA,
    "3-D": {"in_space": True},
    "`batched`": {"traced": True},
    "`refine`": {"refined": True},
    "`MinRadius`, where nothing limits sight": {"problem": sj.MinRadius, "radius": None},
    "`MinRadius`, with a radius": {"problem": sj.MinRadius},
    "`MinImpact`": {"problem": sj.MinImpact},
    "`MinProduct`": {"problem": sj.MinProduct},
}
# A refusal names what is refused. Where a constructor lacks an argument, Python itself names it.
REFUSALS = {
    "Cameras": "sensors",
    "Own metric": "metric",
    "Lines": "lines|region",
    "Areas": "polygons|region",
    "3-D": "3-D",
    "`batched`": "traced|outside jit",
    "`refine`": "[Rr]efin",
}


def cells():
    text = (Path(__file__).parents[2] / "docs/sight.md").read_text(encoding="utf-8")
    section = text.split("## What combines")[1].split("\n## ")[0]
    header, _, *rows = [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in re.findall(r"^\|.*", section, re.M)
    ]
    return [
        (row[0], column, cell)
        for row in rows
        for column, cell in zip(header[1:], row[1:], strict=True)
        if cell
    ]


def field_of(options, sites):
    options = {"targets": POINTS, "radius": 200, "sites": sites} | options
    if options.pop("in_space", False):
        options["sites"] = np.pad(sites, ((0, 0), (0, 1)))
        if options["targets"] is POINTS:
            options["targets"] = np.pad(POINTS, ((0, 0), (0, 1)))
    if "sensors" in options or "matrix" in options:
        del options["radius"]
    if "table" in options:
        return sj.Field.from_distances(options.pop("table"), **options)
    if "matrix" in options:
        return sj.Field.from_matrix(options.pop("matrix"), **options)
    if "footprints" in options:
        return sj.Field.from_footprints(options.pop("footprints"), **options)
    return sj.Field(**options)


def solved(options):
    """The field that was solved, and the plan."""
    kind = options.pop("problem", None)
    is_traced = options.pop("traced", False)
    is_refined = options.pop("refined", False)
    method = sj.Exact() if kind is sj.MinProduct else sj.Greedy()

    def problem_of(sites):
        field = field_of(dict(options), sites)
        if kind is None:
            return sj.MinCost(field) if is_refined else sj.MaxCoverage(field, budget=2)
        return kind(field) if kind is sj.MinProduct else kind(field, budget=6)

    if is_traced:
        plan = jax.jit(lambda sites: sj.solve(problem_of(sites), method))(SITES)
    problem = problem_of(SITES)
    if not is_traced:
        plan = sj.solve(problem, method)
    if is_refined:
        sj.soft.refine(problem, plan)
    assert sj.verify(problem, plan).ok
    return problem.field, plan


@pytest.mark.parametrize(("row", "column", "cell"), cells())
def test_a_cell(row, column, cell):
    options = MEANINGS[row] | MEANINGS[column]
    if cell == "no":
        with pytest.raises((ValueError, TypeError), match=REFUSALS[column]):
            solved(options)
        return
    field, plan = solved(options)
    assert plan.objective > 0
    if cell != "yes":
        is_sampled = "sampled" in plan.explain()
        assert is_sampled == (cell == "sampled")
        assert (field.n_targets == 0) == (cell == "exact")
