import numpy as np
import pytest

import sensorjax as sj

pytestmark = pytest.mark.quick


def test_without_a_radius_every_finite_distance_reaches():
    field = sj.Field.from_distances([[1e300, np.inf]])
    assert field.covers.to_dense().tolist() == [[True, False]]
    points = np.random.default_rng(0).random((100_000, 2))
    field = sj.Field(sites=points[:10_000], targets=points)
    assert (field.depth(np.arange(10_000) < 3) == 3).all()


@pytest.mark.parametrize(
    "problem", [sj.MinCost, sj.MaxCoverage, sj.MaxLifetime, lambda f: sj.MinBreach(f, bandwidth=1)]
)
def test_covering_problems_need_a_radius(problem):
    with pytest.raises(ValueError, match="radius is missing"):
        problem(sj.Field(sites=[[0, 0]], targets=[[1, 0]]))


def test_with_radius_keeps_all_else():
    field = sj.Field(sites=[[0, 0]], targets=[[1, 0], [3, 0]], cost=4, weights=[2, 5])
    plan = sj.solve(sj.MaxCoverage(field.with_radius(2)), sj.Greedy())
    assert (plan.objective, plan.cost) == (2, 4)
