"""A plan for `MinRadius` or `MinImpact`, and how it explains itself."""

from sensorjax.core.advice import EXACT_METHOD
from sensorjax.core.solution import Status
from sensorjax.core.text import number, percent, plural, rounded_up, sentence, with_unit
from sensorjax.core.vocabulary import Fix, Vocabulary
from sensorjax.placement.advice import time_advice
from sensorjax.placement.notes import Cause
from sensorjax.placement.rules.forbidden import FORBID_FEWER
from sensorjax.placement.solution import Placement

ALLOW_UNDETECTED = Fix("undetected", "give undetected a value")


class FacilityPlacement(Placement):
    """A `Placement` whose objective is a distance. A target is `covered` if sensors reach it."""

    def _achievement(self, vocabulary: Vocabulary) -> list[str]:
        is_radius = self.notes.goal == "radius"
        if self.status == Status.OPTIMAL:
            better = "a smaller radius" if is_radius else "a lower mean"
            quality = f"No valid plan has {better}."
        else:
            measure = "a radius" if is_radius else "a mean"
            bound = with_unit(number(self.bound), vocabulary.unit_of_ranges(self.notes.unit))
            quality = self._with_gap(f"No valid plan has {measure} under {bound}")
        return [objective_text(self, vocabulary), quality]

    def _advice(self, vocabulary: Vocabulary) -> list[str]:
        if self.valid:
            return []
        cause = Cause(int(self.notes.shortfall.cause))
        if cause == Cause.TIME:
            return [time_advice(vocabulary)]
        if cause == Cause.RANGE:
            return [self._out_of_range(vocabulary)]
        if cause == Cause.FORBIDDEN:
            return [self._forbidden(vocabulary)]
        return [self._against_rules(vocabulary)]

    def _out_of_range(self, vocabulary: Vocabulary) -> str:
        targets = self._unreached(vocabulary)
        return f"Too few sites reach {targets}. Add sites that do, or {self._ask_less(vocabulary)}."

    def _forbidden(self, vocabulary: Vocabulary) -> str:
        targets = self._unreached(vocabulary)
        fix = vocabulary.fix(FORBID_FEWER)
        return f"Too few sites that reach {targets} are allowed: {fix}, or add sites."

    def _against_rules(self, vocabulary: Vocabulary) -> str:
        notes = self.notes
        targets = notes.words.each if notes.words.is_counted else notes.words.name
        task = f"{targets}, given {notes.rules_in_the_way}"
        if self.status == Status.UNKNOWN:
            return f"This method did not reach {task}: {vocabulary.fix(EXACT_METHOD)}."

        fixes = notes.fixes(vocabulary) or ["add sites"]
        fixes.append(f"or {self._ask_less(vocabulary)}")
        return f"No plan reaches {task}. {sentence(', '.join(fixes))}"

    def _unreached(self, vocabulary: Vocabulary) -> str:
        if self.covered is None:  # exact shapes are reached as a whole, or not at all
            return self.notes.words.name
        return self.notes.targets_in_the_way(vocabulary)

    def _ask_less(self, vocabulary: Vocabulary) -> str:
        if self.notes.goal == "radius":
            return "ask less of them"
        return vocabulary.fix(ALLOW_UNDETECTED)


def radius_text(radius: float, unit: str) -> str:
    """Write a plan's radius. It is rounded upwards, so that the radius shown does reach."""
    return with_unit(number(float(rounded_up(radius, figures=6))), unit)


def objective_text(plan: Placement, vocabulary: Vocabulary) -> str:
    """What a valid plan achieves."""
    notes = plan.notes
    unit = vocabulary.unit_of_ranges(notes.unit)
    if notes.goal == "radius":
        return f"A radius of {radius_text(float(plan.objective), unit)} covers {notes.words.each}."

    mean = "weighted mean" if notes.weighted else "mean"
    measure = "distance to the nearest sensor" if notes.goal == "distance" else "impact"
    text = f"The {mean} {measure} is {with_unit(number(plan.objective), unit)}."
    if plan.covered is None or plan.covered.all():
        return text

    if notes.words.is_counted or not notes.total_weight > 0:
        missed = f"{(~plan.covered).sum():,} of {plural(len(plan.covered), 'target')}"
    else:
        assert notes.weight is not None
        noun = notes.words.noun_of_weight(is_weighted=notes.weighted)
        missed = f"{percent(max(1 - notes.weight / notes.total_weight, 0))} of the {noun}"
    return f"{text} No sensor reaches {missed}."
