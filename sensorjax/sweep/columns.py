"""The columns that every sweep has."""

from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.core.solution import Status

COLUMNS = ("trial", "method", "status", "objective", "bound", "cost", "seconds", "error")

STATUSES = (*(status.name.lower() for status in Status), "error")
"""What the `status` column may hold. A status's code is its place here."""

ERROR = STATUSES.index("error")

SUMMARY_COLUMNS = ("baseline", "count", "mean", "low", "high", "rows", "lower", "equal", "higher")
"""A summary has these, and one for each status, beside those of the varied settings."""

Figures = dict[str, Scalar]
"""The numbers of one row, by column. The status is there as its code."""

BatchFigures = dict[str, AnyArray]
"""The numbers of a batch of rows, by column."""
