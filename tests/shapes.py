"""Checks the shapes in the source's jaxtyping annotations, whenever a test calls a function.

Within one call, a named axis has one length in every argument and in the result. The fields of a
`NamedTuple` agree among themselves. Types are left to pyright, and a kernel's arguments to Numba.

jaxtyping's own import hook wraps every function, which Numba cannot compile and which slows the
rest. This one wraps only the plain functions and methods that have a shape to check.
"""

import functools
import importlib.machinery
import inspect
import re
import sys
import types
import typing

import jaxtyping


class ShapeError(AssertionError):
    """An array does not have the shape that its annotation gives."""


def install():
    """Check each module of the package that is imported from now on."""
    sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        if name.partition(".")[0] != "sensorjax":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path, target)
        if spec is not None and isinstance(spec.loader, importlib.machinery.SourceFileLoader):
            spec.loader = _Loader(spec.loader.name, spec.loader.path)
        return spec


class _Loader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module):
        super().exec_module(module)
        in_tables = _ids_in_tables(module)
        for name, value in list(vars(module).items()):
            if not isinstance(value, type | types.FunctionType):
                continue
            if value.__module__ != module.__name__:
                continue
            if isinstance(value, type):
                _check_methods(value)
            elif id(value) not in in_tables:
                setattr(module, name, checked(value))


def _ids_in_tables(module):
    """What a module lists must keep its identity, since the module may look for it there."""
    ids = set()
    for table in vars(module).values():
        if isinstance(table, dict):
            ids.update(map(id, table.values()))
        elif isinstance(table, tuple | list):
            ids.update(map(id, table))
    return ids


def _check_methods(cls):
    for name, member in list(vars(cls).items()):
        if isinstance(member, types.FunctionType):
            replacement = checked(member)
        elif isinstance(member, staticmethod | classmethod) and name != "__new__":
            replacement = type(member)(checked(member.__func__))
        elif isinstance(member, property):
            replacement = member.getter(checked(member.fget))
        else:
            continue
        type.__setattr__(cls, name, replacement)


def checked(function):
    """`function`, or a wrapper that checks it if its annotations have shapes."""
    scope = inspect.unwrap(function).__globals__
    tests = _tests_for(function, scope)
    if not tests:
        return function
    check = _CallCheck(function, tests)

    def wrapper(*args, **kwargs):
        __tracebackhide__ = True
        # Public functions refuse bad shapes themselves, so they get to run first.
        result = function(*args, **kwargs)
        check(args, kwargs, result)
        return result

    # A warning looks for the user's frame, and a sweep for the user's code, by a function's
    # globals. So the wrapper takes those of the function that it wraps.
    in_scope = types.FunctionType(wrapper.__code__, scope, closure=wrapper.__closure__)
    return functools.wraps(function)(in_scope)


class _CallCheck:
    """Checks the calls of one function. Shapes that have passed once are not checked again."""

    def __init__(self, function, tests):
        parameters = inspect.signature(function).parameters.values()
        self.function = function
        self.tests = tests
        self.positional = [one.name for one in parameters if one.kind < one.VAR_POSITIONAL]
        self.passed = set()

    def __call__(self, args, kwargs, result):
        __tracebackhide__ = True
        given = dict(zip(self.positional, args, strict=False)) | kwargs | {"return": result}
        values = {name: given[name] for name in self.tests if name in given}
        shapes = tuple((name, _shape_of(value)) for name, value in values.items())
        if shapes not in self.passed:
            _check(self.function, self.tests, values)
            self.passed.add(shapes)


def _check(owner, tests, values):
    """Raise a `ShapeError` unless these arguments or fields of `owner` agree."""
    __tracebackhide__ = True
    with jaxtyping.jaxtyped("context"):
        for name, value in values.items():
            if not tests[name](value):
                _fail(owner, name, values)


def _fail(owner, name, values):
    __tracebackhide__ = True
    shapes = {key: _shape_of(value) for key, value in values.items()}
    raise ShapeError(
        f"{owner.__module__}.{owner.__qualname__}: {name} is not {owner.__annotations__[name]}. "
        f"The shapes are {shapes}."
    )


def _shape_of(value):
    if isinstance(value, tuple):
        return tuple(map(_shape_of, value))
    if hasattr(value, "dtype"):
        return getattr(value, "shape", None)
    return type(value).__name__


def _tests_for(owner, namespace):
    """By name, a test of each annotated value that has a shape."""
    tests = {}
    for name, hint in owner.__annotations__.items():
        if (test := _test_for(_resolved(hint, namespace))) is not None:
            tests[name] = test
    return tests


def _resolved(hint, namespace):
    hint = getattr(hint, "__forward_arg__", hint)
    if not isinstance(hint, str):
        return hint
    try:
        return eval(hint.lstrip("*"), namespace)
    except NameError:  # it is imported for pyright alone
        return None


def _test_for(hint):
    if isinstance(hint, type) and issubclass(hint, jaxtyping.AbstractArray):
        return _array_test(hint.dim_str)
    if isinstance(hint, type) and hasattr(hint, "_fields"):
        return _record_test(hint)
    origin = typing.get_origin(hint)
    parts = typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return _union_test([part for part in parts if part is not type(None)])
    if origin is tuple and Ellipsis not in parts:
        return _tuple_test(parts)
    return None


def _array_test(axes):
    shaped = jaxtyping.Shaped[typing.Any, axes]
    without_formulas = jaxtyping.Shaped[typing.Any, re.sub(r"\S+[-+*/]\S+", "_", axes)]

    def test(value):
        if not hasattr(value, "dtype"):
            return True
        try:
            return isinstance(value, shaped)
        except jaxtyping.AnnotationError:  # as in "rows+1", where nothing else has the axis "rows"
            return isinstance(value, without_formulas)

    return test


def _union_test(options):
    """A plain number among the options stands for a scalar, and any other type for any shape."""
    tests = [_array_test("") if hint in (int, float, bool) else _test_for(hint) for hint in options]
    if None in tests or all(hint in (int, float, bool) for hint in options):
        return None
    return lambda value: any(test(value) for test in tests)


def _tuple_test(parts):
    tests = [_test_for(part) for part in parts]
    if not any(tests):
        return None

    def test(value):
        if not isinstance(value, tuple):
            return True
        return all(one is None or one(part) for one, part in zip(tests, value, strict=False))

    return test


@functools.cache
def _record_test(record):
    tests = _tests_for(record, vars(sys.modules[record.__module__]))
    if not tests:
        return None

    def test(value):
        if isinstance(value, record):
            _check(record, tests, {name: getattr(value, name) for name in tests})
        return True

    return test
