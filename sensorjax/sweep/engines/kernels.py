"""A kernel: one compiled program that draws many instances, and solves them with one method."""

import contextlib
import functools
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal
from jaxtyping import Array, Bool, Int, PRNGKeyArray, Real, UInt32

from sensorjax._methods import Exact
from sensorjax._solve import solve
from sensorjax.core.arrays import AnyArray, Scalar, is_traced
from sensorjax.core.deadline import clock_paused
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.tracing.batching import batched
from sensorjax.core.tracing.chunks import equations
from sensorjax.sweep.columns import BatchFigures
from sensorjax.sweep.engines import checking, padding
from sensorjax.sweep.specs.axes import FIELD, Axis, Values
from sensorjax.sweep.specs.design import Design, TimedMethod, field_of
from sensorjax.sweep.specs.draws import trial_keys
from sensorjax.sweep.specs.fingerprint import fingerprint
from sensorjax.sweep.specs.names import is_number
from sensorjax.sweep.specs.parts import is_own_part

LaneNumbers = dict[int, Scalar]
"""One row's value on each traced or padded axis, by the axis's index."""

_MOST_RESULT_BYTES = 2**24
"""A call works on no more rows than fit into this."""


class Results(NamedTuple):
    """What a kernel gives. Each array has a first axis of rows, once it has been batched."""

    figures: BatchFigures
    choices: Choice
    is_doubtful: Bool[AnyArray, " *rows"] | None
    """Whether the host might refuse the instance. It is `None` if no user's code makes that."""


class Refusal(NamedTuple):
    """Why some rows cannot be batched."""

    reason: str
    is_for_part: bool = False
    """Whether the cause is a user's metric or filter."""


