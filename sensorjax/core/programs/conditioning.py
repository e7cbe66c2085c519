"""Rows that HiGHS cannot be trusted with, and what it gets in their place.

HiGHS takes numbers within about 1e-6 of each other for equal. Where a row's entries are a million
times apart, or differ by a millionth, it rules out valid points and so gives false bounds. So it
only ever gets rows whose entries are whole multiples of a coarse step. Any other row is rounded to
such a one, by our own arithmetic, in the direction that keeps every feasible point. A bound on that
program holds for the true one. Its optimum may break a true row, and is then cut off.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.core.programs.program import ROUNDING, Point, Program

PerRow = Float[np.ndarray, " rows"]
PerEntry = Float[np.ndarray, " entries"]

MOST_STEPS = 2**16
"""The most steps in a row's greatest entry. A step is then fifteen times HiGHS's tolerance."""

_LEAST_ENTRY = 1e-200
"""A row's greatest entry counts as at least this, so that dividing by it cannot overflow."""
_GREATEST_FLOOR = 2.0**50
"""No row adds up to this, so a floor further from 0 would say no more."""


def well_scaled(program: Program) -> Program:
    """Return an integer program that HiGHS can be trusted with, and that has all of this one's
    feasible points."""
    matrix = program.matrix
    is_plain = (matrix.data == matrix.data.round()) & (abs(matrix.data) <= MOST_STEPS)
    is_doubtful = program.floor != program.floor.round()
    is_doubtful[matrix.indptr.searchsorted(np.flatnonzero(~is_plain), "right") - 1] = True
    is_doubtful &= np.diff(matrix.indptr) > 0
    if not is_doubtful.any():
        return program

    entries, floors = _rounded(matrix[is_doubtful], program.floor[is_doubtful], program.integer)
    matrix = matrix.copy()
    matrix.data[is_doubtful.repeat(np.diff(matrix.indptr))] = entries
    matrix.eliminate_zeros()
    floor = program.floor.copy()
    floor[is_doubtful] = floors
    return dataclasses.replace(program, matrix=matrix, floor=floor)


def _rounded(
    rows: sparse.csr_array, floor: PerRow, integer: Bool[np.ndarray, " variables"]
) -> tuple[PerEntry, PerRow]:
    """Relax some rows, none of which is empty, and return their new entries and floors."""
    lengths = np.diff(rows.indptr)
    starts = rows.indptr[:-1]
    greatest = np.maximum.reduceat(abs(rows.data), starts).clip(min=_LEAST_ENTRY)
    finest_step = 2.0 ** np.ceil(np.log2(greatest)) / MOST_STEPS

    own_step = _own_steps(rows, greatest)
    step = np.where(own_step > 0, own_step, finest_step)

    # Variables are at least 0, so greater entries lose no point.
    in_steps = rows.data / step.repeat(lengths)
    in_steps = np.where(own_step.repeat(lengths) > 0, in_steps.round(), np.ceil(in_steps))
    entries = in_steps * step.repeat(lengths)

    # Whole variables add up to whole steps, so their floor can rise to the next.
    rounding = ROUNDING * (abs(floor) + greatest * lengths)
    floor = np.where(
        np.logical_and.reduceat(integer[rows.indices], starts),
        np.ceil((floor - rounding) / step) * step,
        np.floor(floor / finest_step) * finest_step,
    )

    # HiGHS's tolerances are absolute, so a row of small numbers is enlarged.
    unit = np.minimum(finest_step * MOST_STEPS, 1)
    return entries / unit.repeat(lengths), (floor / unit).clip(-_GREATEST_FLOOR, _GREATEST_FLOOR)


def _own_steps(rows: sparse.csr_array, greatest: PerRow) -> PerRow:
    """Find the step of which each row's entries are multiples, or 0 if it would be too fine.

    This is Euclid's algorithm, on all the rows at once.
    """
    lengths = np.diff(rows.indptr)
    starts = rows.indptr[:-1]
    shares = abs(rows.data) / greatest.repeat(lengths)

    def remainders(step: PerRow) -> PerEntry:
        steps = step.repeat(lengths)
        return abs(shares - (shares / steps).round() * steps)

    step = np.ones(len(greatest))
    while True:
        left = remainders(step)
        finer = np.minimum.reduceat(np.where(left > 0.5 / MOST_STEPS, left, np.inf), starts)
        if np.isinf(finer).all():
            break
        step = np.minimum(step, finer)

    count = (1 / step).round()
    is_exact = np.maximum.reduceat(remainders(1 / count), starts) <= ROUNDING
    return np.where(is_exact & (count <= MOST_STEPS), greatest / count, 0)


def without_point(program: Program, point: Point) -> Program | None:
    """Cut off a point that breaks rows of 0-1 variables. Return `None` if it breaks none.

    The new rows have entries of ±1, and every feasible point keeps them.
    """
    matrix = program.matrix
    point = point.round()
    is_binary = program.integer & (program.ceiling <= 1)
    has_others = abs(matrix) @ ~is_binary > 0
    rounding = ROUNDING * (abs(matrix) @ point)
    shortfalls = program.floor - matrix @ point - rounding
    broken = np.flatnonzero((shortfalls > 0) & ~has_others)
    if not len(broken):
        return None

    cuts = []
    floors = []
    for row in broken:
        must_change = _one_must_change(matrix[[row]].toarray()[0], point, shortfalls[row])
        cuts.append(sparse.csr_array([must_change * (1 - 2 * point)]))
        floors.append(1 - point[must_change].sum())
    return dataclasses.replace(
        program,
        matrix=sparse.vstack([matrix, *cuts], format="csr"),
        floor=np.concatenate([program.floor, floors]),
    )


def _one_must_change(
    entries: Point, point: Point, shortfall: float
) -> Bool[np.ndarray, " variables"]:
    """Mark few variables, of which any point that mends a row's `shortfall` must change one."""
    gain = (entries * (1 - 2 * point)).clip(min=0)
    least_first = np.argsort(gain, kind="stable")
    must_change = np.zeros(len(point), bool)
    must_change[least_first] = gain[least_first].cumsum() >= shortfall / 2
    return must_change
