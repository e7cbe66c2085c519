"""Lines whose segments are as short as rounding, or have no length at all."""

import itertools

import numpy as np
import pytest
import shapely

import sensorjax as sj

WALLS = {"no walls": None, "a far wall": shapely.box(5, 51, 5.001, 51.001)}


def road(west, east, corners):
    return shapely.LineString(np.linspace((west, 52), (east, 52), corners))


@pytest.mark.parametrize("walls", WALLS.values(), ids=WALLS)
def test_a_gap_of_many_short_segments_is_found(walls):
    roads = [road(10, 10.001, 2), road(0, 0.01, 2000)]
    field = sj.Field(
        sites=[[10, 52], [0, 52], [0.01, 52]],
        targets=roads,
        walls=walls,
        radius=[1000, 400, 400],
        geographic=True,
    )
    assert sj.uncovered_point(field, [0, 1, 2]) is None
    longitude, _ = sj.uncovered_point(field, [0, 1])
    assert 0.0058 < longitude < 0.01


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("walls", WALLS.values(), ids=WALLS)
def test_a_line_of_no_length_changes_nothing(walls, geographic, tmp_path):
    street = road(0, 0.01, 2)
    options = {"sites": [[0, 52]], "walls": walls, "geographic": geographic}
    options["radius"] = 400 if geographic else 0.006
    expected = sj.solve(sj.MaxCoverage(sj.Field(targets=street, **options)), sj.Greedy())

    problem = sj.MaxCoverage(sj.Field(targets=[road(0.005, 0.005, 2), street], **options))
    plan = sj.solve(problem, sj.Greedy())
    assert plan.objective == pytest.approx(expected.objective)
    shares = sj.Report(problem, plan).to_pandas("targets")["share_covered"]
    assert shares.max() == pytest.approx(0.6, abs=0.02)
    sj.plot.save(sj.plot(problem, plan), tmp_path / "plan.png", dpi=20)


@pytest.mark.parametrize("walls", WALLS.values(), ids=WALLS)
@pytest.mark.parametrize("lines", [1, 500])
def test_a_share_of_fine_lines_is_not_lost_in_rounding(lines, walls):
    ends = np.linspace(0, 0.1, lines + 1)
    roads = [road(west, east, 1 + 20_000 // lines) for west, east in itertools.pairwise(ends)]
    field = sj.Field(
        sites=[[0, 52]],
        targets=roads,
        weights=np.ones(lines),
        walls=walls,
        radius=6778,  # 99% of the way
        geographic=True,
    )
    assert sj.evaluate(sj.MinCost(field, share=0.989), [0]).valid
    assert not sj.evaluate(sj.MinCost(field, share=0.992), [0]).valid
