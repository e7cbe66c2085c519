"""Names for the NumPy arrays that geometry passes around. Each may have any length."""

import numpy as np
from jaxtyping import Bool, Float, Int

Indices = Int[np.ndarray, " _"]
Values = Float[np.ndarray, " _"]
Mask = Bool[np.ndarray, " _"]

Point = Float[np.ndarray, " 2"]
Points = Float[np.ndarray, "_ 2"]
"""The x and the y of each of some points, or vectors."""
Segments = Float[np.ndarray, "_ 2 2"]
"""The start and the end of each of some straight lines."""
Bounds = Float[np.ndarray, "2 2"]
"""The lower left and the upper right corner of a rectangle."""
