"""Parse a column of stamps into seconds."""

import re
from array import array
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lagwatch.timing.zones import across_clock_changes, in_zone

from ...batch import MAX_MAGNITUDE, Floats, ReadError
from ...phrases import quote
from ..options import ReadOptions
from .cells import ENOUGH_ROWS, JOINT, MISSING, STAMPS, CellKind, kind_of
from .column_names import split_unit, time_unit
from .columns import Column
from .dates import ORDERS, names_zone, readings, split_stamp
from .numeric import parse_values

_DAY = 86400
_LOGGING_STEPS = (120, 300, 600, 900, 1200, 1800, 3600)
_SERIAL_OF_EPOCH = 25569  # a spreadsheet's number for 1970-01-01


class Stamps(NamedTuple):
    """A column of stamps, with its name and its unit. `dates` goes with one that holds only the time of day."""

    column: Column
    dates: Column | None
    name: str
    unit: str


def parse_stamps(series: list[Stamps], mark: str, options: ReadOptions, notes: list[str]) -> list[Floats]:
    """Return each column's stamps in seconds. Dates that name no zone are in the options', or else as in UTC."""
    if (stored := series[0].column.numbers) and stored.dates:
        found = [_known(each.column, options) for each in series]
        return found if stored.dates == "utc" else _from_local(found, options, notes)
    if all(holds_numbers(each.column) for each in series):
        return [_parse_counted(each.column, each.name, each.unit, mark, options, notes) for each in series]
    found = [_parse_written(each.column, each.dates, options, notes) for each in series]
    first = series[0].column.cell(0)
    if names_zone(first) or not (series[0].dates or split_stamp(first)[0]):
        return found
    return _from_local(found, options, notes)


def _from_local(found: list[Floats], options: ReadOptions, notes: list[str]) -> list[Floats]:
    if options.time_zone:
        return in_zone(found, options.time_zone)
    return across_clock_changes(found, notes, options.spell("time_zone"))


def is_empty(column: Column) -> bool:
    """Tell whether every cell is missing."""
    if column.numbers is not None:
        return bool(np.isnan(column.numbers.values).all())
    return all(cell.strip().lower() in MISSING for cell in column.cells())


def holds_numbers(column: Column) -> bool:
    """Tell a column of numbers from one of dates or times of day."""
    if column.numbers is not None:
        return True
    kinds = [kind_of(cell) for cell in column.chunks[0].split(JOINT)[:ENOUGH_ROWS]]
    return kinds.count(CellKind.NUMBER) > sum(kind in STAMPS for kind in kinds)


def _known(column: Column, options: ReadOptions, mark: str = ".") -> Floats:
    t = parse_values(column, mark, options, "t")
    if (absent := np.isnan(t)).any():
        raise _not_a_stamp(column, int(absent.argmax()), options)
    return t


