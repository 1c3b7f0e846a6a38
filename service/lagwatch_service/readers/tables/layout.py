"""Find where a table begins: its header, its units and its first row of data.

A row that names the input and the output is the header. Failing that, the commonest shape among the rows of values
is the data's, and the header is looked for above the first such row. Whatever might be a row of data, however
spoilt, is left in the data, where it is either read or refused.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from ...batch import ReadError
from ...phrases import plural, quote
from ..options import ReadOptions
from .cells import ENOUGH_ROWS, HEAD_ROWS, HEAD_SIZE, VALUES, CellKind, Row, Source, is_blank, kind_of
from .column_names import is_time_name, is_unit, loop_columns, names_both
from .titles import clear_names, titles_of


@dataclass(frozen=True, slots=True)
class Layout:
    """The top of a table.

    Attributes:
        names: one for each column; empty where it has none.
        units: one for each column, from a row of units.
        header: the header's line, if there is one.
        head: the rows of data that have been taken from the source already.
        increment: the seconds for each count in the first column, where the header gives them.
        titles: one for each column, from all the rows of a header that has several; otherwise empty.
        period: the seconds between rows, where the format gives them.
        likely: the columns that the format means for some roles, by name.
    """

    names: list[str]
    units: list[str]
    header: int | None
    head: list[Row]
    increment: float | None = None
    titles: tuple[str, ...] = ()
    period: float | None = None
    likely: Mapping[str, str] = field(default_factory=dict)

    def label(self, column: int) -> str:
        """Name a column in a message."""
        return quote(self.names[column]) if self.names[column] else str(column + 1)

    @property
    def first_rows(self) -> list[list[str]]:
        """The rows that show what the columns hold."""
        return [cells for _, cells in self.head if not is_blank(cells)][-ENOUGH_ROWS:]

    def kinds(self) -> list[set[CellKind]]:
        """What the first cells of each column look like."""
        rows = self.first_rows
        return [{*map(kind_of, {row[c] for row in rows if c < len(row)})} for c in range(len(self.names))]

    @property
    def choices(self) -> list[str]:
        """For each column, a value of an option that chooses it."""
        counts = Counter(self.names)
        return [name if name and counts[name] == 1 else str(n) for n, name in enumerate(self.names, 1)]


class _Line:
    """A row that isn't blank, with what its cells look like."""

    def __init__(self, row: Row) -> None:
        self.number = row[0]
        self.cells = [cell.strip() for cell in row[1]]
        self.kinds = [kind_of(cell) for cell in self.cells]
        self.values = tuple(i for i, kind in enumerate(self.kinds) if kind in VALUES)
        self.words = self.kinds.count(CellKind.WORD)
        self.shape = self.values, self.kinds[:1] == [CellKind.WORD]  # a preamble's lines begin with a label
        self.width = max((i + 1 for i, cell in enumerate(self.cells) if cell), default=0)


def find_layout(source: Source, options: ReadOptions) -> Layout:
    """Read the first rows of a source and find the table's top. What was skipped goes into the source's notes."""
    rows, lines = _read_head(source)
    typical = _typical(lines)
    blanks = source.separator == " "
    header = _named_header(lines, typical, blanks, options)
    tags = None if blanks else _tag_header(lines, typical)
    header = header or tags
    if header is None and typical is not None:
        start = _first_data(lines, typical)
        header = _header_above([line for line in lines if line.number < start], typical, blanks)
        header = header or _numbered_header(lines) or _commented_header(source, start, typical, options)
    elif header is None:
        header = _lone_header(source, lines, options)

    units: list[str] = []
    if header is not None:
        start = header.number + 1
        for line in lines:
            if line.number >= start:
                is_units = _is_units(line, typical)
                if not (is_units or _is_rule(line) or (tags and line.words > 1 and not line.values)):
                    break
                source.notes.append(f"{source.noun.capitalize()} {line.number} was taken as part of the header.")
                units, start = units or (line.cells if is_units and not _is_rule(line) else []), line.number + 1
    if skipped := sum(line.number < (header.number if header else start) for line in lines):
        source.notes.append(f"Skipped {plural(skipped, source.noun)} above the table.")

    names = _fit(header, typical, blanks) if header else []
    data = [line for line in lines if line.number >= start]
    if not blanks and header is not None:
        # Values under an empty cell of the header are a column; under no cell at all they are a fault.
        width = max(header.width, min(len(names), max((line.width for line in data), default=0)))
    elif header is not None:
        width = len(names)
    else:
        sizes = Counter(len(line.cells) for line in data)
        width = min(sizes.most_common(1)[0][0], max(2, *(line.width for line in data)))
    own_names, own_units = (names + [""] * width)[:width], (units + [""] * width)[:width]
    above = [line.cells for line in lines if line.number < start and not _is_rule(line)]
    titles = titles_of(above, typical.values, width) if header and typical and not blanks else []
    own_names = clear_names(own_names, titles)
    return Layout(
        own_names,
        own_units,
        header.number if header else None,
        [row for row in rows if row[0] >= start],
        _increment(names, units),
        tuple(titles),
    )


