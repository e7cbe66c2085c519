"""What the user named, and the choice of one sheet or layer among several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sensorjax.io._messages import InputError, listing, quote, suggestion
from sensorjax.io.columns.cells import key

Names = str | Sequence[str] | None
"""One name, or candidates of which the first that the file has is taken."""


@dataclass(frozen=True)
class Selection:
    """Names from the user. Unless `strict`, a file that has none of them is left to guessing."""

    given: Names = None
    strict: bool = True
    of_plan: bool = False
    """Whether a plan is wanted, so that among a plan's layers the sensors are the one to read."""

    @property
    def names(self) -> tuple[str, ...]:
        return (self.given,) if isinstance(self.given, str) else tuple(self.given or ())

    def among(self, names: Sequence[str]) -> str | None:
        for wanted in self.names:
            if wanted in names:
                return wanted
            for name in names:
                if key(name) == key(wanted):
                    return name
        return None


def choose_part(
    choice: Selection,
    names: Sequence[str],
    likely: Callable[[], Sequence[str]],
    source: str,
    word: str,
) -> str:
    """The named part, or else the only one that is `likely` to hold the data."""
    named = choice.among(names)
    if named is not None:
        return named
    hint = suggestion(choice.names[0], names) if choice.names else ""
    if choice.names and choice.strict:
        raise InputError(
            f"{source} has no {word} {quote(choice.names[0])}.{hint} "
            f"Its {word}s are {listing(names)}."
        )
    found = likely()
    if not found:
        raise InputError(f"{source} is empty: no {word} holds any data.")
    if len(found) > 1:
        raise InputError(
            f"{source} has the {word}s {listing(found)}. Choose one with --sheet.{hint}"
        )
    return found[0]
