"""What the checks share: their tolerance, and faults that end by naming some sites or targets."""

import numpy as np
from jaxtyping import Bool

from sensorjax.core.vocabulary import Message
from sensorjax.geometry.field import Field

TOLERANCE = 1e-9
"""The checks' own relative tolerance, so that a change to the solvers' cannot loosen them."""


def fault_at_sites(start: str, where: Bool[np.ndarray, " sites"]) -> list[str]:
    """One fault that names these sites after its `start`, or none if there are no such sites."""
    if not where.any():
        return []
    sites = np.flatnonzero(where)
    return [Message(lambda words: f"{start} {words.sites(sites)}.")]


def fault_of_targets(start: str, field: Field, where: Bool[np.ndarray, " targets"]) -> list[str]:
    """One fault that names these targets after its `start`, or none if there are none."""
    if not where.any():
        return []
    targets = np.flatnonzero(where)
    return [Message(lambda words: f"{start} {field.target_set.named(targets, words)}.")]
