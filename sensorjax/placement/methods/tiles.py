"""What the tiled methods share: solve each tile exactly, in parallel, and merge the plans.

"The paper" is Xu, Sahni and Rao's, which `docs/methods/regions.md` describes.
"""

import abc
import dataclasses
import functools
import hashlib
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import INVALID, Incumbent, Instance, Result, Run, Score
from sensorjax.core.method import BuiltIn
from sensorjax.core.problem import Needs, Problem, Reduction
from sensorjax.core.programs.solve import solve_program
from sensorjax.core.threads import core_count, in_parallel
from sensorjax.cover.branch_and_bound import branch_and_bound
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete, greedy_plan, pruned
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.rules import Limits
from sensorjax.geometry.field import Field
from sensorjax.placement.bounds import area_bound
from sensorjax.placement.instances.listed import ListedProblem
from sensorjax.placement.problem import MinCost

WIDTH_MARGIN = 1e-6
"""A view's `width` is this share more than twice the longest range, to allow for rounding."""

_LEAST_WIDTH = 1e-6
"""The `width` is at least this share of the targets' extent, so that tiles can be numbered."""
_TILES_SHARE = 0.9
"""The share of the time left that the tiles may take. The rest is for merging their plans."""
_BRANCHING_SECONDS = 0.005
"""Branch and bound gets about as long on a tile as HiGHS takes on the easiest."""


class TopView(NamedTuple):
    """A field seen from above, from the lower left corner of its targets.

    No distance is longer here than it truly is, so a sensor sees no two targets that lie `width`
    apart.
    """

    targets: Float[np.ndarray, "targets 2"]
    sites: Float[np.ndarray, "sites 2"]
    width: float
    """The paper's L: a little over twice the longest range."""

    @property
    def extent(self) -> Float[np.ndarray, " 2"]:
        """The upper right corner of the targets."""
        return self.targets.max(0)


class Tiling(NamedTuple):
    """One way to cut the targets into tiles."""

    tile: Int[np.ndarray, " targets"]
    colour: Int[np.ndarray, " targets"]
    """The colour of each target's tile. No sensor should see two tiles of one colour."""
    home: Int[np.ndarray, " sites"] | None = None
    """The tile of each site, if a tile is to use only its own sites where it can."""


class _Tile(NamedTuple):
    instance: CoverInstance
    colour: int
    has_all_columns: bool
    """Whether it has every sensor that sees it, so that its bound says something of the field."""


class _SolvedTile(NamedTuple):
    tile: _Tile
    result: Result[Chosen]


@dataclasses.dataclass(frozen=True)
class _LocatedInstance(Instance[Chosen]):
    """An instance with a row for every target, and where its targets and columns are."""

    cover: CoverInstance
    field: Field
    site: Int[np.ndarray, " columns"]

    def score(self, answer: Chosen) -> Score:
        return self.cover.score(answer)


class Tiled(BuiltIn):
    """A method that cuts the targets into tiles, in one way or in several."""

    problems = (MinCost,)

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        is_located = isinstance(problem, MinCost) and problem.field.targets is not None
        return is_located and super().accepts(problem)

    @abc.abstractmethod
    def tilings(self, view: TopView) -> list[Tiling]:
        """List the ways to cut the targets. The best of their plans is kept."""

    def reduce(self, problem: Problem, needs: Needs) -> Reduction[Chosen]:
        """List every row, however many there are, since the paper's factors rest on that."""
        assert isinstance(problem, MinCost)
        points = problem.listed()
        listed = ListedProblem(problem, points, prune=needs.prune, merge=False)

        columns_per_site = len(problem.field.sensors) * problem.copies
        site = listed.cover.origin // columns_per_site
        located = _LocatedInstance(listed.cover, points.field, site)
        return Reduction(located, listed.solution, start=Result(None, area_bound(problem)))

    def run(self, located: _LocatedInstance, run: Run[Chosen]) -> None:
        instance = located.cover
        if not instance.reachable.all() or not instance.demand.any():
            run.offer(np.zeros(instance.columns, bool))
            return

        tilings = self.tilings(_top_view(located.field))
        cuts = [_cut(located, tiling) for tiling in tilings]
        solved_cuts = _solve_cuts(cuts, run.deadline.share(_TILES_SHARE))

        prune = getattr(self, "prune", True)
        plans = [_merged(instance, solved, prune) for solved in solved_cuts]
        best = instance.best(*plans)
        if best is None:  # where rules tie tiles together, the repair of a merge may fail
            best = greedy_plan(instance)
        run.offer(best)
        run.offer_bound(_best_bound(solved_cuts))


