"""Greedy plans: add the column that gains most for its cost and that of the relays it needs."""

import numpy as np

from sensorjax.cover import greedy as plain
from sensorjax.cover.extended.draft import Draft, new_draft
from sensorjax.cover.extended.flow import Flow
from sensorjax.cover.extended.gains import Gains, gains_of
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.pruning import pruned
from sensorjax.cover.extended.service import Service
from sensorjax.cover.instance import Chosen

_HALF_WAY = 0.5
_SMALL_ERROR = 0.02
"""The estimate of a pass's gain is right if it falls short by no more than this share."""
_FASTEST_DOUBT = 0.25
"""A pass expects of each site at least this share of what the pass before did."""


def greedy_plan(instance: ExtendedInstance, *, by_penalty: bool = False) -> Chosen:
    """Build the greedy plan. It may fall short of a valid one."""
    if instance.cover.partial:
        return _partial_plan(instance, by_penalty)

    start = plain.greedy_plan(instance.relaxed, by_penalty=by_penalty, prune=instance.prune)
    plan = completed(instance, start, by_penalty=by_penalty)
    if instance.cover.rules and instance.score(plan)[0] == np.inf:
        # Under the rules, the plain cover may have left no room for what else is required.
        afresh = completed(instance, np.zeros_like(start), by_penalty=by_penalty)
        return instance.best(plan, afresh)
    return plan


def _partial_plan(instance: ExtendedInstance, by_penalty: bool) -> Chosen:
    """Grow a plan from nothing and, if its first pick is in doubt, from the best single column.

    That pick may be too cheap (Khuller, Moss and Naor, "The budgeted maximum coverage problem"), or
    in a component of the network that is far from most of the weight.
    """
    cover = instance.cover
    network = instance.network
    nothing = np.zeros(cover.columns, bool)
    if not cover.columns:
        return nothing
    plan = completed(instance, nothing, by_penalty=by_penalty)

    gain = cover.by_column.sums(cover.row_weights)
    is_in_doubt = cover.budget < np.inf and cover.costs_differ
    if network is not None and not network.fixed.any():
        label, reach = instance.reach_of_components()
        in_best_component = label == (cover.weight @ reach).argmax()
        gain[~in_best_component] = 0
        is_in_doubt = is_in_doubt or not plan[in_best_component].any()
    if not is_in_doubt:
        return plan

    best_column = np.arange(cover.columns) == gain.argmax()
    return instance.best(plan, completed(instance, best_column, by_penalty=by_penalty))


def completed(instance: ExtendedInstance, start: Chosen, *, by_penalty: bool = False) -> Chosen:
    """Take the columns of `start` that fit and can be connected, and add to them greedily."""
    draft = new_draft(instance, by_penalty=by_penalty)
    draft.take(start)
    flow = None
    if instance.service is None:
        _grow(instance, draft)
    else:
        flow = _grow_under_limit(instance, instance.service, draft)
    return pruned(instance, draft.chosen, flow) if instance.prune else draft.chosen


def _grow(instance: ExtendedInstance, draft: Draft) -> None:
    """Add columns until the goal is reached, or none gains."""
    gains = gains_of(instance, draft.chosen, None)
    # What is missing is a running sum, so it is added up again before the draft is given up.
    while _add_columns(draft, gains, until=0) and gains.missing[0] > 0:
        gains = gains_of(instance, draft.chosen, None)


def _grow_under_limit(instance: ExtendedInstance, service: Service, draft: Draft) -> Flow:
    """Do the same under a limit on service, and return the plan's flow.

    The gains are then only estimates. So a pass stops half way to the goal, for the flow to be
    found again. While the estimates prove right, each pass goes further than the one before. If
    they prove too hopeful, the next pass expects less of each site.
    """
    flow = service.flow(draft.chosen, instance.covered_weight(draft.chosen))
    share_left = _HALF_WAY
    use = 1.0
    while True:
        gains = gains_of(instance, draft.chosen, flow, use)
        missing = float(gains.missing[0])
        if not _add_columns(draft, gains, until=missing * share_left):
            return flow

        served_before = flow.served
        flow = service.flow(draft.chosen, instance.covered_weight(draft.chosen), like=flow)
        gained = flow.served - served_before
        expected = missing - float(gains.missing[0])
        if gained >= expected * (1 - _SMALL_ERROR):
            share_left *= share_left
        else:
            share_left = _HALF_WAY
        if expected > 0:
            use = min(use * max(gained / expected, _FASTEST_DOUBT), 1.0)


def _add_columns(draft: Draft, gains: Gains, until: float) -> bool:
    """Add the best columns `until` no more than so much is missing. Return whether any was."""
    has_grown = False
    while gains.missing[0] > until and draft.add_best(gains):
        has_grown = True
    return has_grown
