"""From a concrete model to the engine's instance."""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from sensorjax.core.arrays import AnyArray
from sensorjax.core.relation import Merged, Relation
from sensorjax.cover.instance import Chosen, Instance
from sensorjax.cover.lists import Lists
from sensorjax.cover.rules import Conflicts, Limits, Rule
from sensorjax.placement.model import Model


def instance_of(model: Model, *, merge: bool = False) -> Instance:
    """The instance of the allowed and affordable columns. Its `origin` indexes the model's.

    With `merge`, targets that share their rows in a `Merged` relation, and demand the same, become
    one target of their summed weight.
    """
    covers, (rows, columns) = model.covers, model.covers.shape
    demand = _filled(model.demand, rows, np.int32)
    weight = _filled(model.weight, rows // model.modalities, float)
    if merge and isinstance(covers, Merged):
        matrix, demand, weight = _merged(covers, demand, weight, model.modalities)
    else:
        matrix = covers.to_scipy()
    whole = Instance(
        by_row=Lists.of(matrix),
        demand=demand,
        weight=weight,
        cost=_filled(model.cost, columns, float),
        origin=np.arange(columns),
        rules=_rules(model),
        budget=math.inf if model.budget is None else float(model.budget),
        partial=model.partial,
        modalities=model.modalities,
    )
    return whole.with_columns(np.asarray(model.everything()) & whole.affords(whole.cost))


def in_model(instance: Instance, chosen: Chosen, model: Model) -> Chosen:
    """`chosen` as a mask over the columns of the model that `instance` came from."""
    return instance.lift(chosen, model.covers.shape[1])


def _filled(values: AnyArray | None, length: int, dtype: type) -> np.ndarray:
    return np.ones(length, dtype) if values is None else np.asarray(values, dtype)


def _rules(model: Model) -> tuple[Rule, ...]:
    def matrix(relation: Relation) -> sparse.csr_array:
        return sparse.csr_array(relation.to_scipy(), dtype=np.int32)

    rules: list[Rule] = []
    if model.conflicts is not None and (pairs := matrix(model.conflicts)).nnz:
        rules.append(Conflicts(pairs))
    if model.groups is not None:
        site = None if model.site is None else np.asarray(model.site)
        rules.append(Limits(matrix(model.groups), np.asarray(model.room, np.int32), site))
    return tuple(rules)


def _merged(
    covers: Merged,
    demand: Int[np.ndarray, " rows"],
    weight: Float[np.ndarray, " targets"],
    modalities: int,
) -> tuple[sparse.csr_array, Int[np.ndarray, " kept_rows"], Float[np.ndarray, " kept"]]:
    index, demands = (np.asarray(v).reshape(-1, modalities) for v in (covers.index, demand))
    label = index[:, 0].astype(np.int64)
    for wanted in demands.T:
        if np.ptp(wanted):
            label = np.unique(label * (int(wanted.max()) + 1) + wanted, return_inverse=True)[1]
    example = np.full(label.max() + 1, -1)
    example[label] = np.arange(len(label))
    used = example >= 0
    matrix = covers.distinct.to_scipy()[index[example[used]].ravel()]
    return matrix, demands[example[used]].ravel(), np.bincount(label, weight)[used]
