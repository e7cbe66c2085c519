"""`MinCostDetection`, a placement problem, exported beside the probabilities that it takes."""

from sensorjax.placement.detection.problem import MinCostDetection

__all__ = ["MinCostDetection"]
