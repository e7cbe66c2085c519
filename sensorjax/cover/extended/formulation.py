"""An extended instance as an integer program: the cover's own, with more variables and rows."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Integer, Real
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import INVALID
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.tolerances import ROW_SIZE
from sensorjax.cover.extended.flow import unserved
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.network import Network, Nodes
from sensorjax.cover.extended.service import Service
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.instance import Chosen

_EXTRA_RINGS = 8
"""Separators are sought in so many more rings around a piece than a square network is wide."""
_LEAST_GAIN = TOLERANCE / 10
"""A plan that serves no more than this share over the best one is its equal."""
_TINY_WEIGHT = 1e-300
"""This stands in for a weight of 0 as a divisor."""


class _Terms(NamedTuple):
    """Entries of new rows of the matrix. A single number stands for all of the entries."""

    row: Integer[np.ndarray, " terms"] | int
    """It is counted from the first new row."""
    variable: Integer[np.ndarray, " terms"]
    value: Real[np.ndarray, " terms"] | float


class _Gains(NamedTuple):
    """The variables that make up a plan's weight, and the weight for which each stands."""

    variable: Int[np.ndarray, " terms"]
    amount: Float[np.ndarray, " terms"]


class ExtendedFormulation:
    """The integer program of an extended instance, to which rows can still be added.

    A partial cover is connected by a flow. A full cover is connected by inequalities that are
    added as they are broken, which gives far better bounds there.
    """

    def __init__(self, instance: ExtendedInstance, deadline: Deadline) -> None:
        cover = instance.cover
        self.instance = instance
        self._base = Formulation(cover, deadline)
        self._blocks: list[sparse.csr_array] = [self._base.program.matrix]
        self._floors = [self._base.program.floor]
        self._ceiling = self._base.program.ceiling
        self._known_cuts: set[bytes] = set()

        self._open_targets = np.flatnonzero(self._base.is_open)
        self._counts = cover.columns + np.arange(len(self._open_targets))
        """The variable that says whether each of those targets counts. The others always do."""

        if instance.service is None:
            self._gains = _Gains(self._counts, cover.weight[self._open_targets])
        else:
            self._gains = self._add_service(instance.service)
        if instance.network is not None and cover.partial:
            self._add_flow(instance.network)
        if instance.floor > 0 and (cover.partial or instance.service is not None):
            self._add_wanted_weight()

    @property
    def program(self) -> Program:
        """The program with all the rows that have been added so far."""
        instance = self.instance
        cover = instance.cover
        variables = len(self._ceiling)

        cost = np.zeros(variables)
        if instance.maximise:
            cost[self._gains.variable] = -self._gains.amount
        else:
            cost[: cover.columns] = cover.cost

        integer = np.arange(variables) < cover.columns
        if not cover.is_single:  # otherwise a target's variable can be whole once the columns' are
            integer[self._counts] = True

        blocks = [_widened(block, variables) for block in self._blocks]
        return dataclasses.replace(
            self._base.program,
            cost=cost,
            matrix=sparse.csr_array(sparse.vstack(blocks)),
            floor=np.concatenate(self._floors),
            ceiling=self._ceiling,
            integer=integer,
            whole_objective=instance.maximise and instance.service is None,
        )

    def point(self, chosen: Chosen) -> Float[np.ndarray, " variables"]:
        """Return the values that a plan gives the whole variables. HiGHS works out the rest."""
        known = self._base.point(chosen)
        return np.pad(known, (0, len(self._ceiling) - len(known)))

    def chosen(self, outcome: Outcome) -> Chosen | None:
        """Return the plan in a solver's outcome, if there is one."""
        return self._base.chosen(outcome)

    def bound(self, least: float) -> float:
        """Turn a bound on the program's objective into one on the instance's."""
        if self.instance.maximise:
            return self.instance.offset - least
        return max(least, 0.0)

    def exclude(self, chosen: Chosen) -> None:
        """Rule out a plan that is not valid, or that has less weight than the program gives it."""
        instance = self.instance
        columns = np.arange(len(chosen))
        is_valid = instance.score(chosen) != INVALID
        if is_valid or instance.weight_of(chosen) < instance.floor:
            # No part of it has more weight, so some other column must be added.
            self._add([1], _Terms(0, columns[~chosen], 1))
        else:
            # Some column must be added or dropped.
            self._add([1 - int(chosen.sum())], _Terms(0, columns, np.where(chosen, -1, 1)))

    def exclude_equals(self, chosen: Chosen, reached: float) -> None:
        """Rule out plans that this one's minimum cut shows to serve no more than `reached`.

        Call a target *sated* if this plan gives it a site with room. No plan serves more than the
        sated weight, and the capacity of its sites that see other targets. Many plans are equal
        because they only swap one full site for another, and this rules them all out at once.
        """
        instance = self.instance
        cover = instance.cover
        service = instance.service
        if service is None:
            return
        offered = instance.covered_weight(chosen)
        _, is_congested = unserved(service.flow(chosen, offered))
        is_sated = (offered > 0) & ~is_congested

        sees_others = service.sees.sums(~is_sated) > 0
        capacity = np.where(sees_others, service.capacity[service.site], 0)
        of_columns, of_existing = np.split(capacity, [cover.columns])
        given = instance.offset + cover.weight[is_sated].sum() + of_existing.sum()
        needed = reached * (1 + _LEAST_GAIN) - given
        if needed > 0:
            shares = of_columns.clip(max=needed) / needed
            self._add(np.array([ROW_SIZE]), _Terms(0, np.arange(cover.columns), ROW_SIZE * shares))

    def separate(self, chosen: Chosen, deadline: Deadline) -> bool:
        """Add inequalities that a disconnected plan breaks, and return whether there were any."""
        network = self.instance.network
        if network is None or network.holds(chosen):
            return False

        known_before = len(self._known_cuts)
        for separator, beyond in _separators(network, network.held(chosen)):
            if deadline.passed:
                break
            self._add_cut(network, chosen, separator, beyond)
        return len(self._known_cuts) > known_before

    def _add_cut(self, network: Network, chosen: Chosen, separator: Nodes, beyond: Nodes) -> None:
        """Ask that a network that reaches both sides of a separator hold one of its nodes.

        Where a plan need not reach a side, one of this plan's columns there is the *witness*:

        Σ (columns on the separator) - Σ (witnesses) ≥ 1 - (the number of witnesses)
        """
        witnesses = []
        for side in (beyond | separator, ~beyond):
            if not self._must_reach(network, side):
                witnesses.append(np.flatnonzero(chosen & side[network.node])[0])

        on_separator = np.flatnonzero(separator[network.node])
        columns = np.concatenate([on_separator, np.array(witnesses, int)])
        values = np.concatenate([np.ones(len(on_separator)), -np.ones(len(witnesses))])
        key = columns.tobytes() + values.tobytes()
        if key not in self._known_cuts:
            self._known_cuts.add(key)
            self._add([1 - len(witnesses)], _Terms(0, columns, values))

    def _must_reach(self, network: Network, nodes: Nodes) -> bool:
        """Whether every valid plan holds one of these nodes."""
        cover = self.instance.cover
        if network.fixed[nodes].any():
            return True
        if cover.partial:
            return False
        columns_elsewhere = cover.by_row.sums(~nodes[network.node])
        return bool((columns_elsewhere < cover.demand).any())

    def _new_variables(self, count: int, ceiling: float = 1) -> Int[np.ndarray, " count"]:
        first = len(self._ceiling)
        self._ceiling = np.append(self._ceiling, np.full(count, ceiling))
        return np.arange(first, first + count)

    def _add(self, floor: Real[np.ndarray, " new_rows"] | Sequence[int], *terms: _Terms) -> None:
        """Add rows, each of which asks that the sum of its terms be at least its `floor`."""
        entries = [np.broadcast_arrays(part.row, part.variable, part.value) for part in terms]
        row, variable, value = np.concatenate(entries, axis=1)
        places = (row.astype(int), variable.astype(int))
        shape = (len(floor), len(self._ceiling))
        block = sparse.csr_array((value.astype(float), places), shape=shape)
        block.eliminate_zeros()
        self._blocks.append(block)
        self._floors.append(np.asarray(floor, float))

    def _add_wanted_weight(self) -> None:
        share = (self._gains.amount / self.instance.floor).clip(max=1)
        self._add(np.array([ROW_SIZE]), _Terms(0, self._gains.variable, ROW_SIZE * share))

    def _add_service(self, service: Service) -> _Gains:
        """Add a variable for each pair of a target and a site that sees it.

        It is the part that is served, of the most that the pair could serve.
        """
        cover = self.instance.cover
        sites = len(service.capacity)

        # Each entry of a server and a target belongs to one pair.
        server = np.arange(len(service.site)).repeat(service.sees.lengths)
        seen = service.sees.items.astype(np.int64)
        is_useful = (cover.weight[seen] > 0) & (service.capacity[service.site[server]] > 0)
        server = server[is_useful]
        keys = seen[is_useful] * sites + service.site[server]
        pair_keys, pair = np.unique(keys, return_inverse=True)
        target, site = np.divmod(pair_keys, max(sites, 1))

        pairs = len(pair_keys)
        amount = np.minimum(cover.weight[target], service.capacity[site])
        served = _Gains(self._new_variables(pairs), amount)

        # A site serves only what it sees.
        is_column = server < cover.columns
        existing_sensors = np.bincount(pair[~is_column], minlength=pairs)
        self._add(
            -existing_sensors,
            _Terms(pair[is_column], server[is_column], 1),
            _Terms(np.arange(pairs), served.variable, -1),
        )
        self._limit_targets(served, target)
        self._limit_sites(served, site, service)
        return served

    def _limit_targets(self, served: _Gains, target: Int[np.ndarray, " pairs"]) -> None:
        """A target gives at most its weight, and only if it is covered."""
        cover = self.instance.cover
        share = ROW_SIZE * served.amount / cover.weight[target]
        self._add(
            np.where(self._base.is_open, 0, -ROW_SIZE),
            _Terms(target, served.variable, -share),
            _Terms(self._open_targets, self._counts, ROW_SIZE),
        )

        if not cover.partial:
            # Each gives all but what the whole can spare. The total implies this, but HiGHS does
            # not see that.
            spare = cover.weight.sum() - self.instance.floor
            spare_share = spare / cover.weight.clip(max(spare, _TINY_WEIGHT))
            least_share = np.where(cover.weight > 0, 1 - spare_share, 0)
            self._add(ROW_SIZE * least_share, _Terms(target, served.variable, share))

    def _limit_sites(
        self, served: _Gains, site: Int[np.ndarray, " pairs"], service: Service
    ) -> None:
        """A site serves at most its capacity, and only once a sensor has opened it."""
        columns = self.instance.cover.columns
        sites = len(service.capacity)
        every_site = np.arange(sites)
        is_open = self._new_variables(sites)

        share = ROW_SIZE * served.amount / service.capacity[site]
        self._add(
            np.zeros(sites),
            _Terms(site, served.variable, -share),
            _Terms(every_site, is_open, ROW_SIZE),
        )
        existing_sensors = np.bincount(service.site[columns:], minlength=sites)
        self._add(
            -existing_sensors,
            _Terms(service.site[:columns], np.arange(columns), 1),
            _Terms(every_site, is_open, -1),
        )

    def _add_flow(self, network: Network) -> None:
        """One node is the root, and sends a unit to every other held node through held nodes."""
        cover = self.instance.cover
        node = np.arange(network.nodes)
        column = np.arange(cover.columns)
        tail, head = network.links.tocoo().coords
        zeros = np.zeros(network.nodes)
        is_fixed = network.fixed.astype(float)

        most_columns = np.count_nonzero(cover.affords(np.sort(cover.cost).cumsum()))
        most_held = min(int(most_columns + network.fixed.sum()), network.nodes)
        held = self._new_variables(network.nodes)
        root = self._new_variables(network.nodes)
        flow = self._new_variables(len(tail), ceiling=most_held)

        # A node is held if it has a column, only if it has one or is fixed, and if it is fixed.
        column_is_held = _Terms(column, held[network.node], 1)
        self._add(np.zeros(cover.columns), column_is_held, _Terms(column, column, -1))
        self._add(-is_fixed, _Terms(network.node, column, 1), _Terms(node, held, -1))
        self._add(is_fixed, _Terms(node, held, 1))

        # A held node keeps a unit of what flows in, unless it is the root.
        self._add(
            zeros,
            _Terms(head, flow, 1),
            _Terms(tail, flow, -1),
            _Terms(node, held, -1),
            _Terms(node, root, most_held),
        )
        # Nothing flows into a node that is not held.
        self._add(zeros, _Terms(node, held, most_held), _Terms(head, flow, -1))
        # A held node has a held neighbour, or is the root. This only tightens the relaxation.
        self._add(zeros, _Terms(head, held[tail], 1), _Terms(node, root, 1), _Terms(node, held, -1))

        if network.fixed.any():
            self._ceiling[root] = node == network.fixed.argmax()
        else:
            self._make_first_held_the_root(held, root)

    def _make_first_held_the_root(
        self, held: Int[np.ndarray, " nodes"], root: Int[np.ndarray, " nodes"]
    ) -> None:
        """Add a variable for each node, which says whether the root is that node or before it."""
        node = np.arange(len(held))
        zeros = np.zeros(len(held))
        passed = self._new_variables(len(held))

        # Two inequalities make passed[i] = passed[i - 1] + root[i].
        for sign in (1, -1):
            self._add(
                zeros,
                _Terms(node, passed, sign),
                _Terms(node[1:], passed[:-1], -sign),
                _Terms(node, root, -sign),
            )
        # No node before the root is held, and the root is.
        self._add(zeros, _Terms(node, passed, 1), _Terms(node, held, -1))
        self._add(zeros, _Terms(node, held, 1), _Terms(node, root, -1))


def _widened(block: sparse.csr_array, variables: int) -> sparse.csr_array:
    """Give a block of rows room for the variables that were added after it."""
    rows = len(block.indptr) - 1
    return sparse.csr_array((block.data, block.indices, block.indptr), shape=(rows, variables))


def _separators(network: Network, held: Nodes) -> Iterator[tuple[Nodes, Nodes]]:
    """Yield sets of nodes that are not held and part the plan, each with the nodes beyond it.

    Each ring around a piece of the plan gives some, up to the first that touches another piece.
    """
    label = network.components(held)
    for piece in range(label.max() + 1):
        inside = label == piece
        for _ in range(math.isqrt(network.nodes) + _EXTRA_RINGS):
            ring = network.linked_to(inside) & ~inside
            if held[ring].any():
                break
            inside = inside | ring

            outside = network.components(~inside)
            for component in np.unique(outside[held & ~inside]):
                beyond = outside == component
                yield ring & network.linked_to(beyond), beyond
            if not ring.any():
                break
