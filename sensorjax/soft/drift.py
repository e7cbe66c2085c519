"""Moving many teams of sensors at once, by annealed gradient descent under `vmap`.

Each point heeds only its few nearest sensors, and each sensor its nearest wall and neighbours. The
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

from sensorjax.core import bits, xla
from sensorjax.core.annealing import Descent, anneal, begin, cooling
from sensorjax.core.arrays import AnyArray, host_precision
from sensorjax.core.memory import require_memory
from sensorjax.core.method import Deadline
from sensorjax.geometry.smooth import fewer_than, peak, root, within
from sensorjax.soft.linear import roomy
from sensorjax.soft.scene import Sample, Scene, Team

_STEPS = 10  # between two renewals of the lists
_RIVALS = 3  # sensors that a point heeds beyond those that it needs
_NEIGHBOURS = 6
_NO_SENSOR = 1e4


class Course(NamedTuple):
    """Temperatures and strides fall geometrically, over so many `rounds` of steps."""

    rounds: int
    temperatures: tuple[float, float]
    strides: tuple[float, float]


class _Rows(NamedTuple):
    """A row is a point in one modality. Padding has no weight."""

    points: Float[AnyArray, "dimensions rows"]
    q: Int[AnyArray, " rows"]
    weights: Float[AnyArray, " rows"]
    separation: Float[AnyArray, ""]


class _Lists(NamedTuple):
    near: Int[AnyArray, "rivals rows"]
    scales: Float[AnyArray, "rivals rows"]
    """1 / range², or 0 where there is no such sensor."""
    neighbours: Int[AnyArray, "sensors neighbours"]
    """A sensor itself stands for none."""
    foot: Float[AnyArray, "sensors dimensions"]
    normal: Float[AnyArray, "sensors dimensions"]
    free: Bool[AnyArray, " sensors"]


def drift(
    scene: Scene,
    teams: Sequence[Team],
    course: Course,
    random: np.random.Generator,
    deadline: Deadline,
) -> list[tuple[float, Team]]:
    """Each team's last loss, and where it ends. A region is sampled afresh in each round."""
    count, most = len(teams[0].positions), max(int(scene.q.max(initial=1)), 1)
    size, losses, height = roomy(count), np.zeros(len(teams)), 0
    schedule = [cooling(*ends, course.rounds * _STEPS) for ends in course[1:]]
    with host_precision():
        points = np.stack([bits.pad_to(team.positions, size) for team in teams]).astype(np.float32)
        descents = _begin(points)
        for settings in np.stack(schedule, 1).reshape(course.rounds, _STEPS, 2):
            sample = scene.sample(random)
            height = max(height, roomy(sample.q.size * 33 // 32))
            require_memory(
                64.0 * len(teams) * height * (most + _RIVALS), "These restarts", "lower q"
            )
            lists = [_lists(scene, team, sample, most, size, height) for team in teams]
            descents, losses = _advance(
                most,
                scene.weights is not None,
                descents,
                _rows(scene, sample, height),
                _Lists(*map(np.stack, zip(*lists, strict=True))),
                settings,
            )
            moved = np.asarray(descents.point, float)[:, :count]
            teams = [  # float32 must not blur the sensors that stay put
                team._replace(positions=np.where(team.fixed[:, None], team.positions, at))
                for team, at in zip(teams, moved, strict=True)
            ]
            if deadline.passed:
                break
    return list(zip(np.asarray(losses).tolist(), teams, strict=True))


def _rows(scene: Scene, sample: Sample, height: int) -> _Rows:
    modalities = sample.q.shape[1]
    weights = np.tile(sample.weights, modalities) * (sample.q.T.ravel() > 0)
    return _Rows(
        bits.pad_to(np.tile(sample.points.T, modalities), height, axis=1).astype(np.float32),
        bits.pad_to(sample.q.T.ravel(), height).astype(np.int32),
        bits.pad_to(weights / (weights.sum() or 1), height).astype(np.float32),
        np.asarray(scene.separation, np.float32),
    )


def _lists(scene: Scene, team: Team, sample: Sample, most: int, size: int, height: int) -> _Lists:
    positions, points = team.positions, len(sample.points)
    near = np.zeros((most + _RIVALS, height), np.int32)
    scales = np.zeros(near.shape, np.float32)
    for modality in range(sample.q.shape[1]):
        who, powers = team.senses(modality)
        if powers is not None:
            some = min(len(near), len(who))
            found = who[powers.nearest(sample.points, some)[1].T]
            part = np.s_[:some, modality * points : (modality + 1) * points]
            near[part], scales[part] = found, team.ranges[found, modality].clip(1e-3) ** -2.0
    neighbours = np.arange(size, dtype=np.int32)[:, None].repeat(_NEIGHBOURS, 1)
    if scene.separation and len(who := np.flatnonzero(team.present)) > 1:
        ranks: Any = list(range(2, min(_NEIGHBOURS + 1, len(who)) + 1))
        found = KDTree(positions[who]).query(positions[who], ranks)[1]
        neighbours[who, : len(ranks)] = who[found]
    foot = normal = np.zeros_like(positions)
    if scene.within is not None:
        foot, normal = scene.within.walls(positions)
        normal = np.where(scene.within.holds(positions)[:, None], normal, -normal)
        on_edge = np.abs(positions - foot).max(1) < 1e-9
        normal[on_edge] = 0
    foot, normal = (bits.pad_to(array, size).astype(np.float32) for array in (foot, normal))
    free = bits.pad_to(team.present & ~team.fixed, size)
    return _Lists(near, scales, neighbours, foot, normal, free)


def _optimiser() -> optax.GradientTransformation:
    # The loss is a soft maximum, so a sensor far from the worst hole has a tiny slope. It counts.
    return optax.scale_by_adam(b1=0.6, b2=0.9, eps=1e-14)


@jax.jit
def _begin(points: Float[Array, "teams sensors dimensions"]) -> Descent:
    return jax.vmap(functools.partial(begin, _optimiser()))(points)


@functools.partial(xla.jit, static_argnums=(0, 1))
def _advance(
    most: int, weighted: bool, descents: Descent, rows: _Rows, lists: _Lists, settings: Array
) -> tuple[Descent, Float[Array, " teams"]]:
    def team(descent: Descent, lists: _Lists) -> tuple[Descent, Array]:
        def loss(positions: Array, temperature: Array) -> Array:
            return _loss(most, weighted, rows, lists, positions, temperature)

        def project(positions: Array) -> Array:
            depth = ((positions - lists.foot) * lists.normal).sum(1, keepdims=True)
            positions = positions - jnp.minimum(depth, 0) * lists.normal
            return jnp.where(lists.free[:, None], positions, descent.point)

        optimiser = optax.chain(_optimiser(), optax.scale(-settings[0, 1]))
        start = Descent(descent.point, (descent.memory, optax.EmptyState()))
        end = anneal(loss, optimiser, start, settings[:, 0], project)
        return Descent(end.point, end.memory[0]), loss(end.point, settings[-1, 0])

    return jax.vmap(team)(descents, lists)


def _loss(
    most: int, weighted: bool, rows: _Rows, lists: _Lists, positions: Array, temperature: Array
) -> Float[Array, ""]:
    offsets = positions[lists.near] - rows.points.T[None]
    squares: Any = sum(offsets[..., axis] ** 2 for axis in range(positions.shape[1]))
    squares = jnp.where(lists.scales > 0, squares * lists.scales, _NO_SENSOR)
    gaps = root(((positions[lists.neighbours] - positions[:, None]) ** 2).sum(-1))
    others = lists.neighbours != jnp.arange(len(positions))[:, None]
    short = jnp.where(others, rows.separation - gaps, -_NO_SENSOR)
    if weighted:
        missed = fewer_than(within(root(squares), temperature), rows.q, most)
        crowding = (jax.nn.relu(short + temperature) ** 2).sum() / (lists.free.sum() + 1)
        return (rows.weights * missed).sum() + crowding / temperature
    least = [jnp.full_like(squares[0], _NO_SENSOR)] * most
    for square in squares:  # an insertion sort that keeps the least few
        for rank in range(most):
            least[rank], square = jnp.minimum(least[rank], square), jnp.maximum(least[rank], square)
    needed: Any = sum(jnp.where(rows.q == rank + 1, least[rank], 0) for rank in range(most))
    needed = jnp.where(rows.weights > 0, needed, -_NO_SENSOR)
    # Two sensors that are too close count as a hole, so that neither goal drowns the other.
    return peak(jnp.concatenate([needed, 1 + 4 * short.reshape(-1)]), temperature)
