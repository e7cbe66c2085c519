"""Greedy plans: add the column that gains most for its cost and that of the relays it needs."""

import numpy as np
from jaxtyping import Int

from sensorjax.cover import greedy as plain
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.network import Paths
from sensorjax.cover.extended.pruning import pruned
from sensorjax.cover.extended.service import unserved
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Flags, Floats
from sensorjax.cover.rules import Conflicts

_DETOURS = 4  # tried for one column, where the rules forbid its cheapest chain of relays
_FAINT = 1e-3  # the worth of weight that is served, but in a place where other weight is not


def greedy_plan(instance: ExtendedInstance, *, by_penalty: bool = False) -> Chosen:
    """The greedy plan. It may fall short of a valid one."""

    def grown(start: Chosen) -> Chosen:
        return completed(instance, start, by_penalty=by_penalty)

    cover = instance.cover
    network = instance.network
    nothing = np.zeros(cover.columns, bool)
    if not cover.partial:
        start = plain.greedy_plan(instance.relaxed, by_penalty=by_penalty, prune=instance.prune)
        plan = grown(start)
        stuck = cover.rules and not np.isfinite(instance.score(plan)[0])
        return instance.best(plan, grown(nothing)) if stuck else plan
    if not cover.columns:
        return nothing
    # The first pick may be too cheap (Khuller, Moss and Naor), or far from most of the weight.
    gain = cover.by_column.sums(cover.row_weights)
    plans = [grown(nothing)]
    doubtful = cover.budget < np.inf and np.ptp(cover.cost) > 0
    if network is not None and not network.fixed.any():
        label, reach = instance.reach_of_components()
        inside = label == (cover.weight @ reach).argmax()
        gain = gain * inside
        doubtful = doubtful or not plans[0][inside].any()
    if doubtful:
        plans.append(grown(np.arange(cover.columns) == gain.argmax()))
    return instance.best(*plans)


def completed(instance: ExtendedInstance, start: Chosen, *, by_penalty: bool = False) -> Chosen:
    """Take the columns of `start` that fit and can be connected, and add to them greedily."""
    draft = _Draft(instance, by_penalty)
    draft.take(start)
    while draft.grow():
        pass
    return pruned(instance, draft.chosen) if instance.prune else draft.chosen


