"""Trying every plan of a small extended instance. Only the most promising need a flow."""

import functools
import math

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.cover.enumeration import PerPlan, Plans, cells_of, covered_by, enumerate_plans
from sensorjax.cover.extended.instance import ROUNDING, ExtendedInstance
from sensorjax.cover.extended.network import Network
from sensorjax.cover.extended.service import Service
from sensorjax.cover.instance import Chosen


def enumerate_extended(
    instance: ExtendedInstance,
    incumbent: Incumbent[Chosen],
    deadline: Deadline,
    *,
    last_resort: bool = False,
) -> bool:
    """Settle the instance if it has few plans, and return whether that was done."""
    cover = instance.cover
    cells_each = cells_of(cover)
    if instance.service is not None:
        cells_each += len(instance.service.site)
    if instance.network is not None:
        cells_each += instance.network.nodes
    if not instance.maximise:
        cover = cover.replace(budget=min(cover.budget, incumbent.objective))

    losses = functools.partial(_least_losses, instance)
    return enumerate_plans(cover, losses, cells_each, incumbent, deadline, last_resort=last_resort)


def _least_losses(instance: ExtendedInstance, plans: Plans) -> PerPlan:
    """Return each plan's loss or, with a limit on service, one that it cannot beat."""
    cover = instance.cover
    covered = covered_by(cover, plans)
    if instance.service is None:
        weight = covered @ cover.weight
    else:
        weight = _most_served(instance.service, plans, covered * cover.weight)

    may_be_valid = np.ones(len(plans), bool)
    if not cover.partial:
        may_be_valid &= covered.all(1)
    if instance.maximise:
        loss = -(instance.offset + weight)
    else:
        loss = plans @ cover.cost
        may_be_valid &= weight * (1 + ROUNDING) >= instance.floor
    if instance.network is not None:
        may_be_valid[may_be_valid] = _are_connected(instance.network, plans[may_be_valid])
    return np.where(may_be_valid, loss, math.inf)


def _most_served(
    service: Service, plans: Plans, offered: Float[np.ndarray, "plans targets"]
) -> PerPlan:
    """Bound what each plan serves of the weight that it covers, with no flow.

    A target gets no more than its sites could serve, and a site serves no more than it sees.
    """
    existing = len(service.site) - plans.shape[1]
    is_on = np.pad(plans, ((0, 0), (0, existing)), constant_values=True)
    sees = service.sees.to_scipy(service.targets).astype(float)
    capacity = service.capacity[service.site].clip(max=offered.sum(1).max(initial=0))

    offered = np.minimum(offered, (is_on * capacity) @ sees)
    by_servers = is_on * np.minimum(offered @ sees.T, capacity)
    return np.minimum(offered.sum(1), by_servers.sum(1))


def _are_connected(network: Network, plans: Plans) -> Bool[np.ndarray, " plans"]:
    """Whether each plan's first node reaches all the others that it holds."""
    at_node = network.columns.to_scipy(plans.shape[1])
    held = (plans.astype(float) @ at_node.T > 0) | network.fixed

    reached = held & (held.cumsum(1) == 1)
    newly_reached = reached
    while newly_reached.any():
        is_linked = newly_reached.astype(float) @ network.links > 0
        newly_reached = is_linked & held & ~reached
        reached = reached | newly_reached
    return np.asarray((reached == held).all(1))
