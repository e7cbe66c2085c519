"""The two things that `solve` joins, a problem and a method, and the clock that it runs by."""

import abc
import math
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
from jaxtyping import PRNGKeyArray

from sensorjax.core import clock
from sensorjax.core.solution import Solution, Verdict


class Deadline:
    """A moment by which to stop. `Deadline(None)` never comes, unless it is ended."""

    def __init__(self, seconds: float | None, within: "Deadline | None" = None) -> None:
        self._own = math.inf if seconds is None else clock.now() + seconds
        self._within = within

    @property
    def _end(self) -> float:
        return self._own if self._within is None else min(self._own, self._within._end)

    @property
    def left(self) -> float:
        return max(self._end - clock.now(), 0.0)

    @property
    def passed(self) -> bool:
        return clock.now() >= self._end

    @property
    def unlimited(self) -> bool:
        return self._end == math.inf

    def share(self, fraction: float, most: float = math.inf) -> "Deadline":
        """An earlier deadline: `fraction` of the time left, and at `most` so many seconds."""
        return Deadline(min(self.left * fraction, most), self)

    def end(self) -> None:
        """Make this deadline, and every share of it, come now."""
        self._own = -math.inf

    def interrupt(self) -> None:
        """End the whole run that this deadline is a share of."""
        self.end()
        if self._within is not None:
            self._within.interrupt()


Progress = Callable[[float, float], None]
"""Told the best objective and the bound, each time that either improves."""


class Problem(eqx.Module):
    """What is wanted of a field."""

    family: ClassVar[str]
    """The folder whose `entry.py` holds `exact`, `search` and `auto` for this problem."""

    @abc.abstractmethod
    def check(self, solution: Any) -> Verdict:
        """Recompute validity and objective from the inputs, with no code of any solver."""


class Method(eqx.Module):
    """How to look for an answer. A method's fields are its settings."""

    problems: ClassVar[tuple[type[Problem], ...]]
    traceable: ClassVar[bool] = False
    default_time_limit: ClassVar[float | None] = None

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return isinstance(problem, cls.problems)

    @classmethod
    def can_trace(cls, problem: Problem) -> bool:
        """Whether it works under `jit` and `vmap`. If not `traceable`, it calls the host."""
        return cls.traceable

    @abc.abstractmethod
    def run(self, problem: Any, deadline: Deadline, key: PRNGKeyArray) -> Solution:
        """Solve a problem that this method accepts. `solve` has checked the arguments."""
