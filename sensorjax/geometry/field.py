"""The field: sites, targets, and a way of sensing that says who can see what."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Matrix, Numbers, Scalar, is_traced, namespace
from sensorjax.core.memory import require_memory
from sensorjax.core.relation import Packed, Relation
from sensorjax.core.tracing.loops import fold
from sensorjax.geometry import arguments
from sensorjax.geometry.arguments import Locations, Weights, sensor_types, space_of
from sensorjax.geometry.filters.base import Filter
from sensorjax.geometry.filters.terrain.filter import ground_of, terrain_for
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.filters.walls.filter import walls_of
from sensorjax.geometry.matrices import MatricesByType, cover_matrix, distance_matrix
from sensorjax.geometry.metrics.base import Metric
from sensorjax.geometry.metrics.table import CoverTables, DistanceTable
from sensorjax.geometry.neighbours import conflict_mask
from sensorjax.geometry.pairs import Places
from sensorjax.geometry.sensing import Sensing, checked_filters, checked_metric, empty_relation
from sensorjax.geometry.sensor import Ranges, Sensor, SensorArrays, Sensors
from sensorjax.geometry.space import EARTH_RADIUS, Space
from sensorjax.geometry.targets.base import TargetSet
from sensorjax.geometry.targets.points import Targets
from sensorjax.geometry.targets.stand_ins import GridTargets

if TYPE_CHECKING:  # Shapely is slow to load, and a field of points does not need it
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.regions.region import PlanarShapes

    Geometries = BaseGeometry | Sequence[BaseGeometry]

_NO_RADIUS = "is missing: give radius=, or sensors=[Sensor(radius=...)]."


class _Surroundings(NamedTuple):
    """The arguments that limit sight, which several constructors take."""

    walls: Numbers | Geometries | None
    terrain: Terrain | None
    height: Numbers | None
    target_height: Numbers
    filters: Sequence[Filter] | None

    def placed(self, sites: Numbers | None, geographic: bool) -> tuple[_Surroundings, bool]:
        """These with their terrain in the sites' frame, and whether that frame is geographic."""
        if self.terrain is None or sites is None:
            return self, geographic
        terrain = terrain_for(self.terrain, sites, geographic)
        return self._replace(terrain=terrain), terrain.geographic

    def as_filters(self, space: Space, sites: int) -> tuple[Filter, ...]:
        ground = ground_of(self.terrain, self.height, self.target_height, sites)
        built_in = [one for one in (ground, walls_of(space, self.walls)) if one is not None]
        return (*built_in, *checked_filters(self.filters))

    @property
    def first_given(self) -> str | None:
        """The name of an argument that was given and limits sight, if there is one."""
        if self.walls is not None:
            return "walls"
        if self.terrain is not None:
            return "terrain"
        return "filters" if self.filters else None

    @property
    def limit_sight(self) -> bool:
        return self.first_given is not None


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
        metric: A `Metric`, which measures distances in place of straight lines. `radius` is then in
            its unit. A `separation` and a `radio_range` stay straight.
        filters: A list of `Filter`s, each of which a pair in range must also pass.
        sample: The spacing of the points that stand for polygons or lines, where those cannot be
            cut up exactly: with a `metric` or `filters`, for `MinImpact`, and for `MinRadius` if
            anything limits sight. By default there are about 10,000 points.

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
    weights: Float[AnyArray, " targets"]
    space: Space
    sensing: Sensing
    covers: Relation
    """All that the methods read: a row per target and modality, a column per site and type."""
    target_class: type[TargetSet] = eqx.field(static=True)
    region: PlanarShapes | None = eqx.field(static=True)
    """The lines or polygons, if those were given. Unless they are sampled, `targets` is empty."""
    sample: float | None = eqx.field(static=True)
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
        metric: Metric | None = None,
        filters: Sequence[Filter] | None = None,
        sample: float | None = None,
    ) -> None:
        around = _Surroundings(walls, terrain, height, target_height, filters)
        around, geographic = around.placed(sites, geographic)
        space = space_of(geographic, earth_radius)
        types = sensor_types(radius, cost, sensors)
        site_points, given = _located(space, sites, targets)
        sensing = Sensing(checked_metric(metric), around.as_filters(space, len(site_points)))
        read = _read_targets(space, site_points, given, weights, types, sensing, sample)
        has_range = radius is not None or sensors is not None or around.limit_sight
        self._fill(space, site_points, read, types, sensing, has_range=has_range)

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
        radius: Ranges | None = None,
        sensors: Sequence[Sensor] | None = None,
        walls: Numbers | Geometries | None = None,
        terrain: Terrain | None = None,
        height: Numbers | None = None,
        target_height: Numbers = 0,
        metric: Metric | None = None,
        filters: Sequence[Filter] | None = None,
        sample: float | None = None,
    ) -> Self:
        """A field in which each site sees what lies in its polygon, such as an isochrone.

        Args:
            polygons: A Shapely polygon or multipolygon for each site. Its boundary is seen too.
            targets, cost, weights, geographic: As for `Field`.
            sites: Where the sensors stand. By default, at a point inside each polygon.
            radius, sensors, walls, terrain, height, target_height: As for `Field`. Each can only
                take away from a polygon.
            metric, filters, sample: As for `Field`.

        Returns:
            A field with one type of sensor, unless `sensors` gives more.

        Example:
            >>> import shapely
            >>> areas = [shapely.box(0, 0, 2, 2), shapely.box(1, 0, 5, 2)]
            >>> sj.Field.from_footprints(areas, targets=[[4, 1]]).covers.to_dense().tolist()
            [[False, True]]
        """
        from sensorjax.geometry.filters.footprints import footprints_of

        footprints = footprints_of(space_of(geographic), polygons)
        if sites is None:
            sites = footprints.inner_points()
        around = _Surroundings(walls, terrain, height, target_height, filters)
        around, geographic = around.placed(sites, geographic)
        space = space_of(geographic)
        types = sensor_types(radius, cost, sensors)
        site_points, given = _located(space, sites, targets)
        count = len(site_points)
        if count != len(footprints.polygons):
            raise checks.argument_error(
                "sites", f"has {count} rows: give one for each of the polygons."
            )
        sensing = Sensing(checked_metric(metric), (footprints, *around.as_filters(space, count)))
        read = _read_targets(space, site_points, given, weights, types, sensing, sample)
        return cls._of(space, site_points, read, types, sensing)

    @classmethod
    def from_matrix(
        cls,
        covers: Matrix,
        *,
        cost: Numbers = 1,
        weights: Numbers = 1,
        sites: Numbers | None = None,
        geographic: bool = False,
        targets: Numbers | None = None,
        walls: Numbers | Geometries | None = None,
        terrain: Terrain | None = None,
        height: Numbers | None = None,
        target_height: Numbers = 0,
        filters: Sequence[Filter] | None = None,
    ) -> Self:
        """A field from a matrix of which site sees which target.

        Args:
            covers: Boolean, dense or SciPy sparse, with a row per target and a column per site.
            cost, weights, geographic: As for `Field`.
            sites, targets: Coordinates. A separation and a radio range need the sites'. Walls,
                terrain, filters and a field of view need both.
            walls, terrain, height, target_height, filters: As for `Field`.

        Returns:
            A field with one type of sensor.

        Example:
            >>> sj.Field.from_matrix([[1, 0, 1], [0, 1, 1]]).n_sites
            3
        """
        table = cover_matrix("covers", covers)
        sensor = Sensor(radius=0, cost=cost)  # the matrix says what it sees
        around = _Surroundings(walls, terrain, height, target_height, filters)
        metric = CoverTables(((table,),))
        return cls._of_table(
            metric, table.shape, (sensor,), weights, sites, targets, geographic, around
        )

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
            weights, geographic: As for `Field`.
            sites: Coordinates, which are needed only for a separation or a radio range.

        Returns:
            A field with those types.
        """
        shape, sensors, tables = arguments.located_types(locations, cost)
        nothing = _Surroundings(None, None, None, 0, None)
        return cls._of_table(
            CoverTables(tables), shape, sensors, weights, sites, None, geographic, nothing
        )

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
        targets: Numbers | None = None,
        walls: Numbers | Geometries | None = None,
        terrain: Terrain | None = None,
        height: Numbers | None = None,
        target_height: Numbers = 0,
        filters: Sequence[Filter] | None = None,
    ) -> Self:
        """A field from distances of any kind, such as travel times.

        Args:
            distances: A row per target and a column per site. Infinity is out of reach, and so is
                any pair that a SciPy sparse matrix does not store.
            radius, cost, weights, sensors, geographic: As for `Field`.
            sites, targets: Coordinates. A separation and a radio range need the sites'. Walls,
                terrain, filters and a field of view need both.
            walls, terrain, height, target_height, filters: As for `Field`.

        Returns:
            A field in which a site sees the targets that are at most `radius` away.

        Example:
            >>> sj.Field.from_distances([[2, 9]], radius=5).covers.to_dense().tolist()
            [[True, False]]
        """
        table = distance_matrix("distances", distances)
        types = sensor_types(radius, cost, sensors)
        around = _Surroundings(walls, terrain, height, target_height, filters)
        has_range = radius is not None or sensors is not None or around.limit_sight
        return cls._of_table(
            DistanceTable(table),
            table.shape,
            types,
            weights,
            sites,
            targets,
            geographic,
            around,
            has_range=has_range,
        )

    @classmethod
    def grid(cls, shape: Sequence[int], *, spacing: Numbers = 1.0, **options: Any) -> Self:
        """A 2-D or 3-D grid, each point of which is a site and a target.

        Args:
            shape: The number of points along each axis.
            spacing: The distance between neighbours.
            **options: Any others of `Field`, such as `radius`, `cost` and `weights`.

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
            raise checks.argument_error("radius", _NO_RADIUS)
        types = sensor_types(radius, cost, sensors)
        if any(sensor.fov is not None for sensor in types):
            raise checks.argument_error(
                "fov", "has no shorter range to match a grid: use Field(targets=region)."
            )
        area = PlanarRegion("region", region, space_of(geographic, earth_radius))
        field = cls(
            sensors=shrunken(types, spacing),
            sites=sites,
            targets=area.from_plane(grid_points(area, spacing)),
            geographic=geographic,
            earth_radius=earth_radius,
        )
        return field._with(target_class=GridTargets)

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
            **options: Any others of `Field`, such as `radius`, `cost` and `weights`.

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
    def _of_table(
        cls,
        metric: Metric,
        shape: tuple[int, ...],
        sensors: Sensors,
        weights: Numbers,
        sites: Numbers | None,
        targets: Numbers | None,
        geographic: bool,
        around: _Surroundings,
        *,
        has_range: bool = True,
    ) -> Self:
        """A field whose metric is a table of this shape. It may have coordinates too."""
        around, geographic = around.placed(sites, geographic)
        space = space_of(geographic)
        shape = (shape[0], shape[1])
        site_points, target_points = arguments.table_places(space, shape, sites, targets)
        has_wedges = any(sensor.fov is not None for sensor in sensors)
        if (has_wedges or around.limit_sight) and (sites is None or targets is None):
            name = around.first_given or "fov"
            raise ValueError(
                f"{name} needs to know where things are, and a table does not say: give the "
                "coordinates too, as sites= and targets=."
            )
        sensing = Sensing(metric, around.as_filters(space, shape[1]))
        read = Targets(target_points, weights)
        if site_points is not None and target_points is not None:
            read = _read_targets(space, site_points, target_points, weights, sensors, sensing, None)
        return cls._of(space, site_points, read, sensors, sensing, has_range=has_range, shape=shape)

    @classmethod
    def _of(cls, *parts: Any, **options: Any) -> Self:
        """A field from the arguments of `_fill`, for constructors that cannot use `__init__`."""
        field = object.__new__(cls)
        field._fill(*parts, **options)
        return field

    def _fill(
        self,
        space: Space,
        sites: AnyArray | None,
        targets: Targets,
        sensors: Sensors,
        sensing: Sensing,
        *,
        has_range: bool = True,
        shape: tuple[int, int] | None = None,
    ) -> None:
        """Set every attribute. `shape` is the number of targets and of sites in a table."""
        places = Places(space, sites, targets.points)
        shape = shape or places.shape
        weights = checks.as_floats("weights", targets.weights)  # pyright: ignore[reportArgumentType]
        arguments.check_lengths(shape, sensors, weights, table=targets.points is None)
        weights = checks.amounts("weights", weights, per=("target", shape[0]))
        modalities = arguments.modalities_of(sensors)
        if targets.target_class.is_listed:
            covers = sensing.covers(places, shape, sensors, modalities)
        else:
            covers = empty_relation((0, shape[1] * len(sensors)))
        values = {
            "sites": sites,
            "targets": targets.points,
            "sensors": sensors,
            "weights": namespace(weights).broadcast_to(weights, shape[:1]),
            "space": space,
            "sensing": sensing,
            "covers": covers,
            "target_class": targets.target_class,
            "region": targets.region,
            "sample": targets.sample,
            "has_range": has_range,
            "modalities": modalities,
            "unit_cost": all(checks.is_constant(sensor.cost, 1) for sensor in sensors),
            "unit_weights": checks.is_constant(weights, 1),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def with_targets(
        self, targets: Numbers, covers: Matrix | MatricesByType | None = None, weights: Numbers = 1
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
        if covers is None and self.sensing.metric.is_table:
            raise ValueError(
                "This field comes from a matrix, which says nothing of other targets: give what "
                "sees them too, as with_targets(targets, matrix)."
            )
        if self.sites is None:
            points = self.space.points("targets", targets)
        else:
            _, points = self.space.pair("sites", self.sites, targets)
        if covers is None:
            return self.with_read_targets(Targets(points, weights))
        shape = (len(points), self.n_sites)
        sensing = Sensing(CoverTables(arguments.given_tables(covers, shape, self.sensors)))
        read = Targets(points, weights)
        return self._of(self.space, self.sites, read, self.sensors, sensing, shape=shape)

    def with_read_targets(self, targets: Targets) -> Self:
        """The same sites and way of sensing, with targets that have been checked already."""
        return self._of(
            self.space, self.sites, targets, self.sensors, self.sensing, has_range=self.has_range
        )

    def with_radius(self, radius: Numbers) -> Self:
        """The same field, in which every sensor has this range.

        Args:
            radius: A scalar or one per site.

        Returns:
            A new field.
        """
        if self.sensing.metric.decides_alone:
            raise ValueError("A field from a coverage matrix has no radius to change.")
        sensors = tuple(sensor.with_radius(radius) for sensor in self.sensors)
        return self._with_sensors(sensors, self.sites)

    def _with_sensors(self, sensors: Sensors, sites: AnyArray | None) -> Self:
        """The same targets, with other sensors. Only those that see discs may have other sites."""
        weights = 1 if self.unit_weights else self.weights
        targets = Targets(self.targets, weights, self.target_class, self.region, self.sample)
        shape = (self.n_targets, self.n_sites if sites is None else len(sites))
        return self._of(self.space, sites, targets, sensors, self.sensing, shape=shape)

    def with_unchecked_weights(self, weights: Float[AnyArray, " targets"]) -> Self:
        """The same field with other weights. Who sees what is not worked out again."""
        return self._with(weights=weights, unit_weights=False)

    def with_unchecked_costs(self, costs: Float[AnyArray, "sites types"]) -> Self:
        """The same field with other costs. Who sees what is not worked out again."""
        by_type = zip(self.sensors, costs.T, strict=True)
        sensors = tuple(sensor._with(cost=cost) for sensor, cost in by_type)
        return self._with(sensors=sensors, unit_cost=False)

    def _with(self, **changes: object) -> Self:
        field = copy.copy(self)
        vars(field).update(changes)
        return field

    @property
    def places(self) -> Places:
        return Places(self.space, self.sites, self.targets)

    @property
    def target_set(self) -> TargetSet:
        """The targets, behind the interface that points, lines and areas share."""
        return self.target_class(self)

    @property
    def has_distances(self) -> bool:
        """False if the field says only who sees what."""
        return self.sensing.metric.has_distances(self.places)

    @property
    def by_distance_alone(self) -> bool:
        """Whether a sensor sees all that is in its range, and nothing else."""
        sensing = self.sensing
        return not (sensing.metric.decides_alone or sensing.is_filtered(self.sensors))

    @property
    def sees_discs(self) -> bool:
        """Whether each sensor sees a whole disc, or in 3-D a ball."""
        return self.sensing.metric.is_straight and self.by_distance_alone

    @property
    def range_unit(self) -> str:
        """The unit of ranges and of distances to targets, or "" if it is not known."""
        return self.sensing.metric.unit_in(self.space)

    @property
    def ranges(self) -> Float[np.ndarray, "sites types modalities"]:
        """Each concrete sensor's range. It is 0 in a modality that the type lacks."""
        ranges = np.zeros((self.n_sites, len(self.sensors), len(self.modalities)))
        for kind, sensor in enumerate(self.sensors):
            for modality, radius in zip(sensor.modalities, sensor.ranges, strict=True):
                ranges[:, kind, self.modalities.index(modality)] = radius
        return ranges

    @property
    def fovs(self) -> Float[np.ndarray, "sites types"]:
        """Each concrete sensor's field of view, which is 360 if it sees all round."""
        fovs = np.full((self.n_sites, len(self.sensors)), 360.0)
        for kind, sensor in enumerate(self.sensors):
            if sensor.fov is not None:
                fovs[:, kind] = sensor.fov
        return fovs

    @property
    def type_of(self) -> Int[np.ndarray, " types"]:
        """For each of `sensors`, which of the given types it is a direction of."""
        return np.cumsum([not sensor.direction for sensor in self.sensors]) - 1

    @property
    def azimuths(self) -> Float[AnyArray, "sites types"]:
        """Where each sensor points, in degrees clockwise from north. NaN if it sees all round."""
        return self._by_site_and_type([sensor.azimuth for sensor in self.sensors])

    @property
    def grid_azimuths(self) -> Float[AnyArray, "sites types"]:
        """Those directions in degrees from +y towards +x, wherever north is."""
        return self._by_site_and_type([sensor.grid_azimuth for sensor in self.sensors])

    def _by_site_and_type(self, angles: list[AnyArray | None]) -> Float[AnyArray, "sites types"]:
        each = [np.nan if angle is None else angle for angle in angles]
        xp = namespace(each)
        return xp.stack([xp.broadcast_to(one, (self.n_sites,)) for one in each], -1)

    def sensor_arrays(self) -> SensorArrays:
        """All that is needed of the sensors to cut lines and areas into pieces."""
        if is_traced(self.sites, [sensor.ranges for sensor in self.sensors]):
            raise ValueError(
                "A region is cut into faces on the host, so its field cannot be an argument of a "
                "traced function: close over the field, or use Field.on_grid."
            )
        sites = np.asarray(self.sites, float)
        return SensorArrays(sites, self.ranges, self.fovs, np.asarray(self.grid_azimuths, float))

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
        has_several_types = self.type_of[-1] > 0
        if has_several_types or self.sensing.metric.decides_alone:
            return None
        return self.sensors[0].radius

    @property
    def costs(self) -> Float[AnyArray, "sites types"]:
        xp = namespace([sensor.cost for sensor in self.sensors])
        return xp.stack([xp.broadcast_to(s.cost, (self.n_sites,)) for s in self.sensors], -1)

    def distances(self) -> Float[AnyArray, "targets sites"]:
        """Every distance between a target and a site, by the field's metric.

        Returns:
            A dense matrix of targets × sites.
        """
        self._require_points("distances")
        pairs = self.n_targets * self.n_sites
        require_memory(48.0 * pairs, "All pairwise distances", "use depth() or covers")
        if not self.has_distances:
            raise ValueError("A field from a coverage matrix has no distances.")
        return self.sensing.metric.matrix(self.places)

    def distances_to(self, target: Scalar) -> Float[AnyArray, " sites"]:
        """One target's distance from each site, in a field that has distances."""
        return self.sensing.metric.row(self.places, target)

    def radius_to_reach(
        self, target: Scalar, q: Scalar, usable: Bool[AnyArray, " sites"] | None
    ) -> Float[AnyArray, ""]:
        """The distance from a target to its `q`-th nearest usable site. Traceable.

        It is infinite if no radius is known to reach the target, or if that is -1, as padding.
        """
        xp = namespace(self, target, q, usable)
        is_padding = xp is np and target < 0
        if is_padding or not (self.n_sites and self.n_targets and self.by_distance_alone):
            return xp.asarray(np.inf, float)
        distances = self.distances_to(xp.maximum(target, 0))
        if usable is not None:
            distances = xp.where(usable, distances, np.inf)
        if checks.is_constant(q, 1):
            radius = fold(xp.minimum, distances)
        else:
            qth = xp.sort(distances)[(q - 1) % self.n_sites]
            radius = xp.where(q <= self.n_sites, qth, np.inf)
        if is_traced(radius):
            radius = lax.stop_gradient(radius)
        return xp.asarray(radius, float)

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

    def depth(self, placed: Numbers) -> Int[AnyArray, " targets *modalities"]:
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
        if not self.target_class.is_listed:
            raise ValueError(
                f"A region has no list of targets: choose points, and call "
                f"field.with_targets(points).{method}."
            )


def ranged_field(field: object, *, installed: bool = False) -> Field:
    """The argument of a problem in which sensors have a range, and are perhaps in place."""
    if not isinstance(field, Field):
        raise ValueError(f"field is {field!r:.40}: give a sensorjax.Field.")
    if not field.has_range:
        raise checks.argument_error("radius", _NO_RADIUS)
    if installed and any(sensor.direction for sensor in field.sensors):
        raise checks.argument_error(
            "azimuths",
            "has a choice of directions, but a timetable is for cameras that are in "
            "place: give one direction for all, or one for each site.",
        )
    return field


def _located(space: Space, sites: Numbers, targets: Any) -> tuple[AnyArray, object]:
    """The checked sites, and the targets, which are checked too if they are points."""
    if arguments.is_shape(targets):
        return space.points("sites", sites), targets
    return space.pair("sites", sites, targets)


def _read_targets(
    space: Space,
    sites: AnyArray,
    given: Any,
    weights: Weights,
    sensors: Sensors,
    sensing: Sensing,
    sample: float | None,
) -> Targets:
    """Check that the way of sensing suits these places, and read any shapes among them."""
    is_shape = arguments.is_shape(given)
    if sensing.filters:
        points = None if is_shape else given
        traced = is_traced(sites, points, sensing, [sensor.view for sensor in sensors])
        for one in sensing.filters:
            one.check_field(dimensions=sites.shape[1], traced=traced)
        sensing.warn_of_hidden(space, "site", sites)
    if is_shape:
        from sensorjax.geometry.targets.reading import read_shapes  # Shapely is slow to load

        spacing = arguments.checked_sample(sample)
        return read_shapes(space, sites, given, weights, sensors, sensing, spacing)
    if sample is not None:
        raise checks.argument_error(
            "sample", "is for polygons or lines, and the targets are points: drop it."
        )
    sensing.warn_of_hidden(space, "target", given)
    return Targets(given, weights)
