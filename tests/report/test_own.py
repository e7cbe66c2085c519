"""Reports of a user's own problem, metric and filter."""

import jax
import numpy as np
import pytest
import shapely

import sensorjax as sj
from tests.geometry.own_parts import CityBlock, Eastward
from tests.report.reading import data_of, words


class Largest(sj.Problem):
    values: list
    name: str = "any text"
    maximise = True

    def check(self, choice):
        faults = ("<b>The first</b> is not allowed.",) if choice == 0 else ()
        return sj.Verdict(self.values[choice], faults)


class LargestOnField(Largest):
    field: sj.Field = None


ON_FIELD = {"field": sj.Field(sites=[[0, 0]], targets=[[1, 0]], radius=2)}
PLAIN = {
    "own": (lambda: Largest([3, 9, 4]), 1, 0, 9),
    "own with a field": (lambda: LargestOnField([3, 9, 4], **ON_FIELD), 1, 0, 9),
    "detection": (lambda: sj.soft.MinCostDetection([[0.8, 0.8]], level=0.9), [0, 1], [0], 2),
}


@pytest.mark.parametrize("is_bare", [True, False])
@pytest.mark.parametrize("name", PLAIN)
def test_a_problem_with_no_description_of_its_own_gets_a_plain_page(name, is_bare):
    build, valid, invalid, objective = PLAIN[name]
    problem = build()

    def report_of(choice):
        return sj.Report(problem, choice if is_bare else sj.evaluate(problem, choice))

    report = report_of(valid)
    text = words(report.to_html())
    assert repr(report) == f"<Report: The objective is {objective}>"
    assert report.layers == ()
    assert f"Objective   {objective}" in text and "Checked" in text
    assert "map" not in text and "JavaScript" not in text

    report = report_of(invalid)
    text = words(report.to_html())
    assert repr(report) == "<Report: This answer is not valid>"
    assert sj.verify(problem, invalid).faults[0] in text and "Failed the check" in text


def test_a_plain_page_says_when_there_is_no_answer():
    problem = sj.soft.MinCostDetection([[0.5]], level=0.9)
    plan = sj.solve(problem, sj.Greedy())
    text = words(sj.Report(problem, plan).to_html())
    assert "No answer can meet the rules" in text and str(plan).split("\n")[0] in text


@pytest.mark.parametrize("name", PLAIN)
def test_a_plain_report_refuses_what_it_cannot_honour(name, tmp_path):
    build, choice, _, _ = PLAIN[name]
    problem = build()
    reason = f"the report of a {type(problem).__name__} has no map or layers"
    for argument, value in {
        "sites": ["a"],
        "targets": ["b"],
        "crs": 3067,
        "basemap": "osm",
    }.items():
        with pytest.raises(ValueError, match=f"{argument} is given, but {reason}"):
            sj.Report(problem, choice, **{argument: value})

    report = sj.Report(problem, choice, title="Mine", notes=["A note."])
    for call in (
        report.to_pandas,
        report.to_geopandas,
        lambda: report.save(tmp_path / "a.gpkg"),
        lambda: report.save(tmp_path / "a.kml"),
    ):
        with pytest.raises(ValueError, match=reason):
            call()
    report.save(tmp_path / "a.html")
    assert [path.name for path in tmp_path.iterdir()] == ["a.html"]
    assert "A note." in report._repr_html_()


def test_a_plain_page_works_in_a_browser(opened):
    shown = opened(sj.Report(Largest([3, 9]), 0))
    assert shown.text(".faults") == "<b>The first</b> is not allowed."


def test_a_batch_and_a_traced_answer_are_refused():
    problem = sj.MinCost(sj.Field.from_matrix([[1]]))
    plans = jax.tree.map(lambda leaf: np.stack([leaf] * 2), sj.evaluate(problem, [0]))
    with pytest.raises(ValueError, match="This is a batch"):
        sj.Report(problem, plans)
    with pytest.raises(ValueError, match="A report needs concrete numbers"):
        jax.jit(lambda mask: sj.Report(problem, mask))(np.ones(1, bool))


