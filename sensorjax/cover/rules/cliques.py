"""Covering the conflict graph's edges with cliques, each of which makes one strong constraint."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sensorjax.core.deadline import Deadline

_WINDOW = 4096
"""So many vertices have their neighbourhoods held as bit sets at one time."""


def clique_rows(conflicts: sparse.csr_array, deadline: Deadline) -> sparse.csr_array:
    """Return a matrix of cliques × columns, with every conflicting pair inside some clique.

    Pairs that straddle two windows, or are left when time runs out, stay cliques of two.
    """
    if not conflicts.nnz:
        return sparse.csr_array((0, len(conflicts.indptr) - 1))
    cliques = _cliques_in_windows(conflicts, deadline)
    pairs = _pairs_left_out(conflicts, cliques)
    return sparse.csr_array(sparse.vstack([cliques, pairs]))


def _cliques_in_windows(conflicts: sparse.csr_array, deadline: Deadline) -> sparse.csr_array:
    """Cover the edges within each window of vertices, in an order that keeps neighbours close."""
    order = reverse_cuthill_mckee(conflicts, symmetric_mode=True)
    cliques = []
    for first in range(0, len(order), _WINDOW):
        if deadline.passed:
            break
        window = order[first : first + _WINDOW]
        for clique in _edge_cover(conflicts[window][:, window], deadline):
            cliques.append(window[clique])

    starts = np.cumsum([0] + [len(clique) for clique in cliques])
    members = np.concatenate([np.zeros(0, int), *cliques])
    ones = np.ones(len(members))
    return sparse.csr_array((ones, members, starts), shape=(len(cliques), len(order)))


def _pairs_left_out(conflicts: sparse.csr_array, cliques: sparse.csr_array) -> sparse.csr_array:
    """Make a row for each conflicting pair that lies in none of the `cliques`."""
    left_out = (conflicts != 0) > (cliques.T @ cliques != 0)
    first, second = sparse.triu(left_out, 1).nonzero()

    rows = np.tile(np.arange(len(first)), 2)
    columns = np.concatenate([first, second])
    shape = (len(first), len(conflicts.indptr) - 1)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def _edge_cover(graph: sparse.csr_array, deadline: Deadline) -> Iterator[list[int]]:
    """Grow a maximal clique from each edge not yet covered, preferring more such edges.

    A set of vertices is a Python integer, with a bit for each.
    """
    packed = np.packbits(graph.astype(bool).toarray(), axis=1, bitorder="little")
    neighbours = [int.from_bytes(row.tobytes(), "little") for row in packed]
    uncovered = neighbours.copy()

    for vertex in range(len(neighbours)):
        while uncovered[vertex] and not deadline.passed:
            clique = [vertex]
            members = 1 << vertex
            candidates = neighbours[vertex]
            while candidates:
                preferred = candidates & uncovered[vertex]
                newcomer = (preferred or candidates).bit_length() - 1
                clique.append(newcomer)
                members |= 1 << newcomer
                candidates &= neighbours[newcomer]

            for member in clique:
                uncovered[member] &= ~members
            yield clique
