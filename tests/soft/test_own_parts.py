"""A user's own metric and filter are honoured, or refused by name, throughout `soft`.

Each field is compared with the matrix that plain NumPy gives for it.
"""

import jax
import numpy as np
import pytest
import shapely

import sensorjax as sj
from sensorjax import soft
from tests.geometry.own_parts import CityBlock, Eastward
from tests.soft.helpers import points

RADIUS = 5.5
SITES, TARGETS = points(0, 8, 14)
SITES[:3] = [[0, 1], [0, 5], [0, 9]]
OFFSETS = TARGETS[:, None] - SITES[None]
WEIGHTS = 1.0 + np.arange(len(TARGETS))
CHOICE = np.linspace(0.1, 0.9, len(SITES))
SLOTS = np.stack([CHOICE, 1 - CHOICE])
KEY = jax.random.key(0)

IN_DISC = np.linalg.norm(OFFSETS, axis=-1) <= RADIUS
IN_DIAMOND = np.abs(OFFSETS).sum(-1) <= RADIUS
IS_EAST = OFFSETS[..., 0] >= 0
PARTS = {
    "metric": ({"metric": CityBlock()}, IN_DIAMOND),
    "filters": ({"filters": [Eastward()]}, IN_DISC & IS_EAST),
}


def field_with(**parts):
    return sj.Field(sites=SITES, targets=TARGETS, radius=RADIUS, weights=WEIGHTS, **parts)


def most(field):
    return sj.MaxCoverage(field, budget=2)


def lifetime(field):
    # Every target would need some sensor, so those that none sees ask for nothing.
    return sj.MaxLifetime(field, q=(IN_DIAMOND & IS_EAST).any(1).astype(int))


def breach(field):
    return sj.MinBreach(field, bandwidth=4)


def cold(problem, choice, **options):
    """The relaxed objective at a temperature that leaves no soft edge."""
    return soft.objective(problem, choice, 1e-6, penalty=1e-6, **options)


USES = {
    "objective of a plan": lambda field: cold(most(field), CHOICE),
    "objective of a lifetime": lambda field: cold(lifetime(field), SLOTS, duration=1),
    "objective of a breach": lambda field: cold(breach(field), SLOTS),
    "harden a plan": lambda field: soft.harden(most(field), CHOICE).objective,
    "harden a lifetime": lambda field: soft.harden(lifetime(field), np.eye(8)).active.sum(),
    "harden a breach": lambda field: soft.harden(breach(field), SLOTS).objective,
    "lp_bound of a plan": lambda field: soft.lp_bound(most(field)),
    "lp_bound of a lifetime": lambda field: soft.lp_bound(lifetime(field)),
    "perturbed_greedy": lambda field: soft.perturbed_greedy(KEY, most(field), samples=4),
    "regret": lambda field: soft.regret(most(field), WEIGHTS[::-1] ** 3),
    "spo_plus_loss": lambda field: soft.spo_plus_loss(most(field), WEIGHTS[::-1]),
    "fenchel_young_loss": lambda field: soft.fenchel_young_loss(
        KEY, most(field), WEIGHTS[::-1], samples=2
    ),
    "Gradient": lambda field: sj.solve(most(field), sj.Gradient(steps=10, chains=2)).objective,
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_they_are_honoured(use):
    in_discs = use(sj.Field.from_matrix(IN_DISC, weights=WEIGHTS))
    for parts, covers in PARTS.values():
        expected = use(sj.Field.from_matrix(covers, weights=WEIGHTS))
        np.testing.assert_allclose(use(field_with(**parts)), expected, rtol=1e-4)
        assert not np.allclose(expected, in_discs, rtol=1e-3), "ignoring the part would pass too"


@pytest.mark.parametrize(("parts", "covers"), PARTS.values(), ids=PARTS)
def test_they_are_honoured_in_a_traced_field(parts, covers):
    def values(field):
        return cold(most(field), CHOICE), soft.lp_bound(lifetime(field))

    def at(sites):
        return values(
            sj.Field(sites=sites, targets=TARGETS, radius=RADIUS, weights=WEIGHTS, **parts)
        )

    expected = values(sj.Field.from_matrix(covers, weights=WEIGHTS))
    np.testing.assert_allclose(jax.jit(at)(SITES), expected, rtol=1e-4)


def test_a_profile_has_the_metric_s_distance_and_the_true_angle():
    covers = IN_DIAMOND & (np.abs(OFFSETS[..., 1]) <= OFFSETS[..., 0])
    expected = cold(most(sj.Field.from_matrix(covers, weights=WEIGHTS)), CHOICE)
    found = cold(most(field_with(metric=CityBlock())), CHOICE, profile=soft.Sector(np.pi / 2))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_profile_is_cut_off_by_a_filter():
    chances = np.exp(-(OFFSETS**2).sum(-1) / RADIUS**2 / 2) * IS_EAST
    expected = WEIGHTS @ (1 - (1 - chances * CHOICE[None]).prod(1))
    problem = sj.MaxCoverage(field_with(filters=[Eastward()]))
    np.testing.assert_allclose(cold(problem, CHOICE, profile=soft.Gaussian()), expected, rtol=1e-4)


@pytest.mark.parametrize("name", PARTS)
def test_free_sensors_refuse_them_by_name(name):
    parts, _ = PARTS[name]
    square = shapely.box(0, 0, 1, 1)
    sampled = sj.Field(sites=[[0, 0]], targets=square, radius=3, sample=0.5, **parts)
    for field in (field_with(**parts), sampled):
        with pytest.raises(ValueError, match=name):
            soft.refine(sj.MinCost(field), [0])

    with pytest.raises(TypeError, match=name):
        soft.cover_most(TARGETS, count=1, radius=1, **parts)
    with pytest.raises(TypeError, match=name):
        soft.cover_region(square, count=1, **parts)
    with pytest.raises(TypeError, match=name):
        soft.SoftField(positions=SITES, targets=TARGETS, radius=1, **parts)
