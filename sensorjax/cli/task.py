"""What passes from reading a problem to solving it, and from there to telling of the answer."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

import sensorjax as sj
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.settings import Settings
from sensorjax.placement.base import PlacingProblem

FieldProblem = PlacingProblem | sj.MaxLifetime | sj.MinBreach
"""Any problem that a command can build."""

P = TypeVar("P", bound=FieldProblem, covariant=True)
Answer = TypeVar("Answer")


@dataclasses.dataclass(frozen=True)
class Task(Generic[P]):
    """A problem, with the settings and the files that it was made from."""

    settings: Settings
    inputs: Inputs
    problem: P
    notes: Sequence[str]
    """The notes that the run has printed, for a report to repeat. Later ones are added to it."""
    sites_are_free: bool = False
    """Whether the sites are just where `--refine` has moved the sensors."""


@dataclasses.dataclass(frozen=True)
class Outcome(Generic[P, Answer]):
    """An answer, with the task that it answers. After `--refine`, that task has other sites."""

    task: Task[P]
    answer: Answer
    facts: Mapping[str, object] = dataclasses.field(default_factory=dict)
    """What the JSON record says of how the answer was found."""
    remarks: Sequence[str] = ()
    """What the summary says of how the answer was found."""
