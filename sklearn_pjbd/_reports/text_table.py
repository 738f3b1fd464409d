"""Tables, as plain text and as data frames."""

from collections.abc import Sequence
from typing import Any

_GAP = "  "


class Text(str):
    """A string that shows as it prints, also at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def table(rows: Sequence[Sequence[str]], width: int = 100) -> str:
    """Align the rows' cells, the first to the left, and wrap the columns beyond `width`.

    A row of one cell is a heading, which does not widen its column.
    """
    widths = [
        max(map(len, column)) for column in zip(*(r for r in rows if len(r) > 1), strict=True)
    ]
    pages: list[list[int]] = [[]]
    used = widths[0]
    for column, size in enumerate(widths[1:], start=1):
        if pages[-1] and used + len(_GAP) + size > width:
            pages.append([])
            used = widths[0]
        pages[-1].append(column)
        used += len(_GAP) + size
    return "\n\n".join("\n".join(_line(row, page, widths) for row in rows) for page in pages)


def data_frame(*arguments: Any, **options: Any) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas; install the extra 'pandas'.") from error
    return pandas.DataFrame(*arguments, **options)


def _line(row: Sequence[str], columns: list[int], widths: list[int]) -> str:
    cells = [row[column].rjust(widths[column]) for column in columns if len(row) > 1]
    return _GAP.join([row[0].ljust(widths[0]), *cells]).rstrip()
