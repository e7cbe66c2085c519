"""Calling the method that a user wrote for a metric or a filter, and checking what it returns."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Shaped

from sensorjax.core.arrays import AnyArray, host_precision, is_traced
from sensorjax.core.text import place_text

# JAX compiles each operation once for each shape. So lists of pairs are padded to a power of two,
# within these limits.
_LEAST_PAIRS_A_CALL = 2**8
_MOST_PAIRS_A_CALL = 2**18


class Formula(NamedTuple):
    """A function of sites and points that gives a distance, or a boolean, for each pair."""

    function: Callable[[AnyArray, AnyArray], object]
    name: str
    """What messages call it, such as `CityBlock.between`."""
    gives: Literal["distance", "boolean"]

    def on_list(
        self,
        sites: Float[np.ndarray, "pairs dimensions"],
        points: Float[np.ndarray, "pairs dimensions"],
    ) -> Shaped[np.ndarray, " pairs"]:
        """The value for each concrete pair, computed in float64."""
        values = np.zeros(len(sites), bool if self.gives == "boolean" else np.float64)
        for start in range(0, len(sites), _MOST_PAIRS_A_CALL):
            some = slice(start, start + _MOST_PAIRS_A_CALL)
            count = len(values[some])
            padded = self.on_concrete(_padded(sites[some]), _padded(points[some]))
            values[some] = padded[:count]
        return values

    def on_concrete(
        self,
        sites: Float[np.ndarray, "*#pairs dimensions"],
        points: Float[np.ndarray, "*#pairs dimensions"],
    ) -> Shaped[np.ndarray, " *pairs"]:
        """The values for concrete arrays that broadcast, computed in float64."""
        with host_precision():
            values = self.function(sites, points)
            if is_traced(values):
                raise ValueError(
                    f"{self.name} reads a traced value from outside its class: make that value "
                    "one of the class's fields."
                )
            values = np.asarray(values)
        values = self._checked(values, sites, points)
        if self.gives == "distance":
            self._refuse_bad_distances(np.asarray(values), sites, points)
        return np.asarray(values)

    def on_traced(
        self,
        sites: Float[AnyArray, "*#pairs dimensions"],
        points: Float[AnyArray, "*#pairs dimensions"],
    ) -> Shaped[AnyArray, " *pairs"]:
        """The values for arrays that broadcast, where they or the function's fields are traced."""
        values = self.function(jnp.asarray(sites), jnp.asarray(points))
        return self._checked(jnp.asarray(values), sites, points)

    def _checked(self, values: AnyArray, sites: AnyArray, points: AnyArray) -> AnyArray:
        """`values` with an entry for each pair. A filter may leave out an axis that it ignores."""
        shape = np.broadcast_shapes(sites.shape[:-1], points.shape[:-1])
        fits = values.ndim == len(shape) and all(
            length in (1, wanted) for length, wanted in zip(values.shape, shape, strict=True)
        )
        if not fits:
            raise ValueError(
                f"{self.name} returned shape {values.shape} for sites of shape {sites.shape} and "
                f"points of shape {points.shape}: return a {self.gives} for each pair, shape "
                f"{shape}. Coordinates are on the last axis, as in sites[..., 0]."
            )
        kinds = "b" if self.gives == "boolean" else "iuf"
        if values.dtype.kind not in kinds:
            raise ValueError(
                f"{self.name} returned {values.dtype}: return a {self.gives} for each pair."
            )
        if self.gives == "distance" and values.dtype.kind != "f":
            values = values.astype(float)
        if isinstance(values, np.ndarray):
            return np.broadcast_to(values, shape)
        return jnp.broadcast_to(values, shape)

    def _refuse_bad_distances(
        self, values: np.ndarray, sites: np.ndarray, points: np.ndarray
    ) -> None:
        is_good = values >= 0
        if is_good.all():
            return
        pair = np.unravel_index(is_good.argmin(), values.shape)
        sites, points = np.broadcast_arrays(sites, points)
        raise ValueError(
            f"{self.name} is {values[pair]:g} from {place_text(sites[pair])} to "
            f"{place_text(points[pair])}: return 0 or more, or infinity for a pair out of reach."
        )


def _padded(points: Float[np.ndarray, "pairs dimensions"]) -> Float[np.ndarray, "_ dimensions"]:
    """The points, with the last repeated up to one of a few lengths."""
    length = max(2 ** (len(points) - 1).bit_length(), _LEAST_PAIRS_A_CALL)
    padding = ((0, length - len(points)), (0, 0))
    return np.pad(np.asarray(points, np.float64), padding, mode="edge")
