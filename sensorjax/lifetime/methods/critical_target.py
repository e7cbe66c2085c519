"""Greedy-MSC, from Cardei et al., "Energy-Efficient Target Coverage in Wireless Sensor Networks".

The rules here are its outer loop, which runs each cover for the granularity `w` and takes that from
its sensors. Subtracting `w` in floats would miss 0, so energy is counted in whole units of it.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int, Real

from sensorjax.core import bits, checks
from sensorjax.core.arrays import AnyArray, is_traced, namespace
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.lifetime.assembly import with_rest
from sensorjax.lifetime.bounds import simple_bound
from sensorjax.lifetime.heuristics.covers import critical_cover, traced_critical_cover
from sensorjax.lifetime.heuristics.slot_loop import Slot, SlotRule, run_down, run_slots
from sensorjax.lifetime.instance import (
    Network,
    Slots,
    SparseNetwork,
    Timetable,
    TracedNetwork,
    smallest,
)
from sensorjax.lifetime.kernels.slots import unit_batches
from sensorjax.lifetime.problem import MaxLifetime

_USUAL_ROOM = 2**14
"""The slots that known batteries may fill, unless batteries of 1 would need more."""
_MOST_ROOM = 2**16
"""The most slots of full length, however fine the granularity."""
_MOST_UNITS = 2**30
"""The most units in reach of one target, so that sums fit in int32."""
_STRIDE_TOLERANCE = 1e-4
"""Keeps rounding from lengthening the slots where they just fit."""

_Energy = Float[AnyArray, " columns"]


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
            raise checks.argument_error(
                "granularity", "is 0: give the time for which a cover runs, such as 0.1."
            )

    def run(self, network: Network, run: Run[Timetable]) -> None:
        if network.disjoint:
            _, slots = run_slots(_Disjoint(), network, network.battery, network.sites, run.deadline)
            run.offer(Timetable(slots))
        else:
            run.offer(_greedy_msc(network, self.granularity, run.deadline))


class _Count(NamedTuple):
    """What Greedy-MSC carries from one slot to the next, all in whole units."""

    units: Real[AnyArray, " columns"]
    """The energy that each sensor has left."""
    stride: Int[AnyArray, ""]
    """The length of a full slot."""
    reach: Int[AnyArray, " rows"]
    """The energy in reach of each row."""


def _greedy_msc(network: Network, granularity: float, deadline: Deadline) -> Timetable:
    """Run the paper's heuristic, with longer slots if there would be too many."""
    xp = network.xp
    units, unit = _whole_units(_usable_batteries(network, granularity), granularity)
    rule, room = _rule_and_room(units, network.sites, granularity)
    units = bits.pad_to(xp.asarray(units), len(network.battery))

    # Without room for a slot per unit, slots last for several.
    most_covers = simple_bound(network.replace(battery=units.astype(float), share=None))
    stride = xp.ceil(most_covers / max(room, 1) - _STRIDE_TOLERANCE)
    stride = stride.clip(1, _MOST_UNITS).astype(np.int32)
    most_slots = room
    if rule.strides:  # a slot that is cut short has emptied a sensor
        most_slots += network.sites

    start = _Count(units, stride, reach=network.row_sums(units).astype(np.int32))
    end, counted = run_slots(rule, network, start, most_slots, deadline)
    spent = (units - end.units).sum() * unit
    slots = Slots(counted.active, counted.duration * unit)
    return Timetable(with_rest(network, slots), spent=spent)


def _usable_batteries(network: Network, granularity: float) -> Float[AnyArray, " sensors"]:
    """The batteries, concrete if they can be, and cut to the bound if they hold too many units.

    A battery that stands for mains power must not coarsen the count of all the others.
    """
    xp = network.xp
    battery = network.battery
    if network.known_battery is not None:
        battery = network.known_battery

    too_many_units = battery.sum() > _MOST_UNITS * granularity
    if not is_traced(battery) and not too_many_units:
        return battery
    cap = xp.where(too_many_units, simple_bound(network.replace(share=None)), np.inf)
    return xp.minimum(battery, cap)


