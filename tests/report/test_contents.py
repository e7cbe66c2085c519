"""What the page and the gaps say, for each kind of problem. No browser is needed."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import sensorjax as sj
from sensorjax.report.page import shown
from sensorjax.report.page.columns import plan_column
from tests.report.cases import CASES, field
from tests.report.reading import data_of, words


@pytest.mark.parametrize("name", CASES)
def test_the_page_states_the_answer(name):
    build, phrases = CASES[name]
    problem = build()
    text = words(sj.Report(problem, sj.solve(problem)).to_html())
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_a_plan_for_another_problem_is_not_called_checked():
    plan = sj.solve(sj.MinCost(field()), sj.Greedy())
    text = words(sj.Report(sj.MinCost(field(radius=2)), plan).to_html())
    assert "This plan is not valid" in text and "Optimal" not in text


def test_a_curve_from_python_shows_its_last_plan_and_a_row_for_each_budget():
    problem = sj.MaxCoverage(field())
    curve = sj.coverage_curve(problem, [1, 2], sj.Greedy())
    report = sj.Report(problem, curve)
    assert "At the largest budget, 2 sensors cover 3 of 4 targets" in words(report.to_html())
    assert report.to_pandas("curve")["share"].tolist() == [0.5, 0.75]
    assert "<td>75%</td>" in curve._repr_html_()


def test_guesses_made_in_python_reach_the_page(tmp_path):
    (tmp_path / "a.csv").write_text("a 0 0\nb 5 0\n")
    points = sj.io.read_points(tmp_path / "a.csv")
    problem = sj.MinCost(sj.Field(sites=points.coordinates, targets=points.coordinates, radius=9))
    assert "has no header" in words(sj.Report(problem, [0], sites=points).to_html())


def test_many_targets_are_thinned_and_the_page_says_so(monkeypatch):
    monkeypatch.setattr(shown, "MOST_ROWS", 1000)
    targets = np.r_[np.random.default_rng(0).random((20_000, 2)), [[9, 9]]]
    problem = sj.MaxCoverage(sj.Field(sites=[[0, 0]], targets=targets, radius=2))
    page = sj.Report(problem, [0]).to_html()
    ids = data_of(page)["tables"]["targets"]["columns"][0]["values"]
    assert ids[0] == "20000" and len(ids) < 6000
    assert f"thinned: this page shows a random {len(ids):,} of 20,001" in words(page)
    assert "cover" in words(page) and "20,000 of 20,001 targets" in words(page)


@pytest.mark.parametrize("places", [[[179.99, 0], [-179.99, 0]], [[0, 89.99], [180, 89.99]]])
def test_the_map_keeps_neighbours_together_at_the_date_line_and_the_pole(places):
    problem = sj.MinCost(sj.Field(sites=places, targets=places, radius=100, geographic=True))
    left, bottom, right, top = data_of(sj.Report(problem, [0, 1]).to_html())["map"]["whole"]
    assert max(right - left, top - bottom) == pytest.approx(2224 + 200, rel=0.01)


def test_yorks_report_is_small(cli, data, tmp_path):
    files = data / "york/york_crime.csv", "--sites", data / "york/york.csv"
    flags = "--radius 100m --budget 200 --method greedy --report"
    assert cli("maxcover", *files, *flags.split(), tmp_path / "a.html")[0] == 0
    assert (tmp_path / "a.html").stat().st_size < 5e6


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    count=st.sampled_from([0, 1, 7, 33]),
    q=st.integers(1, 3),
    linear=st.booleans(),
)
def test_gaps_hold_the_points_that_too_few_sensors_see(seed, count, q, linear):
    random = np.random.default_rng(seed)
    region = shapely.box(0, 0, 10, 10).difference(shapely.box(4, 4, 6, 6))
    region = region.boundary if linear else region
    sites = 10 * random.random((count, 2))
    problem = sj.MaxCoverage(sj.Field(sites=sites, targets=region, radius=3), q=q)
    report = sj.Report(problem, np.arange(count))
    gaps = report.to_geopandas("gaps").union_all() if "gaps" in report.layers else shapely.Point()
    if linear:
        points = shapely.line_interpolate_point(region, random.random(500), normalized=True)
    else:
        points = shapely.points(10 * random.random((500, 2)))
        points = points[shapely.contains(region, points)]
    distances = shapely.distance(points[:, None], shapely.points(sites)[None])
    clear = (np.abs(distances - 3) > 0.01).all(1)
    unseen = (distances <= 3).sum(1) < q
    np.testing.assert_array_equal(shapely.dwithin(gaps, points, 1e-9)[clear], unseen[clear])
    share = sj.verify(problem, np.arange(count)).objective / (region.area or region.length)
    assert report.to_pandas("targets")["share_covered"][0] == pytest.approx(share, abs=0.005)


@pytest.mark.parametrize(("radius", "gaps"), [(2**0.5 + 1e-9, 0), (2**0.5 - 1e-4, 1)])
def test_drawing_circles_as_polygons_neither_makes_nor_hides_a_gap(radius, gaps):
    square = shapely.affinity.rotate(shapely.box(-1, -1, 1, 1), 1.875)  # between two corners
    problem = sj.MaxCoverage(sj.Field(sites=[[0, 0]], targets=square, radius=radius))
    assert ("gaps" in sj.Report(problem, [0]).layers) == gaps


@pytest.mark.parametrize(
    ("name", "heading"),
    [("distance_min", "Distance (min)"), ("area_m2", "Area (m²)"), ("depth_heat", "Depth heat")],
)
def test_only_a_whole_unit_at_the_end_of_a_name_is_put_in_brackets(name, heading):
    assert plan_column(name, np.zeros(0))["label"] == heading


def test_faults_use_the_ids_and_the_slot_numbers_of_the_tables():
    problem = sj.MinCost(field())
    assert "target far" in words(sj.Report(problem, [0, 1], targets=[*"abc", "far"]).to_html())
    crowded_first = np.array([[1, 1, 0], [0, 0, 1]], bool)
    page = sj.Report(sj.MinBreach(field(), bandwidth=1), crowded_first).to_html()
    assert "slot 1" in page.split('class="faults"')[1].split("</ul>")[0].lower()
