"""Every method, over a grid of settings and any number of seeds, into a folder that resumes."""

from sensorjax.sweep.running import run
from sensorjax.sweep.specs.spec import Spec
from sensorjax.sweep.summary import Summary, summarise

__all__ = ["Spec", "Summary", "run", "summarise"]
