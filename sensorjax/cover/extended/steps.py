"""The steps of local search under further requirements.

A step picks a target that is unseen or not served, and swaps in one of its columns as in
`search/swaps.py`, with a chain of relays if it lies apart. One depth-first search tells which swaps
keep the network connected. What a step does to the service is known only once the flow has been
balanced, so each step leaves a trail, by which it can be undone.

Once a plan is valid, the budget falls just under its cost.
"""

import math
from typing import NamedTuple

import numpy as np

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.core.kernels.xorshift import below, next_state, uniform
from sensorjax.cover.extended.network import (
    Paths,
    Topology,
    find_cuts,
    hold,
    is_attached,
    spread,
    start_at,
    survives_swap,
)
from sensorjax.cover.extended.service import CONGESTED, ROUND, Flow, balance, switch
from sensorjax.cover.lists import Indices
from sensorjax.cover.rules import Counters
from sensorjax.cover.search.swaps import (
    BEST_SPENT,
    BEST_UNCOVERED,
    NEWEST,
    REMOVED,
    SPENT,
    STEP,
    UNCOVERED,
    UNMET,
    ChainInput,
    ChainState,
    StepParameters,
    blocker,
    credit_rows,
    flip,
    keep_if_best,
    raise_weight,
)
from sensorjax.cover.tournament import least

_UNGUIDED = 0.03  # the share of annealing steps that are tried, though they seem to gain nothing
_SHIFTS = 0.5  # the share of the steps against congestion that move a site with room


class Extension(NamedTuple):
    """The arrays of `topology` or `flow` are empty where there is no such requirement."""

    topology: Topology
    paths: Paths
    relay: Indices
    """The cheapest column at each node."""
    flow: Flow
    full: bool
    """Whether every row must be met."""
    spare: float
    """The weight that may be unseen or not served, in a plan that is good enough."""
    unit: float
    """What a unit of the targets' weight is in that of the rows."""
    pending: Indices
    """The columns that are still to be added in this step, the last first."""
    trail: Indices


@kernel
def search(
    given: ChainInput,
    counters: Counters,
    state: ChainState,
    parameters: StepParameters,
    extension: Extension,
    pending: int,
) -> None:
    """Add so many `pending` columns, and take so many steps. Each pass makes one change."""
    counts = state.counts
    sums = state.sums
    topology = extension.topology
    flow = extension.flow
    linked = len(topology.node) > 0
    limited = len(flow.site) > 0
    anneals = not parameters.raised
    seed = state.seed[0]
    temperature = parameters.temperature
    last = counts[STEP] + parameters.steps
    made = 0
    undoing = False
    on_trial = False
    leaving = -1
    before = len(state.need) + 1
    gained = 0.0
    threshold = 0.0
    excess = 0.0
    rate = 0.0
    ceiling = np.inf
    counts[STEP] += 1
    while True:
        column = -1
        if undoing and made:
            made, column = made - 1, signed(extension.trail[made - 1])
        elif pending:
            column = blocker(counters, state, signed(extension.pending[pending - 1]))
            if column < 0:
                pending, column = pending - 1, signed(extension.pending[pending - 1])
        elif leaving >= 0 and state.chosen[leaving] and sums[SPENT] > ceiling:
            column = leaving
            leaving = -1
        else:
            connected = not linked or find_cuts(topology)
            seed = next_state(seed)
            leaving = -1
            cheapest, missed = _least_missed(given, state, extension, seed)
            if on_trial and connected and sums[SPENT] > ceiling:
                column = cheapest
            if column < 0:
                fits = connected and (sums[SPENT] <= ceiling or not on_trial)
                left = balance(flow) if limited and fits and not undoing else excess
                worth = (gained if anneals else max(gained, 0.0)) - extension.unit * (left - excess)
                if on_trial and not (fits and worth + 0.5 >= threshold):
                    undoing = True
                    on_trial = False
                    continue
                if counts[UNMET] == 0:
                    sums[UNCOVERED] = 0  # a running sum drifts
                short = max(sums[UNCOVERED] + left - extension.spare, 0.0)
                if connected:
                    keep_if_best(given, state, short + counts[UNMET] * extension.full)
                made = 0
                undoing = False
                on_trial = False
                excess = left
                budget = given.budget
                if sums[BEST_UNCOVERED] == 0:
                    budget = min(budget, sums[BEST_SPENT] * (1 - 1e-11))
                if cheapest >= 0 and (sums[SPENT] > budget or (missed < 1 and not limited)):
                    column = cheapest
                else:
                    for _ in range(parameters.raised * (counts[UNMET] >= max(before, 1))):
                        seed = next_state(seed)
                        raise_weight(given, state, state.unmet[below(seed, counts[UNMET])])
                    before = counts[UNMET]
                    ceiling = max(budget, sums[SPENT])
                    rate = 0.0
                    if cheapest >= 0 and sums[SPENT] + given.highest_cost > ceiling:
                        rate = missed / given.cost[cheapest]  # what a unit of the budget is worth
                    while not pending and counts[STEP] < last:
                        counts[STEP] = counts[STEP] + 1
                        seed = next_state(seed)
                        temperature *= parameters.cooling
                        threshold = temperature * math.log(uniform(seed))
                        seed = next_state(seed)
                        pending, leaving = _propose(
                            given, state, parameters, extension, excess, rate, threshold, seed
                        )
                    if not pending:
                        break
                    on_trial = True
                    gained = 0.0
                    continue
        step = -1 if state.chosen[column] else 1
        gained -= state.loss[column] * (step < 0) + step * rate * given.cost[column]
        flip(given, counters, state, column)
        gained += state.loss[column]
        if linked:
            hold(topology, signed(topology.node[column]), step)
        if limited:
            switch(flow, column, state.lacking)
        if on_trial:
            extension.trail[made] = column
            made = made + 1
    state.seed[0] = seed


