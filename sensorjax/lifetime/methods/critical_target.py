"""Cardei et al.'s Greedy-MSC."""

import math
from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from sensorjax.core import bits, checks
from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.lifetime.bounds import simple_bound
from sensorjax.lifetime.heuristics.critical_cover import (
    critical_cover,
    run_down,
    traced_critical_cover,
)
from sensorjax.lifetime.heuristics.slot_loop import SlotRule, SlotState, run_slots
from sensorjax.lifetime.instance import (
    Network,
    Slots,
    SparseNetwork,
    Timetable,
    TracedNetwork,
    least,
)
from sensorjax.lifetime.kernels.slots import unit_runs
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.lifetime.report import with_rest

_MOST_SLOTS = 2**14  # unless batteries of 1 would need more
_MOST_UNITS = 2**30  # in reach of one target, so that sums fit in int32


class CriticalTarget(BuiltIn):
    """Greedy-MSC: build a cover, run it for `granularity`, and repeat. Traceable.

    Each pick takes the unseen target with the least energy in reach, and then the sensor in reach
    of it that sees the most unseen targets, with more energy left breaking ties. Disjoint covers
    each run until they are spent.

    Args:
        granularity: A time. Energy is counted in whole units of it.
    """

    granularity: float = eqx.field(static=True)

    problems = (MaxLifetime,)
    traceable = True
    one_pass = True

    def __init__(self, granularity: float = 0.1) -> None:
        if is_traced(granularity):
            raise ValueError("granularity sets a shape, so it cannot be traced: pass a number.")
        self.granularity = float(checks.amounts("granularity", granularity))
        if self.granularity == 0:
            raise ValueError("granularity is 0: give the time for which a cover runs, such as 0.1.")

    def run(self, network: Network, run: Run[Timetable]) -> None:
        if not network.disjoint:
            return run.offer(self._in_units(network, run.deadline))
        start = SlotState(network.battery, np.inf)
        return run.offer(
            Timetable(run_slots(_Disjoint(), network, start, network.sites, run.deadline)[1])
        )

    def _in_units(self, network: Network, deadline: Deadline) -> Timetable:
        xp = network.xp
        sites = network.sites
        battery = network.battery if network.known_battery is None else network.known_battery
        if is_traced(battery) or battery.sum() > _MOST_UNITS * self.granularity:
            # A battery that stands for mains power must not coarsen the count of all the others.
            huge = battery.sum() > _MOST_UNITS * self.granularity
            most = xp.where(huge, simple_bound(network.replace(share=None)), np.inf)
            battery = xp.minimum(battery, most)
        units, unit = _whole_units(battery, self.granularity)
        room = min(sites * math.ceil(min(1 / self.granularity, 2**20)), 4 * _MOST_SLOTS)
        most_units = None
        strides = True
        if not is_traced(units):
            total = int(units.sum())
            room = max(room, _MOST_SLOTS)
            # Rounded up, so that few rules are ever compiled.
            most_units = (1 << int(units.max(initial=0)).bit_length()) - 1
            room, strides = min(room, total), total > room
        units = bits.pad_to(xp.asarray(units), len(network.battery))
        covers = simple_bound(network.replace(battery=units.astype(float), share=None))
        # Without room for a slot per unit, slots last for several. One that is cut short has
        # emptied a sensor, so there are no more of those than sites.
        stride = xp.ceil(covers / max(room, 1) - 1e-4).clip(1, _MOST_UNITS).astype(np.int32)
        slots = room + sites * strides
        residual = SlotState(units, stride, by_row=network.row_sums(units).astype(np.int32))
        rule = _InUnits(most_units, strides)
        left, (active, length) = run_slots(rule, network, residual, slots, deadline)
        spent = (units - left.energy).sum() * unit
        return Timetable(with_rest(network, Slots(active, length * unit)), spent=spent)


def _whole_units(battery: AnyArray, granularity: float) -> tuple[AnyArray, AnyArray]:
    """Each battery as a count, and the time that one stands for."""
    xp = namespace(battery)
    if xp is not np:
        battery = lax.stop_gradient(battery)
    unit = granularity * xp.maximum(xp.ceil(battery.sum() / granularity / _MOST_UNITS), 1)
    slack = 1 + 4 * float(np.finfo(battery.dtype).eps)  # 0.3 / 0.1 is a little under 3
    return xp.floor(battery / unit * slack).astype(np.int32), unit


class _InUnits(SlotRule):
    """`by_row` is the energy in reach of each row."""

    most_units: int | None = eqx.field(static=True)
    strides: bool = eqx.field(static=True)
    """Whether a slot may last for several units."""

    bitwise = True

    def step(
        self, network: TracedNetwork, residual: SlotState
    ) -> tuple[SlotState, AnyArray, AnyArray]:
        units = residual.energy
        reach = residual.by_row
        assert reach is not None
        possible = None
        if network.single:  # which saves a pass over the sensors
            possible = least(jnp.where(network.demand > 0, reach, 1)) > 0
        cover, depth = traced_critical_cover(
            network.changed(allowed=units > 0),
            _per_sensor(network, reach),
            units,
            most_spare=self.most_units,
            possible=possible,
        )
        if self.strides:
            weakest = least(jnp.where(cover, units, _MOST_UNITS + 1))
            length = jnp.where(weakest > _MOST_UNITS, 0, jnp.minimum(weakest, residual.length))
        else:
            length = (least(-depth) < 0).astype(np.int32)
        left = residual._replace(energy=units - length * cover, by_row=reach - length * depth)
        return left, cover, length

    def runs(
        self, network: SparseNetwork, residual: SlotState
    ) -> Iterator[tuple[SlotState, Slots]]:
        return unit_runs(network, residual)


class _Disjoint(SlotRule):
    def step(self, network: Network, residual: SlotState) -> tuple[SlotState, AnyArray, AnyArray]:
        energy = residual.energy
        reach = _per_sensor(network, network.row_sums(energy))
        cover = critical_cover(network, reach, energy, energy > 0)
        energy, duration = run_down(network.xp, energy, cover)
        return residual._replace(energy=energy), cover, duration


def _per_sensor(network: Network, reach: AnyArray) -> AnyArray:
    """The energy in reach of each row, for each sensor that it needs."""
    return reach if network.single else reach / network.xp.maximum(network.demand, 1)
