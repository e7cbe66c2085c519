"""The best answer and the best bound so far. Methods offer, and the incumbent keeps."""

import abc
import math
import threading
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, UInt32

from sensorjax.core.arrays import AnyArray, Scalar, is_traced
from sensorjax.core.deadline import Deadline
from sensorjax.core.solution import is_proved
from sensorjax.core.tracing.loops import select

A = TypeVar("A")
B = TypeVar("B")

Score = tuple[float, float]
"""The objective, negated if it is maximised, and then a tie-break. Lower is better."""

INVALID: Score = (math.inf, math.inf)
"""The score of an answer that breaks a rule."""

_EQUAL_OBJECTIVES = 1e-13
"""Objectives that differ by less than this share differ only by rounding."""


def is_better(score: Score, other: Score) -> bool:
    """Whether `score` beats `other`. Between equal objectives, the tie-break decides."""
    loss, tie_break = score
    other_loss, other_tie_break = other
    if math.isclose(loss, other_loss, rel_tol=_EQUAL_OBJECTIVES):
        return tie_break < other_tie_break
    return loss < other_loss


class Instance(abc.ABC, Generic[A]):
    """A problem in the form that its methods work on. `A` is the type of their answers."""

    @property
    def maximise(self) -> bool:
        return False

    @property
    def simple_bound(self) -> float:
        """A bound on the objective that is known before any work."""
        return math.inf if self.maximise else -math.inf

    @abc.abstractmethod
    def score(self, answer: A) -> Score:
        """Return the answer's score, which is `INVALID` if it breaks a rule."""

    def rounded(self, bound: float) -> float:
        """Move a bound to the nearest objective that an answer could have."""
        return bound

    def to_keep(self, answer: A) -> A:
        """Return what the incumbent stores, which the method must not be able to change."""
        return answer

    def solve_by(self, solver: "Solver", run: "Run[A]") -> None:
        """Apply a method. An instance may do so several times, to subproblems."""
        solver(self, run)


class Result(NamedTuple, Generic[A]):
    """What a method found."""

    answer: A | None
    """The best valid answer. Without one, it is the method's first attempt, or `None`."""
    bound: Scalar
    """It is the worst value, `inf` or `-inf`, if it is proved that there is no valid answer."""


class Incumbent(Generic[A]):
    """The best answer and the tightest bound that have been offered. Every thread may offer.

    Attributes:
        on_change: It is called with this incumbent whenever the answer or the bound improves.
        best: The best valid answer, or `None`.
        score: The score of `best`.
        attempt: The first answer that was offered, valid or not.
        bound: No valid answer has a better objective.
        traced: Whether the answers are traced, so that their scores are not known yet.
    """

    def __init__(
        self, instance: Instance[A], on_change: "Callable[[Incumbent[A]], None] | None" = None
    ) -> None:
        self.instance = instance
        self.on_change = on_change
        self.best: A | None = None
        self.score = INVALID
        self.attempt: A | None = None
        self.bound = instance.simple_bound
        self.traced = False

        self._maximise = instance.maximise
        self._lock = threading.RLock()

    @property
    def objective(self) -> float:
        """The objective of the best answer, or the worst value if there is none."""
        loss = self.score[0]
        return -loss if self._maximise else loss

    @property
    def proved(self) -> bool:
        """Whether the best answer is optimal, or there can be none."""
        if self.best is None:
            return self.bound == self._worst_value
        return bool(is_proved(self.objective, self.bound, maximise=self._maximise))

    @property
    def _worst_value(self) -> float:
        return -math.inf if self._maximise else math.inf

    def offer(self, answer: A | None) -> None:
        """Keep `answer` if it is valid and better than the best so far."""
        if answer is None:
            return

        answer = self.instance.to_keep(answer)
        if self.traced or is_traced(answer):
            self._offer_traced(answer)
            return

        score = self.instance.score(answer)
        with self._lock:
            if self.attempt is None:
                self.attempt = answer
            if is_better(score, self.score):
                self.best = answer
                self.score = score
                self._changed()

    def offer_bound(self, bound: Scalar) -> None:
        """Keep `bound` if it is tighter. No valid answer may have a better objective."""
        if is_traced(bound, self.bound):
            tighter_of = jnp.minimum if self._maximise else jnp.maximum
            self.bound = cast("float", tighter_of(self.bound, bound))
            return

        bound = float(bound)
        if math.isfinite(bound):
            bound = self.instance.rounded(bound)

        with self._lock:
            is_tighter = bound < self.bound if self._maximise else bound > self.bound
            if is_tighter:
                self.bound = bound
                self._changed()

    def offer_infeasible(self) -> None:
        """Record a proof that no answer is valid."""
        self.offer_bound(self._worst_value)

    def take(self, result: Result[A]) -> None:
        """Offer the answer and the bound that another method found."""
        self.offer(result.answer)
        self.offer_bound(result.bound)

    def result(self) -> Result[A]:
        """Return the answer and the bound as they stand."""
        with self._lock:
            if self.best is None:
                return Result(self.attempt, self.bound)
            return Result(self.best, self.bound)

    def _offer_traced(self, answer: A) -> None:
        """Leave it to the traced program to choose between `answer` and the best so far."""
        self.traced = True
        if self.best is None:
            self.best = answer
            return

        loss, _ = self.instance.score(answer)
        best_loss, _ = self.instance.score(self.best)
        self.best = select(loss < best_loss, answer, self.best)

    def _changed(self) -> None:
        if self.on_change is not None:
            self.on_change(self)


class Run(Incumbent[A]):
    """One call of a method. `solve` makes it, and the method offers its answers and bounds to it.

    Call `offer(choice)` with each answer, and `offer_bound(value)` with each true bound. The best
    of each is returned, also after Ctrl-C. Under `jit` or `vmap`, offer outside JAX's own loops.

    Attributes:
        key: The JAX random key that `solve` was given.
        done: Whether the time limit has passed or the best answer is proved optimal.
        best: The best valid answer so far, or `None`.
        objective: Its objective.
        bound: The tightest bound so far.
    """

    def __init__(self, instance: Instance[A], deadline: Deadline, key: AnyArray) -> None:
        super().__init__(instance)
        self.deadline = deadline
        self.key = cast("PRNGKeyArray", key)

    @property
    def done(self) -> bool:
        if self.traced:
            return False
        return self.deadline.passed or self.proved

    @property
    def seed(self) -> int:
        """The key as one integer."""
        return int.from_bytes(self._key_words().tobytes(), "little")

    def random(self) -> np.random.Generator:
        """Make a new NumPy generator, seeded by the key."""
        return np.random.default_rng(self._key_words())

    def nested(self, instance: Instance[B], deadline: Deadline) -> "Run[B]":
        """Make a run for a subproblem, with the same key."""
        return Run(instance, deadline, self.key)

    def _key_words(self) -> UInt32[np.ndarray, " words"]:
        # A host callback passes the words in place of the key, since it must not call JAX.
        if isinstance(self.key, np.ndarray):
            return self.key
        return np.asarray(jax.random.key_data(self.key))


Solver = Callable[[Any, Run], object]
"""A method at work: it takes an instance, and offers to the run."""