@subroutine
def _least_missed(
    given: ChainInput, state: ChainState, extension: Extension, seed: np.uint64
) -> tuple[int, float]:
    """The column that the plan can best lose for its cost, or -1, and about what it would lose.
    Those that this step has added stay."""
    topology = extension.topology
    flow = extension.flow
    found = -1
    loss = 0.0
    if not (len(topology.node) or len(flow.site)):
        found = least(state.tree) if state.tree[1] < np.inf else -1
        return found, float(state.loss[found]) if found >= 0 else 0.0
    lowest = np.inf
    for column in range(len(state.chosen)):
        if not state.chosen[column] or state.moved[column] == state.counts[STEP]:
            continue
        if len(topology.node):
            node = topology.node[column]
            if topology.cut[node] and topology.held[node] == 1:
                continue
        missed = state.loss[column] + state.moved[column] * 2.0**-32
        if len(flow.site):  # its neighbours take over some of its load, unless they are congested
            site = flow.site[column]
            seed = next_state(seed)
            part = 1.0 if flow.visited[site] == flow.counts[ROUND] else 0.1 + 0.3 * uniform(seed)
            missed += extension.unit * part * min(flow.load[site], flow.capacity[site])
        if missed / given.cost[column] < lowest:
            found = column
            loss = missed
            lowest = missed / given.cost[column]
    return found, loss


@subroutine
def _propose(
    given: ChainInput,
    state: ChainState,
    parameters: StepParameters,
    extension: Extension,
    excess: float,
    rate: float,
    threshold: float,
    seed: np.uint64,
) -> tuple[int, int]:
    """Choose a step. Returns the number of `pending` columns, or 0 if the step is not worth trying,
    and the column to drop, or -1 if that is whichever is then missed least."""
    topology = extension.topology
    flow = extension.flow
    anneals = not parameters.raised
    seed = seed * np.uint64(0x9E3779B97F4A7C15) | np.uint64(1)  # a stream apart from the caller's
    row = -1
    unmet = state.counts[UNMET]
    relieves = excess > 0 and (unmet == 0 or uniform(seed) < 0.2)
    seed = next_state(seed)
    idle = -1
    if relieves:
        # Either help a congested site, or shift one whose room the excess cannot reach.
        if uniform(seed) < _SHIFTS:
            idle = _idle_column(state, flow, seed)
        seed = next_state(seed)
        server = idle if idle >= 0 else _congested_server(flow, seed)
        seed = next_state(next_state(seed))
        row = _row_of(given, flow, server, seed)
    elif unmet and uniform(seed) >= parameters.anywhere:
        row = signed(state.unmet[below(seed, unmet)])
    seed = next_state(seed)
    low = signed(given.by_row.start[row]) if row >= 0 else 0
    high = signed(given.by_row.start[row + 1]) if row >= 0 else len(state.chosen)
    if high > low and (row < 0 or relieves or uniform(seed) < parameters.sampled):
        low += below(seed, high - low)
        high = low + 1
    entering = -1
    leaving = -1
    apart = -1
    top = -np.inf
    oldest = 0
    for k in range(low, high):
        column = signed(given.by_row.items[k]) if row >= 0 else k
        seed = next_state(seed)
        if state.chosen[column] or given.cost[column] > state.sums[BEST_SPENT] * (
            1.0 if state.sums[BEST_UNCOVERED] == 0 else np.inf
        ):
            continue
        if len(topology.node) and not is_attached(topology, signed(topology.node[column])):
            apart = column if apart < 0 or uniform(seed) < 0.3 else apart
            continue
        value, partner = _weigh(given, state, topology, column, rate)
        if value > top or (value == top and state.moved[column] < oldest):
            top = value
            oldest = state.moved[column]
            entering = column
            leaving = partner
    seed = next_state(seed)
    unguided = uniform(seed) < _UNGUIDED
    if entering < 0:
        wanted = apart >= 0 and row >= 0 and (not anneals or uniform(seed) < _UNGUIDED / 10)
        return _with_relays(extension, apart) if wanted else 0, -1
    extension.pending[0] = entering
    if relieves:
        top += extension.unit * min(excess, flow.capacity[flow.site[entering]])
        leaving = idle if idle >= 0 else leaving if uniform(seed) < 0.5 else -1
    if len(topology.node) and topology.degree[topology.node[entering]] > 1 and unguided:
        return 1, -1  # it closes a cycle, which may free a relay anywhere on that
    return signed(not anneals or top >= threshold), leaving if row >= 0 or anneals else -1


