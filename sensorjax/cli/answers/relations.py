"""A plan's links, and who serves whom, in the user's ids: as they are saved, and checked again."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.core.arrays import Csr
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.base import PlacingProblem

Served = dict[str, dict[str, float]]
"""By the id of each site, the weight that it serves of each target."""


def record_of(plan: sj.Placement, inputs: Inputs) -> dict[str, object]:
    """The JSON members `links` and `served`, for a valid plan that has them."""
    record: dict[str, object] = {}
    if not plan.valid:
        return record
    nodes = _node_ids(inputs)
    if plan.links is not None:
        record["links"] = [[nodes[first], nodes[second]] for first, second in plan.links.tolist()]
    if plan.served is not None and isinstance(inputs.targets, io.Points):
        record["served"] = _served_by_site(plan.served, nodes, inputs.targets.ids)
    return record


def _served_by_site(served: Csr, site_ids: Sequence[str], target_ids: Sequence[str]) -> Served:
    entries = sparse.coo_array(sparse.csc_array(served))  # in the order of the sites
    targets: list[int] = entries.row.tolist()
    sites: list[int] = entries.col.tolist()
    by_site: Served = {}
    for target, site, weight in zip(targets, sites, entries.data.tolist(), strict=True):
        weights = by_site.setdefault(site_ids[site], {})
        name = target_ids[target]
        weights[name] = weights.get(name, 0) + weight  # ids may repeat
    return by_site


def faults_of(
    claims: Mapping[str, Any], problem: PlacingProblem, counts: Counts, inputs: Inputs
) -> list[str]:
    """What is wrong with the `links` and `served` that a valid plan was saved with."""
    if not claims.keys() & {"links", "served"}:
        return []
    node_ids = _node_ids(inputs)
    target_ids = inputs.target_ids or ()
    nodes = {name: index for index, name in enumerate(node_ids)}
    targets = {name: index for index, name in enumerate(target_ids)}
    if len(nodes) < len(node_ids) or len(targets) < len(target_ids):
        return []  # ids that repeat cannot be told apart

    plan = sj.evaluate(problem, counts)
    try:
        if "links" in claims:
            links = [[nodes[first], nodes[second]] for first, second in claims["links"]]
            plan = dataclasses.replace(plan, links=np.array(links, int))
        if "served" in claims:
            served = _served_matrix(claims["served"], nodes, targets, sites=len(counts))
            plan = dataclasses.replace(plan, served=served)
    except (AttributeError, KeyError, TypeError, ValueError):
        return ["Its 'links' or 'served' hold unknown ids, or are not as --out writes them."]
    return list(sj.verify(problem, plan).faults)


def _served_matrix(
    served: Served, nodes: Mapping[str, int], targets: Mapping[str, int], *, sites: int
) -> sparse.csr_array:
    """Read back what `_served_by_site` wrote. The mappings give the index of each id."""
    entries = [
        (targets[name], nodes[site], weight)
        for site, weights in served.items()
        for name, weight in weights.items()
    ]
    row, column, weight = np.array(entries, float).reshape(-1, 3).T
    return sparse.csr_array((weight, (row.astype(int), column.astype(int))), (len(targets), sites))


def _node_ids(inputs: Inputs) -> list[str]:
    """The ids of the sites, and then those of any base stations."""
    stations = inputs.base.ids if inputs.base else ()
    return [*inputs.sites.ids, *(f"base {name}" for name in stations)]
