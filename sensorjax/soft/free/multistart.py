"""Moving many configurations of sensors at once, by annealed gradient descent under `vmap`.

Each point lists only its few nearest sensors, and each sensor its nearest edge and neighbours. The
host renews those lists every few steps, so a step takes time in proportion to the points, whatever
the number of sensors or the detail of the polygon.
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
from sensorjax.soft.descent import Descent, anneal, begin
from sensorjax.soft.free.instance import Configuration, FreeInstance, Sample
from sensorjax.soft.linear import padded_size
from sensorjax.soft.smooth import fewer_than, peak, root, within

_STEPS = 10  # between two renewals of the lists
_EXTRA = 3  # sensors that a point lists beyond those that it needs
_NEIGHBOURS = 6
_NO_SENSOR = 1e4


class AnnealingSchedule(NamedTuple):
    """Temperatures and strides fall geometrically, over so many `rounds` of steps."""

    rounds: int
    temperatures: tuple[float, float]
    strides: tuple[float, float]


class _Samples(NamedTuple):
    """A row is a point in one modality. Padding has no weight."""

    points: Float[AnyArray, "dimensions rows"]
    q: Int[AnyArray, " rows"]
    weights: Float[AnyArray, " rows"]
    separation: Float[AnyArray, ""]


class _Nearest(NamedTuple):
    near: Int[AnyArray, "nearest rows"]
    scales: Float[AnyArray, "nearest rows"]
    """1 / range², or 0 where there is no such sensor."""
    neighbours: Int[AnyArray, "sensors neighbours"]
    """A sensor itself stands for none."""
    foot: Float[AnyArray, "sensors dimensions"]
    normal: Float[AnyArray, "sensors dimensions"]
    free: Bool[AnyArray, " sensors"]


def descend(
    instance: FreeInstance,
    configs: Sequence[Configuration],
    annealing: AnnealingSchedule,
    random: np.random.Generator,
    deadline: Deadline,
) -> list[tuple[float, Configuration]]:
    """Each configuration's last loss, and where it ends. A region is sampled afresh in each
    round."""
    count = len(configs[0].positions)
    most = max(int(instance.q.max(initial=1)), 1)
    size = padded_size(count)
    losses = np.zeros(len(configs))
    height = 0
    hottest, coldest = np.transpose([annealing.temperatures, annealing.strides])
    schedule = np.geomspace(hottest, coldest, annealing.rounds * _STEPS).astype(np.float32)
    with host_precision():
        points = np.stack([bits.pad_to(config.positions, size) for config in configs])
        descents = _begin(points.astype(np.float32))
        for settings in schedule.reshape(annealing.rounds, _STEPS, 2):
            sample = instance.sample(random)
            height = max(height, padded_size(sample.q.size * 33 // 32))
            cells = len(configs) * height * (most + _EXTRA)
            require_memory(64.0 * cells, "These restarts", "lower q")
            each = [_lists(instance, config, sample, (most + _EXTRA, height)) for config in configs]
            lists = _Nearest(*map(np.stack, zip(*each, strict=True)))
            rows = _rows(instance, sample, height)
            weighted = instance.weights is not None
            descents, losses = _advance(most, weighted, descents, rows, lists, settings)
            moved = np.asarray(descents.point, float)[:, :count]
            configs = [config.at(at) for config, at in zip(configs, moved, strict=True)]
            if deadline.passed:
                break
    return list(zip(np.asarray(losses).tolist(), configs, strict=True))


def _rows(instance: FreeInstance, sample: Sample, height: int) -> _Samples:
    modalities = sample.q.shape[1]
    weights = np.tile(sample.weights, modalities) * (sample.q.T.ravel() > 0)
    return _Samples(
        bits.pad_to(np.tile(sample.points.T, modalities), height, axis=1).astype(np.float32),
        bits.pad_to(sample.q.T.ravel(), height).astype(np.int32),
        bits.pad_to(weights / (weights.sum() or 1), height).astype(np.float32),
        np.asarray(instance.separation, np.float32),
    )


def _lists(
    instance: FreeInstance, config: Configuration, sample: Sample, shape: tuple[int, int]
) -> _Nearest:
    positions = config.positions
    points = len(sample.points)
    near = np.zeros(shape, np.int32)
    size = padded_size(len(positions))
    scales = np.zeros(near.shape, np.float32)
    for modality in range(sample.q.shape[1]):
        who, powers = config.senses(modality)
        if powers is not None:
            some = min(len(near), len(who))
            found = who[powers.nearest(sample.points, some)[1].T]
            part = np.s_[:some, modality * points : (modality + 1) * points]
            near[part] = found
            scales[part] = config.ranges[found, modality].clip(1e-3) ** -2.0
    neighbours = np.arange(size, dtype=np.int32)[:, None].repeat(_NEIGHBOURS, 1)
    if instance.separation and len(who := np.flatnonzero(config.present)) > 1:
        ranks: Any = list(range(2, min(_NEIGHBOURS + 1, len(who)) + 1))
        found = KDTree(positions[who]).query(positions[who], ranks)[1]
        neighbours[who, : len(ranks)] = who[found]
    foot = normal = np.zeros_like(positions)
    if instance.within is not None:
        foot, normal = instance.within.walls(positions)
        normal = np.where(instance.within.holds(positions)[:, None], normal, -normal)
        on_edge = np.abs(positions - foot).max(1) < 1e-9
        normal[on_edge] = 0
    foot, normal = (bits.pad_to(array, size).astype(np.float32) for array in (foot, normal))
    free = bits.pad_to(config.present & ~config.fixed, size)
    return _Nearest(near, scales, neighbours, foot, normal, free)


def _optimiser() -> optax.GradientTransformation:
    # The loss is a soft maximum, so a sensor far from the worst hole has a tiny slope. It counts.
    return optax.scale_by_adam(b1=0.6, b2=0.9, eps=1e-14)


@jax.jit
def _begin(points: Float[Array, "configs sensors dimensions"]) -> Descent:
    return jax.vmap(functools.partial(begin, _optimiser()))(points)


@functools.partial(xla.jit, static_argnums=(0, 1))
def _advance(
    most: int, weighted: bool, descents: Descent, rows: _Samples, lists: _Nearest, settings: Array
) -> tuple[Descent, Float[Array, " configs"]]:
    def config(descent: Descent, lists: _Nearest) -> tuple[Descent, Array]:
        loss = functools.partial(_loss, most, weighted, rows, lists)

        def project(positions: Array) -> Array:
            depth = ((positions - lists.foot) * lists.normal).sum(1, keepdims=True)
            positions = positions - jnp.minimum(depth, 0) * lists.normal
            return jnp.where(lists.free[:, None], positions, descent.point)

        optimiser = optax.chain(_optimiser(), optax.scale(-settings[0, 1]))
        start = Descent(descent.point, (descent.state, optax.EmptyState()))
        end = anneal(loss, optimiser, start, settings[:, 0], project)
        return Descent(end.point, end.state[0]), loss(end.point, settings[-1, 0])

    return jax.vmap(config)(descents, lists)


def _loss(
    most: int, weighted: bool, rows: _Samples, lists: _Nearest, positions: Array, temperature: Array
) -> Float[Array, ""]:
    offsets = positions[lists.near] - rows.points.T[None]
    squares = sum(offsets[..., axis] ** 2 for axis in range(positions.shape[1]))
    squares = jnp.where(lists.scales > 0, squares * lists.scales, _NO_SENSOR)
    gaps = root(((positions[lists.neighbours] - positions[:, None]) ** 2).sum(-1))
    others = lists.neighbours != jnp.arange(len(positions))[:, None]
    short = jnp.where(others, rows.separation - gaps, -_NO_SENSOR)
    if weighted:
        missed = fewer_than(within(root(squares), temperature), rows.q, most)
        overlap = (jax.nn.relu(short + temperature) ** 2).sum() / (lists.free.sum() + 1)
        return (rows.weights * missed).sum() + overlap / temperature
    least = [jnp.full_like(squares[0], _NO_SENSOR)] * most
    for square in squares:  # an insertion sort that keeps the least few
        for rank in range(most):
            least[rank], square = jnp.minimum(least[rank], square), jnp.maximum(least[rank], square)
    needed = sum(jnp.where(rows.q == rank + 1, least[rank], 0) for rank in range(most))
    needed = jnp.where(rows.weights > 0, needed, -_NO_SENSOR)
    # Two sensors that are too close count as a hole, so that neither goal outweighs the other.
    return peak(jnp.concatenate([needed, 1 + 4 * short.reshape(-1)]), temperature)
