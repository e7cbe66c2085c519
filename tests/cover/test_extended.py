"""The flows and the lazy greedy of further requirements, against slow and plain versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse import csgraph

import sensorjax as sj
from sensorjax.cover.extended import balancing
from sensorjax.cover.extended.service import Service
from sensorjax.cover.lists import Lists
from sensorjax.placement.verify.service import most_served
from tests.helpers import EDGE_SIZES

pytestmark = pytest.mark.quick
seeds = st.integers(0, 2**32 - 1)


def service_case(seed, targets, sites):
    """Sites that are nearly all needed, some with two servers."""
    random = np.random.default_rng(seed)
    site = np.append(np.arange(sites), random.permutation(sites)[: sites // 3]).astype(np.uint32)
    sees = random.random((len(site), targets)) < 2.5 / max(len(site), 1)
    scale = random.choice([1e-12, 1, 1e15])
    weight = scale * random.integers(0, 9, targets)
    capacity = random.uniform(0.5, 1.5, sites) * weight.sum() / max(sites, 1)

    seen = np.zeros((targets, sites), bool)
    np.logical_or.at(seen.T, site, sees)
    service = Service(Lists.of_dense(sees), site, capacity, targets)
    return service, weight, sparse.csr_array(seen)


@given(seeds, st.sampled_from([*EDGE_SIZES[1:], 300]), st.sampled_from(EDGE_SIZES))
def test_push_relabel_finds_a_maximum_flow(seed, targets, sites):
    service, weight, seen = service_case(seed, targets, sites)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(balancing, "_LEAST_SCANS", 0)
        patch.setattr(balancing, "_SCANS_PER_OVERLOADED_SITE", 0)
        flow = service.flow(np.zeros(0, bool), weight)
    assert flow.served == pytest.approx(most_served(seen, weight, service.capacity), 1e-10, 0)

    # Dinic's algorithm gave up its first round, and had nothing to move in the second.
    assert flow.counts[balancing.ROUND] <= 3


@given(seeds)
def test_a_flow_is_as_large_from_the_flow_of_another_plan(seed):
    service, weight, seen = service_case(seed, 100, 20)
    other = np.random.default_rng(seed).random(len(service.site)) < 0.6
    flow = service.flow(np.ones_like(other), weight, like=service.flow(other, weight))
    assert flow.served == pytest.approx(most_served(seen, weight, service.capacity), 1e-10, 0)


@given(seeds, st.sampled_from([0, 0.3, 1, 50, -1, np.nan, np.inf]))
def test_no_account_of_service_can_sway_the_check(seed, factor):
    service, weight, seen = service_case(seed, 40, 8)
    claimed = np.random.default_rng(seed).random(seen.shape) * weight.mean()
    claimed = sparse.csr_array(claimed)
    claimed.data *= factor
    truth = service.flow(np.zeros(0, bool), weight).served
    assert most_served(seen, weight, service.capacity, claimed) == pytest.approx(truth, 1e-10, 0)


def plain_greedy(covers, weights, costs, q, wanted, linked):
    """Look at every site for each pick, and find all the chains of relays afresh."""
    chosen = np.zeros(len(costs), bool)
    while (missing := wanted - weights[covers @ chosen >= q].sum()) > 0:
        lacking = q - covers @ chosen
        gain = np.where(lacking > 0, weights / lacking.clip(1), 0) @ covers
        gain = np.where(chosen, 0, gain.clip(0, missing))

        with_relays = costs
        previous = np.full(len(costs), -1)
        if linked is not None and chosen.any():
            with_relays, previous, _ = csgraph.dijkstra(
                linked * costs,
                indices=np.flatnonzero(chosen),
                min_only=True,
                return_predecessors=True,
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            site = np.where(gain > 0, with_relays / gain, np.inf).argmin()
        while site >= 0:
            chosen[site] = True
            site = previous[site]
    return chosen


@given(seeds, st.sampled_from([1, 2]), st.sampled_from([None, 1.3, 2.5]))
def test_greedy_for_a_share_picks_as_if_it_looked_at_every_site(seed, q, radio_range):
    random = np.random.default_rng(seed)
    sites = np.indices((10, 10)).reshape(2, -1).T + random.uniform(-0.1, 0.1, (100, 2))
    targets = random.uniform(0, 9, (60, 2))
    weights = random.lognormal(0, 1.5, 60)
    costs = random.uniform(1, 4, 100)
    field = sj.Field(sites=sites, targets=targets, radius=1.5, weights=weights, cost=costs)
    problem = sj.MinCost(field, q=q, share=0.8, radio_range=radio_range)
    plan = sj.solve(problem, sj.Greedy(prune=False))

    covers = (np.linalg.norm(targets[:, None] - sites, axis=2) <= 1.5).astype(int)
    linked = None
    if radio_range is not None:
        linked = np.linalg.norm(sites[:, None] - sites, axis=2) <= radio_range
    expected = plain_greedy(covers, weights, costs, q, 0.8 * weights.sum(), linked)
    np.testing.assert_array_equal(plan.selected, expected)
