"""Moving many configurations of sensors at once, by annealed gradient descent under `vmap`.

Each point lists only its few nearest sensors, and each sensor its nearest edge and neighbours. The
host renews those lists in each round of a few steps, so a step takes time in proportion to the
points, whatever the number of sensors or the detail of the polygon.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int
from scipy.spatial import KDTree

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, host_precision
from sensorjax.core.deadline import Deadline
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing import xla
from sensorjax.soft.descent import AnnealingSchedule, Descent, anneal, begin
from sensorjax.soft.free.instance import Configuration, FreeInstance, Sample
from sensorjax.soft.free.plane import Points
from sensorjax.soft.linear import padded_size
from sensorjax.soft.smooth import fewer_than, peak, root, within

_STEPS_PER_ROUND = 10
_SPARE_SENSORS = 3
"""How many sensors a point lists beyond those that it needs."""
_NEIGHBOURS = 6
"""How many others a sensor keeps apart from."""
_FAR = 1e4
"""What stands for an infinite distance, which would have no gradient."""
_SHORTEST_RANGE = 1e-3
"""A shorter range counts as this one, so that its inverse stays moderate."""
_ON_EDGE = 1e-9
"""A sensor that is closer than this to an edge is on neither side of it."""
_OVERLAP_WEIGHT = 4
"""In a full cover, each unit by which two sensors are too close counts as so much power."""
_BYTES_PER_LISTED_SENSOR = 64.0

Positions = Float[Array, "sensors dimensions"]


class End(NamedTuple):
    """Where a descent ended."""

    loss: float
    config: Configuration


class _Rows(NamedTuple):
    """What all configurations share. A row is a point in one modality. Padding has no weight."""

    points: Float[AnyArray, "dimensions rows"]
    q: Int[AnyArray, " rows"]
    weights: Float[AnyArray, " rows"]
    separation: Float[AnyArray, ""]


class _Lists(NamedTuple):
    """What is near what, in one configuration or in each of a batch."""

    sensors: Int[AnyArray, "*configs nearest rows"]
    scales: Float[AnyArray, "*configs nearest rows"]
    """1 / range² for each of those sensors, or 0 where there is no such sensor."""
    neighbours: Int[AnyArray, "*configs sensors neighbours"]
    """A sensor itself stands for none."""
    foot: Float[AnyArray, "*configs sensors dimensions"]
    """The nearest point of the feasible region's boundary."""
    normal: Float[AnyArray, "*configs sensors dimensions"]
    """The way inwards from there, or 0 if nothing holds the sensor."""
    movable: Bool[AnyArray, "*configs sensors"]


