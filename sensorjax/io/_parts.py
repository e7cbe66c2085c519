"""What the user named, and the choice of one sheet or layer among several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sensorjax.io._messages import InputError, listing, quote, suggestion
from sensorjax.io.columns.cells import key

Names = str | Sequence[str] | None
"""One name, or candidates of which the first that the file has is taken."""


@dataclass(frozen=True)
class Selection:
    """The names that the user gave for a column, a sheet or a layer."""

    given: Names = None
    strict: bool = True
    """Whether a file that has none of the names is refused. Otherwise it is left to guessing."""
    of_plan: bool = False
    """Whether a plan is wanted, so that among a plan's layers the sensors are the one to read."""

    @property
    def names(self) -> tuple[str, ...]:
        """The given names, best first."""
        if isinstance(self.given, str):
            return (self.given,)
        return tuple(self.given or ())

    def among(self, available: Sequence[str]) -> str | None:
        """Find the first given name that is `available`, and return it as it is spelt there."""
        for wanted in self.names:
            if wanted in available:
                return wanted
            for name in available:
                if key(name) == key(wanted):
                    return name
        return None


def choose_part(
    choice: Selection,
    names: Sequence[str],
    likely: Callable[[], Sequence[str]],
    source: str,
    noun: str,
) -> str:
    """Choose the part of a file that the user named, or else the only likely one.

    Args:
        choice: What the user named.
        names: All the parts of the file.
        likely: Lists the parts that seem to hold the data. It may be slow, so it is called last.
        source: The file's name, for messages.
        noun: What a part is called, such as "sheet".
    """
    named = choice.among(names)
    if named is not None:
        return named

    hint = ""
    if choice.names:
        hint = suggestion(choice.names[0], names)
        if choice.strict:
            raise InputError(
                f"{source} has no {noun} {quote(choice.names[0])}.{hint} "
                f"Its {noun}s are {listing(names)}."
            )

    candidates = likely()
    if not candidates:
        raise InputError(f"{source} is empty: no {noun} holds any data.")
    if len(candidates) > 1:
        raise InputError(
            f"{source} has the {noun}s {listing(candidates)}. Choose one with --sheet.{hint}"
        )
    return candidates[0]
