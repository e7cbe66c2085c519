"""Greedy plans: add the column that gains most for its cost and that of the relays it needs."""

import numpy as np
from jaxtyping import Float, Int, Integer

from sensorjax.cover import greedy as plain
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.network import Network, Nodes, Paths
from sensorjax.cover.extended.pruning import pruned
from sensorjax.cover.extended.service import unserved
from sensorjax.cover.instance import Chosen
from sensorjax.cover.rules import Conflicts

PerColumn = Float[np.ndarray, " columns"]
PerTarget = Float[np.ndarray, " targets"]

_DETOURS = 4
"""So many chains of relays are tried for one column, where the rules forbid the cheapest."""
_FAINT = 1e-3
"""The worth of weight that is served, but in a place where other weight is not."""
_DRIFT = 1e-9
"""A running sum that is out by more than this share is added up again."""
_HOP = 1e-12
"""Each relay costs this share of the cheapest column more, so that of equal chains the shortest
wins, also where sensors are free."""


def greedy_plan(instance: ExtendedInstance, *, by_penalty: bool = False) -> Chosen:
    """Build the greedy plan. It may fall short of a valid one."""
    if instance.cover.partial:
        return _partial_plan(instance, by_penalty)

    start = plain.greedy_plan(instance.relaxed, by_penalty=by_penalty, prune=instance.prune)
    plan = completed(instance, start, by_penalty=by_penalty)
    if instance.cover.rules and instance.score(plan)[0] == np.inf:
        # Under the rules, the plain cover may have left no room for what else is required.
        afresh = completed(instance, np.zeros_like(start), by_penalty=by_penalty)
        return instance.best(plan, afresh)
    return plan


def _partial_plan(instance: ExtendedInstance, by_penalty: bool) -> Chosen:
    """Grow a plan from nothing and, if its first pick is in doubt, from the best single column.

    That pick may be too cheap (Khuller, Moss and Naor, "The budgeted maximum coverage problem"), or
    in a component of the network that is far from most of the weight.
    """
    cover = instance.cover
    network = instance.network
    nothing = np.zeros(cover.columns, bool)
    if not cover.columns:
        return nothing
    plan = completed(instance, nothing, by_penalty=by_penalty)

    gain = cover.by_column.sums(cover.row_weights)
    is_in_doubt = cover.budget < np.inf and cover.costs_differ
    if network is not None and not network.fixed.any():
        label, reach = instance.reach_of_components()
        in_best_component = label == (cover.weight @ reach).argmax()
        gain[~in_best_component] = 0
        is_in_doubt = is_in_doubt or not plan[in_best_component].any()
    if not is_in_doubt:
        return plan

    best_column = np.arange(cover.columns) == gain.argmax()
    return instance.best(plan, completed(instance, best_column, by_penalty=by_penalty))


def completed(instance: ExtendedInstance, start: Chosen, *, by_penalty: bool = False) -> Chosen:
    """Take the columns of `start` that fit and can be connected, and add to them greedily."""
    draft = _Draft(instance, by_penalty)
    draft.take(start)
    while _grow(instance, draft):
        pass
    return pruned(instance, draft.chosen) if instance.prune else draft.chosen


def _grow(instance: ExtendedInstance, draft: "_Draft") -> bool:
    """Add columns to the draft, and return whether another pass could add more.

    With a limit on service the gains are only estimates. So a pass stops half way to the goal, for
    the flow to be found again.
    """
    gains = _Gains(instance, draft.chosen)
    enough = 0 if instance.service is None else gains.missing / 2
    has_grown = False
    while gains.missing > enough:
        column = draft.best_column(gains.useful())
        if column is None:
            break
        if gains.correct_drift(column):
            continue
        for added in draft.add(column):
            gains.count(added)
            has_grown = True
    return has_grown and (instance.service is not None or gains.missing > 0)


