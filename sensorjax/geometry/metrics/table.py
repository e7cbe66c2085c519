"""Tables in place of a formula: of distances, or simply of who sees what."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE, AnyArray, Scalar, is_traced, namespace
from sensorjax.core.relation import Relation, from_pairs, relation
from sensorjax.geometry.matrices import GivenMatrix, MatricesByType, SparseMatrix
from sensorjax.geometry.metrics.base import Metric, in_range
from sensorjax.geometry.metrics.straight import STRAIGHT
from sensorjax.geometry.pairs import PairIndices, Pairs, Places, SiteReach
from sensorjax.geometry.space import Space
from sensorjax.geometry.verify import table as table_check


class DistanceTable(Metric):
    """A distance for each target and site. A pair that a sparse table lacks is out of reach."""

    table: GivenMatrix

    is_table = True
    works_in_blocks = False

    def sentence(self) -> str:
        return "Distances come from a table, and not from straight lines."

    def distances(self, pairs: Pairs) -> Float[np.ndarray, " pairs"]:
        table = self.table
        if isinstance(table, SparseMatrix):
            values = np.asarray(table.value, np.float64)
            table = sparse.csr_array((values, (table.row, table.column)), table.shape)
        if not len(pairs):
            return np.zeros(0)
        return np.asarray(table[pairs.target, pairs.site], np.float64)

    def matrix(self, places: Places) -> Float[AnyArray, "targets sites"]:
        table = self.table
        if not isinstance(table, SparseMatrix):
            return namespace(table).array(table, float)
        dense = namespace(table).full(table.shape, np.inf)
        if isinstance(dense, np.ndarray):
            dense[table.row, table.column] = table.value
            return dense
        return dense.at[table.row, table.column].set(table.value)

    def row(self, places: Places, target: Scalar) -> Float[AnyArray, " sites"]:
        table = self.table
        xp = namespace(table, target)
        if not isinstance(table, SparseMatrix):
            return xp.asarray(table)[target]
        row = xp.full(table.shape[1], np.inf)
        values = xp.where(table.row == target, table.value, np.inf)
        if xp is np:
            np.minimum.at(row, np.asarray(table.column), values)
            return row
        return row.at[table.column].min(values)

    def relation(self, places: Places, radius: Float[AnyArray, " *sites"]) -> Relation:
        return self._within(radius * (1 + TOLERANCE))

    def pairs_in_range(self, places: Places, reach: SiteReach) -> Pairs:
        return Pairs(places, *self._within(reach).to_scipy().nonzero())

    def _within(self, reach: Float[AnyArray, " *sites"]) -> Relation:
        table = self.table
        reach = namespace(table, reach).broadcast_to(reach, table.shape[1:])
        if isinstance(table, SparseMatrix):
            return _relation_of(table, in_range(table.value, reach[table.column]))
        return relation(in_range(table, reach[None]))

    def check_distances(
        self, places: Places, target: PairIndices, site: PairIndices
    ) -> Float[np.ndarray, " pairs"]:
        return table_check.looked_up(self.table, target, site)

    def check_in_range(
        self,
        places: Places,
        sites: Int[np.ndarray, " chosen"],
        reach: Float[np.ndarray, " chosen"],
        boxes: Float[np.ndarray, "chosen 4"] | None,
    ) -> tuple[PairIndices, PairIndices]:
        target, position, distance = table_check.entries_of(self.table, sites, absent=np.inf)
        near = (distance <= reach[position]) & (distance < np.inf)
        return target[near], position[near]


class CoverTables(Metric):
    """Which site sees which target, for each modality and type of sensor.

    Where the field has coordinates, the distance within a pair is the straight one.
    """

    tables: MatricesByType

    is_table = True
    decides_alone = True
    works_in_blocks = False

    @property
    def _only_table(self) -> GivenMatrix:
        """The table of a metric that `for_type` gave, or of a field with one type."""
        ((table,),) = self.tables
        assert table is not None
        return table

    def sentence(self) -> str:
        return "A table says which site sees which target."

    def unit_in(self, space: Space) -> str:
        return space.unit

    def for_type(self, modality: int, kind: int) -> Metric:
        if len(self.tables) == len(self.tables[0]) == 1:
            return self
        return CoverTables(((self.tables[modality][kind],),))

    def has_distances(self, places: Places) -> bool:
        return places.are_known

    def distances(self, pairs: Pairs) -> Float[np.ndarray, " pairs"]:
        return pairs.lengths

    def matrix(self, places: Places) -> Float[AnyArray, "targets sites"]:
        return STRAIGHT.matrix(places)

    def relation(self, places: Places, radius: Float[AnyArray, " *sites"]) -> Relation:
        table = self._only_table
        if isinstance(table, SparseMatrix):
            return _relation_of(table, table.value)
        return relation(table)

    def pairs_in_range(self, places: Places, reach: SiteReach) -> Pairs:
        return Pairs(places, *self.relation(places, reach).to_scipy().nonzero())

    def check_distances(
        self, places: Places, target: PairIndices, site: PairIndices
    ) -> Float[np.ndarray, " pairs"]:
        return STRAIGHT.check_distances(places, target, site)

    def check_in_range(
        self,
        places: Places,
        sites: Int[np.ndarray, " chosen"],
        reach: Float[np.ndarray, " chosen"],
        boxes: Float[np.ndarray, "chosen 4"] | None,
    ) -> tuple[PairIndices, PairIndices]:
        target, position, value = table_check.entries_of(self._only_table, sites, absent=0)
        return target[value != 0], position[value != 0]


def _relation_of(table: SparseMatrix, kept: Bool[AnyArray, " entries"]) -> Relation:
    """The relation that holds some of a table's entries."""
    if is_traced(kept):
        past_the_last = table.shape[0]  # such a row is dropped
        rows = namespace(kept).where(kept, table.row, past_the_last)
        return from_pairs(rows, table.column, table.shape)
    if kept.all():  # this spares a large matrix two copies
        return from_pairs(table.row, table.column, table.shape)
    return from_pairs(table.row[kept], table.column[kept], table.shape)
