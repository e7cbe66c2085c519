"""The radio network that a plan's sensors can form."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import is_traced
from sensorjax.core.problem import Choice
from sensorjax.geometry.field import Field


@dataclasses.dataclass(frozen=True)
class RadioTree:
    """A spanning tree of a plan's sensors whose longest link is as short as can be."""

    range: float
    """The smallest radio range that connects the sensors: 0 for fewer than two."""
    links: Int[np.ndarray, "links 2"]
    """Pairs of site indices."""
    lengths: Float[np.ndarray, " links"]


def radio_tree(field: Field, plan: Choice) -> RadioTree:
    """The smallest radio range that connects the sensors of a plan (Sen et al.'s Algorithm 2).

    Prim's algorithm gives the same longest link as the paper's Kruskal, in linear memory, and keeps
    the links of length 0 between coincident sites.

    Args:
        field: A field whose sites have coordinates.
        plan: A `Placement`, or a mask of sites.

    Returns:
        The `range`, and the `links` and `lengths` of a minimum spanning tree.
    """
    sites = placed_sites(field, plan)
    points = np.asarray(field.sites, np.float64)[sites]
    links = _spanning_tree(np.asarray(field.space.embed(points)))
    lengths = np.asarray(field.space.distance(points[links[:, 0]], points[links[:, 1]]))

    by_length = np.argsort(lengths, kind="stable")
    links = np.sort(sites[links[by_length]], axis=1)
    return RadioTree(float(lengths.max(initial=0)), links, lengths[by_length])


def _spanning_tree(points: Float[np.ndarray, "points _"]) -> Int[np.ndarray, "links 2"]:
    """A minimum spanning tree by straight distance, by Prim's algorithm."""
    count = len(points)
    links = np.zeros((max(count - 1, 0), 2), int)

    # In these four, the first `outside` entries are the points that are not yet in the tree, and
    # the next is the tree's newest.
    coordinates = points.T.copy()
    index = np.arange(count)
    nearest_in_tree = np.zeros(count, int)
    squared_gap = np.full(count, np.inf)

    for outside in range(count - 1, 0, -1):
        to_newest = np.square(coordinates[:, :outside] - coordinates[:, outside, None]).sum(0)
        closer = np.flatnonzero(to_newest < squared_gap[:outside])
        squared_gap[closer] = to_newest[closer]
        nearest_in_tree[closer] = index[outside]

        joining = int(squared_gap[:outside].argmin())
        last = outside - 1
        links[last] = nearest_in_tree[joining], index[joining]
        for array in (coordinates, index, nearest_in_tree, squared_gap):
            array[..., [joining, last]] = array[..., [last, joining]]
    return links


def placed_sites(field: Field, plan: Choice) -> Int[np.ndarray, " placed"]:
    """The indices of a plan's sites, in a field that says where they are."""
    selected = getattr(plan, "selected", plan)
    if is_traced(field, selected):
        raise ValueError("The radio network is found on the host: call this outside jit and vmap.")
    if field.sites is None:
        raise ValueError("The radio network needs the sites' coordinates: give the field sites=.")
    selected = np.asarray(selected)
    if selected.dtype != bool or selected.shape != (field.n_sites,):
        raise ValueError(
            f"plan has shape {selected.shape} and dtype {selected.dtype}: give one Placement for "
            f"this field, or a boolean mask of shape ({field.n_sites},)."
        )
    return np.flatnonzero(selected)
