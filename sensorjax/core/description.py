"""An answer as sentences, tables and map layers.

Each family has a subclass of `Description`. The terminal, the pictures, the page and the GIS files
all draw it, so they cannot disagree.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Shaped

from sensorjax.core.caveats import Caveat, Caveats
from sensorjax.core.features import Features
from sensorjax.core.solution import Solution, Status, Verdict
from sensorjax.core.text import number, percent, plural
from sensorjax.core.vocabulary import PYTHON, Vocabulary

if TYPE_CHECKING:  # a problem names its description
    from sensorjax.core.problem import Choice, Problem

P = TypeVar("P", bound="Problem", covariant=True)

LayerBuilders = Mapping[str, Callable[[], Features | None]]
"""By the name of each layer, a function that gives it, or `None` if the answer has none."""


class DefaultSites(NamedTuple):
    """Candidate sites that no file lists."""

    origin: str
    """Words that complete "sites that were", such as "the targets themselves"."""
    fix: str = ""
    """How to get others, in lower case and with no full stop."""


class Context(NamedTuple):
    """What the reader's files say, beside the problem itself."""

    vocabulary: Vocabulary = PYTHON
    weight_name: str = "the weight"
    site_places: Float[np.ndarray, "sites dimensions"] | None = None
    """Coordinates for the sites of a field that has none, as one from a table may not."""
    target_places: Float[np.ndarray, "targets dimensions"] | None = None
    """The same for its targets."""
    target_shapes: Shaped[np.ndarray, " shapes"] | None = None
    """The separate lines or polygons that the targets were given as."""
    caveats: tuple[Caveat, ...] = ()
    """The simplifications that were made before the problem was built."""
    default_sites: DefaultSites | None = None
    sites_are_free: bool = False
    """Whether the sites are just where the sensors were moved to, and the bound holds anywhere."""


NO_CONTEXT = Context()


class Figure(NamedTuple):
    """One of the few numbers that sum up an answer."""

    label: str
    value: str
    remark: str = ""


class Listing(NamedTuple):
    """Features that a reader sees as a table."""

    title: str
    features: Features
    about: str = ""
    """Sentences that say what the columns mean."""
    labels: Mapping[str, str] = {}
    """Headings for the columns whose names would not do."""
    is_located: bool = False
    """Whether a reader needs coordinates to find each row on a map."""


