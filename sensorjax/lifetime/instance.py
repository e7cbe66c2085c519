"""A lifetime problem as the methods see it: a network, which is either traced or sparse.

A *column* is a sensor and a *row* is a target in one modality, as for placement. A *cover* is a set
of columns that meets the demand of every row. Both kinds of network have the members that formulas
need, so a formula is written once, on the array library `network.xp`.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from types import ModuleType
from typing import ClassVar, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, Shaped
from scipy import sparse

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Csr, Scalar, is_traced
from sensorjax.core.incumbent import INVALID, Instance, Score
from sensorjax.core.tracing.loops import fold
from sensorjax.cover.instance import CoverInstance
from sensorjax.cover.lists import Lists, Longs
from sensorjax.lifetime.base import LifetimeProblem
from sensorjax.lifetime.solution import History
from sensorjax.placement.model import Model
from sensorjax.placement.traced import for_kernels


class Slots(NamedTuple):
    """Who is awake in each slot, and for how long. A slot of duration 0 is padding."""

    active: Bool[AnyArray, "slots columns"]
    duration: Float[AnyArray, " slots"] | Int[AnyArray, " slots"]

    @staticmethod
    def of(covers: list[Bool[np.ndarray, " _"]], durations: list[float], columns: int) -> Slots:
        """Stack a list of covers, which may be empty."""
        active = np.array(covers, bool).reshape(-1, columns)
        return Slots(active, np.array(durations))

    def without_padding(self) -> Slots:
        """The slots that last for some time. They must be concrete."""
        used = self.duration > 0
        return Slots(self.active[used], self.duration[used])


class MergedColumns(Protocol):
    """Sensors that presolve has merged, so that several are one column."""

    def apart(self, slots: Slots) -> Slots:
        """Turn a schedule of the merged columns into one of the sensors."""
        ...


class Timetable(NamedTuple):
    """The answer that a lifetime method offers."""

    slots: Slots
    duplicates: MergedColumns | None = None
    """If the slots are in merged columns, what splits them again."""
    history: History | None = None
    spent: Scalar | None = None
    """The energy used, if the method has counted it: in a batch that saves reading every slot."""


class _LifetimeInstance(Instance[Timetable]):
    """An instance whose answers are better the longer they last."""

    @property
    def maximise(self) -> bool:
        return True

    def score(self, answer: Timetable) -> Score:
        lifetime = math.fsum(answer.slots.duration)
        if lifetime > 0:
            return -lifetime, 0.0
        return INVALID


@dataclasses.dataclass(frozen=True)
class TracedNetwork(_LifetimeInstance):
    """A network under a JAX trace, as the placement model of one cover and the batteries."""

    model: Model
    battery: Float[AnyArray, " columns"]
    share: Float[AnyArray, " rows"] | None
    """The part of the lifetime for which each row must be met, unless that is all of it."""
    disjoint: bool = False
    sites: int = 0
    """The columns that are not padding."""
    known_battery: Float[np.ndarray, " sites"] | None = None
    """The batteries, if they are concrete: fewer slots then need room."""

    xp: ClassVar[ModuleType] = jnp

    @property
    def single(self) -> bool:
        """Whether no demand is above 1."""
        return self.model.single

    @property
    def demand(self) -> Int[AnyArray, " rows"]:
        if self.model.demand is None:
            return np.ones(self.model.covers.shape[0], np.int32)
        return self.model.demand

    def row_sums(self, values: Shaped[AnyArray, " columns"]) -> Shaped[AnyArray, " rows"]:
        """For each row, the sum of the `values` of the columns that see it."""
        return self.model.covers.row_sums(values)

    def column_sums(self, values: Shaped[AnyArray, " rows"]) -> Shaped[AnyArray, " columns"]:
        """For each column, the sum of the `values` of the rows that it sees."""
        return self.model.covers.column_sums(values)

    def met(self, awake: Bool[AnyArray, " columns"]) -> Bool[AnyArray, " rows"]:
        """The rows whose demand the `awake` columns meet."""
        covers = self.model.covers
        if self.single:
            return covers.any(awake) | (self.demand <= 0)
        return covers.count(awake) >= self.demand

    def replace(self, **changes: AnyArray | None) -> TracedNetwork:
        """This network with other batteries or shares."""
        return dataclasses.replace(self, **changes)

    def placement(
        self, allowed: Bool[AnyArray, " columns"], cost: Float[AnyArray, " columns"] | None = None
    ) -> Model:
        """The problem of choosing one cover from the `allowed` columns."""
        return dataclasses.replace(self.model, allowed=allowed, cost=cost)


def traced_network(problem: LifetimeProblem) -> TracedNetwork:
    """The network of a problem that is solved under a trace. No gradient flows into it."""
    demand, share = _demand_and_share(problem)
    if problem.unit_q and share is None:
        demand = None
    model = Model(
        covers=problem.covers,
        demand=demand,
        weight=None,
        cost=None,
        allowed=None,
        conflicts=None,
        groups=None,
        room=None,
        site=None,
        budget=None,
        partial=False,
        single=problem.most_q <= 1,
        modalities=1,
    )
    model = for_kernels(model)

    battery = bits.pad_to(jnp.asarray(problem.battery, float), model.covers.shape[1])
    if share is not None:
        share = jnp.asarray(share, float)
    known_battery = None
    if not is_traced(problem.battery):
        known_battery = np.asarray(problem.battery)

    return TracedNetwork(
        model=model,
        battery=lax.stop_gradient(battery),
        share=lax.stop_gradient(share),
        disjoint=problem.disjoint,
        sites=problem.n_sites,
        known_battery=known_battery,
    )


class Incidence(NamedTuple):
    """Who sees what, in the forms that the kernels read."""

    by_row: Lists
    by_column: Lists
    words: Lists
    """For each column, the places of the 64-bit words that are not 0 in the bit set of its rows."""
    masks: Longs
    """The values of those words."""


@dataclasses.dataclass(frozen=True)
class SparseNetwork(_LifetimeInstance):
    """A concrete network as SciPy matrices, with only the sensors that can be of use."""

    covers: Csr
    """Rows × columns, in compressed rows."""
    demand: Int[np.ndarray, " rows"]
    battery: Float[np.ndarray, " columns"]
    share: Float[np.ndarray, " rows"] | None
    """The part of the lifetime for which each row must be met, unless that is all of it."""
    origin: Int[np.ndarray, " columns"]
    """Each column's site."""
    disjoint: bool = False

    xp: ClassVar[ModuleType] = np
    known_battery: ClassVar[None] = None

    @staticmethod
    def of(problem: LifetimeProblem) -> SparseNetwork:
        """The network of the sensors that have some energy and see a row with a demand."""
        demand, share = _demand_and_share(problem)
        if share is not None:
            share = np.asarray(share)
        battery = np.asarray(problem.battery, float)

        covers = problem.covers.to_scipy()
        covers.data = covers.data.astype(float)
        covers.sum_duplicates()  # which sorts each row, so that ties go to the lowest index

        wanted_entries = (demand > 0).repeat(np.diff(covers.indptr))
        useful = np.zeros(len(battery), bool)
        useful[covers.indices[wanted_entries]] = True

        origin = np.arange(len(battery))
        whole = SparseNetwork(covers, np.asarray(demand), battery, share, origin, problem.disjoint)
        return whole.with_columns(useful & (battery > 0))

    def with_columns(self, keep: Bool[np.ndarray, " columns"]) -> SparseNetwork:
        """This network with only some of its columns."""
        if keep.all():
            return self
        covers = self.covers[:, np.flatnonzero(keep)]
        return dataclasses.replace(
            self, covers=covers, battery=self.battery[keep], origin=self.origin[keep]
        )

    def with_rows(self, keep: Bool[np.ndarray, " rows"]) -> SparseNetwork:
        """This network with only some of its rows."""
        if keep.all():
            return self
        covers = self.covers[keep]
        share = None if self.share is None else self.share[keep]
        return dataclasses.replace(self, covers=covers, demand=self.demand[keep], share=share)

    def replace(self, **changes: AnyArray | None) -> SparseNetwork:
        """This network with other batteries, demands or shares."""
        changed = dataclasses.replace(self, **changes)
        # What was derived from `covers` alone still holds.
        for name in ("by_column", "incidence"):
            if name in vars(self):
                vars(changed)[name] = vars(self)[name]
        return changed

    @property
    def rows(self) -> int:
        return len(self.demand)

    @property
    def columns(self) -> int:
        return len(self.battery)

    @property
    def sites(self) -> int:
        """The columns that are not padding, which here is all of them."""
        return self.columns

    @functools.cached_property
    def single(self) -> bool:
        """Whether no demand is above 1."""
        return bool(self.demand.max(initial=0) <= 1)

    @property
    def picks(self) -> float:
        """Roughly how many sensors a cover has: twice the demand over what a mean sensor sees."""
        return 2 * self.demand.sum() * self.columns / max(self.covers.nnz, 1)

    def shares(self) -> Float[np.ndarray, " rows"]:
        """Each row's share of the lifetime, also where all are 1."""
        if self.share is None:
            return np.ones(self.rows)
        return self.share

    def row(self, index: int) -> Bool[np.ndarray, " columns"]:
        """The columns that see one row."""
        start, stop = self.covers.indptr[index : index + 2]
        sees = np.zeros(self.columns, bool)
        sees[self.covers.indices[start:stop]] = True
        return sees

    def row_sums(self, values: Shaped[AnyArray, " columns"]) -> Float[np.ndarray, " rows"]:
        """For each row, the sum of the `values` of the columns that see it."""
        return self.covers @ values

    def column_sums(self, values: Shaped[AnyArray, " rows"]) -> Float[np.ndarray, " columns"]:
        """For each column, the sum of the `values` of the rows that it sees."""
        return self.by_column @ values

    def met(self, awake: Bool[AnyArray, " columns"]) -> Bool[np.ndarray, " rows"]:
        """The rows whose demand the `awake` columns meet."""
        return self.row_sums(awake) >= self.demand

    @functools.cached_property
    def by_column(self) -> sparse.csr_array:
        """The transpose of `covers`, in compressed rows."""
        return self.covers.T.tocsr()

    @functools.cached_property
    def incidence(self) -> Incidence:
        by_column = Lists.of(self.by_column)
        words, masks = _bit_sets(by_column)
        return Incidence(Lists.of(self.covers), by_column, words, masks)

    @functools.cached_property
    def one_cover(self) -> CoverInstance:
        """The problem of choosing one cover, for the set-cover engine."""
        weight = np.ones(self.rows)
        cost = np.ones(self.columns)
        sites = np.arange(self.columns)
        return CoverInstance(Lists.of(self.covers), self.demand, weight, cost, sites)


