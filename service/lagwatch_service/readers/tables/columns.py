"""Gather the cells of the columns in use, checking the shape of each row.

The decimal mark and the order of dates are settled over a whole column before any of it is parsed. Until then its
cells are kept joined in chunks, which take about as much memory as they did in the file.
"""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from ...batch import Flags, Ints, ReadError, TooLarge
from ...phrases import plural, quote
from ..options import ReadOptions
from .cells import JOINT, CellKind, Numbers, Row, Source, is_blank, kind_of, unit_after
from .layout import Layout
from .words import means_no_value

_CHUNK_ROWS = 4096
_LONGEST_TRAILER = 50  # lines
_WORDS = re.compile(r"[^\W\d]{2}|^[-=*_ ]{3,}$")
_SUMMARY = re.compile(r"\s*(?:(?:grand )?totals?|sum|summe|gesamt|average|mean)\s*:?\s*", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Column:
    """The cells of one column, and what a message needs to point at one."""

    label: str
    noun: str
    lines: Sequence[int]
    written: list[str]
    numbers: Numbers | None = None
    """Where a file stores numbers as such. They are then written out only if cells are asked for."""

    @property
    def chunks(self) -> list[str]:
        """The cells, joined."""
        if self.numbers is not None and not self.written:
            values, starts = self.numbers.values, range(0, len(self), _CHUNK_ROWS)
            self.written.extend(JOINT.join(map(repr, values[at : at + _CHUNK_ROWS].tolist())) for at in starts)
        return self.written

    def __len__(self) -> int:
        return len(self.lines)

    def pieces(self) -> Iterator[tuple[int, str]]:
        """Yield each chunk with the index of its first cell."""
        return zip(range(0, len(self), _CHUNK_ROWS), self.chunks, strict=True)

    def cells(self) -> Iterator[str]:
        """Yield each cell."""
        for chunk in self.chunks:
            yield from chunk.split(JOINT)

    def cell(self, index: int) -> str:
        """Return one cell."""
        if self.numbers is not None:
            return repr(float(self.numbers.values[index]))
        chunk, offset = divmod(index, _CHUNK_ROWS)
        return self.chunks[chunk].split(JOINT)[offset]

    def take(self, rows: Ints) -> "Column":
        """Return a column of some of the cells, whose indices rise."""
        lines = array("q", np.asarray(self.lines, np.int64)[rows].tobytes())
        if self.numbers is not None:
            return Column(
                self.label, self.noun, lines, [], Numbers(self.numbers.values[rows], None, self.numbers.dates)
            )
        edges = np.searchsorted(rows, np.arange(len(self.chunks) + 1) * _CHUNK_ROWS).tolist()
        chunks: list[str] = []
        pending: list[str] = []
        for (start, chunk), low, high in zip(self.pieces(), edges, edges[1:], strict=False):
            cells = chunk.split(JOINT) if high > low else []
            pending += [cells[row - start] for row in rows[low:high].tolist()]
            if len(pending) >= _CHUNK_ROWS:
                chunks.append(JOINT.join(pending[:_CHUNK_ROWS]))
                del pending[:_CHUNK_ROWS]
        return Column(self.label, self.noun, lines, chunks + [JOINT.join(pending)] * bool(pending))

    def blank(self, rows: Flags) -> None:
        """Write NaN in some cells."""
        if self.numbers is not None:
            self.numbers.values[rows] = np.nan
            return
        for number, (start, chunk) in enumerate(list(self.pieces())):
            if (part := rows[start : start + _CHUNK_ROWS]).any():
                cells = zip(chunk.split(JOINT), part.tolist(), strict=True)
                self.chunks[number] = JOINT.join(["nan" if is_blanked else cell for cell, is_blanked in cells])

    def strip_unit(self) -> str:
        """Where the first value has a unit after it, take that unit off every cell and return it."""
        if self.numbers is not None:
            return ""
        first = next((cell for cell in self.chunks[0].split(JOINT) if cell.strip() not in ("", "nan")), "")
        if unit := unit_after(first):
            suffix = re.compile(rf"(?<=\d)\s?{re.escape(unit)}\s*(?={JOINT}|\Z)")
            self.chunks[:] = [suffix.sub("", chunk) for chunk in self.chunks]
        return unit

    def refuse(self, index: int, complaint: str, option: str | None = None) -> ReadError:
        """Make the error for one cell."""
        place = f"{self.noun} {self.lines[index]}, column {self.label}"
        return ReadError(f"{place}: {quote(self.cell(index))} {complaint}", option=option)


def gather(
    source: Source,
    layout: Layout,
    used: list[int],
    options: ReadOptions,
    *,
    wanted: Sequence[int] = (),
    ragged: bool = False,
    each_row: Callable[[list[str]], None] | None = None,
) -> dict[int, Column]:
    """Read the rest of the source, and return the columns that are `used`, by their index.

    Those that are only `wanted` come too, and are empty in a row that ends before them. In a `ragged` table, any row
    may end early. `each_row` is shown every row that is taken.
    """
    if source.whole and layout.head and not each_row:
        return {index: _whole_column(source.whole(index), layout.label(index)) for index in {*used, *wanted}}
    lines = array("q")
    columns = {index: Column(layout.label(index), source.noun, lines, []) for index in (*used, *wanted)}
    width, needed = len(layout.names), max(used) + 1
    pending: list[list[str]] = []
    last: list[str] = []

    def flush() -> None:
        for index, column in columns.items():
            if index < needed:
                column.chunks.append(JOINT.join([cells[index] for cells in pending]))
            else:
                column.chunks.append(JOINT.join([cells[index] if index < len(cells) else "" for cells in pending]))
        pending.clear()

    for line, last in _without_trailer(_samples(source, layout), source, width):
        if ragged and source.separator != " ":
            last += [""] * (width - len(last))
        # With blanks for separators, a short row doesn't say which of its cells is absent.
        if len(last) != width and (source.separator == " " or len(last) < needed or not is_blank(last[width:])):
            raise _misshapen(source, line, last, width)
        if len(lines) == options.max_rows:
            raise TooLarge(f"there are more than {plural(len(lines), 'row')}; split the table into parts")
        if each_row:
            each_row(last)
        lines.append(line)
        pending.append(last)
        if len(pending) == _CHUNK_ROWS:
            flush()
    if pending:
        flush()
    if lines and (within := next((line for line, _ in source.comments if lines[0] < line < lines[-1]), None)):
        source.notes.append(f"Skipped comments within the table, the first in {source.noun} {within}.")
    if label := next((cell for cell in last if _SUMMARY.fullmatch(cell)), None):
        above = next((cells for line, cells in layout.head if line == lines[0] != lines[-1]), last)
        if label not in above:
            raise ReadError(f"{source.noun} {lines[-1]}: {quote(label)} marks a summary, not a sample; delete that row")
    return columns


def _whole_column(found: Numbers | Iterator[str], label: str) -> Column:
    if isinstance(found, Numbers):
        return Column(label, "row", range(1, len(found.values) + 1), [], found)
    chunks, count = [], 0
    while cells := list(islice(found, _CHUNK_ROWS)):
        chunks.append(JOINT.join(cells))
        count += len(cells)
    return Column(label, "row", range(1, count + 1), chunks)


def _samples(source: Source, layout: Layout) -> Iterator[Row]:
    """Yield the rows that are samples.

    A row of empty cells between two others is a missing sample where text has no columns but u and y, and otherwise a
    blank row. At either end it is padding, except in the form that the service exports.
    """
    pair = len(layout.names) == 2 and source.separator is not None
    exported = source.separator == "," and layout.header == 1 and layout.names == ["u", "y"]
    held = array("q")
    begun, between = False, 0
    for row in chain(layout.head, source.rows):
        cells = row[1]
        if (cells and cells[0].strip()) or not is_blank(cells):
            if held:
                yield from ((line, ["", ""]) for line in held if pair)
                between += len(held)
                del held[:]
            begun = True
            yield row
        elif exported and len(cells) == 2:
            yield row[0], ["", ""]
        elif begun and len(cells) > 1:
            held.append(row[0])
    if between:
        rows = f"{plural(between, 'row')} of empty cells"
        source.notes.append(f"Took {rows} as missing samples." if pair else f"Skipped {rows} within the table.")


def _without_trailer(rows: Iterator[Row], source: Source, width: int) -> Iterator[Row]:
    """Leave out a program's closing words. With a sample after them they are a spoilt row, and are passed on."""
    held: list[Row] = []
    yield from islice(rows, 1)
    for row in rows:
        cells = row[1]
        if (len(cells) != width or "" in cells) and len(held) < _LONGEST_TRAILER and _is_text(cells, source, width):
            held.append(row)
            continue
        if held:
            yield from held
            held = []
        yield row
    if held:
        text = plural(len(held), source.noun)
        source.notes.append(f"Skipped {text} of text after the table, from {source.noun} {held[0][0]} on.")


def _is_text(cells: list[str], source: Source, width: int) -> bool:
    """Tell whether a row has neither the table's shape nor the beginning of a sample that was cut short."""
    if len(cells) == width:  # a spreadsheet pads a line with empty cells
        cells = [cell for cell in cells if cell.strip()]
        if width < 3 or len(cells) != 1:
            return False
    if not cells or not _WORDS.search(cells[0]) or kind_of(cells[0]) is not CellKind.WORD or means_no_value(cells[0]):
        return False
    return source.separator == " " or not any(kind_of(cell) is CellKind.NUMBER for cell in cells[1:])


def _misshapen(source: Source, line: int, cells: list[str], width: int) -> ReadError:
    if len(cells) < width:
        fix = "complete the row (NaN is a missing value), or begin it with # if it is not a sample"
    elif source.separator == ",":
        fix = "remove the extra cells; numbers with decimal commas need quotes, or semicolons between them"
    else:
        fix = "remove the extra cells, or name their columns in the header"
    text = quote((source.separator or ",").join(cells))
    return ReadError(
        f"{source.noun} {line}: {text} has {plural(len(cells), 'cell')} where the table has {width}; {fix}"
    )
