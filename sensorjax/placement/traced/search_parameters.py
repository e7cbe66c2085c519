"""The numbers that tune the traced search."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class SearchParameters:
    """How the chains of the traced search start and step."""

    mean_weight: int = 1024
    """The mean first weight of a row. It is large, since weights are rounded to whole numbers."""

    steps_to_double: int = 16
    """A row that stays under-covered for this many steps doubles its first weight."""

    start_noise: float = 0.3
    """By what share a row's weight may differ at random, when a chain's first plan is built."""

    multiplier_floor: float = 0.01
    """The share of the mean multiplier that each row gets on top of its own, for that plan."""

    least_tenure: float = 2
    """For how many steps at least a column that has left may not return."""

    tenure_spread: float = 3
    """How many steps at most are added to that, at random."""

    first_temperature: float = 0.01
    """The lowest temperature to begin annealing at, as a share of what a unit of cost earns."""

    temperature_spread: float = 4.0
    """The factor by which a chain may begin hotter than that, at random."""

    last_temperature: float = 0.001
    """The temperature at the last step, as a share of what a unit of cost earns."""

    lift_chance: float = 0.7
    """The chance that an annealing step lifts a column out, to look for a better one nearby."""

    lift_chance_with_room: float = 0.3
    """The chance of that while the budget would pay for another, so that the plan can grow."""
