"""A problem, and the family that knows how to solve problems of its kind."""

import abc
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Bool

from sensorjax.core.arrays import AnyArray
from sensorjax.core.caveats import Caveats
from sensorjax.core.deadline import Deadline
from sensorjax.core.description import Description
from sensorjax.core.incumbent import Instance, Result
from sensorjax.core.solution import Solution, Verdict, judge

A = TypeVar("A")

Choice = object
"""An answer as a user gives it. Each problem says what it takes, such as a mask of sites."""


class Reduction(NamedTuple, Generic[A]):
    """The way down from a problem to an instance, and the way up from a result to a solution."""

    instance: Instance[A] | None
    """`None` if there is nothing to decide."""
    solution: Callable[[Result[A]], Solution]
    start: Result[A] | None = None
    """What the reduction itself has found."""
    check_seconds: float = 0.0
    """How long `verify` may take, if that is worth taking from the time limit."""


class Needs(NamedTuple):
    """What a reduction must know of the method that will work on it."""

    effort: Literal["heuristic", "anytime", "exact"]
    traced: bool
    deadline: Deadline
    prune: bool = True


class Family(NamedTuple):
    """What the driver needs for one kind of problem. A missing method cannot solve that kind."""

    evaluate: Callable[[Any, Choice, Verdict | None], Solution]
    """The solution for a problem and a choice, given `verify`'s verdict unless they are traced."""
    reduce: Callable[[Any, Needs], Reduction] | None = None
    auto: Callable[..., None] | None = None
    exact: Callable[..., None] | None = None
    """Like `auto` it takes an instance and a `Run`, and then `backend`."""
    search: Callable[..., None] | None = None
    """The same, and then `steps` and `chains`."""
    traces_exact: bool = False
    greedy: Callable[..., None] | None = None
    """For a family that is no cover, and so has a `Greedy` of its own. It takes `by_penalty`."""
    traceable: bool = True
    """Whether any built-in method can be traced."""
    radius_for_all: Callable[[Any], float] | None = None
    """The least radius at which a problem's targets all have enough sites in range, for advice."""


class Batching:
    """How a sweep may batch one class of problem, beyond tracing it. By default, in no way."""

    def suits_exact(self, problem: Any) -> bool:
        """Whether `Exact` solves this traced problem without HiGHS, so that a batch pays."""
        return False

    def allows_padding(self, arguments: Mapping[str, object]) -> bool:
        """Whether, with these arguments, points that are out of every reach change no answer."""
        return False

    def without_padding(self, problem: Any, is_real: Bool[AnyArray, " targets"]) -> "Problem":
        """The problem in which nothing is asked of the targets that are only padding."""
        return problem


class ChoiceSolution(Solution):
    """The solution of a problem that a user defined. `choice` is what its method offered."""

    offered: Choice

    @property
    def choice(self) -> Choice:
        return self.offered


def _evaluate_by_check(problem: "Problem", choice: Choice, verdict: Verdict | None) -> Solution:
    if verdict is None:
        raise ValueError(
            f"{type(problem).__name__} is scored by its check, which runs on the host: solve it "
            "outside jit, vmap and batched."
        )
    bound = math.inf if problem.maximise else -math.inf
    maximise = problem.maximise
    value = np.float64(verdict.objective)
    claims = judge(value, bound, valid=verdict.ok, maximise=maximise, given=True)
    return ChoiceSolution(*claims, choice)


class Problem(eqx.Module):
    """What is wanted. Subclass it to define a problem of your own.

    Declare the inputs as fields, write `check`, and set `maximise = True` if a higher objective is
    better. Solve it with a function or a `Method` of your own. Its solution has a `choice`.

    Example:
        >>> class Largest(sj.Problem):
        ...     values: list
        ...     maximise = True
        ...
        ...     def check(self, choice):
        ...         return sj.Verdict(self.values[choice])
        >>> print(sj.solve(Largest([3, 9, 4]), lambda problem, key: 1))
        Feasible: objective 9, bound inf.
    """

    maximise: ClassVar[bool] = False
    family: ClassVar[Family] = Family(_evaluate_by_check)
    batching: ClassVar[Batching] = Batching()

    @property
    def requirements(self) -> tuple[str, ...]:
        """The names of its arguments that only the family's own methods honour, on the host."""
        return ()

    @property
    def described_by(self) -> type[Description]:
        """The class that puts its answers in sentences, tables and map layers.

        A family imports its own only here, since map layers need Shapely, which is slow to load.
        """
        return Description

    def _caveats(self) -> Caveats:
        """The simplifications that every answer rests on."""
        return Caveats.of()

    def _recorded_values(self) -> dict[str, object] | None:
        """What a sweep's record knows it by, if its arguments cannot be read back from it."""
        return None

    @abc.abstractmethod
    def check(self, choice: Choice, /) -> Verdict:
        """Recompute a choice's objective and faults from the inputs, with no code of any solver."""
