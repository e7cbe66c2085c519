"""Which of a method's combinations share a compiled kernel, and which must run on the host.

Nothing here lists what can be traced. Each varied number is tried, and is compiled in only if the
generator, the problem or the method refuses it.

A row is worked out in the same way whatever other values the sweep has. So a sweep that has grown
has the rows of one that ran whole.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from sensorjax.sweep.engines import padding
from sensorjax.sweep.engines.kernels import BatchedKernel, Refusal
from sensorjax.sweep.specs import fields
from sensorjax.sweep.specs.axes import FIELD, Axis, Values
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.fingerprint import fingerprint
from sensorjax.sweep.specs.names import is_number

ON_HOST = -1


class KernelChoice(NamedTuple):
    """Where each of one method's combinations is worked out."""

    kernels: list[BatchedKernel]
    kernel_of: Int[np.ndarray, " combinations"]
    """An index into `kernels`, or `ON_HOST`."""
    refusal: str | None = None
    """Why some combinations are on the host, if the user would expect them to be batched."""

    @staticmethod
    def all_on_host(design: Design, refusal: str | None = None) -> "KernelChoice":
        return KernelChoice([], np.full(design.combinations, ON_HOST), refusal)


def plan(design: Design, method: int) -> KernelChoice:
    if not _is_worth_tracing(design, method):
        return KernelChoice.all_on_host(design)
    if _watches_the_clock(design, method):
        return KernelChoice.all_on_host(design, "it watches its time limit")

    finder = _KernelFinder(design, method)
    indices: dict[BatchedKernel, int] = {}
    kernel_of = np.full(design.combinations, ON_HOST)
    reason = None
    for combination in range(design.combinations):
        found = finder.best_for(combination)
        if isinstance(found, BatchedKernel):
            kernel_of[combination] = indices.setdefault(found, len(indices))
        elif found.is_for_part or not design.method_specs[method].is_exact:
            reason = found.reason  # otherwise the host is the usual place, and needs no note
    return KernelChoice(list(indices), kernel_of, reason)


def _is_worth_tracing(design: Design, method: int) -> bool:
    method_spec = design.method_specs[method]
    if method_spec.host:
        return False
    if method_spec.is_exact:
        return _draws_alike_in_float64(design) and _may_be_traced(design)
    return method_spec.cls.traceable and _may_be_traced(design)


def _may_be_traced(design: Design) -> bool:
    """Whether some combination may have no problem or rule that only the host takes."""
    if design.has_own_generator:  # it may fail on any one trial
        return True
    for combination in range(design.combinations):
        problem = design.concrete(0, design.values(combination))
        if problem.family.traceable and not problem.requirements:
            return True
    return False


def _draws_alike_in_float64(design: Design) -> bool:
    """Whether the instances are the same under x64, which `Exact` is batched in.

    A user's generator that names no dtype draws other numbers there.
    """
    if design.float64 or not design.has_own_generator:
        return True
    wide_design = dataclasses.replace(design, float64=True)
    values = design.values(0)
    try:
        narrow = [design.concrete(trial, values) for trial in range(2)]
        wide = [wide_design.concrete(trial, values) for trial in range(2)]
    except Exception:  # a user's generator may raise anything
        return False
    return fingerprint(jax.tree.leaves(narrow)) == fingerprint(jax.tree.leaves(wide))


def _watches_the_clock(design: Design, method: int) -> bool:
    """Whether a user's method reads `run.done`, which a trace would never see become true."""
    method_spec = design.method_specs[method]
    if not (method_spec.is_own and design.is_timed(method)):
        return False
    return "done" in method_spec.fingerprint().names


class _KernelFinder:
    """Makes one method's kernels, each of them once. Axes are named by their indices."""

    def __init__(self, design: Design, method: int) -> None:
        self._design = design
        self._method = method
        self._method_spec = design.method_specs[method]
        self._kernels: dict[object, BatchedKernel] = {}

        self._axes = [index for index, axis in enumerate(design.axes) if self._matters(axis)]
        self._traceable = [index for index in self._axes if self._can_trace(index)]
        self._sizes = tuple(index for index in self._axes if padding.is_size(design.axes[index]))

    def best_for(self, combination: int) -> BatchedKernel | Refusal:
        """The most widely shared kernel that serves a combination, or why none does."""
        design = self._design
        values = design.values(combination)
        refusal = None
        for kernel in self._candidates(combination, values):
            refusal = _refusal_for(kernel, values)
            if refusal is None:
                return kernel

        if fields.is_cut_into_faces(design.generator, design.settings(FIELD, values)):
            return Refusal("a region is cut into faces there")
        assert refusal is not None
        return refusal

    def _matters(self, axis: Axis) -> bool:
        """Whether a kernel's rows differ along an axis. Only `Exact` has a time limit in one."""
        if axis.setting == "time_limit" and not axis.of_instance:
            return axis.affects(self._method) and self._method_spec.is_exact
        return axis.affects(self._method)

    def _can_trace(self, index: int) -> bool:
        axis = self._design.axes[index]
        is_methods = self._method in axis.owners
        if is_methods and self._method_spec.is_static(axis.setting):
            return False
        if not any(map(is_number, axis.values)):
            return False

        kernel = BatchedKernel(self._design, self._method, self._design.values(0), traced=(index,))
        if is_methods and self._method_spec.is_own:  # only running it shows what it accepts
            return kernel.refusal is None
        return kernel.can_build()

    def _candidates(self, combination: int, values: Values) -> Iterator[BatchedKernel]:
        """Yield kernels, from the one that serves most combinations to one for this alone."""
        traced = tuple(index for index in self._traceable if is_number(values[index]))
        may_pad = self._sizes and not self._method_spec.is_own
        if may_pad and padding.is_harmless(self._design, values):
            yield self._kernel(combination, values, traced, padded=self._sizes)
        yield self._kernel(combination, values, traced, padded=())
        yield self._kernel(combination, values, traced=(), padded=())

    def _kernel(
        self, combination: int, values: Values, traced: tuple[int, ...], padded: tuple[int, ...]
    ) -> BatchedKernel:
        design = self._design
        shaped = list(values)
        compiled_in = list(design.layout.places(combination))  # a value may not be hashable
        for index in padded:
            shaped[index] = padding.shape_for(values[index], design.axes[index].values)
            compiled_in[index] = shaped[index]

        fixed = tuple(compiled_in[index] for index in self._axes if index not in traced)
        key = (traced, padded, fixed)
        if key not in self._kernels:
            self._kernels[key] = BatchedKernel(design, self._method, tuple(shaped), traced, padded)
        return self._kernels[key]


def _refusal_for(kernel: BatchedKernel, values: Values) -> Refusal | None:
    """Why a kernel cannot serve the combination with these values, if it cannot."""
    if kernel.refusal is not None:
        return kernel.refusal
    if kernel.padded and kernel.uses_key:
        return Refusal("its random draws depend on the size of the field")
    if not kernel.samples_like_the_host(values):
        return Refusal("the spacing of the samples depends on the trial, so set sample")
    return None
