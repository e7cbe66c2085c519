"""`--where [ROLE:]COLUMN=VALUE`: only some of a file's features."""

import os
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sensorjax import io
from sensorjax.cli.flags import flag_of
from sensorjax.cli.reading.files import OpenedFile
from sensorjax.io._messages import listing, note, quote, suggestion
from sensorjax.io._where import matching


class Condition(NamedTuple):
    """One `--where`."""

    text: str
    """As it was typed, for messages."""
    role: str | None
    """The file that it is for, such as `walls`, if it names one."""
    column: str
    value: str


def condition_of(text: str, roles: Collection[str]) -> Condition:
    """Parse a condition. A colon that follows none of the `roles` is in a column's name."""
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise ValueError(f"--where {text}: write COLUMN=VALUE, as in --where type=wall.")

    role, _, column = name.partition(":")
    if role in roles and column:
        return Condition(text, role, column, value)
    return Condition(text, None, name, value)


def filtered(
    files: Sequence[OpenedFile], conditions: Iterable[Condition], *, strict: bool
) -> list[OpenedFile]:
    """The files, with only the rows that match. Those in one role are filtered as if joined.

    Values of one column are alternatives, and different columns must all match. Unless `strict`, a
    condition may be for a file that is no longer needed.
    """
    by_role: dict[str, list[Condition]] = {file.role: [] for file in files}
    for condition in conditions:
        for role in _roles_meant(condition, files, strict=strict):
            by_role[role].append(condition)

    kept = []
    for role, own in by_role.items():
        in_role = [file for file in files if file.role == role]
        kept += _matching_files(in_role, own) if own else in_role
    return kept


def _matching_files(
    files: Sequence[OpenedFile], conditions: Sequence[Condition]
) -> list[OpenedFile]:
    """Filter the files of one role. One in which no row matches is left out, unless all are."""
    kept = []
    for position, file in enumerate(files, start=1):
        table = file.table
        wanted = _wanted_of(table, conditions)
        try:
            rows = matching(table, wanted)
        except io.InputError:
            if position == len(files) and not kept:
                raise
            rows = ()
        else:
            kept.append(file._replace(table=rows))

        if wanted:
            amount = f"{len(rows):,} of {len(table):,} {table.row_word}s"
            columns = " and ".join(wanted)
            note(f"{table.source}: kept {amount} for {flag_of(file.role)}, by {columns}.")
    return kept


def _wanted_of(table: io.Table, conditions: Sequence[Condition]) -> dict[str, list[str]]:
    """By each of a table's columns that the conditions name, those of their values that it has."""
    wanted: dict[str, list[str]] = {}
    for condition in conditions:
        column = table.find(condition.column)
        if column is None:
            note(
                f"{table.source} has no column {quote(condition.column)}, so --where passes it by."
            )
            continue
        found = wanted.setdefault(column, [])
        if _refusal(table, condition) is None:
            found.append(condition.value)
    return wanted


def _refusal(table: io.Table, condition: Condition) -> io.InputError | None:
    """The error that says that a table lacks the condition's column or value, if it does."""
    try:
        matching(table, {condition.column: condition.value})
    except io.InputError as error:
        return error
    return None


def _roles_meant(condition: Condition, files: Sequence[OpenedFile], *, strict: bool) -> list[str]:
    """The role that a condition names, or else all those whose files have its column and value."""
    text, role, column, _ = condition
    meant = [file for file in files if role in (None, file.role)]
    with_column = [file for file in meant if file.table.find(column) is not None]
    if with_column:
        return _roles_with_value(condition, with_column)
    if role is not None and meant:  # the refusal lists that file's columns
        return _roles_with_value(condition, meant)
    if not strict:
        return []

    if role is not None:
        raise ValueError(f"--where {text}: there is no file for {flag_of(role)}.")
    names = dict.fromkeys(name for file in files for name in file.table.columns)
    raise ValueError(
        f"--where {text}: no file has that column.{suggestion(column, names)} The columns are "
        f"{listing(names)}."
    )


def _roles_with_value(condition: Condition, files: Sequence[OpenedFile]) -> list[str]:
    """The roles whose files have the condition's value. No two may have it from the same file."""
    with_value = []
    errors = []
    for file in files:
        if error := _refusal(file.table, condition):
            errors.append(error)
        else:
            with_value.append(file)
    if not with_value:
        raise errors[-1]

    roles = list(dict.fromkeys(file.role for file in with_value))
    paths = {os.path.realpath(file.table.source) for file in with_value}
    if len(paths) < len(with_value):
        uses = " and as ".join(flag_of(role) for role in roles)
        raise ValueError(
            f"--where {condition.text}: one file serves as {uses}. Say which is meant, as in "
            f"--where {roles[-1]}:{condition.text}."
        )
    return roles
