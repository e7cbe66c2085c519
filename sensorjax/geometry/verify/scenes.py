"""What the checks of lines and of areas share: a plan's sensors among walls and footprints.

None of this uses the views. A sensor's *lit area* is all that it could see if it had no range: what
its footprint and its wedge share, less the shadow of each wall. Shadows are cast on the scene's
chart, and all else is in its plane.
"""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Indices, Mask, Points, Segments, Values
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.scenes.visibility import Sectors
from sensorjax.geometry.shapes import Shapes, are_near, of_dimension
from sensorjax.geometry.verify.circles import Circles, PlacedSensors, circles_of
from sensorjax.geometry.verify.complex_plane import ComplexPoints, to_complex, to_xy
from sensorjax.geometry.verify.walls import hits_wall
from sensorjax.geometry.verify.wedge import within_angle

LEAST_HOLE = 20
"""In tolerances. The rows see holes a tenth as wide, so rounding cannot split the two."""
NEARBY = 4
"""In tolerances. An edge that comes this close to a line may touch it."""

_REACH_MARGIN = 1.01
_FAN_SIDES = 8
_FAN_MARGIN = 1.1
"""A wedge is drawn as a fan that reaches this much further, so that its sides clear the circle."""
_SHADOW_LENGTH = 4
"""Shadows reach so many times as far as the range, or as the farthest end of a wall."""
_LEAST_DISTANCE = 1e-290


class PlanInScene:
    """A plan's sensors in a scene. Each attribute has an entry for each of `circles`.

    Attributes:
        eyes, centres: The sensor's site, and its circle's centre, as complex numbers.
        fov, facing: Its wedge, in degrees. `facing` is anticlockwise from +x.
        on_chart: A sector of the chart that holds all the targets that it may see.
    """

    def __init__(self, placed: PlacedSensors, scene: Scene) -> None:
        self.scene = scene
        self.circles = circles_of(placed, scene, scene.sites)
        site = self.circles.site
        self.eyes = to_complex(scene.sites[site])
        self.centres = self.circles.x + 1j * self.circles.y
        self.fov, azimuth = _wedges(placed, self.circles)
        self.facing = np.degrees(scene.north[site]) - azimuth
        self._reach = _REACH_MARGIN * (self.circles.radius + np.abs(self.eyes - self.centres))
        first_side = np.radians(self.facing - self.fov / 2)
        sectors = Sectors(scene.sites[site], self._reach, first_side, np.radians(self.fov))
        self.on_chart = scene.on_chart(sectors, site)
        self._lit_areas: dict[int, BaseGeometry | None] = {}

    def lit(self, circles: Indices) -> Shapes:
        """The lit area of each of these circles' sensors, or `None` if nothing limits it."""
        for circle in set(circles.tolist()) - self._lit_areas.keys():
            self._lit_areas[circle] = self._lit_area(circle)
        lit = np.array([self._lit_areas[circle] for circle in circles.tolist()], object)
        shapely.prepare(lit)
        return lit

    def wedges(self, circles: Indices) -> Shapes:
        """A polygon round all that each of these circles' sensors sees."""
        return np.array([self._wedge(circle) for circle in circles.tolist()], object)

    @property
    def sees_discs(self) -> bool:
        """Whether each sensor sees all that is in its circle."""
        scene = self.scene
        return scene.walls is None and scene.footprints is None and bool((self.fov == 360).all())

    def footprints(self, circle: Indices) -> Shapes:
        assert self.scene.footprints is not None
        return self.scene.footprints[self.circles.site[circle]]

    def boxes(self) -> tuple[Points, Points]:
        """The lower left and the upper right corner of a box round all that each sensor sees."""
        centres = to_xy(self.centres)
        low = centres - self.circles.radius[:, None]
        high = centres + self.circles.radius[:, None]
        if self.scene.footprints is not None:
            bounds = shapely.bounds(self.footprints(np.arange(len(centres))))
            margin = NEARBY * self.scene.tolerance
            low = np.maximum(low, bounds[:, :2] - margin)
            high = np.minimum(high, bounds[:, 2:] + margin)
        return low, high

    def sees(self, circle: Indices, points: ComplexPoints, on_chart: ComplexPoints) -> Mask:
        """Whether each circle's sensor sees its point, which is in range, by a direct test.

        The points are given in the plane, and again on the chart.
        """
        tolerance = self.scene.tolerance
        rays = points - self.eyes[circle]
        slack = np.degrees(tolerance / np.abs(rays).clip(_LEAST_DISTANCE))
        seen = within_angle(np.angle(rays, deg=True), self.facing[circle], self.fov[circle], slack)

        if self.scene.footprints is not None:
            footprints = self.footprints(circle[seen])
            shapely.prepare(footprints)
            seen[seen] = are_near(footprints, to_xy(points[seen]), tolerance)

        walls = self.scene.walls
        if walls is not None:
            eyes = self.on_chart.eyes[circle[seen]]
            ends = to_xy(on_chart[seen])
            seen[seen] = ~hits_wall(eyes, ends, walls.thin, walls.solid, walls.tolerance)
        return seen

    def _wedge(self, circle: int) -> BaseGeometry:
        """A polygon that is the same as one sensor's wedge, as far as its range."""
        return _fan(self.eyes[circle], self._reach[circle], self.facing[circle], self.fov[circle])

    def _shade(self, circle: int) -> BaseGeometry:
        """On the chart: the shadows of all the walls that may be in one sensor's way."""
        walls = self.scene.walls
        assert walls is not None
        eye = complex(*self.on_chart.eyes[circle])
        reach = self.on_chart.reach[circle]
        fov = np.degrees(self.on_chart.width[circle])
        facing = np.degrees(self.on_chart.start[circle]) + fov / 2

        in_fan = walls.segments[walls.tree.query(_fan(eye, reach, facing, fov), "intersects")]
        shadows = _shadows(eye, reach, in_fan, walls.tolerance)
        return shapely.union_all(shadows[shapely.area(shadows) > 0])

    def _lit_area(self, circle: int) -> BaseGeometry | None:
        unblocked = self._unblocked(circle)
        if self.scene.footprints is None:
            return unblocked
        footprint = self.scene.footprints[int(self.circles.site[circle])]
        if unblocked is None:
            return footprint
        return shapely.MultiPolygon(list(of_dimension(footprint.intersection(unblocked), 2)))

    def _unblocked(self, circle: int) -> BaseGeometry | None:
        """One sensor's wedge, less the shadow of each wall."""
        if self.scene.walls is not None:
            shade = self.scene.chart.area_in_plane(self._shade(circle))
            return self._wedge(circle).difference(shade)
        if self.fov[circle] == 360:
            return None
        return self._wedge(circle)


