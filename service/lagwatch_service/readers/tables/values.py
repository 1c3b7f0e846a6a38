"""Parse a column of u or y: its numbers, the units after them, and the words that stand in their place."""

import re
from collections import Counter
from contextlib import suppress

import numpy as np

from ...batch import Flags, Floats
from ...phrases import listing, plural, quote
from ..options import ReadOptions
from .cells import JOINT, unit_after
from .columns import Column
from .words import means_no_value, switch_value

_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9}
_SCALED = re.compile(rf"([{''.join(_PREFIXES)}]?)(V|A|W|Wh|VA|[vV][aA][rR]|Hz|Pa|bar|N|Nm|J|m|g|s|[lL]|Ω)(/\w+)?")
_WORDY = re.compile(r"[^\d\0\s.,+eE-]")


def replace_words(column: Column, options: ReadOptions, notes: list[str]) -> None:
    """Write on and off as 1 and 0, and as NaN whatever stands for a missing value."""
    if column.numbers is not None:
        return
    given = {word.strip().casefold() for word in options.missing}
    absent: Counter[str] = Counter()
    has_switches = False
    for number, chunk in enumerate(column.chunks):
        if not (given or _WORDY.search(chunk)):
            continue
        cells = chunk.split(JOINT)
        for index, cell in enumerate(cells):
            if cell.strip().casefold() in given or means_no_value(cell):
                absent[cell.strip()] += 1
                cells[index] = "nan"
            elif (level := switch_value(cell)) is not None:
                cells[index], has_switches = str(int(level)), True
        column.chunks[number] = JOINT.join(cells)
    if absent:
        words = listing([quote(word) for word in absent], 5)
        notes.append(f"Took {plural(absent.total(), 'cell')} of {column.label} as missing: {words}.")
    if has_switches:
        notes.append(f"In {column.label}, words such as on and true were taken as 1, and off and false as 0.")


def strip_units(column: Column, notes: list[str]) -> Floats | None:
    """Take off the unit after each value. If its prefix changes, return each cell's factor to the unit with none."""
    unit = column.strip_unit()
    if not unit:
        return None
    if not (first := _SCALED.fullmatch(unit)) or not any(
        _WORDY.search(chunk.replace("nan", "")) for chunk in column.chunks
    ):
        notes.append(f"Left out the unit after each value in column {column.label}.")
        return None
    factors = np.full(len(column), _PREFIXES[first[1]])
    for number, (start, chunk) in enumerate(list(column.pieces())):
        cells = chunk.split(JOINT)
        for index, cell in enumerate(cells):
            if (other := _SCALED.fullmatch(unit_after(cell))) and other.groups()[1:] == first.groups()[1:]:
                cells[index], factors[start + index] = cell.strip().removesuffix(other[0]), _PREFIXES[other[1]]
        column.chunks[number] = JOINT.join(cells)
    if (factors == factors[0]).all():
        notes.append(f"Left out the unit after each value in column {column.label}.")
        return None
    notes.append(
        f"The unit's prefix changes in column {column.label}, so all values were put in {unit[first.end(1) :]}."
    )
    return factors


def without_given(values: Floats, column: Column, options: ReadOptions, notes: list[str]) -> Floats:
    """Make missing the numbers that the options name, however the file spells them."""
    for word in options.missing:
        with suppress(ValueError):
            if count := int(np.count_nonzero(hit := values == float(word))):
                values = np.where(hit, np.nan, values)
                notes.append(f"Took {plural(count, 'cell')} of {column.label} as missing: {quote(word)}.")
    return values


def filled(column: Column) -> Flags:
    """Tell for each cell whether anything is written in it."""
    if column.numbers is not None:
        return np.ones(len(column), bool) if column.numbers.is_blank is None else ~column.numbers.is_blank
    if not any(f"{JOINT}{JOINT}" in f"{JOINT}{chunk.replace(' ', '')}{JOINT}" for chunk in column.chunks):
        return np.ones(len(column), bool)
    return np.fromiter((bool(cell.strip()) for cell in column.cells()), bool, len(column))
