"""How a folder's rows are numbered and filed.

The combinations of the varied settings lie in *blocks*. A new sweep has one, and values that are
added later bring blocks of their own, so no finished file is ever renumbered. One method's rows in
one block are a *series*. They go trial by trial, and within a trial by combination.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

Block = Sequence[Sequence[int]]
"""For each axis, the places of some of its values. The last axis changes fastest."""

_FILE_NAME = re.compile(r"part-(\d+)-(?:b(\d+)-)?(\d+)-(\d+)\.parquet")


class Series(NamedTuple):
    method: int
    block: int


class Shard(NamedTuple):
    """The rows of one series, from `start` up to `stop`."""

    method: int
    start: int
    stop: int
    block: int = 0

    @property
    def rows(self) -> int:
        return self.stop - self.start

    @property
    def series(self) -> Series:
        return Series(self.method, self.block)


@dataclasses.dataclass(frozen=True)
class FolderLayout:
    """Which rows go into which file."""

    shape: Sequence[int]
    """How many values each axis has."""
    numbers: Sequence[int]
    """For each method, the number in its files' names."""
    blocks: Sequence[Block]

    @staticmethod
    def new(n_methods: int, shape: Sequence[int]) -> "FolderLayout":
        only_block = [list(range(size)) for size in shape]
        return FolderLayout(list(shape), list(range(n_methods)), [only_block])

    @property
    def is_new(self) -> bool:
        """Whether it is that of a sweep that never grew, which format 1 describes."""
        return self == FolderLayout.new(len(self.numbers), self.shape)

    def grown(
        self, methods: Sequence[int], places: Block, n_methods: int, shape: Sequence[int]
    ) -> "FolderLayout":
        """The layout of a sweep with more methods or values.

        Args:
            methods: The new index of each of this layout's methods.
            places: For each axis, the new place of each of this layout's values.
            n_methods, shape: How many methods there now are, and how many values on each axis.
        """
        numbers = dict(zip(methods, self.numbers, strict=True))
        for method in range(n_methods):
            numbers.setdefault(method, len(numbers))

        blocks = [_moved(block, places) for block in self.blocks]
        # Each axis that has gained values adds a slab to the box of combinations so far.
        box = [sorted(side) for side in places]
        for axis, size in enumerate(shape):
            added = sorted(set(range(size)) - set(box[axis]))
            if added:
                blocks.append([*box[:axis], added, *box[axis + 1 :]])
                box[axis] = list(range(size))
        return FolderLayout(list(shape), [numbers[method] for method in range(n_methods)], blocks)

    # Combinations

    @property
    def n_combinations(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def combinations(self) -> list[Int[np.ndarray, " _"]]:
        """The combinations of each block, in that block's order."""
        every = np.arange(self.n_combinations).reshape(self.shape)
        return [every[np.ix_(*block)].reshape(-1) for block in self.blocks]

    def places(
        self, combination: int | Int[np.ndarray, " *rows"]
    ) -> tuple[Int[np.ndarray, " *rows"], ...]:
        """Where a combination, or each of an array of them, stands along each axis."""
        if not self.shape:
            return ()
        return np.unravel_index(combination, self.shape)

    def combination(self, places: Sequence[int] | Int[np.ndarray, " axes"]) -> int:
        """The combination that stands at these places."""
        if not self.shape:
            return 0
        return int(np.ravel_multi_index(tuple(places), self.shape))

    # Rows

    def whole(self, trials: Sequence[int]) -> list[Shard]:
        """A shard for all the rows of each series, given each method's number of trials."""
        return [
            Shard(method, 0, count * len(combinations), block)
            for method, count in enumerate(trials)
            for block, combinations in enumerate(self.combinations)
        ]

    def rows_of(self, shard: Shard) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
        """The trial and the combination of each of a shard's rows."""
        combinations = self.combinations[shard.block]
        rows = np.arange(shard.start, shard.stop)
        trials = rows // len(combinations)
        in_trial = rows - trials * len(combinations)  # faster than the remainder
        return trials, combinations[in_trial]

    def row(self, method: int, trial: int, combination: int) -> Shard:
        """The shard that would hold only this row."""
        for block, combinations in enumerate(self.combinations):
            matches = np.flatnonzero(combinations == combination)
            if len(matches):
                start = trial * len(combinations) + int(matches[0])
                return Shard(method, start, start + 1, block)
        raise IndexError(combination)

    # Files

    def name(self, shard: Shard) -> str:
        series = f"{self.numbers[shard.method]:02d}"
        if shard.block:
            series += f"-b{shard.block:02d}"
        return f"part-{series}-{shard.start:012d}-{shard.stop:012d}.parquet"

    def shard(self, name: str) -> Shard | None:
        """The shard in the file of this name, if there is one."""
        match = _FILE_NAME.fullmatch(name)
        if match is None:
            return None
        number, block, start, stop = map(int, match.groups(default="0"))
        if number not in self.numbers or block >= len(self.blocks):
            return None  # the sweep has grown since this layout was read
        return Shard(self.numbers.index(number), start, stop, block)


def _moved(block: Block, places: Block) -> Block:
    """A block, with each value's new place for its old one."""
    return [[new[old] for old in side] for side, new in zip(block, places, strict=True)]
