"""A plan that is being built. It keeps every rule and the budget, and stays connected."""

import numpy as np
from jaxtyping import Float

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.kernels.compiled import kernel
from sensorjax.core.kernels.intrinsics import signed
from sensorjax.cover.extended import picking
from sensorjax.cover.extended.gains import Gains, count_column
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.network import Network
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Floats
from sensorjax.cover.rules import Conflicts, Counters
from sensorjax.cover.rules.counters import has_room

PerColumn = Float[np.ndarray, " columns"]

_DETOURS = 3
"""So many other chains of relays are tried for one column, where the rules forbid the cheapest."""
_NODES_PER_DETOUR = 1000
"""A detour shows that the paths from the network are out of date. They are found afresh after one
detour for each so many nodes, so that this takes no longer than the detours do."""
_HOP = 1e-12
"""Each relay costs this share of the cheapest column more, so that of equal chains the shortest
wins, also where sensors are free."""


def new_draft(instance: ExtendedInstance, *, by_penalty: bool) -> "Draft":
    """Start a plan with no column."""
    if instance.network is None:
        return Draft(instance, Network.absent(), by_penalty)
    return _ConnectedDraft(instance, instance.network, by_penalty)


class Draft:
    """A plan whose columns need no relays."""

    def __init__(self, instance: ExtendedInstance, network: Network, by_penalty: bool) -> None:
        cover = instance.cover
        self.chosen = np.zeros(cover.columns, bool)
        self._cover = cover
        self._counters = cover.counters
        self._candidates = picking.Candidates(
            cost=np.array(cover.cost, float),
            least_cost=float(cover.cost.min(initial=np.inf)),
            budget=float(cover.budget * (1 + TOLERANCE)),
            spent=np.zeros(1),
            chosen=self.chosen,
            has_failed=np.zeros(cover.columns, bool),
            load=np.zeros(len(cover.counters.room), np.int32),
            by_penalty=by_penalty and cover.rule(Conflicts) is not None,
            node=network.node,
            at_node=network.columns,
        )
        self._paths = Network.absent().paths(np.zeros(0))
        """The cheapest chains of relays, which have no nodes until there is a network to join."""

    def take(self, due: Chosen) -> None:
        """Add those of these columns that fit."""
        for column in np.flatnonzero(due).tolist():
            self._add(column)

    def add_best(self, gains: Gains) -> bool:
        """Add the column that gains most for its cost, with relays. Return whether there is one."""
        added = []
        while not added:
            best = picking.best_column(gains, self._counters, self._candidates, self._paths)
            if best < 0:
                return False
            added = self._add(best)

        for column in added:
            count_column(gains, column)
            if self._candidates.by_penalty:
                picking.reset_penalties(gains, self._counters, column, len(self.chosen))
        return True

    def _add(self, column: int) -> list[int]:
        """Add the column and the relays that it needs, and list them, or none if that fails."""
        spent_before = self._candidates.spent[0]
        if self._try_to_choose(column):
            relays = self._connect(column)
            if relays is not None:
                return [*relays, column]
            self._take_back([column], spent_before)

        self._candidates.has_failed[column] = True
        return []

    def _connect(self, column: int) -> list[int] | None:
        """Choose and list the relays that a chosen column needs. `None` if there is no way."""
        return []

    def _try_to_choose(self, column: int) -> bool:
        """Choose the column if the rules and the budget allow it, and return whether they did."""
        candidates = self._candidates
        spent = candidates.spent[0] + candidates.cost[column]
        if spent > candidates.budget:
            return False

        if self._cover.rules:
            needed = self._counters.depends_on.at(column)
            if (candidates.load[needed] >= self._counters.room[needed]).any():
                return False
            candidates.load[self._counters.fills.at(column)] += 1

        self.chosen[column] = True
        candidates.spent[0] = spent
        return True

    def _take_back(self, columns: list[int], spent_before: float) -> None:
        """Drop the latest columns. Subtracting their costs could lose the small ones before."""
        for column in columns:
            self.chosen[column] = False
            self._candidates.load[self._counters.fills.at(column)] -= 1
        self._candidates.spent[0] = spent_before


