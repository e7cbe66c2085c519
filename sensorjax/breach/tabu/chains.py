"""Running chains of tabu search on concrete input, against a clock."""

import jax
import numpy as np

from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.slices import per_call
from sensorjax.breach.tabu import kernel
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.memory import require_memory
from sensorjax.cover.lists import Lists

SHORT_SEARCH = 2048
"""Steps that are worth taking before a proof is tried."""
_FIRST_ROUND = 32  # steps; rounds then grow, since an easy problem meets its bound at once
_STEPS_PER_SENSOR = 40
_MOST_WORK = 3e9  # array elements visited in a search of the default length
_FEW_SENSORS = 128  # for which several chains do better than one long one


class TabuSearch:
    """Chains that start from the incumbent, and can be run on and on."""

    def __init__(
        self, network: BreachInstance, run: Run[Assignment], start: Assignment, chains: int | None
    ) -> None:
        self.network = network
        self.incumbent = run
        instance = _kernel_input(network)
        sensors = network.padded_sensors
        chains = chains or (4 if sensors <= _FEW_SENSORS else 1)
        rows = network.slots
        targets = len(instance.scaled_weights)
        require_memory(
            chains * (rows * (16.0 * targets + 8.0 * sensors) + 96.0 * sensors),
            f"A search with {chains:,} chains",
            "ask for fewer chains",
        )
        entropy = np.random.SeedSequence(np.asarray(jax.random.key_data(run.key)).tolist())
        self.chains = [
            TabuChain(network, instance, start, run.objective, seed)
            for seed in entropy.generate_state(chains, np.uint64)
        ]
        self._round = _FIRST_ROUND

    @property
    def default_steps(self) -> int:
        affordable = _MOST_WORK / sum(chain.step_work for chain in self.chains)
        return int(min(_STEPS_PER_SENSOR * self.network.padded_sensors, affordable + 1))

    def run(self, steps: int, deadline: Deadline) -> None:
        """Take so many steps in each chain, unless a proof or the deadline comes first."""
        while steps > 0 and not (self.incumbent.proved or deadline.passed):
            steps -= self.take_round(deadline, steps)
            self.offer()

    def take_round(self, deadline: Deadline, most: int = 2**62) -> int:
        """Take a few steps in each chain, and say how many."""
        self._round = min(2 * self._round, per_call(max(chain.step_work for chain in self.chains)))
        steps = min(self._round, most)
        for chain in self.chains:
            chain.advance(steps, deadline)
        return steps

    def offer(self) -> None:
        for chain in self.chains:
            if chain.improved is not None:
                improved = chain.improved
                chain.improved = None
                self.incumbent.offer(improved)


def _kernel_input(network: BreachInstance) -> kernel.TabuInput:
    """Without the targets that no assignment makes a difference to."""
    matters = (network.weights > 0) & ~network.blind
    sees = np.asarray(network.sees)[:, matters]
    weights = network.weights[matters]
    by_sensor = Lists.of_dense(sees)
    starts = np.pad(by_sensor.start, (0, network.padded_sensors - network.sensors), mode="edge")
    scaled_weights = np.ones(len(weights))
    if network.goal != "longest":
        # As fine as float64 can add exactly, over all slots and with the worst slot's penalty.
        _, exponent = np.frexp(weights.sum())
        bits = 47 - network.slots.bit_length()
        scaled_weights = np.ceil(np.ldexp(weights, bits - exponent), dtype=np.float64)
    return kernel.TabuInput(
        by_sensor._replace(start=starts), Lists.of_dense(sees.T), scaled_weights
    )


class TabuChain:
    """One run of the search. `improved` is its best assignment, if that has not been collected."""

    def __init__(
        self,
        network: BreachInstance,
        instance: kernel.TabuInput,
        start: Assignment,
        objective: float,
        seed: np.uint64,
    ) -> None:
        # The search for the longest breach changes the scaled_weights.
        self.network = network
        self.instance = instance._replace(scaled_weights=instance.scaled_weights.copy())
        self.improved: Assignment | None = None
        sensors = network.padded_sensors
        scaled_weights = instance.scaled_weights
        members = np.argsort(network.padded(start), kind="stable").astype(np.uint32)
        positions = np.argsort(members).astype(np.int64)
        self.state = kernel.TabuState(
            members=members,
            positions=positions,
            best=positions.copy(),
            best_score=np.full(2, np.inf),
            tabu=np.zeros((sensors, 3), np.int64),
            random=np.array([seed | np.uint64(1)]),
            kept=np.zeros(1 << sensors.bit_length()),
            added=np.zeros(sensors),
        )
        self.penalty = (
            float(scaled_weights.sum() // max(len(scaled_weights), 1))
            if network.goal == "worst"
            else 0.0
        )
        self._set_span(int(min(objective, network.slots)) if network.goal == "longest" else 1)

    def _set_span(self, span: int) -> None:
        """Start again from empty rows of this length. `advance` fills them."""
        (starts, targets), _, scaled_weights = self.instance
        rows = self.network.slots
        sensors = self.network.padded_sensors
        cells = rows * len(scaled_weights)
        owner = np.arange(sensors).repeat(np.diff(starts.view(np.int32)))
        self.scores = kernel.TabuScores(
            span=span,
            counts=np.zeros(cells, np.int32),
            owners=np.zeros(cells, np.uint32),
            unseen=np.arange(cells + 1, dtype=np.uint32),
            places=np.arange(cells, dtype=np.uint32),
            score=np.tile(
                np.bincount(owner, scaled_weights[targets], sensors).astype(float), (rows, 1)
            ),
            loss=np.zeros(sensors),
            breach=np.append(np.full(rows, scaled_weights.sum()), 0.0),
        )
        self.state.best_score[:] = np.inf
        self.state.tabu[:] = 0
        self.step = -self.network.sensors
        size = len(targets) / sensors
        degree = len(targets) / max(len(scaled_weights), 1)
        self._entry_work = 4 * rows + span * size * (1 + degree)
        self.step_work = kernel.CANDIDATES * (
            (size + span) * rows + size * degree + sensors * (2 + span / 4) + 50
        )

    def advance(self, steps: int, deadline: Deadline) -> None:
        network = self.network
        state = self.state
        while steps > 0 and not deadline.passed:
            start = self.step
            before = state.best_score.tolist()
            stop = start + steps if start >= 0 else min(start + per_call(self._entry_work), 0)
            settings = network.bandwidth, self.penalty, network.goal == "longest"
            self.step = kernel.search(self.instance, self.scores, state, *settings, start, stop)
            steps -= max(self.step, 0) - max(start, 0)
            if state.best_score.tolist() != before:
                self._collect()
            elif self.step < stop:  # nothing is unseen
                return

    def _collect(self) -> None:
        network = self.network
        span = self.scores.span
        best = (self.state.best[: network.sensors] // network.bandwidth).astype(np.int32)
        longest = span
        if network.goal == "longest":  # fewer unseen spans need not mean a shorter longest breach
            longest = int(min(network.objective(best), network.slots))
        if longest <= span:
            self.improved = best
        if 0 < longest < span:
            self._set_span(longest)
