"""`verify` for placements: NumPy float64, from the problem's inputs, with no code of any solver.

`plan.py` puts the checks together. Those in `rules.py` need only a field and a `RuleSet`, and so
serve every problem that places sensors.
"""

from sensorjax.placement.verify.choices import plan_counts
from sensorjax.placement.verify.coverage import served_weight, uncovered_point
from sensorjax.placement.verify.plan import check_placement

__all__ = ["check_placement", "plan_counts", "served_weight", "uncovered_point"]
