"""The methods that take problems of every family. Each hands over to the family's `entry.py`."""

import importlib
from typing import Any

import equinox as eqx
from jaxtyping import PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.method import Deadline, Method, Problem, Progress
from sensorjax.core.programs import BACKENDS
from sensorjax.core.solution import Solution
from sensorjax.placement.problems import MinProduct, PlacementProblem


def _entry(problem: Problem) -> Any:
    return importlib.import_module(f"sensorjax.{problem.family}.entry")


class Auto(Method):
    """The best answer that can be had in the time limit, with a bound.

    It stops at a proof or after 10 s, unless `time_limit` says otherwise. Ctrl-C returns the best
    answer so far. `progress(objective, bound)` is called whenever either improves.
    """

    progress: Progress | None = eqx.field(static=True, default=None)

    problems = (Problem,)
    default_time_limit = 10.0

    def run(self, problem: Problem, deadline: Deadline, key: PRNGKeyArray) -> Solution:
        return _entry(problem).auto(problem, deadline, key, progress=self.progress)


class Exact(Method):
    """Find the optimum and prove it. Under a time limit it returns the best valid answer so far,
    and a true bound.

    With `backend="auto"`, a small placement goes to bit-set branch and bound, and what that does
    not finish to HiGHS. `"highs"` and `"scipy"` always solve the integer program through CVXPY. On
    placement problems it works under `jit`, `vmap` and `batched`, through the host.
    """

    backend: str = eqx.field(static=True, default="auto")

    problems = (Problem,)

    def __check_init__(self) -> None:
        checks.one_of("backend", self.backend, ("auto", *BACKENDS))

    @classmethod
    def can_trace(cls, problem: Problem) -> bool:
        return isinstance(problem, PlacementProblem)

    def run(self, problem: Problem, deadline: Deadline, key: PRNGKeyArray) -> Solution:
        return _entry(problem).exact(problem, deadline, key, backend=self.backend)


class Search(Method):
    """Local search from several starts at once, with a bound. Traceable.

    Each of the `chains` takes so many `steps`. Both default to values that suit the problem's size.
    """

    steps: int | None = eqx.field(static=True, default=None)
    chains: int | None = eqx.field(static=True, default=None)

    problems = (Problem,)
    traceable = True

    def __check_init__(self) -> None:
        if self.steps is not None:
            checks.count("steps", self.steps)
        if self.chains is not None:
            checks.count("chains", self.chains, least=1)

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return not isinstance(problem, MinProduct) and problem.family != "soft"

    def run(self, problem: Problem, deadline: Deadline, key: PRNGKeyArray) -> Solution:
        return _entry(problem).search(problem, deadline, key, steps=self.steps, chains=self.chains)
