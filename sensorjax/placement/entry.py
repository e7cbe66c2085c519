"""`Exact`, `Search` and `Auto`, for placement problems."""

import functools

import jax
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from sensorjax.core.arrays import is_traced
from sensorjax.core.method import Deadline, Progress
from sensorjax.cover.auto import solve_automatically
from sensorjax.cover.exact import solve_exactly
from sensorjax.cover.instance import Answer, Instance
from sensorjax.cover.search import search_instance
from sensorjax.placement.exact import traced_exact
from sensorjax.placement.host import place
from sensorjax.placement.model import build_model, columns_of
from sensorjax.placement.problems import MinProduct, PlacementProblem
from sensorjax.placement.report import report
from sensorjax.placement.search import seed_of, traced_search
from sensorjax.placement.solution import Placement


def exact(
    problem: PlacementProblem, deadline: Deadline, key: PRNGKeyArray, *, backend: str
) -> Placement:
    if is_traced(problem):
        return traced_exact(problem, deadline.left, backend)
    return place(problem, deadline, functools.partial(solve_exactly, backend=backend))


def search(
    problem: PlacementProblem,
    deadline: Deadline,
    key: PRNGKeyArray,
    *,
    steps: int | None,
    chains: int | None,
) -> Placement:
    if is_traced(problem, key):
        model = build_model(problem)
        return report(problem, model, *traced_search(model, key, steps, chains))
    solve = functools.partial(
        search_instance, seed=seed_of(jax.random.key_data(key)), steps=steps, chains=chains
    )
    return place(problem, deadline, solve)


def auto(
    problem: PlacementProblem,
    deadline: Deadline,
    key: PRNGKeyArray,
    *,
    progress: Progress | None,
    start: Int[np.ndarray, "sites types"] | None = None,
) -> Placement:
    """`start` counts the sensors, existing ones too, of a plan to repair and search from."""
    if isinstance(problem, MinProduct):  # its subproblems' numbers would mislead
        progress = None

    def solve(instance: Instance, deadline: Deadline) -> Answer:
        chosen = None if start is None else columns_of(problem, start)[instance.origin]
        return solve_automatically(
            instance, deadline, seed_of(jax.random.key_data(key)), progress, chosen
        )

    return place(problem, deadline, solve)
