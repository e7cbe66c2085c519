"""`Gradient`: anneal a relaxed choice, round it and repair it."""

import functools
import math
import time
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from sensorjax.breach.instance import BreachInstance
from sensorjax.breach.problem import MinBreach
from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, is_traced, on_host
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


class _Parameters(NamedTuple):
    """The tuning that `Gradient` does not leave to its user."""

    most_chains: int = 16
    most_cells: int = 2**23
    """The most numbers in all chains together, unless more chains are asked for."""
    hottest: float = 2
    """The highest temperature at which a chain starts."""
    coolest_share: float = 0.1
    """The lowest, as a share of that."""
    steps_per_round: int = 10
    """The steps between two checks of the deadline."""
    descent_share: float = 0.8
    """The share of the time that the descent may take. The rest is for hardening."""
    threshold: float = 0.25
    """A column whose probability ends below this is left to the repair."""


_PARAMETERS = _Parameters()

_GOLDEN_SECTION = 0.382
"""The fractional parts of its multiples are spread evenly, however many are taken."""
_BYTES_PER_CELL = 32.0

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
            choices = self._for_breach(instance, run)
        elif isinstance(instance, Model):
            choices = self._for_model(instance, run)
        else:
            choices = self._for_cover(instance, run)
        offer_rounded(instance, run, choices, np.array(_PARAMETERS.threshold, np.float32))

    def _for_breach(
        self, instance: BreachInstance, run: Run
    ) -> Float[AnyArray, "chains slots sensors"]:
        if not (instance.slots and instance.targets):
            return np.zeros((1, instance.slots, instance.sensors))
        return self._choices(BreachLandscape.of(instance), run)[:, :, : instance.sensors]

    def _for_model(self, model: Model, run: Run) -> Float[AnyArray, "chains columns"]:
        rows, columns = model.covers.shape
        if not (rows and columns):
            return jnp.zeros((1, columns))
        return self._choices(PlacementLandscape.traced(model), run)

    def _for_cover(self, instance: CoverInstance, run: Run) -> Float[np.ndarray, "chains columns"]:
        """The choices, in the columns of the model from which the instance came."""
        found = np.zeros((1, instance.columns))
        reachable = instance.with_targets(instance.reachable)
        has_answer = instance.partial or instance.reachable.all()
        if reachable.entries and has_answer:
            found = self._choices(PlacementLandscape.padded(reachable), run)

        model_columns = instance.origin.max(initial=-1) + 1
        choices = np.zeros((len(found), model_columns))
        choices[:, instance.origin] = found[:, : instance.columns]
        return choices

    def _choices(self, landscape: Landscape, run: Run) -> Float[AnyArray, "chains ..."]:
        """The relaxed choice at which each chain ends."""
        affordable = np.clip(_PARAMETERS.most_cells // landscape.cells, 1, _PARAMETERS.most_chains)
        chains = int(self.chains or affordable)
        size = _BYTES_PER_CELL * chains * landscape.cells
        require_memory(size, f"A descent with {chains:,} chains", "ask for fewer")

        rate = float(self.rate)
        steps = int(self.steps)
        if not run.traced:
            deadline = run.deadline.share(_PARAMETERS.descent_share)
            return on_host(_against_clock, rate, chains, steps, landscape, run.key, deadline)
        landscape = jax.lax.stop_gradient(landscape)
        descents = _begin(rate, chains, landscape, run.key)
        _, choices = _advance(rate, landscape, descents, _cooling(0, 1, steps))
        return choices


def _against_clock(
    rate: float,
    chains: int,
    steps: int,
    landscape: Landscape,
    key: PRNGKeyArray,
    deadline: Deadline,
) -> Float[Array, "chains ..."]:
    """Descend in rounds. Short of time, it cools faster rather than stopping while hot."""
    landscape = jax.tree.map(jnp.asarray, landscape)
    descents = _begin(rate, chains, landscape, key)
    choices = jax.vmap(landscape.choice)(descents.point)
    rounds = math.ceil(steps / _PARAMETERS.steps_per_round)
    progress = 0.0
    round_seconds = math.inf
    for done in range(rounds):
        if progress >= 1 or deadline.passed:
            break
        rounds_left = rounds - done
        if done > 1:  # the first round's time is mostly compiling
            rounds_left = int(np.clip(deadline.left / round_seconds, 1, rounds_left))
        next_progress = progress + (1 - progress) / rounds_left
        cooling = _cooling(progress, next_progress, _PARAMETERS.steps_per_round)

        started = time.monotonic()
        descents, choices = _advance(rate, landscape, descents, cooling)
        choices.block_until_ready()
        round_seconds = time.monotonic() - started + 1e-9  # a coarse clock may not have moved
        progress = next_progress
    return choices


def _cooling(start: float, stop: float, steps: int) -> Float[np.ndarray, " steps"]:
    """Each step's share of the first temperature, as progress goes from `start` to `stop`."""
    return 1 - np.linspace(start, stop, steps + 1, dtype=np.float32)[1:]


def _first_temperatures(chains: int) -> Float[np.ndarray, " chains"]:
    """A temperature for each chain, spread evenly on a logarithmic scale.

    Hot chains forget their start and agree on a good plan. Cool ones differ, and some do better.
    """
    fractions = (_GOLDEN_SECTION * np.arange(1, chains + 1)) % 1
    return _PARAMETERS.hottest * _PARAMETERS.coolest_share ** fractions.astype(np.float32)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _begin(rate: float, chains: int, landscape: Landscape, key: PRNGKeyArray) -> Descent:
    def begin_one(chain: Array) -> Descent:
        start = landscape.start(jax.random.fold_in(key, chain))
        return begin(landscape.optimiser(rate), start)

    return jax.vmap(begin_one)(jnp.arange(chains, dtype=jnp.int32))


@functools.partial(xla.jit, static_argnums=0)
def _advance(
    rate: float, landscape: Landscape, descents: Descent, cooling: Float[Array, " steps"]
) -> tuple[Descent, Float[Array, "chains ..."]]:
    """Take some steps in each chain, and give its choice after them."""

    def advance_one(descent: Descent, first_temperature: AnyArray) -> Descent:
        temperatures = first_temperature * cooling
        optimiser = landscape.optimiser(rate)
        return anneal(landscape.loss, optimiser, descent, temperatures, landscape.project)

    chains = len(jax.tree.leaves(descents)[0])
    descents = jax.vmap(advance_one)(descents, _first_temperatures(chains))
    return descents, jax.vmap(landscape.choice)(descents.point)
