"""The steps of local search under further requirements.

A step picks a target that is unseen or not served, and swaps in one of its columns as in
`search/swaps.py`, with a chain of relays if it lies apart. One depth-first search tells which swaps
keep the network connected. What a step does to the service is known only once the flow has been
balanced. So each step is made *on trial*, and leaves a trail by which it can be undone.

Once a plan is valid, the budget falls just under its cost.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import UInt32

from sensorjax.core.kernels.compiled import kernel, subroutine
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.core.kernels.xorshift import below, next_state, uniform
from sensorjax.cover.extended.balancing import ANY_SCANS, balance
from sensorjax.cover.extended.flow import CONGESTED, ROUND, Flow, switch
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
from sensorjax.cover.lists import Flags, Floats, Indices, Lists
from sensorjax.cover.rules import Counters
from sensorjax.cover.search.state import (
    AGE_WEIGHT,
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
    Seed,
    StepParameters,
    blocker,
    budget_to_beat,
    credit_rows,
    draw,
    flip,
    keep_if_best,
    raise_weights,
)
from sensorjax.cover.tournament import has_keys, least


class ProposalParameters(NamedTuple):
    """The chances that decide which step is proposed."""

    relief: float = 0.2
    """The chance that a step relieves congestion, while some rows are also unmet."""
    shift: float = 0.5
    """The chance that such a step moves a site that has room, and does not help a congested one."""
    partner_if_relieving: float = 0.5
    """The chance that a step that helps a congested site drops its partner, and not the column
    that is then missed least."""
    unguided: float = 0.03
    """The chance that a step that closes a cycle of links is tried, whatever it seems to gain."""
    relays_if_annealing: float = 0.003
    """The chance that annealing tries a column that needs a chain of relays."""
    later_detached: float = 0.3
    """The chance that a column that lies apart is preferred to those before it in its row."""
    least_load_lost: float = 0.1
    """A site that is not congested is taken to lose at least this share of its load if it goes."""
    further_load_lost: float = 0.3
    """It loses a further random share, of at most so much. Its neighbours take over the rest."""


_TUNING = ProposalParameters()

_HALF_UNIT = 0.5
"""Search weights are whole numbers, so a smaller loss than this is only rounding."""


class Extension(NamedTuple):
    """What a chain needs for the further requirements, beside its `ChainState`.

    The arrays of `topology` or `flow` are empty where there is no such requirement.
    """

    topology: Topology
    paths: Paths
    relay: UInt32[np.ndarray, " nodes"]
    """The cheapest column at each node."""
    flow: Flow
    is_full: bool
    """Whether every row must be met."""
    spare: float
    """The weight that may be unseen or not served, in a plan that is good enough."""
    unit: float
    """The search weight of one unit of the targets' weight."""
    pending: Indices
    """The columns that are still to be added in this step, the last first."""
    trail: Indices
    """The columns that this step has flipped."""
    stream: Seed
    """The generator for the draws of one proposal."""


