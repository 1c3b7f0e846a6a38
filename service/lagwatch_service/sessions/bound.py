"""What a bound session remembers: its binding, the series that it follows, and the readings that wait."""

import struct
from dataclasses import dataclass, field

from pydantic_core import from_json, to_json

from lagwatch import StatusWarning

from ..phrases import duration
from ..timing.join import Join, Rule
from ..timing.leaps import Reading, Suspect
from ..timing.track import Track
from ..wire import Binding

PART = "signals"
"""The field of the head in which it is stored."""

LATE_REQUESTS = 3
"""Requests in a row whose readings were all late, after which the status says so."""

_LENGTH = struct.Struct("<I")


@dataclass(slots=True)
class Bound:
    """A binding at work. Lists of two hold u's part and then y's."""

    binding: Binding
    join: Join = field(default_factory=Join)
    offset: int | None = None
    """The session's slot for the grid's first; None until there is a sample."""
    series: list[str | None] = field(default_factory=lambda: [None, None])
    """The signals that are followed: the first to be heard that the binding's names stand for."""
    rivals: list[str | None] = field(default_factory=lambda: [None, None])
    """Another signal for which a name stands too."""
    late_requests: list[int] = field(default_factory=lambda: [0, 0])

    def copy(self) -> "Bound":
        """An independent twin."""
        return Bound(self.binding, self.join.copy(), self.offset, self.series[:], self.rivals[:], self.late_requests[:])

    def after_reset(self, replay: bool) -> "Bound":
        """The same binding on a new grid. The readings that wait are kept only for a replay."""
        if replay:
            return Bound(self.binding, self.join.regridded(), series=self.series)
        return Bound(self.binding, self.join.emptied())

    def rule(self, period: float | None) -> Rule:
        """How to join."""
        binding = self.binding
        assert period is not None
        assert binding.wait is not None
        return Rule(period, binding.wait, binding.between, binding.max_gap, binding.u is not None)

    def encode(self) -> bytes:
        """Write a header's length, the header as JSON, and then each track's stamps and values as 64-bit floats."""
        join, tracks = self.join, (self.join.u, self.join.y)
        header = to_json(
            (
                (self.binding, self.offset, self.series, self.rivals, self.late_requests),
                (join.origin, join.slots, join.closed, join.suspects, join.u_before),
                [(len(track.t), track.first, track.pace, track.longest_pause) for track in tracks],
            )
        )
        numbers = join.u.t + join.u.values + join.y.t + join.y.values
        return _LENGTH.pack(len(header)) + header + struct.pack(f"<{len(numbers)}d", *numbers)

    @classmethod
    def decode(cls, data: bytes) -> "Bound":
        """Read what `encode` wrote."""
        end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        (binding, *rest), (origin, slots, closed, suspects, u_before), shapes = from_json(data[_LENGTH.size : end])
        numbers, tracks = list(struct.unpack_from(f"<{(len(data) - end) // 8}d", data, end)), []
        for count, *details in shapes:
            tracks.append(Track(numbers[:count], numbers[count : 2 * count], *details))
            del numbers[: 2 * count]
        held = tuple(Suspect(Reading(*reading), is_doubted) for reading, is_doubted in suspects)
        join = Join(tracks[0], tracks[1], origin, slots, closed, held, u_before and tuple(u_before))
        return cls(Binding.model_validate(binding), join, *rest)

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return 2000 + 64 * (len(self.join.u.t) + len(self.join.y.t))

    def warnings(self, session: str, period: float | None) -> list[StatusWarning]:
        """What the status should say of the signals."""
        found, rule = [], self.rule(period)
        for index, track in enumerate((self.join.u, self.join.y)):
            role, wanted = "uy"[index], self.binding.names[index]
            if wanted is None:
                continue
            if (quiet := self.join.silence(track, rule)) is not None:
                found.append(_warning("signal_silent", self._silent(role, wanted, quiet if track.t else None)))
            if rival := self.rivals[index]:
                detail = (
                    f"'{wanted}' stands for both '{self.series[index]}' and '{rival}'. Only the first is used as "
                    f"{role}. Bind again, with the tags that tell them apart."
                )
                found.append(_warning("ambiguous_signal", detail))
            if self.late_requests[index] >= LATE_REQUESTS:
                detail = (
                    f"The latest readings of '{wanted}' came after their samples had been made, which reach to t "
                    f"{self.join.closed!r}. Check the clocks of both senders, or raise the binding's wait. If a stamp "
                    f"was wrong, reset the session with POST /v1/sessions/{session}/reset."
                )
                found.append(_warning("samples_ignored", detail))
        return found

    def _silent(self, role: str, name: str, seconds: float | None) -> str:
        if seconds is None:
            return f"'{name}' ({role}) has not been heard yet. GET /v1/signals lists the names that have."
        is_held = role == "u" or self.binding.between == "hold"
        outcome = "Its last value is held, which is right only if it is sent on change" if is_held else "It is missing"
        return f"'{name}' ({role}) has been silent for {duration(seconds)}. {outcome}. Check its sender."


def _warning(code: str, detail: str) -> StatusWarning:
    return StatusWarning(code=code, blocking=False, detail=detail)
