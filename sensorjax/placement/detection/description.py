"""The description of a plan for `MinCostDetection`."""

from sensorjax.core.description import Description
from sensorjax.placement.detection.base import DetectionProblem


class DetectionDescription(Description[DetectionProblem]):
    """It is the plain one, since the problem's field says only where a chance is above 0."""

    why_no_picture = (
        "A MinCostDetection has no ranges to draw. For a map of its plan, give a field, as in "
        "plot(soft_field.harden(), plan)."
    )
