"""MINBREACH and its repair as a plain NumPy loop, for unit weights: the peer of `Elimination`."""

import numpy as np


def eliminate(covers: np.ndarray, bandwidth: int) -> np.ndarray:
    """Slots × sensors, after the paper's first phase. Counts are updated, not recomputed."""
    sees = np.ascontiguousarray(covers.T, np.float32)
    sensors = len(sees)
    slots = -(-sensors // bandwidth)
    assigned = np.ones((slots, sensors), bool)
    turns, seats = np.full(sensors, slots - 1), np.full((slots, 1), sensors - bandwidth)
    counts = np.tile(sees.sum(0), (slots, 1))
    loss = (counts == 1) @ sees.T
    while True:
        potential = turns + seats
        able = assigned & ((potential if sensors % bandwidth else seats) > 0)
        contribution = ((turns == 1) - loss + (seats == 1)) * able
        pick = contribution.argmax()
        if contribution.flat[pick] <= 0:
            pick = (potential * able).argmax()
            if not able.flat[pick]:
                return assigned
        slot, sensor = divmod(pick, sensors)
        assigned[slot, sensor] = False
        turns[sensor] = max(turns[sensor] - 1, 0)
        seats[slot] = max(seats[slot, 0] - 1, 0)
        counts[slot] -= sees[sensor]
        loss[slot] = sees @ (counts[slot] == 1)


def elimination(covers: np.ndarray, bandwidth: int) -> int:
    """The total breach once every sensor has exactly one slot."""
    preferences, sees = eliminate(covers, bandwidth), np.ascontiguousarray(covers.T, np.float32)
    unseen, taken = np.ones((len(preferences), len(covers)), np.float32), np.zeros(len(preferences))
    for sensor in np.lexsort((-sees.sum(1), ~preferences.any(0))):
        full = taken >= bandwidth
        slot = np.lexsort((taken, -(unseen @ sees[sensor]), ~preferences[:, sensor], full))[0]
        taken[slot] += 1
        unseen[slot] *= 1 - sees[sensor]
    return int(unseen.sum())