def _top_view(field: Field) -> TopView:
    targets = np.asarray(field.space.embed(np.asarray(field.targets, float)))
    sites = np.asarray(field.space.embed(np.asarray(field.sites, float)))
    axes = np.eye(2, targets.shape[1])
    if field.geographic:
        axes = _east_and_north(up=targets.mean(0))
    targets = targets @ axes.T
    sites = sites @ axes.T

    ranges = [radius for sensor in field.sensors for radius in sensor.ranges]
    longest = max(float(np.max(radius, initial=0)) for radius in ranges)
    extent = float(np.ptp(targets, axis=0).max()) or 1.0
    width = np.clip(2 * longest * (1 + WIDTH_MARGIN), _LEAST_WIDTH * extent, 2 * extent)

    corner = targets.min(0)
    return TopView(targets - corner, sites - corner, float(width))


def _east_and_north(up: Float[np.ndarray, " 3"]) -> Float[np.ndarray, "2 3"]:
    """Return the axes of the plane that touches the Earth in the direction `up`."""
    x, y, z = up
    longitude = math.atan2(y, x)
    latitude = math.atan2(z, math.hypot(x, y))

    pole = np.array([0.0, 0.0, 1.0])
    outward = np.array([math.cos(longitude), math.sin(longitude), 0])
    east = np.array([-math.sin(longitude), math.cos(longitude), 0])
    north = math.cos(latitude) * pole - math.sin(latitude) * outward
    return np.stack([east, north])


def _cut(located: _LocatedInstance, tiling: Tiling) -> list[_Tile]:
    """Cut out an instance for each tile that has targets."""
    by_tile = np.argsort(tiling.tile, kind="stable")
    starts = np.flatnonzero(np.diff(tiling.tile[by_tile])) + 1
    return [_tile_of(located, tiling, targets) for targets in np.split(by_tile, starts)]


def _tile_of(located: _LocatedInstance, tiling: Tiling, targets: Int[np.ndarray, " some"]) -> _Tile:
    """Cut out one tile's targets. It keeps to its own sites if greedy covers it from those."""
    part = located.cover.around(targets)
    colour = int(tiling.colour[targets[0]])
    if tiling.home is not None:
        is_own = tiling.home[located.site[part.origin]] == tiling.tile[targets[0]]
        own = part.with_columns(is_own)
        if not is_own.all() and own.score(greedy_plan(own)) != INVALID:
            return _Tile(own, colour, has_all_columns=False)
    return _Tile(part, colour, has_all_columns=True)


def _solve_cuts(cuts: list[list[_Tile]], deadline: Deadline) -> list[list[_SolvedTile]]:
    """Solve the tiles of all the cuts together, so that they share the time and the cores."""
    instances = [tile.instance for cut in cuts for tile in cut]
    results = iter(_solve_all(instances, deadline))
    return [[_SolvedTile(tile, next(results)) for tile in cut] for cut in cuts]


def _solve_all(tiles: list[CoverInstance], deadline: Deadline) -> list[Result[Chosen]]:
    """Solve equal tiles, as on a grid, once. Small ones go first, and leave their spare time."""
    keys = [_fingerprint(tile) for tile in tiles]
    distinct = dict(zip(keys, tiles, strict=True))
    queue = sorted(distinct, key=lambda key: distinct[key].entries)

    def solve(place: int) -> Result[Chosen]:
        turns_left = math.ceil((len(queue) - place) / core_count())
        return _solve_tile(distinct[queue[place]], deadline.share(1 / turns_left))

    results = in_parallel(solve, range(len(queue)))
    result_of = dict(zip(queue, results, strict=True))
    return [result_of[key] for key in keys]


