"""Covering the conflict graph's edges with cliques, each of which makes one strong constraint."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sensorjax.core.deadline import Deadline

_WINDOW = 4096  # vertices whose neighbourhoods are held as bit sets at one time


def clique_rows(conflicts: sparse.csr_array, deadline: Deadline) -> sparse.csr_array:
    """Cliques × columns, with every conflicting pair inside some clique. Pairs that straddle two
    windows, or are left when time runs out, stay cliques of two."""
    size = len(conflicts.indptr) - 1
    if not conflicts.nnz:
        return sparse.csr_array((0, size))
    order = reverse_cuthill_mckee(conflicts, symmetric_mode=True)  # keeps neighbours together
    cliques = []
    for start in range(0, size, _WINDOW):
        window = order[start : start + _WINDOW]
        if not deadline.passed:
            cliques += [window[c] for c in _edge_cover(conflicts[window][:, window], deadline)]
    starts = np.cumsum([0, *map(len, cliques)])
    members = np.concatenate([np.zeros(0, int), *cliques])
    found = sparse.csr_array((np.ones(len(members)), members, starts), shape=(len(cliques), size))
    first, second = sparse.triu((conflicts != 0) > (found.T @ found != 0), 1).nonzero()
    pair = np.arange(len(first))
    pairs = sparse.csr_array(
        (np.ones(2 * len(pair)), (np.r_[pair, pair], np.r_[first, second])), shape=(len(pair), size)
    )
    return sparse.csr_array(sparse.vstack([found, pairs]))


def _edge_cover(graph: sparse.csr_array, deadline: Deadline) -> Iterator[list[int]]:
    """Grow a maximal clique from each edge not yet covered, preferring more such edges."""
    rows = np.packbits(graph.astype(bool).toarray(), axis=1, bitorder="little")
    neighbours = [int.from_bytes(row.tobytes(), "little") for row in rows]
    uncovered = neighbours.copy()
    for vertex in range(len(neighbours)):
        while uncovered[vertex] and not deadline.passed:
            clique = [vertex]
            members = 1 << vertex
            candidates = neighbours[vertex]
            while candidates:
                newcomer = (candidates & uncovered[vertex] or candidates).bit_length() - 1
                clique.append(newcomer)
                members |= 1 << newcomer
                candidates &= neighbours[newcomer]
            for member in clique:
                uncovered[member] &= ~members
            yield clique
