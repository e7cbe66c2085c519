"""Losses for a model whose predictions go into a solver.

The model predicts a `MaxCoverage`'s weights or a `MinCost`'s costs. Either objective is
`scores · decision`, to be maximised: weights times the targets covered, or minus costs times the
sensors placed.

Both losses also solve for weights or costs below 0, which no problem takes. So a decision may leave
a covered target uncounted, or pay for a sensor that it does not place. That changes no optimum, and
the best decision for any numbers then follows from the best plan for their positive parts.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from optax import losses, perturbations

from sensorjax._evaluate import evaluate
from sensorjax._methods import Exact
from sensorjax._solve import MethodLike, solve
from sensorjax.core import checks
from sensorjax.core.arrays import KeyLike, Numbers, is_traced
from sensorjax.core.memory import require_memory
from sensorjax.core.problem import Choice
from sensorjax.core.tracing.xla import times, unfused
from sensorjax.placement.model import new_sensors
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.placement.solution import Placement
from sensorjax.soft.arguments import wrong_problem

Vector = Float[Array, " n"]


def regret(
    problem: MinCost | MaxCoverage,
    predicted: Numbers,
    method: MethodLike | None = None,
    *,
    best: Placement | Choice | None = None,
    key: KeyLike = None,
) -> Float[Array, ""]:
    """What is lost by planning with predictions. It is traceable, but has no gradient.

    Args:
        problem: A `MaxCoverage` with the true weights, or a `MinCost` with the true costs.
        predicted: A weight per target, or a cost per site (or sites × types). Below 0 counts as 0.
        method: What solves the problem: `Exact()` unless given.
        best: A plan for `problem`, if one is known. It saves solving it again.
        key: For a method that draws random numbers.

    Returns:
        The true objective's shortfall from that of `best`. It is 0 if `best` is not valid, and
        infinite if only the plan for the predictions is not.

    Example:
        >>> field = sj.Field.from_matrix([[1, 0], [0, 1]], weights=[3, 7])
        >>> float(sj.soft.regret(sj.MaxCoverage(field, budget=1), [4.0, 3.0]))
        4.0
    """
    oracle = _Oracle(problem, method, key)
    target = oracle.target(best)
    found = oracle.solved(oracle.scores(predicted))
    lost = times(oracle.truth, target.vector - found.vector).sum()
    return jnp.where(target.valid, jnp.where(found.valid, lost, jnp.inf), 0)


def spo_plus_loss(
    problem: MinCost | MaxCoverage,
    predicted: Numbers,
    method: MethodLike | None = None,
    *,
    best: Placement | Choice | None = None,
    key: KeyLike = None,
) -> Float[Array, ""]:
    """The SPO+ loss of Elmachtoub and Grigas, "Smart 'Predict, then Optimize'". Traceable.

    With an exact method it is convex in `predicted`, and at least the `regret`.

    Args:
        problem, predicted, method, best, key: As for `regret`.

    Returns:
        A scalar with a gradient in `predicted`. It is 0 if `best` is not valid.

    Example:
        >>> field = sj.Field.from_matrix([[1, 0], [0, 1]], weights=[3, 7])
        >>> float(sj.soft.spo_plus_loss(sj.MaxCoverage(field, budget=1), [4.0, 3.0]))
        6.0
    """
    oracle = _Oracle(problem, method, key)
    target = oracle.target(best)
    scores = 2 * oracle.scores(predicted) - oracle.truth
    return _loss(scores, target, lambda fixed: oracle.improvement(fixed, target))


def fenchel_young_loss(
    key: PRNGKeyArray,
    problem: MinCost | MaxCoverage,
    predicted: Numbers,
    method: MethodLike | None = None,
    *,
    best: Placement | Choice | None = None,
    noise: Numbers = 1.0,
    samples: int = 8,
) -> Float[Array, ""]:
    """The Fenchel-Young loss of Berthet et al., "Learning with Differentiable Perturbed
    Optimizers". Traceable.

    It learns from plans: given `best`, the true weights or costs need not be known.

    Args:
        key: A JAX random key.
        problem, predicted, method, best: As for `regret`.
        noise: The deviation of the normal noise that is added to each prediction.
        samples: How many times the method runs.

    Returns:
        The mean amount by which the plans for noisy predictions beat `best` at those predictions.
        It has a gradient in `predicted`, and is 0 if `best` is not valid.
    """
    if not isinstance(key, jax.Array):
        raise ValueError(f"key is {key!r:.40}: give a JAX random key first, and then the problem.")
    samples = checks.count("samples", samples, least=1)
    noise = checks.amounts("noise", noise)
    if not is_traced(noise) and not noise > 0:
        raise ValueError("noise is 0: give more, such as a tenth of a usual weight or cost.")
    for_noise, for_method = jax.random.split(key)
    oracle = _Oracle(problem, method, for_method)
    require_memory(32.0 * samples * len(oracle.truth), "So many samples", "ask for fewer")
    target = oracle.target(best)
    normal = perturbations.Normal()
    smoothed: Any = perturbations.make_perturbed_fun(
        lambda noisy: oracle.improvement(jnp.asarray(noisy), target),
        samples,
        lax.stop_gradient(noise),
        normal,  # pyright: ignore[reportArgumentType]
        use_baseline=False,
    )
    return _loss(oracle.scores(predicted), target, lambda fixed: smoothed(for_noise, fixed))


class _Decision(NamedTuple):
    vector: Vector
    valid: Bool[Array, ""]


def _loss(
    scores: Vector, target: _Decision, improvement: Callable[[Vector], tuple[Array, Vector]]
) -> Float[Array, ""]:
    """The greatest `scores · decision`, less the target's. `improvement` gives that difference, and
    the decision that reaches it."""

    def maximum(scores: Vector) -> Array:
        gain, decision = improvement(fixed := lax.stop_gradient(scores))
        # The gradient of a maximum is its decision, which is far less noisy than Optax's estimate.
        return gain + (times(fixed, target.vector) + times(scores - fixed, decision)).sum()

    loss: Any = losses.make_fenchel_young_loss(maximum)  # pyright: ignore[reportArgumentType]
    with jax.default_matmul_precision("highest"):
        value = unfused(loss(unfused(scores), unfused(target.vector)))
    return jnp.where(target.valid, value, 0)


class _Oracle:
    """One problem and one method, as a function from scores to decisions."""

    def __init__(
        self, problem: MinCost | MaxCoverage, method: MethodLike | None, key: KeyLike
    ) -> None:
        if not isinstance(problem, MinCost | MaxCoverage):
            raise wrong_problem(problem, MinCost, MaxCoverage)
        if problem.maximise and not problem.field.target_set.is_listed:
            raise ValueError("A region has no list of weights to predict: give points as targets.")
        if problem.requirements:
            raise ValueError(
                f"{problem.requirements[0]} cannot be traced, as a loss must: drop it."
            )
        problem = jax.tree.map(lambda x: lax.stop_gradient(x) if is_traced(x) else x, problem)
        self.problem = problem.listed()
        self.method = Exact() if method is None else method
        self.key = key
        field = self.problem.field
        self.truth = jnp.asarray(field.weights if problem.maximise else -field.costs.reshape(-1))

    def scores(self, predicted: Numbers) -> Vector:
        field = self.problem.field
        array = checks.as_floats("predicted", predicted)
        each = "weight for each target"
        shapes = [(field.n_targets,)]
        if not self.problem.maximise and len(field.sensors) == 1:
            each = "cost for each site"
            shapes = [(field.n_sites,), field.costs.shape]
        elif not self.problem.maximise:
            each = "cost for each site and type"
            shapes = [field.costs.shape]
        if array.shape not in shapes:
            raise ValueError(f"predicted has shape {array.shape}: give a {each}, {shapes[0]}.")
        if not is_traced(array):
            checks.refuse("predicted", array, ~np.isfinite(array), "give a finite number")
        return jnp.asarray(array if self.problem.maximise else -array).reshape(-1)

    def target(self, best: Placement | Choice | None) -> _Decision:
        if best is None:
            return self._decision(solve(self.problem, self.method, key=self.key))
        return self._decision(evaluate(self.problem, best))

    def solved(self, scores: Vector) -> _Decision:
        field = copy.copy(self.problem.field)
        scores = lax.stop_gradient(scores)
        if self.problem.maximise:
            vars(field).update(weights=jnp.maximum(scores, 0), unit_weights=False)
        else:
            costs = jnp.maximum(-scores, 0).reshape(field.costs.shape).T
            priced = (s._with(cost=cost) for s, cost in zip(field.sensors, costs, strict=True))
            vars(field).update(sensors=tuple(priced), unit_cost=False)
        return self._decision(solve(self.problem.on_points(field), self.method, key=self.key))

    def improvement(self, scores: Vector, target: _Decision) -> tuple[Float[Array, ""], Vector]:
        """The best decision, and by how much it beats the target. A heuristic's plan may be worse
        than the target, which then stands in for it."""
        found = self.solved(scores)

        def freed(decision: Vector) -> Vector:
            if self.problem.maximise:
                return jnp.where(scores < 0, 0, decision)
            return jnp.where(scores > 0, self.problem.copies, decision)

        ours = freed(found.vector)
        theirs = freed(target.vector)
        decision = jnp.where(found.valid & (times(scores, ours - theirs).sum() > 0), ours, theirs)
        return times(scores, decision - target.vector).sum(), decision

    def _decision(self, plan: Placement) -> _Decision:
        vector = plan.covered if self.problem.maximise else new_sensors(self.problem, plan.counts)
        return _Decision(jnp.asarray(vector, float).reshape(-1), jnp.asarray(plan.valid))
