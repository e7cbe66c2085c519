"""A placement, and how it explains itself."""

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Csr
from sensorjax.core.solution import Solution, Status
from sensorjax.core.text import number, percent, plural, with_unit
from sensorjax.core.vocabulary import Vocabulary
from sensorjax.placement.advice import advice_for
from sensorjax.placement.notes import PlacementNotes

_SUM_ROUNDING = 1e-12
"""A weight that is within this share of the total is shown as 100%."""
_SHAPE_ROUNDING = 1e-9
"""A part of the shapes that is under this share of their weight is not worth a mention."""


class Placement(Solution):
    """A `Solution` that says where the sensors go.

    If a built-in method finds no valid plan, only the existing sensors are in it.

    Attributes:
        selected: Whether each site holds a sensor.
        counts: The sensors of each type at each site, existing ones included. A type with a field
            of view has a column for each direction, which `azimuths` gives.
        covered: Whether each target's demand is met. It is `None` for a region.
        cost: That of the new sensors.
        served: With `serves`, a SciPy sparse matrix of targets × sites: the weight that each site
            serves of each target. It is `None` for a region.
        links: With `radio_range` or `links`, the pairs of sites whose links join the sensors, as a
            tree. Base station `k` has the number of sites plus `k`.
    """

    selected: Bool[AnyArray, " sites"]
    counts: Int[AnyArray, "sites types"]
    covered: Bool[AnyArray, " targets"] | None
    cost: Float[AnyArray, ""]
    notes: PlacementNotes
    served: Csr | None = None
    links: Int[np.ndarray, "links 2"] | None = None

    @property
    def choice(self) -> Int[AnyArray, "sites types"]:
        return self.counts

    @property
    def azimuths(self) -> Float[AnyArray, "sites types"]:
        """For each entry of `counts`: where it points, in degrees clockwise from north. It is NaN
        for a sensor that sees all round."""
        known = self.notes.azimuths
        return np.full(self.counts.shape, np.nan) if known is None else known

    def _summary(self, vocabulary: Vocabulary) -> list[str]:
        if self.valid:
            lines = [self._headline(self._sensors()), *self._achievement(vocabulary)]
        elif self.status == Status.INFEASIBLE:
            lines = [self._headline("no valid plan exists")]
        else:
            lines = [self._headline("no valid plan was found, and none was proved impossible")]
        return [*lines, *self._advice(vocabulary)]

    def _caveats(self, vocabulary: Vocabulary) -> list[str]:
        return [*self._passed_over(), *self.notes.caveats.sentences(vocabulary)]

    def _passed_over(self) -> list[str]:
        """What a plan for all that can be reached could have seen, if less often than was asked."""
        count = self.notes.passed_over
        if not (count and self.valid):
            return []
        reason = "a demand that cannot be met in full is not met at all"
        if not self.notes.words.is_counted:
            return [f"Some of the rest gets no sensor, though a site sees it: {reason}."]
        if count == 1:
            return [f"1 target gets no sensor, though a site sees it: {reason}."]
        return [f"{plural(count, 'target')} get no sensor, though a site sees each: {reason}."]

    def _achievement(self, vocabulary: Vocabulary) -> list[str]:
        """What a valid plan achieves, and how good that is."""
        return [
            self._coverage(vocabulary),
            self._quality(),
            *self._out_of_reach(vocabulary),
            *self._greatest_load(vocabulary),
            *self._network(),
        ]

    def _advice(self, vocabulary: Vocabulary) -> list[str]:
        """What stands in the way of a plan, or of a better one."""
        return advice_for(self.notes, Status(int(self.status)), vocabulary)

    def _sensors(self) -> str:
        """Count the sensors, as in "3 sensors at a cost of 7 (2 × short, 1 × long)"."""
        notes = self.notes
        existing = int(notes.existing)
        by_type = np.bincount(notes.type_of, self.counts.sum(0)).astype(int)

        new = plural(by_type.sum() - existing, "new sensor" if existing else "sensor")
        text = f"{new} at a cost of {number(self.cost)}"
        if existing:
            text += f", beside {existing:,} existing"
        if len(by_type) > 1:
            names = dict(zip(notes.type_of, notes.type_names, strict=True))
            each = [f"{by_type[kind]:,} × {name or f'type {kind}'}" for kind, name in names.items()]
            text += f" ({', '.join(each)})"
        return text

    @property
    def _weight(self) -> Float[AnyArray, ""]:
        """The weight that is covered or, with `serves`, served."""
        return self.objective if self.notes.weight is None else self.notes.weight

    def _share_of(self, noun: str, unit: str = "") -> str:
        """State that weight, as in "75% of the area (30 of 40 m²)"."""
        total = float(self.notes.total_weight)
        share = self._weight / total
        if share > 1 - _SUM_ROUNDING:
            share = 1
        amount = with_unit(f"{number(self._weight)} of {number(total)}", unit)
        return f"{percent(share)} of the {noun} ({amount})"

    def _coverage(self, vocabulary: Vocabulary) -> str:
        words = self.notes.words
        if words.is_counted:
            return self._coverage_of_points()
        if self.notes.goal == "product":  # it counts samples, and knows nothing of their weight
            assert self.covered is not None
            return f"Covers {percent(self.covered.mean())} of the samples of {words.name}."
        return self._coverage_of_shapes(vocabulary)

    def _coverage_of_points(self) -> str:
        assert self.covered is not None
        notes = self.notes
        seen = int(self.covered.sum())
        targets = len(self.covered)
        count = f"{seen:,} of {plural(targets, 'target')}"

        if notes.served and notes.total_weight > 0:
            return f"Serves {self._share_of('weight')}, and covers {count}."
        if notes.weighted and notes.total_weight > 0:
            return f"Covers {self._share_of('weight')}, {count}."
        if seen < targets:
            return f"Covers {count} ({percent(seen / targets)})."
        return f"Covers {count}."

    def _coverage_of_shapes(self, vocabulary: Vocabulary) -> str:
        notes = self.notes
        words = notes.words
        if notes.goal == "cost" and notes.share is None and not notes.reaches_all:
            verbs = "Covers and serves" if notes.served else "Covers"
            return f"{verbs} {words.each}."
        if not notes.total_weight > 0:
            return words.weightless

        verb = "Serves" if notes.served else "Covers"
        noun = words.noun_of_weight(is_weighted=notes.weighted)
        unit = ""
        if not notes.weighted:
            unit = words.unit_of_measure(vocabulary.unit_of_lengths(notes.length_unit))
        return f"{verb} {self._share_of(noun, unit)}."

    def _quality(self) -> str:
        """What the bound proves."""
        is_optimal = self.status == Status.OPTIMAL
        bound = number(self.bound)
        if self.notes.goal == "product":
            claim = f"The product is {number(self.objective)}, and no plan has less than {bound}"
            return f"{claim}." if is_optimal else self._with_gap(claim)

        if self.notes.goal == "cost":
            claim = "No plan costs less"
        elif self.notes.served:
            claim = "No valid plan serves more"
        else:
            claim = "No valid plan covers more"
        return f"{claim}." if is_optimal else self._with_gap(f"{claim} than {bound}")

    def _out_of_reach(self, vocabulary: Vocabulary) -> list[str]:
        """What a plan for all that can be reached has left out."""
        notes = self.notes
        if not notes.reaches_all:
            return []
        if not notes.words.is_counted:
            is_short = self._weight < notes.total_weight * (1 - _SHAPE_ROUNDING)
            return ["No plan can cover the rest."] if is_short else []

        assert self.covered is not None
        missed = np.flatnonzero(~self.covered)
        return [f"No plan can cover {vocabulary.targets(missed)}."] if len(missed) else []

    def _greatest_load(self, vocabulary: Vocabulary) -> list[str]:
        if self.served is None or not self.served.nnz:
            return []
        load = self.served.sum(0)
        busiest = vocabulary.sites([load.argmax()])
        return [f"The greatest load is {number(load.max())}, at {busiest}."]

    def _network(self) -> list[str]:
        if self.links is None or not len(self.links):
            return []
        nodes = "The sensors"
        stations = np.unique(self.links[self.links >= len(self.selected)])
        if len(stations):
            nodes += f" and {plural(len(stations), 'base station')}"
        return [f"{nodes} form one network, with {plural(len(self.links), 'link')}."]
