"""The best answer and the best bound so far. Methods offer, and the incumbent keeps."""

import abc
import functools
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

A = TypeVar("A")
B = TypeVar("B")

Score = tuple[float, float]
"""The objective, negated if it is maximised, and then a tie-break. Lower is better."""

INVALID: Score = (math.inf, math.inf)


def is_better(score: Score, other: Score) -> bool:
    """Objectives that differ only by rounding are equal."""
    if math.isclose(score[0], other[0], rel_tol=1e-13):
        return score[1] < other[1]
    return score[0] < other[0]


class Instance(abc.ABC, Generic[A]):
    """A problem in the form that its methods work on. `A` is the type of their answers."""

    @property
    def maximise(self) -> bool:
        return False

    @property
    def simple_bound(self) -> float:
        """One that is known before any work."""
        return math.inf if self.maximise else -math.inf

    @abc.abstractmethod
    def score(self, answer: A) -> Score:
        """`INVALID` if the answer breaks a rule."""

    def rounded(self, bound: float) -> float:
        """A bound, moved to the nearest objective that an answer could have."""
        return bound

    def to_keep(self, answer: A) -> A:
        """What the incumbent stores, which the method must not be able to change."""
        return answer

    def solve_by(self, solver: "Solver", run: "Run[A]") -> None:
        """Apply a method. An instance may do so several times, to subproblems."""
        solver(self, run)


class Result(NamedTuple, Generic[A]):
    """What a method found. Without a valid answer, `answer` is its first attempt, or `None`."""

    answer: A | None
    bound: Scalar
    """The worst value, `inf` or `-inf`, if it is proved that there is no valid answer."""


class Incumbent(Generic[A]):
    """Every thread may offer to it. It calls `on_change` when its answer or its bound improves."""

    def __init__(
        self, instance: Instance[A], on_change: "Callable[[Incumbent[A]], None] | None" = None
    ) -> None:
        self.instance = instance
        self.on_change = on_change
        self.best: A | None = None
        self.attempt: A | None = None
        """The first answer that was offered, valid or not."""
        self.score = INVALID
        self._sign = -1 if instance.maximise else 1
        self.bound = instance.simple_bound
        self.traced = False
        self._lock = threading.RLock()

    @property
    def objective(self) -> float:
        """That of the best answer, or the worst value if there is none."""
        return self._sign * self.score[0]

    @property
    def proved(self) -> bool:
        """Whether the best answer is optimal, or there can be none."""
        if self.best is None:
            return self._sign * self.bound == math.inf
        return bool(is_proved(self.objective, self.bound, maximise=self._sign < 0))

    def offer(self, answer: A | None) -> None:
        """Keep `answer` if it is valid and better than the best so far."""
        if answer is None:
            return
        answer = self.instance.to_keep(answer)
        self.traced = self.traced or is_traced(answer)
        if self.traced:
            self.best = answer if self.best is None else self._choose(answer, self.best)
            return
        score = self.instance.score(answer)
        with self._lock:
            self.attempt = answer if self.attempt is None else self.attempt
            if is_better(score, self.score):
                self.best = answer
                self.score = score
                self._changed()

    def offer_bound(self, bound: Scalar) -> None:
        """Keep `bound` if it is tighter. No valid answer may have a better objective."""
        if is_traced(bound, self.bound):
            self.bound = cast(
                "float", (jnp.minimum if self._sign < 0 else jnp.maximum)(self.bound, bound)
            )
            return
        bound = self.instance.rounded(float(bound)) if math.isfinite(bound) else float(bound)
        with self._lock:
            if self._sign * bound > self._sign * self.bound:
                self.bound = bound
                self._changed()

    def offer_infeasible(self) -> None:
        """Record a proof that no answer is valid."""
        self.offer_bound(self._sign * math.inf)

    def take(self, result: Result[A]) -> None:
        self.offer(result.answer)
        self.offer_bound(result.bound)

    def result(self) -> Result[A]:
        with self._lock:
            return Result(self.attempt if self.best is None else self.best, self.bound)

    def _choose(self, new: A, old: A) -> A:
        better = self.instance.score(new)[0] < self.instance.score(old)[0]
        return jax.tree.map(functools.partial(jnp.where, better), new, old)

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
        return not self.traced and (self.deadline.passed or self.proved)

    @property
    def seed(self) -> int:
        return int.from_bytes(self._words().tobytes(), "little")

    def random(self) -> np.random.Generator:
        """A new NumPy generator, seeded by the key."""
        return np.random.default_rng(self._words())

    def nested(self, instance: Instance[B], deadline: Deadline) -> "Run[B]":
        """A run for a subproblem."""
        return Run(instance, deadline, self.key)

    def _words(self) -> UInt32[np.ndarray, " words"]:
        """A host callback passes a key's words, since it must not call JAX."""
        key = self.key
        return np.asarray(key if isinstance(key, np.ndarray) else jax.random.key_data(key))


Solver = Callable[[Any, Run], object]
"""A method at work: it takes an instance, and offers to the run."""
