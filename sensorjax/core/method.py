"""A method: how to look for an answer."""

import abc
import importlib
import re
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import equinox as eqx
from jaxtyping import PRNGKeyArray

from sensorjax.core.arrays import T
from sensorjax.core.incumbent import Run, Solver
from sensorjax.core.problem import Choice, Family, Needs, Problem, Reduction

Progress = Callable[[float, float], None]
"""Told the best objective and the bound, each time that either improves."""


class Method(eqx.Module):
    """How to look for an answer. Subclass it for a method with settings, which are its fields.

    Write `run`. Each answer is scored as it stands, and is never repaired.

    Attributes:
        problems: The classes of problem that it accepts. By default, all.
        traceable: Set it to `False` if `run` cannot work under `jit`, `vmap` and `batched`.
        default_time_limit: In seconds, for when `solve` is given none.

    Example:
        >>> class First(sj.Method):
        ...     count: int = 2
        ...
        ...     def run(self, problem, run):
        ...         run.offer(list(range(self.count)))
        >>> field = sj.Field.from_matrix([[1, 0, 0], [0, 1, 1]])
        >>> float(sj.solve(sj.MinCost(field), First()).cost)
        2.0
    """

    problems: ClassVar[tuple[type[Problem], ...]] = (Problem,)
    traceable: ClassVar[bool] = True
    default_time_limit: ClassVar[float | None] = None

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return isinstance(problem, cls.problems)

    @classmethod
    def can_trace(cls, problem: Problem) -> bool:
        return cls.traceable

    @abc.abstractmethod
    def run(self, problem: Any, run: Run, /) -> Choice | None:
        """Offer answers and bounds to `run`. An answer that is returned is offered too."""


class BuiltIn(Method):
    """One of sensorjax's own methods. Its `run` is given the family's instance of the problem, and
    offers answers in that instance's terms."""

    traceable = False
    effort: ClassVar[Literal["heuristic", "anytime", "exact"]] = "heuristic"
    one_pass: ClassVar[bool] = False
    """Whether it is so quick on a small problem that a thread would cost more than the work."""

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return super().accepts(problem) and not problem.requirements

    @classmethod
    def can_trace(cls, problem: Problem) -> bool:
        return cls.traceable and problem.family.traceable

    def run(self, instance: Any, run: Run, /) -> None:
        """A method that each family has in its own form gives a `solver` in place of this."""
        raise NotImplementedError

    def solver(self, family: Family) -> Solver:
        return self.run

    def reduce(self, problem: Problem, needs: Needs) -> Reduction:
        assert problem.family.reduce is not None
        return problem.family.reduce(problem, needs)


class FunctionMethod(Method):
    """A plain function `f(problem, key)`."""

    function: Callable[[Any, PRNGKeyArray], Choice]
    """Not static, since it may be a model whose weights are arrays."""

    def run(self, problem: Problem, run: Run[Choice]) -> Choice:
        return self.function(problem, run.key)


def kebab(cls: type) -> str:
    """`IteratedLP` is `iterated-lp`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()


def public_classes(base: type[T]) -> dict[str, type[T]]:
    """The exported subclasses of `base`, by the names that flags and specs use."""
    package = importlib.import_module("sensorjax")
    exports = (getattr(package, name) for name in package.__all__ if name[0].isupper())
    subclasses = [c for c in exports if isinstance(c, type) and issubclass(c, base)]
    return {kebab(cls): cls for cls in subclasses if cls is not base}
