"""Making an instance smaller without changing its optimum.

Rows and columns are the vertices of one bipartite graph. A queue holds those that have lost a
neighbour, and these reductions run on each until it is empty:

- A row with no column to spare forces all of them.
- A row is implied by one that demands as much of a subset of its columns.
- In a partial cover neither holds, but rows with the same columns and demand add their weights.
- A column is dominated if others, as many as any of its rows demands, each hold all of its rows,
  cost no more, and are constrained by no rule.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Float64, Int, Int32, Int64, UInt32

from sensorjax.core.deadline import Deadline
from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed, unsigned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lists import Lists

_WORK_PER_CALL = 2**23
"""So many entries are read between two looks at the clock."""
_WORK_PER_VERTEX = 8
"""Visiting a vertex takes about as long as reading so many entries."""

# What the kernel returns.
_UNFINISHED, _FINISHED, _IMPOSSIBLE = range(3)
# Places in `_Queue.ends`.
_HEAD, _TAIL = range(2)


class Presolved(NamedTuple):
    """An instance as the columns that are forced, and a smaller instance."""

    rest: CoverInstance
    """What is left to decide. Its `origin` indexes the columns of the instance that was given."""
    forced: Chosen

    def lift(self, chosen: Bool[np.ndarray, " columns_left"]) -> Chosen:
        """Turn a plan for the `rest` into one for the instance that was given."""
        return self.forced | self.rest.lift(chosen, len(self.forced))


def presolve(instance: CoverInstance, deadline: Deadline) -> Presolved | None:
    """Reduce the instance, or return `None` if that proves that there is no cover.

    Some best plan survives, in weight and then in cost.
    """
    rest = instance.renumbered()
    forced = np.zeros(instance.columns, bool)
    if not rest.partial:  # every row must be met, whichever target it belongs to
        rest = rest.replace(modalities=1, weight=np.ones(rest.rows))

    while True:
        rest = _tidied(rest)
        graph = _graph_of(rest)
        if _run(graph, deadline) == _IMPOSSIBLE:
            return None

        taken = graph.taken[rest.rows :]
        if not rest.rules_allow(taken):
            return None
        forced[rest.origin[taken]] = True
        smaller = _what_is_left(rest, graph)

        # The queue sees neither a rule that has loosened nor a demand that has fallen.
        may_shrink_more = bool(rest.rules) or (taken.any() and not rest.is_single)
        has_shrunk = smaller.columns < rest.columns
        if deadline.passed or not (may_shrink_more and has_shrunk):
            break
        rest = smaller

    if not (smaller.partial or smaller.reachable.all()):
        return None
    return Presolved(smaller, forced)


def implied_rows(
    by_row: Lists,
    columns: int,
    demand: Int[np.ndarray, " rows"],
    share: Float[np.ndarray, " rows"] | None,
    deadline: Deadline,
) -> Bool[np.ndarray, " rows"]:
    """Find the rows that are met whenever some other row is. Of equal rows, one is kept.

    If each row has a `share` of the time, the other row must have as large a one.
    """
    weight = np.ones(len(demand)) if share is None else share
    instance = CoverInstance(by_row, demand, weight, np.ones(columns), np.arange(columns))

    # No column may be forced or dominated.
    graph = _graph_of(instance)._replace(forces=False)
    graph.may_replace[:] = False

    _run(graph, deadline)
    return ~graph.alive[: len(demand)]


def _tidied(instance: CoverInstance) -> CoverInstance:
    """Keep only the open targets, the rules that bind, and the columns that they allow."""
    while True:
        nothing = np.zeros(instance.columns, bool)
        instance, shut_out = _after_taking(instance.with_open_targets(), nothing)
        if not shut_out.any():
            return instance
        instance = instance.with_columns(~shut_out)


def _after_taking(instance: CoverInstance, taken: Chosen) -> tuple[CoverInstance, Chosen]:
    """Return the instance with the rules that still bind, and the columns that they shut out."""
    binding = []
    shut_out = np.zeros(instance.columns, bool)
    for rule in instance.rules:
        rule_left, shut_out_by_rule = rule.after_taking(taken)
        shut_out |= shut_out_by_rule
        if rule_left.constrained().any():
            binding.append(rule_left)
    return instance.replace(rules=tuple(binding)), shut_out


class _Queue(NamedTuple):
    """The vertices that are due for a visit, in a ring whose length is a power of two."""

    ring: UInt32[np.ndarray, " places"]
    holds: Bool[np.ndarray, " vertices"]
    ends: Int64[np.ndarray, " 2"]


class _Graph(NamedTuple):
    """The rows and then the columns, as vertices. A vertex that has been removed is *dead*."""

    start: UInt32[np.ndarray, " vertices+1"]
    end: UInt32[np.ndarray, " vertices"]
    items: UInt32[np.ndarray, " entries"]
    """The neighbours of vertex `v` are `items[start[v] : end[v]]`. Some of them may be dead."""
    demand: Int32[np.ndarray, " rows"]
    value: Float64[np.ndarray, " vertices"]
    """A row's weight, or a column's cost."""
    may_replace: Bool[np.ndarray, " vertices"]
    """Whether a column may take the place of another, which it may if no rule constrains it."""
    partial: bool
    forces: bool
    """Whether a row with no column to spare forces all of them."""
    compares_rows: bool
    alive: Bool[np.ndarray, " vertices"]
    taken: Bool[np.ndarray, " vertices"]
    """The columns that have been forced."""
    signature: Int64[np.ndarray, " vertices"]
    """A bit for each neighbour, modulo 64. It is 0 until the vertex is first visited."""
    marked_by: Int32[np.ndarray, " vertices"]
    """The neighbour that was visited last."""
    queue: _Queue


def _graph_of(instance: CoverInstance) -> _Graph:
    """Set up the graph, with every vertex in the queue."""
    by_row = instance.by_row
    by_column = instance.by_column
    rows = instance.rows
    vertices = rows + instance.columns

    start = np.concatenate([by_row.start[:-1], by_column.start + by_row.start[-1]])
    items = np.concatenate([by_row.items, by_column.items])
    items[: instance.entries] += rows

    may_replace = np.ones(vertices, bool)
    for rule in instance.rules:
        may_replace[rows:] &= ~rule.constrained()

    queue = _Queue(
        ring=np.arange(1 << vertices.bit_length(), dtype=np.uint32),
        holds=np.ones(vertices, bool),
        ends=np.array([0, vertices], np.int64),
    )
    return _Graph(
        start=start,
        end=start[1:].copy(),
        items=items,
        demand=instance.demand.astype(np.int32),
        value=np.concatenate([instance.weight.repeat(instance.modalities), instance.cost]),
        may_replace=may_replace,
        partial=instance.partial,
        forces=not instance.partial,
        compares_rows=instance.modalities == 1,
        alive=np.ones(vertices, bool),
        taken=np.zeros(vertices, bool),
        signature=np.zeros(vertices, np.int64),
        marked_by=np.full(vertices, -1, np.int32),
        queue=queue,
    )


def _what_is_left(instance: CoverInstance, graph: _Graph) -> CoverInstance:
    """Cut out what is alive in the instance's graph. Each column keeps its `origin`."""
    rows = instance.rows
    if graph.compares_rows:
        targets = np.flatnonzero(graph.alive[:rows])
        weight = graph.value[:rows]
    else:
        targets = np.arange(instance.targets)
        weight = instance.weight

    changed = instance.replace(demand=graph.demand, weight=weight)
    changed, shut_out = _after_taking(changed, graph.taken[rows:])
    columns = np.flatnonzero(graph.alive[rows:] & ~shut_out)
    return changed.part(targets, columns).replace(origin=instance.origin[columns])


