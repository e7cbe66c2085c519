"""What a picture marks on its map, beside an answer's layers. Sites and targets are indices."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from sensorjax.geometry.deployment import Deployment


class Snapshot(NamedTuple):
    """The sensors that one map shows, and the lines of its title."""

    deployment: Deployment
    caption: list[str]


class Zone(NamedTuple):
    """Some of the sites, which may hold only so many new sensors."""

    sites: Int[np.ndarray, " sites"]
    is_full: bool


class Conflicts(NamedTuple):
    """The pairs of sites that may not both hold a sensor, of which the first does."""

    kept: Int[np.ndarray, "kept 2"]
    """The second site is empty."""
    broken: Int[np.ndarray, "broken 2"]
    """Both sites have a sensor, and at least one of those is new."""
    separation: float
    """The least distance between sensors, or 0 if conflicts are only listed."""


class ServiceLines(NamedTuple):
    """The lines of the layer `service`, each from a target to a site."""

    label: str
    target: Int[np.ndarray, " lines"]
    site: Int[np.ndarray, " lines"]
    longest: int | None = None
    """The line whose length is the objective, if there is one."""
    under_served: Bool[np.ndarray, " targets"] | None = None
    """Whether each target is covered and yet not fully served, if sites have a limit."""
