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
"""A function that is told the best objective and the bound, whenever either improves."""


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
        """Whether this method can solve `problem`."""
        return isinstance(problem, cls.problems)

    @classmethod
    def can_trace(cls, problem: Problem) -> bool:
        """Whether this method can solve `problem` under `jit`, `vmap` and `batched`."""
        return cls.traceable

    @abc.abstractmethod
    def run(self, problem: Any, run: Run, /) -> Choice | None:
        """Offer answers and bounds to `run`. An answer that is returned is offered too."""


class BuiltIn(Method):
    """One of sensorjax's own methods.

    It works on the instance that the problem's family reduces it to, and offers answers in that
    instance's terms. Write `run` or, if each family has the method in its own form, `solver`.

    Attributes:
        effort: How hard it tries, which tells the reduction how much work is worth doing.
        one_pass: Whether it is so quick on a small problem that a thread would cost more than the
            work.
    """

    traceable = False
    effort: ClassVar[Literal["heuristic", "anytime", "exact"]] = "heuristic"
    one_pass: ClassVar[bool] = False

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return super().accepts(problem) and not problem.requirements

    @classmethod
    def can_trace(cls, problem: Problem) -> bool:
        return cls.traceable and problem.family.traceable

    def run(self, instance: Any, run: Run, /) -> None:
        """Offer answers and bounds for the instance to `run`."""
        raise NotImplementedError

    def solver(self, family: Family) -> Solver:
        """Return the function that works on an instance of this family."""
        return self.run

    def reduce(self, problem: Problem, needs: Needs) -> Reduction:
        """Turn the problem into the instance that the solver works on."""
        assert problem.family.reduce is not None
        return problem.family.reduce(problem, needs)


class FunctionMethod(Method):
    """A method that calls a plain function `f(problem, key)`."""

    function: Callable[[Any, PRNGKeyArray], Choice]
    """It is not static, since it may be a model whose weights are arrays."""

    def run(self, problem: Problem, run: Run[Choice]) -> Choice:
        return self.function(problem, run.key)


def kebab(cls: type) -> str:
    """Return a class's name as flags and specs spell it: `IteratedLP` is `iterated-lp`."""
    between_words = r"(?<=[a-z0-9])(?=[A-Z])"
    return re.sub(between_words, "-", cls.__name__).lower()


def public_classes(base: type[T]) -> dict[str, type[T]]:
    """Return the exported subclasses of `base`, by the names that flags and specs use."""
    package = importlib.import_module("sensorjax")
    classes = {}
    for name in package.__all__:
        if not name[0].isupper():  # it is no class, and looking at it would import it
            continue
        export = getattr(package, name)
        if isinstance(export, type) and issubclass(export, base) and export is not base:
            classes[kebab(export)] = export
    return classes
