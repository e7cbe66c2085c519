"""Lines as targets, with a row for each set of sensors that sees some stretch of them."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
from jaxtyping import Float

from sensorjax.geometry.regions.patches import Patches
from sensorjax.geometry.scenes.lines import line_witnesses
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.targets.base import Usable
from sensorjax.geometry.targets.shapes import ShapeTargets
from sensorjax.geometry.targets.words import LINE_WORDS, TargetWords
from sensorjax.geometry.verify import lines as line_check
from sensorjax.geometry.verify.circles import Demand, PlacedSensors

if TYPE_CHECKING:  # a field makes its target set
    from sensorjax.geometry.field import Field


class LineTargets(ShapeTargets):
    """Lines, which the edges of the sensors' views cut into stretches."""

    @property
    def scene(self) -> Scene:
        return cast("Scene", self.region)

    @property
    def words(self) -> TargetWords:
        return LINE_WORDS

    def patches(self, usable: Usable) -> Patches:
        return Views(self.scene, self.field.sensor_arrays(), usable, weighted=True)

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        views = Views(self.scene, self.field.sensor_arrays(), usable, weighted=weighted)
        return self._field_of(views, line_witnesses(views, weighted=weighted))

    def _checked_weight(self, placed: PlacedSensors, q: Demand) -> float:
        return line_check.seen_along_lines(placed, self.scene, q)

    def _checked_hole(self, placed: PlacedSensors, q: Demand) -> Float[np.ndarray, " 2"] | None:
        return line_check.gap_in_lines(placed, self.scene, q)
