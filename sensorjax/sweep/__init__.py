"""Every method, over a grid of settings and any number of seeds, into a folder that resumes."""

from sensorjax.sweep.replaying import replay
from sensorjax.sweep.running import run
from sensorjax.sweep.specs.spec import Spec
from sensorjax.sweep.summarising import summarise
from sensorjax.sweep.summary import Summary
from sensorjax.sweep.worst_rows import worst

__all__ = ["Spec", "Summary", "replay", "run", "summarise", "worst"]
