"""The rules that a plan must keep, besides its demands and its budget. Each is a `Rule`."""

from sensorjax.cover.rules.base import Inequalities, Rule
from sensorjax.cover.rules.conflicts import Conflicts
from sensorjax.cover.rules.counters import Counters
from sensorjax.cover.rules.limits import Limits

__all__ = ["Conflicts", "Counters", "Inequalities", "Limits", "Rule"]
