"""The readings of one request, gathered by signal, and the limits on them."""

import math
import re

from ..batch import MAX_MAGNITUDE, ReadError, TooLarge
from ..loop_modes import manual_of
from ..phrases import plural, quote
from ..readers.tables.words import switch_value
from ..wire import LONGEST_NAME

LATEST_STAMP = 1e11
"""In seconds since 1970, that is the year 5138. A larger stamp is surely in milliseconds or finer."""

_CONTROL = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")


def check_name(name: str) -> str:
    """Return a signal's name, or raise ValueError."""
    if not 0 < len(name) <= LONGEST_NAME:
        raise ValueError(f"a signal's name has 1 to {LONGEST_NAME} characters, and {quote(name)} has {len(name):,}")
    if _CONTROL.search(name):
        raise ValueError(f"the signal's name {quote(name)} holds a control character; take it out")
    return name


def check_stamp(t: float) -> float:
    """Return a stamp, or raise ValueError."""
    if not abs(t) <= LATEST_STAMP:
        raise ValueError(f"the stamp is not within {LATEST_STAMP:g} of zero; send seconds, not a finer unit")
    return float(t)


def check_value(value: float | None) -> float:
    """Return a value, with NaN for a known gap, or raise ValueError."""
    if value is None:
        return math.nan
    if abs(value) > MAX_MAGNITUDE:
        raise ValueError(f"the value is infinite or over {MAX_MAGNITUDE:g} in magnitude; send null if it is missing")
    return float(value)


def word_value(text: str) -> float | None:
    """1 for a word such as "on" or "MAN", 0 for one such as "off" or "AUTO", and None for any other text."""
    level = switch_value(text)
    return manual_of(text) if level is None and len(text.strip()) > 2 else level  # "A" or "m" is more likely a unit


class Readings:
    """Stamps and values by the signal's name."""

    def __init__(self, max_readings: float = math.inf, max_signals: float = math.inf) -> None:
        self.signals: dict[str, tuple[list[float], list[float]]] = {}
        self.standing: dict[str, tuple[list[float], list[float]]] = {}
        """Values that were set at some unknown time up to their stamps."""
        self.count = 0
        self.most, self._max_signals = max_readings, max_signals

    def make_room(self, name: str, count: int, is_standing: bool = False) -> tuple[list[float], list[float]]:
        """Return a signal's stamps and values, for the caller to add `count` to.

        Raises:
            TooLarge: beyond a limit.
            ReadError: for a name that won't do.
        """
        if self.count + count > self.most:
            raise TooLarge(f"there are more than {plural(int(self.most), 'reading')}; send smaller batches")
        gathered = self.standing if is_standing else self.signals
        if (series := gathered.get(name)) is None:
            if len(gathered) >= self._max_signals:
                signals = plural(len(gathered), "signal")
                raise TooLarge(f"there are more than {signals}; send fewer at once, or raise --max-signals")
            try:
                series = gathered[check_name(name)] = [], []
            except ValueError as error:
                raise ReadError(str(error)) from None
        self.count += count
        return series
