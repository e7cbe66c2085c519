"""What the tiled methods share: solve each tile exactly, in parallel, and merge the plans."""

import abc
import hashlib
import math
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from sensorjax.core.method import Deadline, Method, Problem
from sensorjax.core.multiples import sharpened
from sensorjax.core.programs import solve_from_start
from sensorjax.core.threads import core_count
from sensorjax.cover.branch_and_bound import branch_and_bound
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete, greedy_plan, pruned
from sensorjax.cover.instance import Answer, Chosen, Instance
from sensorjax.cover.rules import Limits
from sensorjax.geometry.field import Field
from sensorjax.placement.instance import in_model, instance_of
from sensorjax.placement.model import build_model
from sensorjax.placement.problems import MinCost
from sensorjax.placement.report import report
from sensorjax.placement.solution import Placement

Labels = Int[np.ndarray, " n"]
_BRANCHING_SECONDS = 0.005  # about what HiGHS takes on the easiest tiles


class Layout(NamedTuple):
    """A field seen from above, from the lower left corner of its targets. No distance is longer
    here than it truly is, so a sensor sees no two targets that lie `width` apart."""

    targets: Float[np.ndarray, "targets 2"]
    sites: Float[np.ndarray, "sites 2"]
    width: float
    """The paper's L: a little over twice the longest range."""


class Tiling(NamedTuple):
    tile: Labels
    """For each target."""
    colour: Labels
    """For each target. No sensor should see two tiles of one colour."""
    home: Labels | None = None
    """For each site, if a tile is to use only its own sites where it can."""


class _Tile(NamedTuple):
    instance: Instance
    colour: int
    whole: bool
    """Whether it has every sensor that sees it, so that its bound says something of the field."""


class Tiled(Method):
    """A method that cuts the targets into tiles, in one way or in several."""

    problems = (MinCost,)

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return isinstance(problem, MinCost) and problem.field.targets is not None

    @abc.abstractmethod
    def tilings(self, layout: Layout) -> list[Tiling]: ...

    def run(self, problem: MinCost, deadline: Deadline, key: PRNGKeyArray) -> Placement:
        model = build_model(problem)
        instance, field = instance_of(model), problem.field
        if not instance.reachable.all() or not instance.demand.any():
            return report(problem, model, np.zeros(model.covers.shape[1], bool))
        site = instance.origin // (len(field.sensors) * problem.copies)
        cuts = [_cut(instance, tiling, site) for tiling in self.tilings(_layout(field))]
        answers = iter(_solve_all([t.instance for cut in cuts for t in cut], deadline.share(0.9)))
        solved = [[(tile, next(answers)) for tile in cut] for cut in cuts]
        plans = [_merged(instance, cut, getattr(self, "prune", True)) for cut in solved]
        best = instance.best(*plans)
        if best is None:  # the rules tie tiles together, and the repair did not untie them
            best = greedy_plan(instance)
        everything = [pair for cut in solved for pair in cut]
        colours = [
            [pair for pair in cut if pair[0].colour == colour]
            for cut in solved
            for colour in {tile.colour for tile, _ in cut}
        ]
        bound = max(_bound(family) for family in [everything, *solved, *colours])
        impossible = any(tile.whole and answer.impossible for tile, answer in everything)
        chosen = in_model(instance, best, model)
        return report(problem, model, chosen, bound, impossible=impossible)


def _layout(field: Field) -> Layout:
    targets, sites = (field.space.embed(np.asarray(p, float)) for p in (field.targets, field.sites))
    axes = np.eye(targets.shape[1])[:2]
    if field.geographic:
        up = np.asarray(targets).mean(0)
        lon, lat = math.atan2(up[1], up[0]), math.atan2(up[2], math.hypot(*up[:2]))
        east, outward = [-math.sin(lon), math.cos(lon), 0], [math.cos(lon), math.sin(lon), 0]
        axes = np.array([east, math.cos(lat) * np.eye(3)[2] - math.sin(lat) * np.array(outward)])
    targets, sites = np.asarray(targets @ axes.T), np.asarray(sites @ axes.T)
    corner, extent = targets.min(0), float(np.ptp(targets, axis=0).max()) or 1.0
    longest = max(float(np.max(r, initial=0)) for sensor in field.sensors for r in sensor.ranges)
    width = float(np.clip(2 * longest * (1 + 1e-6), 1e-6 * extent, 2 * extent))
    return Layout(targets - corner, sites - corner, width)


