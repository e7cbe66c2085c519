"""What every answer has: a status, an objective and a bound."""

import dataclasses
import enum
import html
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import DTypeLike

from sensorjax.core.arrays import (
    TOLERANCE,
    AnyArray,
    Condition,
    Scalar,
    is_traced,
    namespace,
    rounding_slack,
)
from sensorjax.core.text import Ids, number, percent
from sensorjax.core.vocabulary import Vocabulary

if TYPE_CHECKING:
    from IPython.lib.pretty import RepresentationPrinter

S = TypeVar("S", bound="Solution")


class Status(enum.IntEnum):
    """What is known of an answer. A solution's `status` holds one of these as an integer.

    Attributes:
        OPTIMAL: Valid, and the bound proves that nothing is better.
        FEASIBLE: Valid. The optimum lies between the objective and the bound.
        INFEASIBLE: Proved impossible.
        UNKNOWN: Nothing valid was found, and nothing was proved.
        INVALID: A given choice breaks a rule. Only `evaluate` and a user's own method report this.

    Example:
        >>> plan = sj.solve(sj.MinCost(sj.Field.from_matrix([[1]])))
        >>> sj.Status(int(plan.status)).name
        'OPTIMAL'
    """

    OPTIMAL = 0
    FEASIBLE = 1
    INFEASIBLE = 2
    UNKNOWN = 3
    INVALID = 4