def _wedges(placed: PlacedSensors, circles: Circles) -> tuple[Values, Values]:
    """The field of view and the azimuth of each circle's sensor, in degrees."""
    fov = np.full(len(circles.site), 360.0)
    azimuth = np.zeros(len(circles.site))
    for kind, sensor in enumerate(placed.sensors):
        if sensor.fov is not None and sensor.grid_azimuth is not None:
            is_of_kind = circles.kind == kind
            site = circles.site[is_of_kind]
            fov[is_of_kind] = np.broadcast_to(sensor.fov, len(placed.sites))[site]
            azimuth[is_of_kind] = np.broadcast_to(sensor.grid_azimuth, len(placed.sites))[site]
    return fov, azimuth


def _fan(eye: complex, reach: float, facing: float, fov: float) -> shapely.Polygon:
    """A polygon that is the same as a wedge, as far as `reach`."""
    angles = facing + fov * np.linspace(-0.5, 0.5, _FAN_SIDES + 1)
    spokes = np.exp(1j * np.radians(angles))
    # A full circle's first spoke is also its last. Any other wedge has a corner at the eye.
    spokes = spokes[1:] if fov == 360 else np.insert(spokes, 0, 0)
    return shapely.Polygon(to_xy(eye + _FAN_MARGIN * reach * spokes))


def _shadows(eye: complex, reach: float, walls: Segments, tolerance: float) -> Shapes:
    """The shadow of each wall that is not seen edge on.

    It is the hull of the wall and three distant points: behind each end, and halfway between those.
    """
    ends = to_complex(walls)
    first, second = (ends - eye).T
    twice_triangle = np.abs((np.conj(first) * second).imag)
    casts_shadow = twice_triangle > tolerance * np.abs(second - first)
    if not casts_shadow.any():
        return np.zeros(0, object)
    first = first[casts_shadow]
    second = second[casts_shadow]

    to_first = first / np.abs(first)
    to_second = second / np.abs(second)
    turn = second / first
    halfway = to_first * np.sqrt(turn / np.abs(turn))
    far = _SHADOW_LENGTH * np.abs(ends - eye).max(initial=reach)
    distant = eye + far * np.stack([to_first, halfway, to_second], 1)
    corners = np.hstack([ends[casts_shadow], distant])
    return np.asarray(shapely.convex_hull(shapely.multipoints(to_xy(corners))))
