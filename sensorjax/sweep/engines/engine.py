"""What the driver asks of whatever does the work."""

from typing import NamedTuple, Protocol

from sensorjax.sweep.engines.rows import Done
from sensorjax.sweep.layout import Shard

TRIES = 3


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
