"""The methods that take problems of every family. Each runs the family's own function."""

import functools

import equinox as eqx

from sensorjax.core import checks
from sensorjax.core.incumbent import Solver
from sensorjax.core.method import BuiltIn, Progress
from sensorjax.core.problem import Family, Problem
from sensorjax.core.programs.solve import BACKENDS

_MOST_CHAINS = 2**16
"""More chains than this are taken for a mistake."""


class Auto(BuiltIn):
    """The best answer that can be had in the time limit, with a bound.

    It stops at a proof or after 10 s, unless `solve` is given another `time_limit`.

    Args:
        progress: Called as `progress(objective, bound)` whenever either improves.
    """

    progress: Progress | None = eqx.field(static=True, default=None)

    default_time_limit = 10.0
    effort = "anytime"

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return problem.family.auto is not None

    def solver(self, family: Family) -> Solver:
        assert family.auto is not None
        return family.auto


class Exact(BuiltIn):
    """The optimum, with its proof. Under a time limit: the best answer so far, and a true bound.

    On placement problems it works under `jit`, `vmap` and `batched`, through the host.

    Args:
        backend: With `"auto"`, a small problem goes to branch and bound or to enumeration, and
            the rest to HiGHS. `"highs"` and `"scipy"` always start with the integer program.
    """

    backend: str = eqx.field(static=True, default="auto")

    effort = "exact"

    def __check_init__(self) -> None:
        checks.one_of("backend", self.backend, ("auto", *BACKENDS))

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return problem.family.exact is not None

    @classmethod
    def can_trace(cls, problem: Problem) -> bool:
        return problem.family.traces_exact

    def solver(self, family: Family) -> Solver:
        assert family.exact is not None
        return functools.partial(family.exact, backend=self.backend)


class Search(BuiltIn):
    """Local search from several starts at once, with a bound. Traceable.

    Args:
        steps: How many steps each chain takes. The default suits the problem's size.
        chains: How many chains there are. The default suits the problem's size.
    """

    steps: int | None = eqx.field(static=True, default=None)
    chains: int | None = eqx.field(static=True, default=None)

    traceable = True

    def __check_init__(self) -> None:
        if self.steps is not None:
            checks.count("steps", self.steps)
        if self.chains is not None:
            checks.count("chains", self.chains, least=1, most=_MOST_CHAINS)

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return problem.family.search is not None

    def solver(self, family: Family) -> Solver:
        assert family.search is not None
        # The settings may be whole floats, such as 1e4.
        steps = None if self.steps is None else int(self.steps)
        chains = None if self.chains is None else int(self.chains)
        return functools.partial(family.search, steps=steps, chains=chains)
