"""`verify` and `evaluate`: what a given answer is worth."""

import copy
import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_context

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, T, is_traced, namespace
from sensorjax.core.incumbent import INVALID, Instance, Result, Run, Score, Solver
from sensorjax.core.method import Method
from sensorjax.core.problem import Choice, ChoiceSolution, Problem
from sensorjax.core.solution import S, Solution, Verdict, claim_faults, with_bound
from sensorjax.core.tracing.chunks import is_key
from sensorjax.core.tracing.sharding import on_one_device
from sensorjax.geometry.quantities import AMOUNTS, with_gradient_only_in


def verify(problem: Problem, solution: Solution | Choice) -> Verdict:
    """Recompute an answer from the problem's inputs, in float64 and with no code of any solver.

    Args:
        problem: The problem that was solved.
        solution: A solution, or a bare choice as for `evaluate`.

    Returns:
        A `Verdict`, with `ok`, the `objective`, and each of the `faults` in words.

    Example:
        >>> field = sj.Field.from_matrix([[1, 0], [0, 1]])
        >>> print(sj.verify(sj.MinCost(field), [0]))
        Not valid:
        - Too few sensors see target 1.
    """
    if not isinstance(problem, Problem):
        raise ValueError("verify takes the problem first and then the solution.")
    if is_traced(problem, solution):
        raise ValueError("verify runs on the host: call it outside jit and vmap.")
    is_own = isinstance(solution, ChoiceSolution)
    verdict = problem.check(solution.choice if is_own else solution)
    if not isinstance(verdict, Verdict):
        raise ValueError(f"{type(problem).__name__}.check must return Verdict(objective, faults).")

    faults = list(verdict.faults)
    if is_own:  # a user's check sees only the choice, and a built-in one checks the claims too
        faults += claim_faults(solution, verdict.objective, maximise=problem.maximise)
    return Verdict(verdict.objective, tuple(faults))


def evaluate(problem: Problem, choice: Choice) -> Any:
    """The solution for a given choice, as it stands: nothing is repaired or pruned. Traceable.

    Args:
        problem: The problem.
        choice: For a placement: a mask of sites, their indices, or counts of sites × types,
            existing sensors included. For `MinBreach`: a mask of slots × sites. For `MaxLifetime`:
            such a mask and each slot's duration, as a pair. A solution stands for its choice.

    Returns:
        A solution, with a bound that costs little to find. If the choice breaks a rule, `valid` is
        false, the status is `INVALID`, and the objective is the worst value.

    Example:
        >>> problem = sj.MinCost(sj.Field.from_matrix([[1, 0], [0, 1]]))
        >>> bool(sj.evaluate(problem, [0]).valid), float(sj.evaluate(problem, [0, 1]).objective)
        (False, 2.0)
    """
    if not isinstance(problem, Problem):
        raise ValueError("evaluate takes the problem first and then the choice.")
    if isinstance(choice, Solution):
        choice = choice.choice

    if is_traced(problem, choice):
        solution = on_one_device(problem.family.evaluate)(problem, choice, None)
        # A user's method may work out its durations from the batteries, which is then a gradient.
        return with_true_gradients(solution, problem, also_in=("battery",))
    with eval_context():
        problem = in_float64(problem)
        return problem.family.evaluate(problem, choice, verify(problem, choice))


def with_true_gradients(
    solution: S, problem: Problem, method: Method | None = None, *, also_in: tuple[str, ...] = ()
) -> S:
    """A traced solution whose figures refuse a gradient in any input that only sways the choice."""
    in_objective = ("weights",) if problem.maximise else (*AMOUNTS, "alpha")
    smooth_in = {"objective": in_objective + also_in, "cost": ("cost",), "bound": ()}
    figures = {
        figure: with_gradient_only_in(
            names,
            getattr(solution, figure),
            (problem, method),
            subject=f"A solution's {figure}",
            advice="soft.objective and soft.lp_bound are smooth in more of a problem's numbers.",
            is_by_product=True,
        )
        for figure, names in smooth_in.items()
        if hasattr(solution, figure)
    }
    return dataclasses.replace(solution, **figures)


class ChoiceInstance(Instance[Choice]):
    """A problem as a user's method sees it: each answer is a choice, and `evaluate` scores it."""

    def __init__(self, problem: Problem, name: str) -> None:
        self.problem = problem
        self.name = name

    @property
    def maximise(self) -> bool:
        return self.problem.maximise

    def to_keep(self, answer: Choice) -> Choice:
        return answer if is_traced(answer) else copy.deepcopy(answer)

    def score(self, answer: Choice) -> Score:
        solution = evaluate(self.problem, answer)
        loss = -solution.objective if self.maximise else solution.objective
        if is_traced(solution):
            return jnp.where(solution.valid, loss, jnp.inf), 0.0  # pyright: ignore
        if not solution.valid:
            return INVALID
        tie_break = getattr(solution, "cost", 0)
        return float(loss), float(tie_break)

    def solve_by(self, solver: Solver, run: Run[Choice]) -> None:
        run.offer(solver(self.problem, run))

    def solution(self, result: Result[Choice]) -> Solution:
        if result.answer is None:
            raise ValueError(f"{self.name} gave no answer: return a choice, or offer one to run.")
        solution = evaluate(self.problem, result.answer)
        no_bound = math.inf if self.maximise else -math.inf
        if checks.is_constant(result.bound, no_bound):
            return solution

        xp = namespace(solution, result.bound)
        tighter = xp.minimum if self.maximise else xp.maximum
        bound = tighter(solution.bound, result.bound)
        solution = with_bound(solution, bound, maximise=self.maximise, given=True)
        if not is_traced(solution):
            self._refuse_false_bound(solution)
        return solution

    def _refuse_false_bound(self, solution: Solution) -> None:
        faults = claim_faults(solution, float(solution.objective), maximise=self.maximise)
        if faults:
            raise ValueError(f"{self.name} offered a false bound. {faults[0]}")


def is_narrow(leaf: object) -> bool:
    """Whether a leaf is an array that `in_float64` would convert."""
    return isinstance(leaf, jax.Array) or getattr(leaf, "dtype", None) == np.float32


def in_float64(problem: T) -> T:
    """Convert the JAX arrays of a problem that came out of `jit`, since the host works in NumPy."""

    def widened(leaf: AnyArray) -> AnyArray:
        if not is_narrow(leaf) or is_key(leaf.dtype):
            return leaf
        return np.asarray(leaf, np.float64 if leaf.dtype.kind == "f" else None)

    return jax.tree.map(widened, problem)
