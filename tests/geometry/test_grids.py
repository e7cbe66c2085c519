"""The grid transformation, the counts and the paper's bounds."""

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given
from scipy.spatial import KDTree

import sensorjax as sj
from sensorjax import grid_counts
from tests.geometry.shapes import dense_sample, lattice_polygon, random_polygon, seeds
from tests.helpers import EDGE_SIZES, lowers_for_cuda

PAPER = shapely.box(0, 0, 35, 35)


@pytest.mark.parametrize(("spacing", "side"), [(1, 35), (1.5, 24), (2, 18), (3, 12)])
def test_a_rectangle_gets_the_papers_grid(spacing, side):
    field = sj.Field.on_grid(sites=[[0, 0]], region=PAPER, spacing=spacing, radius=5)
    line = np.minimum((np.arange(side) + 0.5) * spacing, 35)
    np.testing.assert_allclose(field.targets, [(x, y) for x in line for y in line])
    assert field.radius == pytest.approx(5 - spacing / 2**0.5)


@given(seeds)
def test_every_point_is_near_a_grid_point_of_the_region(seed):
    random = np.random.default_rng(seed)
    for polygon in (random_polygon(random), lattice_polygon(random)):
        spacing = random.uniform(0.4, 4)
        grid = sj.Field.on_grid(sites=[], region=polygon, spacing=spacing, radius=9).targets
        assert shapely.dwithin(polygon, shapely.points(grid), 1e-12).all()
        discs = sj.Field(sites=grid, targets=polygon, radius=spacing / 2**0.5)
        assert sj.uncovered_point(discs, np.ones(len(grid), bool)) is None


def test_a_tile_whose_nearest_point_strands_the_rest():
    corners = shapely.box(0, 0, 0.1, 0.1) | shapely.box(0.9, 0.9, 1, 1)
    grid = sj.Field.on_grid(sites=[], region=corners, spacing=1, radius=1).targets
    assert len(grid) == 2 and KDTree(grid).query(dense_sample(corners)[1])[0].max() < 0.15


@pytest.mark.parametrize("method", [sj.Greedy(), sj.Rounding(samples=0)], ids=str)
@pytest.mark.parametrize("geographic", [False, True])
def test_a_plan_for_the_grid_covers_the_region(method, geographic):
    polygon, unit = random_polygon(np.random.default_rng(1)), 1e5 if geographic else 1
    polygon = shapely.transform(polygon, lambda p: p + 50)
    shared = {
        "sites": sj.scattered_sites(polygon, radius=unit, geographic=geographic),
        "sensors": [sj.Sensor(radius=unit), sj.Sensor(radius=1.5 * unit, cost=2)],
        "geographic": geographic,
    }
    grid = sj.Field.on_grid(region=polygon, spacing=0.5 * unit, **shared)
    plan = sj.solve(sj.MinCost(grid, q=2), method)
    assert plan.valid and sj.verify(
        sj.MinCost(sj.Field(targets=polygon, **shared), q=2), plan.counts
    )


def test_theorem_6_and_kershner_bracket_the_optimum():
    region = shapely.box(0, 0, 14, 10)
    sites = sj.scattered_sites(region, radius=3)
    best = sj.solve(sj.MinCost(sj.Field(sites=sites, targets=region, radius=3)), sj.Exact())
    grid = sj.Field.on_grid(sites=sites, region=region, spacing=1.5, radius=3)
    on_grid = sj.solve(sj.MinCost(grid), sj.Exact()).objective
    assert best.objective <= on_grid <= grid_counts.grid_factor(3, 1.5) * best.objective
    lower, upper = grid_counts.kershner_bounds(region.area, region.length, 3)
    assert 0 < lower < best.objective < upper
    assert grid_counts.grid_factor(1, 2**0.5) == pytest.approx(6.4, abs=1e-3)
    assert grid_counts.kershner_bounds(np.pi * 1e12, 0, 1)[0] == pytest.approx(1.2092e12, rel=1e-4)
    assert lowers_for_cuda(lambda r: grid_counts.kershner_bounds(9.0, 12.0, r), 1.0)


@pytest.mark.parametrize("sites", EDGE_SIZES)
def test_grid_depth_matches_distances(sites):
    random = np.random.default_rng(sites)
    centres = random.integers(-8, 30, (sites, 2)) / 10  # many points exactly at the range
    radius, plans = (
        random.choice([0.1, 0.3, 0.5, np.inf], sites),
        random.integers(0, 3, (2, 3, sites)),
    )
    points = 0.1 * np.indices((21, 13)).reshape(2, -1).T + [0.2, 0]
    seen = np.linalg.norm(points - centres[:, None], axis=-1) <= radius[:, None] + 1e-12
    depth = grid_counts.grid_depth(
        (21, 13), sites=centres, radius=radius, plans=plans, spacing=0.1, origin=(0.2, 0)
    )
    np.testing.assert_array_equal(depth, (plans @ seen).reshape(2, 3, 21, 13))


def test_grid_depth_is_traceable():
    sites = np.random.default_rng(0).uniform(0, 9, (4, 5, 2))

    def depth(sites, radius=2.0):
        return grid_counts.grid_depth((9, 8), sites=sites, radius=radius, plans=np.ones(5, bool))

    np.testing.assert_array_equal(jax.jit(jax.vmap(depth))(sites), [depth(s) for s in sites])
    assert lowers_for_cuda(depth, sites[0], 2.0)


@pytest.mark.parametrize("radius", [0.3, 0.5, 0.71, 1, 1.2, 1.5, 2, 2.5])
def test_disc_counts_match_brute_force(radius):
    centres = np.indices((201, 201)).reshape(2, -1).T / 400
    tree = KDTree(np.indices((9, 9)).reshape(2, -1).T - 4)
    counts = tree.query_ball_point(centres, radius + 1e-12, return_length=True)
    assert grid_counts.disc_counts(3 * radius, 3)[:2] == (counts.min(), counts.max())


def test_lemma_3_holds():
    for radius in np.r_[np.arange(0.05, 6, 0.05), 2**-0.5, 10, 40.49]:
        least, most, lower, upper = grid_counts.disc_counts(radius)
        assert lower <= least <= np.pi * radius**2 <= most <= upper


def test_a_spacing_too_wide_is_refused():
    with pytest.raises(ValueError, match=r"give a spacing under radius × √2, which is 1\.41"):
        sj.Field.on_grid(sites=[[0, 0]], region=PAPER, spacing=2, radius=1)
    with pytest.raises(ValueError, match="A grid of spacing 1e-06 would take"):
        sj.Field.on_grid(sites=[[0, 0]], region=PAPER, spacing=1e-6, radius=1)
