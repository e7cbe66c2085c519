"""The words of whoever reads a summary, a fault or an error.

A Python user knows indices and arguments, and a user of the command line knows ids and flags. Each
sentence is written once, and takes those words from a `Vocabulary`.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from sensorjax.core.arrays import Scalar
from sensorjax.core.text import Ids, name_of, named

Index = int | np.integer

SLOTS_FROM_ONE = range(1, 2**62)
"""The `slot_ids` of a reader who has a timetable at hand, which numbers its slots from 1."""


class Fix(NamedTuple):
    """A change that advice may ask for."""

    argument: str
    """The argument to change. It is the key by which a vocabulary gives other words."""
    words: str
    """What a Python user is told, in lower case and with no full stop. It may be nothing."""


class MethodNames(NamedTuple):
    """What a reader calls methods, if not by their classes."""

    chosen: str
    """The method that was asked for, such as "--method hexagons"."""
    offered: Sequence[str]
    """The built-in methods that the reader can choose, such as "divide-and-conquer"."""


@dataclasses.dataclass(frozen=True)
class Vocabulary:
    """What a reader calls things. By default, the words are Python's.

    Attributes:
        target_ids, site_ids, slot_ids, type_ids: The name of each. By default, its index.
        length_unit: The unit of lengths between coordinates. By default, the field's own.
        range_unit: The same for ranges and distances to targets, which may be times.
        fixes: By the `argument` of a `Fix`, the words that take the place of its own.
        radius_for_all: Works out the radius that would reach every target, for a reader who will
            paste it. A solution knows only that of the few that it names, which is quick to find.
        argument: Gives the reader's name for one of Python's arguments, such as its flag.
        problem: The same for a class of problem, such as the command that solves it.
        methods: The names of methods. By default, those of their classes.
    """

    target_ids: Ids | None = None
    site_ids: Ids | None = None
    slot_ids: Ids | None = None
    type_ids: Ids | None = None
    length_unit: str | None = None
    range_unit: str | None = None
    fixes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    radius_for_all: Callable[[], float] | None = None
    argument: Callable[[str], str] = str
    problem: Callable[[str], str] = str
    methods: MethodNames | None = None

    def targets(self, indices: Iterable[int], count: Scalar | None = None) -> str:
        """Name the first few of `count` targets, as in "targets 1, 4 and 12 more"."""
        return named("target", indices, self.target_ids, count)

    def sites(self, indices: Iterable[int]) -> str:
        """Name the first few of some sites, as in "sites 0, 3"."""
        return named("site", indices, self.site_ids)

    def types(self, indices: Iterable[int]) -> str:
        """Name the first few of some types of sensor, as in "type 1"."""
        return named("type", indices, self.type_ids)

    def target_id(self, index: Index) -> str:
        return name_of(index, self.target_ids)

    def site_id(self, index: Index) -> str:
        return name_of(index, self.site_ids)

    def slot_id(self, index: Index) -> str:
        return name_of(index, self.slot_ids)

    def unit_of_lengths(self, own: str) -> str:
        """The unit to write after a length, in a field that has this unit of its own."""
        return own if self.length_unit is None else self.length_unit

    def unit_of_ranges(self, own: str) -> str:
        """The unit to write after a range, in a field that has this unit of its own."""
        return own if self.range_unit is None else self.range_unit

    def fix(self, fix: Fix) -> str:
        """The words in which to ask for a change."""
        return self.fixes.get(fix.argument, fix.words)

    def restate(self, text: str) -> str:
        """Put a fault in these words. Plain text stays as it is."""
        if isinstance(text, Message):
            return text.wording(self)
        return text

    def restate_error(self, error: Exception) -> str:
        """An error's text, in these words if it was raised with a `Message`."""
        if len(error.args) == 1 and isinstance(error.args[0], Message):
            return self.restate(error.args[0])
        return str(error)


PYTHON = Vocabulary()


class Message(str):
    """A sentence in Python's words, which `Vocabulary.restate` can put in another reader's.

    Example:
        >>> fault = Message(lambda words: f"Too few sensors see {words.targets([1])}.")
        >>> fault, Vocabulary(target_ids="ab").restate(fault)
        ('Too few sensors see target 1.', 'Too few sensors see target b.')
    """

    wording: Callable[[Vocabulary], str]

    def __new__(cls, wording: Callable[[Vocabulary], str]) -> Self:
        message = super().__new__(cls, wording(PYTHON))
        message.wording = wording
        return message

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A copy or a pickle is plain text, since a local function cannot be pickled."""
        return str, (str(self),)
