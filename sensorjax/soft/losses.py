"""Losses for a model whose predictions go into a solver.

The model predicts a `MaxCoverage`'s weights or a `MinCost`'s costs. Either objective is
`scores · decision`, to be maximised: weights times the targets covered, or minus costs times the
sensors placed.

Both losses also solve for weights or costs below 0, which no problem takes. So a decision may leave
a covered target uncounted, or pay for a sensor that it does not place. That changes no optimum, and
the best decision for any numbers then follows from the best plan for their positive parts.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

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
from sensorjax.core.arrays import AnyArray, KeyLike, Numbers, is_traced
from sensorjax.core.problem import Choice
from sensorjax.core.tracing.xla import times, unfused
from sensorjax.geometry.field import Field
from sensorjax.geometry.quantities import with_gradient_only_in
from sensorjax.placement.model import new_sensors
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.placement.solution import Placement
from sensorjax.soft.arguments import checked_positive, require_room_for_samples, wrong_problem

Vector = Float[Array, " n"]
"""A number for each target of a `MaxCoverage`, or for each site and type of a `MinCost`."""

_ONLY_PREDICTED = "It has one only in predicted."


def regret(
    problem: MinCost | MaxCoverage,
    predicted: Numbers,
    method: MethodLike | None = None,
    *,
    best: Placement | Choice | None = None,
    key: KeyLike = None,
) -> Float[Array, ""]:
    """What is lost by planning with predictions. It is traceable, but its gradient is refused.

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
    oracle = _oracle_for(problem, method, key)
    ideal = oracle.ideal(best)
    scores = oracle.scores(predicted)
    found = oracle.solved(scores)
    lost = times(oracle.true_scores, ideal.vector - found.vector).sum()
    return with_gradient_only_in(
        (),
        jnp.where(ideal.valid, jnp.where(found.valid, lost, jnp.inf), 0),
        {"predicted": scores, "problem": problem},
        subject="regret",
        advice="To train a model, use spo_plus_loss or fenchel_young_loss.",
    )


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
    oracle = _oracle_for(problem, method, key)
    ideal = oracle.ideal(best)
    # SPO+ is the margin by which the best decision beats the ideal one, at these scores.
    scores = 2 * oracle.scores(predicted) - oracle.true_scores
    loss = _margin(scores, ideal, lambda fixed: oracle.improvement(fixed, ideal))
    return with_gradient_only_in((), loss, problem, subject="spo_plus_loss", advice=_ONLY_PREDICTED)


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
    noise = checked_positive(
        "noise", noise, "noise is 0: give more, such as a tenth of a usual weight or cost."
    )
    for_noise, for_method = jax.random.split(key)
    oracle = _oracle_for(problem, method, for_method)
    require_room_for_samples(samples, len(oracle.true_scores))
    ideal = oracle.ideal(best)

    normal: Any = perturbations.Normal()
    mean_improvement: Any = perturbations.make_perturbed_fun(
        lambda noisy: oracle.improvement(jnp.asarray(noisy), ideal),
        samples,
        lax.stop_gradient(noise),
        normal,
        use_baseline=False,
    )
    scores = oracle.scores(predicted)
    loss = _margin(scores, ideal, lambda fixed: mean_improvement(for_noise, fixed))
    # Given a plan, the true numbers play no part, and a user may fill in the predicted ones.
    unused = () if best is None else (oracle.predicts,)
    inputs = {"problem": problem, "noise": noise}
    return with_gradient_only_in(
        unused, loss, inputs, subject="fenchel_young_loss", advice=_ONLY_PREDICTED
    )


class _Decision(NamedTuple):
    vector: Vector
    valid: Bool[Array, ""]


def _margin(
    scores: Vector, ideal: _Decision, improvement: Callable[[Vector], tuple[Array, Vector]]
) -> Float[Array, ""]:
    """The greatest `scores · decision`, less that of the ideal decision.

    `improvement` gives that difference, and the decision that reaches it.
    """

    def maximum(scores: Vector) -> Array:
        fixed = lax.stop_gradient(scores)
        gain, decision = improvement(fixed)
        ideal_score = times(fixed, ideal.vector)
        # This is 0, and has the decision as its gradient. That is the gradient of a maximum, and
        # far less noisy than Optax's estimate.
        slope = times(scores - fixed, decision)
        return gain + (ideal_score + slope).sum()

    loss: Any = losses.make_fenchel_young_loss(maximum)  # pyright: ignore[reportArgumentType]
    with jax.default_matmul_precision("highest"):
        value = unfused(loss(unfused(scores), unfused(ideal.vector)))
    return jnp.where(ideal.valid, value, 0)


