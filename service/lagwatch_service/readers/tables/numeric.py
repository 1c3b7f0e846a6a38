"""Parse columns of numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from ...batch import MAX_MAGNITUDE, MAX_SEQ
from ...phrases import quote
from ..options import ReadOptions
from .cells import JOINT, MISSING, tidy_number
from .columns import Column

_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?") for mark in _OTHER}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}']\d{{3}})+(?:[{mark}]\d*)?") for mark, other in _OTHER.items()
}


def find_decimal_mark(columns: Sequence[Column], options: ReadOptions) -> str:
    """Return the mark that the options give or the cells prove. Where no cell holds a comma, it is the point.

    1,234 proves nothing. It has a decimal comma if another cell surely does, and is a thousand and more only if
    another cell surely groups its digits.
    """
    if options.decimal is not None:
        return "." if options.decimal == "point" else ","
    columns = [column for column in columns if column.numbers is None]
    if not any("," in chunk for column in columns for chunk in column.chunks):
        return "."
    sure: dict[str, tuple[Column, int]] = {}
    unsure: dict[str, tuple[Column, int]] = {}
    grouped = False
    for column in columns:
        for start, chunk in column.pieces():
            if not any(mark in chunk and mark not in sure for mark in _OTHER):
                continue
            for index, cell in enumerate(chunk.split(JOINT), start):
                text = tidy_number(cell)
                marks = [mark for mark in _OTHER if _PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text)]
                if len(marks) == 1:
                    sure.setdefault(marks[0], (column, index))
                    grouped = grouped or _OTHER[marks[0]] in text
                elif marks and (held := [mark for mark in _OTHER if mark in text]):
                    unsure.setdefault(held[0], (column, index))

    settle = f"say which with {options.spell('decimal', 'comma')} or {options.spell('decimal', 'point')}"
    if len(sure) == 2:
        (column, index), (other, at) = sure[","], sure["."]
        typed = column.noun == "row"  # a sheet or JSON, where true numbers have no mark of their own
        fix = f"use {options.spell('decimal', 'comma')} if only text has commas" if typed else "use one mark throughout"
        raise column.refuse(
            index,
            f"has a decimal comma, but {quote(other.cell(at))} in {other.noun} {other.lines[at]} has a decimal point; "
            + fix,
            "decimal" if typed else None,
        )
    mark = next(iter(sure), ".")
    if _OTHER[mark] in unsure and not grouped:
        column, index = unsure[_OTHER[mark]]
        raise column.refuse(index, f"may have a decimal mark or a mark between thousands; {settle}", "decimal")
    return mark


def parse_values(column: Column, mark: str, options: ReadOptions, role: str) -> NDArray[np.float64]:
    """Return a column's numbers, with NaN for the missing ones."""
    values = np.empty(len(column)) if column.numbers is None else column.numbers.values
    for start, chunk in column.pieces() if column.numbers is None else ():
        numbers = None
        if "_" not in chunk and _OTHER[mark] not in chunk:  # float() would take 1_000
            with suppress(ValueError):
                numbers = [float(cell or "nan") for cell in chunk.replace(",", ".").split(JOINT)]
        if numbers is None:
            numbers = []
            for index, cell in enumerate(chunk.split(JOINT), start):
                try:
                    numbers.append(float(_plain(cell, mark)))
                except ValueError:
                    raise column.refuse(index, *_complaint(cell, mark, options, role)) from None
        values[start : start + len(numbers)] = numbers
    if (beyond := np.abs(values) > MAX_MAGNITUDE).any():
        fix = "correct it, or leave the cell empty if the value is missing" if role in ("u", "y") else "correct it"
        raise column.refuse(int(beyond.argmax()), f"is infinite or over {MAX_MAGNITUDE:g} in magnitude; {fix}")
    return values


def parse_seq(column: Column, mark: str, options: ReadOptions) -> NDArray[np.int64]:
    """Return a column of sample numbers."""
    values = parse_values(column, mark, options, "seq")
    bad = (values != np.rint(values)) | (np.abs(values) > MAX_SEQ)
    if (np.abs(values) == MAX_SEQ).any():  # the next whole number rounds to the limit
        for index, cell in enumerate(column.cells()):
            if math.fabs(values[index]) == MAX_SEQ and Decimal(_plain(cell, mark)).copy_abs() != MAX_SEQ:
                bad[index] = True
    if bad.any():
        fix = f"number every sample, or ignore the column with {options.spell('seq', 'none')}"
        raise column.refuse(int(bad.argmax()), f"is not a whole number within 2^53 of zero; {fix}", "seq")
    return values.astype(np.int64)


def _plain(cell: str, mark: str) -> str:
    """Write a cell as float() takes it. Raises ValueError where float() would misread it."""
    text = tidy_number(cell)
    if text.lower() in MISSING:
        return "nan"
    if _OTHER[mark] in text or "'" in text or "_" in text:
        if not _GROUPED[mark].fullmatch(text):
            raise ValueError(text)
        text = text.replace(_OTHER[mark], "").replace("'", "")
    return text.replace(",", ".")


def _complaint(cell: str, mark: str, options: ReadOptions, role: str) -> tuple[str, str | None]:
    """Say what is wrong with a cell that is no number, and which option may settle it."""
    with suppress(ValueError):
        float(_plain(cell, _OTHER[mark]))
        this, other = ("point", "comma") if mark == "." else ("comma", "point")
        return f"is not a number with a decimal {this}; correct it, or use {options.spell('decimal', other)}", "decimal"
    if role not in ("t", "seq"):
        return (
            f"is not a number; correct it, or name it with {options.spell('missing')} if it stands for no value",
            None,
        )
    return f"is not a number; correct it, or ignore the column with {options.spell(role, 'none')}", role
