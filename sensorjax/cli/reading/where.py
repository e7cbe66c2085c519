"""`--where [ROLE:]COLUMN=VALUE`: only some of a file's features."""

import os
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from sensorjax import io
from sensorjax.cli.flags import flag_of
from sensorjax.io._messages import listing, note, suggestion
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
    tables: Mapping[str, io.Table], conditions: Iterable[Condition], *, strict: bool
) -> dict[str, io.Table]:
    """Each role's table, with only the rows that match.

    Values of one column are alternatives, and different columns must all match. Unless `strict`, a
    condition may be for a file that is no longer needed.
    """
    wanted: dict[str, dict[str, list[str]]] = {}  # the values, by role and by column
    for condition in conditions:
        for role in _roles_meant(condition, tables, strict=strict):
            column = tables[role].name(condition.column)
            wanted.setdefault(role, {}).setdefault(column, []).append(condition.value)

    kept = {role: matching(table, wanted.get(role)) for role, table in tables.items()}
    for role, columns in wanted.items():
        table = tables[role]
        amount = f"{len(kept[role]):,} of {len(table):,} {table.row_word}s"
        note(f"{table.source}: kept {amount} for {flag_of(role)}, by {' and '.join(columns)}.")
    return kept


def _roles_meant(
    condition: Condition, tables: Mapping[str, io.Table], *, strict: bool
) -> list[str]:
    """The role that a condition names, or else all those whose files have its column and value."""
    text, role, column, _ = condition
    if role is not None:
        if role in tables:
            return [role]
        if strict:
            raise ValueError(f"--where {text}: there is no file for {flag_of(role)}.")
        return []

    with_column = {role: table for role, table in tables.items() if table.find(column) is not None}
    if with_column:
        return _roles_with_value(condition, with_column)
    if strict:
        names = dict.fromkeys(name for table in tables.values() for name in table.columns)
        raise ValueError(
            f"--where {text}: no file has that column.{suggestion(column, names)} The columns are "
            f"{listing(names)}."
        )
    return []


def _roles_with_value(condition: Condition, tables: Mapping[str, io.Table]) -> list[str]:
    """The roles whose tables have the condition's value. Each must have a file of its own."""
    roles = []
    errors = []
    for role, table in tables.items():
        try:
            matching(table, {condition.column: condition.value})
        except io.InputError as error:
            errors.append(error)
        else:
            roles.append(role)
    if not roles:
        raise errors[-1]

    files = {os.path.realpath(tables[role].source) for role in roles}
    if len(files) < len(roles):
        uses = " and as ".join(flag_of(role) for role in roles)
        raise ValueError(
            f"--where {condition.text}: one file serves as {uses}. Say which is meant, as in "
            f"--where {roles[-1]}:{condition.text}."
        )
    return roles
