"""Running chains of tabu search on concrete input, against a clock."""

import jax
import numpy as np

from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.kernels import steps_per_call
from sensorjax.breach.tabu import kernel
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.memory import require_memory
from sensorjax.cover.lists import Lists

SHORT_SEARCH = 2048
"""The steps that are worth taking before a proof is tried."""

_STEPS_PER_SENSOR = 40
"""The default length of a search, unless that is too much work."""
_MOST_WORK = 3e9
"""The most array elements that a search of the default length visits."""
_FIRST_ROUND = 64
"""The steps of the first round. Rounds start short, since an easy problem is soon solved."""

_FEW_SENSORS = 128
"""With up to so many sensors, several chains do better than one long one."""
_SEVERAL_CHAINS = 4

_EXACT_BITS = 47
"""The bits in the scaled weight of all slots. Float64 has 53, which leaves room for surcharges."""


class TabuSearch:
    """Chains that start from one assignment, and can be run on and on.

    Attributes:
        incumbent: What their improvements are offered to.
    """

    def __init__(
        self, network: BreachInstance, run: Run[Assignment], start: Assignment, chains: int | None
    ) -> None:
        self.network = network
        self.incumbent = run
        if not chains:
            chains = _SEVERAL_CHAINS if network.padded_sensors <= _FEW_SENSORS else 1

        instance = _kernel_input(network)
        require_memory(
            chains * _chain_bytes(network, targets=len(instance.scaled_weights)),
            f"A search with {chains:,} chains",
            "ask for fewer chains",
        )

        key_words = np.asarray(jax.random.key_data(run.key)).tolist()
        seeds = np.random.SeedSequence(key_words).generate_state(chains, np.uint64)
        self.chains = [TabuChain(network, instance, start, run.objective, seed) for seed in seeds]
        self._next_round = _FIRST_ROUND

    @property
    def default_steps(self) -> int:
        """The steps in each chain, if the user gives no number."""
        affordable = _MOST_WORK / sum(chain.step_work for chain in self.chains)
        return int(min(_STEPS_PER_SENSOR * self.network.padded_sensors, affordable + 1))

    def run(self, steps: int, deadline: Deadline) -> None:
        """Take so many steps in each chain, unless a proof or the deadline comes first."""
        while steps > 0 and not (self.incumbent.proved or deadline.passed):
            steps -= self.take_round(deadline, steps)
            self.offer()

    def take_round(self, deadline: Deadline, most: int | None = None) -> int:
        """Take a few steps in each chain, and say how many. Rounds double, up to a limit."""
        longest_round = steps_per_call(max(chain.step_work for chain in self.chains))
        steps = min(self._next_round, longest_round)
        self._next_round = 2 * steps
        if most is not None:
            steps = min(steps, most)

        for chain in self.chains:
            chain.advance(steps, deadline)
        return steps

    def offer(self) -> None:
        """Offer what the chains have found since the last time."""
        for chain in self.chains:
            improved = chain.improved
            if improved is not None:
                chain.improved = None
                self.incumbent.offer(improved)


