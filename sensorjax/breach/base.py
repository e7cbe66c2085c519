"""What a breach problem holds: all that its family and its check may read."""

import equinox as eqx

from sensorjax.core.caveats import Caveat, Caveats
from sensorjax.core.problem import Problem
from sensorjax.geometry.caveats import field_caveats
from sensorjax.geometry.field import Field

_PARTIAL_GOALS = {"worst": "the breach in the worst slot", "longest": "the longest breach"}
"""The goals that many schedules tie on, among which the total breach is not proved least."""


class BreachProblem(Problem):
    """A field whose sensors are to be shared among slots of limited size."""

    field: Field
    faces: Field | None
    """The field as rows, if its targets are not a list already."""
    bandwidth: int = eqx.field(static=True)
    goal: str = eqx.field(static=True)
    full_slots: bool = eqx.field(static=True)

    @property
    def points(self) -> Field:
        """The field with point targets that the methods read."""
        return self.field if self.faces is None else self.faces

    def _caveats(self) -> Caveats:
        caveats = field_caveats(self.field)
        if (goal := _PARTIAL_GOALS.get(self.goal)) is not None:
            text = f"Only {goal} is proved or bounded. Another schedule may miss less in all."
            caveats.insert(0, Caveat(text, is_about_bound=True))
        return Caveats.of(*caveats)

    @property
    def slots(self) -> int:
        sites = self.field.n_sites
        return sites // self.bandwidth if self.full_slots else -(-sites // self.bandwidth)
