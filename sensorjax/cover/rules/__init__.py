"""The rules that a plan must keep, besides its demands and its budget. Each is a `Rule`."""

from sensorjax.cover.rules.base import Counters, Rule, counters_of
from sensorjax.cover.rules.conflicts import Conflicts
from sensorjax.cover.rules.limits import Limits

__all__ = ["Conflicts", "Counters", "Limits", "Rule", "counters_of"]
