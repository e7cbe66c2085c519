"""Counting the grid points that sensors cover, and the bounds of Xu, Sahni and Rao's paper."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, is_traced, namespace, on_host
from sensorjax.core.memory import require_memory
from sensorjax.geometry.space import Space

__all__ = ["disc_counts", "grid_depth", "grid_factor", "kershner_bounds"]

_OVERLAP = 2 * math.sqrt(3) / 9  # sensors per r² of area, in the thinnest cover of the plane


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
    require_memory(12 * cells, "The depths of these plans", "pass fewer at once")
    arguments = ((sites - origin[None]) / spacing, radius * (1 + TOLERANCE) / spacing, plans)
    return _depth(sizes, *arguments) if is_traced(arguments) else on_host(_depth, sizes, *arguments)


@jax.jit(static_argnums=0)
def _depth(shape: tuple[int, int], centres: Array, reach: Array, plans: Array) -> Array:
    columns, rows = shape
    column = jnp.arange(columns, dtype=jnp.int32)[None, :]
    squared = jnp.reshape(reach, (-1, 1)) ** 2 - (column - centres[:, :1]) ** 2
    half = jnp.sqrt(jnp.maximum(squared, 0))
    first = jnp.ceil(centres[:, 1:] - half).clip(0, rows).astype(jnp.int32)
    after = (jnp.floor(centres[:, 1:] + half) + 1).clip(0, rows).astype(jnp.int32)
    after = jnp.where(squared >= 0, after, first)
    # The plans go last, so that each run's two ends update them all as one vector.
    batch = plans.shape[:-1]
    counts = plans.reshape(math.prod(batch), len(centres)).T.astype(jnp.int32)[:, None, :]
    steps = jnp.zeros((rows + 1, columns, counts.shape[-1]), jnp.int32)
    steps = steps.at[first, column].add(counts).at[after, column].add(-counts)
    _, depth = jax.lax.scan(lambda d, step: (d + step, d + step), 0 * steps[0], steps[:rows])
    return depth.T.reshape(*batch, columns, rows)


def disc_counts(radius: float, spacing: float = 1.0) -> DiscCounts:
    """The paper's MIN(r) and MAX(r): the fewest and the most grid points in a disc.

    They are exact, since every face that circles about the points cut from a square is tried.

    Args:
        radius: The disc's radius.
        spacing: The distance between neighbouring points.

    Returns:
        `least` and `most`, with Lemma 3's `lower_bound` and `upper_bound`.
    """
    import shapely

    from sensorjax.geometry.regions.arrangement import Arrangement
    from sensorjax.geometry.regions.region import PlanarRegion

    ratio = float(checks.amounts("radius", radius) / _positive("spacing", spacing))
    require_memory(2e3 * ratio**2, "So many grid points", "give radius and spacing in one unit")
    # By symmetry, a quarter of a square will do. The plane's origin is its middle.
    region = PlanarRegion("square", shapely.box(0, 0, 0.5, 0.5), Space())
    span = math.ceil(ratio) + 1
    points = np.indices((2 * span + 1,) * 2).reshape(2, -1).T - span - 0.25
    reach = max(ratio, 1e-6) * (1 + TOLERANCE)
    away = np.hypot(*points.T)
    always = away < reach - 0.4
    rim = np.abs(away - reach) <= 0.4
    faces = Arrangement(points[rim], np.full(rim.sum(), reach), region)
    depth = faces.depths(faces.longest_sides()) + always.sum()
    area = math.pi * ratio**2
    rows = math.floor(2 * ratio * (1 + TOLERANCE))
    bounds = area - 2 * ratio - rows, area + 2 * rows + 1
    return DiscCounts(int(depth.min()), int(depth.max()), *bounds)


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
    return 12.443 * ratio - 2.399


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
    lower = namespace(area, radius).maximum(area / radius**2 - 2 * math.pi, 0)
    return _OVERLAP * lower, _OVERLAP * ((area + 2 * perimeter * radius) / radius**2 + 16)


def _positive(name: str, value: Numbers) -> Float[AnyArray, ""]:
    length = checks.amounts(name, value)
    if not is_traced(length):
        checks.refuse(name, length, length == 0, "give a length above 0")
    return length
