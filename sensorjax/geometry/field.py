"""The field: who can see what."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Matrix, Numbers, Scalar, is_traced, namespace
from sensorjax.core.memory import require_memory
from sensorjax.core.relation import Packed, Relation, from_pairs, interleave
from sensorjax.core.tracing.loops import fold
from sensorjax.geometry.arguments import (
    check_lengths,
    is_shape,
    located_types,
    modalities_of,
    region_sites,
    sensor_types,
    space_of,
)
from sensorjax.geometry.rows import Rows
from sensorjax.geometry.sensor import Sensor
from sensorjax.geometry.sight import tables
from sensorjax.geometry.sight.masks import conflict_mask, coverage_mask
from sensorjax.geometry.sight.tables import Table
from sensorjax.geometry.space import EARTH_RADIUS, Space

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.regions.region import PlanarRegion


class Field(eqx.Module):
    """Candidate sites, targets, and which sensor at which site sees which target.

    `sites` and `targets` have a row per point, in 2-D or 3-D. `radius` and `cost` are scalars or
    one per site, and `weights` one per target. For several types of sensor, pass `sensors` in
    place of `radius` and `cost`. With `geographic=True` the columns are longitude and latitude,
    and lengths are great-circle metres.

    If `targets` is a Shapely polygon or multipolygon, every point of it is a target. `weights` is
    then a density: a number, or a function from points, shape (n, 2), to their n densities.
    """

    sites: Float[AnyArray, "sites dimensions"] | None
    targets: Float[AnyArray, "targets dimensions"] | None
    sensors: tuple[Sensor, ...]
    weights: Float[AnyArray, " targets"]
    space: Space
    given_distances: Table | None
    given_covers: tuple[tuple[Table | None, ...], ...] | None
    """By modality, then by type."""
    covers: Relation
    """All that the methods read: a row per target and modality, a column per site and type."""
    region: PlanarRegion | None = eqx.field(static=True)
    """A field with a region lists no targets: `rows().listed()` gives one that does."""
    modalities: tuple[str, ...] = eqx.field(static=True)
    unit_cost: bool = eqx.field(static=True)
    unit_weights: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        sites: Numbers,
        targets: Numbers,
        radius: Numbers | None = None,
        cost: Numbers = 1,
        weights: Numbers = 1,
        sensors: Sequence[Sensor] | None = None,
        geographic: bool = False,
        earth_radius: float = EARTH_RADIUS,
    ) -> None:
        space = space_of(geographic, earth_radius)
        if is_shape(targets):
            from sensorjax.geometry.regions.region import PlanarRegion

            types = sensor_types(radius, cost, sensors)
            sites = region_sites(space, sites, types)
            region = PlanarRegion("targets", targets, space, weights)
            self._fill((0, len(sites)), types, 1, space, sites, np.zeros((0, 2)), region=region)
            return
        sites, targets = checks.as_floats("sites", sites), checks.as_floats("targets", targets)
        dimensions = next((p.shape[1] for p in (sites, targets) if p.ndim == 2), 2)
        sites = space.points("sites", sites, dimensions)
        targets = space.points("targets", targets, dimensions)
        if sites.shape[1] != targets.shape[1]:
            raise ValueError(
                f"sites has shape {sites.shape} and targets {targets.shape}: give both in 2-D or "
                "both in 3-D."
            )
        shape = (len(targets), len(sites))
        self._fill(shape, sensor_types(radius, cost, sensors), weights, space, sites, targets)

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
        """A field from a boolean matrix, dense or SciPy sparse: a row per target and a column per
        site. Coordinates of the `sites` are needed only for a separation or a radio range."""
        table = tables.cover_table("covers", covers)
        sensor = Sensor(radius=0, cost=cost)  # the matrix says what it sees
        return cls._from_tables(table.shape, (sensor,), weights, sites, geographic, ((table,),))

    @classmethod
    def from_locations(
        cls,
        locations: Sequence[Matrix | Mapping[str, Matrix]]
        | Mapping[str, Matrix | Mapping[str, Matrix]],
        *,
        cost: Numbers = 1,
        weights: Numbers = 1,
        sites: Numbers | None = None,
        geographic: bool = False,
    ) -> Self:
        """A field from any relation between types, sites and targets (Xu and Sahni's `locations`).

        `locations` is a list with an entry per type, or a dictionary by the type's name. An entry
        is a matrix as for `from_matrix`, or a dictionary of them by modality. `cost` is a scalar,
        or a list with an entry per type.
        """
        shape, sensors, given = located_types(locations, cost)
        return cls._from_tables(shape, sensors, weights, sites, geographic, given)

    @classmethod
    def from_distances(
        cls,
        distances: Matrix,
        *,
        radius: Numbers | None = None,
        cost: Numbers = 1,
        weights: Numbers = 1,
        sensors: Sequence[Sensor] | None = None,
        sites: Numbers | None = None,
        geographic: bool = False,
    ) -> Self:
        """A field from distances, a row per target and a column per site. Infinity is out of
        reach, and so is any pair that a SciPy sparse matrix does not store."""
        table = tables.distance_table("distances", distances)
        types = sensor_types(radius, cost, sensors)
        return cls._from_tables(table.shape, types, weights, sites, geographic, None, table)

    @classmethod
    def grid(cls, shape: Sequence[int], *, spacing: float = 1.0, **options: Any) -> Self:
        """A 2-D or 3-D grid with `shape` points along its axes, each a site and a target, the last
        axis varying fastest. The `options` are `radius`, `cost`, `weights` and `sensors`."""
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape is {shape}: give two or three sizes, such as (10, 10).")
        sizes = [checks.count("shape", size) for size in shape]
        require_memory(128 * np.prod(sizes, dtype=float), "This grid", "give a smaller shape")
        points = np.indices(sizes).reshape(len(sizes), -1).T * checks.amounts("spacing", spacing)
        return cls(sites=points, targets=points, **options)

    @classmethod
    def on_grid(
        cls,
        *,
        sites: Numbers,
        region: BaseGeometry,
        spacing: float,
        radius: Numbers | None = None,
        cost: Numbers = 1,
        sensors: Sequence[Sensor] | None = None,
        geographic: bool = False,
        earth_radius: float = EARTH_RADIUS,
    ) -> Self:
        """Xu, Sahni and Rao's transformation: the targets are a grid over `region`, a Shapely
        polygon, and each range is shorter by `spacing` / √2. A plan that q-covers this field
        q-covers the whole region with the true ranges."""
        from sensorjax.geometry.regions.grid import grid_points, shrunken
        from sensorjax.geometry.regions.region import PlanarRegion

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
        """So many `sites` and `targets`, uniform in a square or cube of side `size`. It can be
        drawn under `vmap`, and asking for more points keeps the first ones. The `options` are
        `radius`, `cost`, `weights` and `sensors`."""
        if dimensions not in (2, 3):
            raise ValueError(f"dimensions is {dimensions}: give 2 or 3.")
        side = checks.amounts("size", size).astype(np.float32)

        def draw(name: str, number: int, stream: int) -> AnyArray:
            # Flat float32 draws are the same whatever the count and whether or not x64 is on.
            length = checks.count(name, number) * dimensions
            flat = jax.random.uniform(jax.random.fold_in(key, stream), (length,), jnp.float32)
            return flat.reshape(-1, dimensions) * side

        return cls(sites=draw("sites", sites, 0), targets=draw("targets", targets, 1), **options)

    @classmethod
    def _from_tables(
        cls,
        shape: Numbers,
        sensors: tuple[Sensor, ...],
        weights: Numbers,
        sites: Numbers,
        geographic: bool,
        covers: Matrix,
        distances: Table | None = None,
    ) -> Self:
        space = space_of(geographic, EARTH_RADIUS)
        if sites is not None and len(sites := space.points("sites", sites)) != shape[1]:
            raise ValueError(
                f"sites has {len(sites)} rows: give one for each of {shape[1]} columns."
            )
        field = object.__new__(cls)
        field._fill(shape, sensors, weights, space, sites, None, covers, distances)
        return field

    def _fill(
        self,
        shape: tuple[int, int],
        sensors: tuple[Sensor, ...],
        weights: Numbers,
        space: Space,
        sites: Numbers,
        targets: Numbers,
        covers: Matrix | None = None,
        distances: Table | None = None,
        region: PlanarRegion | None = None,
    ) -> None:
        weights = checks.as_floats("weights", weights)
        check_lengths(shape, sensors, weights, from_table=targets is None)
        weights = checks.amounts("weights", weights, per=("target", shape[0]))
        modalities = modalities_of(sensors)

        def block(modality: int, kind: int) -> Relation:
            radius = sensors[kind].range_for(modalities[modality])
            if radius is None:
                return from_pairs(np.zeros(0, int), np.zeros(0, int), shape)
            if covers is not None:
                return tables.true_entries(covers[modality][kind])
            if distances is not None:
                return tables.entries_within(distances, radius)
            return coverage_mask(space, targets, sites, radius)

        blocks = [[block(m, k) for k in range(len(sensors))] for m in range(len(modalities))]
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
            "modalities": modalities,
            "unit_cost": all(checks.is_constant(sensor.cost, 1) for sensor in sensors),
            "unit_weights": checks.is_constant(weights, 1),
        }
        for name, value in values.items():  # the other constructors cannot go through __init__
            object.__setattr__(self, name, value)

    def with_targets(
        self, targets: Numbers, covers: Matrix | None = None, weights: Numbers = 1
    ) -> Self:
        """The same sites and sensors with other targets, and perhaps the tables of what sees them,
        by modality and then by type."""
        targets = self.space.points("targets", targets)
        field, shape = object.__new__(type(self)), (len(targets), self.n_sites)
        field._fill(shape, self.sensors, weights, self.space, self.sites, targets, covers)
        return field

    def rows(self) -> Rows:
        """The targets as solvers see them."""
        if self.region is None:
            return Rows(self)
        from sensorjax.geometry.regions.rows import RegionRows  # Shapely is slow to load

        return RegionRows(self, self.region)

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
    def radius(self) -> AnyArray:
        """The range of a field's one type of sensor, or `None` if there is no single range."""
        single = len(self.sensors) == 1 and self.given_covers is None
        return self.sensors[0].radius if single else None

    @property
    def costs(self) -> Float[AnyArray, "sites types"]:
        xp = namespace([sensor.cost for sensor in self.sensors])
        return xp.stack([xp.broadcast_to(s.cost, (self.n_sites,)) for s in self.sensors], -1)

    def distances(self) -> Float[AnyArray, "targets sites"]:
        """Every distance between a target and a site, as a dense matrix."""
        self._require_points("distances")
        require_memory(
            48.0 * self.n_targets * self.n_sites, "All pairwise distances", "use depth() or covers"
        )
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

    def radius_to_reach(
        self, target: Scalar, q: Scalar, usable: Bool[AnyArray, " sites"] | None
    ) -> Float[AnyArray, ""]:
        """The distance from a target to its `q`-th nearest usable site, or infinity."""
        xp, distances = namespace(self, target, q, usable), None
        if self.n_sites and self.n_targets and (xp is not np or target >= 0):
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
        """Sites × sites: which pairs stand closer than `separation`."""
        if self.sites is None:
            raise ValueError(
                "separation needs the sites' coordinates: give the field sites=, or list the "
                "pairs with conflicts=[(i, j), ...]."
            )
        length = checks.amounts("separation", separation, infinite=True)
        return conflict_mask(self.space, self.sites, length)

    def depth(
        self, placed: Bool[AnyArray, " sites"] | Int[AnyArray, "sites types"]
    ) -> Int[AnyArray, targets * modalities]:
        """How many sensors see each target (in each modality, if there are several), given a
        plan's `selected` or `counts`."""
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