class _Oracle(abc.ABC):
    """One problem and one method, as a function from scores to decisions."""

    predicts: ClassVar[str]
    """The field's argument that the scores stand for."""

    def __init__(
        self, problem: MinCost | MaxCoverage, method: MethodLike | None, key: KeyLike
    ) -> None:
        if problem.requirements:
            raise ValueError(
                f"{problem.requirements[0]} cannot be traced, as a loss must: drop it."
            )
        problem = jax.tree.map(lambda x: lax.stop_gradient(x) if is_traced(x) else x, problem)
        self.problem = problem.listed()
        self.method = Exact() if method is None else method
        self.key = key

    @property
    @abc.abstractmethod
    def true_scores(self) -> Vector: ...

    @abc.abstractmethod
    def scores(self, predicted: Numbers) -> Vector:
        """Check the argument `predicted`, and give it as scores."""

    @abc.abstractmethod
    def _field_at(self, scores: Vector) -> Field:
        """The field with these scores, where a weight or a cost below 0 counts as 0."""

    @abc.abstractmethod
    def _vector_of(self, plan: Placement) -> AnyArray: ...

    @abc.abstractmethod
    def _with_free_gains(self, decision: Vector, scores: Vector) -> Vector:
        """The decision, with each weight or cost below 0 turned to its advantage."""

    def ideal(self, best: Placement | Choice | None) -> _Decision:
        """The decision for the true scores, which is `best` if that is known."""
        if best is None:
            return self._decision(solve(self.problem, self.method, key=self.key))
        return self._decision(evaluate(self.problem, best))

    def solved(self, scores: Vector) -> _Decision:
        """The method's decision for these scores."""
        problem = self.problem.on_points(self._field_at(lax.stop_gradient(scores)))
        return self._decision(solve(problem, self.method, key=self.key))

    def improvement(self, scores: Vector, ideal: _Decision) -> tuple[Float[Array, ""], Vector]:
        """By how much the best decision for these scores beats the ideal one, and that decision.

        A heuristic's plan may be worse than the ideal one, which then stands in for it.
        """
        found = self.solved(scores)
        from_found = self._with_free_gains(found.vector, scores)
        from_ideal = self._with_free_gains(ideal.vector, scores)
        is_better = found.valid & (times(scores, from_found - from_ideal).sum() > 0)
        decision = jnp.where(is_better, from_found, from_ideal)
        return times(scores, decision - ideal.vector).sum(), decision

    def _decision(self, plan: Placement) -> _Decision:
        vector = jnp.asarray(self._vector_of(plan), float).reshape(-1)
        return _Decision(vector, jnp.asarray(plan.valid))


class _WeightOracle(_Oracle):
    """Scores are weights, and a decision says which targets count."""

    predicts = "weights"

    @property
    def true_scores(self) -> Vector:
        return jnp.asarray(self.problem.field.weights)

    def scores(self, predicted: Numbers) -> Vector:
        shape = (self.problem.field.n_targets,)
        return jnp.asarray(_checked_prediction(predicted, "weight for each target", [shape]))

    def _field_at(self, scores: Vector) -> Field:
        return self.problem.field.with_unchecked_weights(jnp.maximum(scores, 0))

    def _vector_of(self, plan: Placement) -> AnyArray:
        return jnp.asarray(plan.covered)

    def _with_free_gains(self, decision: Vector, scores: Vector) -> Vector:
        return jnp.where(scores < 0, 0, decision)


class _CostOracle(_Oracle):
    """Scores are minus the costs, and a decision says how many new sensors are paid for."""

    predicts = "cost"

    @property
    def true_scores(self) -> Vector:
        return jnp.asarray(-self.problem.field.costs.reshape(-1))

    def scores(self, predicted: Numbers) -> Vector:
        sites, types = self.problem.field.costs.shape
        if types == 1:
            costs = _checked_prediction(predicted, "cost for each site", [(sites,), (sites, 1)])
        else:
            costs = _checked_prediction(predicted, "cost for each site and type", [(sites, types)])
        return jnp.asarray(-costs).reshape(-1)

    def _field_at(self, scores: Vector) -> Field:
        field = self.problem.field
        return field.with_unchecked_costs(jnp.maximum(-scores, 0).reshape(field.costs.shape))

    def _vector_of(self, plan: Placement) -> AnyArray:
        return new_sensors(self.problem, plan.counts)

    def _with_free_gains(self, decision: Vector, scores: Vector) -> Vector:
        return jnp.where(scores > 0, self.problem.copies, decision)


def _oracle_for(problem: MinCost | MaxCoverage, method: MethodLike | None, key: KeyLike) -> _Oracle:
    if isinstance(problem, MinCost):
        return _CostOracle(problem, method, key)
    if not isinstance(problem, MaxCoverage):
        raise wrong_problem(problem, MinCost, MaxCoverage)
    if problem.field.target_set.per_target is None:
        raise ValueError("A region has no list of weights to predict: give points as targets.")
    return _WeightOracle(problem, method, key)


def _checked_prediction(
    predicted: Numbers, each: str, shapes: list[tuple[int, ...]]
) -> Float[AnyArray, "..."]:
    array = checks.as_floats("predicted", predicted)
    if array.shape not in shapes:
        raise ValueError(f"predicted has shape {array.shape}: give a {each}, {shapes[0]}.")
    if not is_traced(array):
        checks.refuse("predicted", array, ~np.isfinite(array), "give a finite number")
    return array
