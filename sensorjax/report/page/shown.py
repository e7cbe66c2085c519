"""Which features the page shows, and in what order. Its map and its tables share these rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from sensorjax.geometry.arrays import Indices
from sensorjax.io.layers.layer import Layer
from sensorjax.report.case import Case

MOST_ROWS = 100_000
"""The page shows about so many targets or gaps, at most."""
_LEAST_OF_A_KIND = 5_000
"""Thinning keeps so many of the covered targets, and of the others, if there are so many."""

Covered = Bool[np.ndarray, " targets"]


class Shown(NamedTuple):
    layers: dict[str, Layer]
    thinning: str = ""
    """A sentence that says so, if some targets are left out."""


def shown_layers(case: Case) -> Shown:
    """The layers, with new sensors and uncovered targets first, and with no more than fit."""
    layers = case.layers()
    if case.on_field is None:
        return Shown(layers)

    layers["sensors"] = _new_first(layers["sensors"])
    if "gaps" in layers and len(layers["gaps"]) > MOST_ROWS:
        layers["gaps"] = layers["gaps"].take(np.arange(MOST_ROWS))

    covered = case.on_field.coverage.covered
    if covered is None:
        return Shown(layers)
    rows = _thinned(covered)
    layers["targets"] = layers["targets"].take(rows)
    return Shown(layers, _about_thinning(covered, rows))


def _new_first(sensors: Layer) -> Layer:
    if "sensor" not in sensors.columns:
        return sensors
    is_existing = sensors.columns["sensor"] == "existing"
    return sensors.take(np.argsort(is_existing, kind="stable"))


def _thinned(covered: Covered) -> Indices:
    """Draw about `MOST_ROWS` targets at random, and list the uncovered ones first."""
    rate = MOST_ROWS / max(len(covered), 1)
    random = np.random.default_rng(0)
    kept = []
    for of_a_kind in (np.flatnonzero(~covered), np.flatnonzero(covered)):
        count = max(round(rate * len(of_a_kind)), _LEAST_OF_A_KIND)
        kept.append(np.sort(random.permutation(of_a_kind)[:count]))
    return np.concatenate(kept)


def _about_thinning(covered: Covered, rows: Indices) -> str:
    if len(rows) == len(covered):
        return ""
    missed = ~covered
    return (
        f"The targets are thinned: this page shows a random {len(rows):,} of {len(covered):,}, "
        f"with {missed[rows].sum():,} of the {missed.sum():,} that are not covered. The figures "
        "count them all."
    )
