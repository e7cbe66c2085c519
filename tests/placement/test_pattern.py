"""Large regions start from a regular pattern."""

import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax.core.deadline import Deadline
from sensorjax.core.problem import Needs
from sensorjax.placement.instances.listed import pattern_of
from sensorjax.placement.instances.row_generation import UnlistedInstance
from tests.cover.cases import run_of

SQUARE = shapely.box(0, 0, 30, 30)
HEXAGONAL = SQUARE.area / (1.5 * 3**0.5)  # the least that the plane takes for this area


def patterned(problem):
    instance = UnlistedInstance(
        problem, problem.field.target_set, Needs("anytime", False, Deadline(None))
    )
    instance.offer_pattern(run := run_of(instance))
    assert run.best is None or sj.verify(problem, run.best.counts).ok
    return run.best


def lattice(region=SQUARE, spacing=0.3, **options):
    sites = sj.lattice_sites(region, spacing=spacing, geographic="geographic" in options)
    return sj.Field(sites=sites, targets=region, **{"radius": 1} | options)


@pytest.mark.quick
@pytest.mark.parametrize(("spacing", "q"), [(0.33, 1), (0.21, 1), (0.3, 2)])
def test_a_lattice_of_sites_gives_nearly_the_hexagonal_density(spacing, q):
    plan = patterned(sj.MinCost(lattice(spacing=spacing), q=q))
    assert HEXAGONAL < plan.objective / q < 1.25 * HEXAGONAL


def test_on_scattered_sites_and_on_a_map_it_beats_greedy():
    sites = np.random.default_rng(0).uniform(0, 30, (40_000, 2))
    town = shapely.box(10, 50, 10.04, 50.03).difference(shapely.box(10.01, 50.01, 10.02, 50.02))
    fields = (
        sj.Field(sites=sites, targets=SQUARE, radius=1),
        lattice(town, 33, radius=100, geographic=True),
    )
    for problem in map(sj.MinCost, fields):
        assert patterned(problem).objective < 0.9 * sj.solve(problem, sj.Greedy()).objective


def test_it_uses_the_best_type_and_keeps_to_the_rules():
    sensors = [sj.Sensor(radius=1, cost=2), sj.Sensor(radius=2, cost=3)]
    field = lattice(spacing=0.5, radius=None, sensors=sensors)
    forbidden = np.hypot(*(field.sites - 15).T) < 1
    plan = patterned(sj.MinCost(field, forbidden=forbidden, existing=[0]))
    assert plan.counts[:, 1].sum() > 10 * plan.counts[:, 0].sum() > 0
    assert patterned(sj.MinCost(field, type_limit=[2000, 5])) is None
    assert patterned(sj.MinCost(field, separation=3.9)) is None


def test_a_small_region_has_none():
    problem = sj.MinCost(lattice(shapely.box(0, 0, 5, 5)))
    assert pattern_of(problem) is None


@pytest.mark.parametrize("spacing", [0.33, 0.7])
def test_auto_has_it_at_once(spacing):
    problem = sj.MinCost(lattice(spacing=spacing))
    assert sj.solve(problem, time_limit=1).objective <= 1.02 * patterned(problem).objective
