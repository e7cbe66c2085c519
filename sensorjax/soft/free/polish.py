"""Closing the last gap: linear programs on the exact holes, in a trust region."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sensorjax.core.deadline import Deadline
from sensorjax.core.programs.program import Program
from sensorjax.core.programs.solve import solve_program
from sensorjax.soft.free.feasible_region import Points
from sensorjax.soft.free.holes import Holes
from sensorjax.soft.free.instance import Configuration, FreeInstance

_MOST_STEPS = 80
_OVERLAP_PENALTY = 100.0
_MOVING_PENALTY = 1e-4  # or a sensor that nothing holds would jump to a corner of its trust region
_SPARE = 1e-7  # of the separation, for the solver's tolerance
_PATIENCE = 10  # steps at the present rate, within which a goal must lie


class Polished(NamedTuple):
    config: Configuration
    power: float
    """Of the worst hole. It is infinite if the separation is broken."""


def polish(
    instance: FreeInstance,
    config: Configuration,
    deadline: Deadline,
    *,
    goal: float = math.inf,
    enough: bool = False,
) -> Polished:
    """Move the sensors so as to lower the worst hole's power. It gives up once `goal` is out of
    reach and, if that is `enough`, stops as soon as it is met."""

    def merit(config: Configuration, holes: Holes) -> float:
        return _worst(holes) + _OVERLAP_PENALTY * instance.overlap(config)

    holes = instance.holes(config)
    trust = 0.05
    history = [merit(config, holes)]
    for _ in range(_MOST_STEPS):
        now = history[-1]
        apart = not instance.overlap(config)
        hopeless = len(history) > 4 and now - _PATIENCE * (history[-5] - now) / 4 > goal
        if hopeless or trust < 1e-8 or (enough and apart and now <= goal):
            break
        if (found := _step(instance, config, holes, trust, deadline)) is None:
            break
        promised = now - found[1]
        if promised < 1e-8 and apart:
            break
        trial = instance.moved(config, config.positions + found[0])
        trial_holes = instance.holes(trial)
        gained = now - merit(trial, trial_holes)
        if gained > 0:
            config = trial
            holes = trial_holes
            history.append(now - gained)
        trust = min(1.5 * trust, 0.3) if gained > 0.6 * promised else trust
        trust = trust / 2.5 if gained < 0.2 * promised else trust
    return Polished(config, math.inf if instance.overlap(config) else _worst(holes))


def _worst(holes: Holes) -> float:
    return float(holes.power.max()) if len(holes.power) else 0.0


def _step(
    instance: FreeInstance, config: Configuration, holes: Holes, trust: float, deadline: Deadline
) -> tuple[Points, float] | None:
    """The best move by the linear model, and the merit that it promises. The variables, in units of
    `trust`, are the moves up, the moves down, the fall in the worst power, and the overlap."""
    count, dimensions = config.positions.shape
    size = count * dimensions
    worst = _worst(holes)
    steepest = 16.0
    rows: list[tuple[np.ndarray, np.ndarray, np.ndarray, tuple[float, float]]] = []

    # A hole with very steep slopes is no local maximum, and those slopes hold only briefly.
    swing = np.abs(holes.slopes).sum((1, 2))
    usual = 6 * np.sqrt(max(worst, 0) + np.nanmax(config.ranges) ** 2)
    near_worst = holes.power + trust * (swing + usual / 2) >= worst
    live = near_worst & ((swing < usual) | (holes.power >= worst))
    # The fall is counted from a rise, which making room for the separation may call for.
    floor = (holes.power[live] - worst) / trust - steepest
    rows.append((holes.sensors[live], -holes.slopes[live], floor, (-1, 0)))

    wanted = instance.separation * (1 + _SPARE)
    pairs, offsets = instance.close_pairs(config, wanted + 2 * dimensions**0.5 * trust)
    gaps = np.linalg.norm(offsets, axis=1)
    offsets[gaps == 0, 0] = 1
    ways = offsets / np.where(gaps > 0, gaps, 1)[:, None]
    rows.append((pairs, np.stack([ways, -ways], 1), (wanted - gaps) / trust, (0, 1)))

    free = config.present & ~config.fixed
    if instance.within is not None:
        sensor, edge = instance.within.edges_near(config.positions, 1.5 * trust)
        sensor, edge = sensor[free[sensor]], edge[free[sensor]]
        foot, normal = instance.within.walls(config.positions[sensor], edge)
        room = ((config.positions[sensor] - foot) * normal).sum(1).clip(0)
        rows.append((sensor[:, None], normal[:, None], -room / trust, (0, 0)))

    values = []
    places = []
    lines = []
    top = 0
    for sensors, slopes, floor, last in rows:
        width = sensors.shape[1] * dimensions
        place = (sensors[:, :, None] * dimensions + np.arange(dimensions)).reshape(-1, width)
        slopes = slopes.reshape(-1, width)
        ones = np.ones((len(floor), 1), int)
        values.append(np.hstack([slopes, -slopes, ones * last]).ravel())
        places.append(np.hstack([place, place + size, ones * [2 * size, 2 * size + 1]]).ravel())
        lines.append(top + np.arange(len(floor)).repeat(2 * width + 2))
        top += len(floor)
    entries = np.concatenate(values), (np.concatenate(lines), np.concatenate(places))
    matrix = sparse.csr_array(sparse.coo_array(entries, shape=(top, 2 * size + 2)))
    matrix.data[np.abs(matrix.data) < 1e-8] = 0
    matrix.eliminate_zeros()
    most_fall = 2 * steepest if live.any() else steepest
    program = Program(
        cost=np.r_[np.full(2 * size, _MOVING_PENALTY / count), -1, _OVERLAP_PENALTY],
        matrix=matrix,
        floor=np.concatenate([row[2] for row in rows]),
        ceiling=np.r_[np.tile(free.repeat(dimensions), 2), most_fall, np.inf],
        integer=np.zeros(2 * size + 2, bool),
    )
    if (x := solve_program(program, deadline, "direct").x) is None:
        return None
    move = trust * (x[:size] - x[size : 2 * size]).reshape(count, dimensions)
    return move, worst + trust * (steepest - x[-2] + _OVERLAP_PENALTY * x[-1])
