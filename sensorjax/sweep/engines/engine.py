"""What the driver asks of an engine, which is whatever works out the shards."""

from typing import NamedTuple, Protocol

from sensorjax.sweep.layout import Shard
from sensorjax.sweep.notes import Note

TRIES = 3
"""How often a shard is tried, if its process dies each time."""


class Done(NamedTuple):
    """A finished shard."""

    shard: Shard
    parquet: bytes
    seconds: float
    """The time that its rows took, with a kernel's compiling left out."""
    batched: bool = False
    """Whether every row came from a kernel."""
    notes: tuple[Note, ...] = ()
    answers: bytes | None = None
    """The file of those answers that are kept for `replay`."""


class Lost(NamedTuple):
    """A shard whose process died under it, each time that it was tried."""

    shard: Shard


class Engine(Protocol):
    def room(self) -> int:
        """How many more shards may be in flight."""
        ...

    def submit(self, shard: Shard) -> None: ...

    def collect(self, timeout: float) -> Done | Lost | None:
        """A shard that has ended, or `None` if none does in time."""
        ...

    def close(self) -> None: ...