@kernel
def search(
    given: ChainInput,
    counters: Counters,
    state: ChainState,
    parameters: StepParameters,
    extension: Extension,
    pending: int,
) -> None:
    """Add so many `pending` columns, and take so many steps.

    Each pass of the loop goes through the stages until one of them names a `column`, which the next
    pass flips. So the code for a flip, which is large, is compiled in only once.
    """
    counts = state.counts
    sums = state.sums
    topology = extension.topology
    flow = extension.flow
    has_network = len(topology.node) > 0
    has_service = len(flow.site) > 0
    is_annealing = parameters.rows_raised == 0
    temperature = parameters.temperature
    last_step = counts[STEP] + parameters.steps
    counts[STEP] += 1
    unmet_before = len(state.need) + 1
    excess = 0.0  # the weight that is seen but not served, before the step in hand

    # The step in hand.
    column = -1
    leaving = -1
    is_on_trial = False
    is_undoing = False
    trail_length = 0
    gained = 0.0
    least_gain = 0.0
    most_spent = np.inf
    rate = 0.0  # what a unit of the budget is worth

    while True:
        if column >= 0:
            if state.chosen[column]:
                step = -1
                gained -= state.loss[column] - rate * given.cost[column]
            else:
                step = 1
                gained -= rate * given.cost[column]
            flip(given, counters, state, column)
            gained += state.loss[column]  # which is 0 if it has been dropped
            if has_network:
                hold(topology, signed(topology.node[column]), step)
            if has_service:
                switch(flow, column, state.lacking)
            if is_on_trial:
                extension.trail[trail_length] = column
                trail_length += 1
            column = -1

        # 1. Make the flips that the step calls for, or take them back.
        if is_undoing and trail_length > 0:
            trail_length -= 1
            column = signed(extension.trail[trail_length])
            continue
        if pending > 0:
            entering = signed(extension.pending[pending - 1])
            column = blocker(counters, state, entering)
            if column < 0:
                column = entering
                pending -= 1
            continue
        is_too_dear = sums[SPENT] > most_spent
        if leaving >= 0 and state.chosen[leaving] and is_too_dear:
            column = leaving
            leaving = -1
            continue
        leaving = -1

        # 2. Pay for the step with the columns that are missed least.
        is_connected = not has_network or find_cuts(topology)
        least_missed, its_loss = _least_missed(given.cost, state, extension, draw(state.seed))
        if is_on_trial and is_connected and is_too_dear and least_missed >= 0:
            column = least_missed
            continue

        # 3. Judge the step. Where weights rise, only a loss of service counts against it.
        is_allowed = is_connected and not (is_on_trial and is_too_dear)
        new_excess = excess
        if has_service and is_allowed and not is_undoing:
            new_excess = balance(flow, ANY_SCANS)
        if is_on_trial:
            worth = gained if is_annealing else max(gained, 0.0)
            worth -= extension.unit * (new_excess - excess)
            is_on_trial = False
            if not (is_allowed and worth + _HALF_UNIT >= least_gain):
                is_undoing = True
                continue
        is_undoing = False
        trail_length = 0
        excess = new_excess

        # 4. Keep the plan if it is the best, and then drop what it has too much of.
        if counts[UNMET] == 0:
            sums[UNCOVERED] = 0  # a running sum drifts
        if is_connected:
            keep_if_best(state, given.budget, _shortfall(state, extension, excess))
        budget = budget_to_beat(given.budget, sums)
        is_useless = its_loss < 1 and not has_service
        if least_missed >= 0 and (sums[SPENT] > budget or is_useless):
            column = least_missed
            continue

        # 5. Choose the next step.
        if counts[UNMET] >= max(unmet_before, 1):
            raise_weights(given, state, parameters.rows_raised)
        unmet_before = counts[UNMET]
        most_spent = max(budget, sums[SPENT])
        rate = 0.0
        if least_missed >= 0 and sums[SPENT] + given.highest_cost > most_spent:
            rate = its_loss / given.cost[least_missed]

        while pending == 0 and counts[STEP] < last_step:
            counts[STEP] += 1
            temperature *= parameters.cooling
            least_gain = temperature * math.log(uniform(draw(state.seed)))  # Metropolis's rule
            pending, leaving = _propose(
                given, state, parameters, extension, excess, rate, least_gain
            )
        if pending == 0:
            return
        is_on_trial = True
        gained = 0.0


@subroutine
def _shortfall(state: ChainState, extension: Extension, excess: float) -> float:
    """Measure how far the plan is from good enough: in weight, and in a full cover also in rows."""
    shortfall = max(state.sums[UNCOVERED] + excess - extension.spare, 0.0)
    if extension.is_full:
        shortfall += state.counts[UNMET]
    return shortfall


