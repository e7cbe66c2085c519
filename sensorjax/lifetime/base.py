"""What a lifetime problem holds: all that its family and its check may read."""

import functools

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import AnyArray, namespace
from sensorjax.core.caveats import Caveats, LeftOut
from sensorjax.core.problem import Problem
from sensorjax.core.relation import Relation, either, take
from sensorjax.geometry.caveats import field_caveats
from sensorjax.geometry.field import Field


class LifetimeProblem(Problem):
    """A field with a battery at each site, and what must stay covered."""

    field: Field
    battery: Float[AnyArray, " sites"]
    q: Int[AnyArray, "targets modalities"]
    """It is 0 for any target that is left out."""
    q_if_reachable: Int[AnyArray, "targets modalities"] | None
    """The `q` that was given, if the targets for which it cannot be met are left out."""
    share: Float[AnyArray, " targets"] | None
    """`None` if every target must be covered throughout."""
    faces: Field | None
    """The field as rows, if its targets are not a list already."""
    disjoint: bool = eqx.field(static=True)
    unit_q: bool = eqx.field(static=True)
    most_q: int = eqx.field(static=True)

    def _caveats(self) -> Caveats:
        left_out = None
        if self.q_if_reachable is not None:
            words = self.field.target_set.words
            count = (self.q != self.q_if_reachable).any(1).sum(dtype=np.int32)
            shapes = None if words.is_counted else words.name
            left_out = LeftOut(namespace(count).asarray(count), shapes)
        return Caveats.of(*field_caveats(self.field), q=self.given_q, left_out=left_out)

    @property
    def given_q(self) -> Int[AnyArray, "targets modalities"]:
        """What was asked for each target, whether or not it is left out."""
        return self.q if self.q_if_reachable is None else self.q_if_reachable

    @property
    def wants_all(self) -> bool:
        """Whether every target must be covered throughout."""
        return self.share is None and self.q_if_reachable is None

    @property
    def n_sites(self) -> int:
        return self.field.n_sites

    @property
    def points(self) -> Field:
        """The field, with point targets in place of a region."""
        return self.field if self.faces is None else self.faces

    @property
    def covers(self) -> Relation:
        """A column per site, which sees whatever a sensor of any type would see from there."""
        covers = self.points.covers
        types = len(self.field.sensors)
        if types == 1:
            return covers
        by_type = [take(covers, slice(None), slice(kind, None, types)) for kind in range(types)]
        return functools.reduce(either, by_type)
