"""What the tabu search lowers for each goal, and how a swap changes it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from sensorjax.breach.instance import depth
from sensorjax.core.arrays import AnyArray
from sensorjax.core.tracing.xla import matmul

Counts = Float[AnyArray, "rows targets"]
OwnSlots = Int[AnyArray, " window"]
Sees = Float[AnyArray, "window targets"]
Changes = tuple[Float[AnyArray, "window window"], Bool[AnyArray, "window window"]]

_EXCESS_PENALTY = 4


class TracedInput(NamedTuple):
    """What stays fixed in a search."""

    sees: Bool[AnyArray, "places targets"]
    weights: Float[AnyArray, " targets"]
    scaled_weights: Float[AnyArray, " targets"]
    live: Bool[AnyArray, " rows"]
    """True for each slot. The row after the last slot is for the sensors that rest."""


class TracedTabuChain(NamedTuple):
    slot: Int[AnyArray, " places"]
    best: Int[AnyArray, " places"]
    objective: Float[AnyArray, ""]
    total: Float[AnyArray, ""]
    """The total breach of `best`, which settles ties between equal objectives."""
    noise: UInt32[AnyArray, " window"]
    """A word for each sensor that a step compares. If that is not all, each step draws a sample."""


class Total:
    """The total breach itself."""

    def __init__(self, instance: TracedInput, chain: TracedTabuChain) -> None:
        self.instance = instance
        self.scaled_weights = instance.scaled_weights[None, :]

    def counts(self, slot: Int[AnyArray, " places"]) -> Counts:
        return depth(self.instance.sees, slot, len(self.instance.live))

    def moved(
        self,
        counts: Counts,
        a: Int[AnyArray, ""],
        b: Int[AnyArray, ""],
        shift: Float[AnyArray, " targets"],
    ) -> Counts:
        """The counts once slot `a` has gained `shift` from slot `b`."""
        counts = jnp.asarray(counts).at[a].set(counts[a] + shift)
        return counts.at[b].set(counts[b] - shift)

    def changes(self, counts: Counts, own: OwnSlots, sees: Sees) -> Changes:
        """For each pair: the change in the first one's slot if the second takes its place, and
        whether the second would see anything there that is unseen now."""
        here = counts[own]
        live = self.instance.live[own][:, None]
        exposed = jnp.where(here == sees, self.scaled_weights, 0)  # unseen once the first has left
        after = exposed.sum(1)[:, None] - matmul(exposed, sees.T)
        rows, spread = (counts, own) if len(counts) < len(own) else (here, slice(None))
        unseen = jnp.where(rows == 0, self.scaled_weights, 0)
        before = unseen.sum(1)[spread][:, None]
        gained = matmul(unseen, sees.T)[spread]
        return jnp.where(live, self.cost(after) - self.cost(before), 0), live & (gained > 0)

    def cost(self, breach: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
        return breach


class Worst(Total):
    """The total breach, and a surcharge on each slot that does not beat the best worst slot yet.
    The worst slot alone would not tell most swaps apart."""

    def __init__(self, instance: TracedInput, chain: TracedTabuChain) -> None:
        super().__init__(instance, chain)
        unseen = (self.counts(chain.best) == 0) & instance.live[:, None]
        self.level = jnp.where(unseen, self.scaled_weights, 0).sum(1).max()
        self.penalty = instance.scaled_weights.sum() // jnp.maximum(
            (instance.scaled_weights > 0).sum(dtype=np.float32), 1
        )

    def cost(self, breach: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
        excess = jnp.where(breach >= self.level, breach - self.level + self.penalty, 0)
        return breach + _EXCESS_PENALTY * excess


class Longest(Total):
    """The unseen targets of every span of slots as long as the best longest breach yet. When there
    are none, that breach is beaten. Counts are by span, and not by slot."""

    def __init__(self, instance: TracedInput, chain: TracedTabuChain) -> None:
        super().__init__(instance, chain)
        rows = jnp.arange(len(instance.live), dtype=np.int32)
        slots = instance.live.sum(dtype=np.int32)
        within = (rows[:, None] - rows[None, :]) % slots < chain.objective
        self.spans = (within & instance.live[:, None] & instance.live[None, :]).astype(np.float32)

    def counts(self, slot: Int[AnyArray, " places"]) -> Counts:
        return matmul(self.spans.T, super().counts(slot))

    def moved(
        self,
        counts: Counts,
        a: Int[AnyArray, ""],
        b: Int[AnyArray, ""],
        shift: Float[AnyArray, " targets"],
    ) -> Counts:
        return counts + (self.spans[a] - self.spans[b])[:, None] * shift[None, :]

    def changes(self, counts: Counts, own: OwnSlots, sees: Sees) -> Changes:
        spans = self.spans[own]
        none = jnp.where(counts == 0, self.scaled_weights, 0)
        one = jnp.where(counts == 1, self.scaled_weights, 0)
        # A span that holds both sensors does not change. Only `lost` has to leave such spans out:
        # in them, nothing that the second sees is unseen, or seen by the first alone.
        lost = matmul(spans * matmul(sees, one.T), 1 - spans.T)
        kept = matmul(sees * matmul(spans, one), sees.T)
        gained = matmul(spans, matmul(none, sees.T))
        return lost - kept - gained, gained > 0


EVALUATORS = {"total": Total, "worst": Worst, "longest": Longest}
