"""Closing the last gap: successive linear programs on the exact holes, in a trust region.

The *merit* to lower is the worst hole's power, plus a penalty for sensors that stand too close.
Each step lowers a linear model of it, moving no coordinate by more than the trust region's size.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.soft.free.holes import Holes
from sensorjax.soft.free.instance import Configuration, FreeInstance
from sensorjax.soft.free.plane import Outline, Points


class _Parameters(NamedTuple):
    """The tuning of `polish`. Lengths are in the plane's unit, which is about one range."""

    most_steps: int = 80
    overlap_penalty: float = 100.0
    """The merit of each unit by which two sensors fall short of the separation."""
    moving_penalty: float = 1e-4
    """Without it, a sensor that nothing holds would jump to a corner of its trust region."""
    spare_separation: float = 1e-7
    """The share of the separation that is added for the solver's tolerance."""

    first_trust: float = 0.05
    most_trust: float = 0.3
    good_gain: float = 0.6
    """A step that gains more than this share of what the model predicts widens the region."""
    widening: float = 1.5
    poor_gain: float = 0.2
    """A step that gains less than this share narrows it."""
    narrowing: float = 2.5
    negligible: float = 1e-8
    """A trust region, a predicted gain or a slope that is smaller than this counts as 0."""

    recent_steps: int = 4
    """The present rate of progress is the mean over so many good steps."""
    patience: int = 10
    """A goal is out of reach if it is more than so many steps away, at the present rate."""

    usual_slope: float = 6.0
    """A local maximum's slopes add up to less than this many times its distance from a sensor."""
    steepest: float = 16.0
    """The most that the worst power may rise or fall in a step, in sizes of the trust region."""


_PARAMETERS = _Parameters()


class Polished(NamedTuple):
    config: Configuration
    power: float
    """The power of the worst hole. It is infinite if the separation is broken."""


def polish(
    instance: FreeInstance,
    config: Configuration,
    deadline: Deadline,
    *,
    goal: float = math.inf,
    stop_at_goal: bool = False,
) -> Polished:
    """Move the sensors so as to lower the worst hole's power, while `goal` is within reach."""
    holes = instance.holes(config)
    trust = _PARAMETERS.first_trust
    merits = [_merit(instance, config, holes)]
    for _ in range(_PARAMETERS.most_steps):
        merit = merits[-1]
        are_apart = not instance.overlap(config)
        if stop_at_goal and are_apart and merit <= goal:
            break
        if trust < _PARAMETERS.negligible or _is_out_of_reach(goal, merits):
            break

        step = _best_step(instance, config, holes, trust, deadline)
        if step is None:
            break
        predicted_gain = merit - step.predicted_merit
        if are_apart and predicted_gain < _PARAMETERS.negligible:
            break

        trial = instance.moved(config, config.positions + step.move)
        trial_holes = instance.holes(trial)
        gain = merit - _merit(instance, trial, trial_holes)
        if gain > 0:
            config = trial
            holes = trial_holes
            merits.append(merit - gain)
        trust = _next_trust(trust, gain, predicted_gain)
    return Polished(config, math.inf if instance.overlap(config) else holes.worst)


def _merit(instance: FreeInstance, config: Configuration, holes: Holes) -> float:
    return holes.worst + _PARAMETERS.overlap_penalty * instance.overlap(config)


def _is_out_of_reach(goal: float, merits: list[float]) -> bool:
    steps = _PARAMETERS.recent_steps
    if len(merits) <= steps:
        return False
    recent_gain = merits[-1 - steps] - merits[-1]
    return merits[-1] - _PARAMETERS.patience * recent_gain / steps > goal


def _next_trust(trust: float, gain: float, predicted_gain: float) -> float:
    if gain > _PARAMETERS.good_gain * predicted_gain:
        trust = min(_PARAMETERS.widening * trust, _PARAMETERS.most_trust)
    if gain < _PARAMETERS.poor_gain * predicted_gain:
        trust /= _PARAMETERS.narrowing
    return trust


class _Step(NamedTuple):
    move: Points
    predicted_merit: float


class _Constraints(NamedTuple):
    """Rows of the form: slopes · moves + `on_fall` × fall + `on_overlap` × overlap ≥ floor."""

    sensors: Int[np.ndarray, "rows involved"]
    slopes: Float[np.ndarray, "rows involved dimensions"]
    floor: Float[np.ndarray, " rows"]
    on_fall: int = 0
    on_overlap: int = 0