def _run(graph: _Graph, deadline: Deadline) -> int:
    status = _UNFINISHED
    while status == _UNFINISHED and not deadline.passed:
        status = _reduce(graph)
    return status


@kernel
def _reduce(graph: _Graph) -> int:
    """Visit vertices until the queue is empty, or the work of one call is done."""
    start = graph.start
    end = graph.end
    items = graph.items
    alive = graph.alive
    demand = graph.demand
    queue = graph.queue
    work = 0

    while queue.ends[_HEAD] < queue.ends[_TAIL]:
        if work > _WORK_PER_CALL:
            return _UNFINISHED
        vertex = unsigned(queue.ring[queue.ends[_HEAD] & (len(queue.ring) - 1)])
        queue.ends[_HEAD] += 1
        queue.holds[vertex] = False
        work += signed(end[vertex] - start[vertex]) + _WORK_PER_VERTEX

        if not alive[vertex]:
            for k in range(start[vertex], end[vertex]):
                if alive[items[k]]:
                    _enqueue(queue, items[k])
            continue

        is_row = vertex < len(demand)
        is_first_visit = graph.signature[vertex] == 0
        rarest, demanded = _visit_neighbours(graph, vertex)
        size = signed(end[vertex] - start[vertex])

        if demanded <= 0:
            alive[vertex] = False
        elif is_row and graph.forces and size < demanded:
            return _IMPOSSIBLE
        elif is_row and graph.forces and size == demanded:
            for k in range(start[vertex], end[vertex]):
                column = items[k]
                alive[column] = False
                graph.taken[column] = True
                _enqueue(queue, column)
                for at in range(start[column], end[column]):
                    demand[items[at]] -= 1
        elif size == 0 or (is_row and not graph.compares_rows):
            continue
        elif not is_first_visit:
            work += _compare(graph, vertex, rarest, demanded)
            if alive[vertex]:
                continue

        # It comes back to tell its neighbours, or to be compared once all have signatures.
        _enqueue(queue, vertex)
    return _FINISHED


