"""From rows of cells to a table: finding the header beneath any title."""

from collections.abc import Callable, Sequence
from operator import itemgetter

from sensorjax.io._messages import InputError, quote
from sensorjax.io._table import Table, name_columns
from sensorjax.io.columns.angles import is_pair
from sensorjax.io.columns.cells import is_number, is_wkt
from sensorjax.io.formats import limits

Cells = Sequence[str]
Row = tuple[int, Cells]
"""A row that is not empty: its number in the file, and its cells.

It is a plain tuple because a file may have millions.
"""
IsHeader = Callable[[Cells], bool]
"""A test of whether cells hold the column names that a reader is looking for."""


def no_known_header(cells: Cells) -> bool:
    """Recognise no header, for a reader that looks for no particular columns."""
    return False


def find_header(rows: Sequence[Row], is_header: IsHeader) -> int | None:
    """Find the position of the first row that `is_header` recognises, near the top."""
    for position, (_, cells) in enumerate(rows[: limits.HEADER_ROWS]):
        if is_header(cells):
            return position
    return None


def is_place(cell: str) -> bool:
    """Whether one cell holds a geometry, or both coordinates."""
    return is_wkt(cell) or is_pair(cell)


def tabulate(
    rows: Sequence[Row], source: str, is_header: IsHeader, separator: str | None = None
) -> Table:
    """Make a table of rows, without any title above it or comments within it.

    Args:
        rows: The rows of a text file or of a sheet.
        source: The file's name, for messages.
        is_header: Recognises the header. If it finds none, the look of the rows decides.
        separator: The mark between the cells of a text file, or None for a sheet.
    """
    if not rows:
        raise InputError(f"{source} is empty. It needs at least a header, such as x,y.")

    start, has_header = _find_table(rows, is_header)
    if has_header:
        names = _column_names(rows, start, separator)
        start += 1
    else:
        _, first_cells = rows[start]
        names = _padded((), len(first_cells))

    body = [row for row in rows[start:] if not _is_comment(row[1], separator)]
    if separator is None:  # in a sheet, cells cannot slip into the next column
        widest = max((len(cells) for _, cells in body), default=0)
        names = _padded(names, widest)

    width = len(names)
    limits.check_shape(len(body), width, source)
    _check_widths(body, width, source, separator)

    full_rows = [cells if len(cells) >= width else _padded(cells, width) for _, cells in body]
    columns = [(name, map(itemgetter(i), full_rows)) for i, name in enumerate(names)]
    return Table(
        source,
        name_columns(columns),
        rows=[number for number, _ in body],
        has_header=has_header,
        separator=separator,
    )


def _find_table(rows: Sequence[Row], is_header: IsHeader) -> tuple[int, bool]:
    """Find the position of the table's first row, and whether that row is a header."""
    start = find_header(rows, is_header)
    if start is not None:
        return start, True

    start = _first_full_row([cells for _, cells in rows[: limits.HEADER_ROWS]])
    _, cells = rows[start]
    if _is_data(cells):
        return start, False
    return start, not _is_like(cells, _cells_below(rows, start))


def _cells_below(rows: Sequence[Row], position: int) -> Cells | None:
    if position + 1 == len(rows):
        return None
    _, cells = rows[position + 1]
    return cells


def _is_data(cells: Cells) -> bool:
    """Whether a row has a place, or is at least half numbers. A header may have a few, as years."""
    filled = [cell for cell in cells if cell]
    numbers = sum(map(is_number, filled))
    return numbers >= len(filled) / 2 or any(map(is_place, filled))


def _is_like(cells: Cells, below: Cells | None) -> bool:
    """Whether a row has numbers just where the next has them. Then it is data, however wordy."""
    if below is None:
        return False
    numeric = [is_number(cell) for cell in cells]
    numeric_below = [is_number(cell) for cell in below]
    return any(numeric) and numeric == numeric_below


def _first_full_row(head: Sequence[Cells]) -> int:
    """Find the first row that is not a title, going by how many cells it fills."""
    top = _top_of_places(head)
    filled = [_count_filled(cells) for cells in head[top:]]
    usual = sorted(filled)[len(filled) // 2]  # the median

    return next(
        position
        for position, count in enumerate(filled, start=top)
        if count > usual / 2 or count == usual or _is_data(head[position])
    )


def _top_of_places(head: Sequence[Cells]) -> int:
    """Find the top of a table of places: the block of rows as wide as its first row of data.

    It is 0 if that row has no place, or if the block has no row above it to be its header.
    """
    first = next((position for position, cells in enumerate(head) if _is_data(cells)), 0)
    if not any(map(is_place, head[first])):
        return 0

    top = first
    while top > 0 and len(head[top - 1]) == len(head[first]):
        top -= 1
    return top if top < first else 0


def _count_filled(cells: Cells) -> int:
    """Count the cells that are not empty. A comment fills none."""
    if cells[0].startswith("# "):
        return 0
    return sum(map(bool, cells))


def _column_names(rows: Sequence[Row], header: int, separator: str | None) -> Cells:
    """Read the names in the header. NumPy writes one as '# x y', in which '#' names no column."""
    _, names = rows[header]
    if separator != " " or names[0] != "#":
        return names

    below = _cells_below(rows, header)
    if below is None or len(names) == len(below) + 1:
        return names[1:]
    return names


def _is_comment(cells: Cells, separator: str | None) -> bool:
    """Whether a row is a comment. An id may begin with '#', but then its row has other cells."""
    if not cells[0].startswith("#"):
        return False
    return not any(cells[1:]) or (separator == " " and cells[0] == "#")


def _padded(cells: Cells, width: int) -> Cells:
    """Add empty cells to a row until it is at least so wide."""
    padding = ("",) * (width - len(cells))
    return (*cells, *padding)


def _check_widths(body: Sequence[Row], width: int, source: str, separator: str | None) -> None:
    """Raise for the first row whose cells may have slipped into other columns."""
    for number, cells in body:
        if len(cells) == width:
            continue

        if any(cells[width:]):
            fix = f"Put quotes around any cell that holds {quote(separator)}"
        elif separator == " " and len(cells) < width:  # a missing cell shifts all that follow it
            fix = "Fill in the missing value"
        else:
            continue

        raise InputError(
            f"{source}, row {number} has {len(cells)} cells, but the table has {width} "
            f"columns. {fix}."
        )
