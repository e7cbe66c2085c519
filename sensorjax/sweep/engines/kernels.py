"""Which of a method's combinations share a compiled kernel, and which must run on the host.

Nothing here lists what can be traced: each varied number is tried, and is compiled in only if the
generator, the problem or the method refuses it.
"""

import contextlib
import dataclasses
import functools
import traceback
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal
from jaxtyping import Array, Bool, Int, PRNGKeyArray, PyTree

from sensorjax._methods import Exact
from sensorjax._solve import solve
from sensorjax.core.arrays import Scalar, is_traced
from sensorjax.core.deadline import clock_paused
from sensorjax.core.method import Method
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.solution import Solution
from sensorjax.core.tracing.batching import batched
from sensorjax.core.tracing.chunks import equations
from sensorjax.geometry.part import Part
from sensorjax.sweep.engines import padding
from sensorjax.sweep.specs import fields
from sensorjax.sweep.specs.axes import FIELD, Axis, Values
from sensorjax.sweep.specs.design import Design, field_of, trial_keys
from sensorjax.sweep.specs.fingerprint import fingerprint
from sensorjax.sweep.specs.names import Settings, is_number
from sensorjax.sweep.specs.our_objects import is_our_module

Lane = dict[int, Scalar]
"""One row's value on each traced or padded axis, by the axis's index."""
Results = tuple[Settings, Choice, Array | None]
"""The figures by column, the choice and, for a user's generator, whether the instance is
doubtful."""

_MOST_BYTES = 2**24  # of the results of one call


def outcome(design: Design, problem: Problem, solution: Solution) -> Settings:
    """A row's figures, by column. A schedule has no cost."""
    names = ("status", "objective", "bound", "cost")
    figures = {name: getattr(solution, name) for name in names if hasattr(solution, name)}
    for name, metric in design.metrics.items():
        figures[name] = metric(problem, solution)
        if figures[name] is None or np.ndim(figures[name]):
            raise ValueError(f"metrics[{name!r}] must return a single number.")
    return figures


def _is_own(part: Part) -> bool:
    return not is_our_module(type(part).__module__)


def _has_bad_distances(problem: Problem) -> Bool[Array, ""]:
    field = field_of(problem)
    if field is None or not _is_own(field.sensing.metric):
        return jnp.bool(False)
    if not is_traced(field.sensing.metric, field.places):
        return jnp.bool(False)
    return ~jnp.all(field.sensing.metric.matrix(field.places) >= 0)


def _is_doubtful(problem: Problem) -> Bool[Array, ""]:
    """Whether the host might refuse an instance: nothing checks traced numbers as it is built."""
    field = field_of(problem)
    doubt = _has_bad_distances(problem)
    points = [] if field is None else [field.sites, field.targets]
    if field is not None:
        points += jax.tree.leaves([p for p in field.sensing.parts if _is_own(p)])
    for leaf in jax.tree.leaves(problem):
        if is_traced(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating):
            is_points = any(leaf is some for some in points)
            doubt |= ~(jnp.isfinite(leaf) if is_points else leaf >= 0).all()
    return doubt


