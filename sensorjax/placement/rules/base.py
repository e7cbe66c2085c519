"""What a rule is.

A rule reads its own arguments, and says what it forbids by changing a `Restrictions`. Every method,
bound and relaxation then honours it, as does `evaluate`.

A rule that dropping a sensor can break is a *requirement*. It goes to the engine's extended
instance, in `instances/extended.py`.
"""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import equinox as eqx

from sensorjax.core.caveats import Caveat
from sensorjax.core.vocabulary import Fix
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.restrictions import Restrictions


class Obstacle(NamedTuple):
    """What a summary calls a rule that stands in the way of a cover, and how to relax it."""

    name: str
    fix: Fix


class SentenceContext(NamedTuple):
    """What a rule's sentences need to know, beside the rule itself."""

    sites: int
    """How many the field has."""
    unit: str
    """The unit of lengths, or "" if it is not known."""
    weight: str
    """What the targets' weight is called, such as "the area"."""


class PlacementRule(eqx.Module):
    """One rule. Its fields are the problem's arguments of the same names, checked.

    A subclass has a static method `of`, which reads those arguments. It gives `None` if they ask
    for nothing, so that a rule which is not used costs nothing.
    """

    obstacle: ClassVar[Obstacle | None] = None

    @property
    def requirement(self) -> str | None:
        """The argument's name, if restrictions cannot express the rule."""
        return None

    def restrict(self, restrictions: Restrictions) -> None:
        """Add what the rule forbids."""

    def sentences(self, context: SentenceContext) -> Iterable[str]:
        """What a report's list of rules says about this one."""
        return ()

    def caveats(self, field: Field) -> Iterable[Caveat]:
        """How the rule is simpler, on this field, than a reader may expect."""
        return ()
