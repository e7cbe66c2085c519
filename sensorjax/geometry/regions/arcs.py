"""Cutting circles, and a polygon's edges, into pieces that nothing else crosses.

A *curve* is a circle or an edge, with a parameter from 0 to 1. Circles come first, and run
anticlockwise from the east. Edges have the polygon on their left.
"""

from typing import NamedTuple

import numpy as np
import shapely

from sensorjax.geometry.joins import TURN, Indices, Values, runs
from sensorjax.geometry.neighbours import pairs_within
from sensorjax.geometry.regions.region import PlanarRegion, Points, Raster, edges_of
from sensorjax.geometry.space import Space


class Spans(NamedTuple):
    """`disc` holds `curve` from the parameter `low` to `high`."""

    curve: Indices
    disc: Indices
    low: Values
    high: Values


class Cuts(NamedTuple):
    curve: Indices
    at: Values


class Curves:
    """Distinct circles, and the edges of a region's outline."""

    def __init__(self, centres: Points, radii: Values, region: PlanarRegion) -> None:
        self.centres = centres
        self.radii = radii
        self.circles = len(radii)
        self.starts, ends = edges_of(region.outline)
        self.steps = ends - self.starts
        edges = shapely.linestrings(np.stack([self.starts, ends], 1))
        self.edge_tree = shapely.STRtree(np.asarray(edges))
        self.lengths = np.r_[TURN * radii, np.hypot(*self.steps.T)]

    def at(self, curve: Indices, parameter: Values) -> tuple[Points, Points]:
        """Points on curves, and the unit normals out of the circle or into the polygon."""
        points, normals = np.empty((2, len(curve), 2))
        arc = curve < self.circles
        circle = curve[arc]
        angle = TURN * parameter[arc]
        edge = curve[~arc] - self.circles
        normals[arc] = outward = np.column_stack([np.cos(angle), np.sin(angle)])
        points[arc] = self.centres[circle] + self.radii[circle, None] * outward
        points[~arc] = self.starts[edge] + parameter[~arc, None] * self.steps[edge]
        normals[~arc] = self.steps[edge, ::-1] * [-1, 1] / self.lengths[curve[~arc], None]
        return points, normals

    def circle_spans(self) -> Spans:
        """Where each disc holds each other circle: all of it, if they are nested."""
        centres = self.centres
        radii = self.radii
        a, b = pairs_within(Space(), centres, centres, 2 * radii, np.less)
        once = (radii[a] < radii[b]) | ((radii[a] == radii[b]) & (a < b))
        a, b = a[once], b[once]
        dx, dy = (centres[b] - centres[a]).T
        gap = np.hypot(dx, dy)
        total = radii[a] + radii[b]
        excess = radii[b] - radii[a]
        # Heron's formula in factors stays accurate for circles that nearly touch.
        height = np.sqrt(
            (total - gap).clip(0) * (total + gap) * (gap - excess).clip(0) * (gap + excess)
        )
        half = np.r_[
            np.arctan2(height, gap * gap - excess * total),
            np.arctan2(height, gap * gap + excess * total),
        ]
        heading = np.arctan2(dy, dx)
        real = half > 0
        curve = np.r_[a, b][real]
        disc = np.r_[b, a][real]
        half = half[real]
        low = (np.r_[heading, heading + np.pi][real] - half) / TURN % 1 * (half < np.pi)
        high = low + half / np.pi
        wraps = high > 1
        return Spans(
            np.r_[curve, curve[wraps]],
            np.r_[disc, disc[wraps]],
            np.r_[low, np.zeros(wraps.sum())],
            np.r_[high.clip(max=1), high[wraps] - 1],
        )

    def edge_spans(self) -> tuple[Spans, Cuts]:
        """Where each disc holds each edge, and where the edges cut the circles."""
        reach = self.radii[:, None]
        boxes = shapely.box(*(self.centres - reach).T, *(self.centres + reach).T)
        disc, edge = self.edge_tree.query(boxes)
        length = self.lengths[self.circles + edge]
        unit = self.steps[edge] / length[:, None]
        offset = self.starts[edge] - self.centres[disc]
        across = np.abs(offset[:, 0] * unit[:, 1] - offset[:, 1] * unit[:, 0])
        half = np.sqrt((self.radii[disc] - across).clip(0) * (self.radii[disc] + across))
        along = np.stack([-half, half]) - (offset * unit).sum(1)
        low, high = ends = along / length
        # A cut too many does no harm, and one too few at a corner would.
        side, pair = np.nonzero((half > 0) & (ends > -1e-9) & (ends < 1 + 1e-9))
        x, y = (offset[pair] + along[side, pair, None] * unit[pair]).T
        spans = Spans(self.circles + edge, disc, low.clip(0), high.clip(max=1))
        return spans, Cuts(disc[pair], np.arctan2(y, x) / TURN % 1)

    def raster_cuts(self, raster: Raster) -> Cuts:
        """Where the curves pass from one cell of `raster` to another."""
        curves = []
        parameters = []
        for axis, lines in enumerate((raster.xs[1:-1], raster.ys[1:-1])):
            middle = self.centres[:, axis]
            circle, line = runs(*np.searchsorted(lines, [middle - self.radii, middle + self.radii]))
            turn = np.arccos(np.clip((lines[line] - middle[circle]) / self.radii[circle], -1, 1))
            start = self.starts[:, axis]
            step = self.steps[:, axis]
            edge, other = runs(*np.searchsorted(lines, np.sort([start, start + step], axis=0)))
            curves += [circle, circle, self.circles + edge]
            parameters += [(axis / 4 + sign * turn / TURN) % 1 for sign in (-1, 1)]
            parameters.append(((lines[other] - start[edge]) / step[edge]).clip(0, 1))
        return Cuts(np.concatenate(curves), np.concatenate(parameters))

    def integrals(
        self, curve: Indices, low: Values, high: Values, raster: Raster
    ) -> tuple[tuple[Indices, ...], Values, Values]:
        """For pieces that each lie in one cell of `raster`: that cell, ∫ dy and ∫ x dy."""
        (x0, y0) = self.at(curve, low)[0].T
        (x1, y1) = self.at(curve, high)[0].T
        moment = (x0 + x1) / 2 * (y1 - y0)
        arc = curve < self.circles
        angle = TURN * (high - low)[arc]
        moment[arc] += self.radii[curve[arc]] ** 2 / 2 * (angle - np.sin(angle))  # past the chord
        if raster.values.size == 1:
            return (np.zeros(len(curve), int),) * 2, y1 - y0, moment
        inner = self.at(curve, low + 0.4321 * (high - low))[0]  # not a point of tangency
        return raster.cells(inner), y1 - y0, moment

    def clear_run(self, points: Points, directions: Points, most: float) -> Values:
        """How far each ray goes before it meets a curve, up to `most`."""
        run = np.full(len(points), most)
        ray, disc = pairs_within(Space(), points, self.centres, self.radii + most, np.less)
        offset = self.centres[disc] - points[ray]
        along = (offset * directions[ray]).sum(1)
        square = self.radii[disc] ** 2 - (offset * offset).sum(1) + along * along
        for sign in (-1, 1):
            meets = along + sign * np.sqrt(square.clip(0))
            hit = (square > 0) & (meets > 0)
            np.minimum.at(run, ray[hit], meets[hit])
        ends = points + run[:, None] * directions
        ray, edge = self.edge_tree.query(
            shapely.linestrings(np.stack([points, ends], 1)), predicate="intersects"
        )
        across = self.steps[edge, ::-1] * [-1, 1]
        speed = np.abs((directions[ray] * across).sum(1)).clip(1e-300)
        np.minimum.at(run, ray, np.abs(((self.starts[edge] - points[ray]) * across).sum(1)) / speed)
        return run
