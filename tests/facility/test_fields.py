"""`MinRadius`, `MinImpact` and `assign` on each way of seeing."""

import itertools

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.facility.radius.shapes import ShapesInstance
from tests.placement.test_rules import RIDGE

RANDOM = np.random.default_rng(5)
SITES, TARGETS = RANDOM.uniform(0, 10, (7, 2)), RANDOM.uniform(0, 10, (12, 2))
FIELDS = {
    "walls": lambda: sj.Field(
        sites=SITES, targets=TARGETS, walls=shapely.LineString([(5, 1), (5, 9)])
    ),
    "terrain": lambda: sj.Field(sites=SITES, targets=TARGETS, terrain=RIDGE, height=2),
    "cameras": lambda: sj.Field(
        sites=SITES, targets=TARGETS, sensors=[sj.Sensor(radius=np.inf, fov=150, azimuths=3)]
    ),
    "footprints": lambda: sj.Field.from_footprints(
        [shapely.box(x - 4, 0, x + 4, 10) for x, _ in SITES], targets=TARGETS, sites=SITES
    ),
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_site_reaches_what_it_sees_at_the_plain_distance(name):
    field = FIELDS[name]()
    plain = np.linalg.norm(TARGETS[:, None] - SITES, axis=-1).repeat(len(field.sensors), 1)
    distances = np.where(field.covers.to_dense(), plain, np.inf)
    assert np.isinf(distances).any()
    choices = itertools.combinations(range(distances.shape[1]), 3)  # a site may hold all three
    nearest = np.array([distances[:, choice].min(1) for choice in choices])
    for kind, best in ((sj.MinRadius, nearest.max(1).min()), (sj.MinImpact, nearest.mean(1).min())):
        plan = sj.solve(problem := kind(field, budget=3))
        assert (plan.status, plan.objective) == (sj.Status.OPTIMAL, pytest.approx(best))
        found = sj.assign(problem, plan)
        np.testing.assert_allclose(found.distance, distances[:, plan.counts.ravel() > 0].min(1))


def test_a_line_needs_the_radius_of_its_farthest_point():
    road, sites = shapely.LineString([(0, 0), (100, 0)]), [[x, 10] for x in (10, 27, 50, 84, 90)]
    problem = sj.MinRadius(sj.Field(sites=sites, targets=road), budget=2)
    plan = sj.solve(problem)
    assert (plan.status, plan.objective) == (0, pytest.approx(np.hypot(28.5, 10), rel=1e-9))
    assert sj.assign(problem, plan).load.sum() == pytest.approx(100)


def test_weighted_polygons_are_covered_whole():
    tracts = [shapely.box(0, 0, 2, 2), shapely.box(8, 0, 10, 2)]
    field = sj.Field(sites=[[1, 1], [5, 1], [9, 1]], targets=tracts, weights=[100, 1])
    problem = sj.MinRadius(field, budget=2)
    plan = sj.solve(problem)
    assert plan.objective == pytest.approx(2**0.5, rel=1e-9)
    np.testing.assert_allclose(sj.assign(problem, plan).loss, [100, 0, 1], rtol=1e-6)


@pytest.mark.parametrize("q", [1, 2])
@pytest.mark.parametrize(
    "shape", [shapely.box(0, 0, 1, 1), shapely.LineString([(0, 0), (1, 1), (1, 0)])]
)
def test_pruning_on_shapes_drops_what_one_sensor_at_a_time_would(shape, q):
    random = np.random.default_rng(q)
    field = sj.Field(sites=random.random((14, 2)), targets=shape, cost=random.integers(1, 3, 14))
    instance = ShapesInstance(sj.MinRadius(field, q=q, budget=99), field.target_set)
    instance._set_rows(np.zeros((1, 2)))  # so that most points must be found
    everything = np.ones(14, bool)

    radius = instance.objective(everything) * (1 + 5e-10)
    expected = everything.copy()
    for site in np.argsort(-field.costs[:, 0], kind="stable"):
        expected[site] = False
        expected[site] = instance.objective(expected) > radius
    assert instance.pruned(everything).tolist() == expected.tolist()
    assert not expected.all()
