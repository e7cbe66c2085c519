"""Minimum breach, on Cheng, Ruan and Wu's random instances.

python -m benchmarks.breach [elimination] [optimum] [figure4]
"""

import functools
import sys
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import sensorjax as sj
from benchmarks import breach_loop
from benchmarks.common import print_table, timed
from sensorjax.breach.formulation import assignment_of, total_program
from sensorjax.breach.instance import BreachInstance
from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.solve import solve_program

FACTORS = (8, 4)


def instances(count: int, size: int, factor: int) -> np.ndarray:
    """As in Fig. 4: as many targets as sensors, and a bandwidth of a fifth of them."""
    return np.random.default_rng([size, factor]).random((count, size, size)) < 1 / factor


def problem_of(covers: Any) -> sj.MinBreach:
    return sj.MinBreach(sj.Field.from_matrix(covers), bandwidth=len(covers) // 5)


def solver(method: Any) -> Any:
    return lambda covers: sj.solve(problem_of(covers), method)


def elimination() -> Iterator[tuple[Any, ...]]:
    for size in (20, 50, 100):
        batch = instances(4096, size, 8)
        run = sj.batched(solver(sj.Elimination()))
        _, compiling = timed(functools.partial(run, batch[:1]))
        schedules, ours = timed(functools.partial(run, batch), 3)
        loops = [
            timed(functools.partial(breach_loop.elimination, covers, size // 5), 3)
            for covers in batch[:32]
        ]
        breaches, seconds = zip(*loops, strict=True)
        assert list(breaches) == schedules.objective[:32].tolist()
        theirs, ours = 1 / float(np.mean(seconds)), len(batch) / ours
        yield size, theirs, ours, ours / theirs, compiling


def optimum() -> Iterator[tuple[Any, ...]]:
    """`Exact` gets another key than `Search`, and 2 s. Where the simple bound is the proof, the
    instance is an easy one, so the others are counted apart too."""
    for size, count in ((10, 10), (20, 8), (30, 4), (50, 2), (80, 4), (100, 4)):
        proved = found = hard = hard_found = 0
        for covers in np.concatenate([instances(count, size, factor) for factor in FACTORS]):
            problem = problem_of(covers)
            exact = sj.solve(problem, sj.Exact(), time_limit=2, key=1)
            if exact.status == sj.Status.OPTIMAL:
                search = sj.solve(problem, sj.Search())
                hit, above = bool(search.objective == exact.objective), search.bound < exact.bound
                proved, found = proved + 1, found + hit
                hard, hard_found = hard + int(above), hard_found + int(hit and above)
        yield size, 2 * count, proved, found, hard, hard_found


def plain_program(covers: np.ndarray, seconds: float) -> float:
    """The paper's program as printed. Without any answer it is charged for the greedy schedule."""
    network = BreachInstance.of(problem_of(covers))
    point = solve_program(total_program(network), Deadline(seconds)).x
    point = np.zeros(network.slots * network.sensors) if point is None else point
    return float(network.objective(assignment_of(network, point)))


def figure4() -> Iterator[tuple[Any, ...]]:
    for size in (10, 20, 40, 60, 80, 100):
        search = jax.jit(solver(sj.Search()))
        for factor in FACTORS:
            batch, rows = instances(4, size, factor), []
            search(batch[0]).objective.block_until_ready()
            for covers in batch:
                schedule, seconds = timed(lambda c=covers, f=search: jax.device_get(f(c)))
                assert sj.verify(problem_of(covers), schedule).ok
                others = [solver(m)(covers).objective for m in (sj.Elimination(), sj.Relaxation())]
                program = plain_program(covers, 20 * seconds)
                rows.append((schedule.bound, schedule.objective, *others, program, 1e3 * seconds))
            yield size, factor, *np.mean(rows, 0, float).round(1).tolist()


TABLES = {
    elimination: ("Sensors", "NumPy loop /s", "Batched /s", "Ratio", "Compiling, s"),
    optimum: ("Sensors", "Instances", "Proved", "Found", "Proved above the bound", "Found"),
    figure4: ("Sensors", "f", "Bound", "Search", "Elimination", "Relaxation", "ILP", "Search, ms"),
}

if __name__ == "__main__":
    chosen = [table for table in TABLES if table.__name__ in sys.argv[1:]]
    for table in chosen or TABLES:
        print_table(TABLES[table], table())
