"""A plan's links, and who serves whom, in the user's ids: as they are saved, and checked again."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.placement.problem import PlacementProblem


def record_of(plan: sj.Placement, inputs: Inputs) -> dict[str, object]:
    record = {}
    nodes = _node_ids(inputs)
    if plan.valid and plan.links is not None:
        record["links"] = [[nodes[first], nodes[second]] for first, second in plan.links.tolist()]
    if plan.valid and plan.served is not None and isinstance(inputs.targets, io.Points):
        entries = sparse.coo_array(sparse.csc_array(plan.served))
        served = {}
        for target, site, weight in zip(*entries.coords, entries.data.tolist(), strict=True):
            own = served.setdefault(nodes[site], {})
            name = inputs.targets.ids[target]
            own[name] = own.get(name, 0) + weight
        record["served"] = served
    return record


def faults_of(
    claims: Mapping[str, Any], problem: PlacementProblem, counts: np.ndarray, inputs: Inputs
) -> list[str]:
    """What is wrong with the `links` and `served` that a valid plan was saved with."""
    if not claims.keys() & {"links", "served"}:
        return []
    nodes = _node_ids(inputs)
    targets = getattr(inputs.targets, "ids", ())
    node, target = ({name: i for i, name in enumerate(ids)} for ids in (nodes, targets))
    if len(node) + len(target) < len(nodes) + len(targets):
        return []  # ids that repeat cannot be told apart
    plan = sj.evaluate(problem, counts)
    try:
        if "links" in claims:
            links = [[node[first], node[second]] for first, second in claims["links"]]
            plan = dataclasses.replace(plan, links=np.array(links, int))
        if "served" in claims:
            entries = [
                (target[name], node[site], weight)
                for site, own in claims["served"].items()
                for name, weight in own.items()
            ]
            row, column, weight = np.array(entries, float).reshape(-1, 3).T
            served = weight, (row.astype(int), column.astype(int))
            plan = dataclasses.replace(
                plan, served=sparse.csr_array(served, (len(targets), len(counts)))
            )
    except (AttributeError, KeyError, TypeError, ValueError):
        return ["Its 'links' or 'served' hold unknown ids, or are not as --out writes them."]
    return list(sj.verify(problem, plan).faults)


def _node_ids(inputs: Inputs) -> list[str]:
    return [
        *inputs.sites.ids,
        *(f"base {name}" for name in (inputs.base.ids if inputs.base else ())),
    ]