class BatchedKernel:
    """One compiled program. Each lane has its own trial, and its own value on the `traced` axes
    and the `padded` ones; `values` has the rest, and the shape to pad to."""

    def __init__(
        self,
        design: Design,
        method: int,
        values: Values,
        traced: tuple[int, ...],
        padded: tuple[int, ...],
    ) -> None:
        self.design = design
        self.method = method
        self.values = values
        self.traced = traced
        self.padded = padded
        method_spec = design.method_specs[method]
        self.is_exact = method_spec.cls is Exact
        self.is_own = method_spec.is_own
        self.keeps_answers = self.is_own or (self.is_exact and design.is_timed(method))
        self._precision = functools.partial(jax.enable_x64, design.float64 or self.is_exact)
        with self._precision():
            self.numbers = {i: _numbers(design.axes[i]) for i in traced + padded}
        self._spacing = None
        self._solve = jax.jit(self._solved)
        self._run = batched(self._lane, in_axes=(None, 0, 0))

    def parts(self, key: PRNGKeyArray, numbers: Lane) -> tuple[Problem, Method, float | None]:
        """The problem, the method and its time limit."""
        design = self.design
        values = tuple(numbers[i] if i in self.traced else v for i, v in enumerate(self.values))
        if not self.padded:
            return design.instance(key, values), *design.method(self.method, values)
        sizes = {design.axes[i].setting: numbers[i] for i in self.padded}
        problem = padding.padded_instance(design, key, values, sizes)
        return problem, *design.method(self.method, values)

    def _solved(self, for_method: PRNGKeyArray, for_field: PRNGKeyArray, numbers: Lane) -> Results:
        problem, method, limit = self.parts(for_field, numbers)
        if isinstance(method, Exact) and not _suits_a_batch(problem, method):
            raise ValueError("it needs HiGHS")
        with clock_paused() if self.is_exact else contextlib.nullcontext():
            # Each lane gets what is left of the time limit once it has been traced.
            solution = solve(problem, method, time_limit=limit, key=for_method)
        results = outcome(self.design, problem, solution), solution.choice
        doubt = None if self.design.built_in else _is_doubtful(problem)
        if self.design.has_own_parts:
            doubt = _has_bad_distances(problem)
        field = field_of(problem)
        if field is not None and is_traced(field.sensing.metric, [s.ranges for s in field.sensors]):
            self._spacing = field.sample
        return *jax.tree.map(jnp.asarray, results), doubt

    def _lane(self, seed: Array, trial: Array, numbers: Lane) -> Results:
        for_field, for_method = trial_keys(seed, trial)
        return self._solve(for_method, for_field, numbers)

    def _samples(self) -> tuple[PRNGKeyArray, PRNGKeyArray, Lane]:
        key = jax.eval_shape(trial_keys, self.design.seed_words, np.uint32(0))[0]
        return key, key, {i: values[0] for i, values in self.numbers.items()}

    def can_build(self) -> bool:
        def build(_: PRNGKeyArray, key: PRNGKeyArray, numbers: Lane) -> None:
            self.parts(key, numbers)

        with self._precision():
            return not _failure(lambda: jax.eval_shape(build, *self._samples()))

    @functools.cached_property
    def _jaxpr(self) -> ClosedJaxpr:
        with self._precision():
            return self._solve.trace(*self._samples()).jaxpr

    @functools.cached_property
    def refusal(self) -> str | None:
        """Why this cannot be traced, if it cannot."""
        refusal = _failure(lambda: self._jaxpr)
        if refusal or not self.design.has_own_code:
            return refusal
        with self._precision():
            # Numbers from NumPy's generator would be drawn once, and be the same in every row.
            if self.is_own and _constants(self._jaxpr) != _constants(self._traced_again()):
                return "it draws random numbers that do not come from its key"
            lanes = jax.vmap(self._lane, in_axes=(None, 0, None))  # what jit takes, vmap may not
            samples = self.design.seed_words, np.zeros(2, np.uint32), self._samples()[2]
            return _failure(lambda: jax.eval_shape(lanes, *samples))

    def samples_alike(self, values: Values) -> bool:
        """Whether it samples a region as the host does. A default spacing reads the ranges."""
        if self._spacing is None:
            return True
        for trial in range(1 if self.design.built_in else 8):
            try:
                field = field_of(self.design.concrete(trial, values)[0])
            except Exception:  # that trial's row will say what is wrong
                continue
            if field is None or field.sample != self._spacing:
                return False
        return True

    def _traced_again(self) -> ClosedJaxpr:
        return jax.jit(lambda *args: self._solved(*args)).trace(*self._samples()).jaxpr

    @property
    def draws(self) -> bool:
        """Whether the method reads its key."""
        key = self._jaxpr.jaxpr.invars[0]
        steps = self._jaxpr.jaxpr.eqns
        return any(read is key for equation in steps for read in equation.invars)

    @property
    def most_rows(self) -> int:
        """For one call. A row's choice may be far larger than its figures."""
        size = sum(result.size * result.dtype.itemsize for result in self._jaxpr.out_avals)  # pyright: ignore
        return max(_MOST_BYTES // size, 1)

    def __call__(self, trials: np.ndarray, combinations: np.ndarray) -> PyTree:
        """`Results` for many rows."""
        places = self.design.layout.places(combinations)
        numbers = {i: values[places[i]] for i, values in self.numbers.items()}
        with self._precision():
            return self._run(self.design.seed_words, trials.astype(np.uint32), numbers)

    def unpadded(self, choices: PyTree, combination: int) -> Choice:
        """A batch of choices, with only the sites that one combination has."""
        if not self.padded:
            return choices
        return choices[
            :, : int(self.design.settings(FIELD, self.design.values(combination))["sites"])
        ]


@dataclasses.dataclass
class KernelChoice:
    kernels: list[BatchedKernel]
    kernel_of: Int[np.ndarray, " combinations"]
    """An index into `kernels`, or -1 for the host."""
    refusal: str | None = None
    """Why a traceable method has combinations on the host."""


def plan(design: Design, method: int) -> KernelChoice:
    """A row is worked out in the same way whatever other values the sweep has, so that one which
    has grown has the rows of one that ran whole."""
    method_spec = design.method_specs[method]
    result = KernelChoice([], np.full(design.combinations, -1))
    exact = method_spec.cls is Exact
    if method_spec.host or not (_draws_alike(design) if exact else method_spec.cls.traceable):
        return result
    if _is_never_traced(design):
        return result
    if method_spec.is_own and design.is_timed(method) and "done" in method_spec.fingerprint().names:
        result.refusal = "it watches its time limit"  # and a trace would never see it pass
        return result
    # Other methods' settings change nothing here, and only `Exact` has a time limit in a batch.
    moving = [
        index
        for index, axis in enumerate(design.axes)
        if axis.of_instance or (method in axis.owners and (exact or axis.setting != "time_limit"))
    ]
    traceable = [index for index in moving if _can_trace(design, method, index)]
    sizes = tuple(index for index in moving if _is_size(design.axes[index]))
    made: dict[object, BatchedKernel] = {}
    chosen: dict[BatchedKernel, int] = {}

    def candidates(combination: int) -> Iterable[BatchedKernel]:
        """From the kernel that serves most combinations, to one that serves this alone."""
        values = design.values(combination)
        places = design.layout.places(combination)
        traced = tuple(index for index in traceable if is_number(values[index]))
        choices = [(traced, ()), ((), ())]
        if sizes and not method_spec.is_own and padding.is_harmless(design, values):
            choices.insert(0, (traced, sizes))
        for numbers, padded in choices:
            shapes = {i: padding.shape_for(values[i], design.axes[i].values) for i in padded}
            fixed = (shapes.get(i, places[i]) for i in moving if i not in numbers)
            mark = (numbers, padded, *fixed)
            if mark not in made:
                shaped = tuple(shapes.get(i, value) for i, value in enumerate(values))
                made[mark] = BatchedKernel(design, method, shaped, numbers, padded)
            yield made[mark]

    for combination in range(design.combinations):
        refusal = None
        values = design.values(combination)
        for kernel in candidates(combination):
            if not kernel.refusal and not kernel.samples_alike(values):
                refusal = "the spacing of its samples depends on the trial, so set sample"
                continue
            # A method's random draws depend on the shape, so padding would change its answers.
            if not kernel.refusal and not (kernel.padded and kernel.draws):
                result.kernel_of[combination] = chosen.setdefault(kernel, len(chosen))
                break
            refusal = kernel.refusal
        else:
            result.refusal = refusal
            if fields.is_cut_into_faces(design.generator, design.settings(FIELD, values)):
                result.refusal = "a region is cut into faces there"
    result.kernels = list(chosen)
    result.refusal = None if exact else result.refusal  # the host is its usual place
    return result


def _is_never_traced(design: Design) -> bool:
    """Whether every combination has a problem or a rule that only the host takes."""
    if not design.built_in:  # a user's generator may fail on any one trial
        return False
    problems = (design.concrete(0, design.values(c))[0] for c in range(design.combinations))
    return all(problem.requirements or not problem.family.traceable for problem in problems)


def _suits_a_batch(problem: Problem, method: Exact) -> bool:
    """Branch and bound gains a thousandfold from a batch. HiGHS gains nothing, and is better off
    in a process that can be ended."""
    return method.backend == "auto" and problem.batching.suits_exact(problem)


def _draws_alike(design: Design) -> bool:
    """Whether the instances are the same under x64, which `Exact` is batched in. A user's generator
    that names no dtype draws other numbers there."""
    if design.built_in or design.float64:
        return True
    try:
        narrow, wide = (
            [each.concrete(trial, design.values(0))[0] for trial in range(2)]
            for each in (design, dataclasses.replace(design, float64=True))
        )
    except Exception:
        return False
    return fingerprint(jax.tree.leaves(narrow)) == fingerprint(jax.tree.leaves(wide))


def _can_trace(design: Design, method: int, index: int) -> bool:
    axis = design.axes[index]
    method_spec = design.method_specs[method]
    static = method in axis.owners and method_spec.is_static(axis.setting)
    if static or not any(map(is_number, axis.values)):
        return False
    kernel = BatchedKernel(design, method, design.values(0), (index,), ())
    return (
        not kernel.refusal if method in axis.owners and method_spec.is_own else kernel.can_build()
    )


def _constants(program: ClosedJaxpr) -> str:
    """A digest of the numbers that are compiled into a program."""
    reads = [*program.jaxpr.outvars, *(v for step in equations(program.jaxpr) for v in step.invars)]
    literals = [np.asarray(read.val) for read in reads if isinstance(read, Literal)]
    return fingerprint([*program.consts, *literals]).digest


def _is_size(axis: Axis) -> bool:
    varies = axis.numeric and len(axis.values) > 1
    return FIELD in axis.owners and axis.setting in padding.SIZES and varies


def _numbers(axis: Axis) -> np.ndarray:
    """Any other value, such as `None`, has a kernel of its own."""
    values = [value if is_number(value) else 0 for value in axis.values]
    whole = all(isinstance(value, int | np.integer) and abs(value) < 2**31 for value in values)
    return np.array(values, np.int32 if whole else jnp.result_type(float))


def _failure(trace: Callable[[], object]) -> str | None:
    try:
        trace()
    except MemoryError:
        return "its fields are too large to batch"
    except Exception as error:  # users' code refuses tracers in every way
        for frame, _ in traceback.walk_tb(error.__traceback__):
            part = frame.f_locals.get("self")
            if (
                frame.f_code.co_name in ("between", "keeps")
                and isinstance(part, Part)
                and _is_own(part)
            ):
                name = f"{type(part).__name__}.{frame.f_code.co_name}"
                return f"JAX cannot trace {name} ({type(error).__name__}). Write it with jax.numpy."
        return f"{type(error).__name__}: {str(error).strip().splitlines()[0] if str(error) else ''}"
    return None
