"""LP-MSC, from Cardei et al., "Energy-Efficient Target Coverage in Wireless Sensor Networks"."""

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import is_traced
from sensorjax.core.incumbent import Run
from sensorjax.core.memory import require_memory
from sensorjax.core.method import BuiltIn
from sensorjax.core.problem import Problem
from sensorjax.core.programs.program import Program
from sensorjax.core.programs.solve import BACKENDS, solve_program
from sensorjax.lifetime.assembly import with_rest
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.lifetime.solution import History

_BYTES_PER_ENTRY = 400
"""The memory that solving takes, for each non-zero of the program."""
_ENTRIES_PER_VARIABLE = 4
"""What a variable adds to the program's size, besides an entry for each row that it sees."""
_NEGLIGIBLE = 1e-9
"""The part of the fullest battery below which a cover's time is the solver's noise."""


class IteratedLP(BuiltIn):
    """LP-MSC: relax the choice of as many covers as there are sensors, round each to a true cover,
    and repeat on the energy that is left.

    The schedule's `history` has the lifetime after each iteration.

    Args:
        tolerance: A sensor with less than this left counts as empty.
        backend: `"highs"` or `"scipy"`.
    """

    tolerance: float = eqx.field(static=True)
    backend: str = eqx.field(static=True)

    problems = (MaxLifetime,)

    def __init__(self, tolerance: float = 0.01, *, backend: str = "highs") -> None:
        if is_traced(tolerance):
            raise ValueError("tolerance cannot be traced: pass a number.")
        self.tolerance = float(checks.amounts("tolerance", tolerance))
        if self.tolerance == 0:
            raise checks.argument_error(
                "tolerance", "is 0, so the iterations might never end: give 0.01, say."
            )
        self.backend = checks.one_of("backend", backend, BACKENDS)

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return isinstance(problem, MaxLifetime) and not problem.disjoint

    def run(self, network: SparseNetwork, run: Run[Timetable]) -> None:
        wanted = network.with_rows(network.demand > 0)
        sensors = network.columns
        entries = sensors * (wanted.covers.nnz + _ENTRIES_PER_VARIABLE * sensors)
        require_memory(
            _BYTES_PER_ENTRY * entries, "LP-MSC's linear program", "use Exact() or CriticalTarget()"
        )

        # The paper's step 3 repeats the other two, for as long as the sensors left hold a cover.
        schedule = _GrowingSchedule(network.battery)
        gains = []
        relaxed_values = []
        while True:
            live = schedule.energy >= self.tolerance
            if not wanted.met(live).all():
                break

            # Step 1 solves the linear program, in units of the fullest battery.
            remaining = wanted.with_columns(live)
            unit = schedule.energy.max()
            energy = schedule.energy[live] / unit
            longest = network.battery.max() / unit
            program = _relaxation(remaining, energy, covers=sensors, longest=longest)
            outcome = solve_program(program, run.deadline, self.backend)
            if outcome.x is None:
                break

            # Step 2 rounds each of its covers.
            times = outcome.x[:-sensors].reshape(sensors, -1) * unit
            gain = schedule.add_rounded(remaining, live, times, _NEGLIGIBLE * unit)
            if gain == 0:
                break
            gains.append(gain)
            relaxed_values.append(-outcome.bound * unit)

        slots = Slots.of(schedule.covers, schedule.durations, sensors)
        history = History(np.cumsum(gains), np.array(relaxed_values))
        run.offer(Timetable(with_rest(network, slots), history=history))


class _GrowingSchedule:
    """The covers of the iterations so far, and the energy that they leave."""

    def __init__(self, battery: Float[np.ndarray, " sensors"]) -> None:
        self.energy = battery.copy()
        self.covers: list[Bool[np.ndarray, " sensors"]] = []
        self.durations: list[float] = []

    def add_rounded(
        self,
        remaining: SparseNetwork,
        live: Bool[np.ndarray, " sensors"],
        times: Float[np.ndarray, "covers live"],
        negligible: float,
    ) -> float:
        """Round and run each relaxed cover of the `live` sensors. Returns the lifetime gained."""
        before = len(self.durations)
        for relaxed_cover in times:
            members, duration = _rounded(remaining, relaxed_cover)
            cover = np.zeros(len(live), bool)
            cover[live] = members

            # The solver's tolerance must not overdraw a battery.
            duration = self.energy[cover].min(initial=duration)
            if duration > negligible:
                self.energy[cover] -= duration
                self.covers.append(cover)
                self.durations.append(duration)
        return sum(self.durations[before:])


def _relaxation(
    network: SparseNetwork, energy: Float[np.ndarray, " columns"], covers: int, longest: float
) -> Program:
    """The paper's linear program, for so many `covers`.

    The variables are y[j, i], the time of sensor i in cover j, and then t[j], the time of cover j.
    It maximises Σ t subject to

        Σ y[j, i] over the covers            ≤  energy[i],
        Σ y[j, i] over a row's sensors       ≥  the row's demand × t[j],
        y[j, i]  ≤  t[j]  ≤  longest.
    """
    sensors = network.columns
    times = covers * sensors
    each_cover = sparse.eye_array(covers)

    spent = sparse.kron(np.ones((1, covers)), sparse.eye_array(sensors))
    seen = sparse.kron(each_cover, network.covers)
    demanded = sparse.kron(each_cover, network.demand[:, None])
    cover_time = sparse.kron(each_cover, np.ones((sensors, 1)))
    blocks = [
        [-spent, None],
        [seen, -demanded],
        [-sparse.eye_array(times), cover_time],
    ]
    matrix = sparse.csr_array(sparse.block_array(blocks), dtype=float)
    matrix.eliminate_zeros()

    return Program(
        cost=np.concatenate([np.zeros(times), -np.ones(covers)]),
        matrix=matrix,
        floor=np.concatenate([-energy, np.zeros(covers * network.rows + times)]),
        ceiling=np.full(times + covers, min(longest, energy.sum())),
        integer=np.zeros(times + covers, bool),
    )


def _rounded(
    network: SparseNetwork, times: Float[np.ndarray, " columns"]
) -> tuple[Bool[np.ndarray, " columns"], float]:
    """Round the sensors' `times` in one relaxed cover to a true cover and its duration.

    The cover runs for the longest time that enough sensors of every row were given. With demands of
    1, that is the paper's t = min over targets of max over their sensors of y.
    """
    cover = np.zeros(network.columns, bool)
    if not times.max() > 0:
        return cover, 0.0

    duration = np.inf
    in_reach = np.split(network.covers.indices, network.covers.indptr[1:-1])
    for sensors, demand in zip(in_reach, network.demand, strict=True):
        longest_first = sensors[np.argsort(-times[sensors], kind="stable")]
        duration = min(duration, times[longest_first[demand - 1]])

        # The paper leaves the choice open. A sensor that is already awake costs nothing more.
        is_awake = cover[longest_first]
        lacking = max(demand - is_awake.sum(), 0)
        asleep = longest_first[~is_awake]
        cover[asleep[:lacking]] = True
    return cover, float(duration)
