"""Every family, method and rule against brute force. Half of the problems have extreme values.

Usage: python -m benchmarks.campaign [--solves 20000] [--first-seed 0]
"""

import argparse
import collections
import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple
from unittest import mock

import numpy as np

import sensorjax as sj
from benchmarks import brute_force, brute_force_facility, brute_force_rules
from benchmarks.common import print_table
from sensorjax.breach.methods import auto as breach_auto
from sensorjax.breach.methods import exact as breach_exact
from sensorjax.cover import branch_and_bound
from sensorjax.cover.extended import methods as extended_methods
from sensorjax.facility.impact import search as impact_search
from sensorjax.facility.impact import table as impact_table
from sensorjax.facility.radius import bisection

_PROVERS = {
    "Auto": sj.Auto(),
    "Auto, unaided": sj.Auto(),
    "Exact": sj.Exact(),
    "Exact, unaided": sj.Exact("highs"),
    "Exact, SciPy": sj.Exact("scipy"),
}
_SEARCH = {"Search": sj.Search(steps=20, chains=1)}
_ROUNDING = {"Rounding": sj.Rounding(samples=2)}
_PLACEMENT = _PROVERS | _SEARCH | _ROUNDING | {"H1": sj.Greedy(), "H2": sj.Greedy("ratio")}


def _named(*methods: sj.Method) -> dict[str, sj.Method]:
    return {type(method).__name__: method for method in methods}


_FAMILIES = [
    *[(brute_force.placement, _PLACEMENT)] * 4,
    (brute_force.discs, _named(sj.Hexagons(), sj.Shifting(), sj.DivideAndConquer())),
    (brute_force.detection, _PROVERS | _ROUNDING),
    *[(brute_force.breach, _PROVERS | _SEARCH | _named(sj.Elimination(), sj.Relaxation()))] * 2,
    *[
        (
            brute_force.lifetime,
            _PROVERS | _SEARCH | _named(sj.CriticalTarget(), sj.MostConstrained(), sj.IteratedLP()),
        )
    ]
    * 2,
    (brute_force_facility.radius, _PROVERS | _SEARCH | _named(sj.Greedy())),
    (brute_force_facility.impact, _PROVERS | _SEARCH | _named(sj.Greedy())),
    *[(brute_force_rules.further_rules, _PLACEMENT)] * 4,
]
_TOLERANCE = 1.001e-9  # the promise, and the rounding of brute force's own sums


class Trial(NamedTuple):
    seed: int
    family: str
    method: str
    extreme: bool
    fault: str | None
    unproved: bool
    """Whether a method that should give a proof gave none."""


def trials(seed: int) -> Iterator[Trial]:
    """One problem, by each method that takes it."""
    extreme, (draw, methods) = bool(seed % 2), _FAMILIES[seed // 2 % len(_FAMILIES)]
    case = draw(np.random.default_rng(seed), extreme)
    for name, method in methods.items():
        if not method.accepts(case.problem):
            continue
        try:
            with _unaided() if "unaided" in name else contextlib.nullcontext():
                solution = sj.solve(case.problem, method, time_limit=2, key=seed)
        except Exception as error:
            yield Trial(seed, draw.__name__, name, extreme, repr(error), False)
            continue
        proved = solution.status in (sj.Status.OPTIMAL, sj.Status.INFEASIBLE)
        fault = fault_of(solution, case)
        yield Trial(seed, draw.__name__, name, extreme, fault, name in _PROVERS and not proved)


def fault_of(solution: sj.Solution, case: brute_force.Case) -> str | None:
    optimum, status = case.optimum, sj.Status(int(solution.status))
    if optimum is None:
        return "It has an answer, and there is none." if solution.valid else None
    sign, margin = -1 if case.problem.maximise else 1, _TOLERANCE * optimum
    excess = sign * (solution.objective - optimum) if solution.valid else math.inf
    if (
        status == sj.Status.INFEASIBLE
        or not sign * (solution.bound - optimum) <= margin
        or excess < -10 * margin  # `verify` lets a battery be overdrawn by so much
        or (status == sj.Status.OPTIMAL and excess > margin)
    ):
        return (
            f"{status.name} {solution.objective}, bound {solution.bound}; the optimum is {optimum}."
        )
    return None


@contextlib.contextmanager
def _unaided() -> Iterator[None]:
    """Branch and bound, or a short search, settles any problem that brute force can. Without them
    a small problem takes the path of a large one, where a false bound would give a wrong answer."""
    with (
        mock.patch.object(branch_and_bound, "is_small", return_value=False),
        mock.patch.object(extended_methods, "_TINY", 0),
        mock.patch.object(breach_exact, "SHORT_SEARCH", 0),
        mock.patch.multiple(breach_auto, SHORT_SEARCH=0, _FEW_SENSORS=0, _IMPORT_SECONDS=0),
        mock.patch.object(
            bisection,
            "_PARAMETERS",
            bisection.BisectionParameters(precision=0.5, few_pairs=0, few_per_row=0),
        ),
        mock.patch.object(bisection.Bisection, "descend"),
        mock.patch.multiple(impact_table, _FEW_ENTRIES=0, _SENSORS_IN_LIST=0.5),
        mock.patch.object(impact_search.SwapChain, "anneal", lambda chain, *_: chain.state.best),
    ):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solves", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    counts = collections.defaultdict(lambda: np.zeros(3, int))
    every = itertools.chain.from_iterable(map(trials, itertools.count(options.first_seed)))
    for trial in itertools.islice(every, options.solves):
        if trial.fault or (trial.unproved and not trial.extreme):
            print(trial, flush=True)
        values = "extreme" if trial.extreme else "ordinary"
        counts[trial.family, values] += (1, trial.fault is not None, trial.unproved)
    rows = [[*key, *map(int, row)] for key, row in sorted(counts.items())]
    print_table(["Family", "Values", "Solves", "Wrong", "Proofs missed"], rows)
    raise SystemExit(any(row[1] for row in counts.values()))


if __name__ == "__main__":
    main()
