"""Lines as targets, with a row for each set of sensors that sees some stretch of them."""

from typing import cast

import numpy as np
from jaxtyping import Float

from sensorjax.geometry.field import Field
from sensorjax.geometry.scenes.lines import line_rows
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.targets.base import LINE_WORDS, Counts, TargetWords, Usable
from sensorjax.geometry.targets.shapes import Demand, ShapeTargets
from sensorjax.geometry.verify import scenes as scene_check


class LineTargets(ShapeTargets):
    @property
    def scene(self) -> Scene:
        return cast("Scene", self.region)

    @property
    def words(self) -> TargetWords:
        return LINE_WORDS

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        views = Views(self.field, usable, weighted=weighted)
        return views.field_of(*line_rows(views, weighted=weighted))

    def _checked_weight(self, counts: Counts, q: Demand) -> float:
        return scene_check.seen_along_lines(self.field, self.scene, counts, q)

    def _checked_hole(self, counts: Counts, q: Demand) -> Float[np.ndarray, " 2"] | None:
        return scene_check.gap_in_lines(self.field, self.scene, counts, q)
