"""Every family, method, rule and pair of rules, against brute force.

Half of the problems have extreme values. The exit status is 1 if any answer is wrong, or if `Exact`
misses a proof.

Usage: python -m benchmarks.campaign [--solves 50000] [--first-seed 0] [--methods Exact ...]
"""

import argparse
import collections
import contextlib
import itertools
import math
import time
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple
from unittest import mock

import numpy as np

import sensorjax as sj
from benchmarks.brute_force import facility, placement, schedules
from benchmarks.brute_force.cases import Case, Mix, TooCloseError, mixes, with_further_rules
from benchmarks.common import print_table
from sensorjax.breach.methods import auto as breach_auto
from sensorjax.breach.methods import exact as breach_exact
from sensorjax.core import enumeration
from sensorjax.cover import branch_and_bound
from sensorjax.cover.extended import methods as extended_methods
from sensorjax.facility.impact import search as impact_search
from sensorjax.facility.impact import table as impact_table
from sensorjax.facility.radius import bisection

_TOLERANCE = 1.001e-9  # the promise, and the rounding of brute force's own sums

METHODS = {
    "Exact": sj.Exact(),
    "Exact-HiGHS": sj.Exact("highs"),
    "Exact-SciPy": sj.Exact("scipy"),
    "Exact-unaided": sj.Exact("highs"),
    "Auto": sj.Auto(),
    "Auto-unaided": sj.Auto(),
    "Search": sj.Search(steps=20, chains=1),
    "Rounding": sj.Rounding(samples=2),
    "Greedy": sj.Greedy(),
    "Greedy-ratio": sj.Greedy("ratio"),
    "Hexagons": sj.Hexagons(),
    "Shifting": sj.Shifting(),
    "DivideAndConquer": sj.DivideAndConquer(),
    "Elimination": sj.Elimination(),
    "Relaxation": sj.Relaxation(),
    "CriticalTarget": sj.CriticalTarget(),
    "MostConstrained": sj.MostConstrained(),
    "IteratedLP": sj.IteratedLP(),
}
EXACT = ("Exact", "Exact-HiGHS", "Exact-SciPy")
"""These must prove every problem."""
UNAIDED = ("Exact-unaided", "Auto-unaided")
"""These take the path of a large problem, where a proof may be out of reach."""

_PROVERS = (*EXACT, "Auto", *UNAIDED)
_SEARCHERS = (*_PROVERS, "Search")
_PLACERS = (*_SEARCHERS, "Rounding", "Greedy", "Greedy-ratio")


class Family(NamedTuple):
    """A kind of problem, with the rules that it can have and the methods that are tried on it."""

    draw: Callable[[np.random.Generator, bool, Mix], Case]
    rules: tuple[str, ...]
    methods: tuple[str, ...]
    turns: int = 1
    """How many problems it gets in each round of the campaign."""

    @property
    def name(self) -> str:
        return self.draw.__name__


FAMILIES = (
    Family(placement.least_cost, placement.COST_RULES, _PLACERS, turns=8),
    Family(placement.most_coverage, placement.COVERAGE_RULES, _PLACERS, turns=7),
    Family(placement.least_product, placement.PRODUCT_RULES, _PLACERS),
    Family(placement.discs, ("q",), ("Exact", "Hexagons", "Shifting", "DivideAndConquer")),
    Family(placement.detection, placement.DETECTION_RULES, (*_PROVERS, "Rounding", "Greedy")),
    Family(facility.least_radius, facility.RADIUS_RULES, (*_SEARCHERS, "Greedy"), turns=2),
    Family(facility.least_impact, facility.IMPACT_RULES, (*_SEARCHERS, "Greedy"), turns=2),
    Family(
        schedules.least_breach,
        schedules.BREACH_RULES,
        (*_SEARCHERS, "Elimination", "Relaxation"),
        turns=2,
    ),
    Family(
        schedules.longest_lifetime,
        schedules.LIFETIME_RULES,
        (*_SEARCHERS, "CriticalTarget", "MostConstrained", "IteratedLP"),
        turns=2,
    ),
)


class Draw(NamedTuple):
    """A problem of the campaign."""

    family: Family
    seed: int
    mix: Mix
    extreme: bool
    case: Case


