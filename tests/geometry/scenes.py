"""Random scenes, and what is seen in them by slow and literal means."""

import itertools
import warnings
from fractions import Fraction

import numpy as np
import shapely

import sensorjax as sj


def quiet_field(**options):
    """Random points fall inside walls."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return sj.Field(**options)


def points(rng, count, whole):
    return rng.integers(0, 9, (count, 2)).astype(float) if whole else rng.uniform(0, 8, (count, 2))


def blocks(rng, count, whole):
    """Rectangles and triangles, which may touch and overlap."""
    shapes = []
    for corner in points(rng, count, whole):
        others = corner + (rng.integers(1, 3, (2, 2)) if whole else rng.uniform(0.3, 2, (2, 2)))
        triangle = shapely.Polygon([corner, (others[0, 0], corner[1]), (corner[0], others[1, 1])])
        shapes.append(triangle if whole and len(shapes) == 1 else shapely.box(*corner, *others[0]))
    return shapes


def fences(rng, count, whole):
    """Segments of paths, with joints and, in whole numbers, many collinear stretches."""
    steps = rng.integers(-2, 3, (count, 3, 2)) if whole else rng.uniform(-2, 2, (count, 3, 2))
    paths = points(rng, count, whole)[:, None] + np.cumsum(steps, 1)
    return np.stack([paths[:, :-1], paths[:, 1:]], 2).reshape(-1, 2, 2)


def enters(site, target, polygons):
    line = (
        shapely.Point(site) if tuple(site) == tuple(target) else shapely.LineString([site, target])
    )
    return line.relate_pattern(shapely.union_all(polygons), "T********")


def crosses(site, target, segments):
    """For whole numbers, exactly. A line is clear if it can be bent by a hair so as to touch no
    wall: it changes sides freely, except where a wall runs along it."""
    (x, y), (u, v) = map(int, site), map(int, target - site)
    end, stops, stretches = u * u + v * v, {}, []
    for wall in segments.astype(int).tolist():
        (s, h), (t, k) = [((a - x) * u + (b - y) * v, (b - y) * u - (a - x) * v) for a, b in wall]
        if h == k == 0:
            stretches.append(sorted((s, t)))
        elif h * k <= 0 and 0 < (at := s + Fraction(h, h - k) * (t - s)) < end:
            stops.setdefault(at, set()).update({np.sign(h), np.sign(k)} - {0})
    sides = {1, -1}
    for before, at in itertools.pairwise([0, *sorted(stops)]):
        marks = sorted({before, at, *(e for pair in stretches for e in pair if before < e < at)})
        halves = [Fraction(a + b, 2) for a, b in itertools.pairwise(marks)]
        held = all(any(low < half < high for low, high in stretches) for half in halves)
        if not (sides := (sides if held else {1, -1}) - stops[at]):
            return True
    return False
