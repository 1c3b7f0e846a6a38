"""Follow an episode from its first move until y and u are steady again. No model is needed for that."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from ...record import Floats
from . import jumps, law
from .rings import SETPOINT, Rings, Stretch, U, Y

Kind = Literal["setpoint", "manual", "input"]

_FIRST_LOOK, _GROWTH = 12, 1.15
"""An episode is looked at this many samples after a move, and then whenever its age has grown by this factor."""
_PARTS = 6
_STEADY = 0.15
"""The share of its move by which a signal's last third may differ from its middle third. A lag is then 3 times over."""
_CLEAR = 10.0
"""A move must be this many times a part's noise before a ramp can't pass for steady."""
_UPSET = 0.12
"""A signal that was steady and then moves by this share of its move, within one part, has met a load."""
_LONGEST, _LONGEST_UNSTEADY = 2.0, 5.0
"""An episode ends at this many times the age at which y became steady, and at the latest at the second."""
_FADES = 12
"""A shift of y that hasn't settled in so many times its transit was no move of the setpoint."""
_WATCHED, _CREPT = 32, 0.25
"""With u held, y is watched for this many times that age, in case it creeps on by this share of its move."""


@dataclass(frozen=True, slots=True, eq=False)
class Offer:
    """A stretch that is worth a fit."""

    stretch: Stretch
    kind: Kind
    moved_at: int
    """The sample of the first move. A later offer with the same one is the same episode, grown longer."""
    last_moved_at: int
    moves: int
    """0 for a spell, whose moves can't be counted."""
    is_open: bool
    """Whether u owes nothing to y."""
    is_steady: bool
    """Whether it ends with y and u at rest."""
    is_final: bool
    u_before: float | None = None
    """Where u was held before the first move."""

    @property
    def identity(self) -> tuple[int, int]:
        """The same for every offer of one episode."""
        return self.moved_at, 0 if self.moves else self.stretch.step


class _Sight(NamedTuple):
    """What an episode shows at one look."""

    y_steady: bool
    u_steady: bool
    is_upset: bool
    level: float = 0.0
    reach: float = 0.0
    """Where y is, and the furthest that it has been from where it began."""
    is_held: bool = False
    """Whether u has stood still since the latest move."""
    has_returned: bool = False
    """Whether y is half of the way back from there."""
    haste: float = 1.0
    """About how many times quicker than the plant a controller has made y, going by how far u overshot."""


