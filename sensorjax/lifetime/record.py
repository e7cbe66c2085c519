"""The best that a host method has so far."""

import math

import numpy as np
from jaxtyping import Float

from sensorjax.core.arrays import TOLERANCE
from sensorjax.lifetime.bounds import bound_prices
from sensorjax.lifetime.draining import Slots
from sensorjax.lifetime.network import Host


class Record:
    """The longest schedule and the least bound. `prices` are the duals that give the bound.

    One thread writes it, and another may read it at any moment.
    """

    def __init__(self, host: Host) -> None:
        self.slots = Slots(np.zeros((0, host.columns), bool), np.zeros(0))
        self.bound, self.prices = bound_prices(host)

    @property
    def lifetime(self) -> float:
        return math.fsum(self.slots.duration)

    @property
    def proved(self) -> bool:
        return self.bound <= self.lifetime * (1 + TOLERANCE / 2)

    def offer(self, slots: Slots) -> None:
        if math.fsum(slots.duration) > self.lifetime:
            self.slots = Slots(*(part[slots.duration > 0] for part in slots))

    def limit(self, bound: float, prices: Float[np.ndarray, " columns"] | None = None) -> None:
        if (bound := max(bound, self.lifetime)) < self.bound:
            self.bound, self.prices = bound, self.prices if prices is None else prices
