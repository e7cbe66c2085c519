"""A field's way of sensing: a metric, and the filters that a pair in range must also pass."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE, AnyArray, is_traced
from sensorjax.core.memory import require_memory
from sensorjax.core.relation import Relation, from_pairs, interleave, relation
from sensorjax.geometry.filters.base import Filter, Obstacles
from sensorjax.geometry.filters.wedge import Wedge
from sensorjax.geometry.metrics.base import Metric, in_range
from sensorjax.geometry.metrics.straight import STRAIGHT
from sensorjax.geometry.neighbours import BYTES_PER_PAIR, in_blocks, matrix_of
from sensorjax.geometry.pairs import AllPairs, PairMask, Pairs, Places, SiteReach
from sensorjax.geometry.part import Part, SightWarning
from sensorjax.geometry.sensor import Sensor, Sensors
from sensorjax.geometry.space import Space


class Sensing(NamedTuple):
    """A sensor sees a target that is in range by the metric, and that every filter keeps."""

    metric: Metric = STRAIGHT
    filters: tuple[Filter, ...] = ()
    """Those that all types of sensor share, in the order in which they are asked."""

    @property
    def parts(self) -> tuple[Part, ...]:
        return (self.metric, *self.filters)

    @property
    def obstacles(self) -> Obstacles:
        """The filters, as shapes."""
        obstacles = Obstacles()
        for one in self.filters:
            obstacles = one.added_to(obstacles)
        return obstacles

    @property
    def has_ragged_outlines(self) -> bool:
        return any(part.has_ragged_outlines for part in self.parts)

    def wedge_of(self, sensor: Sensor) -> Wedge | None:
        """The filter that one type of sensor has for itself, if it has one."""
        if sensor.fov is None or sensor.grid_azimuth is None or self.metric.decides_alone:
            return None
        return Wedge(sensor.grid_azimuth, sensor.fov)

    def is_filtered(self, sensors: Sensors) -> bool:
        """Whether anything but the metric limits what these sensors see."""
        has_wedges = any(sensor.fov is not None for sensor in sensors)
        return bool(self.filters) or (has_wedges and not self.metric.decides_alone)

    def warn_of_hidden(
        self, space: Space, noun: Literal["site", "target"], points: Float[AnyArray, "points _"]
    ) -> None:
        """Warn of sites or targets that are where nothing can be seen, such as inside a wall."""
        verb = "can see" if noun == "site" else "can be seen"
        for one in self.filters:
            hidden = one.hidden(space, noun, points)
            if hidden is not None and hidden.mask.any():
                text = f"No {noun} {verb} {hidden.place}: move or drop {{}}."
                SightWarning(text, noun, np.flatnonzero(hidden.mask)).warn()

    def covers(
        self, places: Places, shape: tuple[int, int], sensors: Sensors, modalities: Sequence[str]
    ) -> Relation:
        """Who sees what: a row for each target and modality, and a column for each site and type.

        `shape` is the number of targets and of sites, which `places` may not know.
        """
        blocks = []
        for index, modality in enumerate(modalities):
            ranges = [sensor.range_for(modality) for sensor in sensors]
            if not self.is_filtered(sensors):
                blocks.append(self._by_metric(places, shape, index, ranges))
            elif is_traced(self, places, [sensor.view for sensor in sensors]):
                blocks.append([self._traced(places, sensors, ranges)])
            else:
                blocks.append([self._concrete(places, sensors, ranges)])
        return interleave(blocks)

    def _by_metric(
        self, places: Places, shape: tuple[int, int], modality: int, ranges: list[AnyArray | None]
    ) -> list[Relation]:
        """Targets × sites for each type, where there are no filters."""
        by_type = []
        for kind, radius in enumerate(ranges):
            if radius is None:
                by_type.append(empty_relation(shape))
            else:
                by_type.append(self.metric.for_type(modality, kind).relation(places, radius))
        return by_type

    def _traced(self, places: Places, sensors: Sensors, ranges: list[AnyArray | None]) -> Relation:
        """Targets × (sites × types) for one modality, from dense masks."""
        targets, sites = places.shape
        size = 8.0 * targets * sites * len(sensors)
        require_memory(size, "A traced field of this size", "build it outside jit")
        pairs = AllPairs(places)
        kept = jnp.ones(places.shape, bool)
        for one in self.filters:
            kept &= one.traced_mask(pairs)

        by_type = []
        all_round = kept
        for sensor, radius in zip(sensors, ranges, strict=True):
            if radius is None:
                all_round = jnp.zeros(places.shape, bool)
            elif not sensor.direction:  # a type's other directions have the same range
                all_round = kept & self.metric.relation(places, radius).to_dense()
            wedge = self.wedge_of(sensor)
            by_type.append(all_round if wedge is None else all_round & wedge.traced_mask(pairs))
        return relation(jnp.stack(by_type, -1).reshape(targets, sites * len(sensors)))

    def _concrete(
        self, places: Places, sensors: Sensors, ranges: list[AnyArray | None]
    ) -> Relation:
        """Targets × (sites × types) for one modality, from lists of pairs.

        The shared filters are asked once, about the pairs that the longest range reaches.
        """
        reach = np.full((len(places.sites), len(sensors)), -1.0)
        for kind, radius in enumerate(ranges):
            if radius is not None:
                reach[:, kind] = radius * (1 + TOLERANCE)
        masks = [one.prepared() for one in self.filters]

        def matrix_for(block: np.ndarray) -> sparse.csr_array:
            pairs = self._kept_pairs(places._replace(known_targets=block), reach.max(1), masks)
            return self._by_type(pairs, sensors, reach)

        targets = np.asarray(places.targets)
        if all(part.works_in_blocks for part in self.parts):
            return in_blocks(matrix_for, targets, reach.size)
        return relation(matrix_for(targets))

    def _kept_pairs(
        self, places: Places, reach: SiteReach, masks: list[Callable[[Pairs], PairMask]]
    ) -> Pairs:
        """The pairs within reach that every shared filter keeps. Each filter has one of `masks`."""
        pairs = None
        if self.filters and self.metric.is_straight:
            pairs = self.filters[0].kept_pairs(places, reach)
        if pairs is None:
            pairs = self.metric.pairs_in_range(places, reach)
        else:
            masks = masks[1:]
        for mask in masks:
            pairs = pairs.where(mask(pairs))
        return pairs

    def _by_type(
        self, pairs: Pairs, sensors: Sensors, reach: Float[np.ndarray, "sites types"]
    ) -> sparse.csr_array:
        """Targets × (sites × types): the pairs that are within each type's range and wedge."""
        shape = (len(pairs.places.targets), reach.size)
        wedges = [self.wedge_of(sensor) for sensor in sensors]
        if len(sensors) == 1 and wedges[0] is None:
            return matrix_of(pairs.target, pairs.site, shape)

        full_circles = sum(1 if w is None else np.max(w.fov, initial=0) / 360 for w in wedges)
        size = BYTES_PER_PAIR * len(pairs) * full_circles
        require_memory(size, "So many directions", "give fewer azimuths")
        distances = self.metric.distances(pairs)
        rows = []
        columns = []
        for kind, wedge in enumerate(wedges):
            seen = in_range(distances, reach[pairs.site, kind])
            if wedge is not None:
                seen &= wedge.mask(pairs)
            rows.append(pairs.target[seen])
            columns.append(pairs.site[seen] * len(sensors) + kind)
        return matrix_of(np.concatenate(rows), np.concatenate(columns), shape)


