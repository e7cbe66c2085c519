"""What the traced tabu search lowers for each goal, and how a swap changes it.

A step compares a *window* of sensors, which on a small field is all of them. An evaluator scores
the swaps of every pair in the window at once, from how many sensors of each row see each target. A
row is a slot, or for the longest breach a span of slots.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from sensorjax.breach.instance import depth
from sensorjax.breach.tabu.kernel import PARAMETERS
from sensorjax.core.arrays import AnyArray
from sensorjax.core.tracing.xla import matmul

Counts = Float[AnyArray, "rows targets"]
PaddedAssignment = Int[AnyArray, " places"]
"""The slot of each sensor, and then of each dummy sensor in a free place."""


class TracedInput(NamedTuple):
    """What stays fixed in a search."""

    sees: Bool[AnyArray, "places targets"]
    weights: Float[AnyArray, " targets"]
    scaled_weights: Float[AnyArray, " targets"]
    is_slot: Bool[AnyArray, " rows"]
    """False only for the last row, which is for the sensors that rest."""


class TracedChain(NamedTuple):
    """Where a chain stands between two rounds, or where each of several does."""

    slot: Int[AnyArray, "*chains places"]
    best: Int[AnyArray, "*chains places"]
    objective: Float[AnyArray, "*chains"]
    """The objective of `best`."""
    total: Float[AnyArray, "*chains"]
    """The total breach of `best`, which settles ties between equal objectives."""
    noise: UInt32[AnyArray, "*chains window"]
    """A word for each sensor that a step compares. If that is not all, each step draws a sample."""


class Window(NamedTuple):
    """The sensors that a step compares."""

    slot: Int[AnyArray, " window"]
    sees: Float[AnyArray, "window targets"]


class Replacements(NamedTuple):
    """For each pair in a window, what happens in the first one's slot if the second replaces it."""

    change: Float[AnyArray, "window window"]
    """How much the cost rises."""
    helps: Bool[AnyArray, "window window"]
    """Whether the second sees anything there that is unseen now."""


class Total:
    """The cost is the total breach itself."""

    def __init__(self, instance: TracedInput, chain: TracedChain) -> None:
        self.instance = instance
        self.weights = instance.scaled_weights[None, :]

    def counts(self, slot: PaddedAssignment) -> Counts:
        """How many sensors of each row see each target."""
        return depth(self.instance.sees, slot, len(self.instance.is_slot))

    def moved(
        self,
        counts: Counts,
        into: Int[AnyArray, ""],
        out_of: Int[AnyArray, ""],
        shift: Float[AnyArray, " targets"],
    ) -> Counts:
        """The counts once `shift` has moved into one slot and out of another."""
        counts = jnp.asarray(counts).at[into].set(counts[into] + shift)
        return counts.at[out_of].set(counts[out_of] - shift)

    def replacements(self, counts: Counts, window: Window) -> Replacements:
        """Score half of each swap in the window. The transpose has the other half."""
        own_counts = counts[window.slot]
        exposed = jnp.where(own_counts == window.sees, self.weights, 0)  # once the first has left
        after = exposed.sum(1)[:, None] - matmul(exposed, window.sees.T)

        # What is unseen now depends only on the slot, so work by slot if those are fewer.
        if len(counts) < len(window.slot):
            unseen = jnp.where(counts == 0, self.weights, 0)
            before = unseen.sum(1)[window.slot]
            gained = matmul(unseen, window.sees.T)[window.slot]
        else:
            unseen = jnp.where(own_counts == 0, self.weights, 0)
            before = unseen.sum(1)
            gained = matmul(unseen, window.sees.T)

        is_awake = self.instance.is_slot[window.slot][:, None]
        change = self.cost(after) - self.cost(before[:, None])
        return Replacements(jnp.where(is_awake, change, 0), is_awake & (gained > 0))

    def cost(self, breach: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
        """What a row with this breach adds to the cost."""
        return breach


class Worst(Total):
    """The cost has a surcharge on each slot that does not beat the best worst slot so far.

    The worst slot alone would not tell most swaps apart.
    """

    def __init__(self, instance: TracedInput, chain: TracedChain) -> None:
        super().__init__(instance, chain)
        unseen = (self.counts(chain.best) == 0) & instance.is_slot[:, None]
        self.level = jnp.where(unseen, self.weights, 0).sum(1).max()

        # A slot that only equals that level is charged for a mean target.
        weighted_targets = (instance.scaled_weights > 0).sum(dtype=np.float32)
        self.penalty = instance.scaled_weights.sum() // jnp.maximum(weighted_targets, 1)

    def cost(self, breach: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
        excess = jnp.where(breach >= self.level, breach - self.level + self.penalty, 0)
        return breach + PARAMETERS.excess_penalty * excess


class Longest(Total):
    """The cost is what goes unseen in every span of slots as long as the best longest breach.

    When that is nothing, the best longest breach is beaten.

    Attributes:
        spans: Slots × spans, with a 1 where the slot is in the span.
    """

    def __init__(self, instance: TracedInput, chain: TracedChain) -> None:
        super().__init__(instance, chain)
        is_slot = instance.is_slot
        rows = jnp.arange(len(is_slot), dtype=np.int32)
        slots = is_slot.sum(dtype=np.int32)
        ahead = (rows[:, None] - rows[None, :]) % slots
        in_span = (ahead < chain.objective) & is_slot[:, None] & is_slot[None, :]
        self.spans = in_span.astype(np.float32)

    def counts(self, slot: PaddedAssignment) -> Counts:
        return matmul(self.spans.T, super().counts(slot))

    def moved(
        self,
        counts: Counts,
        into: Int[AnyArray, ""],
        out_of: Int[AnyArray, ""],
        shift: Float[AnyArray, " targets"],
    ) -> Counts:
        sign = self.spans[into] - self.spans[out_of]
        return counts + sign[:, None] * shift[None, :]

    def replacements(self, counts: Counts, window: Window) -> Replacements:
        sees = window.sees
        own_spans = self.spans[window.slot]
        unseen = jnp.where(counts == 0, self.weights, 0)
        seen_once = jnp.where(counts == 1, self.weights, 0)

        # A span that holds both sensors does not change. Only `lost` has to leave such spans out:
        # in them, nothing that the second sees is unseen, or seen by the first alone.
        loss_by_span = own_spans * matmul(sees, seen_once.T)
        lost = matmul(loss_by_span, 1 - own_spans.T)
        loss_by_target = sees * matmul(own_spans, seen_once)
        kept = matmul(loss_by_target, sees.T)
        gained = matmul(own_spans, matmul(unseen, sees.T))
        return Replacements(lost - kept - gained, gained > 0)


EVALUATORS = {"total": Total, "worst": Worst, "longest": Longest}
"""The evaluator for each goal."""