def _whole_units(
    battery: Float[AnyArray, " sensors"], granularity: float
) -> tuple[Int[AnyArray, " sensors"], Float[AnyArray, ""]]:
    """Return each battery as a count, and the time that one unit stands for."""
    xp = namespace(battery)
    if xp is not np:
        battery = lax.stop_gradient(battery)
    coarsening = xp.maximum(xp.ceil(battery.sum() / granularity / _MOST_UNITS), 1)
    unit = granularity * coarsening
    round_up = 1 + 4 * float(np.finfo(battery.dtype).eps)  # 0.3 / 0.1 is a little under 3
    return xp.floor(battery / unit * round_up).astype(np.int32), unit


@dataclasses.dataclass(frozen=True)
class _InUnits(SlotRule[_Count]):
    """Runs each critical cover for a full slot, or until one of its sensors is empty."""

    most_units: int | None
    """A limit on the units of one battery, if any is known."""
    strides: bool
    """Whether a slot may last for several units."""

    bitwise = True

    def step(self, network: Network, state: _Count) -> tuple[_Count, Slot]:
        assert isinstance(network, TracedNetwork)
        units, stride, reach = state
        possible = None
        if network.single:  # the reach then tells, which saves a pass over the sensors
            possible = smallest(jnp.where(network.demand > 0, reach, 1)) > 0
        cover, depth = traced_critical_cover(
            network.placement(allowed=units > 0),
            _per_sensor(network, reach),
            units,
            most_energy=self.most_units,
            possible=possible,
        )

        if self.strides:
            weakest = smallest(jnp.where(cover, units, _MOST_UNITS + 1))
            is_empty = weakest > _MOST_UNITS
            length = jnp.where(is_empty, 0, jnp.minimum(weakest, stride))
        else:
            sees_any_row = smallest(-depth) < 0
            length = sees_any_row.astype(np.int32)

        return _Count(units - length * cover, stride, reach - length * depth), Slot(cover, length)

    def batches(self, network: SparseNetwork, state: _Count) -> Iterator[tuple[_Count, Slots]]:
        for units, slots in unit_batches(network, state.units, float(state.stride)):
            yield state._replace(units=units), slots


def _rule_and_room(
    units: Int[AnyArray, " sensors"], sites: int, granularity: float
) -> tuple[_InUnits, int]:
    """Return the rule for these batteries, and the number of full slots to make room for.

    A traced schedule has a fixed shape, so unknown batteries get the room that batteries of 1 need.
    """
    units_in_one = math.ceil(min(1 / granularity, _MOST_ROOM))
    room = min(sites * units_in_one, _MOST_ROOM)
    if is_traced(units):
        return _InUnits(most_units=None, strides=True), room

    room = max(room, _USUAL_ROOM)
    all_units = int(units.sum())
    # The limit is rounded up to 2ⁿ - 1, so that few rules are ever compiled.
    most_units = (1 << int(units.max(initial=0)).bit_length()) - 1
    return _InUnits(most_units, strides=all_units > room), min(room, all_units)


class _Disjoint(SlotRule[_Energy]):
    """Runs each critical cover until it is spent. The state is the energy of each sensor."""

    def step(self, network: Network, state: _Energy) -> tuple[_Energy, Slot]:
        reach = _per_sensor(network, network.row_sums(state))
        cover = critical_cover(network, reach, energy=state, allowed=state > 0)
        return run_down(network, state, cover)


def _per_sensor(network: Network, reach: Real[AnyArray, " rows"]) -> Real[AnyArray, " rows"]:
    """The energy in reach of each row, for each sensor that it needs."""
    if network.single:
        return reach
    return reach / network.xp.maximum(network.demand, 1)
