"""Watch a stream for episodes. It looks only at sample counts that the samples fix, so batching changes nothing."""

import copy
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...record import LOAD, Floats
from ...screening import codes, stretches
from . import jumps, law, shifts, spells
from .open_episode import Kind, Offer, OpenEpisode
from .packing import Table
from .rings import FACTOR, FIRST_LOAD, LEVELS, ROWS, SETPOINT, Rings, Stretch, U, Y

ROUND = 256
"""While nothing happens, samples only gather, and are looked at this many at a time."""
_GLANCE = 16
"""This often, the gathered samples are checked for a jump, which brings the next look forward."""
_LONGEST_GAP = 16 * ROUND
"""After so many samples with no y, what came before is let go, and the rest of the gap costs nothing."""
_LEAST_GAP = 32
"""Across a gap of so many samples, the plant may have been restarted, and u's jump tells no time."""
_MOST_MOVES = 16
"""More, with no rest between them, are a spell."""
_COUNTS = 2.5
"""A rounded output that creeps steps by one count or two."""
_SHIFT_ROWS = 64
OFF = 0.05
"""A u that falls to this share of what it was has been shut off."""


def columns_for(loads: list[str]) -> tuple[str, ...]:
    """The columns that a finder takes."""
    return ("u", "y", "setpoint", *(LOAD + name for name in loads), "manual")


