"""What a breach problem holds: all that its family and its check may read."""

import equinox as eqx

from sensorjax.core.problem import Problem
from sensorjax.geometry.field import Field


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

    @property
    def slots(self) -> int:
        sites = self.field.n_sites
        return sites // self.bandwidth if self.full_slots else -(-sites // self.bandwidth)
