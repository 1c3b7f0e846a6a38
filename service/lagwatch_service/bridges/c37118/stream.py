"""Talk to a phasor unit or a data concentrator: ask for its configuration, start its data, and follow any change."""

import socket
import time
from collections import deque
from urllib.parse import parse_qs

from ...phrases import quote
from ..base import BridgeError, Outages, Request, Sink
from . import frames
from .decoder import Configuration, FrameError, read_configuration
from .frame_signals import FrameSignals
from .frames import Cutter, Frame

_SILENT_SECONDS, _TURN_SECONDS, _ASK_SECONDS = 5.0, 0.25, 1.0
_MOST_HELD = 600
"""Data frames that are kept while a new configuration is on its way."""
_OUT_OF_SYNC, _WILL_CHANGE = 0x2000, 0x0400


class Conversation:
    """One connection's state. It does no I/O: bytes go in, readings go to the sink, and commands come out."""

    def __init__(self, request: Request, sink: Sink, idcode: int, earlier: "Conversation | None" = None) -> None:
        self._request, self._sink, self._idcode = request, sink, idcode
        self._cutter = Cutter()
        self.configuration: Configuration | None = None
        self._signals: FrameSignals | None = earlier._signals if earlier else None
        self._held: deque[Frame] = deque(maxlen=_MOST_HELD)
        self._is_stale = True
        self._asked_at = float("-inf")
        self._status = 0
        self._known_until: float | None = None
        self.frames = 0

    def command(self, code: int) -> bytes:
        """A command frame."""
        return Frame(frames.COMMAND, self._idcode, int(time.time()), 0, code.to_bytes(2)).to_bytes()

    def take(self, data: bytes) -> bytes:
        """Take bytes from the unit, and return those to send it."""
        answer, damaged = b"", self._cutter.damaged
        for frame in self._cutter.cut(data):
            if frame.kind == frames.CONFIGURATION_2:
                answer += self._configure(frame)
            elif frame.kind == frames.DATA:
                self._take_data(frame)
        if self._cutter.damaged > damaged:
            self._sink.drop(self._cutter.damaged - damaged, "a frame's checksum is wrong")
        if self._is_stale and time.monotonic() > self._asked_at + _ASK_SECONDS:
            self._asked_at = time.monotonic()
            answer += self.command(frames.SEND_CONFIGURATION_2)
        return answer

    def lose(self) -> None:
        """Mark a gap after the last frame, so that nothing is held through an outage."""
        if self._signals and self._known_until is not None and not self._request.listing:
            self._sink.put(self._signals.gaps(self._known_until))
        self._known_until = None

    def _configure(self, frame: Frame) -> bytes:
        try:
            new = read_configuration(frame)
        except FrameError as error:
            self._sink.drop(1, str(error))
            return b""
        request, old, is_first = self._request, self.configuration, self._signals is None
        if new != old:
            self._signals = FrameSignals(
                new, request.names, request.reference, self._signals.angles if self._signals else {}
            )
            for name in self._signals.unknown:
                if is_first:
                    raise BridgeError(f"the unit has no signal {quote(name)}; --list shows those on offer")
                self._sink.tell(f"The unit no longer has the signal {quote(name)}.")
            if old or request.listing:
                change = "The unit's configuration has changed. " if old else ""
                self._sink.tell(f"{change}It sends {new.frames_a_second:g} frames a second.")
        self.configuration, self._is_stale, self._asked_at = new, False, float("-inf")
        held, self._held = self._held, deque(maxlen=_MOST_HELD)
        for each in held:
            self._take_data(each, may_hold=False)
        return b"" if old else self.command(frames.START)

    def _take_data(self, frame: Frame, may_hold: bool = True) -> None:
        if self.configuration and self._signals and not self._is_stale:
            try:
                t, measured = self.configuration.read(frame)
            except FrameError:
                self._is_stale = may_hold
            else:
                self._note_status(
                    max((each.status & _WILL_CHANGE for each in measured), default=0)
                    | max((each.status & _OUT_OF_SYNC for each in measured), default=0),
                    may_hold,
                )
                if not self._is_stale:
                    self.frames += 1
                    self._known_until = t + 0.5 / (self.configuration.frames_a_second or 1)
                    return self._sink.put(self._signals.readings(t, measured))
        if not may_hold or len(self._held) == _MOST_HELD:
            self._sink.drop(1, "a data frame fits no configuration")
        if may_hold:
            self._held.append(frame)

    def _note_status(self, status: int, may_hold: bool) -> None:
        """The flag of a coming change is lowered once the change is made, which may not alter the frames' size."""
        before, self._status = self._status, status
        self._is_stale = may_hold and bool(before & ~status & _WILL_CHANGE)
        if status & ~before & _OUT_OF_SYNC:
            self._sink.tell("A station has lost its time source, so its stamps and angles may drift.")


def run(request: Request, sink: Sink) -> None:
    """Deliver readings until told to stop."""
    idcode, port = _idcode(request), request.address.port or 4712
    outages, conversation = Outages(request, sink, f"the unit at {request.host}:{port}"), None
    while not request.stop.is_set():
        conversation = Conversation(request, sink, idcode, conversation)
        try:
            with socket.create_connection((request.host, port), _SILENT_SECONDS) as connection:
                try:
                    return _listen(request, connection, conversation, outages)
                finally:
                    conversation.lose()
        except OSError as error:
            outages.failed(error)


def _idcode(request: Request) -> int:
    query = parse_qs(request.address.query, keep_blank_values=True)
    text = query.pop("id", ["1"])[0]
    if query or not (text.isascii() and text.isdecimal() and len(text) <= 5 and int(text) <= 0xFFFF):
        raise BridgeError("give the stream's IDCODE, from 0 to 65535, as in c37118://host:4712?id=241")
    return int(text)


def _listen(request: Request, connection: socket.socket, conversation: Conversation, outages: Outages) -> None:
    connection.settimeout(_TURN_SECONDS)
    connection.sendall(conversation.command(frames.STOP) + conversation.take(b""))
    heard_at, counted = time.monotonic(), 0
    while not request.stop.is_set() and not (request.listing and counted):
        try:
            if not (data := connection.recv(1 << 16)):
                raise ConnectionError("it hung up" + ("" if counted else ", as it may for a wrong ?id="))
        except TimeoutError:
            data = b""
        if answer := conversation.take(data):
            connection.sendall(answer)
        rate = conversation.configuration.frames_a_second if conversation.configuration else 0
        if conversation.frames > counted:
            if not counted:
                outages.connected()
            heard_at, counted = time.monotonic(), conversation.frames
        elif time.monotonic() - heard_at > max(_SILENT_SECONDS, 3 / (rate or 1)):
            raise TimeoutError("it sends no data" + ("" if counted else ", as it won't for a wrong ?id="))
    connection.sendall(conversation.command(frames.STOP))
