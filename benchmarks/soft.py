"""Run as `python -m benchmarks.soft [discs|refine|most|sen|breach|cost|memory]`."""

import sys
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import shapely

import sensorjax as sj
from benchmarks.common import in_new_process, peak_megabytes, print_table, timed
from sensorjax.geometry.regions.reach import covering_radius

# Nurmela and Östergård, "Covering a square with up to 30 equal circles", and the work they list.
BEST_RADII = {5: 0.326161, 6: 0.298727, 10: 0.218234, 30: 0.122037}


def discs() -> None:
    def rows() -> Iterator[Any]:
        for count, best in BEST_RADII.items():
            square = shapely.box(0, 0, 1, 1)
            layout, seconds = timed(lambda: sj.soft.cover_region(square, count=count))  # noqa: B023
            again = covering_radius(layout.problem.field.region, layout.positions, 1)
            assert abs(again / layout.radius - 1) < 1e-5
            yield (
                count,
                f"{layout.radius:.6f}",
                f"{best}",
                f"{layout.radius / best - 1:.3%}",
                seconds,
            )

    print_table(["Discs", "Radius", "Best known", "Excess", "Seconds, with compiling"], rows())


def refine() -> None:
    """Xu, Sahni and Rao's case 2."""
    square = shapely.box(0, 0, 35, 35)
    field = sj.Field(sites=sj.scattered_sites(square, radius=5), targets=square, radius=5)

    def row(q: int) -> Any:
        problem = sj.MinCost(field, q=q)
        plan = sj.solve(problem)
        layout, seconds = timed(lambda: sj.soft.refine(problem, plan))
        assert sj.uncovered_point(layout.problem.field, layout.counts, q) is None
        saved = f"{1 - layout.objective / plan.objective:.1%}"
        return q, plan.objective, plan.bound, layout.objective, saved, seconds

    print_table(["q", "Fixed sites", "Their bound", "Refined", "Saved", "Seconds"], map(row, [1]))


def most() -> None:
    """Sites where two circles cross give the optimum over all positions."""
    shares = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        targets, weights = rng.uniform(0, 100, (100, 2)), rng.integers(1, 9, 100)

        def exact(sites: Any, targets: Any = targets, weights: Any = weights) -> float:
            field = sj.Field(sites=sites, targets=targets, radius=12, weights=weights)
            return float(sj.solve(sj.MaxCoverage(field, budget=6), sj.Exact()).objective)

        best = exact(sj.crossing_sites(targets, radius=12))
        free = sj.soft.cover_most(targets, count=6, radius=12, weights=weights).objective
        shares.append([free / best, exact(targets) / best])
    names = ["cover_most", "The optimum with sensors on targets"]
    rows = zip(names, np.mean(shares, 0), np.min(shares, 0), strict=True)
    print_table(["Method", "Mean share of the free optimum", "Least"], rows)


def _each(problems: list[Any], method: Any) -> tuple[list[Any], float]:
    """The answers, and milliseconds for each. The first few calls pay for compiling."""
    for problem in problems[:2] + problems[-2:]:
        sj.solve(problem, method)
    answers, seconds = timed(lambda: [sj.solve(problem, method) for problem in problems])
    return answers, 1e3 * seconds / len(problems)


def sen() -> None:
    """Sen et al.'s Table I: 150 targets, 50 sites, radius 30, and separations from 0 to 50."""
    fields = [
        sj.Field.random(jax.random.key(n), sites=50, targets=150, radius=30) for n in range(5)
    ]
    problems = [sj.MaxCoverage(f, separation=d) for d in range(0, 51, 5) for f in fields]
    methods = {
        "Exact()": sj.Exact(),
        "Greedy()": sj.Greedy(),
        'Greedy(merit="ratio")': sj.Greedy(merit="ratio"),
        "Gradient()": sj.Gradient(),
        "Search()": sj.Search(),
    }

    def rows() -> Iterator[Any]:
        best = None
        for name, method in methods.items():
            plans, milliseconds = _each(problems, method)
            found = np.array([[plan.objective, plan.cost] for plan in plans])
            best = found if best is None else best
            yield name, *found.mean(0), f"{(found == best).all(1).mean():.0%}", milliseconds

    print_table(["Method", "Targets seen", "Sensors", "Optimal in both", "ms each"], rows())


def breach() -> None:
    shape: Any = {"sites": 40, "targets": 40, "breach_factor": 8, "bandwidth": 8}
    problems = [sj.MinBreach.random(jax.random.key(n), **shape) for n in range(10)]

    def row(method: Any) -> Any:
        schedules, milliseconds = _each(problems, method)
        return type(method).__name__, np.mean([s.objective for s in schedules]), milliseconds

    methods = [sj.Elimination(), sj.Gradient(), sj.Search()]
    print_table(["Method", "Mean breach", "ms each"], map(row, methods))


def _passes(kind: str, count: int) -> tuple[Any, Any, Any]:
    rng = np.random.default_rng(0)
    positions, targets = (rng.random((n, 2), np.float32) for n in (1000, count))
    profiles = {"Gaussian": sj.soft.Gaussian(), "Sector": sj.soft.Sector(1.0)}

    def value(moving: Any, targets: Any) -> Any:
        sites, radius, other = moving
        if kind == "objective":
            field = sj.Field(sites=sites, targets=targets, radius=radius)
            return sj.soft.objective(sj.MinCost(field, separation=0.02), other)
        options: Any = {"radius": radius, "heading": other, "profile": profiles.get(kind)}
        field = sj.soft.SoftField(positions=sites, targets=targets, **options)
        return field.coverage(q=3 if kind == "Disc, q = 3" else 1)

    arguments = (positions, np.full(1000, 0.03, np.float32), rng.random(1000, np.float32)), targets
    functions = value, jax.value_and_grad(value)
    return *(jax.jit(f).lower(*arguments).compile() for f in functions), arguments


def cost() -> None:
    """20,000 targets and 1,000 sensors."""

    def row(kind: str) -> Any:
        *passes, arguments = _passes(kind, 20_000)
        forward, both = (
            timed(lambda f=f: jax.block_until_ready(f(*arguments)), 3)[1] for f in passes
        )
        return kind, forward, both, both / forward

    kinds = ["Disc", "Disc, q = 3", "Gaussian", "Sector", "objective"]
    print_table(["Kind", "Value, s", "Value and gradient, s", "Ratio"], map(row, kinds))


def largest(kind: str) -> list[float]:
    _, both, arguments = _passes(kind, 100_000)
    return [timed(lambda: jax.block_until_ready(both(*arguments)))[1], peak_megabytes()]


def memory() -> None:
    """A gradient for 100,000 targets and 1,000 sensors, each in a new process."""
    rows = ((kind, *in_new_process("soft", "largest", kind)) for kind in ("Disc", "objective"))
    print_table(["Kind", "Seconds", "Peak of the process, MB"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (discs, refine, most, sen, breach, cost, memory)}
    for name in [name for name in sys.argv[1:] if name in parts] or parts:
        parts[name]()
