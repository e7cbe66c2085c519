"""Working out a shard's rows. Every engine calls this, and no row depends on the shard it is in."""

import dataclasses
import functools
import threading
import time
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from sensorjax._solve import solve
from sensorjax.core.problem import Choice, ChoiceSolution
from sensorjax.core.progress import Display, shown
from sensorjax.core.solution import Solution
from sensorjax.sweep.engines import checking, planning
from sensorjax.sweep.engines.engine import Done
from sensorjax.sweep.engines.kernels import BatchedKernel, Results
from sensorjax.sweep.engines.planning import ON_HOST, KernelChoice
from sensorjax.sweep.engines.shard_rows import ShardRows
from sensorjax.sweep.layout import Shard
from sensorjax.sweep.notes import Note, distinct, held_notes
from sensorjax.sweep.specs.design import Design

Places = Int[np.ndarray, " rows"]
"""Some rows of a shard, counted from its start."""

_MOST_REMEMBERED = 2**12
"""So many host rows are remembered, for the rows that would only repeat them."""


class WrongRow(ValueError):
    """A batched row that `verify` rejects."""


class HostResult(NamedTuple):
    figures: dict[str, float]
    solution: Solution


class _HostRow(NamedTuple):
    """What a shard keeps of a row from the host."""

    figures: dict[str, float]
    choices: Choice | None = None
    """The answer as a batch of one, if `replay` will need it."""
    error: str | None = None


