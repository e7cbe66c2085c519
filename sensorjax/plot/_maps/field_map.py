"""A sheet that knows the answer which it shows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sensorjax.core.arrays import Numbers
from sensorjax.description.field import FieldDescription
from sensorjax.description.marks import Snapshot
from sensorjax.geometry.coverage.base import Known
from sensorjax.geometry.field import Field
from sensorjax.plot import _style as style
from sensorjax.plot._maps.frame import Frame
from sensorjax.plot._maps.insets import overview
from sensorjax.plot._maps.sheet import Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FieldMap(Sheet):
    """A map of a field, framed for its sites and targets. Each `draw_` function adds a layer.

    Attributes:
        deployment, coverage: The sensors that it shows, and what they cover.
        sites, targets: Their places on the map. There are no targets if their places are unknown.
        placed: The sites that have a sensor.
    """

    def __init__(
        self,
        description: FieldDescription[Any],
        snapshot: Snapshot,
        ax: "Axes | None",
        targets: Numbers | None,
        *,
        zoom: bool,
    ) -> None:
        field = description.field
        targets = _target_places(field, targets)
        if field.sites is None:
            raise ValueError("A map needs the sites' coordinates: give the field sites=.")
        shapes = field.target_set.shapes
        frame = Frame(field.space, [field.sites, targets], shapes and shapes.polygon)
        super().__init__(style.axes(ax), frame)

        self.description = description
        self.field = field
        self.deployment = snapshot.deployment
        self.caption = snapshot.caption
        # Nothing is taken as known, since a bare choice would first have to be verified.
        self.coverage = field.target_set.coverage(self.deployment, Known())
        self.sites = frame.to_map(field.sites)
        self.targets = frame.to_map(targets)
        self.placed = np.flatnonzero(self.deployment.counts.any(1))
        if zoom:
            frame.focus(self.targets, self.sites[self.placed])

    @property
    def sensors_shown(self) -> int:
        return self.frame.count_shown(self.sites[self.placed])

    def finish(self, unit: str | None) -> "Axes":
        ax = self.complete(self.caption, unit)
        if self.frame.zoomed:
            is_covered = np.asarray(self.coverage.covered)
            overview(ax, self.frame, self.targets, is_covered, self.sites[self.placed])
        return ax


def _target_places(field: Field, given: Numbers | None) -> Numbers:
    if given is None:
        return np.zeros((0, 2)) if field.targets is None else field.targets
    places = field.space.points("targets", given)
    if len(places) != field.n_targets:
        raise ValueError(f"targets has {len(places)} rows: the field has {field.n_targets}.")
    return places
