"""What a lifetime schedule is asked to achieve."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.core.description import Description
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict
from sensorjax.core.vocabulary import Message
from sensorjax.geometry.field import Field, ranged_field
from sensorjax.lifetime.base import LifetimeProblem
from sensorjax.lifetime.family import LIFETIME
from sensorjax.lifetime.verify import check_lifetime
from sensorjax.placement import arguments

_DISJOINT_WITH_SHARE = Message(
    lambda words: (
        "Disjoint covers each see every target: "
        f"drop {words.argument('share')} or {words.argument('disjoint')}."
    )
)


class MaxLifetime(LifetimeProblem):
    """The longest time for which all targets stay covered, with a sensor at every site.

    Args:
        field: Who can see what. A region takes one `q` and one `share` for all of its points.
        battery: For how long a sensor can be awake: a scalar or one per site.
        q: How many awake sensors must see a target: a scalar or one per target. With modalities,
            also a dictionary of those by modality.
        disjoint: Whether each sensor is in at most one cover, which then runs until its weakest
            battery is empty.
        share: The part of the lifetime for which a target must be covered, from 0 to 1: a scalar or
            one per target. 0.9 is Cardei et al.'s 90%-coverage. With `"reachable"`, the targets
            that too few charged sensors see are left out, and the others are covered throughout.

    Example:
        >>> field = sj.Field.from_matrix([[1, 1, 0], [0, 1, 1], [1, 0, 1]])
        >>> round(float(sj.solve(sj.MaxLifetime(field)).objective), 6)
        1.5
    """

    family = LIFETIME
    maximise = True

    def __init__(
        self,
        field: Field,
        *,
        battery: Numbers = 1,
        q: Numbers | Mapping[str, Numbers] = 1,
        disjoint: bool = False,
        share: Numbers | Literal["reachable"] = 1,
    ) -> None:
        field = ranged_field(field, installed=True)
        if not isinstance(disjoint, bool | np.bool):
            raise ValueError(f"disjoint is {disjoint!r:.40}: give True or False, not traced.")
        self.field = field
        self.disjoint = bool(disjoint)
        battery = checks.amounts("battery", battery, per=("site", field.n_sites))
        self.battery = namespace(battery).broadcast_to(battery, (field.n_sites,))
        demand = arguments.demand(field, q)

        only_reachable = isinstance(share, str) and share == "reachable"
        if isinstance(share, str) and not only_reachable:
            raise ValueError(f"share is {share!r:.40}: give a number from 0 to 1, or 'reachable'.")

        # The hardest pieces of a shape stand for all, unless some of those may be left out.
        rows = field.target_set.listed(weighted=only_reachable)
        self.faces = None if rows is field else rows
        if self.faces is not None:
            shape = (rows.n_targets, len(field.modalities))
            demand = namespace(demand).broadcast_to(demand, shape)
        self.q_if_reachable = demand if only_reachable else None
        if only_reachable:
            demand = self._where_reachable(demand)
        self.q = demand
        self.unit_q = checks.is_constant(demand, 1)
        given = self.given_q
        self.most_q = checks.MOST if is_traced(given) else int(np.max(given, initial=0))

        part = 1 if isinstance(share, str) else share
        share = checks.amounts("share", part, per=field.target_set.per_target)
        self.share = _shares(share, len(demand))
        if self.disjoint and self.share is not None:
            raise ValueError(_DISJOINT_WITH_SHARE)

    def _where_reachable(
        self, q: Int[AnyArray, "targets modalities"]
    ) -> Int[AnyArray, "targets modalities"]:
        """The demand, with 0 for each target that the charged sensors together cannot satisfy."""
        in_range = self.covers.count(self.battery > 0).reshape(q.shape)
        xp = namespace(in_range, q)
        return xp.where(xp.all(in_range >= q, axis=1, keepdims=True), q, 0)

    @property
    def described_by(self) -> type[Description]:
        from sensorjax.lifetime.description import LifetimeDescription

        return LifetimeDescription

    def check(self, choice: Choice) -> Verdict:
        return check_lifetime(self, choice)


def _shares(share: AnyArray, targets: int) -> Float[AnyArray, " targets"] | None:
    if not is_traced(share):
        checks.refuse("share", share, share > 1, "give a part of 1, such as 0.9 for 90%")
    if checks.is_constant(share, 1):
        return None
    return namespace(share).broadcast_to(share, (targets,))
