"""What a Python function holds, reads, imports and changes, found from its bytecode."""

import collections.abc
import contextlib
import dis
import functools
import inspect
import itertools
import types
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

_NO_EFFECT = ("NOP", "EXTENDED_ARG", "RESUME")
_GLOBAL_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")
_LOADS = (*_GLOBAL_LOADS, "LOAD_DEREF", "LOAD_FAST")
_ATTRIBUTE_LOADS = ("LOAD_METHOD", "LOAD_ATTR")

_CONTAINERS = (
    collections.abc.MutableSequence,
    collections.abc.MutableMapping,
    collections.abc.MutableSet,
    np.ndarray,
)
_MUTATORS = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}
"""The methods that change a container."""


class Body(NamedTuple):
    """A function's instructions, with those of the functions and classes that it defines."""

    scope: dict[str, Any]
    """The function's globals."""
    enclosed_names: tuple[str, ...]
    steps: list[dis.Instruction]
    names: list[str]
    """Every global and attribute that it mentions."""

    @staticmethod
    def of(function: types.FunctionType) -> "Body":
        codes = nested_codes(function.__code__)
        steps = [step for code in codes for step in dis.get_instructions(code)]
        names = dict.fromkeys(name for code in codes for name in code.co_names)
        return Body(function.__globals__, function.__code__.co_freevars, steps, list(names))

    def globals_read(self) -> dict[str, object]:
        names = [step.argval for step in self.steps if step.opname in _GLOBAL_LOADS]
        return {name: self.scope[name] for name in names if name in self.scope}

    def imports(self) -> Iterator[tuple[int, str]]:
        """Yield each import's number of leading dots, and the name that follows them."""
        steps = with_effect(self.steps)
        # The number of dots is loaded first, and then the names to import from the module.
        for dots, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield dots.argval, step.argval

    def rebound_names(self) -> Iterator[str]:
        """Yield each name outside the function that it assigns to."""
        for step in self.steps:
            is_nonlocal = step.opname == "STORE_DEREF" and step.argval in self.enclosed_names
            if is_nonlocal or step.opname == "STORE_GLOBAL":
                yield step.argval

    def changed_containers(self, outside: Mapping[str, object]) -> Iterator[object]:
        """Yield each of the values in `outside` that the function adds to, or assigns into."""
        # In the source, the target `cache[key]` starts where the name `cache` does.
        assigned = {_start_of(step) for step in self.steps if step.opname == "STORE_SUBSCR"}
        assigned.discard(None)

        for step, following in itertools.pairwise(self.steps):
            if not step.opname.startswith(_LOADS):
                continue
            value = outside.get(step.argval)
            if not isinstance(value, _CONTAINERS):
                continue
            calls_mutator = following.opname in _ATTRIBUTE_LOADS and following.argval in _MUTATORS
            if calls_mutator or _start_of(step) in assigned:
                yield value


def nested_codes(code: types.CodeType) -> list[types.CodeType]:
    """Some code and all the code that is defined inside it, breadth first."""
    codes = [code]
    for outer in codes:
        codes += [inner for inner in outer.co_consts if isinstance(inner, types.CodeType)]
    return codes


def with_effect(steps: Sequence[dis.Instruction]) -> list[dis.Instruction]:
    return [step for step in steps if step.opname not in _NO_EFFECT]


def enclosed_values(function: types.FunctionType) -> dict[str, object]:
    """The variables of enclosing functions that a function uses."""
    cells = function.__closure__ or ()
    values = {}
    for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
        with contextlib.suppress(ValueError):  # it is not bound yet
            values[name] = cell.cell_contents
    return values


def default_values(function: types.FunctionType) -> dict[str, object]:
    """The default of each parameter that has one."""
    code = function.__code__
    parameters = code.co_varnames[: code.co_argcount]
    defaults = function.__defaults__ or ()
    positional = dict(zip(reversed(parameters), reversed(defaults), strict=False))
    return positional | (function.__kwdefaults__ or {})


def innermost(value: object) -> object:
    """The function inside any decorators and partial applications."""
    while callable(value):
        value = inspect.unwrap(value)
        if not isinstance(value, functools.partial):
            break
        value = value.func
    return value


def is_generated(function: object) -> bool:
    """Whether a method was made by Python or by `dataclasses`, and not written by hand."""
    code = getattr(innermost(function), "__code__", None)
    return code is None or code.co_qualname.startswith("__create_fn__")


def _start_of(step: dis.Instruction) -> tuple[int | None, int] | None:
    """The line and the column at which an instruction's source starts, if they are known."""
    position = step.positions
    if position is None or position.col_offset is None:
        return None
    return position.lineno, position.col_offset