class Runner:
    """Works out shards of one design, from any thread, and keeps the kernels between them."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._plans: dict[int, KernelChoice] = {}
        self._devices = threading.Lock()  # one batch fills them all

    def plan(self, method: int) -> KernelChoice:
        if method not in self._plans:
            with self._devices, held_notes():  # the rows will give the same notes
                if method not in self._plans:
                    self._plans[method] = planning.plan(self.design, method)
        return self._plans[method]

    def __call__(self, shard: Shard) -> Done:
        rows = ShardRows(self.design, shard)
        plan = self.plan(shard.method)
        kernel_of = plan.kernel_of[rows.combinations]
        on_host = np.flatnonzero(kernel_of == ON_HOST)

        seconds = 0.0
        verified: set[BatchedKernel] = set()
        # A sweep shows its own progress, so its single solves show none.
        with held_notes() as notes_on_inputs, shown(Display()):
            for index, kernel in enumerate(plan.kernels):
                places = np.flatnonzero(kernel_of == index)
                for start in range(0, len(places), kernel.most_rows):
                    batch = places[start : start + kernel.most_rows]
                    seconds += self._fill_by_kernel(kernel, rows, batch, verified)
            seconds += self._fill_on_host(rows, on_host)

        if plan.refusal:
            rows.notes.append(Note(f"{rows.label} runs on the host, row by row: {plan.refusal}"))
        return Done(
            shard=shard,
            parquet=rows.parquet(),
            seconds=seconds,
            batched=not len(on_host),
            notes=distinct([*notes_on_inputs, *rows.notes]),
            answers=rows.answers.encoded(),
        )

    # Single rows

    def in_kernel(self, method: int, trial: int, combination: int) -> Results | None:
        """Work out one row as a batch of one. It is `None` for a row that is not batched."""
        plan = self.plan(method)
        index = plan.kernel_of[combination]
        if index == ON_HOST:
            return None

        kernel = plan.kernels[index]
        with self._devices:
            results = kernel(np.array([trial]), np.array([combination]))
        if results.is_doubtful is not None and results.is_doubtful.any():
            return None
        return results._replace(choices=kernel.unpadded(results.choices, combination))

    def on_host(self, method: int, trial: int, combination: int) -> HostResult:
        """Solve one row by itself."""
        design = self.design
        values = design.values(combination)
        keys = design.keys(trial)
        problem = design.drawn_on_host(keys.for_field, values)
        solver, time_limit = design.method(method, values)

        began = time.perf_counter()
        with jax.enable_x64(design.float64):
            solution = solve(problem, solver, time_limit=time_limit, key=keys.for_method)
            seconds = time.perf_counter() - began
            figures = design.figures(problem, solution) | {"seconds": seconds}
        return HostResult({name: float(figure) for name, figure in figures.items()}, solution)

    # Batches

    def _fill_by_kernel(
        self, kernel: BatchedKernel, rows: ShardRows, places: Places, verified: set[BatchedKernel]
    ) -> float:
        """Fill in some rows, and return the seconds that it took.

        `verified` has the kernels of which some rows in this shard have been through `verify`.
        """
        selection = slice(None) if len(places) == rows.shard.rows else places  # a slice is faster
        try:
            results, seconds = self._timed(
                kernel, rows.trials[selection], rows.combinations[selection]
            )
        except Exception:
            if not self.design.has_own_code:
                raise
            # Close in on the trial where the user's code fails. The host can say what is wrong.
            if len(places) == 1:
                return self._fill_on_host(rows, places)
            halves = np.array_split(places, 2)
            return sum(self._fill_by_kernel(kernel, rows, half, verified) for half in halves)

        seconds_per_row = seconds / len(places)
        is_doubtful = results.is_doubtful
        if is_doubtful is not None and is_doubtful.any():
            self._fill_doubtful(rows, places[is_doubtful])
            places = places[~is_doubtful]
            selection = places
            results = jax.tree.map(lambda part: part[~is_doubtful], results)

        if kernel not in verified:
            for lane in checking.rows_to_verify(results.figures):
                self._verify(kernel, rows, places[lane], results, lane)
                verified.add(kernel)

        rows.put(selection, {**results.figures, "seconds": seconds_per_row})
        if kernel.keeps_answers and len(places):
            rows.answers.add(places, results.choices, results.figures["objective"].dtype)
        return seconds

    def _timed(
        self,
        kernel: BatchedKernel,
        trials: Int[np.ndarray, " rows"],
        combinations: Int[np.ndarray, " rows"],
    ) -> tuple[Results, float]:
        with self._devices:
            kernel(trials[:0], combinations[:0])  # so that compiling is not timed
            began = time.perf_counter()
            results = kernel(trials, combinations)
            return results, time.perf_counter() - began

    def _verify(
        self, kernel: BatchedKernel, rows: ShardRows, place: int, results: Results, lane: int
    ) -> None:
        """Check the row at `place` in the shard, which is at `lane` in the results."""
        trial = int(rows.trials[place])
        combination = int(rows.combinations[place])
        problem = self.design.concrete(trial, self.design.values(combination))
        choices = kernel.unpadded(results.choices, combination)
        fault = checking.fault_in(problem, results.figures, choices, lane)
        if fault is None:
            return

        # A row may fail in float32 by rounding alone. It then passes in float64.
        if self.design.float64 or not self._in_float64._passes(kernel.method, trial, combination):
            raise WrongRow(
                f"Trial {trial} of {rows.label} fails verify: {fault} Its shard was not written. "
                "Give the method host = true, which checks every row, and redo its rows."
            )
        advice = "For a sweep in which it does not, set float64 = true."
        rows.notes.append(Note(f"Rounding to float32 has changed a row of {rows.label}. {advice}"))

    @functools.cached_property
    def _in_float64(self) -> "Runner":
        return Runner(dataclasses.replace(self.design, float64=True))

    def _passes(self, method: int, trial: int, combination: int) -> bool:
        """Whether a row is batched, and `verify` finds nothing wrong with it."""
        results = self.in_kernel(method, trial, combination)
        if results is None:
            return False
        problem = self.design.concrete(trial, self.design.values(combination))
        lanes = checking.rows_to_verify(results.figures)
        return not any(
            checking.fault_in(problem, results.figures, results.choices, lane) for lane in lanes
        )

    # The host

    def _fill_doubtful(self, rows: ShardRows, places: Places) -> None:
        """Leave some rows of a batch to the host. Unless it refuses them, say why they are slow."""
        self._fill_on_host(rows, places)
        if any(place not in rows.errors for place in places.tolist()):
            reason = "their problems hold NaN, or a negative amount"
            rows.notes.append(Note(f"Some rows of {rows.label} run on the host, since {reason}."))

    def _fill_on_host(self, rows: ShardRows, places: Places) -> float:
        """Fill in some rows one by one, and return the seconds that it took."""
        if not len(places):
            return 0.0
        design = self.design
        method = rows.shard.method
        began = time.perf_counter()
        keeps_answers = design.method_specs[method].is_own or design.is_timed(method)

        # Rows that differ only in another method's setting are solved once.
        matters = np.array([axis.affects(method) for axis in design.axes], bool)
        solved = functools.lru_cache(_MOST_REMEMBERED)(self._host_row)

        for place in places.tolist():
            on_axes = np.where(matters, design.layout.places(rows.combinations[place]), 0)
            combination = design.layout.combination(on_axes)
            row = solved(method, int(rows.trials[place]), combination, keeps_answers)
            rows.put(place, row.figures)
            if row.error is not None:
                rows.errors[place] = row.error
            if row.choices is not None:
                rows.answers.add(np.array([place]), row.choices, np.dtype(float))
        return time.perf_counter() - began

    def _host_row(self, method: int, trial: int, combination: int, keeps_answer: bool) -> _HostRow:
        try:
            figures, solution = self.on_host(method, trial, combination)
        except Exception as error:  # a failed trial is a row like any other
            message = f"{type(error).__name__}: {error}"
            return _HostRow({}, error=message.encode(errors="backslashreplace").decode())

        # The answer to a user's own problem may be any object, and so cannot be stored.
        if not keeps_answer or isinstance(solution, ChoiceSolution):
            return _HostRow(figures)
        return _HostRow(figures, jax.tree.map(lambda part: part[None], solution.choice))
