"""`Search`: the best of several passes, each a whole schedule, with weights that learn in between.

The passes are those of `heuristics/multiplicative_weights.py`, or for disjoint covers those of
`heuristics/disjoint_covers.py`. A *chain* is a series of passes from its own random seeds.
"""

import functools
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from sensorjax.core.arrays import AnyArray, rounding_slack
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.lifetime.bounds import disjoint_bound, simple_bound
from sensorjax.lifetime.heuristics.disjoint_covers import disjoint_pass, first_disjoint_weights
from sensorjax.lifetime.heuristics.multiplicative_weights import first_weights, weighted_pass
from sensorjax.lifetime.instance import Network, Slots, Timetable, TracedNetwork, total

W = TypeVar("W")
"""The weights that one pass hands to the next."""

_TURNS = 20
"""The slots in which a pass spends an average battery. More come closer to the optimum."""
_DEFAULT_STEPS = 15
"""The passes after the first."""
_DEFAULT_DISJOINT_STEPS = 31
"""The passes after the first for disjoint covers, where each has far fewer slots."""


class _Heuristic(NamedTuple, Generic[W]):
    """The heuristic that a search repeats, bound to its network."""

    start: Callable[[UInt32[AnyArray, " columns"]], W]
    """Makes the first weights from a random seed for each sensor."""
    one_pass: Callable[[W], tuple[W, Slots]]
    default_steps: int
    good_enough: Float[AnyArray, ""]
    """The lifetime at which the search stops, since only rounding parts it from the bound."""


class _Chain(NamedTuple, Generic[W]):
    """The state of a chain under a trace."""

    passes: Int[Array, ""]
    weights: W
    best: Slots


def search(
    network: Network, run: Run[Timetable], *, steps: int | None = None, chains: int | None = None
) -> None:
    """Offer the best of a first pass and `steps` more, in each of the `chains`."""
    heuristic = _heuristic_for(network, run.deadline)
    if steps is None:
        steps = heuristic.default_steps
    chains = chains or 1
    columns = len(network.battery)

    if isinstance(network, TracedNetwork):
        run.offer(Timetable(_traced_search(heuristic, run.key, columns, steps, chains)))
        return

    random = run.random()
    for _ in range(chains):
        weights = heuristic.start(random.integers(2**32, size=columns, dtype=np.uint32))
        for _ in range(steps + 1):
            weights, slots = heuristic.one_pass(weights)
            run.offer(Timetable(slots))
            if run.objective >= heuristic.good_enough or run.deadline.passed:
                return


def _heuristic_for(network: Network, deadline: Deadline) -> _Heuristic:
    nearly = 1 - rounding_slack(network.battery.dtype) / 2
    if network.disjoint:
        return _Heuristic(
            start=functools.partial(first_disjoint_weights, network),
            one_pass=functools.partial(disjoint_pass, network, deadline),
            default_steps=_DEFAULT_DISJOINT_STEPS,
            good_enough=disjoint_bound(network) * nearly,
        )
    return _Heuristic(
        start=functools.partial(first_weights, network),
        one_pass=functools.partial(weighted_pass, network, deadline, _TURNS),
        default_steps=_DEFAULT_STEPS,
        good_enough=simple_bound(network) * nearly,
    )


def _traced_search(
    heuristic: _Heuristic[W], key: PRNGKeyArray, columns: int, steps: int, chains: int
) -> Slots:
    """Run the chains side by side, and return the longest schedule."""
    seeds = jax.random.bits(key, (chains * columns,), jnp.uint32).reshape(chains, columns)
    if chains == 1:
        return _traced_chain(heuristic, steps, seeds[0])

    active, duration = jax.vmap(functools.partial(_traced_chain, heuristic, steps))(seeds)
    longest = total(duration).argmax()
    return Slots(active[longest], duration[longest])


def _traced_chain(heuristic: _Heuristic[W], steps: int, seeds: UInt32[Array, " columns"]) -> Slots:
    """Run one chain, and return its longest schedule."""
    one_pass = jax.jit(heuristic.one_pass)  # so that one trace serves the shapes and the loop

    def unfinished(chain: _Chain[W]) -> Bool[Array, ""]:
        return (chain.passes <= steps) & (total(chain.best.duration) < heuristic.good_enough)

    def improve(chain: _Chain[W]) -> _Chain[W]:
        weights, slots = one_pass(chain.weights)
        is_better = total(slots.duration) > total(chain.best.duration)
        best = jax.tree.map(functools.partial(jnp.where, is_better), slots, chain.best)
        return _Chain(chain.passes + 1, weights, best)

    weights = heuristic.start(seeds)
    _, slot_shapes = jax.eval_shape(one_pass, weights)
    no_slots = jax.tree.map(jnp.zeros_like, slot_shapes)
    return lax.while_loop(unfinished, improve, _Chain(jnp.int32(0), weights, no_slots)).best
