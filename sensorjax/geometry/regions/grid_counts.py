"""Counting the grid points that sensors cover, and bounds on the number of sensors.

The lemmas and theorems are those of Xu, Sahni and Rao, "Minimum Cost Sensor Coverage of Planar
Regions".
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, is_traced, namespace, on_host
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arrays import Indices
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import norm

__all__ = ["disc_counts", "grid_depth", "grid_factor", "kershner_bounds"]

_THINNEST_COVER = 2 * math.sqrt(3) / 9
"""The sensors for each r² of area in the thinnest cover of the plane, which is hexagonal."""
_FACTOR_SLOPE = 12.443
_FACTOR_INTERCEPT = -2.399
"""Theorem 6's factor is a straight line in radius / spacing."""
_LEAST_RADIUS = 1e-6
"""In spacings. A disc of radius 0 would have no face."""
_BEYOND_QUARTER = 0.4
"""In spacings. No point of a quarter of a square is this far from the quarter's middle."""
_BYTES_PER_DEPTH = 12
_BYTES_PER_SQUARED_RATIO = 2e3


class DiscCounts(NamedTuple):
    """The fewest and the most points of an endless grid that one disc covers, and Lemma 3's
    bounds on them."""

    least: int
    most: int
    lower_bound: float
    upper_bound: float


def grid_depth(
    shape: Sequence[int],
    *,
    sites: Numbers,
    radius: Numbers,
    plans: Numbers,
    spacing: Numbers = 1.0,
    origin: Numbers = (0.0, 0.0),
) -> Int[AnyArray, "*plans columns rows"]:
    """How many sensors of each plan see each point `origin + spacing × (i, j)`. Traceable.

    A disc covers one run of points in each column of the grid, so the work grows with
    sites × columns, not sites × points.

    Args:
        shape: The numbers of columns and of rows.
        sites: A row per site, in 2-D.
        radius: A scalar or one per site.
        plans: Masks or counts, with the sites on the last axis and any axes before that.
        spacing: The distance between neighbouring points.
        origin: The first point.

    Returns:
        Counts of shape plans × columns × rows.
    """
    if np.shape(shape) != (2,):
        raise ValueError(f"shape is {shape}: give two sizes, such as (10, 10).")
    sizes = tuple(checks.count("shape", size) for size in shape)
    sites = Space().points("sites", sites)
    origin = checks.as_floats("origin", origin)
    if sites.shape[1] != 2 or origin.shape != (2,):
        raise ValueError("The grid is flat: give sites and origin an x and a y each.")
    radius = checks.amounts("radius", radius, per=("site", len(sites)), infinite=True)
    spacing = _positive("spacing", spacing)
    plans = jnp.asarray(plans) if is_traced(plans) else np.asarray(plans)
    if plans.shape[-1:] != (len(sites),) or (plans.size and plans.dtype.kind not in "biu"):
        raise ValueError(
            f"plans has shape {plans.shape} and dtype {plans.dtype}: give masks or whole counts, "
            f"with the {len(sites)} sites on the last axis."
        )

    cells = math.prod(plans.shape[:-1]) * sizes[0] * (sizes[1] + len(sites))
    require_memory(_BYTES_PER_DEPTH * cells, "The depths of these plans", "pass fewer at once")
    centres = (sites - origin[None]) / spacing
    reach = radius * (1 + TOLERANCE) / spacing
    if is_traced(centres, reach, plans):
        return _depth(sizes, centres, reach, plans)
    return on_host(_depth, sizes, centres, reach, plans)


@jax.jit(static_argnums=0)
def _depth(
    shape: tuple[int, int],
    centres: Float[Array, "sites 2"],
    reach: Float[Array, " *radii"],
    plans: Shaped[Array, "*plans sites"],
) -> Int[Array, "*plans columns rows"]:
    """`grid_depth` for the grid of whole numbers.

    In each column, the depth rises at the first row of a disc's run and falls after the last. A
    running sum up the rows then gives the depth.
    """
    columns, rows = shape
    column = jnp.arange(columns, dtype=jnp.int32)[None, :]
    x = centres[:, :1]
    y = centres[:, 1:]

    squared_half_chord = jnp.reshape(reach, (-1, 1)) ** 2 - (column - x) ** 2
    half_chord = jnp.sqrt(jnp.maximum(squared_half_chord, 0))
    first = jnp.ceil(y - half_chord).clip(0, rows).astype(jnp.int32)
    stop = (jnp.floor(y + half_chord) + 1).clip(0, rows).astype(jnp.int32)
    stop = jnp.where(squared_half_chord >= 0, stop, first)

    # The plans go last, so that each run's two ends update them all as one vector.
    batch_shape = plans.shape[:-1]
    plan_count = math.prod(batch_shape)
    counts = plans.reshape(plan_count, len(centres)).T.astype(jnp.int32)[:, None, :]
    changes = jnp.zeros((rows + 1, columns, plan_count), jnp.int32)
    changes = changes.at[first, column].add(counts)
    changes = changes.at[stop, column].add(-counts)

    def next_row(below: Array, change: Array) -> tuple[Array, Array]:
        depth = below + change
        return depth, depth

    _, depth = jax.lax.scan(next_row, jnp.zeros_like(changes[0]), changes[:rows])
    return depth.T.reshape(*batch_shape, columns, rows)