def empty_relation(shape: tuple[int, int]) -> Relation:
    return from_pairs(np.zeros(0, int), np.zeros(0, int), shape)


def checked_metric(given: object) -> Metric:
    """A field's `metric` argument."""
    if given is None:
        return STRAIGHT
    if not isinstance(given, Metric):
        raise ValueError(
            f"metric is {given!r:.60}: give an instance of a subclass of sensorjax.Metric, as in "
            "metric=CityBlock()."
        )
    if type(given).between is Metric.between:
        raise ValueError(
            f"metric is a {type(given).__name__}, which has no method between(self, sites, "
            "points): write one that returns a distance for each pair."
        )
    return given


def checked_filters(given: object) -> tuple[Filter, ...]:
    """A field's `filters` argument."""
    if given is None:
        return ()
    if not isinstance(given, list | tuple):
        raise ValueError(f"filters is {given!r:.60}: give a list, as in filters=[Eastward()].")
    for index, one in enumerate(given):
        if not isinstance(one, Filter):
            raise ValueError(
                f"filters[{index}] is {one!r:.60}: give an instance of a subclass of "
                "sensorjax.Filter, as in filters=[Eastward()]."
            )
        if type(one).keeps is Filter.keeps:
            raise ValueError(
                f"filters[{index}] is a {type(one).__name__}, which has no method keeps(self, "
                "sites, points): write one that returns a boolean for each pair."
            )
    return tuple(given)
