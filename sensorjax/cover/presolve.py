"""Making an instance smaller without changing its optimum.

Rows and columns are the vertices of one bipartite graph. A queue holds those that have lost a
neighbour, and the rules run on each until it is empty:

- A row with no column to spare forces all of them.
- A row is implied by one that demands as much of a subset of its columns.
- In a partial cover neither holds, but rows with the same columns and demand add their weights.
- A column is dominated if others, as many as any of its rows demands, each hold all of its rows,
  cost no more, and are constrained by no rule.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.deadline import Deadline
from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed, unsigned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Counts, Flags, Floats, Indices, Lists, Longs

_WORK_PER_CALL = 2**23  # entries read between two looks at the clock
_UNFINISHED, _FINISHED, _IMPOSSIBLE = range(3)
_HEAD, _TAIL = range(2)


class Presolved(NamedTuple):
    rest: CoverInstance
    """What is left to decide. Its `origin` indexes the columns of the instance that was given."""
    forced: Chosen

    def lift(self, chosen: Chosen) -> Chosen:
        return self.forced | self.rest.lift(chosen, len(self.forced))


def presolve(instance: CoverInstance, deadline: Deadline) -> Presolved | None:
    """Some best plan survives, in weight and then in cost. `None` proves that there is no cover."""
    rest = instance.renumbered()
    forced = np.zeros(instance.columns, bool)
    if not rest.partial:  # every row must be met, whichever target it belongs to
        rest = rest.replace(modalities=1, weight=np.ones(rest.rows))
    while True:
        taken = np.zeros(rest.columns, bool)
        rest, blocked = _after_taking(rest.with_targets(rest.at_stake), taken)
        if blocked.any():
            rest = rest.with_columns(~blocked)
            continue
        graph = _graph(rest)
        if _run(graph, rest.partial, rest.modalities == 1, deadline) == _IMPOSSIBLE:
            return None
        rows, columns = np.split(graph.alive, [rest.rows])
        taken = graph.taken[rest.rows :]
        if not all(rule.holds(taken) for rule in rest.rules):
            return None
        forced[rest.origin[taken]] = True
        targets = np.arange(len(rest.weight))
        weight = rest.weight
        if rest.modalities == 1:
            targets = np.flatnonzero(rows)
            weight = graph.value[: rest.rows]
        changed, blocked = _after_taking(rest.replace(demand=graph.demand, weight=weight), taken)
        smaller = changed.part(targets, np.flatnonzero(columns & ~blocked))
        smaller = smaller.replace(origin=rest.origin[smaller.origin])
        # The queue sees neither a rule that has loosened nor a demand that has fallen.
        settled = not rest.rules and not (taken.any() and rest.demand.max() > 1)
        if settled or deadline.passed or smaller.columns == rest.columns:
            possible = smaller.partial or smaller.reachable.all()
            return Presolved(smaller, forced) if possible else None
        rest = smaller


def implied_rows(
    by_row: Lists,
    columns: int,
    demand: Int[np.ndarray, " rows"],
    share: Floats | None,
    deadline: Deadline,
) -> Bool[np.ndarray, " rows"]:
    """The rows that are met whenever some other row is, which has as large a `share` of the time
    if there are shares. Of equal rows, one is kept."""
    weight = np.ones(len(demand)) if share is None else share
    graph = _graph(CoverInstance(by_row, demand, weight, np.ones(columns), np.arange(columns)))
    graph.free[:] = False
    _run(graph._replace(forces=False), False, True, deadline)
    return ~graph.alive[: len(demand)]


def _after_taking(instance: CoverInstance, taken: Chosen) -> tuple[CoverInstance, Chosen]:
    """The instance with the rules that still bind, and the columns that the rules now shut out."""
    rules = []
    blocked = np.zeros(instance.columns, bool)
    for rule in instance.rules:
        rule, shut_out = rule.after_taking(taken)
        blocked |= shut_out
        rules += [rule] * bool(rule.constrained().any())
    return instance.replace(rules=tuple(rules)), blocked


class _Graph(NamedTuple):
    """Rows come first. A vertex's neighbours are `items[start[v] : end[v]]`, some of them dead."""

    start: Indices
    end: Indices
    items: Indices
    demand: Counts
    value: Floats
    """A row's weight, or a column's cost."""
    free: Flags
    forces: bool
    alive: Flags
    taken: Flags
    signature: Longs
    """A bit for each neighbour, modulo 64. It is 0 until the vertex is first visited."""
    mark: Counts
    queue: Indices
    queued: Flags
    ends: Longs


