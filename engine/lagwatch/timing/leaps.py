"""Which stamps to believe. Taken at its word, one that lies far ahead would make every later reading late.

The *frontier* is the newest stamp that is believed. It moves by small steps freely, and *leaps* only once the readings
beyond the leap bear it out. Until then they wait *ahead*, and they are given up if the signals carry on without them.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from .dates import NEWEST
from .rule import Rule
from .track import Track

_NEAR_PROOF, _FAR_PROOF, _FUTURE_PROOF = 3, 8, 64
"""The readings of one signal that bear out a short leap, a far one, and one to a time that is still to come."""
_RETURN_PROOF = 3
"""The readings of y, or for a doubtful case the requests, which show that a leap was wrong after all."""
_YOUNG_PERIODS = 8
"""A time line that is no longer than this may have begun on wild stamps."""

Tracks = Mapping[str, Track]


class Leap(NamedTuple):
    """The last leap that only its own readings bore out."""

    start: float
    end: float
    back_at: float = math.inf
    """The first stamp of the readings of y that have fallen between the two since the frontier last moved."""
    readings: int = 0
    requests: int = 0


@dataclass(slots=True)
class Belief:
    """The frontier, and what lies beyond it. Methods take `now`, the service's own time, which a file doesn't have."""

    frontier: float = -math.inf
    """It starts at y's first reading."""
    ahead: dict[str, Track] = field(default_factory=dict)
    leap: Leap | None = None
    set_back_at: float = -math.inf
    """Where y stood when its stamps last fell far behind. No new stamp up to there is believed, of any signal."""

    def copy(self) -> "Belief":
        """An independent twin."""
        ahead = {column: track.copy() for column, track in self.ahead.items()} if self.ahead else {}
        return Belief(self.frontier, ahead, self.leap, self.set_back_at)

    def is_impossible(self, t: float, now: float) -> bool:
        """Whether no number of readings would bear a stamp out."""
        return t > now + NEWEST and -math.inf < self.frontier < t - NEWEST

    def advance(self, tracks: Tracks, sent: Mapping[str, float], rule: Rule, now: float) -> None:
        """Move the frontier as far as the readings ahead allow, and those that it passes to their tracks.

        Args:
            sent: for each signal with new readings ahead, the stamp of the one that it sent last.
        """
        is_start = self.frontier == -math.inf
        if is_start and not self._start():
            return
        origin, moved = self.frontier, dict.fromkeys(self.ahead, 0)

        def pass_readings() -> None:
            for column, waiting in self.ahead.items():
                stop = bisect_right(waiting.t, self.frontier)
                for at in range(moved[column], stop):
                    tracks[column].add(waiting.t[at], waiting.values[at])
                moved[column] = stop

        # A change that has waited is taken when its time comes, and doesn't hasten that.
        leading = [each for each in self.ahead if is_start or each in sent or is_steady(tracks, each, rule)]
        for t in sorted(t for column in leading for t in self.ahead[column].t):
            if t > self.frontier + rule.step:
                pass_readings()
                if t > self.frontier + reach(tracks, rule) and not self._leaps(t, tracks, sent, origin, rule, now):
                    break
            self.frontier = max(self.frontier, t)
        pass_readings()
        for column, count in moved.items():
            del self.ahead[column].t[:count], self.ahead[column].values[:count]
        self.ahead = {column: waiting for column, waiting in self.ahead.items() if waiting.t}
        if self.leap and self.leap.requests and self.frontier > origin:
            self.leap = Leap(*self.leap[:2])

    def _start(self) -> bool:
        if "y" not in self.ahead:
            return False
        self.frontier = self.ahead["y"].t[0]
        self.leap = Leap(-math.inf, self.frontier)
        return True

    def _leaps(
        self, t: float, tracks: Tracks, sent: Mapping[str, float], origin: float, rule: Rule, now: float
    ) -> bool:
        """Tell whether the readings from `t` on bear out a leap to there, and note it if so."""
        is_far, is_future = t > self.frontier + rule.far, t > now + rule.far > self.frontier
        if self.is_impossible(t, now) or max(sent.values(), default=-math.inf) < t:
            return False  # the senders have come back from it
        beyond = {column: len(waiting.t) - bisect_left(waiting.t, t) for column, waiting in self.ahead.items()}
        near = reach(tracks, rule)
        steady = [column for column in rule.columns if is_steady(tracks, column, rule)]
        left = [each for each in steady if not beyond.get(each) and tracks[each].last >= self.frontier - near]
        if any(tracks[each].last > origin for each in left):
            return False  # another signal is carrying on
        if abs(t - now) <= near:
            self.leap = None
            return True
        needed = _FUTURE_PROOF if is_future else _FAR_PROOF if is_far else _NEAR_PROOF
        if "y" not in steady:  # changes may be few and far between
            needed, steady = _FUTURE_PROOF if is_future else _NEAR_PROOF, list(rule.columns)
        if not any(
            beyond.get(each, 0) >= needed and (not left or self.ahead[each].last > t + 2 * rule.wait) for each in steady
        ):
            return False
        self.leap = Leap(self.frontier, t)
        return True

    def is_return(self, y: list[float], tracks: Tracks, rule: Rule, now: float) -> bool:
        """Tell whether new readings of y, in order, show that the frontier went with a wrong clock."""
        near = reach(tracks, rule)
        if y[-1] >= self.frontier - near:
            return False
        if self.frontier > now + near and (abs(y[-1] - now) <= near or y[-1] < now + NEWEST < self.frontier):
            return True
        if (leap := self.leap) is None or not leap.start < y[0] < leap.end - near:
            return False
        self.leap = leap = Leap(*leap[:2], min(leap.back_at, y[0]), leap.readings + len(y), leap.requests + 1)
        lasted = self.frontier - leap.end
        if leap.readings < _RETURN_PROOF:
            return False
        if leap.start == -math.inf:
            return lasted <= _YOUNG_PERIODS * rule.period or self.frontier > now + rule.far
        # A clock that is put right goes on from where it would have been. A backlog starts where the leap did.
        is_put_right = lasted / 2 <= leap.back_at - leap.start <= 2 * lasted + near
        return is_put_right or (leap.requests >= _RETURN_PROOF and y[-1] - leap.back_at > lasted)


def is_steady(tracks: Tracks, column: str, rule: Rule) -> bool:
    """Whether a signal is known to keep sending, so that its silence is a fault."""
    manner = rule.manners[column]
    return not manner.holds or tracks[column].pace(rule.period, manner.habit) is not None


def reach(tracks: Tracks, rule: Rule) -> float:
    """The longest step that is no leap."""
    if len(tracks["y"].t) < 2 or not is_steady(tracks, "y", rule):
        return rule.far
    usual = min(after - before for before, after in pairwise(tracks["y"].t[-3:]))
    return min(max(rule.step, 2 * usual), rule.far)
