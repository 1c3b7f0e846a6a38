"""Name columns by a header of several rows, such as station, line, quantity and unit."""

from collections import Counter
from itertools import zip_longest

from .cells import STAMPS, CellKind, kind_of
from .column_names import is_time_name, is_unit

_FEWEST_COLUMNS, _MOST_ROWS = 3, 8
"""In a narrower table, each line of a preamble such as "Model,DS1054" has a cell for every column."""


def titles_of(above: list[list[str]], values: tuple[int, ...], width: int) -> list[str]:
    """Each column's cells in the rows just above the data, joined; or none, unless several of them name columns.

    `values` are the columns in which the data has values. An empty cell in an upper row belongs to the one on its left,
    as a spreadsheet writes merged cells.
    """
    if width < _FEWEST_COLUMNS or len(values) < _FEWEST_COLUMNS:
        return []
    rows: list[list[str]] = []
    for cells in reversed(above[-_MOST_ROWS:]):
        if not _spans(cells, values, width):
            break
        rows.insert(0, (cells + [""] * width)[:width])
    units = next((row for row in reversed(rows) if _holds_units(row, values)), None)
    naming = [row for row in rows if row is not units]
    if len(naming) < 2 and not (units and naming):
        return []
    for row in naming[:-1]:
        for column in range(values[1] + 1, width):
            row[column] = row[column] or row[column - 1]
    return [_title([row[column] for row in naming], units[column] if units else "", column) for column in range(width)]


def clear_names(names: list[str], titles: list[str]) -> list[str]:
    """The names of one row, but the titles where those are empty or repeat, or where only a title names the time."""
    counts = Counter(names)
    return [
        title if title and (not name or counts[name] > 1 or (is_time_name(title) and not is_time_name(name))) else name
        for name, title in zip_longest(names, titles, fillvalue="")
    ]


def _spans(cells: list[str], values: tuple[int, ...], width: int) -> bool:
    """Whether a row says something of several columns. A title or a setting in a preamble doesn't."""
    said = [cell for cell in cells[values[1] : width] if cell]
    is_setting = cells[0].endswith((":", "=")) or any(kind_of(cell) in STAMPS for cell in cells)
    is_merged = len(said) == 1 and not cells[0] and len(cells) >= width
    return (len(said) > 1 or is_merged) and not any(cells[width:]) and not is_setting


def _holds_units(row: list[str], values: tuple[int, ...]) -> bool:
    """A row of quantities such as F, V and A looks the same, so the lowest of such rows is taken."""
    cells = [row[column] for column in values[1:] if column < len(row) and row[column]]
    return 3 * sum(is_unit(cell) and kind_of(cell) is not CellKind.NUMBER for cell in cells) > 2 * len(cells)


def _title(parts: list[str], unit: str, column: int) -> str:
    """The first column's upper cells may only say what their rows hold, so a name for stamps stands alone."""
    timed = [part for part in (*parts, unit) if is_time_name(part)] if column == 0 else []
    name = " ".join(dict.fromkeys(filter(None, timed[:1] or parts)))
    unit = unit.strip("()[]{}- ") if is_unit(unit) or column else ""
    return f"{name} ({unit})" if name and unit and unit != name and not name.endswith((")", "]")) else name