Network = TracedNetwork | SparseNetwork


def smallest(values: Shaped[AnyArray, " n"]) -> Shaped[AnyArray, ""]:
    """The minimum of a traced array, in a form that may go inside a native kernel."""
    return fold(jnp.minimum, values)


def total(values: Shaped[AnyArray, "*batch n"]) -> Shaped[AnyArray, "*batch"]:
    """The sum over the last axis. XLA's own adds in an order that depends on the batch size."""
    if isinstance(values, np.ndarray):
        return values.sum(-1)
    while values.shape[-1] > 1:
        half = (values.shape[-1] + 1) // 2
        values = values[..., :half] + bits.pad_to(values[..., half:], half, axis=-1)
    return values.sum(-1)


def _demand_and_share(
    problem: LifetimeProblem,
) -> tuple[Int[AnyArray, " rows"], Float[AnyArray, " rows"] | None]:
    """Each row's demand and share. A row that needs none of the time needs no sensor."""
    demand = problem.q.reshape(-1)
    if problem.share is None:
        return demand, None
    modalities = problem.q.shape[1]
    share = problem.share.repeat(modalities)
    is_wanted = share > 0
    return demand * is_wanted, share


def _bit_sets(lists: Lists) -> tuple[Lists, Longs]:
    """Each sorted list as a bit set: the places and the values of its words that are not 0."""
    word = lists.items >> 6
    bit = np.left_shift(1, lists.items & 63, dtype=np.int64)

    # A word's items are adjacent. A new word begins where the place changes, and with each list.
    begins_word = np.ones(len(word) + 1, bool)
    begins_word[1:-1] = word[1:] != word[:-1]
    begins_word[lists.start] = True
    first_items = np.flatnonzero(begins_word[:-1])

    start = first_items.searchsorted(lists.start).astype(np.uint32)
    masks = np.bitwise_or.reduceat(bit, first_items)
    return Lists(start, word[first_items]), masks
