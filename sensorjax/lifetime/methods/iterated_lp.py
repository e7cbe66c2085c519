"""Cardei et al.'s LP-MSC."""

import equinox as eqx
import numpy as np
from jaxtyping import Float
from scipy import sparse

from sensorjax.core import checks
from sensorjax.core.arrays import is_traced
from sensorjax.core.incumbent import Run
from sensorjax.core.memory import require_memory
from sensorjax.core.method import BuiltIn
from sensorjax.core.problem import Problem
from sensorjax.core.programs.program import Program
from sensorjax.core.programs.solve import BACKENDS, solve_program
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.lifetime.report import with_rest
from sensorjax.lifetime.solution import History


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
            raise ValueError("tolerance is 0, so the iterations might never end: give 0.01, say.")
        self.backend = checks.one_of("backend", backend, BACKENDS)

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return isinstance(problem, MaxLifetime) and not problem.disjoint

    def run(self, network: SparseNetwork, run: Run[Timetable]) -> None:
        whole = network.with_rows(network.demand > 0)
        energy = network.battery.copy()
        count = whole.columns
        size = count * (whole.covers.nnz + 4 * count)
        require_memory(400 * size, "LP-MSC's linear program", "use Exact() or CriticalTarget()")
        covers = []
        durations = []
        gained = []
        relaxed = []
        while whole.met(alive := energy >= self.tolerance).all():
            left = whole.with_columns(alive)
            unit = energy.max()
            program = _relaxation(left, energy[alive] / unit, count, network.battery.max() / unit)
            outcome = solve_program(program, run.deadline, self.backend)
            if outcome.x is None:
                break
            before = len(durations)
            for shares in outcome.x[:-count].reshape(count, -1) * unit:
                cover = np.zeros(count, bool)
                cover[alive], duration = _rounded(left, shares)
                # The solver's tolerance must not overdraw a battery.
                if (duration := energy[cover].min(initial=duration)) > 1e-9 * unit:
                    energy[cover] -= duration
                    covers.append(cover)
                    durations.append(duration)
            if len(durations) == before:
                break
            gained.append(sum(durations[before:]))
            relaxed.append(-outcome.bound * unit)
        slots = Slots(np.array(covers, bool).reshape(-1, count), np.array(durations))
        history = History(np.cumsum(gained), np.array(relaxed))
        run.offer(Timetable(with_rest(network, slots), history=history))


def _relaxation(network: SparseNetwork, energy: np.ndarray, covers: int, longest: float) -> Program:
    """The variables are each sensor's time `y`, cover by cover, and then each cover's `t`."""
    each = sparse.eye_array(covers)
    sensors = sparse.eye_array(network.columns)
    size = covers * network.columns
    blocks = [
        [-sparse.kron(np.ones((1, covers)), sensors), None],  # Σ y ≤ energy
        [sparse.kron(each, network.covers), -sparse.kron(each, network.demand[:, None])],
        [-sparse.eye_array(size), sparse.kron(each, np.ones((network.columns, 1)))],  # y ≤ t
    ]
    matrix = sparse.csr_array(sparse.block_array(blocks), dtype=float)
    matrix.eliminate_zeros()
    return Program(
        cost=np.r_[np.zeros(size), -np.ones(covers)],
        matrix=matrix,
        floor=np.r_[-energy, np.zeros(covers * len(network.demand) + size)],
        ceiling=np.full(size + covers, min(longest, energy.sum())),
        integer=np.zeros(size + covers, bool),
    )


def _rounded(
    network: SparseNetwork, times: Float[np.ndarray, " columns"]
) -> tuple[np.ndarray, float]:
    """Step 2: the cover runs for the longest time that some sensor of every target was given."""
    cover = np.zeros(network.columns, bool)
    if not times.max() > 0:
        return cover, 0.0
    lists = network.covers
    rows = np.split(lists.indices, lists.indptr[1:-1])
    ranked = [row[np.argsort(-times[row], kind="stable")] for row in rows]
    duration = min(times[row[q - 1]] for row, q in zip(ranked, network.demand, strict=True))
    for row, q in zip(ranked, network.demand, strict=True):
        # The paper leaves the choice open. A sensor that is already awake costs nothing more.
        cover[row[~cover[row]][: max(q - cover[row].sum(), 0)]] = True
    return cover, float(duration)
