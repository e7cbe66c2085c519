"""`Gradient`: anneal a relaxed choice, round it and repair it."""

import functools
import math
import time

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from sensorjax.breach.instance import BreachInstance
from sensorjax.breach.problem import MinBreach
from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Scalar, is_traced, on_host
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.memory import require_memory
from sensorjax.core.method import BuiltIn
from sensorjax.core.tracing import xla
from sensorjax.cover.instance import CoverInstance
from sensorjax.placement.model import Model
from sensorjax.placement.problem import MaxCoverage, MinCost
from sensorjax.soft.descent import Descent, anneal, begin
from sensorjax.soft.gradient.breach import BreachLandscape
from sensorjax.soft.gradient.placement import PlacementLandscape
from sensorjax.soft.hardening import Roundable, offer_rounded

_ROUND = 10  # steps between checks of the deadline
_MOST_CELLS = 2**23  # in all chains together, unless more chains are asked for
_LEAST_CHOICE = np.array(0.25, np.float32)  # a column below this is left to the repair

Landscape = PlacementLandscape | BreachLandscape


class Gradient(BuiltIn):
    """Anneal a relaxed choice by gradient descent, then round, repair and prune it. Traceable.

    Each chain starts at random, at a temperature of its own. The best result is returned.

    Args:
        steps: How many steps of Adam each chain takes.
        chains: How many chains there are: by default 16, or fewer on a very large problem.
        rate: The learning rate.
    """

    steps: int = eqx.field(static=True, default=300)
    chains: int | None = eqx.field(static=True, default=None)
    rate: float = eqx.field(static=True, default=0.05)

    problems = (MinCost, MaxCoverage, MinBreach)
    traceable = True

    def __check_init__(self) -> None:
        checks.count("steps", self.steps)
        if self.chains is not None:
            checks.count("chains", self.chains, least=1)
        if is_traced(self.rate) or not checks.amounts("rate", self.rate) > 0:
            raise ValueError("rate must be a concrete number above 0, such as 0.05.")

    def run(self, instance: Roundable, run: Run) -> None:
        if isinstance(instance, BreachInstance):
            choices = np.zeros((1, instance.slots, instance.sensors))
            if instance.slots and instance.targets:
                choices = self._choices(BreachLandscape.of(instance), run)[:, :, : instance.sensors]
        elif isinstance(instance, Model):
            choices = jnp.zeros((1, instance.covers.shape[1]))
            if 0 not in instance.covers.shape:
                choices = self._choices(PlacementLandscape.traced(instance), run)
        else:
            choices = self._concrete(instance, run)
        offer_rounded(instance, run, choices, _LEAST_CHOICE)

    def _concrete(self, instance: CoverInstance, run: Run) -> Float[np.ndarray, "chains columns"]:
        """In the columns of the model."""
        found = np.zeros((1, instance.columns))
        width = instance.origin.max(initial=-1) + 1
        rest = instance.with_targets(instance.reachable)
        if rest.entries and (instance.partial or instance.reachable.all()):
            found = self._choices(PlacementLandscape.padded(rest), run)
        taken = np.zeros((len(found), width))
        taken[:, instance.origin] = found[:, : instance.columns]
        return taken

    def _choices(self, landscape: Landscape, run: Run) -> AnyArray:
        chains = int(self.chains or np.clip(_MOST_CELLS // landscape.cells, 1, 16))
        what = f"A descent with {chains:,} chains"
        require_memory(32.0 * chains * landscape.cells, what, "ask for fewer")
        rate = float(self.rate)
        steps = int(self.steps)
        key = run.key
        if run.traced:
            landscape = jax.lax.stop_gradient(landscape)
            descents = _begin(rate, chains, landscape, key)
            return _advance(rate, landscape, descents, _cooling(0, 1, steps))[1]
        return on_host(_against_clock, rate, chains, steps, landscape, key, run.deadline.share(0.8))


def _against_clock(
    rate: float,
    chains: int,
    steps: int,
    landscape: Landscape,
    key: PRNGKeyArray,
    deadline: Deadline,
) -> Array:
    """Short of time, it cools faster rather than stopping while hot."""
    landscape = jax.tree.map(jnp.asarray, landscape)
    descents = _begin(rate, chains, landscape, key)
    choices = jax.vmap(landscape.choice)(descents.point)
    done = 0.0
    rounds = 0
    seconds = 0.0
    while (left := math.ceil(steps / _ROUND) - rounds) > 0 and done < 1 and not deadline.passed:
        if rounds > 1:  # the first round's time is mostly compiling
            left = int(np.clip(deadline.left / seconds, 1, left))
        reached = done + (1 - done) / left
        started = time.monotonic()
        descents, choices = _advance(rate, landscape, descents, _cooling(done, reached, _ROUND))
        choices.block_until_ready()
        done = reached
        rounds = rounds + 1
        seconds = time.monotonic() - started + 1e-9
    return choices


def _cooling(start: float, stop: float, steps: int) -> Float[np.ndarray, " steps"]:
    return 1 - np.linspace(start, stop, steps + 1, dtype=np.float32)[1:]


@functools.partial(jax.jit, static_argnums=(0, 1))
def _begin(rate: float, chains: int, landscape: Landscape, key: PRNGKeyArray) -> Descent:
    def chain(index: Array) -> Descent:
        return begin(landscape.optimiser(rate), landscape.start(jax.random.fold_in(key, index)))

    return jax.vmap(chain)(jnp.arange(chains, dtype=jnp.int32))


@functools.partial(xla.jit, static_argnums=0)
def _advance(
    rate: float, landscape: Landscape, descents: Descent, coolness: Float[Array, " steps"]
) -> tuple[Descent, Array]:
    def chain(descent: Descent, temperature: Scalar) -> Descent:
        optimiser = landscape.optimiser(rate)
        return anneal(landscape.loss, optimiser, descent, temperature * coolness, landscape.project)

    # Hot chains forget their start and agree on a good plan. Cool ones differ, and some do better.
    chains = len(jax.tree.leaves(descents)[0])
    temperatures = 2 * 0.1 ** ((0.382 * np.arange(1, chains + 1)) % 1).astype(np.float32)
    descents = jax.vmap(chain)(descents, temperatures)
    return descents, jax.vmap(landscape.choice)(descents.point)