def _parse_counted(
    column: Column, name: str, unit: str, mark: str, options: ReadOptions, notes: list[str]
) -> NDArray[np.float64]:
    """Return stamps that are numbers, scaled by the unit in the column's name or in the row of units."""
    t = _known(column, options, mark)
    unit, ratio = time_unit(name, unit)
    if ratio is not None:
        if ratio != (1, 1):
            notes.append(f"The stamps in column {column.label} are in {unit} and were converted to seconds.")
        t = t * ratio[0] / ratio[1]
        if (beyond := np.abs(t) > MAX_MAGNITUDE).any():
            raise _not_a_stamp(column, int(beyond.argmax()), options)
        return t
    if name.lower() == "t" and not unit:  # the service's own name for seconds
        return t
    meaning = "seconds"
    if _are_serial_dates(t, name):
        t, meaning = np.round((t - _SERIAL_OF_EPOCH) * _DAY, 3), "a spreadsheet's dates, counted in days"
    else:
        for scale, word in ((1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nanoseconds")):
            if 9e8 * scale < t.min() and t.max() < 4e9 * scale:
                t, meaning = t / scale, f"{word} since 1970"
    notes.append(f"Took column {column.label} as {meaning}; a unit in its name, as in 'time (ms)', changes that.")
    return t


def _are_serial_dates(t: NDArray[np.float64], name: str) -> bool:
    """Tell days since 1900 by their range, and by the name or by odd fractions that make whole seconds."""
    if t.min() < _SERIAL_OF_EPOCH or t.max() > 3 * _SERIAL_OF_EPOCH:
        return False
    if split_unit(name)[0].startswith(("date", "datum")):
        return True
    whole_seconds = np.abs(t * _DAY - np.rint(t * _DAY)).max() < 0.01
    if not whole_seconds or np.abs(t - np.round(t, 5)).max() < 1e-7 or len(t) < 2:
        return False
    # Seconds of the day at 30 or 60 frames/s look the same, but would make steps of 48 or 24 minutes.
    step = round(float(np.median(np.abs(np.diff(t)))) * _DAY)
    return step <= 60 or step in _LOGGING_STEPS


def _parse_written(column: Column, dates: Column | None, options: ReadOptions, notes: list[str]) -> NDArray[np.float64]:
    """Return stamps that are dates, times of day or both. `dates` is a separate column of dates."""
    days, clock = _split(column, options)
    if dates is not None and set(days.texts) == {""}:
        column, (days, _) = dates, _split(dates, options)
    if set(days.texts) == {""}:
        if re.fullmatch(r"\s*\d+:\d\d\s*", column.cell(0)):
            notes.append(f"Took stamps such as {quote(column.cell(0))} as hours and minutes.")
        return _past_midnight(clock, notes)
    return np.asarray(_resolve(days, column, options)[np.asarray(days.codes)] * _DAY + clock)


class _Days:
    """The dates of a column: each distinct text, and for each row the index of its text."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {}
        self.codes = array("q")


def _split(column: Column, options: ReadOptions) -> tuple[_Days, NDArray[np.float64]]:
    days, clock = _Days(), array("d")
    for index, cell in enumerate(column.cells()):
        try:
            day, seconds = split_stamp(cell)
        except ValueError:
            raise _not_a_stamp(column, index, options) from None
        if day not in days.texts and day and all(reading is None for reading in readings(day)):
            raise _not_a_stamp(column, index, options)
        if not day and seconds is None:
            raise _not_a_stamp(column, index, options)
        days.codes.append(days.texts.setdefault(day, len(days.texts)))
        clock.append(seconds or 0.0)
    return days, np.array(clock)


def _resolve(days: _Days, column: Column, options: ReadOptions) -> NDArray[np.float64]:
    """Return each distinct date as days since the epoch, in the one order that fits them all."""
    orders = [ORDERS.index(options.date_order)] if options.date_order else list(range(len(ORDERS)))
    table = []
    for text, code in days.texts.items():
        table.append(found := readings(text))
        if not (fitting := [order for order in orders if found[order] is not None]):
            index = days.codes.index(code)
            if not text:
                raise column.refuse(index, "has no date, though other stamps do; write them all alike")
            if options.date_order:
                fix = f"correct it, or change {options.spell('date_order')}"
                raise column.refuse(index, f"is not a date in the order {options.date_order}; {fix}", "date_order")
            raise column.refuse(index, "has day and month in another order than the dates above; write them all alike")
        orders = fitting
    for code, found in enumerate(table):
        if len({found[order] for order in orders}) > 1:
            ways = [
                f"{date(1970, 1, 1) + timedelta(found[order] or 0)} ({options.spell('date_order', ORDERS[order])})"
                for order in orders
            ]
            raise column.refuse(days.codes.index(code), f"could be {' or '.join(ways)}; say which", "date_order")
    return np.array([found[orders[0]] for found in table], dtype=np.float64)


def _past_midnight(clock: NDArray[np.float64], notes: list[str]) -> NDArray[np.float64]:
    """Carry times of day into the next day where they leap by over half a day against the file's direction."""
    steps = np.diff(clock)
    small = steps[np.abs(steps) <= _DAY / 2]
    direction = -1 if np.count_nonzero(small < 0) > np.count_nonzero(small > 0) else 1
    leaps = direction * steps < -_DAY / 2
    if not leaps.any():
        return clock
    notes.append("The times of day pass midnight, and were counted on into the next day.")
    days = direction * np.concatenate(([0], np.cumsum(leaps)))
    return np.asarray(clock + (days - days.min()) * _DAY, dtype=np.float64)


def _not_a_stamp(column: Column, index: int, options: ReadOptions) -> ReadError:
    fix = f"write seconds or a date such as 2026-01-31 14:05:00, or ignore the column with {options.spell('t', 'none')}"
    return column.refuse(index, f"is not a time; {fix}", "t")