def disc_counts(radius: float, spacing: float = 1.0) -> DiscCounts:
    """The paper's MIN(r) and MAX(r): the fewest and the most grid points in a disc.

    They are exact, since every face that circles about the points cut from a square is tried.

    Args:
        radius: The disc's radius.
        spacing: The distance between neighbouring points.

    Returns:
        `least` and `most`, with Lemma 3's `lower_bound` and `upper_bound`.
    """
    ratio = float(checks.amounts("radius", radius) / _positive("spacing", spacing))
    fix = "give radius and spacing in one unit"
    require_memory(_BYTES_PER_SQUARED_RATIO * ratio**2, "So many grid points", fix)
    counts = _possible_counts(ratio)

    area = math.pi * ratio**2
    rows = math.floor(2 * ratio * (1 + TOLERANCE))
    return DiscCounts(
        least=int(counts.min()),
        most=int(counts.max()),
        lower_bound=area - 2 * ratio - rows,
        upper_bound=area + 2 * rows + 1,
    )


def _possible_counts(radius: float) -> Indices:
    """Every number of points with whole coordinates that a disc of this radius can hold.

    A disc holds a point if its centre is in the same disc about that point. By symmetry, the centre
    need only range over a quarter of a square.
    """
    import shapely  # it is slow to load, and the other functions do not need it

    from sensorjax.geometry.regions.arrangement import Arrangement
    from sensorjax.geometry.regions.region import PlanarRegion

    quarter = PlanarRegion("square", shapely.box(0, 0, 0.5, 0.5), Space())
    farthest = math.ceil(radius) + 1
    side = 2 * farthest + 1
    points = quarter.to_plane(np.indices((side, side)).reshape(2, -1).T - farthest)

    reach = max(radius, _LEAST_RADIUS) * (1 + TOLERANCE)
    distance = norm(points)
    is_always_held = distance < reach - _BEYOND_QUARTER
    is_in_doubt = np.abs(distance - reach) <= _BEYOND_QUARTER
    faces = Arrangement(points[is_in_doubt], np.full(is_in_doubt.sum(), reach), quarter)
    return faces.depths(faces.longest_sides()) + is_always_held.sum()


def grid_factor(radius: Numbers, spacing: Numbers) -> Float[AnyArray, ""]:
    """Theorem 6's approximation factor, for one type of sensor. Traceable.

    Args:
        radius, spacing: As for `Field.on_grid`.

    Returns:
        The best plan for the grid, if there is one, costs at most so many times the region's best.
    """
    ratio = checks.amounts("radius", radius) / _positive("spacing", spacing)
    if not is_traced(ratio) and ratio * math.sqrt(2) < 1 - TOLERANCE:
        raise ValueError(f"spacing is {spacing:g}: the theorem needs at most radius × √2.")
    return _FACTOR_SLOPE * ratio + _FACTOR_INTERCEPT


def kershner_bounds(
    area: Numbers, perimeter: Numbers, radius: Numbers
) -> tuple[AnyArray, AnyArray]:
    """Kershner's bounds on the fewest sensors that cover a rectangle once. Traceable.

    Args:
        area, perimeter: The rectangle's.
        radius: The sensors' range.

    Returns:
        A lower bound for any sites, and an upper bound if a sensor may stand anywhere.
    """
    area = checks.amounts("area", area)
    perimeter = checks.amounts("perimeter", perimeter)
    radius = _positive("radius", radius)

    # From Kershner, "The Number of Circles Covering a Set". Both areas are in units of r².
    least_area = namespace(area, radius).maximum(area / radius**2 - 2 * math.pi, 0)
    area_with_border = (area + 2 * perimeter * radius) / radius**2 + 16
    return _THINNEST_COVER * least_area, _THINNEST_COVER * area_with_border


def _positive(name: str, value: Numbers) -> Float[AnyArray, ""]:
    length = checks.amounts(name, value)
    if not is_traced(length):
        checks.refuse(name, length, length == 0, "give a length above 0")
    return length
