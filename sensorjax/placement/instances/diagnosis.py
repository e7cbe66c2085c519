"""Why a problem with a share, a limit on service or a network got no valid plan."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from sensorjax.cover.extended.flow import unserved
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.instance import Chosen
from sensorjax.placement.notes import Cause

Targets = Bool[np.ndarray, " targets"]


class Diagnosis(NamedTuple):
    """The first cause of a failure that holds."""

    cause: Cause
    targets: Targets | None = None
    """Those of the instance's targets that it concerns, if it concerns some."""
    most_weight: float = math.nan
    """The most weight that is to be had, given that cause."""


def diagnose(
    instance: ExtendedInstance, attempt: Chosen | None, *, proved: bool, maximise: bool
) -> Diagnosis:
    """Try each cause in turn: the ranges, the network, the service, the time and the rules.

    The `attempt` is in the columns that the instance came from. It is `None` if there was none.
    """
    cover = instance.cover
    if _is_too_little(instance, cover.reachable):
        return Diagnosis(Cause.RANGE, None, _weight(instance, cover.reachable))

    usable = np.ones(cover.columns, bool)
    if instance.network is not None:
        usable = instance.connectable()
        if usable is None:
            return Diagnosis(Cause.APART)
        reached = _reached_by_one_network(instance, usable)
        if _is_too_little(instance, reached):
            return Diagnosis(Cause.LINKS, cover.reachable & ~reached, _weight(instance, reached))

    if instance.service is not None:
        due = cover.weight * cover.covered(usable)
        flow = instance.service.flow(usable, due)
        if flow.served < instance.floor:
            _, is_unserved = unserved(flow)
            is_short = (is_unserved | (flow.weight < due)) & (due > 0)
            return Diagnosis(Cause.SERVICE, is_short, instance.offset + flow.served)

    if attempt is None and not proved:
        return Diagnosis(Cause.TIME)
    if maximise:  # any plan would be valid, if only it joined what is already there
        return Diagnosis(Cause.APART)
    if attempt is None or cover.partial:
        return Diagnosis(Cause.RULES)
    return Diagnosis(Cause.RULES, ~cover.covered(attempt[cover.origin]))


def _weight(instance: ExtendedInstance, targets: Targets) -> float:
    return instance.offset + instance.cover.weight[targets].sum()


def _is_too_little(instance: ExtendedInstance, targets: Targets) -> bool:
    """Whether a plan that covered just these targets would not be valid."""
    cover = instance.cover
    if not cover.partial and not targets.all():
        return True
    return cover.weight[targets].sum() < instance.floor


def _reached_by_one_network(instance: ExtendedInstance, connectable: Chosen) -> Targets:
    """What the columns that can be joined cover. With no fixed node, take the best component."""
    cover = instance.cover
    assert instance.network is not None
    if instance.network.fixed.any() or not cover.columns:
        return cover.covered(connectable)
    component, reach = instance.reach_of_components()
    worth = cover.weight if cover.partial else np.ones(len(cover.weight))
    return cover.covered(component == (worth @ reach).argmax())
