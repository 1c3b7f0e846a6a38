"""Serve a simulated plant as a phasor unit does, by IEEE C37.118.2 over TCP."""

import math
import select
import socketserver
import struct
import time
from collections.abc import Callable
from contextlib import suppress

from ..bridges.c37118 import frames
from ..bridges.c37118.frames import Cutter, Frame
from .sensor import Floats

IDCODE, FRAMES_A_SECOND, NOMINAL = 1, 30, 50.0
_TIME_BASE = 1_000_000
_ALL_FLOAT_POLAR = 0b1111
_MOST_AT_ONCE = 3000

Read = Callable[[int], tuple[Floats, Floats]]
"""Gives the next so many values of u and y."""


class PhasorUnit(socketserver.ThreadingTCPServer):
    """Each station has the analogs U and Y, and a frequency and voltages that swing with y.

    Args:
        begin: makes the plant anew. Every connection sees the same values at the same stamps.
        pace: frames in a second of real time. Above 30, the stamps run ahead of the clock.
        is_frequency: y is itself a frequency in hertz.
    """

    allow_reuse_address = daemon_threads = True

    def __init__(
        self,
        address: tuple[str, int],
        begin: Callable[[], Read],
        pace: float = FRAMES_A_SECOND,
        *,
        is_frequency: bool = False,
        stations: int = 1,
        phasors: int = 1,
        frames_a_second: int = FRAMES_A_SECOND,
    ) -> None:
        super().__init__(address, _Connection)
        self.begin, self._pace, self._is_frequency = begin, pace, is_frequency
        self._stations, self._phasors, self._rate = stations, phasors, frames_a_second
        self._first_second, self._began = int(time.time()), time.monotonic()

    @property
    def due(self) -> int:
        """How many frames there have been so far."""
        return int((time.monotonic() - self._began) * self._pace)

    def configuration(self) -> bytes:
        """The CFG-2 frame."""
        channels = [f"V{number + 1}" for number in range(self._phasors)] + ["U", "Y"]
        body = struct.pack(">IH", _TIME_BASE, self._stations)
        for number in range(self._stations):
            name = f"SIM{number + 1}" if number else "SIM"
            body += struct.pack(
                ">16s5H", name.ljust(16).encode(), IDCODE + number, _ALL_FLOAT_POLAR, self._phasors, 2, 0
            )
            body += "".join(name.ljust(16) for name in channels).encode()
            body += struct.pack(f">{len(channels)}IHH", *[1] * len(channels), 1, 0)  # the units, 50 Hz, no changes
        return Frame(frames.CONFIGURATION_2, IDCODE, self._first_second, 0, body + self._rate.to_bytes(2)).to_bytes()

    def data(self, number: int, u: float, y: float, turns: float) -> bytes:
        """A data frame. `turns` is how far the voltage has run ahead of the nominal frequency."""
        phasor = struct.pack(">ff", 230_000 * self.hertz(y) / NOMINAL, 2 * math.pi * math.remainder(turns, 1))
        station = b"\0\0" + phasor * self._phasors + struct.pack(">4f", self.hertz(y), 0, u, y)
        second, part = divmod(number, self._rate)
        stamp = self._first_second + second, round(part * _TIME_BASE / self._rate)
        return Frame(frames.DATA, IDCODE, *stamp, station * self._stations).to_bytes()

    def hertz(self, y: float) -> float:
        """The frequency that goes with a value of y."""
        return y if self._is_frequency else NOMINAL + 0.01 * y

    def turns(self, y: float) -> float:
        """By how much the voltage runs ahead in one frame."""
        return (self.hertz(y) - NOMINAL) / self._rate


class _Connection(socketserver.BaseRequestHandler):
    server: PhasorUnit

    def handle(self) -> None:
        with suppress(OSError):
            self._serve()

    def _serve(self) -> None:
        unit, cutter, read = self.server, Cutter(), self.server.begin()
        done, turns, first_wanted = 0, 0.0, math.inf
        while True:
            if select.select([self.request], [], [], 0.01 if unit.due - done < _MOST_AT_ONCE else 0)[0]:
                if not (data := self.request.recv(4096)):
                    return
                for frame in cutter.cut(data):
                    code = int.from_bytes(frame.body[:2]) if frame[:2] == (frames.COMMAND, IDCODE) else 0
                    if code == frames.SEND_CONFIGURATION_2:
                        self.request.sendall(unit.configuration())
                    first_wanted = {frames.START: unit.due, frames.STOP: math.inf}.get(code, first_wanted)
            if count := min(unit.due - done, _MOST_AT_ONCE):
                pieces = []
                for number, (u, y) in enumerate(zip(*(values.tolist() for values in read(count)), strict=True), done):
                    turns += unit.turns(y)
                    if number >= first_wanted:
                        pieces.append(unit.data(number, u, y, turns))
                self.request.sendall(b"".join(pieces))
                done += count