@subroutine
def _least_missed(
    cost: Floats, state: ChainState, extension: Extension, bits: np.uint64
) -> tuple[int, float]:
    """Return the column that the plan can best lose for its cost, or -1, and about its loss.

    Those that this step has added stay, and so do those that hold the network together.
    """
    topology = extension.topology
    flow = extension.flow
    if len(topology.node) == 0 and len(flow.site) == 0:
        if not has_keys(state.tree):
            return -1, 0.0
        found = least(state.tree)
        return found, float(state.loss[found])

    found = -1
    found_loss = 0.0
    lowest_rate = np.inf
    for column in range(len(cost)):
        if not state.chosen[column] or state.last_moved[column] == state.counts[STEP]:
            continue
        if len(topology.node):
            node = topology.node[column]
            if topology.is_cut[node] and topology.held[node] == 1:
                continue

        loss = state.loss[column] + state.last_moved[column] * AGE_WEIGHT
        if len(flow.site):  # its neighbours take over some of its load, unless they are congested
            site = flow.site[column]
            bits = next_state(bits)
            share = 1.0
            if flow.last_reached[site] != flow.counts[ROUND]:
                share = _TUNING.least_load_lost + _TUNING.further_load_lost * uniform(bits)
            loss += extension.unit * share * min(flow.load[site], flow.capacity[site])

        if loss / cost[column] < lowest_rate:
            found = column
            found_loss = loss
            lowest_rate = loss / cost[column]
    return found, found_loss


@subroutine
def _fork(bits: np.uint64) -> np.uint64:
    """Make the first state of a random stream apart from the one that gave these bits."""
    golden_ratio = np.uint64(0x9E3779B97F4A7C15)
    return bits * golden_ratio | np.uint64(1)


@subroutine
def _propose(
    given: ChainInput,
    state: ChainState,
    parameters: StepParameters,
    extension: Extension,
    excess: float,
    rate: float,
    least_gain: float,
) -> tuple[int, int]:
    """Choose a step: pick a row, the column that enters, and the one that leaves.

    Returns:
        The number of `pending` columns, which is 0 if the step is not worth trying, and the column
        to drop, which is -1 for whichever is then missed least.
    """
    topology = extension.topology
    flow = extension.flow
    stream = extension.stream
    stream[0] = _fork(draw(state.seed))
    is_annealing = parameters.rows_raised == 0
    unmet_rows = state.counts[UNMET]

    # Pick a row, or -1 to try any column at all.
    row = -1
    idle = -1
    relieves = excess > 0 and (unmet_rows == 0 or uniform(stream[0]) < _TUNING.relief)
    bits = draw(stream)
    if relieves:
        # Either shift a site whose room the excess cannot reach, or help a congested one.
        if uniform(bits) < _TUNING.shift:
            idle = _idle_column(state.chosen, flow, bits)
        row = _row_to_relieve(flow, idle, given.modalities, stream)
    elif unmet_rows > 0 and uniform(bits) >= parameters.anywhere_share:
        row = signed(state.unmet[below(bits, unmet_rows)])

    # Pick the column that enters.
    sampled_share = 1.0 if row < 0 or relieves else parameters.sampled_share
    value, entering, partner, detached = _best_swap(
        given, state, topology, row, sampled_share, rate, stream
    )
    luck = uniform(draw(stream))
    if entering < 0:
        may_need_relays = not is_annealing or luck < _TUNING.relays_if_annealing
        if detached >= 0 and row >= 0 and may_need_relays:
            return _list_with_relays(extension, detached), -1
        return 0, -1
    extension.pending[0] = entering

    # Pick the column that leaves.
    closes_cycle = len(topology.node) > 0 and topology.degree[topology.node[entering]] > 1
    if closes_cycle and luck < _TUNING.unguided:
        return 1, -1  # which may free a relay anywhere on that cycle
    if relieves:
        value += extension.unit * min(excess, flow.capacity[flow.site[entering]])
        if idle >= 0:
            partner = idle
        elif luck >= _TUNING.partner_if_relieving:
            partner = -1

    if is_annealing and value < least_gain:
        return 0, partner
    if not is_annealing and row < 0:
        partner = -1
    return 1, partner


@subroutine
def _idle_column(chosen: Flags, flow: Flow, bits: np.uint64) -> int:
    """Draw a chosen column in proportion to the room at its site, or return -1."""
    bits = _fork(bits)
    found = -1
    total_room = 0.0
    for column in range(len(chosen)):
        if chosen[column]:
            site = flow.site[column]
            room = flow.capacity[site] - flow.load[site]
            if room > flow.negligible:
                total_room += room
                bits = next_state(bits)
                if uniform(bits) * total_room <= room:
                    found = column
    return found


