"""`Exact`, `Search` and `Auto`, for lifetime problems."""

import contextlib
import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import PRNGKeyArray

from sensorjax.core import background
from sensorjax.core.method import Deadline, Progress
from sensorjax.core.programs import program_backend
from sensorjax.lifetime import search as searching
from sensorjax.lifetime.bounds import longest_cover
from sensorjax.lifetime.disjoint import longest_disjoint
from sensorjax.lifetime.draining import Slots
from sensorjax.lifetime.exact import Generation
from sensorjax.lifetime.network import Host, Network
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.lifetime.record import Record
from sensorjax.lifetime.report import Found, solve_with, with_rest
from sensorjax.lifetime.solution import LifetimeSchedule

_AUDIT_SECONDS = 0.005


def exact(
    problem: MaxLifetime, deadline: Deadline, key: PRNGKeyArray, *, backend: str
) -> LifetimeSchedule:
    interrupted, backend = Deadline(None), program_backend(backend)
    schedule = _optimise(problem, Deadline(deadline.left, interrupted), key, backend, None)
    if interrupted.passed:
        raise KeyboardInterrupt
    return schedule


def auto(
    problem: MaxLifetime, deadline: Deadline, key: PRNGKeyArray, *, progress: Progress | None
) -> LifetimeSchedule:
    """The exact methods start from a search and improve as they go, so they suit any time limit."""
    return _optimise(problem, deadline, key, "highs", progress)


def _optimise(
    problem: MaxLifetime,
    deadline: Deadline,
    key: PRNGKeyArray,
    backend: str,
    progress: Progress | None,
) -> LifetimeSchedule:
    def find(host: Host) -> Found:
        until = deadline
        if problem.faces is not None:  # leave `verify` the time to sweep the region for each cover
            covers = host.columns / (host.picks / 2 if problem.disjoint else 1)
            seconds = max(deadline.left / 2, deadline.left - covers * _AUDIT_SECONDS)
            until = Deadline(seconds, deadline)
        if problem.disjoint:
            record = Record(host)
            work = functools.partial(longest_disjoint, host, record, key=key, backend=backend)
            _attend(work, lambda: record, until, progress)
            bound, slots = record.bound, record.slots
        else:
            generation = Generation(host, until)
            _attend(
                lambda own: generation.run(own, searching.host_random(key), backend),
                lambda: generation.record,
                until,
                progress,
            )
            slots, bound, _ = generation.best()
        return Found(slots if len(slots.duration) else _one_cover(host), bound)

    return solve_with(problem, find)


def _one_cover(host: Host) -> Slots:
    """For when there was no time for anything better."""
    duration = longest_cover(host, host.battery)
    return with_rest(host, Slots(host.battery[None] >= duration, np.array([duration])))


def _attend(
    work: Callable[[Deadline], None],
    record: Callable[[], Record],
    deadline: Deadline,
    progress: Progress | None,
) -> None:
    """Work in a thread, since a simplex run does not stop when it is asked to."""
    told: list[float] = []

    def poll() -> None:
        news = [lifetime := record().lifetime, max(record().bound, lifetime)]
        if progress and lifetime and news != told:
            told[:] = news
            progress(*news)

    def grace() -> float:
        """A simplex run that is cut short still has a schedule to hand in."""
        return 0.2 if record().lifetime else 0.7

    if not record().proved:
        background.attend(work, deadline, poll=poll, grace=grace)
        return
    with contextlib.suppress(KeyboardInterrupt):  # as in `attend`, it loses no schedule
        poll()


def search(
    problem: MaxLifetime,
    deadline: Deadline,
    key: PRNGKeyArray,
    *,
    steps: int | None,
    chains: int | None,
) -> LifetimeSchedule:
    run = functools.partial(searching.search, disjoint=problem.disjoint, steps=steps, chains=chains)

    def find(network: Network | Host) -> Found:
        return Found(run(network, deadline, key))

    return solve_with(problem, find, key)