class _ConnectedDraft(Draft):
    """A plan that joins each new column to one network, by the cheapest chain of relays."""

    def __init__(self, instance: ExtendedInstance, network: Network, by_penalty: bool) -> None:
        super().__init__(instance, network, by_penalty)
        self._network = network
        self._joined = np.zeros(network.nodes, np.int32)
        """1 for each node of the connected part, in the form that a search takes for its goal."""
        self._detours = 0
        """The detours since the paths were last found afresh."""
        self._set_prices(self._cover.cost)

    def take(self, due: Chosen) -> None:
        """Join the fixed nodes, and then add these columns, the nearest first."""
        self._set_prices(np.where(due, 0.0, self._cover.cost))  # they are to be taken anyway
        self._join_fixed_nodes()
        self._restart_paths()  # that search has passed over some of the columns
        self._add_nearest_first(due)

        self._candidates.has_failed[:] = False
        self._set_prices(self._cover.cost)

    @property
    def _has_begun(self) -> bool:
        return len(self._paths.distance) > 0

    def _set_prices(self, cost: PerColumn) -> None:
        """Say what each column costs as a relay."""
        hop = _HOP * cost[cost > 0].min(initial=1)
        self._price = np.array(cost + hop, float)

        is_full = self._candidates.load >= self._counters.room
        fits = self._counters.depends_on.sums(is_full) == 0
        self._toll = self._network.tolls(np.where(fits, self._price, np.inf))
        self._toll[self._joined > 0] = 0
        self._restart_paths()

    def _restart_paths(self) -> None:
        if self._joined.any():
            self._paths = self._network.paths(self._toll)
            self._paths.add_sources(np.flatnonzero(self._joined))
        self._detours = 0

    def _join_fixed_nodes(self) -> None:
        """Join them one by one, the nearest first, until one cannot be reached."""
        apart = self._network.fixed.astype(np.int32)
        node = int(apart.argmax()) if apart.any() else -1
        while node >= 0 and self._join(node) is not None:
            apart[node] = 0
            node = self._paths.nearest(apart)

    def _add_nearest_first(self, due: Chosen) -> None:
        network = self._network
        for column in np.flatnonzero(due).tolist():
            if self._has_begun:
                break
            self._add(column)

        waiting = np.zeros(network.nodes, np.int32)
        waiting[network.node[due]] = 1
        while (node := self._paths.nearest(waiting)) >= 0:
            waiting[node] = 0
            for column in network.columns.at(node).tolist():
                if due[column] and not self.chosen[column]:
                    self._add(column)

    def _connect(self, column: int) -> list[int] | None:
        relays = self._join(int(self._network.node[column]), column)
        if relays is not None:
            self._block_relays(column, self._toll)
        return relays

    def _join(self, node: int, column: int | None = None) -> list[int] | None:
        """Link a held node to the network, and return the relays, or `None` if there is no way.

        `column` is the one that has just been chosen there, unless the node is fixed.
        """
        if not self._has_begun:
            self._hold([node])
            self._restart_paths()
            return []

        if self._paths.distance[node] < np.inf:
            relays, _ = self._try_route(node, self._paths.relays(node))
            if relays is not None:
                return relays

        relays = self._try_detours(node, column)
        self._detours += 1
        if self._detours * _NODES_PER_DETOUR >= self._network.nodes:
            self._restart_paths()
        return relays

    def _try_detours(self, node: int, column: int | None) -> list[int] | None:
        """Search from the node to the network, and go round each stop that has no room."""
        toll = self._toll.copy()
        if column is not None:
            self._block_relays(column, toll)

        for _ in range(_DETOURS):
            paths = self._network.paths(toll)
            paths.add_sources(np.array([node]))
            end = paths.nearest(self._joined)
            if end < 0:
                return None
            relays, obstacle = self._try_route(node, paths.relays(end)[::-1])
            if relays is not None:
                return relays
            toll[obstacle] = np.inf
        return None

    def _try_route(self, node: int, route: list[int]) -> tuple[list[int] | None, int]:
        """Join the node by these stops. Return the relays, or `None` and the stop with no room."""
        spent_before = self._candidates.spent[0]
        relays = []
        for stop in route:
            if self._network.fixed[stop] or self._joined[stop]:
                continue
            relay = self._choose_relay(stop)
            if relay is None:
                self._take_back(relays, spent_before)
                return None, stop
            relays.append(relay)

        self._hold([node, *route])
        self._paths.add_sources(np.array([node, *route]))
        for relay in relays:
            self._block_relays(relay, self._toll)
        return relays, -1

    def _choose_relay(self, node: int) -> int | None:
        """Choose the cheapest column that fits at the node, if there is one."""
        columns = self._network.columns.at(node)
        for column in columns[np.argsort(self._price[columns], kind="stable")].tolist():
            if self._try_to_choose(column):
                return column
        return None

    def _hold(self, nodes: list[int]) -> None:
        for node in nodes:
            self._joined[node] = 1
            self._toll[node] = 0

    def _block_relays(self, column: int, toll: Float[np.ndarray, " nodes"]) -> None:
        if self._cover.rules:
            _raise_tolls(self._counters, self._candidates, column, self._price, toll)


@kernel
def _raise_tolls(
    counters: Counters, candidates: picking.Candidates, column: int, price: Floats, toll: Floats
) -> None:
    """Find the toll again at each node where this column may have left another no room."""
    fill_start, filled = counters.fills
    dependant_start, dependants = counters.dependants
    node_start, at_node = candidates.at_node
    for k in range(fill_start[column], fill_start[column + 1]):
        counter = filled[k]
        if candidates.load[counter] < counters.room[counter]:
            continue

        for at in range(dependant_start[counter], dependant_start[counter + 1]):
            node = candidates.node[dependants[at]]
            if toll[node] == 0:  # it is held already
                continue
            toll[node] = np.inf
            for place in range(node_start[node], node_start[node + 1]):
                other = signed(at_node[place])
                if has_room(counters, candidates.load, other):
                    toll[node] = min(toll[node], price[other])