@subroutine
def _enqueue(queue: _Queue, vertex: int) -> None:
    if not queue.holds[vertex]:
        queue.ring[queue.ends[_TAIL] & (len(queue.ring) - 1)] = vertex
        queue.holds[vertex] = True
        queue.ends[_TAIL] += 1


@subroutine
def _visit_neighbours(graph: _Graph, vertex: int) -> tuple[int, int]:
    """Drop a vertex's dead neighbours, mark the rest, and renew its signature.

    Returns:
        The neighbour with the shortest list, and the demand of a row or the greatest demand among
        the rows of a column.
    """
    start = graph.start
    end = graph.end
    items = graph.items
    is_row = vertex < len(graph.demand)
    demanded = signed(graph.demand[vertex]) if is_row else 0
    new_end = signed(start[vertex])
    signature = 0
    rarest = 0
    shortest = 1 << 32

    for k in range(start[vertex], end[vertex]):
        other = items[k]
        if not graph.alive[other]:
            continue
        items[new_end] = other
        new_end += 1
        graph.marked_by[other] = vertex
        signature |= 1 << (other & 63)

        length = signed(end[other] - start[other])
        if length < shortest:
            rarest = other
            shortest = length
        if not is_row:
            demanded = max(demanded, signed(graph.demand[other]))

    end[vertex] = new_end
    graph.signature[vertex] = signature
    return rarest, demanded


@subroutine
def _compare(graph: _Graph, vertex: int, rarest: int, demanded: int) -> int:
    """Apply the reductions to each superset of a vertex, and return the entries read.

    All supersets are neighbours of its `rarest` neighbour. A column is removed once it has as many
    betters as are `demanded`.
    """
    start = graph.start
    end = graph.end
    items = graph.items
    alive = graph.alive
    value = graph.value
    is_row = vertex < len(graph.demand)
    merges = is_row and graph.partial
    size = signed(end[vertex] - start[vertex])
    signature = graph.signature[vertex]
    work = signed(end[rarest] - start[rarest])
    betters = 0

    for k in range(start[rarest], end[rarest]):
        other = items[k]
        lacks_a_neighbour = (signature & ~graph.signature[other]) != 0
        if lacks_a_neighbour or other == vertex or not alive[other]:
            continue

        if merges:
            qualifies = graph.demand[other] == graph.demand[vertex]
        elif is_row:
            qualifies = (
                graph.demand[other] <= graph.demand[vertex] and value[other] <= value[vertex]
            )
        else:
            qualifies = graph.may_replace[other] and value[other] <= value[vertex]
        if not qualifies:
            continue

        # It is a superset if no more of its list is dead or unmarked than it has to spare.
        spare = signed(end[other] - start[other]) - size
        has_more = False
        for at in range(start[other], end[other]):
            work += 1
            neighbour = items[at]
            if graph.marked_by[neighbour] != vertex or not alive[neighbour]:
                spare -= 1
                has_more |= alive[neighbour]
                if spare < 0:
                    break
        if spare < 0 or (merges and has_more):
            continue

        if is_row:
            if merges:
                value[vertex] += value[other]
            alive[other] = False
            _enqueue(graph.queue, other)
        else:
            betters += 1
            if betters == demanded:
                alive[vertex] = False
                break
    return work
