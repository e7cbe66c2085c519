"""What is handed to HiGHS, and what is believed of its answers."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from benchmarks.brute_force.cases import amounts
from sensorjax.core.deadline import Deadline
from sensorjax.core.programs import solve
from sensorjax.core.programs.conditioning import MOST_STEPS, well_scaled, without_point
from sensorjax.core.programs.program import INFEASIBLE, Outcome, Program

pytestmark = pytest.mark.quick

NEVER = Deadline(None)
POINTS = np.array(list(itertools.product([0, 1], repeat=6)))
exact = np.vectorize(Fraction, otypes=[object])


def program_of(cost, matrix, floor, integer=True):
    ones = np.ones(len(cost))
    matrix = sparse.csr_array(np.array(matrix, float))
    return Program(np.array(cost, float), matrix, np.array(floor, float), ones, ones == integer)


def extreme_program(seed):
    """Two rows of extreme numbers, each of which some point only just keeps."""
    random = np.random.default_rng(seed)
    matrix = np.array([amounts(random, 6, extreme=True) for _ in range(2)])
    matrix *= random.choice([-1, 0, 1, 1], matrix.shape) * 2048 / matrix.max(1, keepdims=True)
    sums = matrix @ random.choice(POINTS)
    return program_of(random.integers(1, 9, 6), matrix, sums - 1e-9 * abs(sums), seed % 3 > 0)


def feasible(program, slack=0.0):
    sums = POINTS.astype(object) @ exact(program.matrix.toarray().T)
    return (sums >= exact(program.floor - slack)).all(1)


def test_rounded_rows_are_coarse_and_keep_every_point():
    for seed in range(150):
        program = extreme_program(seed)
        rounded = well_scaled(program)
        assert feasible(rounded, slack=1e-10)[feasible(program)].all(), seed
        for row in abs(rounded.matrix.toarray()):
            gaps = np.diff(np.unique(np.append(row, 0)))
            assert (gaps >= 0.99 * max(row.max(), 0.5) / MOST_STEPS).all(), seed


def test_entries_that_have_a_coarse_step_stay_as_they_are():
    cents = -np.array([[1999, 2500, 60001, 7]]) / 100 * (2048 / 700)
    rounded = well_scaled(program_of(np.ones(4), cents, [-2048.01]))
    assert rounded.matrix.toarray() == pytest.approx(cents, rel=1e-14)
    assert rounded.floor == pytest.approx(-2048, rel=1e-14)


def test_a_cut_rules_out_its_point_and_no_feasible_one():
    cuts = 0
    for seed in range(1, 120, 3):
        program = extreme_program(seed)
        is_feasible = feasible(program)
        for index in np.flatnonzero(~feasible(program, slack=1e-9))[::9]:
            cut = without_point(program, POINTS[index].astype(float))
            keeps_cuts = (cut.floor <= POINTS @ cut.matrix.T)[:, 2:].all(1)
            assert keeps_cuts[is_feasible].all()
            assert not keeps_cuts[index]
            cuts += 1
    assert cuts > 100


@pytest.mark.parametrize("backend", ["highs", "scipy"])
def test_an_optimum_that_only_the_rounding_allows_is_cut_off(backend):
    budget_row = -1024 * np.array([[1, 1 + 1e-7, 1 + 2e-7]])
    program = program_of([-3, -4, -5], budget_row, [-1024 * (2 + 1.5e-7)])
    outcome = solve.solve_program(program, NEVER, backend)
    assert outcome.x.round().tolist() == [1, 1, 0]
    assert outcome.bound == -7


def test_a_linear_program_gets_the_bound_that_its_duals_prove(monkeypatch):
    boast = Outcome(np.ones(2), bound=5.0, finished=True, duals=np.array([1.5]))
    monkeypatch.setattr(solve, "run_solver", lambda *_: boast)
    outcome = solve.solve_program(program_of([1, 2], [[1, 1]], [1], integer=False), NEVER)
    assert outcome.bound == pytest.approx(1)


@pytest.mark.parametrize(("floor", "is_infeasible"), [(2, False), (2.001, True)])
def test_a_linear_program_is_infeasible_only_with_a_certificate(floor, is_infeasible, monkeypatch):
    run_solver = solve.run_solver

    def deny_the_first(request, *others):
        return INFEASIBLE if len(request.program.cost) == 2 else run_solver(request, *others)

    monkeypatch.setattr(solve, "run_solver", deny_the_first)
    outcome = solve.solve_program(program_of([1, 2], [[1, 1]], [floor], integer=False), NEVER)
    assert outcome.infeasible == is_infeasible
