"""What the tiled methods share: solve each tile exactly, in parallel, and merge the plans."""

import abc
import dataclasses
import functools
import hashlib
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Instance, Result, Run, Score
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

_BRANCHING_SECONDS = 0.005  # about what HiGHS takes on the easiest tiles


class TopView(NamedTuple):
    """A field seen from above, from the lower left corner of its targets. No distance is longer
    here than it truly is, so a sensor sees no two targets that lie `width` apart."""

    targets: Float[np.ndarray, "targets 2"]
    sites: Float[np.ndarray, "sites 2"]
    width: float
    """The paper's L: a little over twice the longest range."""


class Tiling(NamedTuple):
    tile: Int[np.ndarray, " targets"]
    colour: Int[np.ndarray, " targets"]
    """No sensor should see two tiles of one colour."""
    home: Int[np.ndarray, " sites"] | None = None
    """Each site's tile, if a tile is to use only its own sites where it can."""


class _Tile(NamedTuple):
    instance: CoverInstance
    colour: int
    whole: bool
    """Whether it has every sensor that sees it, so that its bound says something of the field."""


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
        located = isinstance(problem, MinCost) and problem.field.targets is not None
        return located and super().accepts(problem)

    @abc.abstractmethod
    def tilings(self, view: TopView) -> list[Tiling]: ...

    def reduce(self, problem: Any, needs: Needs) -> Reduction[Chosen]:
        """The paper's factors rest on having every row."""
        points = problem.listed()
        field = problem.field
        listed = ListedProblem(problem, points, prune=needs.prune, merge=False)
        cover = listed.cover
        site = cover.origin // (len(field.sensors) * problem.copies)
        start = Result(None, area_bound(problem))
        return Reduction(_LocatedInstance(cover, points.field, site), listed.solution, start)

    def run(self, located: _LocatedInstance, run: Run[Chosen]) -> None:
        instance = located.cover
        if not instance.reachable.all() or not instance.demand.any():
            return run.offer(np.zeros(instance.columns, bool))
        tilings = self.tilings(_top_view(located.field))
        cuts = [_cut(instance, tiling, located.site) for tiling in tilings]
        answers = iter(
            _solve_all([t.instance for cut in cuts for t in cut], run.deadline.share(0.9))
        )
        solved = [[(tile, next(answers)) for tile in cut] for cut in cuts]
        # Where rules tie tiles together, the repair of a merge may fail.
        best = instance.best(
            *(_merged(instance, cut, getattr(self, "prune", True)) for cut in solved)
        )
        run.offer(greedy_plan(instance) if best is None else best)
        everything = [pair for cut in solved for pair in cut]
        colours = [
            [pair for pair in cut if pair[0].colour == colour]
            for cut in solved
            for colour in {tile.colour for tile, _ in cut}
        ]
        return run.offer_bound(max(_bound(family) for family in [everything, *solved, *colours]))


def _top_view(field: Field) -> TopView:
    targets, sites = (field.space.embed(np.asarray(p, float)) for p in (field.targets, field.sites))
    axes = np.eye(targets.shape[1])[:2]
    if field.geographic:
        up = np.asarray(targets).mean(0)
        lon = math.atan2(up[1], up[0])
        lat = math.atan2(up[2], math.hypot(*up[:2]))
        east = [-math.sin(lon), math.cos(lon), 0]
        outward = [math.cos(lon), math.sin(lon), 0]
        axes = np.array([east, math.cos(lat) * np.eye(3)[2] - math.sin(lat) * np.array(outward)])
    targets = np.asarray(targets @ axes.T)
    sites = np.asarray(sites @ axes.T)
    corner = targets.min(0)
    extent = float(np.ptp(targets, axis=0).max()) or 1.0
    longest = max(float(np.max(r, initial=0)) for sensor in field.sensors for r in sensor.ranges)
    width = float(np.clip(2 * longest * (1 + 1e-6), 1e-6 * extent, 2 * extent))
    return TopView(targets - corner, sites - corner, width)


def _cut(instance: CoverInstance, tiling: Tiling, site: Int[np.ndarray, " columns"]) -> list[_Tile]:
    order = np.argsort(tiling.tile, kind="stable")
    tiles = []
    for targets in np.split(order, np.flatnonzero(np.diff(tiling.tile[order])) + 1):
        part = instance.around(targets)
        whole = True
        if tiling.home is not None:
            own = part.with_columns(tiling.home[site[part.origin]] == tiling.tile[targets[0]])
            if own is not part and own.best(greedy_plan(own)) is not None:
                part = own
                whole = False
        tiles.append(_Tile(part, int(tiling.colour[targets[0]]), whole))
    return tiles


def _solve_all(tiles: list[CoverInstance], deadline: Deadline) -> list[Result[Chosen]]:
    """Equal tiles, as on a grid, are solved once. Small ones go first, and leave their spare time
    to the rest."""
    names = [_fingerprint(tile) for tile in tiles]
    distinct = sorted(dict(zip(names, tiles, strict=True)).items(), key=lambda p: p[1].entries)

    def solve(index: int) -> Result[Chosen]:
        share = deadline.share(1 / math.ceil((len(distinct) - index) / core_count()))
        return _solve_tile(distinct[index][1], share)

    answers = dict(zip(dict(distinct), in_parallel(solve, range(len(distinct))), strict=True))
    return [answers[name] for name in names]


def _fingerprint(tile: CoverInstance) -> bytes:
    counters = tile.counters
    arrays = [
        tile.demand,
        tile.cost,
        *tile.by_row,
        counters.room,
        *counters.fills,
        *counters.depends_on,
    ]
    return b"".join(hashlib.blake2b(a.tobytes(), digest_size=16).digest() for a in arrays)


def _solve_tile(tile: CoverInstance, deadline: Deadline) -> Result[Chosen]:
    """A tile that gets no time is left for the merge to cover greedily."""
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


def _merged(
    instance: CoverInstance, solved: list[tuple[_Tile, Result[Chosen]]], prune: bool
) -> Chosen:
    """The union of the plans. A site with too many sensors keeps those that see most, which loses
    nothing if the ranges are nested. Whatever else the union breaks is repaired greedily."""
    picks = [t.instance.origin[a.answer] for t, a in solved if a.answer is not None]
    offers = np.unique(np.concatenate([np.zeros(0, int), *picks]))
    seen = instance.by_column.lengths
    offers = offers[np.argsort(-seen[offers], kind="stable")]
    chosen = np.zeros(instance.columns, bool)
    kept = offers
    limits = instance.rule(Limits)
    if limits is not None and limits.site is not None:
        kept = offers[np.argsort(limits.site[offers], kind="stable")]
        site = limits.site[kept]
        kept = kept[np.arange(len(kept)) - np.searchsorted(site, site) < limits.room[site]]
    chosen[kept] = True
    if instance.best(chosen) is None:
        return complete(instance, offers, prune=prune)
    return pruned(instance, chosen) if prune else chosen


def _bound(family: list[tuple[_Tile, Result[Chosen]]]) -> float:
    """The best plan for the field pays for a cover of each tile, and for no sensor more often than
    the number of tiles that it sees. The paper's factors are the worst cases of this."""
    family = [(tile, answer) for tile, answer in family if tile.whole]
    if not family:
        return 0.0
    columns = np.concatenate([tile.instance.origin for tile, _ in family])
    return sum(float(answer.bound) for _, answer in family) / np.bincount(columns).max(initial=1)