@subroutine
def _idle_column(state: ChainState, flow: Flow, seed: np.uint64) -> int:
    """A chosen column, drawn in proportion to the room at its site, or -1."""
    found = -1
    total = 0.0
    seed = seed * np.uint64(0x9E3779B97F4A7C15) | np.uint64(1)
    for column in range(len(state.chosen)):
        if state.chosen[column]:
            room = flow.capacity[flow.site[column]] - flow.load[flow.site[column]]
            if room > flow.negligible:
                total = total + room
                seed = next_state(seed)
                found = column if uniform(seed) * total <= room else found
    return found


@subroutine
def _congested_server(flow: Flow, seed: np.uint64) -> int:
    """One at some congested site, whether or not it is on, or -1."""
    if flow.counts[CONGESTED] == 0:
        return -1
    site = flow.queue[below(seed, flow.counts[CONGESTED])]
    seed = next_state(seed)
    first = signed(flow.servers.start[site])
    count = signed(flow.servers.start[site + 1]) - first
    return signed(flow.servers.items[first + below(seed, count)])


@subroutine
def _row_of(given: ChainInput, flow: Flow, server: int, seed: np.uint64) -> int:
    """A row that the server sees, or -1."""
    if server < 0:
        return -1
    first = signed(flow.sees.start[server])
    count = signed(flow.sees.start[server + 1]) - first
    if count == 0:
        return -1
    target = signed(flow.sees.items[first + below(seed, count)])
    return target * given.modalities + int(uniform(seed) * given.modalities)


@subroutine
def _weigh(
    given: ChainInput, state: ChainState, topology: Topology, column: int, rate: float
) -> tuple[float, int]:
    """What the best swap for `column` gains that keeps the network connected, and its partner."""
    (gain, count) = credit_rows(given, state, column)
    best = 0.0
    partner = -1
    for k in range(count):
        other = signed(state.touched[k])
        saving = state.credit[other] - state.loss[other] + rate * given.cost[other]
        state.credit[other] = 0
        undoes = other == state.counts[NEWEST] and column == state.counts[REMOVED]
        if (
            (saving > best or (rate == 0 and partner < 0))
            and not undoes
            and (
                len(topology.node) == 0
                or survives_swap(
                    topology, signed(topology.node[column]), signed(topology.node[other])
                )
            )
        ):
            best = max(saving, 0.0)
            partner = other
    return gain - rate * given.cost[column] + best, partner


@subroutine
def _with_relays(extension: Extension, column: int) -> int:
    """List the column and its cheapest chain to the network as `pending`, and count them."""
    paths = extension.paths
    topology = extension.topology
    for node in range(len(paths.distance)):
        paths.distance[node] = np.inf
    for node in range(len(paths.tree)):
        paths.tree[node] = np.inf
    start_at(paths, signed(topology.node[column]))
    node = spread(paths, topology.degree)
    count = 1
    extension.pending[0] = column
    while node >= 0 and paths.previous[node] >= 0:
        extension.pending[count] = extension.relay[node]
        count = count + 1
        node = signed(paths.previous[node])
    return count * (node >= 0)
