"""Pictures of a user's own metric, filter and problem, and of sampled lines and areas."""

import numpy as np
import pytest
import shapely
from matplotlib.path import Path

import sensorjax as sj
from tests.geometry.own_parts import CityBlock, Eastward
from tests.plot.helpers import blank, key, layer, marks
from tests.plot.test_sight import is_orange

SITES = [[0, 2], [0, 8], [5, 5]]
YARD = shapely.box(0, 0, 10, 10)
ROAD = shapely.LineString([(0, 3), (10, 3)])
WALL = shapely.LineString([(7, 5.5), (7, 9)])
TARGETS = {"points": [[1, 1], [2, 7], [8, 4]], "area": YARD, "line": ROAD}
PROBLEMS = {
    "cover": sj.MinCost,
    "most": lambda field: sj.MaxCoverage(field, budget=2, radio_range=9),
    "serves": lambda field: sj.MaxCoverage(field, budget=2, serves=2),
    "product": sj.MinProduct,
    "radius": lambda field: sj.MinRadius(field, budget=3),
    "impact": lambda field: sj.MinImpact(field, budget=2, undetected=50),
}


def own_field(targets, radius=20.0):
    sample = {} if isinstance(targets, list) else {"sample": 0.25}
    parts = {"metric": CityBlock(), "filters": [Eastward()], "walls": WALL}
    return sj.Field(sites=SITES, targets=targets, radius=radius, **parts, **sample)


class Watch(sj.Problem):
    field: sj.Field

    def check(self, choice):
        return sj.Verdict(len(choice))


def test_a_view_has_the_shape_that_the_parts_give_it():
    ax = sj.plot(own_field([[6, 6], [4, 5]], radius=4), [2], blank())
    (view,) = layer(ax, "In view").get_paths()
    in_view, behind, off_the_diamond, past_the_wall = [6, 3], [4, 5], [7.5, 2.5], [7.5, 6]
    places = [in_view, behind, off_the_diamond, past_the_wall]
    assert Path.contains_points(view, places).tolist() == [True, False, False, False]
    assert marks(ax, "Uncovered") == [[4, 5]]


@pytest.mark.parametrize("picture", [sj.plot.plan, sj.plot.depth])
def test_a_sampled_area_is_painted_inside_its_outline(picture):
    ax = picture(own_field(YARD, radius=4), [2], blank())
    assert is_orange(ax, [[6, 3.5], [3, 5], [8, 2], [7.6, 6]]) == [False, True, True, True]
    assert ax.patches[-1].get_path().get_extents().bounds == (0, 0, 10, 10)


@pytest.mark.parametrize(
    ("picture", "label"), [(sj.plot.plan, "Covered line"), (sj.plot.depth, "Seen by 1")]
)
def test_a_sampled_line_is_drawn_as_a_line(picture, label):
    ax = picture(own_field(ROAD, radius=4), [2], blank())
    x = np.array(layer(ax, label).get_segments())[..., 0]
    assert [x.min(), x.max()] == pytest.approx([5, 7], abs=0.25)


def test_each_sample_keeps_its_own_demand():
    field = own_field(YARD)
    q = np.where(field.targets[:, 1] < 5, 2, 1)
    ax = sj.plot(sj.MinCost(field, q=q), [0], blank())
    assert is_orange(ax, [[3, 2], [3, 7]]) == [True, False]


@pytest.mark.parametrize("targets", TARGETS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_placement_has_a_map(problem, targets):
    problem = PROBLEMS[problem](own_field(TARGETS[targets]))
    assert {"Sensor (2)", "In view", "Wall"} <= set(key(sj.plot(problem, [0, 1], blank())))
    assert {"Site", "Wall"} <= set(key(sj.plot(problem, ax=blank())))


@pytest.mark.parametrize("targets", TARGETS)
@pytest.mark.parametrize("problem", [sj.MaxLifetime, lambda f: sj.MinBreach(f, bandwidth=1)])
def test_every_schedule_has_its_pictures(problem, targets):
    problem = problem(own_field(TARGETS[targets]))
    active = np.eye(3, dtype=bool)
    assert "Awake" in key(sj.plot.timeline(problem, active, blank()))
    assert "Asleep" in key(sj.plot(problem, active, blank(), slot=2))
    unseen = sj.plot.breach(problem, active, blank()).images[0].get_array()
    assert 0.49 < unseen[:, 2].mean() < 0.75  # the third sensor sees only the east


def test_the_samples_of_a_mean_distance_have_few_lines():
    problem = sj.MinImpact(sj.Field(sites=SITES, targets=YARD, sample=0.1), budget=2)
    ax = sj.plot(problem, sj.solve(problem, sj.Greedy()), blank())
    assert key(ax) == ["Sensor (2)", "Region", "Unused site", "To its nearest sensor"]
    assert 100 < len(layer(ax, "To its nearest").get_segments()) <= 400


def test_the_farthest_sample_is_farthest_by_the_metric():
    field = sj.Field(sites=[[1, 2]], targets=YARD, metric=CityBlock(), sample=0.5)
    ax = sj.plot(sj.MinRadius(field, budget=1), [0], blank())
    (line,) = layer(ax, "To the farthest").get_segments()
    assert line == pytest.approx(np.array([[10, 10], [1, 2]]), abs=0.01)


def test_a_radius_is_worked_out_for_the_plan_of_another_problem():
    field = sj.Field(sites=[[0, 0]], targets=[[3, 4]], radius=9)
    plan = sj.solve(sj.MinCost(field), sj.Greedy())
    (disc,) = layer(sj.plot(sj.MinRadius(field, budget=1), plan, blank()), "Range").get_paths()
    assert np.hypot(*disc.vertices.T) == pytest.approx(5)


def test_a_users_problem_is_drawn_on_its_field():
    problem = Watch(own_field(TARGETS["points"]))
    assert marks(sj.plot(problem, [2], blank()), "Uncovered") == [[1, 1], [2, 7]]
    ax = sj.plot(problem, sj.solve(problem, lambda problem, key: [2]), blank())
    assert marks(ax, "Sensor") == [[5, 5]]
    assert ax.get_title().startswith("Feasible: objective 1")


def test_a_problem_without_ranges_is_refused_by_name():
    class Largest(sj.Problem):
        def check(self, choice):
            return sj.Verdict(choice)

    with pytest.raises(ValueError, match="A Largest has no field to draw"):
        sj.plot(Largest(), 1, blank())
    with pytest.raises(ValueError, match="MinCostDetection has no ranges"):
        sj.plot(sj.soft.MinCostDetection([[0.9]], level=0.5), [0], blank())
