"""What a bound session remembers: its binding, the series that it follows, and the readings that wait."""

import struct
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import from_json, to_json

from lagwatch import StatusWarning
from lagwatch.timing.backfill import Backfill
from lagwatch.timing.join import Join
from lagwatch.timing.leaps import Leap
from lagwatch.timing.rule import Rule
from lagwatch.timing.track import Track
from lagwatch.timing.waiting import Unused

from ..signals.following import Following
from ..wire import Binding
from .signal_warnings import signal_warnings

PART = "signals"
"""The field of the head in which it is stored."""

_LENGTH = struct.Struct("<I")


@dataclass(slots=True)
class Bound:
    """A binding at work. Its parts go by the names of their columns in a `Record`."""

    binding: Binding
    join: Join = field(default_factory=Join)
    offset: int | None = None
    """The session's slot for the grid's first; None until there is a sample."""
    following: dict[str, Following] = field(default_factory=dict)
    _rule: Rule | None = None
    _binding_json: bytes = b""

    def __post_init__(self) -> None:
        if not self._binding_json:  # a copy has all this already
            self._binding_json = to_json(self.binding)
            self.following = {column: self.following.get(column) or Following() for column in self.binding.signals}

    def copy(self) -> "Bound":
        """An independent twin."""
        following = {column: each.copy() for column, each in self.following.items()}
        return Bound(self.binding, self.join.copy(), self.offset, following, self._rule, self._binding_json)

    def rule(self, period: float | None) -> Rule:
        """How to join."""
        binding = self.binding
        assert period is not None
        assert binding.wait is not None
        if self._rule is None or self._rule.period != period:
            self._rule = Rule(period, binding.wait, binding.between, binding.max_gap, (*binding.signals,), binding.sent)
        return self._rule

    def after_reset(self, period: float | None, replay: bool) -> "Bound":
        """What is left for a new run, which has a new grid, and with no `replay` a new time line."""
        if replay:
            return Bound(self.binding, self.join.regridded(), None, self.following)
        return Bound(self.binding, self.join.emptied(self.rule(period)))

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        size = 1000
        for track in (*self.join.tracks.values(), *self.join.belief.ahead.values()):
            size += 500 + 64 * len(track.t)
        return size

    def warnings(self, session: str, period: float | None) -> list[StatusWarning]:
        """What the status should say of the signals."""
        return signal_warnings(session, self.binding, self.following, self.join, self.rule(period))

    def encode(self) -> bytes:
        """Write a header's length, the header as JSON, and then each track's stamps and values as 64-bit floats."""
        join, numbers = self.join, list[float]()
        shapes: tuple[dict[str, Any], ...] = ({}, {})
        for shape, tracks in zip(shapes, (join.tracks, join.belief.ahead), strict=True):
            for column, track in tracks.items():
                numbers += track.t
                numbers += track.values
                shape[column] = len(track.t), track.first, track.longest_pause, track.valued_at, track.before
        header = to_json(
            {
                "following": {column: (each.series, each.rivals) for column, each in self.following.items()},
                "grid": (self.offset, join.origin, join.slots, join.closed, join.belief.frontier),
                "doubts": (join.belief.set_back_at, join.belief.leap, join.backfill, join.unused),
                "tracks": shapes,
            }
        )
        header = b'{"binding":%b,%b' % (self._binding_json, header[1:])
        return _LENGTH.pack(len(header)) + header + struct.pack(f"<{len(numbers)}d", *numbers)

    @classmethod
    def decode(cls, data: bytes) -> "Bound":
        """Read what `encode` wrote, in this release or an earlier one."""
        end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        header = from_json(data[_LENGTH.size : end])
        numbers = list(struct.unpack_from(f"<{(len(data) - end) // 8}d", data, end))
        if isinstance(header, list):
            return cls._from_pair(header, numbers)
        join = Join()
        offset, join.origin, join.slots, join.closed, join.belief.frontier = header["grid"]
        join.belief.set_back_at, leap, backfill, unused = header["doubts"]
        join.belief.leap = leap and Leap(*leap)
        join.backfill = backfill and Backfill(backfill[0], tuple(backfill[1]), *backfill[2:])
        join.unused = {column: Unused(*each) for column, each in unused.items()}
        for tracks, shapes in zip((join.tracks, join.belief.ahead), header["tracks"], strict=True):
            for column, (count, first, longest_pause, valued_at, before) in shapes.items():
                t, values = _take(numbers, count)
                tracks[column] = Track(t, values, first, longest_pause, valued_at, before and tuple(before))
        following = {
            column: Following(series, {name: tuple(span) for name, span in rivals.items()})
            for column, (series, rivals) in header["following"].items()
        }
        return cls(Binding.model_validate(header["binding"]), join, offset, following)

    @classmethod
    def _from_pair(cls, header: list[Any], numbers: list[float]) -> "Bound":
        """Read the form of release 0.2.0, whose lists hold u's part and then y's."""
        (binding, offset, series, *_), (origin, slots, closed, suspects, u_before), shapes = header
        join = Join(origin=origin, slots=slots, closed=closed)
        for column, (count, first, _, longest_pause) in zip("uy", shapes, strict=True):
            t, values = _take(numbers, count)
            join.tracks[column] = Track(t, values, first, longest_pause, t[-1] if t else -first)
        if join.tracks["y"].t:
            join.belief.frontier = max(track.last for track in join.tracks.values())
        elif join.tracks["u"].t:
            join.belief.ahead["u"] = join.tracks.pop("u")
        join.tracks["u"].before = u_before and tuple(u_before)
        for (t, is_y, value), _ in suspects:
            join.belief.ahead.setdefault("uy"[is_y], Track()).add(t, value)
        following = {column: Following(name) for column, name in zip("uy", series, strict=True)}
        return cls(Binding.model_validate(binding), join, offset, following)


def _take(numbers: list[float], count: int) -> tuple[list[float], list[float]]:
    t, values = numbers[:count], numbers[count : 2 * count]
    del numbers[: 2 * count]
    return t, values
