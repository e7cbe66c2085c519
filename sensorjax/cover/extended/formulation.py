"""An extended instance as an integer program: the cover's own, with more variables and rows."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Outcome, Program
from sensorjax.core.programs.tolerances import ROW_SIZE
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.network import Network
from sensorjax.cover.extended.service import Service
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.instance import Chosen
from sensorjax.cover.lists import Flags, Floats

Variables = Int[np.ndarray, " some"]
Terms = tuple[Variables | int, Variables, Floats | float]
"""Entries of the matrix: their rows, counted from the first new one, variables and values."""


class ExtendedFormulation:
    """A partial cover is connected by a flow. A full cover is connected by inequalities that are
    added as they are broken, which gives far better bounds there."""

    def __init__(self, instance: ExtendedInstance, deadline: Deadline) -> None:
        self.instance = instance
        cover = instance.cover
        self._base = Formulation(cover, deadline)
        base = self._base.program
        self._blocks = []
        self._floors = []
        self._ceiling = base.ceiling
        self._known = set[bytes]()
        self._counts = np.full(len(cover.weight), -1)
        """The variable that says whether each target counts, or -1 if it always does."""
        self._counts[self._base.at_stake] = np.arange(cover.columns, len(base.cost))
        variables = self._counts[self._counts >= 0]
        amounts = cover.weight[self._counts >= 0]
        if instance.service is not None:
            variables, amounts = self._add_service(instance.service)
        if instance.network is not None and cover.partial:
            self._add_flow(instance.network)
        self._gains = variables, amounts
        if instance.floor > 0 and (cover.partial or instance.service is not None):
            self._add([ROW_SIZE], (0, variables, ROW_SIZE * (amounts / instance.floor).clip(max=1)))

    @property
    def program(self) -> Program:
        cover = self.instance.cover
        base = self._base.program
        count = len(self._ceiling)
        cost = np.zeros(count)
        integer = np.arange(count) < cover.columns
        if self.instance.maximise:
            cost[self._gains[0]] = -self._gains[1]
        else:
            cost[: cover.columns] = cover.cost
        # With demands of 1, a target's variable can be whole once the columns' are.
        integer[: len(base.cost)] |= cover.demand.max(initial=0) > 1
        blocks = [
            sparse.csr_array((b.data, b.indices, b.indptr), shape=(len(b.indptr) - 1, count))
            for b in (base.matrix, *self._blocks)
        ]
        return dataclasses.replace(
            base,
            cost=cost,
            matrix=sparse.csr_array(sparse.vstack(blocks)),
            floor=np.concatenate([base.floor, *self._floors]),
            ceiling=self._ceiling,
            integer=integer,
            whole_objective=self.instance.maximise and self.instance.service is None,
        )

    def point(self, chosen: Chosen) -> Float[np.ndarray, " variables"]:
        """Of the whole variables. HiGHS works out the rest."""
        known = self._base.point(chosen)
        return np.r_[known, np.zeros(len(self._ceiling) - len(known))]

    def chosen(self, outcome: Outcome) -> Chosen | None:
        return self._base.chosen(outcome)

    def bound(self, least: float) -> float:
        """A bound on the instance's objective, from one on the program's."""
        return self.instance.offset - least if self.instance.maximise else max(least, 0.0)

    def exclude(self, chosen: Chosen) -> None:
        """Rule out a plan that HiGHS's tolerances let through. If it has too little weight, so has
        every part of it."""
        instance = self.instance
        short = instance.weight_of(chosen) < instance.floor
        values = np.where(chosen, 0.0 if short else -1.0, 1.0)
        self._add([1 + values[chosen].sum()], (0, np.arange(len(chosen)), values))

    def separate(self, chosen: Chosen, deadline: Deadline) -> bool:
        """Add inequalities that a disconnected plan breaks, and return whether there were any: a
        network that reaches both sides of a separating set of nodes holds one of the set."""
        network = self.instance.network
        found = False
        if network is None or network.holds(chosen):
            return False
        for separator, beyond in _separators(network, network.held(chosen)):
            if deadline.passed:
                break
            sides = [beyond | separator, ~beyond]
            doubted = [side for side in sides if not self._must_reach(side)]
            witnesses = [np.flatnonzero(chosen & side[network.node])[0] for side in doubted]
            columns = np.r_[np.flatnonzero(separator[network.node]), witnesses].astype(int)
            values = np.r_[np.ones(len(columns) - len(doubted)), -np.ones(len(doubted))]
            if (name := columns.tobytes() + values.tobytes()) not in self._known:
                self._known.add(name)
                self._add([1 - len(doubted)], (0, columns, values))
                found = True
        return found

    def _must_reach(self, nodes: Flags) -> bool:
        cover = self.instance.cover
        network = self.instance.network
        assert network is not None
        if network.fixed[nodes].any():
            return True
        elsewhere = cover.by_row.sums(~nodes[network.node])
        return not cover.partial and bool((elsewhere < cover.demand).any())

    def _new(self, count: int, ceiling: float = 1) -> Variables:
        self._ceiling = np.r_[self._ceiling, np.full(count, ceiling)]
        return np.arange(len(self._ceiling) - count, len(self._ceiling))

    def _add(self, floor: Floats | list[float], *terms: Terms) -> None:
        row, variable, value = np.concatenate([np.broadcast_arrays(*t) for t in terms], axis=1)
        entries = value.astype(float), (row.astype(int), variable.astype(int))
        block = sparse.csr_array(entries, shape=(len(floor), len(self._ceiling)))
        block.eliminate_zeros()
        self._blocks.append(block)
        self._floors.append(np.asarray(floor, float))

    def _add_service(self, service: Service) -> tuple[Variables, Floats]:
        """A variable for each target and site: the part that is served of the most that could be.
        Returns them, and those amounts."""
        cover = self.instance.cover
        sites = len(service.capacity)
        server = np.arange(len(service.site)).repeat(service.sees.lengths)
        target = service.sees.items.astype(np.int64)
        site = service.site[server]
        useful = (cover.weight[target] > 0) & (service.capacity[site] > 0)
        pairs, pair = np.unique((target * sites + site)[useful], return_inverse=True)
        server = server[useful]
        (target, site) = np.divmod(pairs, max(sites, 1))
        amount = np.minimum(cover.weight[target], service.capacity[site])
        served = self._new(len(pairs))
        new = server < cover.columns
        # A site serves only what it sees.
        always = np.bincount(pair[~new], minlength=len(pairs))
        self._add(-always, (pair[new], server[new], 1), (np.arange(len(pairs)), served, -1))
        # A target gives at most its weight, and only if it is covered.
        doubtful = np.flatnonzero(self._counts >= 0)
        share = ROW_SIZE * amount / cover.weight[target]
        floor = -ROW_SIZE * (self._counts < 0)
        self._add(floor, (target, served, -share), (doubtful, self._counts[doubtful], ROW_SIZE))
        if not cover.partial:  # the total implies this, but HiGHS does not see that
            spare = cover.weight.sum() - self.instance.floor
            least = (1 - spare / cover.weight.clip(max(spare, 1e-300))) * (cover.weight > 0)
            self._add(ROW_SIZE * least, (target, served, share))
        # A site serves at most its capacity, once it is open.
        opened = self._new(sites)
        share = ROW_SIZE * amount / service.capacity[site]
        self._add(np.zeros(sites), (site, served, -share), (np.arange(sites), opened, ROW_SIZE))
        always = np.bincount(service.site[cover.columns :], minlength=sites)
        columns = service.site[: cover.columns], np.arange(cover.columns), 1
        self._add(-always, columns, (np.arange(sites), opened, -1))
        return served, amount

    def _add_flow(self, network: Network) -> None:
        """One node is the root, and sends a unit to every other held node through held nodes."""
        cover = self.instance.cover
        nodes = network.nodes
        (tail, head) = network.links.tocoo().coords
        most = np.count_nonzero(cover.affords(np.sort(cover.cost).cumsum())) + network.fixed.sum()
        most = min(int(most), nodes)
        node = np.arange(nodes)
        column = np.arange(cover.columns)
        held = self._new(nodes)
        root = self._new(nodes)
        flow = self._new(len(tail), most)
        none = np.zeros(nodes)
        self._add(np.zeros(len(column)), (column, held[network.node], 1), (column, column, -1))
        self._add(-1.0 * network.fixed, (network.node, column, 1), (node, held, -1))
        self._add(1.0 * network.fixed, (node, held, 1))
        self._add(none, (head, flow, 1), (tail, flow, -1), (node, held, -1), (node, root, most))
        self._add(none, (node, held, most), (head, flow, -1))
        self._add(none, (head, held[tail], 1), (node, root, 1), (node, held, -1))
        if network.fixed.any():
            self._ceiling[root] = node == network.fixed.argmax()
            return
        # The root is the first held node. `passed` says whether it has come by each node.
        passed = self._new(nodes)
        self._add(none, (node, passed, 1), (node[1:], passed[:-1], -1), (node, root, -1))
        self._add(none, (node, passed, -1), (node[1:], passed[:-1], 1), (node, root, 1))
        self._add(none, (node, passed, 1), (node, held, -1))
        self._add(none, (node, held, 1), (node, root, -1))


def _separators(network: Network, held: Flags) -> Iterator[tuple[Flags, Flags]]:
    """Sets of nodes that are not held, and that part a piece of the plan from held nodes beyond.
    Each ring around a piece gives some, up to the first ring that touches another piece."""
    label = network.components(held)
    for piece in range(label.max() + 1):
        inside = label == piece
        for _ in range(math.isqrt(network.nodes) + 8):
            ring = (network.links @ inside > 0) & ~inside
            if held[ring].any():
                break
            inside = inside | ring
            outside = network.components(~inside)
            for part in np.unique(outside[held & ~inside]):
                yield ring & (network.links @ (outside == part) > 0), outside == part
            if not ring.any():
                break
