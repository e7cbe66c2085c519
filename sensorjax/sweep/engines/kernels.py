"""Which of a method's combinations share a compiled kernel, and which must run on the host.

Nothing here lists what can be traced: each varied number is tried, and is compiled in only if the
generator, the problem or the method refuses it.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from sensorjax._solve import solve
from sensorjax.core.arrays import Scalar, is_traced
from sensorjax.core.method import Method
from sensorjax.core.problem import Problem
from sensorjax.core.solution import Solution
from sensorjax.core.tracing.batching import batched
from sensorjax.sweep.engines import padding
from sensorjax.sweep.specs.axes import FIELD, Axis, Values
from sensorjax.sweep.specs.design import Design, trial_keys
from sensorjax.sweep.specs.names import Settings

Lane = dict[int, Scalar]
"""One row's value on each traced or padded axis, by the axis's index."""
Figures = tuple[dict[str, Array], Array | None]
"""The figures by column and, for a user's generator, whether the instance is doubtful."""


def outcome(design: Design, problem: Problem, solution: Solution) -> Settings:
    """A row's figures, by column. A schedule has no cost."""
    names = ("status", "objective", "bound", "cost")
    figures = {name: getattr(solution, name) for name in names if hasattr(solution, name)}
    for name, metric in design.metrics.items():
        figures[name] = metric(problem, solution)
        if figures[name] is None or np.ndim(figures[name]):
            raise ValueError(f"metrics[{name!r}] must return a single number.")
    return figures


def _is_doubtful(problem: Problem) -> Bool[Array, ""]:
    """Whether the host might refuse an instance: nothing checks traced numbers as it is built."""
    field, doubt = getattr(problem, "field", None), jnp.bool(False)
    points = [getattr(field, name, None) for name in ("sites", "targets")]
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
        self.design, self.method, self.values = design, method, values
        self.traced, self.padded = traced, padded
        self.numbers = {i: _numbers(design.axes[i]) for i in traced + padded}
        self._solve = jax.jit(self._solved)
        self._run = batched(self._lane, in_axes=(None, 0, 0))

    def parts(self, key: PRNGKeyArray, numbers: Lane) -> tuple[Problem, Method]:
        """The problem and the method."""
        design = self.design
        values = tuple(numbers[i] if i in self.traced else v for i, v in enumerate(self.values))
        method = design.method(self.method, values)[0]
        if not self.padded:
            return design.instance(key, values), method
        sizes = {design.axes[i].setting: numbers[i] for i in self.padded}
        return padding.padded_instance(design, key, values, sizes), method

    def _solved(self, for_method: PRNGKeyArray, for_field: PRNGKeyArray, numbers: Lane) -> Figures:
        problem, method = self.parts(for_field, numbers)
        figures = outcome(self.design, problem, solve(problem, method, key=for_method))
        doubt = None if self.design.built_in else _is_doubtful(problem)
        return {name: jnp.asarray(figure) for name, figure in figures.items()}, doubt

    def _lane(self, seed: Array, trial: Array, numbers: Lane) -> Figures:
        for_field, for_method = trial_keys(seed, trial)
        return self._solve(for_method, for_field, numbers)

    def _samples(self) -> tuple[PRNGKeyArray, Lane]:
        key = jax.eval_shape(trial_keys, self.design.seed_words, np.uint32(0))[0]
        return key, {i: values[0] for i, values in self.numbers.items()}

    def can_build(self) -> bool:
        return not _failure(lambda: jax.eval_shape(self._build_only, *self._samples()))

    def _build_only(self, key: PRNGKeyArray, numbers: Lane) -> None:
        self.parts(key, numbers)

    @functools.cached_property
    def _jaxpr(self) -> Jaxpr:
        key, numbers = self._samples()
        return self._solve.trace(key, key, numbers).jaxpr.jaxpr

    @functools.cached_property
    def refusal(self) -> str | None:
        """Why this cannot be traced, if it cannot."""
        refusal = _failure(lambda: self._jaxpr)
        if refusal is None and self.design.has_own_code:  # what jit takes, vmap may not
            lanes = jax.vmap(self._lane, in_axes=(None, 0, None))
            samples = self.design.seed_words, np.zeros(2, np.uint32), self._samples()[1]
            return _failure(lambda: jax.eval_shape(lanes, *samples))
        return refusal

    @property
    def draws(self) -> bool:
        """Whether the method reads its key."""
        key = self._jaxpr.invars[0]
        return any(read is key for equation in self._jaxpr.eqns for read in equation.invars)

    def __call__(self, trials: np.ndarray, places: tuple[np.ndarray, ...]) -> tuple[Settings, Any]:
        """`Figures` for many rows, given their trials and their places along each axis."""
        numbers = {i: values[places[i]] for i, values in self.numbers.items()}
        return self._run(self.design.seed_words, trials.astype(np.uint32), numbers)


@dataclasses.dataclass
class KernelChoice:
    kernels: list[BatchedKernel]
    kernel_of: Int[np.ndarray, " combinations"]
    """An index into `kernels`, or -1 for the host."""
    refusal: str | None = None
    """Why a traceable method has combinations on the host."""


def plan(design: Design, method: int) -> KernelChoice:
    """Call this, and its kernels, under `jax.enable_x64(design.float64)`."""
    method_spec = design.method_specs[method]
    result = KernelChoice([], np.full(design.combinations, -1))
    if method_spec.host or not method_spec.cls.traceable:
        return result
    # Other methods' settings change nothing here, and nor does a time limit.
    moving = [
        index
        for index, axis in enumerate(design.axes)
        if len(axis.values) > 1
        and (axis.of_instance or (method in axis.owners and axis.setting != "time_limit"))
    ]
    traced = tuple(index for index in moving if _can_trace(design, method, index))
    sizes = tuple(index for index in moving if _is_size(design.axes[index]))
    made: dict[object, BatchedKernel] = {}
    chosen: dict[BatchedKernel, int] = {}

    def candidates(combination: int) -> Iterable[BatchedKernel]:
        """From the kernel that serves most combinations, to one that serves this alone."""
        values, places = design.values(combination), design.places(combination)
        choices = [(traced, ()), ((), ())]
        if sizes and padding.is_harmless(design, values):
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
        for kernel in candidates(combination):
            # A method's random draws depend on the shape, so padding would change its answers.
            if not kernel.refusal and not (kernel.padded and kernel.draws):
                result.kernel_of[combination] = chosen.setdefault(kernel, len(chosen))
                break
            refusal = kernel.refusal
        else:
            result.refusal = "a region is cut into faces there" if design.on_region else refusal
    result.kernels = list(chosen)
    return result


def _can_trace(design: Design, method: int, index: int) -> bool:
    axis = design.axes[index]
    static = method in axis.owners and design.method_specs[method].is_static(axis.setting)
    if static or not axis.numeric:
        return False
    return BatchedKernel(design, method, design.values(0), (index,), ()).can_build()


def _is_size(axis: Axis) -> bool:
    return FIELD in axis.owners and axis.setting in padding.SIZES and axis.numeric


def _numbers(axis: Axis) -> np.ndarray:
    whole = all(isinstance(v, int | np.integer) and abs(v) < 2**31 for v in axis.values)
    return np.array(axis.values, np.int32 if whole else jnp.result_type(float))


def _failure(trace: Callable[[], object]) -> str | None:
    try:
        trace()
    except MemoryError:
        return "its fields are too large to batch"
    except Exception as error:  # users' code refuses tracers in every way
        return f"{type(error).__name__}: {str(error).strip().splitlines()[0] if str(error) else ''}"
    return None