class _Draft:
    """A plan that keeps every rule and the budget, and is connected as far as it can be."""

    def __init__(self, instance: ExtendedInstance, by_penalty: bool) -> None:
        self.instance = instance
        self.cover = instance.cover
        self.network = instance.network
        self.conflicts = self.cover.rule(Conflicts) if by_penalty else None
        self.chosen, self.barred = np.zeros((2, self.cover.columns), bool)
        self.load = np.zeros(len(self.cover.counters.room), np.int32)
        self.spent = 0.0
        self.cost = self.cover.cost.copy()
        """As a relay. Columns that are due to be taken anyway are free."""
        self.joined = np.zeros(0 if self.network is None else self.network.nodes, bool)
        self.paths: Paths | None = None
        """From the `joined` nodes, once there are any."""

    def take(self, due: Chosen) -> None:
        """Join the fixed nodes, and then these columns, the nearest first."""
        due = due.copy()
        network = self.network
        if network is None:
            for column in np.flatnonzero(due).tolist():
                self._add(column)
            return
        self.cost[due] = 0
        while (apart := network.fixed & ~self.joined).any():
            nodes = np.flatnonzero(apart)
            if self._join(int(nodes[self._distance()[nodes].argmin()])) is None:
                break
        while (due := due & ~self.chosen & ~self.barred).any():
            columns = np.flatnonzero(due)
            self._add(int(columns[self._distance()[network.node[columns]].argmin()]))
        self.cost = self.cover.cost
        self.barred[:] = False
        self.paths = self._new_paths(self.joined[:0]) if self.joined.any() else None

    def grow(self) -> bool:
        """Add columns, and return whether there were any. With a limit on service their gains are
        estimates, so it stops half way to the goal, for the flow to be found again."""
        instance = self.instance
        cover = self.cover
        service = self.instance.service
        need = cover.demand - cover.depth(self.chosen)
        per = cover.modalities
        wanted, missing = self._wanted()
        capacity = np.full(cover.columns, np.inf)
        if service is not None:
            site = service.site[: cover.columns]
            opened = np.isin(site, service.site[service.servers_on(self.chosen)])
            capacity = np.where(opened, 0, service.capacity[site])

        def worth_of(targets: Int[np.ndarray, " some"]) -> Floats:
            needs = need.reshape(-1, per)[targets]
            lacking = needs.clip(0).sum(1, keepdims=True)
            return (
                wanted[targets, None] * ((needs > 0) | (lacking == 0)) / lacking.clip(1)
            ).ravel()

        worth = worth_of(np.arange(len(wanted)))
        every = np.arange(cover.columns, dtype=np.int32)
        gain = cover.by_column.sums(worth)
        left = missing
        grew = False
        while left > (0 if service is None else missing / 2):
            useful = np.minimum(gain, np.minimum(capacity + _FAINT * gain, left))
            if (column := self._best(useful)) < 0:
                break
            exact = worth[cover.by_column.at(column)].sum()
            if not np.isclose(exact, gain[column], 1e-9, 0):  # a running sum drifts
                gain[column] = exact
                continue
            for added in self._add(column):
                rows = cover.by_column.at(added)
                grew = True
                need[rows] -= 1
                targets = np.unique(rows // per)
                met = targets[(need.reshape(-1, per)[targets] <= 0).all(1)]
                offered = wanted[met].sum()
                wanted[met] *= max(1 - capacity[added] / offered, 0) if offered else 0
                left -= offered if service is None else capacity[added]
                rows = (targets[:, None] * per + np.arange(per)).ravel()
                change = worth_of(targets) - worth[rows]
                lists = cover.by_row.select(rows, every)
                worth[rows] = worth_of(targets)
                gain += np.bincount(lists.items, change.repeat(lists.lengths), len(gain))
                if service is not None:
                    capacity[service.site[: cover.columns] == service.site[added]] = 0
        return grew and (instance.service is not None or left > 0)

    def _wanted(self) -> tuple[Floats, float]:
        """The weight of each target that is still to be gained, and how much the goal lacks."""
        instance = self.instance
        cover = self.cover
        covered = cover.covered(self.chosen)
        wanted = cover.weight * ~covered
        reached = float(cover.weight[covered].sum())
        if instance.service is not None:
            flow = instance.service.flow(self.chosen, cover.weight * covered)
            (excess, congested) = unserved(flow)
            reached = flow.served
            left_out = cover.weight * covered - flow.weight
            wanted = wanted + left_out + excess + _FAINT * flow.weight * congested
        if instance.maximise:
            return wanted, float(wanted.sum())
        if not (cover.partial or covered.all()):  # even a target of no weight must be seen
            wanted[~covered] = np.maximum(wanted[~covered], cover.weight.mean() or 1.0)
            return wanted, 2 * float(wanted.sum())
        return wanted, instance.floor - reached

    def _best(self, gain: Floats) -> int:
        """The column that gains most for its cost, the lowest among equals, or -1."""
        cost = self.cover.cost
        fitting = self._fitting()
        if self.network is not None:
            cost = cost + self._distance()[self.network.node]
        usable = fitting & ~self.barred & (gain > 0) & (cost < np.inf)
        if not len(columns := np.flatnonzero(usable & self.cover.affords(self.spent + cost))):
            return -1
        if self.conflicts is not None:
            cost = cost * (self.conflicts.pairs @ fitting.astype(np.int32)).clip(1)
        return int(columns[(cost[columns] / gain[columns]).argmin()])

    def _fitting(self) -> Flags:
        counters = self.cover.counters
        if not len(self.load):
            return ~self.chosen
        return ~self.chosen & (counters.depends_on.sums(self.load >= counters.room) == 0)

    def _flip(self, column: int) -> bool:
        """Drop the column if it is chosen, or else add it if it fits. Returns whether it did."""
        cover = self.cover
        step = -1 if self.chosen[column] else 1
        counters = cover.counters.depends_on.at(column)
        full = (self.load[counters] >= cover.counters.room[counters]).any()
        if step > 0 and (full or not cover.affords(self.spent + cover.cost[column])):
            return False
        self.chosen[column] = step > 0
        self.load[cover.counters.fills.at(column)] += step
        self.spent = self.spent + cover.cost[column] if step > 0 else cover.cost @ self.chosen
        return True

    def _add(self, column: int) -> list[int]:
        """Add the column and its relays, and return them. If that fails, it is not tried again."""
        relays: list[int] | None = None
        if self._flip(column):
            relays = [] if self.network is None else self._join(int(self.network.node[column]))
            if relays is None:
                self._flip(column)
        self.barred[column] = relays is None
        return [] if relays is None else [*relays, column]

    def _distance(self) -> Floats:
        """What the relays to each node cost."""
        return np.zeros(len(self.joined)) if self.paths is None else self.paths.distance

    def _new_paths(self, avoided: Flags) -> Paths:
        assert self.network is not None
        # Among chains of one cost the shortest is best, also where sensors are free.
        hop = 1e-12 * self.cost[self.cost > 0].min(initial=1)
        toll = self.network.tolls(np.where(self._fitting(), self.cost + hop, np.inf))
        toll[np.flatnonzero(avoided)] = np.inf
        paths = self.network.paths(toll)
        paths.extend(np.flatnonzero(self.joined))
        return paths

    def _join(self, node: int) -> list[int] | None:
        """Link a held node to the network, and return the relays, or `None` if there is no way."""
        network = self.network
        avoided = np.zeros(len(self.joined), bool)
        assert network is not None
        if self.paths is None:
            self.joined[node] = True
            self.paths = self._new_paths(avoided)
            return []
        paths = self.paths
        for detour in range(_DETOURS):
            if paths.distance[node] == np.inf:
                break
            route = paths.relays(node)
            relays = []
            for stop in [stop for stop in route if not network.fixed[stop]]:
                columns = network.columns.at(stop)
                columns = columns[np.argsort(self.cost[columns], kind="stable")].tolist()
                relays.append(next(filter(self._flip, columns), -1))
                if relays[-1] < 0:
                    avoided[stop] = detour > 0  # at first, the paths may only be out of date
                    break
            else:
                self.joined[[node, *route]] = True
                if detour:
                    self.paths = self._new_paths(avoided[:0])
                self.paths.extend(np.array([node, *route]))
                return relays
            for relay in relays[:-1]:
                self._flip(relay)
            paths = self._new_paths(avoided)
        return None
