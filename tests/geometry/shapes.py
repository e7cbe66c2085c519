"""Random polygons and fields, and depths by plain distances."""

import numpy as np
import shapely
from hypothesis import strategies as st

import sensorjax as sj

seeds = st.integers(0, 2**32 - 1)


def random_polygon(random, size=10.0):
    """Jagged stars that may overlap or lie apart, less a few holes."""

    def star(reach):
        count = random.integers(3, 9)
        angles = 2 * np.pi * (np.arange(count) + 0.45 * random.random(count)) / count
        spokes = reach * random.uniform(0.2, 1, (count, 1))
        corners = spokes * np.c_[np.cos(angles), np.sin(angles)]
        return shapely.Polygon(size * random.uniform(0.2, 0.8, 2) + corners)

    shape = shapely.union_all([star(0.4 * size) for _ in range(random.integers(1, 4))])
    holed = shape - shapely.union_all([star(0.1 * size) for _ in range(3)])
    return shape if holed.is_empty else holed


def lattice_polygon(random):
    """Unit squares, some touching only at a corner."""
    cells = np.argwhere(random.random((5, 5)) < 0.6)
    return shapely.union_all([shapely.box(x, y, x + 1, y + 1) for x, y in [(2, 2), *cells]])


def random_field(random, sites=30, **options):
    sensors = [sj.Sensor(radius=2.0, cost=2), sj.Sensor(radius=3.5, cost=5)]
    return sj.Field(
        sites=random.uniform(0, 10, (sites, 2)),
        targets=random_polygon(random),
        sensors=sensors[-random.integers(1, 3) :],
        **options,
    )


def degenerate_field(random):
    """Tangent, coincident and nested circles, many of them through corners and lattice points."""
    radii = random.choice([0.5, 0.5**0.5, 1, 1.25**0.5, 2**0.5, 2, 2.5, 5**0.5], 2)
    return sj.Field(
        sites=random.integers(-1, 12, (40, 2)) / 2,
        targets=lattice_polygon(random),
        sensors=[sj.Sensor(radius=radius) for radius in radii],
    )


def dense_sample(polygon, count=120):
    """A fine lattice in the polygon, its boundary, and the area of a lattice cell."""
    low, high = np.reshape(polygon.bounds, (2, 2))
    step = (high - low) / count
    points = low + (np.indices((count, count)).reshape(2, -1).T + 0.5) * step
    rim = shapely.get_coordinates(shapely.segmentize(polygon, step.max()))
    return points[shapely.contains_xy(polygon, *points.T)], rim, step.prod()


def depth_at(field, counts, points, ranges=None):
    ranges = [sensor.radius for sensor in field.sensors] if ranges is None else ranges
    counts = np.reshape(counts, field.costs.shape).astype(int)
    distances = field.space.distance(np.atleast_2d(points)[:, None], field.sites[None])
    return sum((distances <= r * (1 + 1e-9)) @ n for r, n in zip(ranges, counts.T, strict=True))


def is_pruned(field, plan, q):
    """Whether the exact check finds a true hole once any one sensor is gone."""
    for site, kind in np.argwhere(plan.counts):
        fewer = np.array(plan.counts)
        fewer[site, kind] -= 1
        hole = sj.uncovered_point(field, fewer, q)
        if hole is None or depth_at(field, fewer, hole)[0] >= q:
            return False
    return True
