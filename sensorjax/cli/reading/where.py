"""`--where [ROLE:]COLUMN=VALUE`: only some of a file's features."""

import os
from collections.abc import Mapping, Sequence

from sensorjax import io
from sensorjax.cli.flags import flag_of
from sensorjax.io._messages import listing, note, suggestion
from sensorjax.io._where import matching

_ROLES = ("targets", "sites", "walls", "existing", "forbidden", "base")


def filtered(
    tables: Mapping[str, io.Table], conditions: Sequence[str], *, strict: bool
) -> dict[str, io.Table]:
    """Values of one column are alternatives, and different columns must all match. Unless `strict`,
    a condition may be for a file that is no longer needed."""
    wanted: dict[str, dict[str, list[str]]] = {}
    for text in conditions:
        name, equals, value = text.partition("=")
        role, _, column = name.partition(":")
        role, column = (role, column) if role in _ROLES and column else (None, name)
        if not (equals and column):
            raise ValueError(f"--where {text}: write COLUMN=VALUE, as in --where type=wall.")
        absent = role not in tables if role else not any(t.find(column) for t in tables.values())
        if absent and not strict:
            continue
        if absent and role:
            raise ValueError(f"--where {text}: there is no file for {flag_of(role)}.")
        for one in [role] if role else _roles_with(tables, column, value, text):
            wanted.setdefault(one, {}).setdefault(tables[one].name(column), []).append(value)
    kept = {role: matching(table, wanted.get(role)) for role, table in tables.items()}
    for role, columns in wanted.items():
        table = tables[role]
        names = " and ".join(columns)
        amount = f"{len(kept[role]):,} of {len(table):,} {table.row_word}s"
        note(f"{table.source}: kept {amount} for {flag_of(role)}, by {names}.")
    return kept


def _roles_with(tables: Mapping[str, io.Table], column: str, value: str, text: str) -> list[str]:
    """Those whose files have this value in this column."""
    having = [role for role, table in tables.items() if table.find(column) is not None]
    if not having:
        names = dict.fromkeys(name for table in tables.values() for name in table.columns)
        raise ValueError(
            f"--where {text}: no file has that column.{suggestion(column, names)} The columns are "
            f"{listing(names) or 'none'}."
        )
    roles = []
    errors = []
    for role in having:
        try:
            matching(tables[role], {column: value})
            roles.append(role)
        except io.InputError as error:
            errors.append(error)
    if not roles:
        raise errors[-1]
    if len({os.path.realpath(tables[role].source) for role in roles}) < len(roles):
        raise ValueError(
            f"--where {text}: one file serves as {' and as '.join(map(flag_of, roles))}. Say which "
            f"is meant, as in --where {roles[-1]}:{text}."
        )
    return roles
