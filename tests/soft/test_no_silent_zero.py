"""Each gradient is the true one, or is refused by name."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from scipy import sparse, special

import sensorjax as sj
from sensorjax import soft
from tests.geometry.own_parts import CityBlock, Eastward, Stretched
from tests.helpers import lowers_for_cuda
from tests.soft.helpers import assert_gradient, points

SITES, TARGETS = points(0, 4, 7)
OFFSETS = TARGETS[:, None] - SITES[None]
DISTANCES = np.linalg.norm(OFFSETS, axis=-1)
CHOICE = np.linspace(0.2, 0.9, 4)
WALL = np.array([[[5.0, -99], [5, 99]]])
IS_CLEAR = (TARGETS[:, None, 0] < 5) == (SITES[None, :, 0] < 5)
KEY = jax.random.key(0)


class Beyond(sj.Filter):
    least: float

    def keeps(self, sites, points):
        return points[..., 0] >= self.least + 0 * sites[..., 0]


class InNumPy(sj.Filter):
    def keeps(self, sites, points):
        return np.asarray(points)[..., 0] >= np.asarray(sites)[..., 0]


def field_with(**changes):
    return sj.Field(**{"sites": SITES, "targets": TARGETS, "radius": 4.0} | changes)


def relaxed(field, **rules):
    return soft.objective(sj.MaxCoverage(field, **rules), CHOICE, 0.2)


def camera(radius=4.0, fov=180.0, azimuth=90.0):
    return {"radius": None, "sensors": [sj.Sensor(radius=radius, fov=fov, azimuths=[azimuth])]}


def by_hand(distances, kept, presence=CHOICE):
    chances = special.expit((1 - distances / 4) / 0.2) * kept
    return (1 - (1 - chances * presence[None]).prod(1)).sum()


SIGHTS = {
    "wall": (lambda radius: {"radius": radius, "walls": WALL}, DISTANCES, IS_CLEAR),
    "wedge": (camera, DISTANCES, OFFSETS[..., 0] >= 0),
    "metric and filter": (
        lambda radius: {"radius": radius, "metric": CityBlock(), "filters": [Eastward()]},
        np.abs(OFFSETS).sum(-1),
        OFFSETS[..., 0] >= 0,
    ),
}


@pytest.mark.parametrize(("sight", "distances", "kept"), SIGHTS.values(), ids=SIGHTS)
def test_a_range_stays_soft_beside_a_hard_mask(sight, distances, kept):
    def at(point):
        sites, targets, radius = point
        return relaxed(field_with(sites=sites, targets=targets, **sight(radius)))

    expected = by_hand(distances, kept)
    assert jax.jit(lambda: at((SITES, TARGETS, 4.0)))() == pytest.approx(expected, rel=1e-5)
    assert jax.jit(relaxed)(field_with(**sight(4.0))) == pytest.approx(expected, rel=1e-5)
    assert_gradient(at, (SITES, TARGETS, 4.0))


def test_a_far_wall_changes_no_gradient():
    def slopes(walls):
        return jax.jit(jax.grad(lambda sites: relaxed(field_with(sites=sites, walls=walls))))

    np.testing.assert_allclose(slopes(WALL + 500)(SITES), slopes(None)(SITES), rtol=1e-4)
    assert lowers_for_cuda(jax.vmap(slopes(WALL)), SITES[None])


def test_a_sparse_table_has_a_soft_range():
    is_listed = DISTANCES < 6

    def at(radius):
        table = sparse.csr_array(DISTANCES * is_listed)
        return relaxed(sj.Field.from_distances(table, radius=radius))

    assert jax.jit(at)(4.0) == pytest.approx(by_hand(DISTANCES, is_listed), rel=1e-5)
    assert_gradient(at, 4.0)


def test_an_existing_sensor_has_soft_edges():
    def at(point):
        radius, separation = point
        problem = sj.MaxCoverage(field_with(radius=radius), existing=[0], separation=separation)
        return soft.objective(problem, np.array([0, 0.5, 0, 0]), 0.2)

    apart = np.linalg.norm(SITES[0] - SITES[1])
    conflicts = 0.5 * special.expit((1 - apart / 7) / 0.2)
    expected = by_hand(DISTANCES, True, np.array([1, 0.5, 0, 0])) - conflicts / 0.2
    assert jax.jit(at)((4.0, 7.0)) == pytest.approx(expected, rel=1e-5)
    assert_gradient(at, (4.0, 7.0))


def test_the_worst_breach_has_its_whole_gradient_in_the_weights():
    def at(weights):
        problem = sj.MinBreach(field_with(weights=weights), bandwidth=2, goal="worst")
        return soft.objective(problem, np.stack([CHOICE, 1 - CHOICE]), 0.2)

    assert_gradient(at, np.arange(1.0, 8))


def most(**changes):
    return sj.MaxCoverage(field_with(**changes), budget=2)


def cold_coverage(**changes):
    given = {"positions": SITES, "targets": TARGETS, "radius": 4.0}
    return soft.SoftField(**given | changes).coverage(0)


def moved(field, scale):
    """A field that cannot be built from traced sites may still be an argument of `grad`."""
    return eqx.tree_at(lambda one: one.sites, field, scale * SITES)


WEIGHTS = np.arange(1.0, 8)
BOXES = [shapely.box(*(site - 3), *(site + 3)) for site in SITES]
HARD_FIELDS = {
    "footprints": lambda: sj.Field.from_footprints(BOXES, sites=SITES, targets=TARGETS),
    "solid walls": lambda: field_with(walls=[shapely.box(20, 20, 21, 21)]),
    "a filter in NumPy": lambda: field_with(filters=[InNumPy()]),
    "a region": lambda: field_with(targets=shapely.box(0, 0, 9, 9)),
}
REFUSED = [
    ("walls", lambda x: relaxed(field_with(walls=x * WALL))),
    ("fov", lambda x: relaxed(field_with(**camera(fov=90 * x)))),
    ("azimuths", lambda x: relaxed(field_with(**camera(azimuth=x)))),
    ("filters", lambda x: relaxed(field_with(filters=[Beyond(x)]))),
    ("sites", lambda x: relaxed(sj.Field.from_matrix(IS_CLEAR, sites=x * SITES))),
    ("sites", lambda x: relaxed(sj.Field.from_distances(DISTANCES, radius=4, sites=x * SITES))),
    ("covers", lambda x: relaxed(sj.Field.from_matrix(x * IS_CLEAR))),
    ("limit", lambda x: relaxed(field_with(), type_limit=[x])),
    ("radius", lambda x: soft.perturbed_greedy(KEY, most(radius=x), samples=2).sum()),
    ("noise", lambda x: soft.perturbed_greedy(KEY, most(), noise=x, samples=2).sum()),
    ("radius", lambda x: soft.lp_bound(most(radius=x))),
    ("separation", lambda x: soft.lp_bound(sj.MinCost(field_with(), separation=x))),
    ("share", lambda x: soft.lp_bound(sj.MaxLifetime(field_with(), share=x))),
    ("q", lambda x: soft.lp_bound(sj.MinCost(field_with(), q=x))),
    ("predicted", lambda x: soft.regret(most(), x * WEIGHTS, sj.Greedy())),
    ("weights", lambda x: soft.spo_plus_loss(most(weights=x), WEIGHTS, sj.Greedy())),
    ("radius", lambda x: cold_coverage(radius=x)),
    ("heading", lambda x: cold_coverage(heading=x, profile=soft.Sector(1, soft.Gaussian()))),
    ("logits", lambda x: soft.gumbel_sigmoid(KEY, x, 0)),
    ("metric", lambda x: sj.evaluate(most(metric=Stretched(x)), [0]).objective),
    ("cost", lambda x: sj.solve(most(cost=x), sj.Greedy()).objective),
    ("weights", lambda x: sj.solve(most(weights=x), sj.Greedy()).bound),
    ("choice", lambda x: soft.harden(most(), x * CHOICE).objective),
]


@pytest.mark.parametrize(("name", "function"), REFUSED)
def test_a_quantity_with_no_gradient_is_refused(name, function):
    with pytest.raises(ValueError, match=rf"no gradient in {name}|{name} is .* no gradient"):
        jax.eval_shape(jax.grad(function), 1.0)


@pytest.mark.parametrize("make", HARD_FIELDS.values(), ids=HARD_FIELDS)
def test_a_field_that_stays_hard_has_no_gradient_in_its_sites(make):
    field = make()
    assert jax.jit(jax.grad(lambda x: soft.objective(sj.MaxCoverage(field), x * CHOICE)))(1.0) > 0
    with pytest.raises(ValueError, match=r"no gradient in sites|cut into faces on the host"):
        jax.eval_shape(jax.grad(lambda x: relaxed(moved(field, x))), 1.0)


def test_it_is_refused_however_it_is_asked_for_but_only_if_it_is_used():
    def at(logit):
        return soft.gumbel_sigmoid(KEY, 99 * logit, 0)

    def hidden(x):
        return x * jax.lax.stop_gradient(at(x)), at(x)

    for slope in (jax.jacfwd(at), jax.jit(jax.jacfwd(at)), jax.grad(jax.jit(at)), jax.hessian(at)):
        with pytest.raises(ValueError, match="no gradient in logits"):
            slope(1.0)
    with pytest.raises(ValueError, match="no gradient in logits"):
        jax.grad(lambda x: jax.vmap(at)(x).sum())(jnp.ones(2))

    slope, value = jax.jit(jax.grad(hidden, has_aux=True))(1.0)
    assert slope == value == 1


@pytest.mark.parametrize("wrapped", [lambda function: function, jax.jit], ids=["eager", "jit"])
def test_forward_mode_reaches_a_solutions_objective_beside_figures_with_no_gradient(wrapped):
    @wrapped
    def evaluated(cost):
        return sj.evaluate(sj.MinCost(field_with(radius=99.0, cost=cost)), [0, 2])

    cost = jnp.arange(1.0, 5)
    assert jax.jacfwd(lambda x: evaluated(x).objective)(cost).tolist() == [1, 0, 1, 0]
    assert np.isnan(jax.jacfwd(lambda x: evaluated(x).bound)(cost)).all()


@pytest.mark.parametrize("value", [soft.lp_bound, lambda one: soft.objective(one, CHOICE, 0.2)])
def test_a_whole_problem_from_a_matrix_has_a_gradient(value):
    def problem(cost):
        return sj.MinCost(sj.Field.from_matrix(IS_CLEAR | (DISTANCES < 9), cost=cost))

    cost = np.arange(1.0, 5)
    whole = eqx.filter_grad(value)(problem(cost))
    expected = jax.grad(lambda x: value(problem(x)))(cost)
    assert expected.any()
    np.testing.assert_allclose(whole.field.sensors[0].cost, expected, rtol=1e-5)