class Solution(eqx.Module):
    """An answer, or a batch of them. `solutions[i]` is one answer of a batch.

    Attributes:
        status: A `Status`, as an integer.
        objective: The answer's value. Without a valid answer it is the worst possible value.
        bound: No valid answer has a better objective than this.
        valid: Whether the status is `OPTIMAL` or `FEASIBLE`.
        gap: The difference between the objective and the bound, divided by the larger.
        choice: The answer alone, as `evaluate` takes it.
    """

    status: Int[AnyArray, ""]
    objective: Float[AnyArray, ""]
    bound: Float[AnyArray, ""]

    @property
    def valid(self) -> AnyArray:
        """Whether there is a valid answer: the status is `OPTIMAL` or `FEASIBLE`."""
        return self.status <= int(Status.FEASIBLE)

    @property
    def choice(self) -> object:
        """The answer alone, as `evaluate` takes it."""
        raise NotImplementedError

    @property
    def gap(self) -> Float[AnyArray, ""]:
        """|objective − bound| over the larger of the two. Infinite without a valid answer."""
        xp = namespace(self.objective, self.bound)
        known = self.valid & xp.isfinite(self.bound)
        objective = xp.where(known, self.objective, 0)
        bound = xp.where(known, self.bound, 0)
        scale = xp.maximum(abs(objective), abs(bound))
        return xp.where(known, abs(objective - bound) / xp.where(scale > 0, scale, 1), xp.inf)[()]

    def __getitem__(self, index: int | slice | tuple[int, ...] | AnyArray) -> Self:
        if not np.ndim(self.status):
            raise TypeError("This is one solution, not a batch, so it cannot be indexed.")
        return jax.tree.map(lambda leaf: leaf[index], self)

    def explain(self, *, target_ids: Ids | None = None, site_ids: Ids | None = None) -> str:
        """Say what was found and how good it is, or what stands in the way.

        Args:
            target_ids, site_ids: What to call each target and each site. By default, its index.

        Returns:
            A few lines of plain text.
        """
        return "\n".join(self.summary(Vocabulary(target_ids=target_ids, site_ids=site_ids)))

    def summary(self, vocabulary: Vocabulary) -> list[str]:
        """The lines of `explain()`, in a reader's words. It is for this library's own use."""
        if is_traced(self):
            raise ValueError("explain() needs concrete numbers: call it outside jit and vmap.")
        solution = jax.tree.map(lambda x: np.asarray(x) if eqx.is_array(x) else x, self)
        if np.ndim(solution.status):
            return [_batch_summary(solution.status)]
        if solution.status == Status.INVALID:
            return ["Invalid: this choice breaks a rule. verify(problem, solution) names it."]
        return [*solution._summary(vocabulary), *solution._caveats(vocabulary)]

    def _caveats(self, vocabulary: Vocabulary) -> list[str]:
        """The lines that end a summary, and name the simplifications that its claims rest on."""
        return []

    def _summary(self, vocabulary: Vocabulary) -> list[str]:
        """The summary of one solution that is held in NumPy arrays. Each family writes its own."""
        return self._describe(vocabulary.target_ids, vocabulary.site_ids).split("\n")

    def _describe(self, target_ids: Ids | None, site_ids: Ids | None) -> str:
        """The text of a solution that belongs to no family. A user's subclass may replace it."""
        return self._headline(f"objective {number(self.objective)}, bound {number(self.bound)}")

    def _headline(self, finding: str) -> str:
        """The first line of a summary: the status, and what was found."""
        return f"{Status(int(self.status)).name.capitalize()}: {finding}."

    def _with_gap(self, claim: str) -> str:
        """The line that says what the bound proves, where it does not prove optimality."""
        return f"{claim}: a gap of {percent(self.gap)}."

    def __str__(self) -> str:
        return repr(self) if is_traced(self) else self.explain()

    def _repr_pretty_(self, printer: "RepresentationPrinter", cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """For notebooks. `Report` adds a map and tables."""
        first, *rest = map(html.escape, str(self).split("\n"))
        return f"<p>{'<br>'.join([f'<strong>{first}</strong>', *rest])}</p>"


def _batch_summary(statuses: Int[np.ndarray, "..."]) -> str:
    counts = np.bincount(statuses.ravel(), minlength=len(Status))
    parts = [f"{counts[status]:,} {status.name.lower()}" for status in Status if counts[status]]
    return (
        f"A batch of {statuses.size:,} solutions: {', '.join(parts) or 'none'}. "
        "Explain one with solutions[i].explain()."
    )


class Claims(NamedTuple):
    """The first three fields of every solution."""

    status: Int[AnyArray, ""]
    objective: Float[AnyArray, ""]
    bound: Float[AnyArray, ""]


def is_proved(objective: Scalar, bound: Scalar, *, maximise: bool) -> Condition:
    """Whether `bound` shows that a finite `objective` is optimal: the one test for a proof."""
    gap = bound - objective if maximise else objective - bound
    return gap <= TOLERANCE * abs(objective)


def judge(
    objective: Scalar, bound: Scalar, *, valid: Condition, maximise: bool, given: bool = False
) -> Claims:
    """The status, objective and bound that a solution may claim. Traceable.

    A bound of the worst value proves that there is no valid answer. If the answer was `given` by a
    user and is not valid, the status is `INVALID`.
    """
    xp = namespace(objective, bound, valid)
    value = xp.asarray(objective)
    limit = xp.asarray(bound, value.dtype)
    worst = -xp.inf if maximise else xp.inf
    known = xp.where(valid, value, 0)
    proved = valid & is_proved(known, limit, maximise=maximise)

    success = xp.where(proved, int(Status.OPTIMAL), int(Status.FEASIBLE))
    if given:
        failure = int(Status.INVALID)
    else:
        failure = xp.where(limit == worst, int(Status.INFEASIBLE), int(Status.UNKNOWN))
    status = xp.where(valid, success, failure).astype(np.int32)

    # A bound that passes the objective by more than rounding is a fault for `verify` to find.
    meets = proved & (abs(limit - known) <= _margin(value.dtype) * abs(known))
    return Claims(status[()], xp.where(valid, value, worst)[()], xp.where(meets, value, limit)[()])


def with_claims(solution: S, claims: Claims) -> S:
    """`solution`, with another status, objective and bound."""
    return dataclasses.replace(solution, **claims._asdict())


def with_bound(solution: S, bound: Scalar, *, maximise: bool, given: bool = False) -> S:
    """`solution`, judged again by another bound."""
    claims = judge(solution.objective, bound, valid=solution.valid, maximise=maximise, given=given)
    return eqx.tree_at(lambda one: (one.status, one.bound), solution, (claims.status, claims.bound))


def _margin(dtype: DTypeLike) -> float:
    """By what share two ways to work out one objective in `dtype` may differ."""
    return 10 * rounding_slack(dtype)


@dataclasses.dataclass(frozen=True)
class Verdict:
    """What `verify` found. It is true when `ok`.

    Args:
        objective: The objective, recomputed from the problem's inputs.
        faults: Each broken rule or wrong claim, in words.

    Attributes:
        ok: Whether there are no faults.
        objective, faults: As given.
    """

    objective: float
    faults: Sequence[str] = ()

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.ok:
            return f"Valid, with objective {number(self.objective)}."
        return "\n".join(("Not valid:", *(f"- {fault}" for fault in self.faults)))


def claim_faults(solution: Solution, objective: float, *, maximise: bool) -> list[str]:
    """Where a solution's status, objective and bound disagree with the recomputed objective."""
    status = Status(int(solution.status))
    if status == Status.INVALID:  # it claims nothing, and the rules that it breaks are listed
        return []
    if not solution.valid:
        return [f"There is no answer to check: the status is {status.name}."]

    claimed = float(solution.objective)
    bound = float(solution.bound)
    margin = _margin(np.asarray(solution.objective).dtype) * abs(objective)
    bound_holds = bound >= objective - margin if maximise else bound <= objective + margin

    # Each test is negated, so that NaN fails it.
    faults = []
    if not abs(claimed - objective) <= margin:
        faults.append(f"The objective is {number(objective)}, not {number(claimed)}.")
    if not bound_holds:
        faults.append(f"The bound {number(bound)} is passed by this very answer.")
    elif status == Status.OPTIMAL and not abs(bound - objective) <= margin:
        faults.append(f"The status is OPTIMAL, but the bound {number(bound)} does not prove it.")
    return faults


class Schedule(Solution):
    """A `Solution` that says which sensors are awake in each time slot.

    The schedule of a `MinBreach` also has `breach`, `rate` and `longest`. That of `IteratedLP` also
    has a `history`.

    Attributes:
        active: Slots × sites: true where the sensor is awake.
        duration: The length of each slot. Under `jit` or `vmap`, slots of length 0 pad the list.
    """

    active: Bool[AnyArray, "slots sites"]
    duration: Float[AnyArray, " slots"]

    @property
    def choice(self) -> tuple[AnyArray, AnyArray] | AnyArray:
        return self.active, self.duration
