"""`assign` against a literal version that removes one site at a time."""

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

import sensorjax as sj
from tests.helpers import EDGE_SIZES

pytestmark = pytest.mark.quick

SIZES, SEEDS = st.sampled_from((*EDGE_SIZES, 7)), st.integers(0, 2**32)


def scene(seed, sites, targets):
    """Whole coordinates, so that many distances tie."""
    random = np.random.default_rng(seed)
    places, points = (random.integers(0, 6, (n, 2)).astype(float) for n in (sites, targets))
    distances = np.linalg.norm(points[:, None] - places, axis=-1)
    return random, places, points, distances, random.integers(0, 5, targets).astype(float)


def check_targets(found, distances, sees, weights):
    """`sees` is targets × modalities × sites: how many sensors there do."""
    reach = np.c_[np.where(sees.any(1), distances, np.inf), np.full(len(sees), np.inf)]
    sensor = np.where(np.isfinite(reach.min(1)), reach.argmin(1), -1)
    assert found.sensor.tolist() == sensor.tolist()
    np.testing.assert_allclose(found.distance, reach.min(1))
    assert found.depth.reshape(sees.shape[:2]).tolist() == sees.sum(2).tolist()
    assert found.load.tolist() == [weights[sensor == s].sum() for s in range(sees.shape[2])]


def cover_losses(sees, q, weights):
    covered = (sees.sum(2) >= q[:, None]).all(1)
    left = (sees.sum(2, keepdims=True) - sees >= q[:, None, None]).all(1)
    return weights @ (covered[:, None] & ~left)


@given(SEEDS, SIZES, SIZES, st.sampled_from(["points", "dense", "sparse", "modalities", "open"]))
def test_a_cover_with_types_and_several_sensors_a_site(seed, sites, targets, kind):
    random, places, points, distances, weights = scene(seed, sites, targets)
    ranges = np.array({"modalities": [[1, 3], [2, 0]], "open": [[np.inf] * 2]}.get(kind, [[1, 3]]))
    sensors = [sj.Sensor(radius=dict(zip("ab", column, strict=False))) for column in ranges.T]
    options = {"sensors": sensors, "weights": weights}
    field = sj.Field(sites=places, targets=points, **options)
    if kind == "dense":
        field = sj.Field.from_distances(distances, **options)
    elif kind == "sparse":  # a stored 0 is a distance
        pairs = np.nonzero(distances <= 3)
        table = sparse.coo_array((distances[pairs], pairs), distances.shape)
        field = sj.Field.from_distances(table, **options)
    counts = random.integers(0, 3, (sites, 2)) * (random.random((sites, 1)) < 0.4)
    q = random.integers(0, 4, targets)
    sees = ((distances[:, None, :, None] <= ranges[None, :, None]) * counts).sum(3)
    found = sj.assign(sj.MaxCoverage(field, q=q, site_limit=4), counts)
    check_targets(found, distances, sees, weights)
    assert found.loss.tolist() == cover_losses(sees, q, weights).tolist()


@given(SEEDS, SIZES, SIZES, st.sampled_from([None, 2.0, 50.0]), st.sampled_from([2.0, np.inf]))
def test_an_impacts_loss_is_the_rise_in_the_objective(seed, sites, targets, undetected, radius):
    random, places, points, distances, weights = scene(seed, sites, targets)
    field = sj.Field(sites=places, targets=points, weights=weights, radius=radius)
    problem, plan = (
        sj.MinImpact(field, budget=None, undetected=undetected),
        random.random(sites) < 0.3,
    )
    found, before = sj.assign(problem, plan), sj.verify(problem, plan).objective
    check_targets(found, distances, ((distances <= radius) * plan)[:, None], weights)
    for site in range(sites if before < np.inf else 0):
        after = sj.verify(problem, plan & (np.arange(sites) != site)).objective
        assert found.loss[site] == pytest.approx(after - before)


@given(SEEDS, SIZES, SIZES)
def test_a_radius_plan_sees_as_far_as_its_radius(seed, sites, targets):
    _, places, points, distances, weights = scene(seed, sites, targets)
    problem = sj.MinRadius(sj.Field(sites=places, targets=points, weights=weights), budget=3)
    plan = sj.solve(problem, sj.Greedy())
    found = sj.assign(problem, plan)
    sees = ((distances <= plan.objective * (1 + 1e-9)) * plan.selected)[:, None]
    check_targets(found, distances, sees, weights)
    assert found.loss.tolist() == cover_losses(sees, np.ones(targets), weights).tolist()


def test_existing_sensors_serve_too_and_a_matrix_has_no_distances():
    problem = sj.MaxCoverage(sj.Field.from_matrix([[1, 1], [0, 1], [0, 0]]), existing=[0])
    found = sj.assign(problem, sj.solve(problem))
    assert (found.sensor.tolist(), found.loss.tolist()) == ([0, 1, -1], [0, 1])
    np.testing.assert_equal(found.distance, [np.nan, np.nan, np.inf])


def test_in_a_region_load_and_loss_are_areas():
    field = sj.Field(sites=[[0, 0], [1, 0], [9, 9]], targets=shapely.box(-5, -5, 5, 5), radius=1)
    found, lens = sj.assign(sj.MaxCoverage(field), [0, 1]), 2 * np.pi / 3 - np.sqrt(3) / 2
    np.testing.assert_allclose(found.loss, [np.pi - lens, np.pi - lens, 0], rtol=1e-6)
    np.testing.assert_allclose(found.load, [np.pi - lens / 2, np.pi - lens / 2, 0], rtol=1e-6)
    assert not len(found.sensor)


