"""Points as complex numbers, x + iy. Multiplying by one then turns and scales the plane."""

import numpy as np
from jaxtyping import Complex, Float

ComplexPoints = Complex[np.ndarray, " _"]


def to_complex(points: Float[np.ndarray, "*points 2"]) -> Complex[np.ndarray, " *points"]:
    return points @ np.array([1, 1j])


def to_xy(points: Complex[np.ndarray, " *points"]) -> Float[np.ndarray, "*points 2"]:
    return np.stack([np.real(points), np.imag(points)], -1)