class Trial(NamedTuple):
    """What one method has made of one problem."""

    family: str
    seed: int
    mix: list[str]
    extreme: bool
    method: str
    fault: str | None
    unproved: bool
    """Whether a method that can give a proof gave none."""

    @property
    def failed(self) -> bool:
        return self.fault is not None or (self.unproved and self.method in EXACT)


def family_named(name: str) -> Family:
    return next(family for family in FAMILIES if family.name == name)


def draw(family: Family, seed: int) -> Draw:
    """Draw one of a family's problems.

    The seeds go through its rules and pairs of rules, each with ordinary values and then with
    extreme ones. Every second time round, a problem gets further rules at random.
    """
    every_mix = list(mixes(family.rules))
    random = np.random.default_rng(seed)
    extreme = seed % 2 == 1
    laps, place = divmod(seed // 2, len(every_mix))
    mix = every_mix[place]
    if laps % 2:
        mix = with_further_rules(random, mix, family.rules)
    return Draw(family, seed, mix, extreme, draw_case(family, random, extreme, mix))


def draw_case(family: Family, random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    """Draw problems until one has an optimum that no tolerance decides."""
    while True:
        with contextlib.suppress(TooCloseError):
            return family.draw(random, extreme, mix)


def draws(first_seed: int = 0) -> Iterator[Draw]:
    """Yield problems of every family, without end."""
    seeds = {family: itertools.count(first_seed) for family in FAMILIES}
    for family in itertools.cycle(FAMILIES):
        for seed in itertools.islice(seeds[family], family.turns):
            yield draw(family, seed)


def trials(drawn: Draw, methods: Collection[str] = METHODS) -> Iterator[Trial]:
    """Solve one problem by each of the `methods` that takes it."""
    family, seed, mix, extreme, case = drawn
    for name in family.methods:
        if name in methods and METHODS[name].accepts(case.problem):
            fault, proved = _attempt(case, name, seed)
            unproved = name in _PROVERS and not proved
            yield Trial(family.name, seed, sorted(mix), extreme, name, fault, unproved)


def _attempt(case: Case, method: str, seed: int) -> tuple[str | None, bool]:
    """Return what is wrong with a method's answer, if anything, and whether it has a proof."""
    # A limit would make the proof depend on how busy the machine is.
    time_limit = None if method in EXACT else 2
    try:
        with unaided() if method in UNAIDED else contextlib.nullcontext():
            solution = sj.solve(case.problem, METHODS[method], time_limit=time_limit, key=seed)
    except Exception as error:
        return repr(error), False
    return fault_of(solution, case), solution.status in (sj.Status.OPTIMAL, sj.Status.INFEASIBLE)


def fault_of(solution: sj.Solution, case: Case) -> str | None:
    """Say how a solution's claims disagree with the optimum, if they do."""
    optimum = case.optimum
    if optimum is None:
        return "It has an answer, and there is none." if solution.valid else None

    status = sj.Status(int(solution.status))
    sign = -1 if case.problem.maximise else 1
    margin = _TOLERANCE * optimum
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
def unaided() -> Iterator[None]:
    """Make a small problem take the path of a large one, where a false bound would do harm.

    Otherwise enumeration, branch and bound or a short search settles all that brute force can.
    """
    with (
        mock.patch.multiple(enumeration, _QUICK_CELLS=0, _LAST_RESORT_CELLS=0),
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
    parser.add_argument("--solves", type=int, default=50_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    options = parser.parse_args()

    by_family = collections.defaultdict(lambda: np.zeros(3, int))
    by_method = collections.defaultdict(lambda: np.zeros(3, int))
    every = (
        trial for drawn in draws(options.first_seed) for trial in trials(drawn, options.methods)
    )
    failed = False
    for trial in itertools.islice(every, options.solves):
        if trial.failed:
            print(trial, flush=True)
            failed = True
        is_wrong = trial.fault is not None
        by_family[trial.family] += (1, is_wrong, trial.unproved and trial.method in EXACT)
        by_method[trial.method] += (1, is_wrong, trial.unproved)

    for header, counts in (
        (["Family", "Solves", "Wrong", "Proofs that Exact missed"], by_family),
        (["Method", "Solves", "Wrong", "Proofs missed"], by_method),
    ):
        print_table(header, [[name, *row.tolist()] for name, row in counts.items()])
    print(f"\n{time.process_time():.0f} s of CPU")
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
