"""A schedule under a bandwidth as sentences, tables and map layers."""

import numpy as np
from jaxtyping import Float

from sensorjax.breach.base import BreachProblem
from sensorjax.core.description import Figure
from sensorjax.core.text import percent, plural
from sensorjax.description.schedule import ScheduleDescription
from sensorjax.geometry.field import Field

_AIMS = {
    "total": "as little as possible goes unseen in all",
    "worst": "as little as possible goes unseen in the worst slot",
    "longest": "nothing goes unseen for long",
}


class BreachDescription(ScheduleDescription[BreachProblem]):
    picture = "breach"

    @property
    def given_field(self) -> Field:
        return self.problem.field

    @property
    def points(self) -> Field:
        return self.problem.points

    @property
    def objective_name(self) -> str:
        return f"{self.problem.goal} breach"

    def goal(self) -> str:
        return f"Share the sensors among slots, so that {_AIMS[self.problem.goal]}."

    def rules(self) -> list[str]:
        limit = "Exactly" if self.problem.full_slots else "At most"
        sensors = plural(self.problem.bandwidth, "sensor")
        return [*super().rules(), f"{limit} {sensors} can be awake at once."]

    @property
    def _breach_rates(self) -> Float[np.ndarray, " _"]:
        """The `unseen_shares`. With no slots, nothing is seen."""
        return self.unseen_shares if len(self.unseen_shares) else np.ones(1)

    def _achievement(self) -> str:
        sensors = plural(self.field.n_sites, "sensor")
        slots = plural(len(self.slots.duration), "slot")
        unseen = percent(self._breach_rates.mean())
        return f"With {sensors} in {slots}, the average slot misses {unseen} of {self.measure}"

    def _result(self) -> Figure:
        rates = self._breach_rates
        remark = f"on average; {percent(rates.max())} in the worst slot"
        return Figure("Unseen", percent(rates.mean()), remark)