@subroutine
def _row_to_relieve(flow: Flow, server: int, modalities: int, stream: Seed) -> int:
    """Draw a row that the server sees, or return -1.

    If `server` is -1, it is drawn at some congested site, whether or not it is on.
    """
    site_bits = draw(stream)
    server_bits = draw(stream)
    row_bits = draw(stream)

    if server < 0:
        if flow.counts[CONGESTED] == 0:
            return -1
        site = signed(flow.queue[below(site_bits, flow.counts[CONGESTED])])
        server = _random_item(flow.servers, site, server_bits)

    target = _random_item(flow.sees, server, row_bits)
    if target < 0:
        return -1
    return target * modalities + int(uniform(row_bits) * modalities)


@subroutine
def _random_item(lists: Lists, index: int, bits: np.uint64) -> int:
    """Draw an item of one list, or return -1 if it is empty."""
    first = signed(lists.start[index])
    length = signed(lists.start[index + 1]) - first
    if length == 0:
        return -1
    return signed(lists.items[first + below(bits, length)])


@subroutine
def _best_swap(
    given: ChainInput,
    state: ChainState,
    topology: Topology,
    row: int,
    sampled_share: float,
    rate: float,
    stream: Seed,
) -> tuple[float, int, int, int]:
    """Try the columns of a row, or of the whole instance if `row` is -1, or a random one of them.

    Returns:
        What the best swap gains, the column that enters, its partner, and some column that lies
        apart from the network. Each column is -1 if there is none.
    """
    start, columns = given.by_row
    first = 0
    end = len(given.cost)
    if row >= 0:
        first = signed(start[row])
        end = signed(start[row + 1])
    bits = draw(stream)
    if end > first and uniform(bits) < sampled_share:
        first += below(bits, end - first)
        end = first + 1

    most_cost = state.sums[BEST_SPENT] if state.sums[BEST_UNCOVERED] == 0 else np.inf
    best_value = -np.inf
    best_recency = 0
    entering = -1
    leaving = -1
    detached = -1
    for k in range(first, end):
        column = signed(columns[k]) if row >= 0 else k
        bits = draw(stream)
        if state.chosen[column] or given.cost[column] > most_cost:
            continue
        if len(topology.node) and not is_attached(topology, signed(topology.node[column])):
            if detached < 0 or uniform(bits) < _TUNING.later_detached:
                detached = column
            continue

        value, partner = _weigh(given, state, topology, column, rate)
        recency = state.last_moved[column]
        if value > best_value or (value == best_value and recency < best_recency):
            best_value = value
            best_recency = recency
            entering = column
            leaving = partner
    return best_value, entering, leaving, detached


@subroutine
def _weigh(
    given: ChainInput, state: ChainState, topology: Topology, column: int, rate: float
) -> tuple[float, int]:
    """Return the gain of the best swap for `column` that keeps the network, and its partner."""
    cost = given.cost
    credit = state.credit
    node = topology.node
    gain, relieved = credit_rows(given, state, column)
    tabu = state.counts[NEWEST] if column == state.counts[REMOVED] else -1  # it undoes a swap

    partner = -1
    best_saving = 0.0
    for k in range(relieved):
        other = signed(state.touched[k])
        saving = credit[other] - state.loss[other] + rate * cost[other]
        credit[other] = 0
        is_better = saving > best_saving or (rate == 0 and partner < 0)
        if not is_better or other == tabu:
            continue
        if len(node) == 0 or survives_swap(topology, signed(node[column]), signed(node[other])):
            best_saving = max(saving, 0.0)
            partner = other
    return gain - rate * cost[column] + best_saving, partner


@subroutine
def _list_with_relays(extension: Extension, column: int) -> int:
    """List the column and its cheapest chain to the network as `pending`, and count them.

    The count is 0 if there is no such chain.
    """
    paths = extension.paths
    topology = extension.topology
    for node in range(len(paths.distance)):
        paths.distance[node] = np.inf
    for place in range(len(paths.tree)):
        paths.tree[place] = np.inf

    start_at(paths, signed(topology.node[column]))
    node = spread(paths, topology.degree)
    if node < 0:
        return 0

    extension.pending[0] = column
    count = 1
    while paths.previous[node] >= 0:
        extension.pending[count] = extension.relay[node]
        count += 1
        node = signed(paths.previous[node])
    return count