def _graph(instance: CoverInstance) -> _Graph:
    (by_row, by_column) = (instance.by_row, instance.by_column)
    rows = instance.rows
    count = rows + instance.columns
    start = np.concatenate([by_row.start[:-1], by_column.start + by_row.start[-1]])
    items = np.concatenate([by_row.items, by_column.items])
    items[: instance.entries] += rows
    free = np.ones(count, bool)
    for rule in instance.rules:
        free[rows:] &= ~rule.constrained()
    return _Graph(
        start=start,
        end=start[1:].copy(),
        items=items,
        demand=instance.demand.astype(np.int32),
        value=np.concatenate([instance.weight.repeat(instance.modalities), instance.cost]),
        free=free,
        forces=not instance.partial,
        alive=np.ones(count, bool),
        taken=np.zeros(count, bool),
        signature=np.zeros(count, np.int64),
        mark=np.full(count, -1, np.int32),
        queue=np.arange(1 << count.bit_length(), dtype=np.uint32),
        queued=np.ones(count, bool),
        ends=np.array([0, count], np.int64),
    )


def _run(graph: _Graph, partial: bool, compares_rows: bool, deadline: Deadline) -> int:
    state = _UNFINISHED
    while state == _UNFINISHED and not deadline.passed:
        state = _reduce(graph, partial, compares_rows)
    return state


@kernel
def _reduce(graph: _Graph, partial: bool, compares_rows: bool) -> int:
    start = graph.start
    end = graph.end
    items = graph.items
    alive = graph.alive
    demand = graph.demand
    rows = len(graph.demand)
    work = 0
    while graph.ends[_HEAD] < graph.ends[_TAIL]:
        if work > _WORK_PER_CALL:
            return _UNFINISHED
        vertex = unsigned(graph.queue[graph.ends[_HEAD] & (len(graph.queue) - 1)])
        graph.ends[_HEAD] += 1
        graph.queued[vertex] = False
        is_row = vertex < rows
        # Drop the dead neighbours, mark the rest, and find the one with the shortest list.
        size = 0
        signature = 0
        rarest = 0
        shortest = 1 << 32
        most = 0
        for k in range(start[vertex], end[vertex]):
            other = items[k]
            if alive[other] and not alive[vertex]:
                _enqueue(graph, other)
            elif alive[other]:
                items[start[vertex] + size] = other
                graph.mark[other] = vertex
                size = size + 1
                signature = signature | 1 << (other & 63)
                if end[other] - start[other] < shortest:
                    rarest = other
                    shortest = signed(end[other] - start[other])
                most = most if is_row else max(most, signed(demand[other]))
        work += signed(end[vertex] - start[vertex]) + 8
        if not alive[vertex]:
            continue
        known = graph.signature[vertex]
        graph.signature[vertex] = signature
        end[vertex] = start[vertex] + size
        if (demand[vertex] if is_row else most) <= 0:
            alive[vertex] = False
        elif is_row and graph.forces and size <= demand[vertex]:
            if size < demand[vertex]:
                return _IMPOSSIBLE
            for k in range(start[vertex], end[vertex]):
                column = items[k]
                alive[column] = False
                graph.taken[column] = True
                _enqueue(graph, column)
                for at in range(start[column], end[column]):
                    demand[items[at]] -= 1
        elif size == 0 or (is_row and not compares_rows):
            continue
        elif known:
            work += shortest + _compare(graph, vertex, rarest, most, partial)
            if alive[vertex]:
                continue
        _enqueue(graph, vertex)  # to tell its neighbours, or to compare it once all have signatures
    return _FINISHED


@subroutine
def _enqueue(graph: _Graph, vertex: int) -> None:
    if not graph.queued[vertex]:
        graph.queue[graph.ends[_TAIL] & (len(graph.queue) - 1)] = vertex
        graph.queued[vertex] = True
        graph.ends[_TAIL] += 1


@subroutine
def _compare(graph: _Graph, vertex: int, rarest: int, wanted: int, partial: bool) -> int:
    """Apply the rules to each superset of a vertex. All are neighbours of its `rarest` neighbour.
    A column goes once it has the `wanted` number of betters. Returns the entries read."""
    start = graph.start
    end = graph.end
    items = graph.items
    alive = graph.alive
    size = signed(end[vertex] - start[vertex])
    signature = graph.signature[vertex]
    work = 0
    is_row = vertex < len(graph.demand)
    for k in range(start[rarest], end[rarest]):
        other = items[k]
        if signature & ~graph.signature[other] or other == vertex or not alive[other]:
            continue
        if is_row:
            excess = graph.demand[other] - graph.demand[vertex]
            if excess > 0 or (excess < 0 if partial else graph.value[other] > graph.value[vertex]):
                continue
        elif not graph.free[other] or graph.value[other] > graph.value[vertex]:
            continue
        spare = signed(end[other] - start[other]) - size
        extra = False
        for at in range(start[other], end[other]):
            work += 1
            if graph.mark[items[at]] != vertex or not alive[items[at]]:
                spare = spare - 1
                extra = extra or alive[items[at]]
                if spare < 0:
                    break
        if spare < 0 or (is_row and partial and extra):
            continue
        if is_row:
            graph.value[vertex] += graph.value[other] * partial
            alive[other] = False
            _enqueue(graph, other)
        elif wanted == 1:
            alive[vertex] = False
            break
        wanted -= 1
    return work
