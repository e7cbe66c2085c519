"""What `verify` knows of scenes. It shares no code with the views or the rows.

A sensor's *mask* is what its footprint and its wedge share, less the shadow of each wall. Shapely
overlays the masks. Within one face of that overlay only ranges matter, and the check for discs
takes over.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import shapely
from jaxtyping import Float, Int
from shapely.geometry.base import BaseGeometry

from sensorjax.core.arrays import AnyArray
from sensorjax.geometry.field import Field
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.shapes import Shapes, of_dimension, segments_of
from sensorjax.geometry.verify.discs import circles_of, weight_in, widest_hole
from sensorjax.geometry.verify.walls import hits_wall
from sensorjax.geometry.verify.wedge import within_angle

Demand = Int[np.ndarray, "1 #modalities"]
_LEAST_HOLE = (
    20  # tolerances. The rows see holes a tenth as wide, so rounding cannot split the two.
)
_COMPLEX = np.array([1, 1j])


def gap_in_lines(
    field: Field, scene: Scene, counts: AnyArray, q: Demand
) -> Float[np.ndarray, " 2"] | None:
    """The middle of the longest stretch that too few sensors see, if there is one."""
    middle, length, _, depth = _Plan(field, scene, counts).stretches()
    length = np.where((depth < q).any(1), length, 0)
    if length.max(initial=0) <= 2 * _LEAST_HOLE * scene.tolerance:
        return None
    return middle[length.argmax()]


def seen_along_lines(field: Field, scene: Scene, counts: AnyArray, q: Demand) -> float:
    """The weight of the stretches that enough sensors see."""
    _, length, density, depth = _Plan(field, scene, counts).stretches()
    return float((length * density)[(depth >= q).all(1)].sum())


def hole_in_areas(
    field: Field, scene: Scene, counts: AnyArray, q: Demand
) -> Float[np.ndarray, " 2"] | None:
    """A point that too few sensors see, if there is one."""
    plan = _Plan(field, scene, counts)
    least = _LEAST_HOLE * scene.tolerance
    faces = plan.faces(np.array([scene.outline]))
    short = np.flatnonzero((faces.surely < q).any(1))
    for face in short[np.argsort(-shapely.area(faces.shapes[short]))]:
        discs = plan.discs.take(faces.partly[face])
        discs = discs._replace(radius=discs.radius + least)
        hole = widest_hole(
            faces.shapes[int(face)].buffer(-least), discs, q - faces.surely[face][None]
        )
        if hole is not None:
            return hole
    return None


def seen_in_areas(field: Field, scene: Scene, counts: AnyArray, q: Demand) -> float:
    """The weight of the parts that enough sensors see."""
    plan = _Plan(field, scene, counts)
    faces = plan.faces(scene.parts)
    raster = scene.density
    part, face = shapely.STRtree(faces.points).query(scene.parts, "intersects")
    density = np.bincount(face, scene.part_density[part], len(faces.points))
    whole = (faces.surely >= q).all(1) & (raster.values.size == 1)
    total = shapely.area(faces.shapes[whole]) @ density[whole] * raster.values[0, 0]
    for face in np.flatnonzero(~whole & (faces.at_most >= q).all(1) & (density > 0)):
        discs = plan.discs.take(faces.partly[face])
        rest = q - faces.surely[face][None]
        total += density[face] * weight_in(faces.shapes[face], raster, discs, rest)
    return float(total)


class _Faces(NamedTuple):
    shapes: Shapes
    points: Shapes
    """One well inside each."""
    surely: Int[np.ndarray, "faces modalities"]
    """The sensors that see all of the face."""
    at_most: Int[np.ndarray, "faces modalities"]
    partly: list[Int[np.ndarray, " discs"]]
    """Those that see as much of it as is in their range."""


class _Plan:
    def __init__(self, field: Field, scene: Scene, counts: AnyArray) -> None:
        self.scene = scene
        self.discs = circles_of(field, scene, counts, scene.sites)
        site = self.discs.site
        kind = self.discs.kind
        self.eyes, self.centres = scene.sites[site] @ _COMPLEX, self.discs.x + 1j * self.discs.y
        self.fov = field.fovs[site, kind]
        azimuth = np.nan_to_num(np.asarray(field.azimuths, float)[site, kind])
        self.facing = np.degrees(scene.north[site]) - azimuth
        self.masks = np.array([self._mask(index) for index in range(len(site))], object)
        shapely.prepare(self.masks)

    def _mask(self, index: int) -> BaseGeometry | None:
        """All that one sensor could see if it had no range, or `None` if nothing limits it."""
        unblocked = self._unblocked(index)
        if self.scene.footprints is None:
            return unblocked
        footprint = self.scene.footprints[int(self.discs.site[index])]
        if unblocked is None:
            return footprint
        return shapely.MultiPolygon(list(of_dimension(footprint.intersection(unblocked), 2)))

    def _unblocked(self, index: int) -> BaseGeometry | None:
        """One sensor's wedge, less the shadow of each wall."""
        scene = self.scene
        eye = self.eyes[index]
        fov = self.fov[index]
        if scene.walls is None and fov == 360:
            return None
        reach = 1.01 * (self.discs.radius[index] + abs(eye - self.centres[index]))
        fan = np.exp(1j * np.radians(self.facing[index] + fov * np.linspace(-0.5, 0.5, 9)))
        mask = shapely.Polygon(_xy(eye + 1.1 * reach * (fan[1:] if fov == 360 else np.r_[0, fan])))
        if scene.walls is None:
            return mask
        ends = scene.walls.segments[scene.walls.tree.query(mask, "intersects")] @ _COMPLEX
        a, b = (ends - eye).T
        casts = np.abs((np.conj(a) * b).imag) > scene.tolerance * np.abs(b - a)
        a = a[casts]
        b = b[casts]
        far = 4 * np.abs(ends - eye).max(initial=reach)
        rays = np.stack(
            [a / np.abs(a), a / np.abs(a) * np.sqrt(b / a / np.abs(b / a)), b / np.abs(b)], 1
        )
        if not len(rays):
            return mask
        shadows = shapely.convex_hull(
            shapely.multipoints(_xy(np.c_[ends[casts], eye + far * rays]))
        )
        return mask.difference(shapely.union_all(np.asarray(shadows)[shapely.area(shadows) > 0]))

    def faces(self, parts: Shapes) -> _Faces:
        tolerance = self.scene.tolerance
        discs = self.discs
        rims = shapely.union_all(shapely.boundary(np.r_[parts, self.masks]))
        shapes = shapely.get_parts(shapely.polygonize(shapely.get_parts(rims)))
        points = shapely.point_on_surface(shapes)
        thin = shapely.dwithin(shapely.boundary(shapes), points, 2 * tolerance)
        points[thin] = shapely.point_on_surface(shapely.buffer(shapes[thin], -2 * tolerance))
        kept = shapely.intersects(self.scene.outline, points)
        shapes = shapes[kept]
        points = points[kept]
        centres = shapely.points(_xy(self.centres))

        disc, face = shapely.STRtree(shapes).query(centres, "dwithin", cast("Any", discs.radius))
        sees = shapely.is_missing(self.masks[disc]) | shapely.intersects(
            self.masks[disc], points[face]
        )
        order = np.flatnonzero(sees)[np.argsort(face[sees], kind="stable")]
        disc = disc[order]
        face = face[order]
        whole = (
            shapely.hausdorff_distance(shapes[face], np.asarray(centres)[disc])
            <= discs.radius[disc]
        )
        surely, at_most = np.zeros((2, len(shapes), discs.sensors.shape[1]), int)
        np.add.at(surely, face[whole], discs.sensors[disc[whole]])
        np.add.at(at_most, face, discs.sensors[disc])
        partly = np.split(disc[~whole], np.searchsorted(face[~whole], range(1, len(shapes))))
        return _Faces(shapes, points, surely, at_most, partly)

    def stretches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The middle, length, density and depth of each piece of the lines."""
        segments = self.scene.segments
        discs = self.discs
        start = segments[:, 0] @ _COMPLEX
        step = np.diff(segments, axis=1)[:, 0] @ _COMPLEX
        events = [(np.arange(len(start)) + 1j * end, -1, 0) for end in (0, 1)]
        for index, segment, low, high in self._pieces(start, step):
            seen = self._sees(index, start[segment] + (low + high) / 2 * step[segment])
            events += [
                ((segment + 1j * at)[seen], index, way) for at, way in ((low, 1), (high, -1))
            ]
        places, at = np.unique(np.concatenate([event[0] for event in events]), return_inverse=True)
        disc, way = (np.concatenate([np.full(len(e[0]), e[i]) for e in events]) for i in (1, 2))
        change = np.zeros((len(places), discs.sensors.shape[1]), int)
        np.add.at(change, at[way != 0], way[way != 0, None] * discs.sensors[disc[way != 0]])
        segment = places.real[:-1].astype(int)
        share = np.diff(places.imag).clip(0)
        middle = start[segment] + (places.imag[:-1] + share / 2) * step[segment]
        density = self.scene.segment_density[segment]
        return _xy(middle), share * np.abs(step[segment]), density, change.cumsum(0)[:-1]

    def _pieces(
        self, start: np.ndarray, step: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """For each sensor: segments, and shares of them between which its sight is the same."""
        scene = self.scene
        tolerance = 4 * self.scene.tolerance
        tree = shapely.STRtree(
            np.asarray(shapely.linestrings(scene.segments)) if len(start) else []
        )
        for index, (centre, radius) in enumerate(zip(self.centres, self.discs.radius, strict=True)):
            place = shapely.Point(centre.real, centre.imag)
            segment = tree.query(place, "dwithin", radius)
            # Each segment is turned and scaled to run from 0 to 1.
            local = (centre - start[segment]) / step[segment]
            half = np.sqrt(((radius / np.abs(step[segment])) ** 2 - local.imag**2).clip(0))
            low = (local.real - half).clip(0, 1)
            high = (local.real + half).clip(0, 1)
            foot = ((self.eyes[index] - start[segment]) / step[segment]).real
            cuts = [(np.arange(len(segment)), share) for share in (low, high, foot)]
            edges = segments_of(self.masks[index : index + 1])[0]
            if scene.footprints is not None:  # a line may run where the mask has no width
                edges = np.concatenate(
                    [edges, segments_of(scene.footprints[self.discs.site[[index]]])[0]]
                )
            if scene.walls is not None:
                near = scene.walls.tree.query(place, "dwithin", radius)
                edges = np.concatenate([edges, scene.walls.segments[near]])
            if len(edges) and len(segment):
                rims = shapely.STRtree(np.asarray(shapely.linestrings(edges)))
                which, edge = rims.query(tree.geometries[segment], "dwithin", tolerance)
                met = segment[which, None]
                p, q = ((edges[edge] @ _COMPLEX - start[met]) / step[met]).T
                slope = np.where(p.imag == q.imag, 1, p.imag - q.imag)
                cuts += [(which, at.real) for at in (p, q, p + (q - p) * p.imag / slope)]
            which, share = map(np.concatenate, zip(*cuts, strict=True))
            stops = np.unique(which + 1j * share.clip(low[which], high[which]))
            piece = np.flatnonzero(np.diff(stops.real) == 0)
            on = segment[stops.real[piece].astype(int)]
            yield index, on, stops.imag[piece], stops.imag[piece + 1]

    def _sees(self, index: int, points: np.ndarray) -> np.ndarray:
        scene = self.scene
        ray = points - self.eyes[index]
        slack = np.degrees(scene.tolerance / np.abs(ray).clip(1e-290))
        seen = within_angle(np.angle(ray, deg=True), self.facing[index], self.fov[index], slack)
        if scene.footprints is not None:
            footprint = scene.footprints[int(self.discs.site[index])]
            seen &= shapely.dwithin(footprint, shapely.points(_xy(points)), scene.tolerance)
        if (walls := scene.walls) is not None:
            eyes = np.full(len(points), self.eyes[index])
            box = shapely.MultiPoint(_xy(np.r_[points, self.eyes[index]])).envelope
            near = walls.tree.query(box, "dwithin", 4 * scene.tolerance)
            thin = walls.segments[near[near < len(walls.thin)]]
            seen &= ~hits_wall(_xy(eyes), _xy(points), thin, walls.solid, scene.tolerance)
        return seen


def _xy(points: np.ndarray) -> Float[np.ndarray, "*n 2"]:
    return np.stack([np.real(points), np.imag(points)], -1)