class BatchedKernel:
    """One compiled program. Each of its lanes works out a row.

    Args:
        design: The sweep.
        method: The index of its method.
        values: The value on each axis, which is compiled in. On a padded axis it is the size to
            pad to, and on a traced axis it plays no part.
        traced, padded: The indices of the axes on which each lane has a value of its own.

    Attributes:
        keeps_answers: Whether the rows could not be found again, so that `replay` needs their
            answers.
        numbers: All the values of each traced or padded axis.
    """

    def __init__(
        self,
        design: Design,
        method: int,
        values: Values,
        traced: tuple[int, ...] = (),
        padded: tuple[int, ...] = (),
    ) -> None:
        self.design = design
        self.method = method
        self.values = values
        self.traced = traced
        self.padded = padded

        method_spec = design.method_specs[method]
        self._is_exact = method_spec.is_exact
        self._is_own = method_spec.is_own
        self.keeps_answers = self._is_own or (self._is_exact and design.is_timed(method))

        self._precision = functools.partial(jax.enable_x64, design.float64 or self._is_exact)
        with self._precision():
            self.numbers = {axis: _numbers_of(design.axes[axis]) for axis in traced + padded}
        self._blind_spacing: float | None = None
        """The spacing of a region's samples, if the trace took them without knowing the ranges."""
        self._solve = jax.jit(self._solved)
        self._run = batched(self._lane, in_axes=(None, 0, 0))

    def __call__(
        self, trials: Int[np.ndarray, " rows"], combinations: Int[np.ndarray, " rows"]
    ) -> Results:
        places = self.design.layout.places(combinations)
        numbers = {axis: values[places[axis]] for axis, values in self.numbers.items()}
        with self._precision():
            return self._run(self.design.seed_words, trials.astype(np.uint32), numbers)

    def unpadded(self, choices: Choice, combination: int) -> Choice:
        """A batch of choices, with only the sites that one combination has."""
        if not self.padded:
            return choices
        settings = self.design.settings(FIELD, self.design.values(combination))
        return np.asarray(choices)[:, : int(settings["sites"])]

    # One lane

    def _lane(
        self, seed: UInt32[AnyArray, " 2"], trial: UInt32[Array, ""], numbers: LaneNumbers
    ) -> Results:
        keys = trial_keys(seed, trial)
        return self._solve(keys.for_method, keys.for_field, numbers)

    def _solved(
        self, for_method: PRNGKeyArray, for_field: PRNGKeyArray, numbers: LaneNumbers
    ) -> Results:
        problem, (method, time_limit) = self._built(for_field, numbers)
        self._blind_spacing = _blind_spacing(problem)

        # Branch and bound gains a thousandfold from a batch. HiGHS gains nothing, and is better off
        # in a process that can be ended.
        if isinstance(method, Exact) and not _needs_no_highs(problem, method):
            raise ValueError("it needs HiGHS")

        # Each lane gets what is left of the time limit once it has been traced.
        clock = clock_paused() if self._is_exact else contextlib.nullcontext()
        with clock:
            solution = solve(problem, method, time_limit=time_limit, key=for_method)
        figures = jax.tree.map(jnp.asarray, self.design.figures(problem, solution))
        choice = jax.tree.map(jnp.asarray, solution.choice)
        return Results(figures, choice, self._is_doubtful(problem))

    def _built(self, key: PRNGKeyArray, numbers: LaneNumbers) -> tuple[Problem, TimedMethod]:
        design = self.design
        values = tuple(
            numbers[axis] if axis in self.traced else value
            for axis, value in enumerate(self.values)
        )
        if self.padded:
            sizes = {design.axes[axis].setting: numbers[axis] for axis in self.padded}
            problem = padding.padded_instance(design, key, values, sizes)
        else:
            problem = design.instance(key, values)
        return problem, design.method(self.method, values)

    def _is_doubtful(self, problem: Problem) -> Bool[Array, ""] | None:
        if self.design.has_own_generator:
            return checking.has_bad_numbers(problem) | checking.has_bad_distances(problem)
        if self.design.has_own_parts:
            return checking.has_bad_distances(problem)
        return None

    # What a trace shows

    def _example_numbers(self) -> LaneNumbers:
        return {axis: values[0] for axis, values in self.numbers.items()}

    def _example_key(self) -> PRNGKeyArray:
        return jax.eval_shape(trial_keys, self.design.seed_words, np.uint32(0)).for_field

    def _trace(self, solver: jax.stages.Wrapped) -> ClosedJaxpr:
        with self._precision():
            key = self._example_key()
            return solver.trace(key, key, self._example_numbers()).jaxpr

    @functools.cached_property
    def _program(self) -> ClosedJaxpr:
        return self._trace(self._solve)

    def can_build(self) -> bool:
        """Whether the problem and the method can be made with traced numbers. It is quick."""

        def build(key: PRNGKeyArray, numbers: LaneNumbers) -> None:
            self._built(key, numbers)

        with self._precision():
            arguments = (self._example_key(), self._example_numbers())
            return _refusal_of(lambda: jax.eval_shape(build, *arguments)) is None

    @functools.cached_property
    def refusal(self) -> Refusal | None:
        """Why this kernel cannot be used, if it cannot."""
        refusal = _refusal_of(lambda: self._program)
        if refusal is not None or not self.design.has_own_code:
            return refusal

        # Numbers from NumPy's generator would be drawn once, and be the same in every row.
        if self._is_own and self._differs_when_traced_again():
            return Refusal("it draws random numbers that do not come from its key")

        # What jit takes, vmap may not.
        lanes = jax.vmap(self._lane, in_axes=(None, 0, None))
        arguments = (self.design.seed_words, np.zeros(2, np.uint32), self._example_numbers())
        with self._precision():
            return _refusal_of(lambda: jax.eval_shape(lanes, *arguments))

    def _differs_when_traced_again(self) -> bool:
        # A new function is needed, or JAX would reuse the first trace.
        again = self._trace(jax.jit(lambda *arguments: self._solved(*arguments)))
        with self._precision():
            return _digest_of_constants(again) != _digest_of_constants(self._program)

    @property
    def uses_key(self) -> bool:
        """Whether the method draws any random number."""
        program = self._program.jaxpr
        methods_key = program.invars[0]
        return any(read is methods_key for step in program.eqns for read in step.invars)

    def samples_like_the_host(self, values: Values) -> bool:
        """Whether a region has the same samples here as in one combination's concrete problems.

        A default spacing depends on the ranges, but only if those are not traced.
        """
        if self._blind_spacing is None:
            return True
        for trial in self.design.trials_to_probe:
            try:
                field = field_of(self.design.concrete(trial, values))
            except Exception:  # that trial's row will say what is wrong
                continue
            if field is None or field.sample != self._blind_spacing:
                return False
        return True

    @property
    def most_rows(self) -> int:
        """The most rows for one call. A row's choice may be far larger than its figures."""
        results: list[Any] = self._program.out_avals
        bytes_per_row = sum(result.size * result.dtype.itemsize for result in results)
        return max(_MOST_RESULT_BYTES // bytes_per_row, 1)


def _numbers_of(axis: Axis) -> Real[np.ndarray, " values"]:
    """An axis's values, with 0 for any that is no number, and so has a kernel of its own."""
    numbers = [value if is_number(value) else 0 for value in axis.values]
    if all(isinstance(number, int | np.integer) and abs(number) < 2**31 for number in numbers):
        return np.array(numbers, np.int32)
    return np.array(numbers, jnp.result_type(float))


def _needs_no_highs(problem: Problem, method: Exact) -> bool:
    return method.backend == "auto" and problem.batching.suits_exact(problem)


def _blind_spacing(problem: Problem) -> float | None:
    """The spacing of a field's samples, if it has any and how far its sensors reach is traced."""
    field = field_of(problem)
    if field is None:
        return None
    ranges = [sensor.ranges for sensor in field.sensors]
    return field.sample if is_traced(field.sensing.metric, ranges) else None


def _digest_of_constants(program: ClosedJaxpr) -> str:
    """A digest of the numbers that are compiled into a program."""
    reads = list(program.jaxpr.outvars)
    for step in equations(program.jaxpr):
        reads += step.invars
    literals = [np.asarray(read.val) for read in reads if isinstance(read, Literal)]
    return fingerprint([*program.consts, *literals]).digest


def _refusal_of(trace: Callable[[], object]) -> Refusal | None:
    """Run a trace, and say why it fails, if it does."""
    try:
        trace()
    except MemoryError:
        return Refusal("its fields are too large to batch")
    except Exception as error:  # users' code refuses tracers in every way
        kind = type(error).__name__
        culprit = _part_at_fault(error)
        if culprit is not None:
            reason = f"JAX cannot trace {culprit} ({kind}). Write it with jax.numpy."
            return Refusal(reason, is_for_part=True)
        first_line = str(error).strip().partition("\n")[0]
        return Refusal(f"{kind}: {first_line}")
    return None


def _part_at_fault(error: Exception) -> str | None:
    """The method of a user's metric or filter in which an error arose, if it did in one."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        owner = frame.f_locals.get("self")
        if frame.f_code.co_name in ("between", "keeps") and is_own_part(owner):
            return f"{type(owner).__name__}.{frame.f_code.co_name}"
    return None
