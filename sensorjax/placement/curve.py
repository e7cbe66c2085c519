"""Coverage against budget, for "how many do I need?"."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike
from scipy import sparse

from sensorjax.core.arrays import Csr
from sensorjax.core.solution import with_bound
from sensorjax.core.text import number, percent
from sensorjax.core.vocabulary import PYTHON
from sensorjax.placement.problem import MaxCoverage
from sensorjax.placement.solution import Placement


@dataclasses.dataclass(frozen=True)
class CoverageCurve:
    """A plan for each of the rising `budgets`, as one batch: `plans.objective`, `plans[i]`."""

    budgets: Float[np.ndarray, " budgets"]
    plans: Placement

    @property
    def shares(self) -> Float[np.ndarray, " budgets"]:
        """The share of all weight that each plan covers."""
        total = np.asarray(self.plans.notes.total_weight)
        return np.where(total > 0, self.plans.objective / np.where(total > 0, total, 1), 1.0)

    def budget_for(self, share: float) -> float:
        """The least cost among these plans that covers `share` of the weight, or infinity."""
        enough = self.shares >= share * (1 - 1e-12)
        return float(np.min(np.asarray(self.plans.cost)[enough], initial=np.inf))

    def __str__(self) -> str:
        return "\n".join([*self._table(), *self.plans[-1]._caveats(PYTHON)])

    def _table(self) -> list[str]:
        """The lines of the table, as text."""
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
        caveats = "".join(f"<p>{text}</p>" for text in self.plans[-1]._caveats(PYTHON))
        return f"<table><tr><th>{'</th><th>'.join(header)}</th></tr>{body}</table>{caveats}"

    def _rows(self) -> list[tuple[str, ...]]:
        """The cells of the table, with the header first."""
        plans = self.plans
        rows: list[tuple[str, ...]] = [("budget", "cost", "covered", "share", "at most")]
        for budget, cost, weight, share, bound in zip(
            self.budgets, plans.cost, plans.objective, self.shares, plans.bound, strict=True
        ):
            cells = ("no plan", "", "", "")
            if np.isfinite(weight):
                cells = (f"{cost:,.10g}", number(weight), percent(share), number(bound))
            rows.append((f"{budget:,.10g}", *cells))
        return rows


def curve_of(budgets: Float[np.ndarray, " budgets"], plans: list[Placement]) -> CoverageCurve:
    """Make the curve from the plans of the first few `budgets`, or of all.

    A plan serves any larger budget, and a bound any smaller one, so the curve never falls.
    """
    bounds = np.full(len(budgets), float(plans[0].notes.total_weight))
    bounds[: len(plans)] = [plan.bound for plan in plans]
    bounds = np.minimum.accumulate(bounds[::-1])[::-1]

    best = plans[0]
    kept = []
    for index, bound in enumerate(bounds):
        latest = plans[min(index, len(plans) - 1)]
        best = max(best, latest, key=lambda plan: (plan.objective, -plan.cost))
        if best.valid:
            kept.append(with_bound(best, bound, maximise=True, given=True))
        else:  # a small budget may not join the sensors that are already there
            kept.append(latest)
    return CoverageCurve(budgets, jax.tree.map(_stacked, *kept))


def _stacked(*leaves: ArrayLike | Csr) -> Shaped[np.ndarray, "budgets ..."]:
    """Stack one leaf of each plan. Links, which differ in number, and `served` become objects."""
    is_regular = not any(map(sparse.issparse, leaves)) and len(set(map(np.shape, leaves))) == 1
    if is_regular:
        return np.stack(leaves)
    return np.fromiter(leaves, object, len(leaves))


def with_budget(problem: MaxCoverage, budget: float) -> MaxCoverage:
    """The same problem with another budget."""
    value = np.asarray(budget, np.float64)
    return eqx.tree_at(lambda p: p.rules.budget, problem, value, is_leaf=lambda leaf: leaf is None)


def spread_budgets(problem: MaxCoverage, most: float, count: int = 12) -> Float[np.ndarray, " n"]:
    """Up to `count` budgets that rise evenly to `most`, in whole sensors if all cost the same."""
    costs = np.unique(np.asarray(problem.field.costs))
    budgets = np.linspace(0, most, count + 1)[1:]
    if len(costs) == 1 and costs[0] > 0:
        budgets = np.minimum(np.ceil(budgets / costs[0] - 1e-9) * costs[0], most)
    return np.unique(budgets)
