"""From rows of cells to a table: finds the header beneath any title."""

from collections.abc import Callable, Sequence
from operator import itemgetter

from sensorjax.io._messages import InputError, quote
from sensorjax.io._table import Table, name_columns
from sensorjax.io.columns.angles import is_pair
from sensorjax.io.columns.cells import is_number, split_wkt
from sensorjax.io.formats import limits

Row = tuple[int, Sequence[str]]
"""A row that is not empty: its number in the file, and its cells."""
IsHeader = Callable[[Sequence[str]], bool]
"""Whether these cells hold the column names that a reader is looking for."""


def find_header(rows: Sequence[Row], is_header: IsHeader) -> int | None:
    for i, (_, cells) in enumerate(rows[: limits.HEADER_ROWS]):
        if is_header(cells):
            return i
    return None


def tabulate(
    rows: Sequence[Row], source: str, is_header: IsHeader, separator: str | None = None
) -> Table:
    if not rows:
        raise InputError(f"{source} is empty. It needs at least a header, such as x,y.")
    start = find_header(rows, is_header)
    has_header = True
    if start is None:
        start = _first_full_row(rows)
        has_header = not (_is_data(rows[start][1]) or _is_like_next(rows[start : start + 2]))
    names = list(rows[start][1])
    if not has_header:
        names = [""] * len(names)
    elif separator == " " and names[0] == "#" and _is_commented(rows[start : start + 2]):
        names = names[1:]
    body = [row for row in rows[start + has_header :] if not _is_comment(row[1], separator)]
    if separator is None:  # in a sheet, cells cannot slip into the next column
        names = names + [""] * (max((len(cells) for _, cells in body), default=0) - len(names))
    limits.check_shape(len(body), len(names), source)
    _check_widths(body, len(names), source, separator)
    width = len(names)
    full = [row if len(row) >= width else (*row, *[""] * (width - len(row))) for _, row in body]
    cells = (map(itemgetter(i), full) for i in range(width))
    return Table(
        source,
        name_columns(zip(names, cells, strict=False)),
        [number for number, _ in body],
        has_header=has_header,
        separator=separator,
    )


def _is_data(cells: Sequence[str]) -> bool:
    """A place, or at least half numbers. A header may have a few, such as years."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(map(is_number, filled)) >= len(filled) or any(map(is_place, filled))


def is_place(cell: str) -> bool:
    """Whether one cell holds a geometry, or both coordinates."""
    return split_wkt(cell) is not None or is_pair(cell)


def _is_like_next(rows: Sequence[Row]) -> bool:
    """A row with numbers just where the next has them is data, however many words it has."""
    first, *rest = ([is_number(cell) for cell in cells] for _, cells in rows)
    return any(first) and rest == [first]


def _first_full_row(rows: Sequence[Row]) -> int:
    """The first row that is not a title, going by how many cells it fills."""
    head = [cells for _, cells in rows[: limits.HEADER_ROWS]]
    filled = [0 if cells[0].startswith("# ") else sum(map(bool, cells)) for cells in head]
    first = top = next((i for i, cells in enumerate(head) if _is_data(cells)), 0)
    if any(map(is_place, head[first])):  # the table is the block of rows as wide as this one
        while top and len(head[top - 1]) == len(head[first]):
            top -= 1
        if top < first:
            filled[:top] = [-1] * top
    counts = sorted(count for count in filled if count >= 0)
    usual = counts[len(counts) // 2]
    return next(
        i
        for i, cells in enumerate(head)
        if 2 * filled[i] > usual or filled[i] == usual or _is_data(cells)
    )


def _is_commented(rows: Sequence[Row]) -> bool:
    """NumPy writes its header as '# x y', in which '#' names no column."""
    return len(rows) == 1 or len(rows[0][1]) == len(rows[1][1]) + 1


def _is_comment(cells: Sequence[str], separator: str | None) -> bool:
    """An id may begin with '#', but then its row has other cells."""
    if not cells[0].startswith("#"):
        return False
    return not any(cells[1:]) or (separator == " " and cells[0] == "#")


def _check_widths(body: Sequence[Row], width: int, source: str, separator: str | None) -> None:
    for number, cells in body:
        if len(cells) == width:
            continue
        # Between spaces, a missing cell shifts all that follow it.
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            fix = (
                f"Put quotes around any cell that holds {quote(separator)}"
                if len(cells) > width
                else "Fill in the missing value"
            )
            raise InputError(
                f"{source}, row {number} has {len(cells)} cells, but the table has {width} "
                f"columns. {fix}."
            )
