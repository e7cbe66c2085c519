"""`Gradient`: anneal a relaxed choice, round it and repair it."""

import functools
import math
import time
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from sensorjax.breach.network import Network
from sensorjax.breach.problem import MinBreach
from sensorjax.core import checks, xla
from sensorjax.core.annealing import Descent, anneal, begin
from sensorjax.core.arrays import is_traced, on_host
from sensorjax.core.memory import require_memory
from sensorjax.core.method import Deadline, Method
from sensorjax.core.solution import Solution
from sensorjax.placement.instance import instance_of
from sensorjax.placement.model import Model, build_model
from sensorjax.placement.problems import MaxCoverage, MinCost
from sensorjax.soft.anneal_breach import BreachLandscape
from sensorjax.soft.anneal_placement import PlacementLandscape
from sensorjax.soft.hardening import best_placement, best_schedule

_ROUND = 10  # steps between looks at the clock
_MOST_CELLS = 2**23  # in all chains together, unless more chains are asked for
_LEAST_CHOICE = 0.25  # a column below this is left to the repair

Landscape = PlacementLandscape | BreachLandscape


class Gradient(Method):
    """Anneal a relaxed choice by gradient descent, then round, repair and prune it. Traceable.

    Each of the `chains` starts at random, at a temperature of its own, and takes so many `steps` of
    Adam at the learning rate `rate`. The best result is returned. There are 16 chains unless given,
    or fewer on a very large problem.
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

    def run(self, problem: Any, deadline: Deadline, key: PRNGKeyArray) -> Solution:
        traced = is_traced(problem, key)
        if isinstance(problem, MinBreach):
            network = Network.of(problem)
            wishes = np.zeros((1, network.slots, network.sensors))
            if network.slots > 0 and network.targets:
                wishes = self._choices(BreachLandscape.of(network), deadline, key, traced)
            return best_schedule(problem, network, wishes[:, :, : network.sensors], deadline)
        model = build_model(problem)
        taken = self._traced(model, key) if traced else self._concrete(model, deadline, key)
        return best_placement(problem, model, taken, _LEAST_CHOICE, deadline)

    def _traced(self, model: Model, key: PRNGKeyArray) -> Float[Array, "chains columns"]:
        if 0 in model.covers.shape:
            return jnp.zeros((1, model.covers.shape[1]))
        return self._choices(PlacementLandscape.traced(model), Deadline(None), key, True)

    def _concrete(
        self, model: Model, deadline: Deadline, key: PRNGKeyArray
    ) -> Float[np.ndarray, "chains columns"]:
        instance = instance_of(model)
        if not instance.entries or not (instance.partial or instance.reachable.all()):
            return np.zeros((1, model.covers.shape[1]))
        landscape = PlacementLandscape.padded(instance.with_targets(instance.reachable))
        if landscape.covers is None:
            return np.zeros((1, model.covers.shape[1]))
        found = self._choices(landscape, deadline, key, False)
        taken = np.zeros((len(found), model.covers.shape[1]))
        taken[:, instance.origin] = found[:, : instance.columns]
        return taken

    def _choices(
        self, landscape: Landscape, deadline: Deadline, key: PRNGKeyArray, traced: bool
    ) -> Any:
        chains = int(self.chains or np.clip(_MOST_CELLS // landscape.cells, 1, 16))
        require_memory(
            32.0 * chains * landscape.cells, f"A descent with {chains:,} chains", "ask for fewer"
        )
        rate, steps = float(self.rate), int(self.steps)
        if traced:
            landscape = jax.lax.stop_gradient(landscape)
            descents = _begin(rate, chains, landscape, key)
            return _advance(rate, landscape, descents, _cooling(0, 1, steps))[1]
        return on_host(_against_clock, rate, chains, steps, landscape, key, deadline.share(0.8))


def _against_clock(
    rate: float, chains: int, steps: int, landscape: Landscape, key: Any, deadline: Deadline
) -> Array:
    """Short of time, it cools faster rather than stopping while hot."""
    landscape = jax.tree.map(jnp.asarray, landscape)
    descents = _begin(rate, chains, landscape, key)
    choices, done, rounds, seconds = jax.vmap(landscape.choice)(descents.point), 0.0, 0, 0.0
    while (left := math.ceil(steps / _ROUND) - rounds) > 0 and done < 1 and not deadline.passed:
        if rounds > 1:  # the first round's time is mostly compiling
            left = int(np.clip(deadline.left / seconds, 1, left))
        reached, started = done + (1 - done) / left, time.monotonic()
        descents, choices = _advance(rate, landscape, descents, _cooling(done, reached, _ROUND))
        choices.block_until_ready()
        done, rounds, seconds = reached, rounds + 1, time.monotonic() - started + 1e-9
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
    rate: float, landscape: Any, descents: Descent, coolness: Float[Array, " steps"]
) -> tuple[Descent, Array]:
    def chain(descent: Descent, heat: Any) -> Descent:
        optimiser = landscape.optimiser(rate)
        return anneal(landscape.loss, optimiser, descent, heat * coolness, landscape.project)

    # Hot chains forget their start and agree on a good plan. Cool ones differ, and some do better.
    chains = len(jax.tree.leaves(descents)[0])
    heats = 2 * 0.1 ** ((0.382 * np.arange(1, chains + 1)) % 1).astype(np.float32)
    descents = jax.vmap(chain)(descents, heats)
    return descents, jax.vmap(landscape.choice)(descents.point)
