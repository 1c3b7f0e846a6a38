"""Turn a unit's measurements into named readings."""

import math
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

from ...batch import MAX_MAGNITUDE
from ...phrases import listing, quote
from ..base import BridgeError, Reading
from .decoder import Configuration, Measured, Station

_BAD_DATA = 0xC000
_FAR_FROM_NOMINAL = 5.0
"""An idle station sends zero phasors and a frequency that is further off than this, in hertz, under a good status."""


class FrameSignals:
    """The signals of one configuration. Angles are in degrees, and unwrapped.

    Attributes:
        angles: each angle's last value. Hand it to the next configuration's signals, so that they carry on from there.
    """

    def __init__(
        self, configuration: Configuration, wanted: Sequence[str], reference: str | None, angles: dict[str, float]
    ) -> None:
        self._stations = configuration.stations
        titles = _distinct([station.name for station in self._stations])
        self.names = [
            name for title, station in zip(titles, self._stations, strict=True) for name in _names(title, station)
        ]
        self.unknown = [each for each in wanted if not any(_stands_for(each, name) for name in self.names)]
        self._chosen = [
            (index, name, name.endswith("/angle"))
            for index, name in enumerate(self.names)
            if not wanted or any(_stands_for(each, name) for each in wanted)
        ]
        self.angles = {name: angles[name] for name in self.names if name in angles}
        self._reference = None
        if reference is not None:
            if (angle := reference.removesuffix("/angle") + "/angle") not in self.names:
                offered = listing([quote(name) for name in self.names if name.endswith("/angle")])
                raise BridgeError(f"--reference: there is no phasor {quote(reference)}; the angles are {offered}")
            self._reference = self.names.index(angle)

    def readings(self, t: float, measured: list[Measured]) -> list[Reading]:
        """One frame's readings. Bad data are known gaps."""
        values = [
            value for station, sent in zip(self._stations, measured, strict=True) for value in _values(station, sent)
        ]
        zero, readings = 0.0 if self._reference is None else values[self._reference], list[Reading]()
        for index, name, is_angle in self._chosen:
            value = values[index]
            if is_angle and abs(value := math.degrees(value - zero)) <= MAX_MAGNITUDE:
                value = self.angles[name] = value + 360 * round((self.angles.get(name, 0.0) - value) / 360)
            readings.append((name, t, value if abs(value) <= MAX_MAGNITUDE else None))
        return readings

    def gaps(self, t: float) -> list[Reading]:
        """Say that no signal is known from a moment on."""
        return [(name, t, None) for _, name, _ in self._chosen]


def _stands_for(wanted: str, name: str) -> bool:
    return wanted == name or name.startswith(wanted + "/") or fnmatchcase(name, wanted)


def _distinct(names: list[str]) -> list[str]:
    """Number the names that are empty, and those that come again."""
    seen: Counter[str] = Counter()
    distinct = []
    for number, given in enumerate(names, 1):
        seen[name := given or str(number)] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct


def _names(title: str, station: Station) -> list[str]:
    phasors = [f"{name}/{part}" for name in _distinct([*station.phasors]) for part in ("magnitude", "angle")]
    return [f"{title}/{name}" for name in (*_distinct(["FREQ", "DFREQ", *station.analogs]), *phasors)]


def _values(station: Station, sent: Measured) -> list[float]:
    values = [sent.frequency, sent.rate_of_change, *sent.analogs, *(part for phasor in sent.phasors for part in phasor)]
    is_idle = abs(sent.frequency - station.nominal) > _FAR_FROM_NOMINAL and not any(size for size, _ in sent.phasors)
    return [math.nan] * len(values) if sent.status & _BAD_DATA or (is_idle and sent.phasors) else values