def _fingerprint(tile: CoverInstance) -> bytes:
    """Hash all that a tile's optimum depends on."""
    counters = tile.counters
    arrays = [
        tile.demand,
        tile.cost,
        *tile.by_row,
        counters.room,
        *counters.fills,
        *counters.depends_on,
    ]
    return b"".join(hashlib.blake2b(array.tobytes(), digest_size=16).digest() for array in arrays)


def _solve_tile(tile: CoverInstance, deadline: Deadline) -> Result[Chosen]:
    """Try branch and bound, and then HiGHS. A tile that gets no time is left to the merge."""
    found = Incumbent(tile)
    branch_and_bound(tile, found, deadline, _BRANCHING_SECONDS)
    if not (found.proved or deadline.passed):
        found.offer(greedy_plan(tile))
        formulation = Formulation(tile, deadline)
        start = None if found.best is None else formulation.point(found.best)
        solve_program(
            formulation.program,
            deadline,
            start=start,
            reached=found.objective,
            notify=functools.partial(formulation.offer, found),
        )
    return Result(found.best, found.bound)


def _merged(instance: CoverInstance, solved: list[_SolvedTile], prune: bool) -> Chosen:
    """Join the tiles' plans, and repair greedily whatever the union breaks."""
    union = np.zeros(instance.columns, bool)
    for tile, result in solved:
        if result.answer is not None:
            union |= tile.instance.lift(result.answer, instance.columns)

    # A site with too many sensors keeps those that see most, which loses nothing if the ranges
    # are nested.
    columns = np.flatnonzero(union)
    rows_seen = instance.by_column.lengths[columns]
    widest_first = columns[np.argsort(-rows_seen, kind="stable")]
    plan = np.zeros(instance.columns, bool)
    plan[_first_at_each_site(instance, widest_first)] = True

    if instance.score(plan) == INVALID:
        return complete(instance, widest_first, prune=prune)
    return pruned(instance, plan) if prune else plan


def _first_at_each_site(
    instance: CoverInstance, columns: Int[np.ndarray, " some"]
) -> Int[np.ndarray, " kept"]:
    """Keep as many of these columns as each site has room for, the earliest first."""
    limits = instance.rule(Limits)
    if limits is None or limits.site is None:
        return columns

    by_site = columns[np.argsort(limits.site[columns], kind="stable")]
    site = limits.site[by_site]
    rank_at_site = np.arange(len(by_site)) - np.searchsorted(site, site)
    return by_site[rank_at_site < limits.room[site]]


def _best_bound(solved_cuts: list[list[_SolvedTile]]) -> float:
    """Return the best bound from all the tiles, those of one cut, or those of one colour in it."""
    all_tiles = [solved for cut in solved_cuts for solved in cut]
    bounds = [_bound(all_tiles)]
    for cut in solved_cuts:
        bounds.append(_bound(cut))
        for colour in {solved.tile.colour for solved in cut}:
            bounds.append(_bound([solved for solved in cut if solved.tile.colour == colour]))
    return max(bounds)


def _bound(tiles: list[_SolvedTile]) -> float:
    """Bound the field's cost by Σ (the tiles' bounds) / (the most tiles that one sensor sees).

    The best plan for the field pays for a cover of each tile, and for no sensor more often than the
    number of tiles that it sees. The paper's factors are the worst cases of this.
    """
    counted = [solved for solved in tiles if solved.tile.has_all_columns]
    if not counted:
        return 0.0

    total = sum(float(solved.result.bound) for solved in counted)
    columns = np.concatenate([solved.tile.instance.origin for solved in counted])
    most_tiles_seen = np.bincount(columns).max(initial=1)
    return total / most_tiles_seen
