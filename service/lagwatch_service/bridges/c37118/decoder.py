"""Read configuration frames, and the data frames that they describe."""

import math
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .frames import Frame

_POLAR, _FLOAT_PHASORS, _FLOAT_ANALOGS, _FLOAT_FREQUENCY = 1, 2, 4, 8
_NAME = 16
_LOW_24 = 0xFFFFFF
_ABSENT = -0x8000
"""In a 16-bit field, this stands for no value."""


class FrameError(ValueError):
    """A frame whose checksum is right, and whose parts don't fit."""


class Measured(NamedTuple):
    """What one station sent in one frame. NaN is no value."""

    status: int
    phasors: list[tuple[float, float]]
    """Each one's magnitude, and its angle in radians."""
    frequency: float
    """In hertz."""
    rate_of_change: float
    analogs: tuple[float, ...]
    """As sent: the standard leaves their scale to the user."""
    digitals: tuple[int, ...]


@dataclass(frozen=True)
class Station:
    """One station's part of a configuration."""

    name: str
    format: int
    phasors: tuple[str, ...]
    scales: tuple[float, ...]
    """Volts or amperes for one count of each integer phasor."""
    analogs: tuple[str, ...]
    digital_words: int
    nominal: float

    @cached_property
    def layout(self) -> struct.Struct:
        """Its part of a data frame."""
        phasor = "ff" if self.format & _FLOAT_PHASORS else "Hh" if self.format & _POLAR else "hh"
        frequency = "ff" if self.format & _FLOAT_FREQUENCY else "hh"
        analog = "f" if self.format & _FLOAT_ANALOGS else "h"
        return struct.Struct(
            f">H{phasor * len(self.phasors)}{frequency}{analog * len(self.analogs)}{self.digital_words}H"
        )

    def read(self, body: bytes, at: int) -> Measured:
        """Decode its part of a data frame."""
        numbers, end = self.layout.unpack_from(body, at), 1 + 2 * len(self.phasors)
        phasors = list(zip(numbers[1:end:2], numbers[2:end:2], strict=True))
        if not self.format & _FLOAT_PHASORS:
            angle_scales = [1e-4] * len(phasors) if self.format & _POLAR else self.scales
            phasors = [
                (math.nan, math.nan) if second == _ABSENT else (first * scale, second * other)
                for (first, second), scale, other in zip(phasors, self.scales, angle_scales, strict=True)
            ]
        if not self.format & _POLAR:
            phasors = [(math.hypot(real, imaginary), math.atan2(imaginary, real)) for real, imaginary in phasors]
        frequency, change = numbers[end : end + 2]
        if not self.format & _FLOAT_FREQUENCY:
            frequency = math.nan if frequency == _ABSENT else self.nominal + frequency / 1000
            change = math.nan if change == _ABSENT else change / 100
        elif abs(frequency) < self.nominal / 2:  # some devices send the deviation, and others the whole
            frequency += self.nominal
        digitals = end + 2 + len(self.analogs)
        return Measured(numbers[0], phasors, frequency, change, numbers[end + 2 : digitals], numbers[digitals:])


@dataclass(frozen=True)
class Configuration:
    """What a stream's data frames hold."""

    time_base: int
    stations: tuple[Station, ...]
    frames_a_second: float

    def read(self, frame: Frame) -> tuple[float, list[Measured]]:
        """Return a data frame's stamp, and each station's measurements.

        Raises:
            FrameError: if it follows another configuration.
        """
        if len(frame.body) != sum(station.layout.size for station in self.stations):
            raise FrameError("a data frame's size is not what the configuration says")
        found, at = [], 0
        for station in self.stations:
            found.append(station.read(frame.body, at))
            at += station.layout.size
        return frame.second + (frame.fraction & _LOW_24) / self.time_base, found


def read_configuration(frame: Frame) -> Configuration:
    """Decode a CFG-1 or a CFG-2 frame, or raise FrameError."""
    body, stations = frame.body, []
    try:
        time_base, count = struct.unpack_from(">IH", body)
        at = 6
        for _ in range(count):
            station, at = _read_station(body, at)
            stations.append(station)
        (rate,) = struct.unpack(">h", body[at:])
    except struct.error:
        raise FrameError("a configuration frame's counts don't fit its size") from None
    if not time_base & _LOW_24:
        raise FrameError("a configuration frame's time base is 0")
    return Configuration(time_base & _LOW_24, tuple(stations), rate if rate >= 0 else -1 / rate)


def _read_station(body: bytes, at: int) -> tuple[Station, int]:
    name, idcode, form, phasors, analogs, digitals = struct.unpack_from(">16sHHHHH", body, at)
    names_at = at + 26
    units_at = names_at + _NAME * (phasors + analogs + 16 * digitals)
    *units, nominal, _changes = struct.unpack_from(f">{phasors + analogs + digitals}IHH", body, units_at)
    names = [_text(body[names_at + _NAME * index :][:_NAME]) for index in range(phasors + analogs)]
    scales = tuple((unit & _LOW_24) * 1e-5 for unit in units[:phasors])
    station = Station(
        *(_text(name) or str(idcode), form, tuple(names[:phasors]), scales, tuple(names[phasors:])),
        *(digitals, 50.0 if nominal & 1 else 60.0),
    )
    return station, units_at + 4 * len(units) + 4


def _text(padded: bytes) -> str:
    return "".join(char if char.isprintable() else "?" for char in padded.partition(b"\0")[0].decode("latin-1").strip())