SITES = np.array([[-1, 2], [-1, 8], [9, 7], [9, 9]])
WALL = shapely.LineString([(9, -1), (9, 6)])
TARGETS = {
    "points": np.array([[2.0, 1], [5, 8], [12, 3], [17, 9]]),
    "area": shapely.box(0, 0, 18, 10),
    "length": shapely.LineString([(0, 1), (8, 9), (18, 1)]),
}
PROBLEMS = {
    "MinCost": sj.MinCost,
    "MaxCoverage": lambda field: sj.MaxCoverage(field, budget=1),
    "serves": lambda field: sj.MaxCoverage(field, budget=2, serves=1),
    "MinProduct": sj.MinProduct,
    "MinRadius": lambda field: sj.MinRadius(field, budget=2),
    "MinImpact": lambda field: sj.MinImpact(field, budget=2),
    "MaxLifetime": sj.MaxLifetime,
    "MinBreach": lambda field: sj.MinBreach(field, bandwidth=1),
}


def own_field(kind, radius=20):
    sample = {} if kind == "points" else {"sample": 1}
    parts = {"metric": CityBlock(), "filters": [Eastward()], "walls": [WALL]}
    return sj.Field(sites=SITES, targets=TARGETS[kind], radius=radius, **parts, **sample)


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_own_parts_work_in_the_report_of_every_problem(name, kind, tmp_path):
    problem = PROBLEMS[name](own_field(kind))
    answer = sj.solve(problem)
    for given in (answer, answer.choice):
        report = sj.Report(problem, given)
        text = words(report.to_html())
        assert "Checked" in text and "Walls" in text
        assert "measured by CityBlock" in text and "the filter Eastward" in text
        assert text.count("What lies between them was not checked") == (kind != "points")
        if kind != "points":
            assert f"of the {kind}" in text or "every sample" in text or name == "MinImpact"
            assert " targets" not in repr(report) and "Covered (" not in text
    report.save(tmp_path / "a.gpkg")


@pytest.mark.parametrize("kind", TARGETS)
def test_the_layers_follow_the_metric_the_filter_and_the_wall(kind):
    report = sj.Report(sj.MaxCoverage(own_field(kind, radius=12)), [0])
    targets = report.to_pandas("targets")
    points = targets[["x", "y"]].to_numpy()
    distance = np.abs(points - SITES[:1]).sum(1)
    rays = shapely.linestrings(np.stack(np.broadcast_arrays(SITES[:1], points), 1))
    is_seen = (distance <= 12) & ~shapely.intersects(rays, WALL)
    np.testing.assert_array_equal(targets["covered"], is_seen)
    np.testing.assert_allclose(targets["distance"][is_seen], distance[is_seen])

    # The eastern half of a diamond, less the tip that the wall hides.
    half_diamond = shapely.Polygon([(-1, -10), (9, 0), (9, 4), (-1, 14)])
    (footprint,) = report.to_geopandas("footprints").geometry
    assert footprint.hausdorff_distance(half_diamond) < 0.5  # it is found on a grid


@pytest.mark.parametrize(("kind", "label"), [("area", "Region"), ("length", "Lines to cover")])
def test_samples_are_shown_on_their_shapes_and_a_failure_states_the_caveat(kind, label):
    problem = sj.MinCost(own_field(kind, radius=6))
    for answer in (sj.solve(problem), [0]):
        page = sj.Report(problem, answer).to_html()
        assert label in words(page) and f"of the {kind}" in words(page)
        assert "What lies between them was not checked" in words(page)
        assert data_of(page)["tables"]["targets"]["title"] == "Samples"


def test_a_share_of_all_the_area_does_not_hide_samples_that_are_out_of_reach():
    square = shapely.box(0, 0, 4, 4)  # only its corners, which weigh nothing, are out of range
    field = sj.Field(sites=[[2, 2]], targets=square, radius=3.5, metric=CityBlock(), sample=1)
    problem = sj.MinCost(field)
    text = words(sj.Report(problem, sj.solve(problem)).to_html())
    assert "100%  of the area, with every site in use, but not every sample of the region" in text