def _increment(names: list[str], units: list[str]) -> float | None:
    """Rigol's scopes count the rows, and write the period among the units."""
    with suppress(ValueError, IndexError):
        if units[0].lower() == "sequence" and 0 < (step := float(units[names.index("Increment")])) < 1e9:
            return step
    return None


def _read_head(source: Source) -> tuple[list[Row], list[_Line]]:
    rows: list[Row] = []
    lines: list[_Line] = []
    full = size = 0
    for row in source.rows:
        rows.append(row)
        size += len(row[1])
        if not is_blank(row[1]):
            lines.append(_Line(row))
            full += len(lines[-1].values) > 1
        if full == ENOUGH_ROWS or len(rows) == HEAD_ROWS or size > HEAD_SIZE:
            break
    return rows, lines


def _typical(lines: list[_Line]) -> _Line | None:
    """Return the first row of the commonest shape. A tie goes to the later shape, as a preamble comes first."""
    pool = [line for line in lines if len(line.values) > 1]
    pool = pool or [line for line in lines if line.values and not line.words]
    pool = pool or [line for line in lines if line.values]
    if not pool:
        return None
    shape = Counter(line.shape for line in reversed(pool)).most_common(1)[0][0]
    return next(line for line in pool if line.shape == shape)


def _named_header(lines: list[_Line], typical: _Line | None, blanks: bool, options: ReadOptions) -> _Line | None:
    """Return the last row above the data that names the input and the output."""
    header = None
    for line in lines:
        if not line.words and len(line.values) > 1:
            break
        if names_both(line.cells, options):
            # Split at blanks, a title such as "Pump input and output" would pass too.
            if not blanks or typical is None or len(_fit(line, typical, blanks)) == len(typical.cells):
                header = line
        elif header is not None and line.values:
            break
    return header


def _tag_header(lines: list[_Line], typical: _Line | None) -> _Line | None:
    """Return the first row above the data that has a loop's tags. Rows that describe them may follow it."""
    above = [line for line in lines if typical and line.number < typical.number and not line.values]
    return next((line for line in above if loop_columns(line.cells)), None)


def _first_data(lines: list[_Line], typical: _Line) -> int:
    """Return the number of the first line that may be data."""
    start = typical.number
    for index in reversed(range(lines.index(typical))):
        line = lines[index]
        if line.words and not _is_spoilt_data(line, typical, lines[:index], start):
            break
        start = line.number
    return start


def _is_spoilt_data(line: _Line, typical: _Line, above: list[_Line], next_number: int) -> bool:
    """Tell a row of data with a word in it from a header or a line of the preamble."""
    if not typical.values[-1] < len(line.cells) or line.width > len(typical.cells):
        return False
    if is_time_name(line.cells[0]) or line.cells[0].endswith((":", "=")) or _is_units(line, typical):
        return False
    under_header = bool(above) and not above[-1].values and _covers(above[-1], typical)
    if any(line.kinds[i] is not CellKind.WORD and line.cells[i] for i in typical.values):
        return under_header or next_number == line.number + 1 or line.kinds[0] is not CellKind.WORD
    # Nothing but words: names differ from each other, and ERR,ERR doesn't.
    return under_header and len(typical.values) > 1 and len({line.cells[i] for i in typical.values}) == 1


def _covers(line: _Line, typical: _Line) -> bool:
    """Tell whether a row could name the columns of values. The first may be unnamed, as an index often is."""
    needed = typical.values[1:] or typical.values
    return typical.values[-1] < line.width and all(line.cells[i] for i in needed)