class _Gains:
    """What each column would add to a plan, kept up to date as columns are added.

    Attributes:
        missing: How much weight the goal still lacks.
    """

    def __init__(self, instance: ExtendedInstance, chosen: Chosen) -> None:
        cover = instance.cover
        self._cover = cover
        self._service = instance.service
        self._need = cover.demand - cover.depth(chosen)
        self._wanted, self.missing = _still_wanted(instance, chosen)
        self._row_worth = self._worth_of_rows(np.arange(cover.targets))
        self._gain = cover.by_column.sums(self._row_worth)
        self._same_numbers = np.arange(cover.columns, dtype=np.int32)

        self._new_capacity = np.full(cover.columns, np.inf)
        """The capacity that each column would bring, which is none at a site that is open."""
        if self._service is not None:
            site = self._service.site
            is_open = np.isin(site[: cover.columns], site[self._service.servers_on(chosen)])
            self._new_capacity = np.where(is_open, 0, self._service.capacity[site[: cover.columns]])

    def useful(self) -> PerColumn:
        """Return each column's gain, as far as it can serve it and the goal needs it."""
        servable = self._new_capacity + _FAINT * self._gain
        return np.minimum(self._gain, np.minimum(servable, self.missing))

    def correct_drift(self, column: int) -> bool:
        """Add up a column's gain afresh, and return whether its running sum had drifted."""
        exact = self._row_worth[self._cover.by_column.at(column)].sum()
        if np.isclose(exact, self._gain[column], rtol=_DRIFT, atol=0):
            return False
        self._gain[column] = exact
        return True

    def count(self, column: int) -> None:
        """Take account of a column that has been added."""
        cover = self._cover
        rows = cover.by_column.at(column)
        self._need[rows] -= 1
        targets = np.unique(rows // cover.modalities)
        covered = targets[(self._needs_of(targets) <= 0).all(1)]

        # The column takes an equal share from each covered target, up to its capacity.
        capacity = self._new_capacity[column]
        offered = self._wanted[covered].sum()
        if offered:
            self._wanted[covered] *= max(1 - capacity / offered, 0)

        if self._service is None:
            self.missing -= offered
        else:
            self.missing -= capacity
            site = self._service.site
            self._new_capacity[site[: cover.columns] == site[column]] = 0
        self._renew_worth(targets)

    def _renew_worth(self, targets: Integer[np.ndarray, " some"]) -> None:
        """Bring the worth of these targets' rows up to date, and the gains of their columns."""
        rows = self._cover.rows_of(targets)
        worth = self._worth_of_rows(targets)
        change = worth - self._row_worth[rows]
        self._row_worth[rows] = worth

        columns = self._cover.by_row.select(rows, self._same_numbers)
        self._gain += np.bincount(columns.items, change.repeat(columns.lengths), len(self._gain))

    def _needs_of(
        self, targets: Integer[np.ndarray, " some"]
    ) -> Int[np.ndarray, "some modalities"]:
        return self._need.reshape(-1, self._cover.modalities)[targets]

    def _worth_of_rows(self, targets: Integer[np.ndarray, " some"]) -> Float[np.ndarray, " rows"]:
        """Share what each target still offers among the sightings that it lacks.

        A covered target offers weight that is not yet served, through any of its rows.
        """
        needs = self._needs_of(targets)
        lacking = needs.clip(0).sum(1, keepdims=True)
        helps = (needs > 0) | (lacking == 0)
        return np.where(helps, self._wanted[targets, None] / lacking.clip(1), 0.0).ravel()


def _still_wanted(instance: ExtendedInstance, chosen: Chosen) -> tuple[PerTarget, float]:
    """Return the weight of each target that is still to be gained, and how much the goal lacks."""
    cover = instance.cover
    covered = cover.covered(chosen)
    wanted = np.where(covered, 0.0, cover.weight)
    reached = float(cover.weight[covered].sum())

    if instance.service is not None:
        covered_weight = np.where(covered, cover.weight, 0.0)
        flow = instance.service.flow(chosen, covered_weight)
        turned_away, is_congested = unserved(flow)
        beyond_capacity = covered_weight - flow.weight
        in_the_way = np.where(is_congested, _FAINT * flow.weight, 0.0)
        wanted = wanted + beyond_capacity + turned_away + in_the_way
        reached = flow.served

    if instance.maximise:
        return wanted, float(wanted.sum())
    if cover.partial or covered.all():
        return wanted, instance.floor - reached

    # In a full cover even a target of no weight must be seen, so the pass must not stop half way.
    least_weight = cover.weight.mean() or 1.0
    wanted[~covered] = np.maximum(wanted[~covered], least_weight)
    return wanted, 2 * float(wanted.sum())


class _Draft:
    """A plan that keeps every rule and the budget, and is connected as far as it can be."""

    def __init__(self, instance: ExtendedInstance, by_penalty: bool) -> None:
        cover = instance.cover
        network = instance.network
        self.chosen = np.zeros(cover.columns, bool)
        self._cover = cover
        self._network = network
        self._conflicts = cover.rule(Conflicts) if by_penalty else None
        self._load = np.zeros(len(cover.counters.room), np.int32)
        self._spent = 0.0
        self._has_failed = np.zeros(cover.columns, bool)
        """The columns that could not be added, and are not tried again."""
        self._relay_cost = cover.cost
        self._joined = np.zeros(0 if network is None else network.nodes, bool)
        """The nodes of the connected part."""
        self._paths: Paths | None = None
        """The cheapest chains from the joined nodes, once there are any."""

    def take(self, due: Chosen) -> None:
        """Join the fixed nodes, and then add these columns, the nearest first."""
        network = self._network
        if network is None:
            for column in np.flatnonzero(due).tolist():
                self.add(column)
            return

        self._relay_cost = np.where(due, 0.0, self._cover.cost)  # they are to be taken anyway
        self._join_fixed_nodes(network)
        while True:
            columns = np.flatnonzero(due & ~self.chosen & ~self._has_failed)
            if not len(columns):
                break
            nearest = self._distance()[network.node[columns]].argmin()
            self.add(int(columns[nearest]))

        self._relay_cost = self._cover.cost
        self._has_failed[:] = False
        self._paths = self._new_paths(network) if self._joined.any() else None

    def best_column(self, gain: PerColumn) -> int | None:
        """Return the column that gains most for its cost with relays, the lowest among equals."""
        cost = self._cover.cost
        if self._network is not None:
            cost = cost + self._distance()[self._network.node]

        fitting = self._fitting()
        affordable = (cost < np.inf) & self._cover.affords(self._spent + cost)
        columns = np.flatnonzero(fitting & affordable & ~self._has_failed & (gain > 0))
        if not len(columns):
            return None

        if self._conflicts is not None:
            would_block = self._conflicts.pairs @ fitting.astype(np.int32)
            cost = cost * would_block.clip(1)
        cost_per_gain = cost[columns] / gain[columns]
        return int(columns[cost_per_gain.argmin()])

    def add(self, column: int) -> list[int]:
        """Add the column and the relays that it needs, and list them, or none if that fails."""
        if self._try_to_choose(column):
            network = self._network
            relays = [] if network is None else self._join(network, int(network.node[column]))
            if relays is not None:
                return [*relays, column]
            self._drop(column)

        self._has_failed[column] = True
        return []

    def _fitting(self) -> Chosen:
        """Return the columns that are not chosen, and that the rules allow."""
        counters = self._cover.counters
        if not len(self._load):
            return ~self.chosen
        full_counters = counters.depends_on.sums(self._load >= counters.room)
        return ~self.chosen & (full_counters == 0)

    def _try_to_choose(self, column: int) -> bool:
        """Choose the column if the rules and the budget allow it, and return whether they did."""
        cover = self._cover
        needed = cover.counters.depends_on.at(column)
        has_room = (self._load[needed] < cover.counters.room[needed]).all()
        if not (has_room and cover.affords(self._spent + cover.cost[column])):
            return False

        self.chosen[column] = True
        self._load[cover.counters.fills.at(column)] += 1
        self._spent += cover.cost[column]
        return True

    def _drop(self, column: int) -> None:
        self.chosen[column] = False
        self._load[self._cover.counters.fills.at(column)] -= 1
        self._spent = self._cover.cost @ self.chosen  # a difference could lose the small costs

    def _distance(self) -> Float[np.ndarray, " nodes"]:
        """Return what the relays to each node cost."""
        if self._paths is None:
            return np.zeros(len(self._joined))
        return self._paths.distance

    def _new_paths(self, network: Network, avoided: Nodes | None = None) -> Paths:
        """Find the cheapest chains from the joined nodes, through columns that fit now."""
        cost = self._relay_cost
        hop = _HOP * cost[cost > 0].min(initial=1)
        toll = network.tolls(np.where(self._fitting(), cost + hop, np.inf))
        if avoided is not None:
            toll[avoided] = np.inf

        paths = network.paths(toll)
        paths.extend(np.flatnonzero(self._joined))
        return paths

    def _join_fixed_nodes(self, network: Network) -> None:
        """Join them one by one, the nearest first, until one cannot be reached."""
        while True:
            apart = np.flatnonzero(network.fixed & ~self._joined)
            if not len(apart):
                return
            nearest = int(apart[self._distance()[apart].argmin()])
            if self._join(network, nearest) is None:
                return

    def _join(self, network: Network, node: int) -> list[int] | None:
        """Link a held node to the network, and return the relays, or `None` if there is no way."""
        if self._paths is None:
            self._joined[node] = True
            self._paths = self._new_paths(network)
            return []

        paths = self._paths
        avoided = np.zeros(network.nodes, bool)
        for detour in range(_DETOURS):
            if paths.distance[node] == np.inf:
                return None
            route = paths.relays(node)
            stops = [stop for stop in route if not network.fixed[stop]]
            relays = self._choose_relays(network, stops)

            if len(relays) == len(stops):
                self._joined[[node, *route]] = True
                if detour:
                    self._paths = self._new_paths(network)
                self._paths.extend(np.array([node, *route]))
                return relays

            if detour:  # at first, the paths may only have been out of date
                avoided[stops[len(relays)]] = True
            for relay in relays:
                self._drop(relay)
            paths = self._new_paths(network, avoided)
        return None

    def _choose_relays(self, network: Network, nodes: list[int]) -> list[int]:
        """Choose the cheapest column that fits at each node, up to the first node that has none."""
        relays = []
        for node in nodes:
            columns = network.columns.at(node)
            cheapest_first = columns[np.argsort(self._relay_cost[columns], kind="stable")]
            for column in cheapest_first.tolist():
                if self._try_to_choose(column):
                    relays.append(column)
                    break
            else:
                break
        return relays