def _cut(instance: Instance, tiling: Tiling, site: Labels) -> list[_Tile]:
    order = np.argsort(tiling.tile, kind="stable")
    tiles = []
    for targets in np.split(order, np.flatnonzero(np.diff(tiling.tile[order])) + 1):
        part, whole = instance.around(targets), True
        if tiling.home is not None:
            own = part.with_columns(tiling.home[site[part.origin]] == tiling.tile[targets[0]])
            if own is not part and own.best(greedy_plan(own)) is not None:
                part, whole = own, False
        tiles.append(_Tile(part, int(tiling.colour[targets[0]]), whole))
    return tiles


def _solve_all(tiles: list[Instance], deadline: Deadline) -> list[Answer]:
    """Equal tiles, as on a grid, are solved once. Small ones go first, and leave their spare time
    to the rest. HiGHS runs outside Python's lock, so threads suffice."""
    names = [_fingerprint(tile) for tile in tiles]
    distinct = sorted(dict(zip(names, tiles, strict=True)).items(), key=lambda p: p[1].entries)
    workers, stop = core_count(), threading.Event()

    def solve(index: int) -> Answer:
        share = deadline.share(1 / math.ceil((len(distinct) - index) / workers))
        return _solve_tile(distinct[index][1], share, stop)

    pool = ThreadPoolExecutor(workers)
    try:
        answers = dict(zip(dict(distinct), pool.map(solve, range(len(distinct))), strict=True))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    return [answers[name] for name in names]


def _fingerprint(tile: Instance) -> bytes:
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


def _solve_tile(tile: Instance, deadline: Deadline, stop: threading.Event) -> Answer:
    if deadline.passed:  # the merge will cover it greedily
        return Answer(None, 0.0)
    quick = branch_and_bound(tile, deadline, _BRANCHING_SECONDS)
    if quick.bound is not None or quick.impossible:
        return quick._replace(bound=quick.bound or 0.0)
    first, formulation = tile.best(greedy_plan(tile)), Formulation(tile, deadline)
    start = None if first is None else formulation.point(first)
    outcome = solve_from_start(formulation.program, deadline, start, stop=stop.is_set)
    if outcome.infeasible:
        return Answer(None, 0.0, impossible=True)
    bound = float(sharpened(formulation.bound(outcome.bound), tile.cost, upper=False))
    return Answer(tile.best(formulation.chosen(outcome), first), bound)


def _merged(instance: Instance, solved: list[tuple[_Tile, Answer]], prune: bool) -> Chosen:
    """The union of the plans. A site with too many sensors keeps those that see most, which loses
    nothing if the ranges are nested. Whatever else the union breaks is repaired greedily."""
    picks = [t.instance.origin[a.chosen] for t, a in solved if a.chosen is not None]
    offers = np.unique(np.concatenate([np.zeros(0, int), *picks]))
    seen = instance.by_column.lengths
    offers = offers[np.argsort(-seen[offers], kind="stable")]
    chosen, kept = np.zeros(instance.columns, bool), offers
    limits = instance.rule(Limits)
    if limits is not None and limits.site is not None:
        kept = offers[np.argsort(limits.site[offers], kind="stable")]
        site = limits.site[kept]
        kept = kept[np.arange(len(kept)) - np.searchsorted(site, site) < limits.room[site]]
    chosen[kept] = True
    if instance.best(chosen) is None:
        return complete(instance, offers, prune=prune)
    return pruned(instance, chosen) if prune else chosen


def _bound(family: list[tuple[_Tile, Answer]]) -> float:
    """The best plan for the field pays for a cover of each tile, and for no sensor more often than
    the number of tiles that it sees. The paper's factors are the worst cases of this."""
    family = [(tile, answer) for tile, answer in family if tile.whole]
    if not family:
        return 0.0
    columns = np.concatenate([tile.instance.origin for tile, _ in family])
    return sum(answer.bound or 0 for _, answer in family) / np.bincount(columns).max(initial=1)
