"""The longest lifetime of a few sensors, from every cover and in exact fractions."""

from fractions import Fraction

import numpy as np
from jaxtyping import Bool, Shaped

from sensorjax.core.deadline import Deadline
from sensorjax.core.enumeration import most_candidates
from sensorjax.core.incumbent import Incumbent
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable

_CELLS_PER_FRACTION = 2**11
"""An entry of the simplex table takes about the time of so many cells, over all the pivots."""

_as_fractions = np.vectorize(Fraction, otypes=[object])


def enumerate_lifetime(
    network: SparseNetwork, incumbent: Incumbent[Timetable], deadline: Deadline
) -> None:
    """Offer the optimum and its proof, if the sensors are few. This is slow, and a last resort."""
    sensors = network.columns
    if 2**sensors > most_candidates(sensors * (sensors + network.rows), last_resort=True):
        return
    covers, met = _useful_covers(network)

    shares = network.shares()
    is_partial = shares < 1
    constraints = sensors + int(is_partial.sum())
    if len(covers) > most_candidates(_CELLS_PER_FRACTION * constraints, last_resort=True):
        return

    # These are the rows of the master program.
    debts = _as_fractions(shares[is_partial]) - _as_fractions(met[:, is_partial].astype(float))
    matrix = np.hstack([_as_fractions(covers.astype(float)), debts]).T
    limits = _as_fractions(np.pad(network.battery, (0, constraints - sensors)))
    duration = _most_in_all(matrix, limits, deadline)
    if duration is not None:
        incumbent.offer(Timetable(Slots(covers, duration.astype(float)).without_padding()))
        incumbent.offer_bound(float(duration.sum()))


def _useful_covers(
    network: SparseNetwork,
) -> tuple[Bool[np.ndarray, "covers columns"], Bool[np.ndarray, "covers rows"]]:
    """List the covers that have no sensor to spare, and the rows that each meets."""
    subsets = np.arange(2**network.columns)
    awake = (subsets[:, None] >> np.arange(network.columns)) & 1 > 0
    met = awake.astype(float) @ network.by_column >= network.demand
    rows_met = met.sum(1)

    is_useful = met[:, network.shares() == 1].all(1)
    for sensor in range(network.columns):
        without = subsets & ~(1 << sensor)
        is_useful &= ~awake[:, sensor] | (rows_met[without] < rows_met)
    return awake[is_useful], met[is_useful]


def _most_in_all(
    matrix: Shaped[np.ndarray, "constraints covers"],
    limits: Shaped[np.ndarray, " constraints"],
    deadline: Deadline,
) -> Shaped[np.ndarray, " covers"] | None:
    """Find the `x >= 0` of greatest sum with `matrix @ x <= limits`, unless time runs out.

    This is the simplex method, with Bland's rule so that it cannot cycle. It starts from 0.
    """
    constraints, covers = matrix.shape
    table = np.hstack([matrix, _as_fractions(np.eye(constraints)), limits[:, None]])
    gains = _as_fractions(np.pad(np.ones(covers), (0, constraints)))
    basis = covers + np.arange(constraints)

    while (gains > 0).any():
        if deadline.passed:
            return None
        entering = np.argmax(gains > 0)
        column = table[:, entering].copy()
        limiting = np.flatnonzero(column > 0)
        ratios = table[limiting, -1] / column[limiting]
        tightest = limiting[ratios == ratios.min()]
        leaving = tightest[basis[tightest].argmin()]

        pivot_row = table[leaving] / column[leaving]
        table[column != 0] -= np.outer(column[column != 0], pivot_row)
        table[leaving] = pivot_row
        gains -= gains[entering] * pivot_row[:-1]
        basis[leaving] = entering

    values = np.zeros(covers + constraints, object)
    values[basis] = table[:, -1]
    return values[:covers]