class TabuChain:
    """One run of the search, from its own seed.

    Attributes:
        improved: Its best assignment, if that has not been collected.
        step: The kernel's step, which is negative while the scores are being filled.
        step_work: About how many array elements a step visits.
    """

    def __init__(
        self,
        network: BreachInstance,
        instance: kernel.TabuInput,
        start: Assignment,
        objective: float,
        seed: np.uint64,
    ) -> None:
        self.network = network
        # The search for the longest breach changes the weights, so each chain has its own.
        self.instance = instance._replace(scaled_weights=instance.scaled_weights.copy())
        self.state = _first_state(network, start, seed)
        self.improved: Assignment | None = None

        span = 1
        if network.goal == "longest":
            span = int(min(objective, network.slots))
        self._set_span(span)

    def advance(self, steps: int, deadline: Deadline) -> None:
        """Take so many steps, besides any that are needed to fill the scores."""
        while steps > 0 and not deadline.passed:
            start = self.step
            stop = start + steps
            if start < 0:
                stop = min(start + steps_per_call(self._entry_work), 0)

            score_before = self.state.best_score.tolist()
            self.step = kernel.search(self.instance, self.scores, self.state, start, stop)
            if start >= 0:
                steps -= self.step - start

            if self.state.best_score.tolist() != score_before:
                self._collect()
            elif self.step < stop:  # nothing is unseen
                return

    def _collect(self) -> None:
        """Note the kernel's new best, and shorten the span if that beats it."""
        network = self.network
        best = (self.state.best[: network.sensors] // network.bandwidth).astype(np.int32)
        if network.goal != "longest":
            self.improved = best
            return

        # Fewer unseen spans need not mean a shorter longest breach.
        longest = int(min(network.objective(best), network.slots))
        if longest <= self.scores.span:
            self.improved = best
        if 0 < longest < self.scores.span:
            self._set_span(longest)

    def _set_span(self, span: int) -> None:
        """Start again from empty rows of this length. `advance` fills them."""
        rows = self.network.slots
        sensors = self.network.padded_sensors
        self.scores = _empty_scores(self.instance, rows, span)
        self.state.best_score[:] = np.inf
        self.state.tabu[:] = 0
        self.step = -self.network.sensors

        # These follow the kernel's loops. The bare numbers are their overheads, in elements.
        pairs = len(self.instance.sees.items)
        size = pairs / sensors
        degree = pairs / max(len(self.instance.scaled_weights), 1)
        self._entry_work = 4 * rows + span * size * (1 + degree)
        candidate_work = (size + span) * rows + size * degree + sensors * (2 + span / 4) + 50
        self.step_work = kernel.PARAMETERS.candidates * candidate_work


def _kernel_input(network: BreachInstance) -> kernel.TabuInput:
    """The problem for the kernel, without the targets that no assignment makes a difference to."""
    matters = (network.weights > 0) & ~network.blind
    sees = np.asarray(network.sees)[:, matters]
    weights = network.weights[matters]

    by_sensor = Lists.of_dense(sees)
    dummies = network.padded_sensors - network.sensors
    by_sensor = by_sensor._replace(start=np.pad(by_sensor.start, (0, dummies), mode="edge"))

    if network.goal == "longest":
        scaled_weights = np.ones(len(weights))
    else:
        _, exponent = np.frexp(weights.sum())
        bits = _EXACT_BITS - network.slots.bit_length()
        scaled_weights = np.ceil(np.ldexp(weights, bits - exponent), dtype=np.float64)

    penalty = 0.0
    if network.goal == "worst":  # the weight of a mean target
        penalty = float(scaled_weights.sum() // max(len(scaled_weights), 1))

    return kernel.TabuInput(
        sees=by_sensor,
        seen_by=Lists.of_dense(sees.T),
        scaled_weights=scaled_weights,
        bandwidth=network.bandwidth,
        penalty=penalty,
        reweights=network.goal == "longest",
    )


def _chain_bytes(network: BreachInstance, targets: int) -> float:
    """The memory of one chain's scores and state."""
    sensors = network.padded_sensors
    per_row = 16.0 * targets + 8.0 * sensors
    return network.slots * per_row + 96.0 * sensors


def _first_state(network: BreachInstance, start: Assignment, seed: np.uint64) -> kernel.TabuState:
    sensors = network.padded_sensors
    members = np.argsort(network.padded(start), kind="stable").astype(np.uint32)
    positions = np.argsort(members).astype(np.int64)
    return kernel.TabuState(
        members=members,
        positions=positions,
        best=positions.copy(),
        best_score=np.full(2, np.inf),
        tabu=np.zeros((sensors, 3), np.int64),
        random=np.array([seed | np.uint64(1)]),  # xorshift must not start from 0
        kept=np.zeros(1 << sensors.bit_length()),
        added=np.zeros(sensors),
    )


def _empty_scores(instance: kernel.TabuInput, rows: int, span: int) -> kernel.TabuScores:
    """The scores of rows with no sensors, to which each sensor would add all that it sees."""
    sees = instance.sees
    weights = instance.scaled_weights
    sensors = len(sees.lengths)
    cells = rows * len(weights)

    sensor_of_entry = np.arange(sensors).repeat(sees.lengths)
    sizes = np.bincount(sensor_of_entry, weights[sees.items], sensors).astype(float)
    return kernel.TabuScores(
        span=span,
        counts=np.zeros(cells, np.int32),
        owners=np.zeros(cells, np.uint32),
        unseen=np.arange(cells + 1, dtype=np.uint32),
        places=np.arange(cells, dtype=np.uint32),
        score=np.tile(sizes, (rows, 1)),
        loss=np.zeros(sensors),
        breach=np.append(np.full(rows, weights.sum()), 0.0),
    )