@dataclass(frozen=True, slots=True)
class OpenEpisode:
    """An episode that has begun and not yet ended."""

    kind: Kind
    clear_from: int
    """Nothing before this sample belongs to it."""
    first: int
    last: int
    """The samples of its first and its latest move."""
    size: float
    """The largest jump, or 0 if none showed."""
    u_before: float | None = None
    """Where u was held before the first move."""
    moves: int = 1
    transit: int = 0
    """How long y took to move, if that is how the move was found."""
    looked_at: int = 0
    """The age, since the latest move, at the latest look."""
    has_response: bool = False
    y_steady_at: int = 0
    steady_at: int = 0
    """The ages at which y, and both y and u, were first steady. 0 until then."""
    offered: int = 0
    """Its length when it was last offered."""
    rests_at: float | None = None
    """y's level at the final offer, while u stays held. If y creeps far from there, the episode wasn't over."""

    @property
    def is_inferred(self) -> bool:
        """Whether it is one move of a setpoint that only y and u tell of."""
        return self.kind == "setpoint" and not self.size and self.moves == 1

    @property
    def next_look(self) -> int:
        """The sample count at which to look again."""
        growth = _GROWTH if self.has_response and self.rests_at is None else _GROWTH**2
        return self.last + max(math.ceil(self.looked_at * growth), self.looked_at + 4, _FIRST_LOOK)

    def moved_again(self, sample: int, size: float) -> Self:
        """With a further move."""
        return replace(
            self, last=sample, size=max(size, self.size), moves=self.moves + 1, looked_at=0, y_steady_at=0, steady_at=0
        )

    def looked(self, rings: Rings) -> tuple[Self, Offer | None, int | None]:
        """Take the next look. Return the trial, any offer, and the sample at which it ended if it has."""
        now = self.next_look
        age, sight = now - self.last, self._sight(rings, now)
        trial = replace(self, looked_at=age, has_response=self.has_response or sight is not None)
        if sight is None:
            return trial, None, None
        if self.rests_at is not None:
            if not sight.is_held or age > _WATCHED * self.steady_at:
                return trial, None, now
            if abs(sight.level - self.rests_at) < _CREPT * sight.reach:
                return trial, None, None
            return replace(trial, rests_at=None, y_steady_at=0, steady_at=0, offered=0), None, None
        if self.is_inferred and (sight.has_returned or (not self.y_steady_at and age > _FADES * self.transit > 0)):
            return replace(trial, has_response=False), None, now  # it was a load
        if self.steady_at and sight.is_upset:
            end = self.last + max(round(self.looked_at / _GROWTH), self.steady_at)
            return trial, self.offer(rings, end, is_final=True), end
        is_steady = sight.y_steady and sight.u_steady
        y_steady_at = (self.y_steady_at or age) * sight.y_steady
        trial = replace(trial, y_steady_at=y_steady_at, steady_at=(self.steady_at or age) * is_steady)
        if y_steady_at and age >= (_LONGEST * sight.haste if is_steady else _LONGEST_UNSTEADY) * y_steady_at:
            offer = trial.offer(rings, now, is_final=True)
            return (replace(trial, rests_at=sight.level), offer, None) if sight.is_held else (trial, offer, now)
        if not trial.is_due(now):
            return trial, None, None
        return replace(trial, offered=now - self.first), trial.offer(rings, now, is_final=False), None

    def is_due(self, now: int) -> bool:
        """Whether it has grown enough for another fit. One move that hasn't settled seldom gives an answer."""
        if self.steady_at and self.steady_at == self.looked_at and self.moves <= 2:
            return True
        if (
            self.kind == "setpoint"
            and self.moves == 1
            and not (self.steady_at if self.is_inferred else self.y_steady_at)
        ):
            return False  # the controller will soon have y steady
        growth = 1.4 if self.y_steady_at or self.moves > 1 else 3
        return now - self.first >= growth * max(self.offered, _FIRST_LOOK)

    def offer(self, rings: Rings, end: int, *, is_final: bool) -> Offer | None:
        """The episode up to a sample, if y has answered u in it."""
        rest = (end - self.first) // 3
        stretch = rings.between(max(self.first - max(rest, _FIRST_LOOK), self.clear_from), end)
        u, y, move = stretch.filled(U), stretch.filled(Y), stretch.row_of(self.first)
        if self.rests_at is not None or (self.is_inferred and not self.y_steady_at):
            return None
        if (
            not self.has_response
            or len(u) - move < _PARTS
            or math.isnan(u[0] + y[0])
            or (jumps.is_held(u) and self.u_before is None)
        ):
            return None
        if not self.steady_at and len(np.unique(y)) < 3:
            return None  # the first count of a coarse sensor
        steps = u[max(move - 2, 0) :] if self.u_before is None else np.append(self.u_before, u[move:])
        is_open = self.kind != "setpoint" and self.size > 0 and jumps.is_stepped(steps)
        if is_open:  # the controller may have had u until shortly before
            changes = np.flatnonzero(np.diff(u[: max(move - 1, 0)]))
            stretch = stretch.rows(int(changes[-1]) + 1 if len(changes) > 2 else 0)
        elif self.moves > 3 and self.kind != "setpoint" and law.is_lawful(u, y):
            return None  # the steps of a rounded output
        else:
            stretch = stretch.rows(_calm_from(u, move))
        facts = self.first, self.last, self.moves, is_open, bool(self.steady_at), is_final, self.u_before
        return Offer(stretch, self.kind, *facts)

    def _sight(self, rings: Rings, now: int) -> _Sight | None:
        """None unless y has clearly moved since the first move."""
        stretch = rings.between(max(self.first - (now - self.first) // 2, self.clear_from), now)
        first, last = max(stretch.row_of(self.first), 1), stretch.row_of(self.last) + 1
        u, y, setpoint = (stretch.filled(column) for column in (U, Y, SETPOINT))
        if len(y) - first < _PARTS or math.isnan(u[0] + y[0]):
            return None
        size = max((len(y) - first) // (_PARTS * min(self.moves, 4)), 1)
        before, since = _medians(y[max(first - 3 * size, 0) : first], size), _medians(y[first:], size)
        away = np.abs(since - before[-1])
        reach = float(away.max())
        asked = float(np.abs(setpoint - setpoint[0]).max()) if self.kind == "setpoint" else math.nan
        wander = asked / 6 if asked > 0 else float(np.ptp(before))
        error = _noise(y) / math.sqrt(size)
        if not self.has_response and reach <= max(3 * wander, 5 * error * math.sqrt(max(size / first, 1))):
            return None
        onset = (int(np.argmax(away > reach / 5)) + 1) * size
        size = (len(y) - last) // _PARTS
        if size < 1 or len(y) - last < 2 * onset or np.isnan(stretch.values[-size:, Y]).all():
            return _Sight(
                False, False, False, float(since[-1]), reach, jumps.is_held(u[min(last, len(u)) - 1 :][-_PARTS:])
            )
        ys, us = _medians(y[last:], size)[-_PARTS:], _medians(u[last:], size)[-_PARTS:]
        u_before = float(np.median(u[max(first - size, 0) : first]))
        # u overshoots to hurry a slow plant along, and returns to where it was on a level.
        u_peak = float(np.abs(u[first:] - u_before).max())
        u_reach = max(abs(float(us[-1]) - u_before), u_peak / 5)
        y_slack, u_slack = (3 * _noise(values[last:]) / math.sqrt(size) for values in (y, u))
        return _Sight(
            _creep(ys) <= _STEADY * reach and reach > _CLEAR * error and reach > 3 * _count(y),
            _creep(us) <= _STEADY * u_reach + u_slack / 2,
            abs(ys[-1] - ys[-2]) > _UPSET * reach + y_slack or abs(us[-1] - us[-2]) > _UPSET * u_reach + u_slack,
            float(ys[-1]),
            reach,
            self.kind != "setpoint" and jumps.is_held(u[last:]),
            bool(away[-1] < reach / 2),
            max(u_peak / u_reach / 2, 1) if self.kind == "setpoint" and u_reach else 1,
        )


def _medians(values: Floats, size: int) -> Floats:
    """Of groups that end with the last value, or of all the values if they are too few."""
    size = min(size, len(values))
    groups = np.sort(values[len(values) % size :].reshape(-1, size))
    return np.asarray((groups[:, size // 2] + groups[:, (size - 1) // 2]) / 2)


def _noise(values: Floats) -> float:
    """The standard deviation of white noise, from the median change."""
    changes = np.sort(np.abs(values[1:] - values[:-1]))
    return 1.05 * float(changes[len(changes) // 2]) if len(changes) else 0.0


def _count(values: Floats) -> float:
    """One count of a signal so coarse that it mostly repeats itself, and otherwise 0."""
    changes = np.abs(values[1:] - values[:-1])
    changes = changes[changes > 0]
    return float(changes.min()) if 1 < len(changes) < len(values) / 2 else 0.0


def _calm_from(u: Floats, move: int) -> int:
    """The row from which u is at rest until a move. Before it, a controller was answering a load."""
    if (size := move // 4) < 3:
        return 0
    parts = _medians(u[: move - 1], size)
    reach = abs(float(np.median(u[-size:]) - parts[-1]))
    astray = np.flatnonzero(np.abs(parts - parts[-1]) > _UPSET * reach + 3 * _noise(u[:move]) / math.sqrt(size))
    return move - 1 - size * max(len(parts) - int(astray[-1]) - 2, 1) if len(astray) else 0


def _creep(parts: Floats) -> float:
    return max(abs(float(parts[-2:].mean() - parts[-4:-2].mean())), float(np.ptp(parts[-3:])))
