"""The further scores that local search needs, whose rows change their weights."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from sensorjax.core.tracing.loops import fold
from sensorjax.placement.traced.scores import NONE, At, PlanState, Scores, pick


class SearchScores(Scores):
    """Scores for a plan that may fall short of its demands or break its rules for a while."""

    def under_covered(self, state: PlanState) -> Bool[Array, " rows"]:
        """Mark the rows that matter and still lack a sighting."""
        return (state.by_row.need > 0) & (state.by_row.weight > 0)

    def unseen(self, state: PlanState) -> Float[Array, ""]:
        """Return the weight, as the model gives it, of the targets with an under-covered row."""
        by_target = self.under_covered(state).reshape(-1, self.model.modalities)
        weight = 1.0 if self.model.weight is None else self.model.weight
        unseen_weights = jnp.where(by_target.any(axis=1), weight, 0)
        return fold(jnp.add, unseen_weights.astype(self.dtype))

    def raise_weights(self, state: PlanState, increment: Float[Array, " rows"]) -> PlanState:
        """Add its `increment` to each under-covered row's weight."""
        weight = state.by_row.weight + jnp.where(self.under_covered(state), increment, 0)
        return state._replace(by_row=state.by_row._replace(weight=weight))

    def overfull_group(self, state: PlanState) -> Int[Array, ""]:
        """Return a group that is over its limit, or `NONE`."""
        assert state.room is not None
        groups = jnp.arange(len(state.room), dtype=np.int32)
        return fold(jnp.maximum, jnp.where(state.room < 0, groups, NONE))

    def rival_loss(self, state: PlanState, at: At) -> Float[Array, "*at"]:
        """Return the summed loss of the chosen columns that a column conflicts with."""
        losses = jnp.where(state.chosen, self.loss(state, None), 0)
        return pick(self.conflicts.column_sums(losses), at)
