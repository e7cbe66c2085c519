"""Laying out a table's cells, for a terminal or for LaTeX."""

from collections.abc import Sequence

from sensorjax.io import printable
from sensorjax.sweep.tables import Cells

_WIDEST_CELL = 40

_LATEX_ESCAPES = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        # At the start of a line, these two would be read as part of the last line's `\\`.
        "[": "{[}",
        "*": "{*}",
    }
)


def aligned(cells: Cells, rows: int) -> list[str]:
    """Lines of text for a table of so many `rows`, of which `cells` may hold only the first."""
    lines = [[_shortened(cell) for cell in line] for line in cells.lines]
    widths = [max(len(line[column]) for line in lines) for column in range(len(lines[0]))]

    def padded(column: int, cell: str) -> str:
        if column < cells.names:
            return cell.ljust(widths[column])
        return cell.rjust(widths[column])

    text = ["  ".join(padded(column, cell) for column, cell in enumerate(line)) for line in lines]
    left_out = rows - len(lines[1:])
    if left_out:
        text.append(f"and {left_out:,} more")
    return text


def _shortened(cell: str) -> str:
    if len(cell) <= _WIDEST_CELL:
        return cell
    return f"{cell[: _WIDEST_CELL - 3]}..."


def latex(cells: Cells, comments: Sequence[str]) -> str:
    """A `tabular` that needs no package, below some lines of comment."""
    n_columns = len(cells.lines[0])
    header, *rows = [_latex_row(line) for line in cells.lines]
    alignment = "".join("l" if column < cells.names else "r" for column in range(n_columns))
    lines = [
        *(printable(f"% {comment}") for comment in comments),
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _latex_row(line: Sequence[str]) -> str:
    return " & ".join(cell.translate(_LATEX_ESCAPES) for cell in line) + r" \\"
