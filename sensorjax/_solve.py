"""`solve`: it checks the arguments, and hands the problem and the method to the driver."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, overload

import jax
from jax.core import eval_context
from jaxtyping import PRNGKeyArray

from sensorjax._driver import deadline_of, drive, random_key
from sensorjax._evaluate import ChoiceInstance, in_float64, is_narrow, verify, with_true_gradients
from sensorjax._methods import Auto
from sensorjax.core.arrays import KeyLike, is_traced
from sensorjax.core.deadline import Deadline
from sensorjax.core.method import BuiltIn, FunctionMethod, Method, public_classes
from sensorjax.core.problem import Choice, Needs, Problem, Reduction
from sensorjax.core.progress import Activity, step
from sensorjax.core.solution import Solution
from sensorjax.core.tracing.sharding import on_one_device
from sensorjax.core.vocabulary import Message, Vocabulary
from sensorjax.placement.problem import PlacementProblem
from sensorjax.placement.solution import Placement

MethodLike = Method | Callable[[Any, PRNGKeyArray], Choice]
_SMALL = 10_000
"""A one-pass method on so few numbers ends too soon to repay a thread that watches for Ctrl-C."""


@overload
def solve(
    problem: PlacementProblem,
    method: MethodLike | None = None,
    *,
    time_limit: float | None = None,
    key: KeyLike = None,
) -> Placement: ...
@overload
def solve(
    problem: Problem,
    method: MethodLike | None = None,
    *,
    time_limit: float | None = None,
    key: KeyLike = None,
) -> Any: ...
def solve(
    problem: Problem,
    method: MethodLike | None = None,
    *,
    time_limit: float | None = None,
    key: KeyLike = None,
) -> Solution:
    """Solve a problem. With a traceable method, it works under `jit`, `vmap` and `batched`.

    Ctrl-C returns the best answer so far. If there is none yet, it is raised as usual.

    Args:
        problem: What is wanted, such as `MinCost(field)`.
        method: A `Method`, which is `Auto()` unless given. Or a function `f(problem, key)` that
            returns a choice as `evaluate` takes it: that is scored as it stands.
        time_limit: In seconds. By default 10 for `Auto`, and none for the other methods.
        key: A JAX random key or an integer seed, which is 0 unless given.

    Returns:
        A `Solution`. If the input is concrete and the answer is valid, it has passed `verify`.

    Example:
        >>> field = sj.Field(sites=[[0, 0], [4, 0], [8, 0]], targets=[[1, 0], [7, 0]], radius=3)
        >>> plan = sj.solve(sj.MinCost(field))
        >>> plan.selected.tolist(), sj.Status(int(plan.status)).name
        ([False, True, False], 'OPTIMAL')
    """
    method = method_for(problem, method)
    return solve_until(problem, method, deadline_of(time_limit, method.default_time_limit), key)


@on_one_device
def solve_until(problem: Problem, method: Method, deadline: Deadline, key: KeyLike) -> Solution:
    """`solve`, with arguments that have been checked."""
    with step(Activity("setting up the problem", due=deadline)):
        return _solve(problem, method, deadline, key)


def _solve(problem: Problem, method: Method, deadline: Deadline, key: KeyLike) -> Solution:
    leaves = jax.tree.leaves(problem)
    traced = is_traced(*leaves, key, method)
    if traced:
        _require_traceable(problem, method)
    elif any(map(is_narrow, leaves)):
        problem = in_float64(problem)
    key = _default_key() if key is None else random_key(key)
    check = functools.partial(verify, problem)

    if not isinstance(method, BuiltIn):
        instance = ChoiceInstance(problem, _name_of(method))
        reduction = Reduction(instance, instance.solution)
        return drive(reduction, method.run, deadline, key, check, traced=traced, in_thread=False)

    is_instant = method.one_pass and sum(getattr(leaf, "size", 0) for leaf in leaves) <= _SMALL
    needs = Needs(method.effort, traced, deadline, getattr(method, "prune", True))
    # Concrete input is solved at once, even inside someone's jit.
    with contextlib.nullcontext() if traced else eval_context():
        solution = drive(
            method.reduce(problem, needs),
            method.solver(problem.family),
            deadline,
            key,
            check,
            traced=traced,
            in_thread=not (traced or is_instant),
            progress=getattr(method, "progress", None),
            anytime=method.effort == "anytime",
        )
    return with_true_gradients(solution, problem, method) if traced else solution


def _name_of(method: Method) -> str:
    """The name of a method's class or, for a user's function, of that function."""
    function = getattr(method, "function", None)
    return getattr(function, "__name__", type(method).__name__)


def _require_traceable(problem: Problem, method: Method) -> None:
    if method.can_trace(problem):
        return
    if problem.requirements:
        raise ValueError(
            f"{problem.requirements[0]} is solved on the host, so it cannot be traced by jit, vmap "
            "or batched. Call solve in a Python loop."
        )
    raise ValueError(
        f"{_name_of(method)} runs on the host, so it cannot be traced by jit, vmap or batched. "
        f"Call it in a Python loop, or use {_able(problem, traceable=True)}."
    )


def method_for(problem: Problem, method: MethodLike | None) -> Method:
    """The `Method` that an argument stands for, once it is known to accept the problem."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem is a {type(problem).__name__}: say what is wanted, as in MinCost(field)."
        )
    if method is None:
        method = Auto()
    elif isinstance(method, type) or not (isinstance(method, Method) or callable(method)):
        raise ValueError(f"method is {method!r:.60}: give one of {_able(problem)}.")
    elif not isinstance(method, Method):
        method = FunctionMethod(method)
    if not method.accepts(problem):
        raise ValueError(_refusal(problem, method))
    return method


def _refusal(problem: Problem, method: Method) -> Message:
    """Say that a method cannot solve a problem, and which can."""

    def wording(words: Vocabulary) -> str:
        rules = ""
        if problem.requirements:
            rules = f" with {' and '.join(map(words.argument, problem.requirements))}"
        if words.methods is None:
            refused = f"{type(method).__name__} cannot solve this {type(problem).__name__}"
            return f"{refused}{rules}. These can: {_able(problem)}."

        classes = public_classes(Method)
        able = [
            name
            for name in words.methods.offered
            if name in classes and classes[name].accepts(problem)
        ]
        refused = f"{words.methods.chosen} cannot solve this problem"
        return f"{refused}{rules}. These can: {', '.join(able)}."

    return Message(wording)


def _able(problem: Problem, *, traceable: bool = False) -> str:
    names = [
        f"{method.__name__}()"
        for method in public_classes(Method).values()
        if method.accepts(problem) and (method.can_trace(problem) or not traceable)
    ]
    return ", ".join(sorted(names)) or "a Method or a function of your own"


@functools.cache
def _default_key() -> PRNGKeyArray:
    """Making a key is a real part of a small solve."""
    with eval_context():
        return random_key(None)
