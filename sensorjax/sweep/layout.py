"""How a folder's rows are numbered and filed.

The combinations of the varied settings lie in *blocks*. A new sweep has one, and values that are
added later bring blocks of their own, so no finished file is ever renumbered. Within a block, a
method's rows go trial by trial, and within a trial by combination.
"""

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

Block = Sequence[Sequence[int]]
"""For each varied setting, the places of some of its values. The last changes fastest."""

_NAME = re.compile(r"part-(\d+)-(?:b(\d+)-)?(\d+)-(\d+)\.parquet")


class Shard(NamedTuple):
    """One method's rows from `start` up to `stop`, in one block."""

    method: int
    start: int
    stop: int
    block: int = 0

    @property
    def rows(self) -> int:
        return self.stop - self.start

    @property
    def series(self) -> tuple[int, int]:
        """Rows are numbered within one of these."""
        return self.method, self.block


@dataclasses.dataclass(frozen=True)
class Layout:
    shape: Sequence[int]
    """How many values each varied setting has."""
    numbers: Sequence[int]
    """For each method, the number in its files' names."""
    blocks: Sequence[Block]

    @staticmethod
    def new(methods: int, shape: Sequence[int]) -> "Layout":
        return Layout(list(shape), list(range(methods)), [[list(range(size)) for size in shape]])

    @property
    def is_new(self) -> bool:
        """Whether it is that of a sweep that never grew, which format 1 describes."""
        return self == Layout.new(len(self.numbers), self.shape)

    def grown(
        self, methods: Sequence[int], places: Block, count: int, shape: Sequence[int]
    ) -> "Layout":
        """The layout for `count` methods and a larger `shape`. `methods` and `places` say where
        each of this layout's methods and values stands there."""
        kept = dict(zip(methods, self.numbers, strict=True))
        fresh = iter(range(len(methods), count))
        numbers = [kept[method] if method in kept else next(fresh) for method in range(count)]
        blocks = [
            [[now[place] for place in side] for now, side in zip(places, block, strict=True)]
            for block in self.blocks
        ]
        sides = [sorted(side) for side in places]
        for axis, size in enumerate(shape):
            if added := sorted(set(range(size)) - set(sides[axis])):
                blocks.append([*sides[:axis], added, *sides[axis + 1 :]])
                sides[axis] = list(range(size))
        return Layout(list(shape), numbers, blocks)

    @functools.cached_property
    def combinations(self) -> list[Int[np.ndarray, " some"]]:
        """Those of each block, in its order."""
        every = np.arange(np.prod(self.shape, dtype=int)).reshape(self.shape)
        return [every[np.ix_(*block)].reshape(-1) for block in self.blocks]

    def places(self, combination: int | np.ndarray) -> tuple[np.ndarray, ...]:
        """Where a combination, or each of an array of them, stands along each axis."""
        return np.unravel_index(combination, self.shape) if self.shape else ()

    def combination(self, places: Sequence[int] | np.ndarray) -> int:
        return int(np.ravel_multi_index(tuple(places), self.shape)) if self.shape else 0

    def whole(self, trials: Sequence[int]) -> list[Shard]:
        """All rows, given each method's number of trials."""
        return [
            Shard(method, 0, count * len(combinations), block)
            for method, count in enumerate(trials)
            for block, combinations in enumerate(self.combinations)
        ]

    def rows_of(self, shard: Shard) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
        """The trial and the combination of each row."""
        combinations = self.combinations[shard.block]
        numbers = np.arange(shard.start, shard.stop)
        trials = numbers // len(combinations)
        return trials, combinations[numbers - trials * len(combinations)]

    def row(self, method: int, trial: int, combination: int) -> Shard:
        """The shard of that one row."""
        for block, combinations in enumerate(self.combinations):
            for place in np.flatnonzero(combinations == combination):
                number = trial * len(combinations) + int(place)
                return Shard(method, number, number + 1, block)
        raise IndexError(combination)

    def name(self, shard: Shard) -> str:
        block = f"b{shard.block:02d}-" if shard.block else ""
        number = self.numbers[shard.method]
        return f"part-{number:02d}-{block}{shard.start:012d}-{shard.stop:012d}.parquet"

    def shard(self, name: str) -> Shard | None:
        """The shard in a file. One that is not in this layout has been added since it was read."""
        if (match := _NAME.fullmatch(name)) is None:
            return None
        number, block, start, stop = map(int, match.groups("0"))
        if number not in self.numbers or block >= len(self.blocks):
            return None
        return Shard(self.numbers.index(number), start, stop, block)
