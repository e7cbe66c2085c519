"""Running chains of tabu search on concrete input, against a clock."""

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from sensorjax.breach import tabu
from sensorjax.breach.incumbent import Incumbent
from sensorjax.breach.lists import lists_of, per_call
from sensorjax.breach.network import Assignment, Network
from sensorjax.core.memory import require_memory
from sensorjax.core.method import Deadline

SHORT_SEARCH = 2048
"""Steps that are worth taking before a proof is tried."""
_FIRST_ROUND = 32  # steps; rounds then grow, since an easy problem meets its bound at once
_STEPS_PER_SENSOR = 40
_MOST_WORK = 3e9  # array elements visited in a search of the default length
_FEW_SENSORS = 128  # for which several chains do better than one long one


class TabuSearch:
    """Chains that start from the incumbent, and can be run on and on."""

    def __init__(self, incumbent: Incumbent, key: PRNGKeyArray, chains: int | None = None) -> None:
        self.incumbent, network = incumbent, incumbent.network
        instance, sensors = instance_of(network), network.padded_sensors
        chains = chains or (4 if sensors <= _FEW_SENSORS else 1)
        rows, targets = network.slots, len(instance.prices)
        require_memory(
            chains * (rows * (16.0 * targets + 8.0 * sensors) + 96.0 * sensors),
            f"A search with {chains:,} chains",
            "ask for fewer chains",
        )
        entropy = np.random.SeedSequence(np.asarray(jax.random.key_data(key)).tolist())
        self.chains = [
            Chain(network, instance, incumbent.assignment, incumbent.objective, seed)
            for seed in entropy.generate_state(chains, np.uint64)
        ]
        self._round = _FIRST_ROUND

    @property
    def default_steps(self) -> int:
        affordable = _MOST_WORK / sum(chain.step_work for chain in self.chains)
        return int(min(_STEPS_PER_SENSOR * self.incumbent.network.padded_sensors, affordable + 1))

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
            if chain.news is not None:
                news, chain.news = chain.news, None
                self.incumbent.offer(news)


def instance_of(network: Network) -> tabu.Instance:
    """Without the targets that no assignment makes a difference to."""
    matters = (network.weights > 0) & ~network.blind
    sees, weights = np.asarray(network.sees)[:, matters], network.weights[matters]
    by_sensor = lists_of(sees)
    starts = np.pad(by_sensor.starts, (0, network.padded_sensors - network.sensors), mode="edge")
    prices = np.ones(len(weights))
    if network.goal != "longest":
        # As fine as float64 can add exactly, over all slots and with the worst slot's penalty.
        _, exponent = np.frexp(weights.sum())
        bits = 47 - network.slots.bit_length()
        prices = np.ceil(np.ldexp(weights, bits - exponent), dtype=np.float64)
    return tabu.Instance(by_sensor._replace(starts=starts), lists_of(sees.T), prices)


class Chain:
    """One run of the search. `news` is its best assignment, if that has not been collected."""

    def __init__(
        self,
        network: Network,
        instance: tabu.Instance,
        start: Assignment,
        objective: float,
        seed: np.uint64,
    ) -> None:
        # The search for the longest breach changes the prices.
        self.network, self.instance = network, instance._replace(prices=instance.prices.copy())
        self.news: Assignment | None = None
        sensors, prices = network.padded_sensors, instance.prices
        members = np.argsort(network.padded(start), kind="stable").astype(np.uint32)
        positions = np.argsort(members).astype(np.int64)
        self.state = tabu.State(
            members=members,
            positions=positions,
            best=positions.copy(),
            record=np.full(2, np.inf),
            tabu=np.zeros((sensors, 3), np.int64),
            random=np.array([seed | np.uint64(1)]),
            kept=np.zeros(1 << sensors.bit_length()),
            added=np.zeros(sensors),
        )
        self.fee = float(prices.sum() // max(len(prices), 1)) if network.goal == "worst" else 0.0
        self._set_span(int(min(objective, network.slots)) if network.goal == "longest" else 1)

    def _set_span(self, span: int) -> None:
        """Start again from empty rows of this length. `advance` fills them."""
        (starts, targets), _, prices = self.instance
        rows, sensors = self.network.slots, self.network.padded_sensors
        cells, owner = rows * len(prices), np.arange(sensors).repeat(np.diff(starts))
        self.scores = tabu.Scores(
            span=span,
            counts=np.zeros(cells, np.int32),
            owners=np.zeros(cells, np.uint32),
            unseen=np.arange(cells + 1, dtype=np.uint32),
            places=np.arange(cells, dtype=np.uint32),
            score=np.tile(np.bincount(owner, prices[targets], sensors).astype(float), (rows, 1)),
            loss=np.zeros(sensors),
            breach=np.append(np.full(rows, prices.sum()), 0.0),
        )
        self.state.record[:] = np.inf
        self.state.tabu[:] = 0
        self.step = -self.network.sensors
        size, degree = len(targets) / sensors, len(targets) / max(len(prices), 1)
        self._entry_work = 4 * rows + span * size * (1 + degree)
        self.step_work = tabu.CANDIDATES * (
            (size + span) * rows + size * degree + sensors * (2 + span / 4) + 50
        )

    def advance(self, steps: int, deadline: Deadline) -> None:
        network, state = self.network, self.state
        while steps > 0 and not deadline.passed:
            start, before = self.step, state.record.tolist()
            stop = start + steps if start >= 0 else min(start + per_call(self._entry_work), 0)
            settings = network.bandwidth, self.fee, network.goal == "longest"
            self.step = tabu.search(self.instance, self.scores, state, *settings, start, stop)
            steps -= max(self.step, 0) - max(start, 0)
            if state.record.tolist() != before:
                self._collect()
            elif self.step < stop:  # nothing is unseen
                return

    def _collect(self) -> None:
        network, span = self.network, self.scores.span
        best = (self.state.best[: network.sensors] // network.bandwidth).astype(np.int32)
        longest = span
        if network.goal == "longest":  # fewer unseen spans need not mean a shorter longest breach
            longest = int(min(network.objective(best), network.slots))
        if longest <= span:
            self.news = best
        if 0 < longest < span:
            self._set_span(longest)