def _best_step(
    instance: FreeInstance, config: Configuration, holes: Holes, trust: float, deadline: Deadline
) -> _Step | None:
    """The best move by the linear model, or `None` if the solver finds none.

    The variables, in units of `trust`, are the moves up, the moves down, the fall in the worst
    power, and the overlap. Making room for the separation may call for a rise, and no variable may
    be negative. So the fall is counted from the steepest rise.
    """
    for_holes = _hole_constraints(config, holes, trust)
    constraints = [for_holes, _separation_constraints(instance, config, trust)]
    if instance.feasible is not None:
        constraints.append(_boundary_constraints(instance.feasible, config, trust))

    count, dimensions = config.positions.shape
    coordinates = count * dimensions
    steepest = _PARAMETERS.steepest
    most_fall = 2 * steepest if len(for_holes.floor) else steepest
    most_moves = np.tile(config.movable.repeat(dimensions), 2)
    moving_costs = np.full(2 * coordinates, _PARAMETERS.moving_penalty / count)
    program = Program(
        cost=np.r_[moving_costs, -1, _PARAMETERS.overlap_penalty],
        matrix=_matrix(constraints, count, dimensions),
        floor=np.concatenate([some.floor for some in constraints]),
        ceiling=np.r_[most_moves, most_fall, np.inf],
        integer=np.zeros(2 * coordinates + 2, bool),
    )
    solution = solve_program(program, deadline, "direct").x
    if solution is None:
        return None

    up, down = solution[:-2].reshape(2, count, dimensions)
    fall, overlap = solution[-2:]
    change = steepest - fall + _PARAMETERS.overlap_penalty * overlap
    return _Step(trust * (up - down), holes.worst + trust * change)


def _hole_constraints(config: Configuration, holes: Holes, trust: float) -> _Constraints:
    """No hole that could become the worst may rise above the new worst power."""
    worst = holes.worst
    total_slope = np.abs(holes.slopes).sum((1, 2))
    distance = np.sqrt(max(worst, 0) + np.nanmax(config.ranges) ** 2)
    usual_slope = _PARAMETERS.usual_slope * distance
    could_be_worst = holes.power + trust * (total_slope + usual_slope / 2) >= worst
    # A hole with very steep slopes is no local maximum, and those slopes hold only briefly.
    kept = could_be_worst & ((total_slope < usual_slope) | (holes.power >= worst))
    floor = (holes.power[kept] - worst) / trust - _PARAMETERS.steepest
    return _Constraints(holes.sensors[kept], -holes.slopes[kept], floor, on_fall=-1)


def _separation_constraints(
    instance: FreeInstance, config: Configuration, trust: float
) -> _Constraints:
    """Sensors that could come too close keep apart along the line between them."""
    wanted = instance.separation * (1 + _PARAMETERS.spare_separation)
    dimensions = config.positions.shape[1]
    pairs, offsets = instance.close_pairs(config, wanted + 2 * dimensions**0.5 * trust)
    gaps = np.linalg.norm(offsets, axis=1)
    offsets[gaps == 0, 0] = 1  # two at one point may part in any direction
    directions = offsets / np.where(gaps > 0, gaps, 1)[:, None]
    slopes = np.stack([directions, -directions], 1)
    return _Constraints(pairs, slopes, (wanted - gaps) / trust, on_overlap=1)


def _boundary_constraints(feasible: Outline, config: Configuration, trust: float) -> _Constraints:
    """A sensor stays on its own side of each edge that it could reach."""
    longest_move = 1.5 * trust  # a little more than the trust region's half diagonal
    near = feasible.edges_near(config.positions, longest_move)
    sensor, edge = near[:, config.movable[near[0]]]
    foot, normal = feasible.feet_and_normals(config.positions[sensor], edge)
    room = ((config.positions[sensor] - foot) * normal).sum(1).clip(0)
    return _Constraints(sensor[:, None], normal[:, None], -room / trust)


def _matrix(constraints: list[_Constraints], count: int, dimensions: int) -> sparse.csr_array:
    """The constraints on `count` sensors, with a column for each variable of `_best_step`."""
    coordinates = count * dimensions
    values = []
    columns = []
    rows = []
    height = 0
    for some in constraints:
        width = some.sensors.shape[1] * dimensions
        up = (some.sensors[:, :, None] * dimensions + np.arange(dimensions)).reshape(-1, width)
        slopes = some.slopes.reshape(-1, width)
        last_columns = np.tile([2 * coordinates, 2 * coordinates + 1], (len(up), 1))
        last_values = np.tile([some.on_fall, some.on_overlap], (len(up), 1))
        values.append(np.hstack([slopes, -slopes, last_values]).ravel())
        columns.append(np.hstack([up, up + coordinates, last_columns]).ravel())
        rows.append(height + np.arange(len(up)).repeat(2 * width + 2))
        height += len(up)

    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    matrix = sparse.csr_array(sparse.coo_array(entries, shape=(height, 2 * coordinates + 2)))
    matrix.data[np.abs(matrix.data) < _PARAMETERS.negligible] = 0
    matrix.eliminate_zeros()
    return matrix
