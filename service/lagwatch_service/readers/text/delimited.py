"""Split text into rows of cells."""

import csv
import re
from collections.abc import Iterator
from itertools import chain

from ...batch import ReadError
from ..options import ReadOptions
from ..tables.cells import (
    ENOUGH_ROWS,
    HEAD_ROWS,
    HEAD_SIZE,
    VALUES,
    CellKind,
    Row,
    Source,
    keeps_comment,
    kind_of,
    uncomment,
)
from ..tables.column_names import names_both
from .encoding import decode
from .labelled import labelled_rows, labels_in
from .monitors import Monitor, are_prefixed, bare
from .tagged import are_tagged, tagged_rows

# In order of precedence: a comma may be a decimal mark, and a blank part of a stamp.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_DECLARED = re.compile(r"\"?sep=(\\t|[^\w\"\r\n])\"?[,;\t ]*(?:[\r\n]|$)", re.IGNORECASE)
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|([^ \t]+)')
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_LONGEST_LINE = 1 << 18
_WIDEST_SNIFF = 256


def text_source(data: bytes, options: ReadOptions) -> Source:
    """Decode a text file and find its separator."""
    text, notes = decode(data, options)
    first = next(text, "")
    if 50 * len(_CONTROL.findall(first[:4096])) > max(len(first[:4096]), 50):
        raise ReadError("this is binary data, not a table; save it as CSV or xlsx")
    lines = _lines(chain([first], text))
    if declared := _DECLARED.match(first):
        separator = declared[1].lower().replace("\\t", "\t")
        next(lines)
    else:
        head, size = [], 0
        for number, line in lines:
            head.append((number, line))
            size += len(line)
            if number == HEAD_ROWS or size > HEAD_SIZE:
                break
        lines, first_lines = chain(head, lines), [line for _, line in head]
        if labels := labels_in(first_lines):
            return Source(labelled_rows(lines, labels, notes), ",", notes=notes)
        if are_tagged(first_lines):
            return Source(tagged_rows(lines), ",", notes=notes)
        if are_prefixed(first_lines) and (source := _from_a_monitor(lines, first_lines, options, notes)):
            return source
        separator = _find_separator(first_lines, options)
    comments: list[Row] = []
    return Source(_rows(lines, separator, comments), separator, comments, notes)


def _from_a_monitor(
    lines: Iterator[tuple[int, str]], first_lines: list[str], options: ReadOptions, notes: list[str]
) -> Source | None:
    """None for bare numbers between blanks: they are a table as they stand, whose columns are chosen by number."""
    sent = [bare(line) for line in first_lines]
    separator = _find_separator(sent, options)
    is_headed = any(
        len(cells := _split(line, " ")) > 1 and not any(kind_of(c) in VALUES for c in cells) for line in sent[:50]
    )
    if separator in " \t" and not is_headed and (options.u or options.y):
        return None
    monitor, comments = Monitor(), list[Row]()
    return Source(
        monitor.stamped(_rows(monitor.stripped(lines), separator, comments), notes), separator, comments, notes
    )


def _lines(text: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Yield lines with their numbers, whichever way they end."""
    rest, number = "", 1
    for piece in chain(text, ["\n"]):
        piece = rest + piece.replace("\0", " ").replace("\x1a", " ")
        held = "\r" * (piece.endswith("\r") + piece.endswith("\r\r"))  # may be the start of a line end
        piece = piece.removesuffix(held).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        *lines, rest = piece.split("\n")
        yield from enumerate(lines, number)
        number += len(lines)
        if len(rest) > _LONGEST_LINE and len(rest := rest.rstrip(" ") + " ") > _LONGEST_LINE:  # not just padding
            raise ReadError(f"line {number} is too long for a row of a table; write one sample a line")
        rest += held


def _find_separator(lines: list[str], options: ReadOptions) -> str:
    """Choose the separator that gives the header its names, or else the first that splits many lines into values."""
    lines = [line for line in lines if line.strip() and uncomment(line) is None]
    scores: dict[str, list[int]] = {}
    for separator in _SEPARATORS:
        score = scores[separator] = [0, 0, 0]  # lines with two values, with one, and with two cells
        for line in lines:
            if separator not in line and not (separator == " " and "\t" in line):
                continue
            cells = _split(line, separator)[:_WIDEST_SNIFF]
            values = sum(kind_of(cell) in VALUES for cell in cells)
            if separator != " " and not values and not score[0] and names_both(cells, options):
                return separator
            if len(cells) > 1:
                score[0] += values > 1
                score[1] += values > 0
                score[2] += 1
            if score[0] == ENOUGH_ROWS:
                return separator
    for level in range(3):
        if best := max(score[level] for score in scores.values()):
            return next(separator for separator, score in scores.items() if 2 * score[level] > best)
    return ","


def _split(line: str, separator: str) -> list[str]:
    """Split one line on its own."""
    if separator == " ":
        if '"' in line or not line.isascii():
            return [quoted or plain for quoted, plain in _BLANK_SEPARATED.findall(line)]
        return line.split()
    if '"' in line and len(line) < csv.field_size_limit():
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _rows(lines: Iterator[tuple[int, str]], separator: str, comments: list[Row]) -> Iterator[Row]:
    for number, line in lines:
        if line[:1] not in "0123456789-":
            comment = uncomment(line)
            if comment is None and separator != ";" and line.startswith(";"):
                comment = line[1:]
            if comment is not None:
                if keeps_comment(comments):
                    comments.append((number, _split(comment, separator)))
                continue
        if separator == " ":
            yield number, _split(line, separator)
        elif '"' in line:
            yield number, _quoted_row(number, line, lines, separator)
        else:
            yield number, line.split(separator)


def _quoted_row(number: int, first: str, lines: Iterator[tuple[int, str]], separator: str) -> list[str]:
    """Split a row with quoted cells, which may run over further lines but must not swallow rows of data."""

    def feed() -> Iterator[str]:
        yield first + "\n"
        for _, line in lines:
            if sum(kind_of(cell) is CellKind.NUMBER for cell in line.split(separator)) > 1:
                break
            yield line + "\n"
        raise ReadError(f"line {number}: a quotation mark is not closed; close it or remove it")

    try:
        return next(csv.reader(feed(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise ReadError(f"line {number}: a quoted cell is too long; look for a quotation mark left open") from None
