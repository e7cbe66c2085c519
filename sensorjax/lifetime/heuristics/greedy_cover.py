"""A cheap cover of a traced network at given multipliers, by the placement kernel."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from sensorjax.core.arrays import AnyArray
from sensorjax.lifetime.instance import TracedNetwork
from sensorjax.placement.traced.greedy import construct


def cheap_cover(
    network: TracedNetwork,
    multiplier: Float[AnyArray, " columns"],
    allowed: Bool[AnyArray, " columns"],
    penalty: Float[AnyArray, " rows"] | None = None,
) -> Bool[AnyArray, " columns"]:
    """A greedy cover that meets every demand that it can. With a `penalty` for leaving each row
    unmet, which may be infinite, it then sheds the sensors that cost more than they save."""
    model = network.changed(cost=multiplier, allowed=allowed)
    cover = construct(model, None)
    if penalty is None:
        return cover
    index = np.arange(len(multiplier))

    def best_to_shed(cover: AnyArray) -> tuple[AnyArray, AnyArray]:
        depth = model.covers.count(cover)
        # Of several sensors that a row needs, each answers for its part of the penalty.
        at_stake = jnp.where(depth == network.demand, penalty / jnp.maximum(network.demand, 1), 0)
        saving = multiplier - network.column_sums(jnp.where(network.demand > 0, at_stake, 0))
        return cover, jnp.where(cover, saving, -np.inf)

    def shed(carry: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        return best_to_shed(carry[0] & (index != carry[1].argmax()))

    return lax.while_loop(lambda carry: carry[1].max() > 0, shed, best_to_shed(cover))[0]
