"""The readings that wait to become samples, and what becomes of each new one."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from operator import sub
from typing import Literal, NamedTuple

from .backfill import PATIENCE, Backfill
from .leaps import Belief, is_steady, reach
from .rule import Rule
from .track import JITTER, Outcome, Series, Track

_EARLY_READINGS = 5000
"""Before y's first reading, only the latest so many of another signal are kept, and those within `wait`."""
_SAME_INSTANT = 16
"""Values under one stamp that stand no further apart in a request come from coarse stamps, not from a wrong one."""

Reason = Literal["late", "ahead", "early"]


@dataclass(slots=True)
class Tally:
    """What became of one signal's readings."""

    accepted: int = 0
    duplicate: int = 0
    late: int = 0

    def count(self, outcome: Outcome) -> None:
        """Count one reading."""
        setattr(self, outcome, getattr(self, outcome) + 1)


class Unused(NamedTuple):
    """One signal's readings that made no sample, with the reason for the latest, and its stamp."""

    readings: int
    reason: Reason
    t: float
    frontier: float
    """Where the join stood after that request."""


@dataclass(slots=True)
class Waiting:
    """Each signal's readings, by the name of its column in a `Record`."""

    tracks: defaultdict[str, Track] = field(default_factory=lambda: defaultdict(Track))
    belief: Belief = field(default_factory=Belief)
    closed: float = -math.inf
    """The moment of the last sample."""
    backfill: Backfill | None = None
    unused: dict[str, Unused] = field(default_factory=dict)

    @property
    def frontier(self) -> float:
        """The newest stamp that is believed."""
        return self.belief.frontier

    def is_heard(self, column: str) -> bool:
        """Whether a signal has had a reading."""
        return bool(self.tracks[column].t) or column in self.belief.ahead

    def add(
        self, readings: Mapping[str, Series], rule: Rule, now: float = math.inf, repeated: Collection[str] = ()
    ) -> dict[str, Tally]:
        """Take readings, in any order, and tell what became of each signal's.

        Args:
            now: the service's own time.
            repeated: the signals whose readings, where they are too old to compare here, have come before.
        """
        if (tallies := self._add_in_step(readings, rule)) is not None:
            return tallies
        readings = {column: series for column, series in readings.items() if len(series[0])}
        ordered = {column: _in_order(series, rule) for column, series in readings.items()}
        tracks, noted = self.tracks, dict(self.unused)
        if "y" in ordered and "y" not in repeated and ordered["y"][-1][0] < tracks["y"].last:
            stamps = [t for t, _ in ordered["y"]]
            if stamps[-1] not in tracks["y"].t and self.belief.is_return(stamps, tracks, rule, now):
                self._go_back(stamps[0] - rule.period, rule)
        self._follow_backfill(ordered, rule, now)
        belief = self.belief
        waited, before = set(belief.ahead), belief.frontier
        tallies, sent = {}, {}
        for column, pairs in ordered.items():
            tallies[column], is_ahead = self._take(column, pairs, column in repeated, rule, now)
            if is_ahead:
                sent[column] = max(readings[column][0][0], readings[column][0][-1])  # it may send the newest first
        belief.advance(tracks, sent, rule, now)
        if -math.inf < before < belief.frontier and not self.backfill:
            for column in waited & belief.ahead.keys():
                is_future = belief.ahead[column].t[0] > now + reach(tracks, rule)
                if is_future or (is_steady(tracks, column, rule) and tracks[column].last <= before):
                    self._give_up(column, rule)
        for column, unused in self.unused.items():
            if unused is not noted.get(column):
                self.unused[column] = unused._replace(frontier=belief.frontier)
        return tallies

    def _add_in_step(self, readings: Mapping[str, Series], rule: Rule) -> dict[str, Tally] | None:
        """Take the usual request, whose signals each go on by small steps. Return None for any other."""
        belief, tallies, frontier = self.belief, {}, self.belief.frontier
        if belief.ahead or self.backfill or (belief.leap and belief.leap.requests):
            return None
        past = max(self.closed, belief.set_back_at)
        for column, (stamps, _) in readings.items():
            known = self.tracks[column].t
            if not known or not len(stamps) or not max(known[-1], past) < stamps[0] <= frontier + rule.step:
                return None
            steps = list(map(sub, stamps[1:], stamps))
            if steps and not 0 < min(steps) <= max(steps) <= rule.step:
                return None
        for column, (stamps, values) in readings.items():
            self.tracks[column].extend(stamps, values)
            belief.frontier, tallies[column] = max(belief.frontier, stamps[-1]), Tally(len(stamps))
        return tallies

    def _take(
        self, column: str, pairs: list[tuple[float, float]], is_repeat: bool, rule: Rule, now: float
    ) -> tuple[Tally, bool]:
        """Put one signal's readings on its track, or ahead. Return what became of them, and whether any went ahead."""
        belief, track, tally = self.belief, self.tracks[column], Tally()
        if (waiting := belief.ahead.get(column)) and belief.frontier > -math.inf:
            limit = min(waiting.t[0], belief.frontier + reach(self.tracks, rule))
            if any(track.last < t < limit for t, _ in pairs):  # the signal carries on from where it was
                self._give_up(column, rule)
        oldest, is_ahead, stray = min(track.t[0] if track.t else -math.inf, self.closed), False, None
        for t, value in pairs:
            outcome: Outcome
            if is_repeat and t < oldest:
                outcome = "duplicate"
            elif t <= belief.frontier and self._is_misplaced(column, t, rule):
                outcome = "late"
            elif t <= belief.frontier or t <= self.closed:
                outcome = track.add(t, value, self.closed)
            elif belief.is_impossible(t, now):
                outcome = "late"
            else:
                if column not in belief.ahead:
                    belief.ahead[column] = Track()
                outcome = belief.ahead[column].add(t, value)
                is_ahead |= outcome == "accepted"
            tally.count(outcome)
            stray = (t, value) if outcome == "late" else stray
        if stray:
            self._note(column, tally.late, "ahead" if stray[0] > belief.frontier > -math.inf else "late", stray[0])
            is_latest = stray[0] == pairs[-1][0] and track.t and track.values[-1] != stray[1]
            is_behind = column != "y" and stray[0] < track.last
            is_held = is_behind or not is_steady(self.tracks, column, rule)
            is_set_back = is_latest and stray[0] < track.last - rule.step
            if is_set_back and column == "y":
                belief.set_back_at = track.last
                for other, late in self.unused.items():  # a change that seemed only to be late had the same clock
                    if late.frontier == belief.frontier and late.t == self.tracks[other].last:
                        self._doubt(other, math.inf, rule)
            if is_set_back or (is_latest and is_held and math.isfinite(rule.wait)):
                self._doubt(column, math.inf, rule)  # it has changed, at a time that is not known
        return tally, is_ahead

    def _is_misplaced(self, column: str, t: float, rule: Rule) -> bool:
        """Whether a new stamp among the known ones comes from a clock that has been set back."""
        track = self.tracks[column]
        if t < track.last and track.is_surplus(t, rule.period, rule.manners[column].habit):
            return True
        return t <= self.belief.set_back_at and track.latest(t) != t

    def _give_up(self, column: str, rule: Rule) -> None:
        waiting = self.belief.ahead.pop(column)
        self._note(column, len(waiting.t), "ahead", waiting.t[0])
        if not is_steady(self.tracks, column, rule):
            self._doubt(column, math.inf, rule)

    def _note(self, column: str, count: int, reason: Reason, t: float) -> None:
        earlier = self.unused[column].readings if column in self.unused else 0
        self.unused[column] = Unused(earlier + count, reason, t, self.frontier)

    def _doubt(self, column: str, until: float, rule: Rule) -> None:
        """Make a held value unknown from its last reading before a moment, as far as no sample has been made of it."""
        track = self.tracks[column]
        if at := bisect_left(track.t, until):
            start = max(track.t[at - 1], self.closed) + 2 * JITTER * rule.period
            if start < until and track.values[at - 1] == track.values[at - 1]:
                track.add(start, math.nan)
        else:
            track.before = None

    def add_standing(self, column: str, series: Series, rule: Rule, now: float = math.inf) -> list[Outcome]:
        """Take values that were set at some unknown time up to their stamps. Only a held signal can use them."""
        pairs = sorted(zip(*series, strict=True), key=lambda pair: pair[0])
        return [self._stand(column, t, value, rule, now) for t, value in pairs]

    def _stand(self, column: str, t: float, value: float, rule: Rule, now: float) -> Outcome:
        waiting = self.belief.ahead.get(column)
        latest = waiting or self.tracks[column]
        if latest.t and latest.values[-1] == value:
            return "duplicate"
        if t <= latest.last or not rule.manners[column].holds:
            return "late"
        if value == value and is_steady(self.tracks, column, rule):
            return "late"
        if waiting:
            waiting.add(min(waiting.last + 2 * JITTER * rule.period, (waiting.last + t) / 2), math.nan)
        else:
            self._doubt(column, t, rule)
        return (
            "accepted" if value != value or self.add({column: ([t], [value])}, rule, now)[column].accepted else "late"
        )

    def _go_back(self, closed: float, rule: Rule) -> None:
        """Begin a new time line. A value sent on change still stands if it was set before the clock went wrong."""
        for column, track in list(self.tracks.items()):
            stands = track.last <= closed and not is_steady(self.tracks, column, rule) and column != "y"
            self.tracks[column] = track if stands else Track()
            if not stands and track.last > self.closed:
                self._note(column, len(track.t) - bisect_right(track.t, self.closed), "ahead", track.last)
        for column in list(self.belief.ahead):
            self._give_up(column, rule)
        self.belief = Belief()
        self.closed = closed

    def _follow_backfill(self, ordered: Mapping[str, list[tuple[float, float]]], rule: Rule, now: float) -> None:
        if not ordered or math.isinf(rule.wait):
            return
        # The last stamp is left out, since it may be wild.
        is_bulk = any(len(pairs) > 2 and pairs[-2][0] - pairs[0][0] > rule.wait for pairs in ordered.values())
        is_level = -math.inf < self.frontier <= self.closed + rule.wait + rule.period
        leader = next(iter(ordered))
        if ("y" in ordered and len(ordered) > 1) or (is_level and not is_bulk):
            self.backfill = None
        elif self.backfill:
            self.backfill = self.backfill.after(ordered, now) if now <= self.backfill.until else None
        elif self.frontier == -math.inf:
            if "y" in ordered:
                begins = is_bulk and not all(map(self.is_heard, set(rule.columns) - {"y"}))
            else:
                newest, waiting = ordered[leader][-1][0], self.belief.ahead.get(leader)
                begins = is_bulk or bool(waiting and waiting.t[0] + rule.wait < newest < now - rule.wait)
            self.backfill = Backfill(leader, tuple(ordered), now + PATIENCE) if begins else None

    def too_old(self, column: str, stamps: Sequence[float]) -> bool:
        """Whether any of a signal's stamps lie among the readings that have been used and forgotten."""
        track = self.tracks[column]
        return bool(track.t) and min(stamps) < min(track.t[0], self.closed)

    def awaits(self, column: str, rule: Rule) -> bool:
        """Whether a backfill makes the slots wait for a signal."""
        if self.backfill is None:
            return False
        return self.backfill.awaits(column, self.is_heard(column), is_steady(self.tracks, column, rule))

    def trim(self, rule: Rule) -> int:
        """Forget the readings that have been used, and return how many still wait."""
        if self.belief.frontier == -math.inf and not self.backfill:
            for column, early in self.belief.ahead.items():
                if count := min(max(len(early.t) - _EARLY_READINGS, 0), bisect_left(early.t, early.last - rule.wait)):
                    self._note(column, count, "early", early.t[count - 1])
                    del early.t[:count], early.values[:count]
        count = 0
        for track in self.tracks.values():
            count += track.forget_before(self.closed)
        for waiting in self.belief.ahead.values():
            count += len(waiting.t)
        return count


def _in_order(series: Series, rule: Rule) -> list[tuple[float, float]]:
    """Sort a request's readings. Where a stream's clock has come by a stamp twice, neither value can be believed."""
    t, values = series
    order = sorted(range(len(t)), key=t.__getitem__)
    pairs = [(t[at], values[at]) for at in order]
    if len(order) > _SAME_INSTANT and math.isfinite(rule.wait):
        for at in range(1, len(order)):
            is_apart = pairs[at][0] == pairs[at - 1][0] and order[at] - order[at - 1] > _SAME_INSTANT
            if is_apart and pairs[at][1] != pairs[at - 1][1]:
                pairs[at - 1] = pairs[at][0], math.nan
    return pairs