def _header_above(lines: list[_Line], typical: _Line, blanks: bool) -> _Line | None:
    """Return the nearest row that names the columns, looking past rows of units."""
    header = None
    for line in reversed(lines):
        if _is_rule(line):
            continue
        fits = len(_fit(line, typical, blanks)) == len(typical.cells) if blanks else _covers(line, typical)
        if not _is_units(line, typical):
            timed = any(is_time_name(cell) for cell in line.cells)
            # A header too narrow for its rows is kept, so that they are refused: commas may have split numbers.
            narrow = not blanks and header is None and line.words == line.width > 1
            return line if (fits and (not line.values or timed)) or narrow else header
        if fits:
            header = line
    return header


def _numbered_header(lines: list[_Line]) -> _Line | None:
    """Return a first row of ",0,1", which is how pandas heads an index and columns that have no names."""
    cells = lines[0].cells
    numbered = len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]
    return lines[0] if numbered and len(lines) > 1 and lines[1].cells[0] else None


def _commented_header(source: Source, start: int, typical: _Line, options: ReadOptions) -> _Line | None:
    """Return a comment above the data with one name for each column, as NumPy and gnuplot write it."""
    blanks = source.separator == " "
    comments = [_Line(row) for row in source.comments if row[0] < start]
    fitting = [
        line
        for line in reversed(comments)
        if line.words
        and not line.values
        and (len(_fit(line, typical, blanks)) if blanks else line.width) in (typical.width, len(typical.cells))
    ]
    named = [line for line in fitting if names_both(line.cells, options)]
    if header := next(iter(named or [line for line in fitting if not _is_units(line, typical)]), None):
        return header
    # A script's header may also name columns that only its other runs write. Prose has no such first names.
    for line in reversed(comments):
        leading = line.cells[: typical.width]
        is_header = names_both(leading, options) or (not blanks and is_time_name(line.cells[0]))
        if is_header and not line.values and line.width > typical.width and all(leading):
            source.notes.append(f"Took the first {typical.width} of the {line.width} names in line {line.number}.")
            return _Line((line.number, leading))
    return None


def _lone_header(source: Source, lines: list[_Line], options: ReadOptions) -> _Line:
    """Return the header of a table that has no values in its first rows."""
    if lines and source.separator != " " and lines[0].width > 1 and not any(line.words for line in lines[1:]):
        if lines[0].words:
            return lines[0]
    elif not lines:
        for row in source.comments:
            if names_both(row[1], options):
                return _Line(row)
        raise ReadError("there is no table in it: it is empty, or all comments; it needs a column each for u and y")
    raise ReadError(
        f"found no rows of numbers from {source.noun} {lines[0].number} ({quote(' '.join(lines[0].cells))}) on; "
        "a table needs a column of numbers each for u and y"
    )


def _is_units(line: _Line, typical: _Line | None) -> bool:
    """Tell whether a row has units, and no values, where the data has values."""
    columns = [i for i in typical.values if i < len(line.cells)] if typical else range(len(line.cells))
    if any(line.kinds[i] in VALUES or line.kinds[i] is CellKind.REFUSED for i in columns):
        return False
    cells = [line.cells[i] for i in columns if line.cells[i] != "-"]
    if any(cell.lower() in ("t", "time") for cell in cells):
        return False
    return any(is_unit(cell) and kind_of(cell.strip("()")) is not CellKind.NUMBER for cell in cells)


def _is_rule(line: _Line) -> bool:
    """Tell whether a row only underlines the header."""
    return not any(cell.strip("-=_:") for cell in line.cells)


def _fit(header: _Line, typical: _Line | None, blanks: bool) -> list[str]:
    """Return a header's names. Where blanks separate columns, they also split "Time (s)" and "2026-01-01 10:00"."""
    if not blanks or (typical is not None and len(header.cells) == len(typical.cells)):
        return header.cells
    names: list[str] = []
    for cell in header.cells:
        if names and cell.startswith(("(", "[")):
            names[-1] += " " + cell
        else:
            names.append(cell)
    if typical is not None and len(names) == len(typical.cells) - 1:
        for column, pair in enumerate(pairwise(typical.kinds)):
            if pair == (CellKind.DATE, CellKind.CLOCK):
                return [*names[:column], "", *names[column:]]
        if typical.cells[0] in ("0", "1") and names_both(names, ReadOptions()):  # R and pandas don't name their index
            return ["", *names]
    return names