def test_what_it_cannot_take_is_refused():
    field = sj.Field.from_matrix([[1, 1]])
    with pytest.raises(ValueError, match="problem is a MaxLifetime"):
        sj.assign(sj.MaxLifetime(field), [0])
    with pytest.raises(ValueError, match="plan has shape"):
        sj.assign(sj.MinCost(field), [5])
    with pytest.raises(ValueError, match="outside jit"):
        jax.jit(lambda plan: sj.assign(sj.MinCost(field), plan))(np.ones(2, bool))


@given(SEEDS, st.sampled_from([1, 5, 9]), SIZES, st.integers(1, 2))
def test_with_a_limit_on_service_the_loss_is_of_weight_served(seed, sites, targets, q):
    random, places, points, _, weights = scene(seed, sites, targets)
    field, most = sj.Field(sites=places, targets=points, weights=weights, radius=3), 9.5
    problem, plan = sj.MaxCoverage(field, serves=most, q=q), random.random(sites) < 0.7
    found, before = sj.assign(problem, plan), sj.verify(problem, plan).objective
    after = [sj.verify(problem, plan & (np.arange(sites) != s)).objective for s in range(sites)]
    np.testing.assert_allclose(found.loss, before - np.array(after), atol=1e-6)
    assert found.load.sum() == pytest.approx(before)
    assert found.load.max() <= most * (1 + 1e-9)


def best_part(field, counts, links, bases, rules):
    """The objective of the sensors that reach a base or, with none, of the best connected set."""
    used = counts.any(1)
    is_base = np.isin(np.arange(len(used)), bases)
    # A base hears its own site and that site's neighbours. All bases are one more node.
    hears_base = used & (is_base | links[is_base].any(0))
    graph = np.block([[links & used & used[:, None], hears_base[:, None]], [hears_base, False]])
    _, label = csgraph.connected_components(graph, directed=False)
    parts = [label[-1]] if bases else set(label[:-1][used])
    alone = sj.MaxCoverage(field, site_limit=4, **rules)
    plans = [counts * (label[:-1] == part)[:, None] for part in parts]
    return max((sj.verify(alone, plan).objective for plan in plans), default=0)


@given(SEEDS, st.sampled_from([1, 4, 11]), st.integers(0, 2), st.sampled_from([None, 6.5]))
def test_in_a_network_a_failure_loses_all_that_it_cuts_off(seed, sites, stations, serves):
    random, places, points, _, weights = scene(seed, sites, 12)
    sensors = [sj.Sensor(radius={"a": 3, "b": 2}), sj.Sensor(radius={"b": 4})]
    field = sj.Field(sites=places, targets=points, weights=weights, sensors=sensors)
    tree = [(site, random.integers(max(site - 3, 0), site)) for site in range(1, sites)]
    pairs = np.array([*tree, *random.integers(0, sites, (random.integers(4), 2))], int)
    pairs = np.array([pair for pair in pairs if pair[0] != pair[1]], int).reshape(-1, 2)
    links = np.zeros((sites, sites), bool)
    links[*pairs.T] = links[*pairs.T[::-1]] = True
    bases = sorted(set(random.integers(0, sites, stations).tolist()))

    counts = np.c_[random.integers(1, 3, sites), random.integers(0, 2, sites)]
    if bases:  # some of the others may then be cut off already
        counts *= random.random((sites, 1)) < 0.85
    rules = {"q": {"a": random.integers(0, 3, 12), "b": random.integers(0, 3, 12)}}
    rules["serves"] = serves
    problem = sj.MaxCoverage(field, site_limit=4, links=pairs, base=bases or None, **rules)

    before = best_part(field, counts, links, bases, rules)
    asked_nothing = sj.verify(sj.MaxCoverage(field, **rules), 0 * counts).objective
    for site, loss in enumerate(sj.assign(problem, counts).loss):
        others = counts * (np.arange(sites) != site)[:, None]
        after = max(best_part(field, others, links, bases, rules), asked_nothing)
        assert loss == pytest.approx(before - after, abs=1e-6)


@pytest.mark.parametrize("targets", [[[300, 0]], shapely.box(299.5, 0, 300.5, 1)])
def test_each_relay_of_a_chain_loses_the_target_at_its_end(targets):
    field = sj.Field(sites=[[100, 0], [200, 0], [300, 0]], targets=targets, radius=50)
    problem = sj.MinCost(field, radio_range=100, base=[0, 0])
    assert sj.assign(problem, [0, 1, 2]).loss == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("serves", [5, 6.05, 8])
def test_losses_are_exact_where_weight_must_travel_far(serves):
    random = np.random.default_rng(0)
    sites = np.indices((15, 15)).reshape(2, -1).T + 0.5
    field = sj.Field(sites=sites, targets=random.uniform(0, 15, (1350, 2)), radius=1.2)
    problem = sj.MaxCoverage(field, serves=serves)
    plan = np.ones(len(sites), bool)

    loss = sj.assign(problem, plan).loss
    with_all = sj.verify(problem, plan).objective
    for site in range(0, len(sites), 9):
        without = sj.verify(problem, np.arange(len(sites)) != site).objective
        assert loss[site] == pytest.approx(with_all - without, abs=1e-6)


def test_a_full_site_also_loses_what_it_covers_for_another_to_serve():
    sensors = [sj.Sensor(radius={"a": 5}), sj.Sensor(radius={"b": 1})]
    places = [[0, 0], [3, 0]]
    field = sj.Field(sites=places, targets=places, weights=[5, 2], sensors=sensors)
    problem = sj.MaxCoverage(field, q={"a": 1, "b": 0}, serves=3)
    assert sj.assign(problem, np.eye(2, dtype=int)).loss == pytest.approx([5, 2])
