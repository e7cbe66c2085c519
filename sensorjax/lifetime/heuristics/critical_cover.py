"""Building a cover from its most critical target outwards, as Greedy-MSC and Slijepcevic and
Potkonjak's heuristic both do."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Condition
from sensorjax.lifetime.instance import Network, TracedNetwork, least
from sensorjax.lifetime.kernels.greedy import CoverBuilder
from sensorjax.placement.model import Model
from sensorjax.placement.traced import scores_for
from sensorjax.placement.traced.greedy import GreedyBuilder
from sensorjax.placement.traced.scores import At, PlanState, pick


def critical_cover(
    network: Network,
    reach: Float[AnyArray, " rows"],
    spare: Float[AnyArray, " columns"],
    allowed: Bool[AnyArray, " columns"],
    cost: Float[AnyArray, " columns"] | None = None,
    worth: Float[AnyArray, " rows"] | None = None,
    *,
    prune: bool = False,
) -> Bool[AnyArray, " columns"]:
    """Until every demand is met, take the unmet row of least `reach`, and of its allowed columns
    the one that gains the most `worth` for its cost, with more `spare` breaking ties.

    The cover is empty if there is none.
    """
    if isinstance(network, TracedNetwork):
        model = network.changed(allowed=allowed, cost=cost)
        return traced_critical_cover(model, reach, spare, worth, prune=prune)[0]
    greedy = CoverBuilder.of(network, critical=True, prune=prune)
    greedy.order[:] = np.argsort(reach, kind="stable")
    greedy.energy[:] = spare
    if worth is not None:  # scaling by a power of two changes no comparison
        greedy = greedy._replace(worth=np.ldexp(worth, -np.frexp(worth.max())[1]))
    return greedy.covers(np.where(allowed, 1.0 if cost is None else cost, np.inf)[None])[0]


def traced_critical_cover(
    model: Model,
    reach: AnyArray,
    spare: AnyArray,
    worth: AnyArray | None = None,
    *,
    prune: bool = False,
    most_spare: int | None = None,
    possible: Condition | None = None,
) -> tuple[Bool[AnyArray, " columns"], Int[AnyArray, " rows"]]:
    """The cover, and how many picks saw each row. If `spare` holds integers, say what the largest
    can be. Say whether a cover is `possible`, if known."""
    if possible is None:
        possible = ~(~model.covered(model.everything())).any()
    scores = scores_for(model, reweighted=worth is not None, drops=prune)
    covers = model.covers
    rows, columns = covers.shape
    index = np.arange(rows, dtype=np.int32)
    most = np.inf if reach.dtype.kind == "f" else np.iinfo(reach.dtype).max
    # With room left for the scores to add the index, one `max` settles all three merits.
    folds = most_spare is not None and (rows + 1) * (most_spare + 1) << columns.bit_length() < 2**31

    def critical(need: AnyArray) -> AnyArray:
        """`rows` if all are met."""
        poorest = reach == least(jnp.where(need > 0, reach, most))
        return least(jnp.where((need > 0) & poorest, index, rows))

    def serve(carry: tuple[PlanState, AnyArray, AnyArray]) -> tuple[PlanState, AnyArray, AnyArray]:
        state, need, row = carry

        def rank(at: At) -> tuple[Array, ...]:
            gain = scores.gain(state, at)
            free = scores.free(state, at)
            tie = pick(spare, at)
            if model.cost is not None:
                return free, gain / scores.cost(at), tie
            if folds and most_spare is not None and gain.dtype == np.int32:
                return free, gain * (most_spare + 1) + tie
            return free, gain, tie

        column = scores.best_in_row(covers, jnp.asarray(row), rank)
        need = need - covers.column(column).astype(np.int32)
        return scores.flip(state, column, 1), need, critical(need)

    need = scores.demand() * possible
    start = scores.start(None if worth is None else jnp.asarray(worth)), need, critical(need)
    state, left, _ = lax.while_loop(lambda carry: carry[2] < rows, serve, start)
    return (
        GreedyBuilder(scores).complete(state, np.False_) if prune else state
    ).chosen, need - left


def run_down(xp: ModuleType, energy: AnyArray, cover: AnyArray) -> tuple[AnyArray, AnyArray]:
    """A disjoint cover runs until its weakest battery is empty, and its sensors then retire."""
    weakest = xp.where(cover, energy, np.inf).min()
    return xp.where(cover, 0, energy), xp.where(cover.any(), weakest, 0)