@dataclass(slots=True, eq=False)
class Finder:
    """Takes rows of `columns_for`. Only `gathered` is ever written to, so a copy shares the other arrays."""

    gathered: Table
    """The last sample of the previous look, and then `count` samples since."""
    is_open: bool
    """Whether u is known never to be a controller's output."""
    samples: int = 0
    count: int = 0
    next_look: int = 0
    next_round: int = 0
    rings: Rings | None = None
    """None until a y has come, and in a long gap."""
    heard_at: int = 0
    """The latest look that had a y."""
    least_jumps: tuple[float, float] = (0.0, 0.0)
    """Of u and of the setpoint."""
    manual: bool | None = None
    trial: OpenEpisode | None = None
    clear_from: int = 0
    """What came before belongs to an episode that has ended, or to a shutdown."""
    restless_until: int = 0
    """Until this sample, jumps are part of a spell."""
    running_since: int = 0
    """The end of the latest shutdown."""
    gap_from: int | None = None
    """Where both signals went missing, if they still are."""
    stopped_at: float | None = None
    """u during a shutdown."""
    has_rested_off: bool = False
    """Whether a move began with u at zero, as a test of a heater does."""
    shifts_seen: list[int] = field(default_factory=lambda: [0] * LEVELS)
    spells_seen: list[int] = field(default_factory=lambda: [0] * LEVELS)
    """For each ring, how many rows it had had when it was last searched."""

    @classmethod
    def new(cls, loads: int, *, is_open: bool) -> Self:
        """One that has had no samples."""
        return cls(np.full((ROUND + 1, FIRST_LOAD + loads + 1), np.nan), is_open)

    def copy(self) -> Self:
        """An independent one in the same state."""
        twin = copy.copy(self)
        twin.gathered, twin.shifts_seen, twin.spells_seen = (
            self.gathered.copy(),
            self.shifts_seen[:],
            self.spells_seen[:],
        )
        return twin

    def is_quiet_for(self, count: int) -> bool:
        """Whether so many more samples surely bring no look."""
        return count <= _GLANCE and (self.rings is None or self.samples + count < self.next_look)

    def look_by(self, sample: int) -> None:
        """Bring the next look forward to a sample, if that is still to come."""
        if self.samples < sample < self.next_look:
            self.next_look = sample

    def advance(self, rows: Floats) -> tuple[int, list[Offer] | None]:
        """Take rows until the next look. Return how many, and that look's offers, or None if there was no look."""
        if self.rings is None:
            known = np.flatnonzero(~np.isnan(rows[:, Y]))
            self.samples += (taken := int(known[0]) if len(known) else len(rows))
            if len(known):
                self._wake()
            return taken, None
        taken = min(len(rows), self.next_look - self.samples)
        self.gathered[1 + self.count : 1 + self.count + taken] = rows[:taken]
        start, end = self.count // _GLANCE * _GLANCE, (self.count + taken) // _GLANCE * _GLANCE
        if end > start:
            watched = self.gathered[start : end + 1, U : SETPOINT + 1 : SETPOINT - U]
            if (leaps := np.abs(watched[1:] - watched[:-1]) > self.least_jumps).any():
                glance = start + (int(np.argmax(leaps.any(axis=1))) // _GLANCE + 1) * _GLANCE
                self.next_look = min(self.next_look, self.samples - self.count + glance + _GLANCE)
                taken = min(taken, self.next_look - self.samples)
        self.count += taken
        self.samples += taken
        return taken, self._look() if self.samples == self.next_look else None

    def finish(self) -> list[Offer]:
        """End the record, and any episode that is under way."""
        if self.rings is None:
            return []
        self.next_round = self.samples
        offers = self._look(is_last=True)
        return _latest([*offers, self._close(self.samples)])

    def _wake(self) -> None:
        self.rings = Rings.empty(self.samples, self.gathered.shape[1] - 1)
        self.clear_from = self.running_since = self.heard_at = self.samples
        self.next_look = self.next_round = self.samples + 2 * _GLANCE - 4
        self.shifts_seen, self.spells_seen = [0] * LEVELS, [0] * LEVELS

    def _look(self, *, is_last: bool = False) -> list[Offer]:
        assert self.rings is not None
        fresh = self.gathered[1 : 1 + self.count].copy()
        for column in np.flatnonzero((np.abs(fresh) > 900).any(axis=0)):  # no sentinel is smaller
            fresh[codes(fresh[:, column]), column] = np.nan
        rings = self.rings = self.rings.extended(fresh[:, :-1])
        self.gathered[0], self.count = self.gathered[self.count], 0
        if not np.isnan(fresh[:, Y]).all():
            self.heard_at = self.samples
        offers = self._take_jumps(rings, fresh[:, -1])
        offers += self._follow(self.samples - jumps.AFTER)
        if self.samples == self.next_round:
            offers += self._search(rings, is_last=is_last)
            self.next_round += min(rings.count // 2, ROUND)
        if self.samples - self.heard_at >= _LONGEST_GAP:
            offers.append(self._close(self.heard_at))
            self.rings = None
        self.next_look = min(self.next_round, self.trial.next_look + jumps.AFTER) if self.trial else self.next_round
        return _latest(offers)

    def _take_jumps(self, rings: Rings, modes: Floats) -> list[Offer | None]:
        recent = rings.latest(0, len(modes) + jumps.BEFORE + jumps.AFTER + 1)
        start = max(len(recent) - len(modes) - jumps.AFTER, 1)
        u, setpoint = recent.filled(U), recent.filled(SETPOINT)
        changes = [jumps.changes_of(values, is_start=recent.first == rings.first) for values in (u, setpoint)]
        self.least_jumps = jumps.threshold(changes[0][-jumps.BEFORE :]), jumps.threshold(changes[1][-jumps.BEFORE :])
        of_u, of_setpoint = (jumps.find(each, start) if len(recent) > start + jumps.AFTER else [] for each in changes)
        offers: list[Offer | None] = []
        gaps = self._gaps(recent, len(modes))
        for row in sorted({*of_u, *of_setpoint}):
            sample = recent.first + row
            while gaps and gaps[0][0] < sample:
                offers += self._cross(*gaps.pop(0))
            offers += self._follow(sample)
            self._note_mode(modes[: len(modes) - (self.samples - sample - jumps.AFTER - 1)])
            self._note_restart(recent.rows(0, row + 1))
            if sample < self.clear_from or self.stopped_at is not None:
                continue
            if row in of_setpoint and not self.manual:
                offers.append(self._move("setpoint", sample, changes[1][jumps.BEFORE + row]))
            elif row in of_u and not any(abs(row - other) <= jumps.AFTER for other in of_setpoint if not self.manual):
                offers.append(self._u_jumped(recent, row))
        for gap in gaps:
            offers += self._cross(*gap)
        self._note_mode(modes)
        self._note_restart(recent)
        return offers

    def _gaps(self, recent: Stretch, fresh: int) -> list[tuple[int, int]]:
        """The long gaps that reach into the fresh samples. Signals that are always sparse have none."""
        empty = np.isnan(recent.values[:, U]) & np.isnan(recent.values[:, Y])
        gaps, since, self.gap_from = [], self.gap_from, None
        for start, end in stretches(empty).tolist() if empty.any() else ():
            if start == 0 and since is not None:
                start = since - recent.first
            elif start < 4 or empty[start - 4 : start].any():
                continue
            self.gap_from = recent.first + start if end == len(empty) else None
            if end - start >= _LEAST_GAP and end >= len(empty) - fresh:
                gaps.append((recent.first + start, recent.first + end))
        return gaps

    def _cross(self, start: int, end: int) -> list[Offer | None]:
        """End an episode at a gap, unless the gap is short beside it."""
        offers = self._follow(start)
        if self.trial and self.trial.rests_at is None and 2 * (end - start) < start - self.trial.first:
            return offers
        offers.append(self._close(start))
        self.clear_from = max(self.clear_from, end + 1)
        return offers

    def _note_mode(self, modes: Floats) -> None:
        if len(known := modes[~np.isnan(modes)]):
            self.manual = bool(known[-1])

    def _note_restart(self, recent: Stretch) -> None:
        """During a shutdown, keep `clear_from` at its end so far."""
        if self.stopped_at is not None and recent.end > self.clear_from:
            since = recent.between(self.clear_from, recent.end)
            left = np.flatnonzero(np.abs(since.values[:, U] - self.stopped_at) > 0)
            self.clear_from = since.first + int(left[0]) + jumps.AFTER if len(left) else since.end
            if len(left):
                self.running_since, self.stopped_at = self.clear_from, None

    def _u_jumped(self, recent: Stretch, row: int) -> Offer | None:
        u, y, sample = recent.filled(U), recent.filled(Y), recent.first + row
        before, after = slice(max(row - jumps.BEFORE, 0), row), slice(row + 1, row + 1 + jumps.AFTER)
        was_held, is_held = jumps.is_held(u[max(row - jumps.GROUP, 0) : row]), jumps.is_held(u[after])
        has_setpoint = not np.isnan(recent.values[:, SETPOINT]).all()
        is_controlled = not self.is_open and (has_setpoint or law.is_lawful(u[before], y[before]))
        if is_held and abs(u[row + 1]) <= OFF * abs(u[row - 1]) and not self.is_open:
            # A u that mostly stood still was at its other limit, as under on-off control.
            if not (was_held or jumps.is_stepped(u[before])) and (is_controlled or not self.has_rested_off):
                ended = self._close(sample)
                self.stopped_at, self.clear_from = float(u[row + 1]), sample + 1
                return ended
        elif is_held and is_controlled and not was_held and not self.manual and u[row + 1] == 100:
            return self._close(sample)  # driven to its upper limit
        has_paused = was_held or (row > 3 * jumps.GROUP and jumps.is_held(u[row - 3 * jumps.GROUP : row - jumps.GROUP]))
        if (
            has_paused
            and not (is_held or self.manual or self.has_rested_off or self.is_open)
            and self._was_busy(sample)
        ):
            return self._close(sample)  # the controller has taken over again
        if self.manual is False and not self.is_open:
            return None
        if not (self.manual or self.is_open) and self._is_a_count(sample, abs(float(u[row] - u[row - 1]))):
            return None
        if is_controlled and not is_held and not self.manual:
            if has_setpoint or (not math.isnan(y[0]) and law.only_answers(u, y, before, after)):
                return None  # a load that reached y at once
            return self._move("setpoint", sample, 0.0)
        self.has_rested_off |= was_held and abs(u[row - 1]) <= OFF * abs(u[row])
        is_bump = is_held and ((self.trial and self.trial.kind == "manual") or self._was_busy(sample))
        in_manual = self.manual or has_setpoint or is_bump
        rest = float(u[row - 1]) if was_held else None
        return self._move("manual" if in_manual else "input", sample, abs(float(u[row] - u[row - 1])), rest)

    def _is_a_count(self, sample: int, size: float) -> bool:
        """Whether a jump is one of the many small steps in which a controller's rounded output wanders."""
        assert self.rings is not None
        u = self.rings.latest(0).between(0, sample).filled(U)
        steps = np.abs(np.diff(u))
        steps = steps[steps > 0]
        return len(steps) > _MOST_MOVES and bool(size < min(_COUNTS * np.median(steps), np.ptp(u) / 4))

    def _was_busy(self, sample: int) -> bool:
        """Whether u was a controller's not long before."""
        assert self.rings is not None
        u = self.rings.between(sample - 3 * ROWS, sample).filled(U)
        return len(u) > jumps.BEFORE and bool(np.mean(u[1:] != u[:-1]) > 0.3)

    def _move(self, kind: Kind, sample: int, size: float, u_before: float | None = None) -> Offer | None:
        """Begin an episode or add to the present one, and return the one that this ends."""
        trial, size = self.trial, float(size)
        if sample < self.restless_until:
            self.restless_until = max(self.restless_until, sample + 2 * jumps.BEFORE)
            return None
        ended = None
        if trial is not None:
            is_over = trial.steady_at and (sample - trial.last > 1.3 * trial.steady_at or trial.moves >= 4)
            if trial.kind == kind and 0 < size < trial.size / 10 and not is_over:
                return None
            was_slight = trial.kind == kind and size > 10 * trial.size > 0 and not trial.has_response
            if not is_over and not was_slight and (trial.kind == kind or not trial.steady_at):
                if trial.moves < _MOST_MOVES:
                    self.trial = trial.moved_again(sample, size * (trial.kind == kind))
                    return None
                ended, self.clear_from = self._close(sample), trial.clear_from
                self.restless_until = sample + 2 * jumps.BEFORE
                return ended and replace(ended, moves=0)
            ended = self._close(sample)
        self.trial = OpenEpisode(kind, self.clear_from, sample, sample, size, u_before)
        return ended

    def _follow(self, until: int) -> list[Offer | None]:
        offers = []
        while self.trial is not None and self.trial.next_look <= until:
            assert self.rings is not None
            self.trial, offer, end = self.trial.looked(self.rings)
            offers.append(offer)
            if end is not None or self.trial.looked_at > ROWS * FACTOR ** (LEVELS - 1):
                self._let_go(self.trial, end or until)
        return offers

    def _close(self, end: int) -> Offer | None:
        if (trial := self.trial) is None or self.rings is None:
            return None
        self._let_go(trial, end)
        return trial.offer(self.rings, end, is_final=True)

    def _let_go(self, trial: OpenEpisode, end: int) -> None:
        """The next episode may begin with the rest at the end of this one."""
        self.trial = None
        if trial.has_response:
            self.clear_from = max(self.clear_from, min(trial.last + (trial.steady_at or end), end - jumps.AFTER))

    def _search(self, rings: Rings, *, is_last: bool) -> list[Offer | None]:
        """Search each ring that has gained enough rows for a shift, and for a spell."""
        offers: list[Offer | None] = []
        for level in range(len(rings.tables)) if self.stopped_at is None else ():
            rows = rings.rows_at(level)
            if (gained := rows - self.shifts_seen[level]) >= min(_SHIFT_ROWS, rows / 3) or is_last:
                self.shifts_seen[level] = rows
                offers += self._take_shifts(rings.latest(level, gained + shifts.REACH))
            if rows - self.spells_seen[level] >= min(ROWS // 2, rows / 4) and rows >= ROWS // FACTOR * bool(level):
                self.spells_seen[level] = rows
                offers.append(self._spell(rings.latest(level).between(self.running_since, self.samples)))
        return offers

    def _take_shifts(self, stretch: Stretch) -> list[Offer | None]:
        offers: list[Offer | None] = []
        while not (self.trial and self.trial.has_response) and self.samples >= self.restless_until:
            if (shift := shifts.find(stretch.between(self.clear_from, stretch.end))) is None:
                break
            stretch = stretch.between(shift.sample + shift.transit, stretch.end)
            assert self.rings is not None
            if not shifts.stands_out(shift, self.rings.between(shift.sample - 60 * shift.transit, self.samples)):
                continue
            if self.trial is None or self.trial.last < shift.sample - 2 * shift.transit:
                kind: Kind = "input" if self.is_open or self.manual or shift.is_held else "setpoint"
                self.trial = OpenEpisode(
                    kind,
                    self.clear_from,
                    shift.sample,
                    shift.sample,
                    0.0,
                    transit=shift.transit,
                    looked_at=shift.transit,
                )
                offers += self._follow(self.samples - jumps.AFTER)
        return offers

    def _spell(self, stretch: Stretch) -> Offer | None:
        if (
            self.trial
            and stretch.first <= self.trial.first
            and np.count_nonzero(np.diff(stretch.filled(U))) <= _MOST_MOVES
        ):
            return None  # a step test, which is followed move by move
        is_open = self.is_open or bool(self.manual)
        if (lively := spells.lively_part(stretch, is_open=is_open)) is None:
            return None
        if self.trial and self.trial.last < lively.first and not self.trial.y_steady_at:
            self.trial = None  # its move was the start of this spell
        kind: Kind = "setpoint" if np.var(lively.filled(SETPOINT)) > 0 and not is_open else "input"
        return Offer(lively, kind, lively.first, lively.end, 0, self.is_open, is_steady=False, is_final=True)


def _latest(offers: list[Offer | None]) -> list[Offer]:
    """Of several offers of one episode, only the last."""
    return list({offer.identity: offer for offer in offers if offer}.values())
