"""The field: who can see what."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Int, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Matrix, Numbers, Scalar, is_traced, namespace
from sensorjax.core.memory import require_memory
from sensorjax.core.relation import Packed, Relation, from_pairs, interleave
from sensorjax.core.tracing.loops import fold
from sensorjax.geometry import arguments
from sensorjax.geometry.arguments import Locations, Weights, sensor_types, space_of
from sensorjax.geometry.rows import Rows
from sensorjax.geometry.sensor import Ranges, Sensor, Sensors
from sensorjax.geometry.sight import tables
from sensorjax.geometry.sight.masks import conflict_mask, coverage_mask
from sensorjax.geometry.sight.obstacles import Obstacles
from sensorjax.geometry.sight.obstructed import Setting, obstructed_mask
from sensorjax.geometry.sight.tables import Table, Tables
from sensorjax.geometry.sight.terrain import Terrain
from sensorjax.geometry.space import EARTH_RADIUS, Space
from sensorjax.geometry.targets import read_targets

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.regions.region import PlanarRegion

    Geometries = BaseGeometry | Sequence[BaseGeometry]

_NO_RADIUS = "radius is missing: give radius=, or sensors=[Sensor(radius=...)]."


class Field(eqx.Module):
    """Candidate sites, targets, and which sensor at which site sees which target.

    Args:
        sites: A row per point, in 2-D or 3-D.
        targets: The same. Or Shapely polygons, or lines, every point of which is a target.
        radius, cost: Scalars or one per site. A target is seen at a distance of at most `radius`.
            `MinRadius` and `MinImpact` need no radius.
        weights: A scalar or one per target. For a list of polygons or lines, one for each, which
            is spread evenly over it. Or a density: a number or, for polygons, a function from
            points, shape (n, 2), to their n densities.
        sensors: Several types of `Sensor`, in place of `radius` and `cost`.
        geographic: Whether the columns are longitude and latitude, and lengths are great-circle
            metres. A data frame's columns are read by name, such as `lat` and `lon`.
        earth_radius: In metres.
        walls: Shapely lines and polygons, or segments of shape (n, 2, 2), which may be traced.
            Sight is blocked where it crosses a line or enters a polygon, and not where it grazes.
        terrain: An elevation model from `io.read_terrain`, whose ground blocks sight. Points are in
            its coordinate system, or in degrees. Polygons and lines become its cells.
        height: Of the sensors above the terrain, in metres: a scalar or one per site.
        target_height: The same for the targets: a scalar.

    Attributes:
        sites, targets: The coordinates, or `None` in a field that has none.
        n_sites, n_targets: How many there are.
        covers: Which site sees which target: a row per target and modality, and a column per site
            and type. It has `to_dense()` and `to_scipy()`, as the result of `conflicts` does.
        sensors, modalities: The types of `Sensor`, and the names of what they sense.
        weights: One per target.
        costs: Sites × types.
        radius: The range of the one type of sensor, or `None` if there is no single range.
        geographic: Whether the coordinates are longitude and latitude.

    Example:
        >>> field = sj.Field(sites=[[0, 0], [4, 0]], targets=[[1, 0], [6, 0]], radius=3)
        >>> field.covers.to_dense().tolist()
        [[True, True], [False, True]]
    """

    sites: Float[AnyArray, "sites dimensions"] | None
    targets: Float[AnyArray, "targets dimensions"] | None
    sensors: Sensors
    """The types. One with a field of view is listed once for each direction."""
    obstacles: Obstacles | None
    weights: Float[AnyArray, " targets"]
    space: Space
    given_distances: Table | None
    given_covers: Tables | None
    covers: Relation
    """All that the methods read: a row per target and modality, a column per site and type."""
    region: PlanarRegion | None = eqx.field(static=True)
    """A field with a region lists no targets: `rows().listed()` gives one that does."""
    modalities: tuple[str, ...] = eqx.field(static=True)
    unit_cost: bool = eqx.field(static=True)
    unit_weights: bool = eqx.field(static=True)
    has_range: bool = eqx.field(static=True)
    """False if `radius` was left out. Every finite distance then reaches."""

    def __init__(
        self,
        *,
        sites: Numbers,
        targets: Numbers | Geometries,
        radius: Ranges | None = None,
        cost: Numbers = 1,
        weights: Weights = 1,
        sensors: Sequence[Sensor] | None = None,
        geographic: bool = False,
        earth_radius: float = EARTH_RADIUS,
        walls: Numbers | Geometries | None = None,
        terrain: Terrain | None = None,
        height: Numbers | None = None,
        target_height: Numbers = 0,
    ) -> None:
        if terrain is not None:
            terrain = _terrain_for(terrain, sites, space_of(geographic))
            geographic = terrain.geographic
        space = space_of(geographic, earth_radius)
        types = sensor_types(radius, cost, sensors)
        sites, given = _located(space, sites, targets)
        obstacles = Obstacles.of(space, sites, walls, terrain, height, target_height)
        points, weights, region = read_targets(space, sites, given, weights, types, obstacles)
        ranged = any(value is not None for value in (radius, sensors, walls, terrain))
        shape = (len(points), len(sites))
        more = {"region": region, "obstacles": obstacles}
        self._fill(shape, types, weights, space, sites, points, has_range=ranged, **more)

    @classmethod
    def from_footprints(
        cls,
        polygons: Geometries,
        *,
        targets: Numbers | Geometries,
        cost: Numbers = 1,
        weights: Weights = 1,
        sites: Numbers | None = None,
        geographic: bool = False,
    ) -> Self:
        """A field in which each site sees what lies in its polygon, such as an isochrone.

        Args:
            polygons: A Shapely polygon or multipolygon for each site. Its boundary is seen too.
            targets, cost, weights, geographic: As for `Field`.
            sites: Where the sensors stand. By default, at a point inside each polygon.

        Returns:
            A field with one type of sensor.

        Example:
            >>> import shapely
            >>> areas = [shapely.box(0, 0, 2, 2), shapely.box(1, 0, 5, 2)]
            >>> sj.Field.from_footprints(areas, targets=[[4, 1]]).covers.to_dense().tolist()
            [[False, True]]
        """
        import shapely

        from sensorjax.geometry.shapes import inner_points, polygons_in

        space = space_of(geographic)
        types = (Sensor(radius=np.inf, cost=cost),)
        shapes = polygons_in("polygons", polygons, space)
        sites, given = _located(space, inner_points(shapes) if sites is None else sites, targets)
        if len(sites) != len(shapes):
            raise ValueError(f"sites has {len(sites)} rows: give one for each of the polygons.")
        obstacles = Obstacles(footprints=shapely.GeometryCollection(list(shapes)))
        points, weights, region = read_targets(space, sites, given, weights, types, obstacles)
        shape = (len(points), len(sites))
        more = {"region": region, "obstacles": obstacles}
        return cls._of(shape, types, weights, space, sites, points, **more)

    @classmethod
    def from_matrix(
        cls,
        covers: Matrix,
        *,
        cost: Numbers = 1,
        weights: Numbers = 1,
        sites: Numbers | None = None,
        geographic: bool = False,
    ) -> Self:
        """A field from a matrix of which site sees which target.

        Args:
            covers: Boolean, dense or SciPy sparse, with a row per target and a column per site.
            cost, weights, geographic: As for `Field`.
            sites: Coordinates, which are needed only for a separation or a radio range.

        Returns:
            A field with one type of sensor.

        Example:
            >>> sj.Field.from_matrix([[1, 0, 1], [0, 1, 1]]).n_sites
            3
        """
        table = tables.cover_table("covers", covers)
        space = space_of(geographic)
        sensor = Sensor(radius=0, cost=cost)  # the matrix says what it sees
        return cls._of(table.shape, (sensor,), weights, space, sites, None, ((table,),))

    @classmethod
    def from_locations(
        cls,
        locations: Locations,
        *,
        cost: Numbers = 1,
        weights: Numbers = 1,
        sites: Numbers | None = None,
        geographic: bool = False,
    ) -> Self:
        """A field from any relation between types, sites and targets (Xu and Sahni's `locations`).

        Args:
            locations: A list with an entry per type, or a dictionary by the type's name. An entry
                is a matrix as for `from_matrix`, or a dictionary of them by modality.
            cost: A scalar, or a list or a dictionary with an entry per type.
            weights, sites, geographic: As for `from_matrix`.

        Returns:
            A field with those types.
        """
        shape, sensors, given = arguments.located_types(locations, cost)
        return cls._of(shape, sensors, weights, space_of(geographic), sites, None, given)

    @classmethod
    def from_distances(
        cls,
        distances: Matrix,
        *,
        radius: Ranges | None = None,
        cost: Numbers = 1,
        weights: Numbers = 1,
        sensors: Sequence[Sensor] | None = None,
        sites: Numbers | None = None,
        geographic: bool = False,
    ) -> Self:
        """A field from distances of any kind, such as travel times.

        Args:
            distances: A row per target and a column per site. Infinity is out of reach, and so is
                any pair that a SciPy sparse matrix does not store.
            radius, cost, weights, sensors, geographic: As for `Field`.
            sites: Coordinates, which are needed only for a separation or a radio range.

        Returns:
            A field in which a site sees the targets that are at most `radius` away.

        Example:
            >>> sj.Field.from_distances([[2, 9]], radius=5).covers.to_dense().tolist()
            [[True, False]]
        """
        table = tables.distance_table("distances", distances)
        types = sensor_types(radius, cost, sensors)
        space = space_of(geographic)
        if any(sensor.fov is not None for sensor in types):
            raise ValueError("fov has no meaning among distances: give Field the coordinates.")
        more = {"distances": table, "has_range": radius is not None or sensors is not None}
        return cls._of(table.shape, types, weights, space, sites, None, **more)

    @classmethod
    def grid(cls, shape: Sequence[int], *, spacing: Numbers = 1.0, **options: Any) -> Self:
        """A 2-D or 3-D grid, each point of which is a site and a target.

        Args:
            shape: The number of points along each axis.
            spacing: The distance between neighbours.
            **options: `radius`, `cost`, `weights` and `sensors`, as for `Field`.

        Returns:
            A field whose points are numbered with the last axis varying fastest.

        Example:
            >>> sj.Field.grid((3, 4), radius=1).n_targets
            12
        """
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape is {shape}: give two or three sizes, such as (10, 10).")
        sizes = [checks.count("shape", size) for size in shape]
        require_memory(400 * np.prod(sizes, dtype=float), "This grid", "give a smaller shape")
        points = np.indices(sizes).reshape(len(sizes), -1).T * checks.amounts("spacing", spacing)
        return cls(sites=points, targets=points, **options)

    @classmethod
    def on_grid(
        cls,
        *,
        sites: Numbers,
        region: BaseGeometry,
        spacing: float,
        radius: Ranges | None = None,
        cost: Numbers = 1,
        sensors: Sequence[Sensor] | None = None,
        geographic: bool = False,
        earth_radius: float = EARTH_RADIUS,
    ) -> Self:
        """A region as a grid of targets, by Xu, Sahni and Rao's transformation.

        Args:
            region: A Shapely polygon.
            spacing: The distance between neighbouring targets.
            sites, radius, cost, sensors, geographic, earth_radius: As for `Field`.

        Returns:
            A field in which each range is shorter by `spacing` / √2. A plan that q-covers it
            q-covers the whole region with the true ranges.
        """
        from sensorjax.geometry.regions.grid import grid_points, shrunken
        from sensorjax.geometry.regions.region import PlanarRegion

        if radius is None and sensors is None:
            raise ValueError(_NO_RADIUS)
        if not _discs_only(sensor_types(radius, cost, sensors), None):
            raise ValueError("fov has no shorter range to match a grid: use Field(targets=region).")
        area = PlanarRegion("region", region, space_of(geographic, earth_radius))
        return cls(
            sensors=shrunken(sensor_types(radius, cost, sensors), spacing),
            sites=sites,
            targets=area.from_plane(grid_points(area, spacing)),
            geographic=geographic,
            earth_radius=earth_radius,
        )

    @classmethod
    def random(
        cls,
        key: PRNGKeyArray,
        *,
        sites: int,
        targets: int,
        size: Numbers = 100.0,
        dimensions: int = 2,
        **options: Any,
    ) -> Self:
        """Uniform random points in a square or a cube. Traceable.

        Args:
            key: A JAX random key.
            sites, targets: How many of each. Asking for more keeps the first ones.
            size: The length of a side.
            dimensions: 2 or 3.
            **options: `radius`, `cost`, `weights` and `sensors`, as for `Field`.

        Returns:
            The field.

        Example:
            >>> sj.Field.random(jax.random.key(0), sites=5, targets=8, radius=30).covers.shape
            (8, 5)
        """
        if dimensions not in (2, 3):
            raise ValueError(f"dimensions is {dimensions}: give 2 or 3.")
        side = checks.amounts("size", size).astype(np.float32)

        def draw(name: str, number: int, stream: int) -> AnyArray:
            # Flat float32 draws are the same whatever the count and whether or not x64 is on.
            length = checks.count(name, number) * dimensions
            require_memory(64 * length, f"{number:,} {name}", "ask for fewer")
            flat = jax.random.uniform(jax.random.fold_in(key, stream), (length,), jnp.float32)
            return flat.reshape(-1, dimensions) * side

        return cls(sites=draw("sites", sites, 0), targets=draw("targets", targets, 1), **options)

    @classmethod
    def _of(cls, *parts: Any, **more: Any) -> Self:
        """A field from the arguments of `_fill`, for constructors that cannot use `__init__`."""
        field = object.__new__(cls)
        field._fill(*parts, **more)
        return field

    def _fill(
        self,
        shape: tuple[int, int],
        sensors: Sensors,
        weights: Numbers,
        space: Space,
        sites: AnyArray | None,
        targets: AnyArray | None,
        covers: Tables | None = None,
        distances: Table | None = None,
        region: PlanarRegion | None = None,
        obstacles: Obstacles | None = None,
        has_range: bool = True,
    ) -> None:
        if targets is None and sites is not None:
            sites = space.points("sites", sites)
            if (rows := len(sites)) != shape[1]:
                raise ValueError(f"sites has {rows} rows: give one for each of {shape[1]} columns.")
        weights = checks.as_floats("weights", weights)
        arguments.check_lengths(shape, sensors, weights, table=targets is None)
        weights = checks.amounts("weights", weights, per=("target", shape[0]))
        modalities = arguments.modalities_of(sensors)

        def block(modality: int, kind: int) -> Relation:
            radius = sensors[kind].range_for(modalities[modality])
            if radius is None:
                return from_pairs(np.zeros(0, int), np.zeros(0, int), shape)
            if covers is not None and (table := covers[modality][kind]) is not None:
                return tables.true_entries(table)
            if distances is not None:
                return tables.entries_within(distances, radius)
            assert sites is not None and targets is not None
            return coverage_mask(space, targets, sites, radius)

        if covers is not None or region is not None or _discs_only(sensors, obstacles):
            blocks = [[block(m, k) for k in range(len(sensors))] for m in range(len(modalities))]
        else:
            assert targets is not None
            setting = Setting(space, sites, sensors, obstacles or Obstacles())
            blocks = [[obstructed_mask(setting, targets, modality)] for modality in modalities]
        values = {
            "sites": sites,
            "targets": targets,
            "sensors": sensors,
            "weights": namespace(weights).broadcast_to(weights, shape[:1]),
            "space": space,
            "given_distances": distances,
            "given_covers": covers,
            "covers": interleave(blocks),
            "region": region,
            "obstacles": obstacles,
            "has_range": has_range,
            "modalities": modalities,
            "unit_cost": all(checks.is_constant(sensor.cost, 1) for sensor in sensors),
            "unit_weights": checks.is_constant(weights, 1),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def with_targets(
        self, targets: Numbers, covers: Matrix | Tables | None = None, weights: Numbers = 1
    ) -> Self:
        """The same sites and sensors, with other targets.

        Args:
            targets, weights: As for `Field`, with points as the targets.
            covers: What sees the targets, in place of the ranges: a matrix as for `from_matrix`.
                With several types or modalities, a list by modality of lists by type. A field
                that was made from a matrix or from distances needs it.

        Returns:
            A new field.
        """
        if covers is None and not (self.given_covers is None and self.given_distances is None):
            raise ValueError(
                "This field comes from a matrix, which says nothing of other targets: give what "
                "sees them too, as with_targets(targets, matrix)."
            )
        if self.sites is None:
            targets = self.space.points("targets", targets)
        else:
            targets = self.space.pair("sites", self.sites, targets)[1]
        shape = (len(targets), self.n_sites)
        given = None if covers is None else arguments.given_tables(covers, shape, self.sensors)
        places = (self.space, self.sites, targets)
        obstacles = None if given else self.obstacles
        ranged = self.has_range or given is not None
        return self._of(
            shape, self.sensors, weights, *places, given, obstacles=obstacles, has_range=ranged
        )

    def with_radius(self, radius: Numbers) -> Self:
        """The same field, in which every sensor has this range.

        Args:
            radius: A scalar or one per site.

        Returns:
            A new field.
        """
        if self.given_covers is not None:
            raise ValueError("A field from a coverage matrix has no radius to change.")
        sensors = tuple(sensor.with_radius(radius) for sensor in self.sensors)
        shape = (self.n_targets, self.n_sites)
        weights = 1 if self.unit_weights else self.weights
        places = self.space, self.sites, self.targets
        more = {"distances": self.given_distances, "region": self.region}
        return self._of(shape, sensors, weights, *places, obstacles=self.obstacles, **more)

    @property
    def unobstructed(self) -> bool:
        """Whether distance alone decides what a sensor sees."""
        return self.given_covers is None and _discs_only(self.sensors, self.obstacles)

    @property
    def type_of(self) -> Int[np.ndarray, " types"]:
        """For each of `sensors`, which of the given types it is a direction of."""
        return np.cumsum([not sensor.direction for sensor in self.sensors]) - 1

    @property
    def azimuths(self) -> Float[AnyArray, "sites types"]:
        """Where each sensor points, in degrees clockwise from north. NaN if it sees all round."""
        each = [np.nan if sensor.azimuth is None else sensor.azimuth for sensor in self.sensors]
        xp = namespace(each)
        return xp.stack([xp.broadcast_to(one, (self.n_sites,)) for one in each], -1)

    def rows(self) -> Rows:
        """The targets as solvers see them."""
        if self.region is None:
            return Rows(self)
        from sensorjax.geometry.regions.rows import RegionRows  # Shapely is slow to load
        from sensorjax.geometry.scenes.rows import SceneRows
        from sensorjax.geometry.scenes.scene import Scene

        return (SceneRows if isinstance(self.region, Scene) else RegionRows)(self, self.region)

    @property
    def n_targets(self) -> int:
        return self.covers.shape[0] // len(self.modalities)

    @property
    def n_sites(self) -> int:
        return self.covers.shape[1] // len(self.sensors)

    @property
    def geographic(self) -> bool:
        return self.space.geographic

    @property
    def radius(self) -> AnyArray | dict[str, AnyArray] | None:
        """The range of a field's one type of sensor, or `None` if there is no single range."""
        single = not self.type_of[-1] and self.given_covers is None
        return self.sensors[0].radius if single else None

    @property
    def costs(self) -> Float[AnyArray, "sites types"]:
        xp = namespace([sensor.cost for sensor in self.sensors])
        return xp.stack([xp.broadcast_to(s.cost, (self.n_sites,)) for s in self.sensors], -1)

    def distances(self) -> Float[AnyArray, "targets sites"]:
        """Every distance between a target and a site.

        Returns:
            A dense matrix of targets × sites.
        """
        self._require_points("distances")
        pairs = self.n_targets * self.n_sites
        require_memory(48.0 * pairs, "All pairwise distances", "use depth() or covers")
        if self.sites is not None and self.targets is not None:
            return self.space.distance(self.targets[:, None], self.sites[None, :])
        if self.given_distances is None:
            raise ValueError("A field from a coverage matrix has no distances.")
        rows = [tables.distance_row(self.given_distances, t) for t in range(self.n_targets)]
        return namespace(rows).asarray(rows).reshape(self.n_targets, self.n_sites)

    def distances_to(self, target: Scalar) -> Float[AnyArray, " sites"] | None:
        """One target's distance from each site, if the field has distances."""
        if self.sites is not None and self.targets is not None:
            xp = namespace(self.targets, target)
            return self.space.distance(xp.asarray(self.targets)[target][None, :], self.sites)
        if self.given_distances is not None:
            return tables.distance_row(self.given_distances, target)
        return None

    def radius_to_reach(self, target: Scalar, q: Scalar, usable: AnyArray | None) -> AnyArray:
        """The distance from a target to its `q`-th nearest usable site, or infinity."""
        xp = namespace(self, target, q, usable)
        distances = None
        if self.n_sites and self.n_targets and self.unobstructed and (xp is not np or target >= 0):
            distances = self.distances_to(xp.maximum(target, 0))
        if distances is None:
            return xp.asarray(np.inf, float)
        distances = distances if usable is None else xp.where(usable, distances, np.inf)
        if checks.is_constant(q, 1):
            radius = fold(xp.minimum, distances)
        else:
            radius = xp.where(q <= self.n_sites, xp.sort(distances)[(q - 1) % self.n_sites], np.inf)
        return xp.asarray(lax.stop_gradient(radius) if is_traced(radius) else radius, float)

    def conflicts(self, separation: Numbers) -> Relation:
        """Which pairs of sites are too close.

        Args:
            separation: The least distance that is allowed.

        Returns:
            A relation of sites × sites, with `to_dense()` and `to_scipy()`.
        """
        if self.sites is None:
            raise ValueError(
                "separation needs the sites' coordinates: give the field sites=, or list the "
                "pairs with conflicts=[(i, j), ...]."
            )
        length = checks.amounts("separation", separation, infinite=True)
        return conflict_mask(self.space, self.sites, length)

    def depth(self, placed: Numbers) -> Int[AnyArray, "targets modalities"]:
        """How many sensors see each target.

        Args:
            placed: A plan's `selected` or `counts`.

        Returns:
            A count per target or, with several modalities, targets × modalities.
        """
        self._require_points("depth")
        xp = namespace(self.covers, placed)
        counts = xp.asarray(placed)
        if counts.size != self.covers.shape[1] or counts.shape[:1] != (self.n_sites,):
            raise ValueError(
                f"placed has shape {counts.shape}: give a count per site and type, shape "
                f"({self.n_sites}, {len(self.sensors)})."
            )
        counts = counts.reshape(-1)
        if counts.dtype == bool:
            depth = self.covers.count(counts)
        elif is_traced(self.covers, counts) or not isinstance(self.covers, Packed):
            depth = self.covers.row_sums(counts.astype(np.int32))
        else:
            depth = self.covers.to_scipy() @ counts.astype(np.int32)
        return depth.reshape(-1, len(self.modalities)) if len(self.modalities) > 1 else depth

    def _require_points(self, method: str) -> None:
        if self.region is not None:
            raise ValueError(
                f"A region has no list of targets: choose points, and call "
                f"field.with_targets(points).{method}."
            )


def ranged_field(field: object, *, installed: bool = False) -> Field:
    """The argument of a problem in which sensors have a range, and are perhaps in place."""
    if not isinstance(field, Field):
        raise ValueError(f"field is {field!r:.40}: give a sensorjax.Field.")
    if not field.has_range:
        raise ValueError(_NO_RADIUS)
    if installed and any(sensor.direction for sensor in field.sensors):
        raise ValueError(
            "azimuths has a choice of directions, but a timetable is for cameras that are in "
            "place: give one direction for all, or one for each site."
        )
    return field


def _discs_only(sensors: Sensors, obstacles: Obstacles | None) -> bool:
    return obstacles is None and all(sensor.fov is None for sensor in sensors)


def _located(space: Space, sites: Numbers, targets: Any) -> tuple[AnyArray, object]:
    """The checked sites, and the targets, which are checked too if they are points."""
    if arguments.is_shape(targets):
        return space.points("sites", sites), targets
    return space.pair("sites", sites, targets)


def _terrain_for(terrain: object, sites: Numbers, space: Space) -> Terrain:
    if not isinstance(terrain, Terrain):
        raise ValueError(f"terrain is {terrain!r:.40}: give what io.read_terrain returns.")
    if is_traced(sites):
        return terrain  # which is refused later, with all else that cannot be traced
    points = np.asarray((space_of(True) if terrain.geographic else space).points("sites", sites))
    return terrain.for_sites(points[:, :2], space.geographic)