def descend(
    instance: FreeInstance,
    configs: Sequence[Configuration],
    annealing: AnnealingSchedule,
    random: np.random.Generator,
    deadline: Deadline,
) -> list[End]:
    """Descend from each configuration. The targets are sampled afresh in each round."""
    count = len(configs[0].positions)
    most_q = max(int(instance.q.max(initial=1)), 1)
    listed = most_q + _SPARE_SENSORS
    losses = np.zeros(len(configs))
    height = 0
    with host_precision():
        starts = np.stack([_padded(config.positions) for config in configs])
        descents = _begin(starts.astype(np.float32))
        for settings in annealing.by_round(_STEPS_PER_ROUND):
            sample = instance.sample(random)
            # With a little room, a later sample that is larger needs no new kernel.
            height = max(height, padded_size(sample.q.size * 33 // 32))
            size = _BYTES_PER_LISTED_SENSOR * len(configs) * height * listed
            require_memory(size, "These restarts", "lower q")

            rows = _rows(instance, sample, height)
            each = [_lists(instance, config, sample, (listed, height)) for config in configs]
            lists = _Lists(*map(np.stack, zip(*each, strict=True)))
            descents, losses = _advance(most_q, instance.partial, descents, rows, lists, settings)

            moved = np.asarray(descents.point, float)[:, :count]
            configs = [config.at(at) for config, at in zip(configs, moved, strict=True)]
            if deadline.passed:
                break
    return list(map(End, np.asarray(losses).tolist(), configs))


def _padded(by_sensor: np.ndarray) -> AnyArray:
    return bits.pad_to(by_sensor, padded_size(len(by_sensor)))


def _rows(instance: FreeInstance, sample: Sample, height: int) -> _Rows:
    modalities = sample.q.shape[1]
    points = np.tile(sample.points.T, modalities)
    q = sample.q.T.ravel()
    weights = np.where(q > 0, np.tile(sample.weights, modalities), 0)
    return _Rows(
        bits.pad_to(points, height, axis=1).astype(np.float32),
        bits.pad_to(q, height).astype(np.int32),
        bits.pad_to(weights / (weights.sum() or 1), height).astype(np.float32),
        np.asarray(instance.separation, np.float32),
    )


def _lists(
    instance: FreeInstance, config: Configuration, sample: Sample, shape: tuple[int, int]
) -> _Lists:
    sensors, scales = _nearest_sensors(config, sample, shape)
    foot, normal = _nearest_edges(instance, config.positions)
    return _Lists(
        sensors,
        scales,
        _neighbours(instance, config),
        _padded(foot).astype(np.float32),
        _padded(normal).astype(np.float32),
        _padded(config.movable),
    )


def _nearest_sensors(
    config: Configuration, sample: Sample, shape: tuple[int, int]
) -> tuple[Int[np.ndarray, "nearest rows"], Float[np.ndarray, "nearest rows"]]:
    nearest = np.zeros(shape, np.int32)
    scales = np.zeros(shape, np.float32)
    points, modalities = sample.q.shape
    for modality in range(modalities):
        sensors, powers = config.senses(modality)
        if powers is None:
            continue
        listed = min(len(nearest), len(sensors))
        _, index = powers.nearest(sample.points, listed)
        found = sensors[index.T]
        block = np.s_[:listed, modality * points : (modality + 1) * points]
        nearest[block] = found
        scales[block] = config.ranges[found, modality].clip(_SHORTEST_RANGE) ** -2.0
    return nearest, scales


def _neighbours(
    instance: FreeInstance, config: Configuration
) -> Int[np.ndarray, "sensors neighbours"]:
    themselves = np.arange(padded_size(len(config.positions)), dtype=np.int32)
    neighbours = themselves[:, None].repeat(_NEIGHBOURS, 1)
    present = np.flatnonzero(config.present)
    if instance.separation and len(present) > 1:
        listed = min(_NEIGHBOURS, len(present) - 1)
        ranks: Any = list(range(2, listed + 2))  # the nearest of all is the sensor itself
        positions = config.positions[present]
        _, index = KDTree(positions).query(positions, ranks)
        neighbours[present, :listed] = present[index]
    return neighbours


def _nearest_edges(instance: FreeInstance, positions: Points) -> tuple[Points, Points]:
    if instance.feasible is None:
        return np.zeros_like(positions), np.zeros_like(positions)
    foot, towards_sensor = instance.feasible.feet_and_normals(positions)
    is_inside = instance.feasible.holds(positions)
    inwards = np.where(is_inside[:, None], towards_sensor, -towards_sensor)
    inwards[np.abs(positions - foot).max(1) < _ON_EDGE] = 0
    return foot, inwards


def _adam() -> optax.GradientTransformation:
    # The loss is a soft maximum, so a sensor far from the worst hole has a tiny slope. It counts.
    return optax.scale_by_adam(b1=0.6, b2=0.9, eps=1e-14)


@jax.jit
def _begin(points: Float[Array, "configs sensors dimensions"]) -> Descent:
    return jax.vmap(functools.partial(begin, _adam()))(points)


@functools.partial(xla.jit, static_argnums=(0, 1))
def _advance(
    most_q: int,
    partial: bool,
    descents: Descent,
    rows: _Rows,
    lists: _Lists,
    settings: Float[Array, "steps 2"],
) -> tuple[Descent, Float[Array, " configs"]]:
    """Take one round of steps in each descent, and give its loss after them."""
    temperatures = settings[:, 0]
    stride = settings[0, 1]
    optimiser = optax.chain(_adam(), optax.scale(-stride))

    def advance_one(descent: Descent, lists: _Lists) -> tuple[Descent, Array]:
        loss = functools.partial(_unseen_weight if partial else _worst_hole, most_q, rows, lists)

        def project(positions: Positions) -> Positions:
            depth = ((positions - lists.foot) * lists.normal).sum(1, keepdims=True)
            inside = positions - jnp.minimum(depth, 0) * lists.normal
            return jnp.where(lists.movable[:, None], inside, descent.point)

        start = Descent(descent.point, (descent.state, optax.EmptyState()))
        end = anneal(loss, optimiser, start, temperatures, project)
        adam_state, _ = end.state
        return Descent(end.point, adam_state), loss(end.point, temperatures[-1])

    return jax.vmap(advance_one)(descents, lists)


def _unseen_weight(
    most_q: int, rows: _Rows, lists: _Lists, positions: Positions, temperature: Array
) -> Float[Array, ""]:
    """The expected share of the weight that is unseen, plus a quadratic penalty on overlaps."""
    squares = _squared_distances(rows, lists, positions)
    overlaps = _overlaps(rows, lists, positions)
    missed = fewer_than(within(root(squares), temperature), rows.q, most_q)
    penalty = (jax.nn.relu(overlaps + temperature) ** 2).sum() / (lists.movable.sum() + 1)
    return (rows.weights * missed).sum() + penalty / temperature


def _worst_hole(
    most_q: int, rows: _Rows, lists: _Lists, positions: Positions, temperature: Array
) -> Float[Array, ""]:
    """A soft maximum of each row's squared distance, in ranges, from its q-th sensor."""
    squares = _squared_distances(rows, lists, positions)
    overlaps = _overlaps(rows, lists, positions)
    least = _least_few(squares, most_q)
    needed = sum(jnp.where(rows.q == rank, square, 0) for rank, square in enumerate(least, 1))
    needed = jnp.where(rows.weights > 0, needed, -_FAR)
    # Two sensors that are too close count as a hole, so that neither goal outweighs the other.
    as_holes = 1 + _OVERLAP_WEIGHT * overlaps.reshape(-1)
    return peak(jnp.concatenate([needed, as_holes]), temperature)


def _squared_distances(
    rows: _Rows, lists: _Lists, positions: Positions
) -> Float[Array, "nearest rows"]:
    """Each row's squared distance from the sensors that it lists, in units of their ranges."""
    offsets = positions[lists.sensors] - rows.points.T[None]
    squares = sum(offsets[..., axis] ** 2 for axis in range(positions.shape[1]))
    return jnp.where(lists.scales > 0, squares * lists.scales, _FAR)


def _overlaps(
    rows: _Rows, lists: _Lists, positions: Positions
) -> Float[Array, "sensors neighbours"]:
    """By how much each sensor is too close to each neighbour. It is negative if they are apart."""
    gaps = root(((positions[lists.neighbours] - positions[:, None]) ** 2).sum(-1))
    is_another = lists.neighbours != jnp.arange(len(positions))[:, None]
    return jnp.where(is_another, rows.separation - gaps, -_FAR)


def _least_few(values: Float[Array, "nearest rows"], count: int) -> list[Float[Array, " rows"]]:
    """Each row's least `count` values in order, by an insertion sort."""
    least = [jnp.full_like(values[0], _FAR)] * count
    for value in values:
        for rank in range(count):
            least[rank], value = jnp.minimum(least[rank], value), jnp.maximum(least[rank], value)
    return least
