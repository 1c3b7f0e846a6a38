"""Turn the cells of the signals in use into numbers."""

from typing import NamedTuple

import numpy as np

from lagwatch.record import LOAD

from ...batch import MAX_MAGNITUDE, Floats, ReadError
from ...phrases import plural, quote
from ..options import ReadOptions
from .columns import Column
from .further import RUN, SPARE, parse_mode, parse_runs
from .numeric import find_decimal_mark, parse_values
from .quality import flagged
from .stamps import Stamps, holds_numbers, is_empty
from .values import replace_words, strip_units, without_given


class SignalCells(NamedTuple):
    """The cells of one signal."""

    values: Column
    quality: Column | None


def parse_signals(
    signals: dict[str, SignalCells], stamps: list[Stamps], options: ReadOptions, notes: list[str]
) -> tuple[dict[str, Floats], str]:
    """Return each signal's numbers, and the table's decimal mark."""
    factors = {role: _tidy(signal, options, notes) for role, signal in signals.items()}
    counted = [each.column for each in stamps if holds_numbers(each.column)]
    mark = find_decimal_mark([*(signal.values for signal in signals.values()), *counted], options)
    values = {role: _numbers(role, one.values, factors[role], mark, options, notes) for role, one in signals.items()}
    return values, mark


def _blank_flagged(signal: SignalCells, options: ReadOptions, notes: list[str]) -> None:
    column, quality = signal
    if quality is not None and (bad := flagged(quality)).any():
        column.blank(bad)  # whatever stands there
        fix = f"{options.spell('quality', 'ignore')} uses them"
        notes.append(f"Took {plural(int(bad.sum()), 'value')} of {column.label} as missing, by their quality; {fix}.")


def _tidy(signal: SignalCells, options: ReadOptions, notes: list[str]) -> Floats | None:
    """Leave only numbers in a signal's cells. Return their factors, if their unit's prefix changes."""
    _blank_flagged(signal, options, notes)
    replace_words(signal.values, options, notes)
    factors = strip_units(signal.values, notes)
    if is_empty(signal.values):
        notes.append(f"Column {signal.values.label} has no values.")
    return factors


def _numbers(
    role: str, column: Column, factors: Floats | None, mark: str, options: ReadOptions, notes: list[str]
) -> Floats:
    values = without_given(parse_values(column, mark, options, role), column, options, notes)
    values = values if factors is None else values * factors
    if (beyond := np.abs(values) > MAX_MAGNITUDE).any():
        raise column.refuse(int(beyond.argmax()), f"is over {MAX_MAGNITUDE:g} in magnitude; correct it")
    return values


def parse_further(
    role: str,
    signal: SignalCells,
    t: Floats | None,
    mark: str,
    options: ReadOptions,
    notes: list[str],
    *,
    is_given: bool,
) -> Floats | None:
    """A further signal's values. One that no option names is left out where it can't be read, or is empty."""
    column, said = signal.values, list[str]()
    try:
        if role == RUN:
            return parse_runs(column, t, is_given=is_given)
        if role == "manual":
            _blank_flagged(signal, options, said)
            values = parse_mode(column, options, said, is_given=is_given)
        else:
            factor = _tidy(signal, options, said)
            if mark == "." and options.decimal is None:  # u and y may have shown no mark at all
                mark = find_decimal_mark([column], options)
            values = _numbers(role.partition(":")[0], column, factor, mark, options, said)
    except ReadError as error:
        if is_given:
            raise
        if role != RUN and not role.startswith(SPARE):
            notes.append(f"Left out {column.label}, because of {error}.")
        return None
    if role.startswith(SPARE) or (not is_given and np.isnan(values).all()):
        return values if np.isfinite(values).any() else None
    if not (is_given or role.startswith(LOAD) or column.label == quote(role)):
        what = "the setpoint" if role == "setpoint" else "the loop's mode"
        notes.append(f"Took {column.label} as {what}; {options.spell(role, 'none')} leaves it out.")
    notes += said
    return values