class Description(Generic[P]):
    """The plain account of an answer to any problem. It has no tables and no layers.

    Nothing is worked out until it is asked for.

    Args:
        problem: What was asked.
        answer: A solution, or a bare choice, which has no bound.
        context: What the reader calls things.
        verdict: What `verify` found. Without it, a solution is taken at its word.
    """

    title: ClassVar[str] = "Answer"
    noun: ClassVar[str] = "answer"
    why_no_picture: ClassVar[str | None] = None
    """The refusal, for a problem whose `field` would give a misleading map."""

    def __init__(
        self,
        problem: P,
        answer: Solution | Choice,
        context: Context = NO_CONTEXT,
        verdict: Verdict | None = None,
    ) -> None:
        self.problem = problem
        self.answer = answer
        self.solution = answer if isinstance(answer, Solution) else None
        self.context = context
        self.vocabulary = context.vocabulary
        self._given_verdict = verdict
        self._built: dict[str, Features | None] = {}

    # What is known of the answer.

    @property
    def answered(self) -> bool:
        """Whether there is an answer to show, valid or not."""
        if self.solution is None:
            return self.answer is not None
        return self.solution.status not in (Status.INFEASIBLE, Status.UNKNOWN)

    @functools.cached_property
    def verdict(self) -> Verdict:
        if self._given_verdict is not None:
            return self._given_verdict
        solution = self.solution
        if solution is None:
            return self.problem.check(self.answer)
        if solution.status == Status.INVALID:  # it does not say which rules it breaks
            return self.problem.check(solution.choice)
        return Verdict(float(solution.objective))

    @property
    def objective(self) -> float:
        return self.verdict.objective

    @property
    def faults(self) -> list[str]:
        """The rules that the answer breaks, in the reader's words."""
        return [self.vocabulary.restate(fault) for fault in self.verdict.faults]

    @property
    def status(self) -> Status:
        if self.answer is None:
            return Status.UNKNOWN
        if not self.verdict.ok:
            return Status.INVALID
        if self.solution is None:
            return Status.FEASIBLE
        return Status(int(self.solution.status))

    @property
    def is_valid(self) -> bool:
        return self.status <= Status.FEASIBLE

    @property
    def method_failed(self) -> bool:
        """Whether a method gave no valid answer. A bare choice comes from no method."""
        return self.solution is not None and not self.is_valid

    # Sentences.

    def goal(self) -> str:
        """What was asked."""
        best = "highest" if self.problem.maximise else "lowest"
        return f"Find the answer to {type(self.problem).__name__} with the {best} objective."

    def rules(self) -> list[str]:
        """What an answer must keep to, a sentence for each."""
        return []

    def headline(self) -> str:
        """The answer in one line, with no full stop."""
        if self.status == Status.INFEASIBLE:
            return f"No {self.noun} can meet the rules"
        if self.status == Status.UNKNOWN:
            return f"No {self.noun} was found"
        if self.status == Status.INVALID:
            return f"This {self.noun} is not valid"
        return self._achievement()

    def _achievement(self) -> str:
        """The headline of a valid answer."""
        return f"The objective is {number(self.objective)}"

    def summary(self) -> list[str]:
        """What was found and how good it is, or what stands in the way. `faults` may follow it."""
        if self.status == Status.INVALID:
            return ["It fails the check.", *self.caveats()]
        if self.solution is None:
            objective = number(self.objective)
            return [f"It keeps every rule, and its objective is {objective}.", *self.caveats()]
        return [*self.solution.summary(self.vocabulary), *self._caveats_of_context()]

    def caveats(self) -> list[str]:
        """The simplifications that the answer rests on, a line for each. They end the `summary`."""
        if self.solution is None or self.status == Status.INVALID:
            own = self.problem._caveats().sentences(self.vocabulary, has_bound=False)
        else:
            own = self.solution._caveats(self.vocabulary)
        return [*own, *self._caveats_of_context()]

    def _caveats_of_context(self) -> list[str]:
        has_bound = self.solution is not None and self.status != Status.INVALID
        lines = Caveats.of(*self.context.caveats).sentences(self.vocabulary, has_bound=has_bound)
        if has_bound and (sites := self.context.default_sites) is not None:
            lines.append(f"That is for sites that were {sites.origin}. {self._other_sites(sites)}")
        return lines

    def _other_sites(self, sites: DefaultSites) -> str:
        """A sentence on what the choice of sites means for the answer's claims."""
        scope = f"Others may allow a {self.noun}"
        if self.is_valid:
            scope = "The bound holds for these alone"
        return f"{scope}: {sites.fix}." if sites.fix else f"{scope}."

    def findings(self) -> list[str]:
        """What the answer is and does, valid or not, with no word of a bound."""
        return [f"an objective of {number(self.objective)}."]

    def facts(self) -> dict[str, object]:
        """The `findings` as data that JSON can hold."""
        return {}

    # Figures.

    def figures(self) -> list[Figure]:
        if not self.answered:
            return self._figures_without_answer()
        return [*self._figures(), self._quality()]

    def _figures(self) -> list[Figure]:
        """The figures of an answer, valid or not. Its quality follows them."""
        return [Figure("Objective", number(self.objective))]

    def _figures_without_answer(self) -> list[Figure]:
        return []

    @property
    def _scope_of_bound(self) -> str:
        """Words that end a claim about the best answer, with a space before them, or none."""
        return ""

    def _quality(self) -> Figure:
        if self.status == Status.INVALID:
            return Figure("Check", "Failed", plural(len(self.faults), "fault"))
        if self.solution is None:
            return Figure("Check", "Passed", "every rule is kept; better answers may exist")

        scope = self._scope_of_bound
        if self.status == Status.OPTIMAL:
            return Figure("Quality", "Optimal", f"proved: nothing does better{scope}")
        gap = float(self.solution.gap)
        if not gap < 1:
            return Figure("Quality", "Valid", "how much better is possible is not known")
        # "Within" already says "under", and a gap is no claim to have got anywhere.
        shown = percent(gap).removeprefix("under ").replace("over 99.9", "100")
        return Figure("Quality", f"Within {shown}", f"of the best possible{scope}, or closer")

    # Layers and tables.

    def _layer_builders(self) -> LayerBuilders:
        """The layers that such an answer may have, in the order in which files list them."""
        return {}

    def layer(self, name: str) -> Features | None:
        """One layer, or `None` if the answer has none of this name."""
        if name not in self._built:
            build = self._layer_builders().get(name)
            self._built[name] = None if build is None else build()
        return self._built[name]

    def layers(self) -> dict[str, Features]:
        """All the layers that the answer has."""
        layers = {name: self.layer(name) for name in self._layer_builders()}
        return {name: layer for name, layer in layers.items() if layer is not None}

    def tables(self) -> dict[str, Listing]:
        """What a page lists, in order. A table of a layer has that layer's name."""
        return {}
