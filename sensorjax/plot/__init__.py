"""Pictures, drawn with Matplotlib. The module can be called: `plot(problem, solution)`."""

import sys
import types
from typing import Any

from sensorjax.plot._breach import breach
from sensorjax.plot._curve import coverage_curve
from sensorjax.plot._draw import draw
from sensorjax.plot._maps.depth import depth
from sensorjax.plot._maps.plan import plan
from sensorjax.plot._save import save
from sensorjax.plot._timeline import timeline
from sensorjax.plot.sweep import sweep_summary

__all__ = ["breach", "coverage_curve", "depth", "draw", "plan", "save", "sweep_summary", "timeline"]


class _Callable(types.ModuleType):
    def __call__(self, *arguments: Any, **options: Any) -> object:
        return draw(*arguments, **options)


sys.modules[__name__].__class__ = _Callable
