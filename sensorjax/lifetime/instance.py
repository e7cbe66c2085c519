"""How methods see a lifetime problem: as a network, traced or sparse.

A *column* is a sensor and a *row* is a target in one modality, as for placement. A *cover* is a set
of columns that meets the demand of every row. The two forms share what formulas need.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core import bits
from sensorjax.core.arrays import AnyArray, Csr, Scalar, is_traced
from sensorjax.core.incumbent import INVALID, Instance, Score
from sensorjax.core.tracing.loops import fold
from sensorjax.cover.instance import CoverInstance
from sensorjax.cover.lists import Lists, Longs
from sensorjax.lifetime.solution import History
from sensorjax.placement.model import Model
from sensorjax.placement.traced import for_kernels

if TYPE_CHECKING:
    from sensorjax.lifetime.presolve import DuplicateColumns
    from sensorjax.lifetime.problem import MaxLifetime


class Slots(NamedTuple):
    """In NumPy or JAX, as the network is."""

    active: Bool[AnyArray, "slots columns"]
    duration: Float[AnyArray, " slots"]


class Timetable(NamedTuple):
    """What a method offers."""

    slots: Slots
    duplicates: DuplicateColumns | None = None
    """If the slots are in merged columns, what splits them again."""
    history: History | None = None
    spent: Scalar | None = None
    """The energy used, if the method has counted it: in a batch that saves reading every slot."""


class _Lifetime(Instance[Timetable]):
    @property
    def maximise(self) -> bool:
        return True

    def score(self, answer: Timetable) -> Score:
        lifetime = math.fsum(answer.slots.duration)
        return (-lifetime, 0.0) if lifetime > 0 else INVALID


@dataclasses.dataclass(frozen=True)
class TracedNetwork(_Lifetime):
    """A traced network, in JAX."""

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
        return self.model.single

    @property
    def demand(self) -> Int[AnyArray, " rows"]:
        model = self.model
        return np.ones(model.covers.shape[0], np.int32) if model.demand is None else model.demand

    def row_sums(self, values: AnyArray) -> AnyArray:
        return self.model.covers.row_sums(values)

    def column_sums(self, values: AnyArray) -> AnyArray:
        return self.model.covers.column_sums(values)

    def met(self, awake: AnyArray) -> Bool[AnyArray, " rows"]:
        covers = self.model.covers
        if self.single:
            return covers.any(awake) | (self.demand <= 0)
        return covers.count(awake) >= self.demand

    def replace(self, **changes: AnyArray | None) -> TracedNetwork:
        return dataclasses.replace(self, **changes)

    def changed(self, **changes: AnyArray | None) -> Model:
        return dataclasses.replace(self.model, **changes)


def least(values: AnyArray) -> AnyArray:
    """The minimum, in a form that may go inside a native kernel."""
    return fold(jnp.minimum, values)


def total(values: AnyArray) -> AnyArray:
    """The sum over the last axis. XLA's own adds in an order that depends on the batch size."""
    if isinstance(values, np.ndarray):
        return values.sum(-1)
    while values.shape[-1] > 1:
        half = -(-values.shape[-1] // 2)
        values = values[..., :half] + bits.pad_to(values[..., half:], half, axis=-1)
    return values.sum(-1)


def traced_network(problem: MaxLifetime) -> TracedNetwork:
    demand, share = _demands(problem)
    demand = None if problem.unit_q and share is None else demand
    unused = dict.fromkeys(
        ("weight", "cost", "allowed", "conflicts", "groups", "room", "site", "budget")
    )
    single = problem.most_q <= 1
    model = Model(problem.covers, demand, partial=False, single=single, modalities=1, **unused)
    model = for_kernels(model)
    battery = bits.pad_to(jnp.asarray(problem.battery, float), model.covers.shape[1])
    return TracedNetwork(
        model,
        *lax.stop_gradient((battery, None if share is None else jnp.asarray(share, float))),
        problem.disjoint,
        problem.n_sites,
        None if is_traced(problem.battery) else np.asarray(problem.battery),
    )


@dataclasses.dataclass(frozen=True)
class SparseNetwork(_Lifetime):
    """A concrete network as SciPy matrices, with only the sensors that can be of use."""

    covers: Csr
    """Rows × columns, in compressed rows."""
    demand: Int[np.ndarray, " rows"]
    battery: Float[np.ndarray, " columns"]
    share: Float[np.ndarray, " rows"] | None
    origin: Int[np.ndarray, " columns"]
    """Each column's site."""
    disjoint: bool = False

    xp: ClassVar[ModuleType] = np
    known_battery = None

    @staticmethod
    def of(problem: MaxLifetime) -> SparseNetwork:
        (demand, share) = _demands(problem)
        battery = np.asarray(problem.battery, float)
        covers = problem.covers.to_scipy()
        covers.data = covers.data.astype(float)
        covers.sum_duplicates()  # which sorts each row, so that ties go to the lowest index
        useful = np.zeros(len(battery), bool)
        useful[covers.indices[(demand > 0).repeat(np.diff(covers.indptr))]] = True
        share = None if share is None else np.asarray(share)
        origin = np.arange(len(battery))
        network = SparseNetwork(
            covers, np.asarray(demand), battery, share, origin, problem.disjoint
        )
        return network.with_columns(useful & (battery > 0))

    def with_columns(self, keep: Bool[np.ndarray, " columns"]) -> SparseNetwork:
        if keep.all():
            return self
        covers = self.covers[:, np.flatnonzero(keep)]
        return dataclasses.replace(
            self, covers=covers, battery=self.battery[keep], origin=self.origin[keep]
        )

    def with_rows(self, keep: Bool[np.ndarray, " rows"]) -> SparseNetwork:
        if keep.all():
            return self
        covers = self.covers[keep]
        share = None if self.share is None else self.share[keep]
        return dataclasses.replace(self, covers=covers, demand=self.demand[keep], share=share)

    def replace(self, **changes: AnyArray | None) -> SparseNetwork:
        """With other batteries, demands or shares. What was derived from `covers` is kept."""
        changed = dataclasses.replace(self, **changes)
        vars(changed).update({k: v for k, v in vars(self).items() if k in ("by_column", "lists")})
        return changed

    @property
    def sites(self) -> int:
        return self.columns

    @property
    def columns(self) -> int:
        return len(self.battery)

    @functools.cached_property
    def single(self) -> bool:
        """Whether no demand is above 1."""
        return bool(self.demand.max(initial=0) <= 1)

    @property
    def picks(self) -> float:
        """Roughly how many sensors a cover has."""
        return 2 * self.demand.sum() * self.columns / max(self.covers.nnz, 1)

    def row(self, index: int) -> Bool[np.ndarray, " columns"]:
        flags = np.zeros(self.columns, bool)
        starts = self.covers.indptr
        flags[self.covers.indices[starts[index] : starts[index + 1]]] = True
        return flags

    def row_sums(self, values: AnyArray) -> Float[np.ndarray, " rows"]:
        return self.covers @ values

    def column_sums(self, values: AnyArray) -> Float[np.ndarray, " columns"]:
        return self.by_column @ values

    def met(self, awake: AnyArray) -> Bool[np.ndarray, " rows"]:
        return self.row_sums(awake) >= self.demand

    @functools.cached_property
    def by_column(self) -> sparse.csr_array:
        return self.covers.T.tocsr()

    @functools.cached_property
    def lists(self) -> tuple[Lists, Lists, Lists, Longs]:
        """For kernels: each row's columns, each column's rows, and those rows again as a bit set,
        given by the places and the values of its 64-bit words that are not 0."""
        start, rows = by_column = Lists.of(self.by_column)
        word = rows >> 6
        opens = np.ones(len(rows) + 1, bool)
        opens[1:-1] = word[1:] != word[:-1]
        opens[start] = True
        firsts = np.flatnonzero(opens[:-1])
        masks = np.bitwise_or.reduceat(np.left_shift(1, rows & 63, dtype=np.int64), firsts)
        words = Lists(firsts.searchsorted(start).astype(np.uint32), word[firsts])
        return Lists.of(self.covers), by_column, words, masks

    @functools.cached_property
    def one_cover(self) -> CoverInstance:
        """The placement of one cover."""
        weight = np.ones(len(self.demand))
        cost = np.ones(self.columns)
        return CoverInstance(
            Lists.of(self.covers), self.demand, weight, cost, np.arange(self.columns)
        )


Network = TracedNetwork | SparseNetwork


def _demands(problem: MaxLifetime) -> tuple[AnyArray, AnyArray | None]:
    """Each row's demand and share. A row that needs none of the time needs no sensor."""
    demand = problem.q.reshape(-1)
    share = problem.share
    if share is None:
        return demand, None
    share = share.repeat(problem.q.shape[1])
    return demand * (share > 0), share
